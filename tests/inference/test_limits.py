import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdnet import PdnetError, load_model, write_keypoints
from pdnet.explain.response import NOT_STORED, ScoreError
from pdnet.inference.conformal import Conformal, ConformalOptions
from pdnet.inference.export import export_onnx
from pdnet.io.model_folder import SHIPPED
from pdnet.migrations.models import calibration_of
from pdnet.models.base import Model
from scripts.ship_model import calibrate_shipped
from tests.support import document, pdnet, refusal, simulated_walk, table

pytestmark = pytest.mark.usefixtures("quick_reports")


def test_coverage_adds_a_column_and_changes_no_other(learned_run):
    model, walk = load_model(learned_run), simulated_walk(seed=7).observed
    plain, few, many = (model.predict(walk, coverage=value) for value in (None, 0.05, 0.99))
    pd.testing.assert_frame_equal(few.table.drop(columns="plausible"), plain.table)
    assert few.table["plausible"][0] == plain.table["prediction"][0]
    assert many.table["plausible"][0] == "|".join(model.classes)
    assert many.notes["reason"].str.contains("nothing can be ruled out.*18 held-out people.*coverage=0.85").any()
    assert len(few.notes) == len(plain.notes)
    assert "When not to answer" in (learned_run / "report.html").read_text()
    assert list(table(learned_run / "tables/coverage.csv")["label"]) == ["all", *model.classes]


def test_calibrated_probabilities_follow_the_stored_temperature(learned_run):
    model, walk = load_model(learned_run), simulated_walk(seed=7).observed
    plain, corrected = (
        model.predict(walk, calibrated=value).table.filter(like="p_").iloc[0] for value in (False, True)
    )
    temperature = document(learned_run / "model/model.json")["calibration"]["temperature"]
    assert temperature != 1 and corrected.sum() == pytest.approx(1)
    assert np.diff(np.log(plain)) == pytest.approx(temperature * np.diff(np.log(corrected)))


@pytest.mark.slow
def test_a_model_without_a_calibration_takes_its_runs_and_passes_it_to_its_export(tiny_run):
    shutil.copytree(tiny_run, "run", ignore=shutil.ignore_patterns("explain", "folds"))
    content = document("run/model/model.json")
    stored = content.pop("calibration")
    Path("run/model/model.json").write_text(json.dumps(content))
    write_keypoints("walk.npz", simulated_walk(seed=7, passes=2).observed)
    pdnet("export", "run=run", "output=a.onnx")
    assert load_model("a.onnx").model.calibration.limits == pytest.approx(stored["limits"], abs=1e-5)
    for index, model in enumerate((tiny_run, "run", "a.onnx")):
        pdnet("predict", f"model={model}", "input=walk.npz", f"output={index}.csv", "coverage=0.7")
        assert table(f"{index}.csv")["plausible"].equals(table("0.csv")["plausible"])
    shutil.move("run/model", "moved")
    assert "holds none" in refusal("predict", "model=moved", "input=walk.npz", "output=p.csv", "coverage=0.9")


def keep_one_limit(folder):
    content = document(folder / "model.json")
    content["calibration"] = {key: content["calibration"][key] for key in ("people", "limits", "temperature")}
    (folder / "model.json").write_text(json.dumps(content))


@pytest.mark.slow
def test_one_limit_for_all_labels_is_calibrated_anew_from_the_run_or_else_noted(tiny_run):
    run = Path(shutil.copytree(tiny_run, "run", ignore=shutil.ignore_patterns("explain", "folds", "*.onnx")))
    whole = Model.read(run).calibration.allowed(0.7).by_label
    keep_one_limit(run / "model")
    old = Model.read(run)
    export_onnx(old, run / "model/model.onnx", raw=False)
    shutil.copytree(run / "model", run / "final")
    replace(old, final=True).save(run / "final")
    for path in (run, run / "model/model.onnx", run / "final"):
        assert calibration_of(load_model(path).model).allowed(0.7).by_label == pytest.approx(whole, abs=1e-5)
    shutil.copytree(run / "model", "moved")
    shutil.copy(run / "model/model.onnx", run)
    walk = simulated_walk(seed=7, passes=2).observed
    for path in ("moved", run / "model.onnx"):
        found = load_model(path).predict(walk, coverage=0.7)
        assert found.notes["reason"].str.contains("holds only for all labels together").any()
        assert found.table["plausible"].notna().all()
        assert ScoreError.of(load_model(path).model).unknown == NOT_STORED


@pytest.mark.parametrize("value", [0, 1, 90, -0.1, float("nan"), "most"])
def test_a_coverage_is_a_share(value):
    with pytest.raises(PdnetError, match="coverage"):
        load_model("simulated_lifter_v2").predict("absent.npz", coverage=value)


def test_a_turn_gets_an_interval_that_keeps_the_bins_too_rare_to_calibrate():
    model = Model.read(SHIPPED / "remap_turns_v2")
    rows = model.task.best_answers(np.eye(9)[[2, 4]])
    limits = Conformal.of(model, ConformalOptions(coverage=0.9))
    found = limits.applied(rows)
    assert found[["plausible_if_common", "low", "high"]].to_numpy().tolist() == [["90", 0, 360], ["180", 180, 360]]
    assert "the label 225, 270, 315" in limits.warning


@pytest.mark.slow
@pytest.mark.parametrize("name", ["remap_sts_v2", "remap_turns_v2"])
def test_a_shipped_calibration_is_that_of_its_weights(real_data, name):
    stored, found = Model.read(SHIPPED / name).calibration, calibrate_shipped(name, real_data / "remap")
    assert stored.limits == pytest.approx(found.limits, abs=1e-3) and stored.temperature == found.temperature
    assert stored.allowed(0.9).by_label == pytest.approx(found.allowed(0.9).by_label, abs=1e-3)
    assert (stored.retest and stored.retest.sd) == pytest.approx(found.retest and found.retest.sd, abs=1e-3)
