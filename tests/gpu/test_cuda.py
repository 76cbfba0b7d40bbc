"""Every family of network on a CUDA GPU, against the CPU. `pytest -m gpu` runs these, on simulated data."""

import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import onnxruntime
import pandas as pd
import pytest
import torch
from torch import nn
from torch.nn.modules.module import register_module_forward_hook

import pdnet
from pdnet.devices import full_precision, using
from pdnet.inference.runners import member_runner
from pdnet.io.model_folder import SHIPPED
from pdnet.models.base import Model
from pdnet.models.inputs import Motion
from pdnet.models.modules import called_on
from tests import own
from tests.attention import Attending
from tests.gpu.backbones import Recurrent
from tests.support import ROOT, SHIPPED_PREDICTORS, TINY, WALK, document, table
from tests.wrists import write_pads

GPU = "cuda"
pytestmark = [
    pytest.mark.gpu,
    pytest.mark.skipif(not torch.cuda.is_available(), reason="it needs a CUDA GPU, and `pytest -m gpu` to see it"),
]
needs_onnxruntime_gpu = pytest.mark.skipif(
    "CUDAExecutionProvider" not in onnxruntime.get_available_providers(), reason="it needs onnxruntime-gpu"
)

# As shares of the largest value. Training lets rounding grow from step to step.
PREDICTION_TOLERANCE = 5e-4
TRAINING_TOLERANCE = 1e-2
HEATMAP_TOLERANCE = 1e-2

SHORT = (
    "folds=fixed",
    "folds.inner_k=2",
    "folds.members=1",
    "trainer.max_epochs=3",
    "trainer.min_epochs_share=1",
    "trainer.batch_size=4",
    "trainer.checkpoint_every_s=0",
    "+callbacks.crash._target_=tests.own.Crash",
    "explain=none",
)
COMPARABLE = ("trainer.precision=fp32", "optimizer=sgd", "optimizer.lr=0.003")
# The first ten steps are never replayed.
REPLAYED = ("trainer.draws=8", "trainer.cuda_graph=true")
WALKS = ("data.people=9", "data.passes=2", "preprocess.max_windows=2")
MOTION = ("data=simulated_motion", "data.people=6", "data.clips_each=2")
FAMILIES = {
    "stgcn": (*WALKS, "model=stgcn", "augment=strong"),
    "gcn": (*WALKS, "model=stgcn", "model.backbone.spatial=gcn"),
    "gat": (*WALKS, "model=stgcn", "model.backbone.spatial=gat"),
    "stgcnpp": (*WALKS, "model=stgcnpp"),
    "ctrgcn": (*WALKS, "model=ctrgcn"),
    "tcn": (*WALKS, "model=tcn", "loss=ordinal"),
    "mlp": (*WALKS, "model=mlp"),
    "rocket": (*WALKS, "model=rocket"),
    "siamese": (*WALKS, "model=siamese_stgcn"),
    "lifted_windows": (*WALKS, "model=tcn", "preprocess=lifted", "model.lifter=simulated_lifter_v2"),
    "jointwise": (*WALKS, "model=jointwise"),
    "fine_tuned": (*WALKS, "model.init_from=body_encoder"),
    "regression": (*WALKS, "model=tcn", "data.task=regression"),
    "own_transformer": WALKS,
    "own_recurrent": WALKS,
    "turn": (*MOTION, "data.turns=true", "model=turn"),
    "conv_lifter": (*MOTION, "model=conv_lifter"),
    "mlp_lifter": (*MOTION, "model=mlp_lifter"),
    "strided_lifter": (*MOTION, "model=strided"),
    "wrists": ("experiment=pads_pd_hc", "model=siamese_wrists", "model.width=16"),
}
BACKBONES = {"own_transformer": Attending, "own_recurrent": Recurrent}
TRAINED_ON_GPU = [name for name in FAMILIES if name != "rocket"]
# Lifters have no heatmaps, and the wrist network's are made on the CPU.
EXPLAINED_ON_GPU = [name for name in FAMILIES if not name.endswith("_lifter") and name != "wrists"]


