"""What `predict` adds to a model's answers: a manifest's own columns, and the expected score."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdnet import load_model, write_keypoints
from pdnet.commands.predictor import class_scores
from pdnet.datasets.simulator.examples import example_rise, example_walk
from tests.support import pdnet


def test_a_manifests_columns_stay_text_beside_each_answer():
    for name, pose in {"slow": example_rise(2), "quick": example_rise(0), "walk": example_walk(0)}.items():
        write_keypoints(f"{name}.npz", pose)
    Path("visits.csv").write_text(
        "Subject;path;date;Prediction;doubts;note\n"
        "007;slow.npz;01/02/2026;1.50;none;=1+1\n"
        "008;missing.npz;;;;\n"
        "009;quick.npz;2026-03-04;NA;;\n"
        "010;walk.npz;;;;\n"
    )
    pdnet("predict", "model=remap_sts_v2", "input=visits.csv", "output=out.csv")
    written = pd.read_csv("out.csv", dtype=str, keep_default_na=False).set_index("id")
    own = ["Subject", "path", "date", "manifest_Prediction", "manifest_doubts", "note"]
    assert list(written) == [*own, "prediction", "expected", "p_0", "p_1", "p_2", "doubts"]
    assert list(written.loc["slow", own]) == ["007", "slow.npz", "01/02/2026", "1.50", "none", "'=1+1"]
    assert list(written.loc["quick", own]) == ["009", "quick.npz", "2026-03-04", "NA", "", ""]

    found = load_model("remap_sts_v2").predict("visits.csv", calibrated=True).table.set_index("id")
    assert found.loc["slow", "note"] == "=1+1" and found.loc["slow", "Subject"] == "007"
    np.testing.assert_allclose(found["expected"], found["p_1"] + 2 * found["p_2"])
    assert found["expected"].isna().to_dict() == {"quick": False, "slow": False, "walk": True}


@pytest.mark.parametrize(
    ("classes", "scores"),
    [(("0", "1", "4"), [0, 1, 4]), (("30", "20", "5"), [30, 20, 5]), (("mild", "moderate", "severe"), [0, 1, 2])],
)
def test_an_expected_score_is_in_the_labels_own_units(classes, scores):
    assert list(class_scores(classes)) == scores
