import numpy as np
import pytest
import torch

from pdnet.datasets.cache import load_samples
from pdnet.explain.contributions import dual_maximum, explain_samples
from pdnet.explain.options import Explain
from pdnet.models.base import Model
from tests.planted import WristTremor
from tests.support import TINY, document, pdnet, table

NEAR_THE_WRIST = {"left_wrist", "left_elbow"}


@pytest.fixture(scope="module")
def tremor_run(trained):
    changes = ("data.people=32", "trainer.max_epochs=20", "trainer.batch_size=8", "folds.inner_k=4", "augment=none")
    cohort = "data._target_=tests.planted.WristTremor"
    return trained("tremor", *TINY, *changes, cohort, "explain=default", "explain.people=false")


@pytest.mark.parametrize("name", ["joint_contributions.csv", "occlusion.csv"])
@pytest.mark.slow
def test_heatmap_peaks_at_a_planted_signal(tremor_run, name):
    assert document(tremor_run / "metrics.json")["subject"]["accuracy"]["value"] > 0.85
    rows = table(tremor_run / "explain" / name)
    assert list(rows) == ["subject", "target", "joint", "contribution"]
    means = rows[rows["target"] == "tremor"].groupby("joint")["contribution"].mean()
    assert means.idxmax() in NEAR_THE_WRIST
    assert means[list(NEAR_THE_WRIST)].sum() > 0.4


@pytest.mark.slow
def test_random_weights_do_not_find_it(tremor_run):
    model = Model.load(tremor_run)
    samples = load_samples(WristTremor(people=32, passes=2), model.preprocess)
    samples = samples.of(samples.table["subject"][samples.labels == 1].tolist())
    scaling = {name: value for name, value in model.members[0].items() if name.startswith("features.")}
    peaks, shares = [], []
    for seed in range(8):
        torch.manual_seed(seed)
        weights = {name: value.numpy() for name, value in model.new_network().state_dict().items()} | scaling
        explained = explain_samples(model, [weights], samples, samples.table["target"], Explain(occlusion=False))
        means = explained.shares["DMGrad-CAM"].mean()
        peaks.append(means.idxmax() in NEAR_THE_WRIST)
        shares.append(means[list(NEAR_THE_WRIST)].sum())
    assert np.mean(peaks) <= 0.5
    assert np.mean(shares) < 0.3


@pytest.mark.slow
def test_the_linear_path_finds_a_tremor_that_one_epoch_does_not():
    command = ("train", *TINY, "data._target_=tests.planted.WristTremor", "data.people=32", "trainer.max_epochs=1")
    command += ("model=siamese_mlp", "model.inputs=[joint]", "optimizer.lr=1e-5", "folds.inner_k=4")
    for linear in ("true", "false"):
        pdnet(*command, f"model.linear={linear}", f"output_dir={linear}")
    found, missed = (document(f"{name}/metrics.json")["subject"]["accuracy"]["value"] for name in ("true", "false"))
    assert found > 0.9 and missed < 0.75
    assert table("true/history.csv")["linear_share"].min() > 0.5


def test_dual_maximum_smooths_then_takes_both_maxima():
    maps = np.zeros((1, 2, 20, 2))
    maps[0, 0, 10, 0] = 5
    maps[0, 0, :, 1], maps[0, 1, 5:15, 1] = 1, 2
    np.testing.assert_allclose(dual_maximum(maps, 5), [[1, 2]])