@pytest.fixture(autouse=True)
def trusted(monkeypatch):
    monkeypatch.setenv("PDNET_TRUSTED_PACKAGES", "tests")


@pytest.fixture(scope="module")
def pads(tmp_path_factory):
    return write_pads(tmp_path_factory.mktemp("pads"), tasks=("Relaxed1", "StretchHold"))


@pytest.fixture(scope="module")
def train(pads):
    def run(family, device, folder, *more):
        settings = [*FAMILIES[family], *SHORT, f"trainer.accelerator={device}", *more]
        if family == "wrists":
            settings.append(f"data.root={pads}")
        return pdnet.train(*settings, backbone=BACKBONES.get(family), output_dir=folder)

    return run


@pytest.fixture(scope="module")
def gpu_run(train, tmp_path_factory):
    """A family's run on the GPU, in the default precision. Asked for again, it is only opened."""
    folder = tmp_path_factory.mktemp("runs")
    return lambda family: train(family, GPU, folder / family)


@pytest.fixture
def recording(family, pads):
    return pads if family == "wrists" else ROOT / "tests/stored/v1/walk.npz"


@pytest.fixture
def train_comparably(train, monkeypatch):
    """Train so that only rounding tells the devices apart.

    Each device has its own random numbers, so augmentation takes the CPU's and dropout is left out. Adam would turn
    the rounding of a gradient that is zero into a whole step.
    """

    def drawn_on_cpu(draw):
        return lambda *shape, device=None, **options: draw(*shape, **options).to(device)

    for name in ("rand", "randn", "randperm"):
        monkeypatch.setattr(torch, name, drawn_on_cpu(getattr(torch, name)))
    monkeypatch.setattr(torch, "randn_like", lambda like: torch.randn(like.shape, device=like.device))
    for name in ("dropout", "dropout1d"):
        monkeypatch.setattr(torch.nn.functional, name, lambda values, *_, **__: values)

    def run(family, device, folder):
        with full_precision("cuda"):
            return train(family, device, folder, *COMPARABLE)

    return run


@pytest.fixture
def replays(monkeypatch):
    """A list that grows with each replay of a CUDA graph."""
    calls = []
    replay = torch.cuda.CUDAGraph.replay
    monkeypatch.setattr(torch.cuda.CUDAGraph, "replay", lambda graph: calls.append(replay(graph)))
    return calls


@contextmanager
def reaching_gpu():
    """Work that stayed on the CPU would pass every comparison."""
    devices = set()

    def note(module, inputs, output):
        devices.update(value.device.type for value in inputs if torch.is_tensor(value))

    with register_module_forward_hook(note):
        yield
    assert GPU in devices


@contextmanager
def interrupted():
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(own.Crash, "epoch", 2)
        patch.setattr(own.Crash, "error", KeyboardInterrupt)
        yield


def assert_close(found, expected, tolerance):
    """Column by column. A near tie may fall to either class, so beside probabilities the class is left out."""
    columns = expected.select_dtypes("number").columns
    probabilities = expected.filter(regex="^p_(?!mpjpe)").columns
    if len(probabilities):
        columns = probabilities
    assert len(columns) and len(expected)
    for column in columns:
        scale = 1 if column in probabilities else expected[column].abs().max()
        np.testing.assert_allclose(found[column], expected[column], rtol=0, atol=tolerance * scale, err_msg=column)


def assert_trained_alike(found, expected):
    losses = [table(run.path / "history.csv")[["train_loss", "validation_loss"]] for run in (found, expected)]
    assert_close(*losses, TRAINING_TOLERANCE)
    assert_close(found.predictions, expected.predictions, TRAINING_TOLERANCE)


@pytest.mark.parametrize("family", TRAINED_ON_GPU)
def test_training_follows_the_cpu(family, train_comparably):
    found = train_comparably(family, GPU, "gpu")
    assert document("gpu/folds.json")["hardware"]["device"].startswith(GPU)
    assert_trained_alike(found, train_comparably(family, "cpu", "cpu"))


