import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy
import torch

from pdnet import load_model, open_run
from pdnet.models.wrist_network import EDGES_HZ, BandPowers
from pdnet.transforms.wrists import band_names
from tests.support import document, pdnet, probabilities, refusal, table
from tests.wrists import wrist_signals, write_pads

TASKS = ("Relaxed1", "StretchHold", "DrinkGlas")
COMMAND = ("experiment=pads_pd_hc", "folds.k=2", "folds.inner_k=3")
NETWORK = ("model=siamese_wrists", "trainer.max_epochs=12", "optimizer.lr=0.02", "model.width=16")


@pytest.fixture(scope="module")
def network_run(trained, tmp_path_factory):
    root = write_pads(tmp_path_factory.mktemp("pads"), 60, tasks=TASKS, accelerometers=False)
    return trained("wrists", *COMMAND, *NETWORK, f"data.root={root}", "explain.people=false")


def test_the_networks_band_powers_are_scipys():
    signals = np.random.default_rng(0).normal(size=(2, 3, 2, 3, 976)).astype(np.float32)
    hz, _, density = scipy.signal.spectrogram(signals, 100, "hann", 128, 96, 256, detrend=False)
    expected = np.add.reduceat(density[..., :-1, :], np.searchsorted(hz, EDGES_HZ[:-1]), axis=-2) * hz[1]
    found = BandPowers()(torch.tensor(signals)).exp().numpy().transpose(0, 1, 2, 4, 5, 3)
    np.testing.assert_allclose(found[..., 1:, :], expected[..., 1:, :], rtol=1e-3)  # scipy halves 0 Hz


@pytest.mark.slow
def test_the_heatmap_finds_the_task_wrist_and_frequency_of_a_planted_tremor(network_run):
    metrics = document(network_run / "metrics.json")
    assert metrics["subject"]["auc"]["value"] > 0.95 and {"band_powers", "covariates"} <= set(metrics["baselines"])
    cells = table(network_run / "explain/spectra.csv")
    means = cells[cells["target"] == "PD"].groupby(["task", "wrist", "band"])["attribution"].mean()
    # In logarithms, a window of 1.28 s spreads a tone by 2 Hz to each side. These are 5 cells of 90.
    around = [("StretchHold", "left_wrist", band) for band in band_names((2.8, 3.6, 4.4, 5.2, 6, 6.8))]
    assert set(means.nlargest(4).index) < set(around) and means[around].sum() > 0.5 * means.sum()
    checks = table(network_run / "explain/checks.csv").iloc[0]
    assert checks["miss"] < 0.05 and checks["gain_low"] > 0
    shares = table(network_run / "explain/joint_contributions.csv").groupby("subject")["contribution"].sum()
    np.testing.assert_allclose(shares, np.ones(60), atol=1e-5)


@pytest.mark.slow
def test_the_export_answers_as_the_network_does_whichever_wrist_shakes(network_run):
    Path("new").mkdir()
    shaking, gappy = wrist_signals(100, tremor=True), wrist_signals(102, tremor=True)
    gappy[0] = np.nan
    for number, signals in enumerate((shaking, shaking[:, ::-1], wrist_signals(101), gappy), 1):
        signals.tofile(f"new/{number:03d}_ml.bin")
    graph = open_run(shutil.copytree(network_run, "run")).export()
    stored, exported = (load_model(path).predict("new") for path in ("run", graph))
    pd.testing.assert_frame_equal(exported.table, stored.table, atol=1e-4)
    assert stored.table["prediction"].tolist() == ["PD", "PD", "HC", "PD"]
    assert stored.table["p_PD"][0] == pytest.approx(stored.table["p_PD"][1], abs=1e-5)
    assert stored.notes["id"].tolist() == ["004"]
    assert "without raw=true" in refusal("export", "run=run", "raw=true")


@pytest.mark.slow
def test_the_web_page_refuses_a_wrist_model(network_run):
    assert "reads smartwatches" in refusal("serve", f"model={network_run}", "port=0")


@pytest.mark.slow
def test_signals_in_another_unit_are_warned_of(network_run):
    (57.3 * wrist_signals(100)).tofile("001_ml.bin")
    assert load_model(network_run).predict("001_ml.bin").notes["reason"].str.contains("far outside").any()


@pytest.mark.slow
@pytest.mark.parametrize("weights", ["equal", "stacked"])
def test_the_ensemble_has_a_component_for_each_task(weights):
    write_pads("pads", 24, tasks=TASKS)
    pdnet("train", *COMMAND, "data.root=pads", f"model.component_weights={weights}", "explain=none", "output_dir=run")
    found = table("run/history.csv").filter(like="weight_").mean()
    assert found.index.tolist() == [f"weight_{task}" for task in TASKS]
    assert found["weight_StretchHold"] == pytest.approx(1 / 3) if weights == "equal" else found.iloc[1] > 0.5
    pdnet("export", "run=run")
    for name, model in (("a", "run"), ("b", "run/model/model.onnx")):
        pdnet("predict", f"model={model}", "input=pads/preprocessed", f"output={name}.csv")
    np.testing.assert_allclose(probabilities("a.csv"), probabilities("b.csv"), atol=1e-4)
    wrist_signals(100, accelerometers=False).tofile("001_ml.bin")
    assert "no accelerometer" in refusal("predict", "model=run", "input=001_ml.bin", "output=c.csv")


@pytest.mark.slow
@pytest.mark.parametrize("model", [(), NETWORK], ids=["ensemble", "network"])
def test_noise_does_not_beat_chance(model):
    write_pads("pads", 40, sign=False, tasks=TASKS, accelerometers=False)
    pdnet("train", *COMMAND, *model, "data.root=pads", "explain=none", "output_dir=run")
    metrics = document("run/metrics.json")
    assert not metrics["chance"]["model_clearly_better"] and metrics["subject"]["auc"]["low"] < 0.5


@pytest.mark.slow
def test_real_parkinsons_is_told_from_essential_tremor(real_data):
    pdnet("train", "experiment=pads_pd_et", f"data.root={real_data}/pads", "explain=none", "output_dir=run")
    assert document("run/metrics.json")["subject"]["auc"]["value"] == pytest.approx(0.90, abs=0.02)
