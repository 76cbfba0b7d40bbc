import re
import runpy
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pandas as pd
import pytest

from pdnet import load_model, train, write_keypoints
from tests.support import PDNET, ROOT, TINY, WALK, pdnet, simulated_walk, table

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


@pytest.fixture
def examples(monkeypatch):
    """Saves the files of docs/extending.md, and returns its first example."""
    text = (ROOT / "docs/extending.md").read_text()
    opening, *blocks = re.findall(r"```(?:python|yaml)\n(.*?)```", text, re.S)
    for block in blocks:
        path = Path(re.search(r"^# (\S+\.(?:py|yaml))$", block, re.M)[1])
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a") as file:
            file.write(block)
    monkeypatch.syspath_prepend(Path.cwd())
    yield opening
    sys.modules.pop("mine", None)


@pytest.mark.slow
def test_a_backbone_loss_augmentation_step_and_cohort_of_ones_own_train_and_export(examples):
    for person in range(8):
        path = f"clinic/{('healthy', 'impaired')[person % 2]}/{person}_a.npz"
        write_keypoints(path, simulated_walk(person, passes=1).observed)
    settings = (*TINY[2:], "model=recurrent", "data=clinic", "data.root=clinic", "loss._target_=mine.Focal")
    settings += ("+preprocess.steps.knees._target_=mine.HideJoints", "+preprocess.steps.knees.joints=[left_knee]")
    reverse = "+augment.reverse._target_=mine.Reverse"
    pdnet("train", *settings, reverse, "output_dir=run", "--config-dir=my_conf")
    run = train(*settings, reverse, output_dir="run", config_dir="my_conf")
    unaugmented = train(*settings, output_dir="plain", config_dir="my_conf")
    assert len(run.predictions) == 8 and not run.predictions.equals(unaugmented.predictions)
    stored, exported = (load_model(path).predict("clinic").table for path in ("run", run.export()))
    pd.testing.assert_frame_equal(exported, stored, atol=1e-4)
    assert not load_model("run").prepare("clinic").inputs[..., WALK.joints.index("left_knee"), :].any()


@pytest.mark.slow
def test_a_task_of_ones_own_trains_explains_and_exports(examples, quick_reports):
    poses = [simulated_walk(person, passes=1).observed for person in range(12)]
    rows = [{"pose": pose, "subject": person, "label": 4 * (person % 3)} for person, pose in enumerate(poses)]
    settings = (*TINY[2:-1], "model=mlp", "data.task=mine.Counts", "explain.people=false", "explain.markers=false")
    run = train(*settings, recordings=rows, output_dir="run")
    assert (run.predictions["prediction"] > 0).all() and run.metrics["headline"]["metric"] == "mae"
    assert (run.path / "explain/attributions.csv").is_file() and run.export(raw=True).is_file()
    stored, exported = (load_model(path).predict(poses[0]).table for path in ("run", run.export()))
    pd.testing.assert_frame_equal(exported, stored, rtol=1e-4)
    predict = subprocess.run([*PDNET, "export", "run=run"], capture_output=True, text=True)
    assert "PDNET_TRUSTED_PACKAGES=mine" in predict.stderr


@pytest.mark.slow
def test_the_opening_example_and_the_loop_of_extending_run(examples, quick_reports):
    exec(examples.replace('"debug=fast"', '"debug=fast", "data.people=6", "explain=none"'), {})
    assert len(table("runs/mine/predictions.csv")) == 6
    scores = runpy.run_path("loop.py")["scores"]
    assert scores["people"] == 15 and 0 <= scores["subject"]["macro_f1"]["value"] <= 1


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