@pytest.mark.parametrize("family", TRAINED_ON_GPU)
def test_a_resumed_run_repeats_itself_exactly(family, train, gpu_run, caplog):
    caplog.set_level("INFO", "pdnet")
    with interrupted():
        train(family, GPU, "run")
    resumed = train(family, GPU, "run")
    assert "Resuming fold 0 after epoch 2" in caplog.text
    pd.testing.assert_frame_equal(resumed.predictions, gpu_run(family).predictions, check_exact=True)
    np.testing.assert_equal(Model.load(resumed.path).members, Model.load(gpu_run(family).path).members)


@pytest.mark.parametrize("family", TRAINED_ON_GPU)
def test_a_cuda_graph_changes_no_weight_even_when_resumed(family, train, replays):
    expected = train(family, GPU, "plain", *REPLAYED, "trainer.cuda_graph=false")
    assert not replays
    with interrupted():
        train(family, GPU, "run", *REPLAYED)
    assert replays
    np.testing.assert_equal(
        Model.load(train(family, GPU, "run", *REPLAYED).path).members, Model.load(expected.path).members
    )


@pytest.mark.parametrize(
    "setting",
    [
        "trainer.precision=fp32",
        "trainer.precision=bf16-true",
        "+trainer.gradient_clip_val=0.1",
        "optimizer=sgd",
        "scheduler=plateau",
    ],
)
def test_steps_are_replayed_by_default(setting, train, replays):
    settings = ("trainer.draws=8", "~callbacks.crash", setting)
    found = train("siamese", GPU, "run", *settings)
    assert replays
    expected = train("siamese", GPU, "plain", *settings, "trainer.cuda_graph=false")
    np.testing.assert_equal(Model.load(found.path).members, Model.load(expected.path).members)


@pytest.mark.parametrize("setting", ["trainer.precision=16-mixed", "+trainer.accumulate_grad_batches=2"])
def test_what_cannot_be_replayed_still_trains(setting, train, replays):
    run = train("siamese", GPU, "run", "trainer.draws=16", "~callbacks.crash", setting)
    assert not replays
    assert np.isfinite(table(run.path / "history.csv")["train_loss"]).all()


def test_ddp_on_one_gpu_trains_as_the_gpu_alone_does(train, monkeypatch):
    monkeypatch.setenv("NCCL_SOCKET_IFNAME", "lo")
    settings = ("trainer.draws=8", "~callbacks.crash", *COMPARABLE)
    found = train("tcn", GPU, "ddp", *settings, "+trainer.strategy=ddp_spawn")
    assert_trained_alike(found, train("tcn", GPU, "alone", *settings))


def test_a_caller_keeps_the_gpus_random_numbers(train):
    torch.rand(1, device=GPU)
    before = torch.cuda.get_rng_state()
    train("mlp", GPU, "run")
    assert torch.equal(torch.cuda.get_rng_state(), before)


def test_the_console_shows_nothing_of_torch_or_lightning():
    run = [sys.executable, "-m", "pdnet", "train", *TINY, "model=stgcn_paper", "output_dir=run"]
    for command in (run, [*run[:3], "explain", "run=run", "explain.people=false"]):
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        assert not re.search("UserWarning|LOCAL_RANK|Tensor Cores", done.stdout + done.stderr)
    assert document("run/folds.json")["hardware"]["device"].startswith(GPU)


def test_a_resumed_run_follows_the_cpu(train_comparably):
    with interrupted():
        train_comparably("stgcn", GPU, "gpu")
    assert_trained_alike(train_comparably("stgcn", GPU, "gpu"), train_comparably("stgcn", "cpu", "cpu"))


def test_workers_that_share_a_gpu_change_no_prediction(train):
    alone = train("tcn", GPU, "alone", "folds.members=2", "trainer.workers=1")
    shared = train("tcn", GPU, "shared", "folds.members=2", "trainer.workers=2")
    pd.testing.assert_frame_equal(shared.predictions, alone.predictions, check_exact=True)


