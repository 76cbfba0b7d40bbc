import shutil

import numpy as np
import pytest

from pdnet import load_model, read
from pdnet.training.run import FORMAT_VERSION
from tests.support import ROOT, document, pdnet, probabilities, table

VERSIONS = [ROOT / f"tests/stored/v{version}" for version in range(1, FORMAT_VERSION + 1)]


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_stored_models_predict_as_they_did(folder):
    for name, expected in probabilities(folder / "expected.csv").iterrows():
        found = load_model(folder / name).predict(read(folder / "walk.npz")).table
        np.testing.assert_allclose(found[expected.index].iloc[0], expected, atol=1e-4)


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_stored_runs_are_compared_scored_and_explained(folder):
    shutil.copytree(folder, "old")
    pdnet("compare", "runs=old")
    stored = {
        path.parent.name: document(path)["subject"]["macro_f1"]["value"] for path in folder.glob("*/metrics.json")
    }
    assert table("old/leaderboard.csv").set_index("run")["test"].to_dict() == pytest.approx(stored)
    pdnet("evaluate", "run=old/stgcn", "output_dir=again")
    np.testing.assert_allclose(
        probabilities("again/predictions.csv"), probabilities("old/stgcn/predictions.csv"), atol=1e-4
    )
    pdnet("explain", "run=old/stgcn", "explain.people=false")
    assert table("old/stgcn/explain/joint_contributions.csv")["subject"].nunique() == 6
