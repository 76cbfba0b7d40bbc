import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdnet import PdnetError, load_model, write_keypoints
from pdnet.inference.model import SHIPPED, TrainedModel
from scripts.ship_model import calibrate_shipped
from tests.support import document, pdnet, refusal, simulated_walk, table


def test_coverage_adds_a_column_and_changes_no_other(learned_run):
    model, walk = load_model(learned_run), simulated_walk(seed=7).observed
    plain, few, many = (model.predict(walk, coverage=value) for value in (None, 0.05, 0.99))
    pd.testing.assert_frame_equal(few.table.drop(columns="plausible"), plain.table)
    assert few.table["plausible"][0] == plain.table["prediction"][0]
    assert many.table["plausible"][0] == "|".join(model.classes)
    assert many.notes["reason"].str.contains("nothing can be ruled out.*18 held-out people.*coverage=0.94").any()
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


@pytest.mark.parametrize("value", [0, 1, 90, -0.1, float("nan"), "most"])
def test_a_coverage_is_a_share(value):
    with pytest.raises(PdnetError, match="coverage"):
        load_model("simulated_lifter").predict("absent.npz", coverage=value)


def test_a_turn_gets_an_interval_around_its_answer():
    found = load_model("remap_turns").predict(simulated_walk(passes=2).observed, coverage=0.95).table.iloc[0]
    assert found["low"] <= found["prediction"] <= found["high"] and found["high"] - found["low"] in (0, 45, 90, 135)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["remap_sts", "remap_sts_v2", "remap_turns"])
def test_a_shipped_calibration_is_that_of_its_weights(real_data, name):
    stored, found = TrainedModel.read(SHIPPED / name).calibration, calibrate_shipped(name, real_data / "remap")
    assert stored.limits == pytest.approx(found.limits, abs=1e-3) and stored.temperature == found.temperature