@pytest.mark.parametrize("family", FAMILIES)
def test_predictions_are_the_cpus(family, gpu_run, recording):
    run = gpu_run(family)
    with reaching_gpu():
        found = pdnet.load_model(run.path, device=GPU).predict(recording).table
    assert_close(found, pdnet.load_model(run.path, device="cpu").predict(recording).table, PREDICTION_TOLERANCE)
    assert_close(run.predictions, run.evaluate("device=cpu", "output_dir=cpu").predictions, PREDICTION_TOLERANCE)


@pytest.mark.parametrize("family", ["stgcn", "own_recurrent", "strided_lifter"])
def test_a_callers_tf32_changes_no_prediction(family, train, recording):
    with torch.backends.flags(fp32_precision="tf32"):
        train(family, GPU, "run")
        found = pdnet.load_model("run", device=GPU).predict(recording).table
    assert_close(found, pdnet.load_model("run", device="cpu").predict(recording).table, PREDICTION_TOLERANCE)


@pytest.mark.parametrize("layer", ["linear", "convolution", "recurrent"])
def test_no_layer_rounds_to_tf32(layer):
    """A small network's answer could hide that rounding."""
    torch.manual_seed(0)
    layers = {"linear": nn.Linear(256, 256), "convolution": nn.Conv1d(256, 256, 3), "recurrent": nn.GRU(256, 256)}
    network = layers[layer].requires_grad_(False)
    values = torch.randn(8, 256, 256)
    expected = network(values)
    with torch.backends.flags(fp32_precision="tf32"):
        found = called_on(torch.device(GPU), network.to(GPU), values)
    torch.testing.assert_close(found, expected, rtol=0, atol=5e-5)


@pytest.mark.parametrize("signal", ["joint", "bone", "velocity", "shake"])
def test_the_gradient_of_each_input_is_its_finite_difference(signal):
    """Expected gradients go through these, and torch has had a wrong CUDA kernel for one."""
    torch.manual_seed(0)
    motion = Motion(WALK.layout, WALK.fps, WALK.root).to(GPU)
    points = torch.randn(1, 16, len(WALK.joints), 2, dtype=torch.double, device=GPU, requires_grad=True)
    visible = torch.ones_like(points[..., :1])
    assert torch.autograd.gradcheck(lambda x: motion(torch.cat([x, visible], -1), signal)[0], points, nondet_tol=1e-9)


@pytest.mark.parametrize("family", EXPLAINED_ON_GPU)
def test_heatmaps_are_the_cpus(family, gpu_run):
    def explained(folder, device):
        run = pdnet.open_run(shutil.copytree(gpu_run(family).path, folder))
        return run.explain("explain.people=false", "explain.markers=false", f"device={device}")

    expected = explained("cpu", "cpu")
    with reaching_gpu():
        found = explained("gpu", GPU)
    compared = {"attributions.csv": "attribution"}
    if family != "turn":
        compared["joint_contributions.csv"] = "contribution"  # Grad-CAM of a graph network, or else occlusion
    for name, column in compared.items():
        assert_close(table(found / name)[[column]], table(expected / name)[[column]], HEATMAP_TOLERANCE)


@needs_onnxruntime_gpu
@pytest.mark.parametrize("family", FAMILIES)
def test_an_export_answers_as_torch_does_on_the_cpu(family, gpu_run, recording):
    run = gpu_run(family)
    found = pdnet.load_model(run.export(), device=GPU).predict(recording).table  # a fallback to the CPU is refused
    assert_close(found, pdnet.load_model(run.path, device="cpu").predict(recording).table, PREDICTION_TOLERANCE)


@needs_onnxruntime_gpu
@pytest.mark.parametrize("name", SHIPPED_PREDICTORS)
def test_the_light_installs_graphs_answer_as_torch_does_on_the_cpu(name):
    model = Model.load(SHIPPED / name)
    ensemble = model.ensemble()
    batch = model.example_input(3)
    with using(GPU):
        found = member_runner(SHIPPED / name, model.members)(batch)
    np.testing.assert_allclose(found[0], ensemble.run(batch)[0], atol=PREDICTION_TOLERANCE)
