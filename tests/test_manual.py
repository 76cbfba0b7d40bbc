import re
from pathlib import Path

import nbclient
import nbformat
import pandas as pd
import pytest

from pdnet import load_model, train, write_keypoints
from tests.support import ROOT, TINY, pdnet, simulated_walk, table

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "data/README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in ROOT.glob("docs/*.md") if f"](docs/{page.name})" not in readme] == []


@pytest.mark.slow
def test_the_examples_of_extending_train_and_export(monkeypatch):
    text = (ROOT / "docs/extending.md").read_text()
    Path("mine.py").write_text("".join(re.findall(r"```python\n(.*?)```", text, re.S)))
    for block in re.findall(r"```yaml\n(.*?)```", text, re.S):
        path = Path("conf", re.search(r"\w+/\w+\.yaml", block)[0])
        path.parent.mkdir(parents=True)
        path.write_text(block)
    for person in range(8):
        write_keypoints(
            f"clinic/{('healthy', 'impaired')[person % 2]}/{person}_a.npz", simulated_walk(person, passes=1).observed
        )
    monkeypatch.syspath_prepend(Path.cwd())
    pdnet(
        "train", *TINY[2:], "model=recurrent", "data=clinic", "data.root=clinic", "output_dir=run", "--config-dir=conf"
    )
    again = train(*TINY[2:], "model=recurrent", "data=clinic", "data.root=clinic", output_dir="run", config_dir="conf")
    again.export()
    assert len(table("run/predictions.csv")) == 8
    stored, exported = (load_model(path).predict("clinic").table for path in ("run", "run/model/model.onnx"))
    pd.testing.assert_frame_equal(exported, stored, atol=1e-4)


@pytest.mark.slow
def test_the_tutorial_runs():
    notebook = nbformat.read(ROOT / "examples/tutorial.ipynb", 4)
    nbclient.execute(notebook, cwd=".", timeout=400)
    shown = [output["data"] for cell in notebook.cells for output in cell.get("outputs", []) if "data" in output]
    assert (
        "held-out people" in shown[-3]["text/plain"]
        and "image/png" in shown[-2]
        and "p_healthy" in shown[-1]["text/plain"]
    )
    assert len(table("tutorial/sweep/leaderboard.csv")) == 4
