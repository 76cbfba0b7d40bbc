"""What release 85e8cc6 stored, through the public API and the commands alone."""

import io
import json
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

from pdnet import compare, load_model, open_run
from tests.support import ROOT, document, pdnet, refusal, shell, table
from tests.wrists import wrist_signals, write_pads

STORED = ROOT / "tests/stored/v2"
TOLERANCE = 1e-4
TRAINING_TOLERANCE = 1e-3  # 85e8cc6 itself trains to answers that are 2e-4 apart on two processors
WRISTS = {"tasks": ("Relaxed1", "StretchHold"), "accelerometers": False}
INPUTS = {
    "siamese": STORED / "walk.npz",
    "regression": STORED / "walk.npz",
    "started": STORED / "walk.npz",
    "turn": STORED / "turn.npz",
    "lifter": STORED / "turn.npz",
    "wrists": Path("100_ml.bin"),
    "ridge": STORED / "rows.csv",
    "components": STORED / "rows.csv",
    "forest": STORED / "rows.csv",
}
RUNS = list(INPUTS)
FINAL_MODELS = ["siamese/final", "ridge/final"]
PLAIN_EXPORTS = ["regression", "turn", "ridge", "components", "forest"]


def copy_run(name):
    """Put a run and its cohort into the working folder, as if it had been trained there."""
    shutil.copytree(STORED / name, name)
    shutil.copytree(STORED / "cohort", "cohort")
    for path in STORED.glob("*.csv"):
        shutil.copy(path, path.name)
    if name == "wrists":
        write_pads("pads", 8, **WRISTS)
    config = Path(name, "config.yaml")
    config.write_text(config.read_text().replace("/STORED", Path.cwd().as_posix()))
    return Path(name)


def input_for(name):
    if name == "wrists":
        wrist_signals(100, tremor=True, **WRISTS).tofile(INPUTS[name])
    return INPUTS[name]


def expected_of(name):
    return table(STORED / "expected" / f"{name.replace('/', '_')}.csv")


def assert_same(found, expected, key="id", tolerance=TOLERANCE):
    """Columns that were added since are not compared."""
    found = table(io.StringIO(found.to_csv(index=False)))
    pd.testing.assert_frame_equal(
        found.set_index(key).sort_index()[expected.columns.drop(key)],
        expected.set_index(key).sort_index(),
        check_dtype=False,
        atol=tolerance,
        rtol=tolerance,
    )


def assert_predicts_as_stored(model, name, tolerance=TOLERANCE):
    source = input_for(name.partition("/")[0])
    assert_same(load_model(model).predict(source).table, expected_of(name), tolerance=tolerance)


def headline_score(metrics):
    headline = metrics["headline"]
    return metrics[headline["level"]][headline["metric"]]["value"]


def raw_answer(graph):
    return json.loads(shell(sys.executable, ROOT / "examples/raw_onnx.py", graph, STORED / "walk.npz"))


@pytest.mark.parametrize("name", RUNS + FINAL_MODELS)
def test_a_model_predicts_as_it_did(name):
    assert_predicts_as_stored(STORED / name, name)


@pytest.mark.parametrize("name", RUNS)
def test_a_model_needs_no_run_around_it(name):
    assert_predicts_as_stored(shutil.copytree(STORED / name / "model", "moved"), name)


@pytest.mark.parametrize("name", PLAIN_EXPORTS)
def test_an_export_predicts_as_it_did(name):
    assert_predicts_as_stored(shutil.copy(STORED / name / "model/model.onnx", "moved.onnx"), name)


def test_the_export_of_a_final_model_predicts_as_it_did():
    assert_predicts_as_stored(shutil.copy(STORED / "ridge/final/model.onnx", "moved.onnx"), "ridge/final")


@pytest.mark.parametrize("name", RUNS)
def test_a_run_opens_with_its_results(name):
    run = open_run(copy_run(name))
    assert_same(run.predictions, table(STORED / name / "predictions.csv"))
    assert headline_score(run.metrics) == pytest.approx(headline_score(document(STORED / name / "metrics.json")))


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_a_run_is_evaluated_and_compared(name, quick_reports):
    run = open_run(copy_run(name))
    score = headline_score(document(STORED / name / "metrics.json"))
    assert compare([run])["test"].item() == pytest.approx(score)
    again = run.evaluate()
    assert_same(again.predictions, table(STORED / name / "predictions.csv"))
    assert headline_score(again.metrics) == pytest.approx(score, rel=TOLERANCE)


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS + FINAL_MODELS)
def test_a_new_export_predicts_as_the_model_did(name):
    copy_run(name.partition("/")[0])
    holds_rows = name == "components"  # an SVM with a kernel
    pdnet("export", f"run={name}", f"training_rows={holds_rows}", "output=new.onnx")
    assert_predicts_as_stored("new.onnx", name)


@pytest.mark.slow
def test_a_new_raw_export_replaces_the_stored_one_and_answers_as_it_does():
    run = open_run(copy_run("siamese"))
    expected = expected_of("siamese").filter(like="p_").iloc[0].tolist()
    stored = raw_answer(run.path / "model/raw.onnx")
    assert stored["probabilities"] == pytest.approx(expected, abs=TOLERANCE)
    new = raw_answer(run.export(raw=True))
    assert new.pop("probabilities") == pytest.approx(stored.pop("probabilities"), abs=TOLERANCE)
    assert new == stored


@pytest.mark.slow
@pytest.mark.parametrize("name", ["siamese", "regression", "started", "turn", "wrists"])
def test_a_network_explains_its_held_out_people(name, quick_reports):
    run = open_run(copy_run(name))
    shares = table(run.explain("explain=attribution", "explain.people=false") / "attributions.csv")
    assert set(shares["subject"]) == set(run.predictions["subject"])
    assert (shares["attribution"].abs().groupby(shares["subject"]).sum() > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ridge", "components", "forest"])
def test_a_classical_model_explains_its_features_as_it_did(name, quick_reports):
    found = table(open_run(copy_run(name)).explain() / "features.csv")
    assert_same(found, expected_of(f"{name}_features"), key="feature")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["siamese", "siamese/final", "regression", "started"])
def test_a_new_recording_is_explained_as_it_was(name):
    heatmap = load_model(STORED / name).explain(STORED / "walk.npz", paths=1)
    expected = expected_of(f"{name}_heatmap").set_index("joint")["attribution"]
    assert heatmap.attributions.to_dict() == pytest.approx(expected.to_dict(), abs=TOLERANCE)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["siamese", "ridge"])
def test_a_final_model_is_fitted_again_as_it_was(name):
    run = open_run(copy_run(name))
    shutil.rmtree(run.path / "final")
    assert_predicts_as_stored(run.export(final=True), f"{name}/final", TRAINING_TOLERANCE)


@pytest.mark.slow
def test_a_run_that_was_killed_between_epochs_is_finished(capfd, quick_reports):
    copy_run("unfinished")
    command = ("train", *(STORED / "unfinished.overrides.txt").read_text().split(), "output_dir=unfinished")
    assert "pdnet train resume=unfinished" in refusal(*command)  # some defaults have changed
    pdnet("train", "resume=unfinished")
    assert "Resuming fold 1 after epoch 2" in capfd.readouterr().err
    assert_same(table("unfinished/predictions.csv"), expected_of("unfinished"), tolerance=TRAINING_TOLERANCE)
