"""No setting is accepted and then ignored, and no run passes for another."""

import json
import shutil
from pathlib import Path

import pytest
import yaml

from pdnet.io.code import code_digest
from pdnet.training.run import RunFolder
from tests.cli.test_classical import TABLE, write_table
from tests.support import ROOT, TINY, document, pdnet, refusal, table

pytestmark = pytest.mark.usefixtures("quick_reports")

LDA = (*TABLE, "model=lda", "output_dir=run")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (("train", "+optimizr.lr=1"), "nothing reads optimizr.lr"),
        (("train", "+traner.max_epochs=1"), "did you mean trainer?"),
        (("train", "+max_epochs=1"), "did you mean trainer.max_epochs?"),
        (("train", "+search.lr=1"), "nothing reads search.lr"),
        (("evaluate", "run=x", "+folds.k=3"), "nothing reads folds.k"),
        (
            ("predict", "model=remap_sts_v2", "input=.", "output=a.csv", "+data.focal_px=9"),
            "nothing reads data.focal_px",
        ),
        (("inspect", "+optimizr.lr=1"), "nothing reads optimizr.lr"),
        (("predict", "model=remap_sts_v2", "input=.", "output=a.csv", "+reading.fps=30"), "nothing reads reading.fps"),
    ],
)
def test_a_setting_that_nothing_reads_is_refused(command, message):
    assert message in refusal(*command)
    assert not any(path.is_file() for path in Path().rglob("*"))


def test_a_tag_and_a_key_that_is_interpolated_are_quiet(capfd):
    write_table()
    pdnet(*LDA, "+tag=first", "+mine.seed=4", "seed=${mine.seed}", "selector=none", "trainer.threads=1")
    assert document("run/folds.json")["seed"] == 4 and "Warning" not in capfd.readouterr().err


def test_what_does_not_apply_is_warned_of(capfd):
    write_table()
    idle = ("loss=ordinal", "trainer.max_epochs=3", "folds.k=2", "model.estimator.shrinkage", "selecter=lasso")
    pdnet(*LDA, *idle[:2], "folds=fixed", "folds.members=1", f"+{idle[3]}=0.5", f"+{idle[4]}")
    said = capfd.readouterr().err
    assert [name for name in idle if f"Warning: {name.removesuffix('=2')} " not in said] == []


@pytest.mark.slow
def test_a_mixed_sweep_runs_with_a_warning(capfd):
    data = ("+features=gait", "features.dimensions=2", "selector=prune", "hydra.sweep.dir=sweep")
    pdnet("train", "-m", *TINY, "model=mlp,logistic", *data)
    assert capfd.readouterr().err.count("selector=prune does not apply") == 1
    assert len(list(Path("sweep").glob("*/metrics.json"))) == 2


@pytest.mark.slow
def test_a_finished_run_refuses_a_setting_that_only_one_side_has():
    write_table()
    pdnet(*LDA, "+model.estimator.tol=0.1")
    assert "selector._target_ was not set" in refusal(*LDA, "+model.estimator.tol=0.1", "selector=lasso")
    assert "tag was not set, now b" in refusal(*LDA, "+model.estimator.tol=0.1", "+tag=b")
    assert "model.estimator.tol was 0.1, now not set" in refusal(*LDA)


@pytest.mark.slow
def test_a_run_stored_without_a_later_setting_resumes_with_the_value_it_had():
    write_table()
    pdnet(*LDA, "selector=auc", "selector.keep=1")
    config = yaml.safe_load(Path("run/config.yaml").read_text())
    del config["selector"]["keep"], config["model"]["selector"]["keep"]
    Path("run/config.yaml").write_text(yaml.safe_dump(config | {"format_version": 1}))
    pdnet(*LDA, "selector=auc", "selector.keep=1")
    assert "selector.keep was 1.0, now 0.5" in refusal(*LDA, "selector=auc")


@pytest.mark.slow
def test_runs_named_by_a_key_that_the_leaderboard_has_too_are_compared():
    write_table()
    for number in (1, 2):
        pdnet(*LDA[:-1], "folds.k=2", "explain=none", f"+run={number}", f"output_dir=runs/{number}")
    pdnet("compare", "runs=runs")
    assert sorted(table("runs/leaderboard.csv")["run_setting"]) == [1, 2]


def test_a_run_knows_the_code_that_made_it(capfd):
    write_table()
    pdnet(*LDA)
    record = document("run/folds.json")
    assert record["versions"]["code"] == code_digest() and not RunFolder(Path("run")).stale
    record["versions"]["code"] = "other"
    Path("run/folds.json").write_text(json.dumps(record))
    pdnet(*LDA)
    assert "made by other code" in capfd.readouterr().err


@pytest.mark.slow
def test_a_stored_run_is_judged_anew_and_left_as_it_is(capfd):
    shutil.copytree(ROOT / "tests/stored/v1", "old")
    before = Path("old/stgcn/metrics.json").read_text()
    pdnet("explain", "run=old/stgcn", "explain.people=false")
    page = Path("old/stgcn/report.html").read_text()
    assert "An earlier pdnet" in page and "than chance" in page and "is clearly better" not in page
    assert Path("old/stgcn/metrics.json").read_text() == before
    pdnet("evaluate", "run=old/stgcn", "output_dir=again")
    assert {"posture", "movement"} <= set(table("again/baselines.csv")["baseline"])
    pdnet("evaluate", "run=old/svm", "output_dir=svm")
    assert "reads low" in capfd.readouterr().out
