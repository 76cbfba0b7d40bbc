import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdnet.explain import contributions, expected
from pdnet.inference.windows import WindowMethod
from pdnet.io import pieces
from pdnet.io.pieces import Pieces
from tests.support import TINY, pdnet, write_koa


@pytest.fixture(autouse=True)
def keep_everything(monkeypatch):
    monkeypatch.setattr(pieces, "WORTH_KEEPING_S", 0)


@dataclass
class Result:
    table: pd.DataFrame
    rest: dict


def result(number):
    rng = np.random.default_rng(number)
    index = pd.MultiIndex.from_tuples([("007", 1), ("é", 2)], names=["subject", None])
    columns = {
        "p": rng.random(2, "f"),
        "gap": [np.nan, rng.random()],
        "label": ["1", "nan"],
        "n": [1, 2],
        3: [True, False],
    }
    return Result(pd.DataFrame(columns, index), {("a", "b"): rng.random((2, 3)), -1: [None, "x", 0.1]})


def test_kept_pieces_come_back_exactly_and_only_for_the_same_work(caplog):
    kept = Pieces(Path("parts")).about("weights")
    kept.map("Work", result, range(3), [Result])
    for number, found in enumerate(kept.map("Work", None, range(3), [Result])):
        pd.testing.assert_frame_equal(found.table, result(number).table, check_exact=True)
        np.testing.assert_equal(found.rest, result(number).rest)
    assert Pieces(Path("parts")).about("others").map("Work", abs, [-1, -2, -3]) == [1, 2, 3]
    for path in Path("parts").iterdir():
        path.write_bytes(path.read_bytes()[:-30])
    assert kept.map("Work", abs, [-4, -5, -6]) == [4, 5, 6] and "Ignoring the damaged file" in caplog.text


def stopped_and_resumed(monkeypatch, owner, name, *command):
    """How often `name` is called by a command that fails at the second call, and then by its rerun."""
    original, calls = getattr(owner, name), []

    def counted(*arguments):
        calls.append(name)
        if len(calls) == 2:
            raise MemoryError
        return original(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(owner, name, counted)
        with pytest.raises(MemoryError):
            pdnet(*command)
        pdnet(*command)
    assert not list(Path().rglob("*.parts"))
    return len(calls) - 2


@pytest.mark.slow
def test_testing_and_evaluating_resume(monkeypatch, tiny_run):
    shutil.copytree(tiny_run, "run")
    Path("run/metrics.json").unlink()
    for command, folder in ((("train", *TINY), "run"), (("evaluate", "run=run"), "again")):
        assert stopped_and_resumed(monkeypatch, WindowMethod, "run_examples", *command, f"output_dir={folder}") == 1
        assert Path(folder, "predictions.csv").read_text() == (tiny_run / "predictions.csv").read_text()


@pytest.mark.parametrize(("owner", "name"), [(expected.Attributed, "joined"), (contributions, "explain_samples")])
@pytest.mark.slow
def test_explaining_resumes(owner, name, monkeypatch, tiny_run):
    shutil.copytree(tiny_run, "run", ignore=shutil.ignore_patterns("explain"))
    # Attributions are joined once more at the end.
    assert stopped_and_resumed(monkeypatch, owner, name, "explain", "run=run") == 1 + (name == "joined")
    for path in (path for path in (tiny_run / "explain").rglob("*") if path.suffix in (".csv", ".png", ".json")):
        assert Path("run", path.relative_to(tiny_run)).read_bytes() == path.read_bytes()


def test_predicting_resumes_and_keeps_pairs_together(monkeypatch, tiny_run):
    command = ("predict", f"model={tiny_run}", f"input={write_koa(Path('koa'), 3)}")
    pdnet(*command, "output=whole.csv")
    monkeypatch.setattr("pdnet.inference.predictor.PART", 1)
    assert stopped_and_resumed(monkeypatch, WindowMethod, "run_examples", *command, "output=parts.csv") == 2
    pd.testing.assert_frame_equal(pd.read_csv("parts.csv"), pd.read_csv("whole.csv"), atol=1e-6)


def test_a_log_file_hears_of_progress(monkeypatch, caplog):
    monkeypatch.setattr(pieces, "REPORT_EVERY_S", 0)
    with caplog.at_level("INFO", "pdnet"):
        Pieces().map("Testing", abs, range(2))
    assert caplog.messages == ["Testing: 1 of 2 parts", "Testing: 2 of 2 parts"]
