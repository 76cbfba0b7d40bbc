"""These tests see no GPU. torch's `meta` device stands in: it mixes with no other, and holds no values."""

import os
import sys
from contextlib import ExitStack, nullcontext
from pathlib import Path
from unittest import mock

import numpy as np
import onnxruntime
import pytest
import torch
from torch.nn.modules.module import register_module_forward_hook
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import pdnet as api
from pdnet import devices
from pdnet.errors import PdnetError
from pdnet.explain.networks import explainable
from pdnet.models.neural_model import NeuralModel
from pdnet.pose.backends import RtmLib
from pdnet.training.member import Hardware
from pdnet.training.options import Training
from pdnet.training.parallel import Parallelism
from tests.support import ONE, ROOT, TINY, moving_dot, pdnet, refusal, shell, write_video

META = torch.device("meta")
EXPORT = ROOT / "tests/stored/v1/stgcn/model/model.onnx"


class Reached(BaseException):
    pass


class NothingFromTheHost(TorchDispatchMode):
    """A CUDA graph cannot replay a copy from the CPU, such as indexing with a list makes."""

    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        result = function(*arguments, **(options or {}))
        values = tree_leaves((arguments, result))
        assert not any(torch.is_tensor(value) and value.is_cpu and value.ndim for value in values), function
        return result


@pytest.fixture
def on_meta(monkeypatch):
    """Expects a whole forward pass on that device, after which copying the answer back must fail."""
    monkeypatch.setattr(devices, "_found", lambda name, claims: "meta" if name == "cuda" else "cpu")
    places = set()

    def note(module, inputs, output):
        places.update(value.device.type for value in (*inputs, *module.parameters()) if torch.is_tensor(value))

    def copied(tensor):
        if tensor.is_meta:
            raise Reached
        return tensor

    monkeypatch.setattr(torch.Tensor, "cpu", copied)

    def check(work):
        places.clear()
        with register_module_forward_hook(note), pytest.raises(Reached):
            work()
        assert places == {"meta"}

    return check


@pytest.mark.parametrize("name", ["remap_sts_v2", "remap_turns_v2", "simulated_lifter_v2", "tiny"])
def test_each_kind_of_model_runs_where_it_is_asked_to(name, on_meta, tiny_run):
    predictor = api.load_model(tiny_run if name == "tiny" else name, device="cuda")
    model, weights = predictor.model, predictor.model.members[:1]
    example = model.example_input(2)
    on_meta(lambda: predictor.run(example))
    if network := explainable(model):
        windows = torch.from_numpy(example if example.ndim == 5 else example[:, None]).requires_grad_()
        with devices.using("cuda"):
            on_meta(lambda: network.function(weights[0])(windows, torch.zeros(windows.shape[:2], dtype=bool)))


@pytest.mark.slow
@pytest.mark.parametrize("command", ["evaluate", "predict", "attribution", "gradcam", "occlusion"])
def test_each_command_passes_its_device_on(command, on_meta, tiny_run):
    arguments = {
        "evaluate": ("evaluate", f"run={tiny_run}", "output_dir=out"),
        "predict": ("predict", f"model={tiny_run}", f"input={ROOT}/tests/stored/v1/walk.npz", "output=out.csv"),
    }.get(command, ("explain", f"run={tiny_run}", f"explain={command}"))
    on_meta(lambda: pdnet(*arguments, "device=cuda"))


@pytest.mark.slow
def test_a_run_is_tested_on_the_device_that_trained_it(on_meta, monkeypatch):
    pdnet("train", *ONE, "output_dir=run")
    Path("run/metrics.json").unlink()
    monkeypatch.setattr(NeuralModel, "hardware", lambda self: Hardware("cuda:0", 1, "32-true"))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr("pdnet.models.window_model.WindowModel.check", lambda *_: None)
    on_meta(lambda: pdnet("train", *ONE, "output_dir=run"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        (*TINY, "augment=strong"),
        (*TINY, "model=tcn", "loss=ordinal"),
        (*TINY[2:], "data=simulated_motion", "data.people=6", "data.clips_each=1", "model=conv_lifter"),
        (*TINY[2:], "data=simulated_motion", "data.people=6", "data.clips_each=2", "data.turns=true", "model=turn"),
        (*TINY, "model=tcn", "preprocess=lifted", "model.lifter=simulated_lifter_v2"),
        (*TINY, "model.init_from=body_encoder"),
        (*TINY, "model.init_from=simulated_lifter_v2"),
        ("data.people=6", "pretext=default"),
    ],
    ids=["stgcn", "tcn", "lifter", "turn", "lifted", "encoder", "lifter_as_encoder", "pretraining"],
)
def test_a_training_step_never_waits_for_its_device(overrides, monkeypatch):
    def step(module, train, validation, member):
        batch = tuple(part.to(META) for part in train.batch(np.arange(4), np.random.default_rng(0)))
        module.to(META).log = mock.Mock()
        loss = module.training_step(batch, 0)  # reading any value would fail here
        loss.backward()
        with NothingFromTheHost():
            module.training_loss(batch).backward()
        module.validation_step((torch.arange(4, device=META), *batch), 0)
        assert loss.is_meta and all(value.grad.is_meta for value in module.network.parameters() if value.requires_grad)
        raise Reached

    for kind in ("window", "lifter", "turn"):
        monkeypatch.setattr(f"pdnet.models.{kind}_training.fit_network", step)
    monkeypatch.setattr("pdnet.models.pretraining.fit_network", step)
    monkeypatch.setattr(torch, "autocast", lambda *_, **__: nullcontext())  # it does not know this device
    with pytest.raises(Reached):
        pdnet("pretrain" if "pretext=default" in overrides else "train", *overrides, "output_dir=run")


def test_jobs_take_the_least_busy_gpu():
    with ExitStack() as first, ExitStack() as others:
        taken = [(others if turn else first).enter_context(devices.claimed_gpu(3)) for turn in range(5)]
        assert taken == [0, 1, 2, 0, 1]
        first.close()
        assert others.enter_context(devices.claimed_gpu(3)) == 0
        assert others.enter_context(devices.claimed_gpu(3)) == 2


def test_members_are_spread_over_the_gpus_that_the_settings_leave_open(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    gpu = Hardware("cuda:0", 1, "bf16-mixed")
    assert Parallelism.of(Training(), gpu, 15, 8) == Parallelism(workers=4, threads=2, gpus=4, fork=False)
    assert Parallelism.of(Training(), gpu, 15, 2, jobs=4) == Parallelism(workers=1, threads=2, gpus=4, fork=False)
    assert Parallelism.of(Training(devices=[1]), gpu, 15, 8) == Parallelism(workers=1, threads=8, gpus=0, fork=False)
    assert Parallelism.of(Training(devices=2), Hardware("cuda:0", 2, "32-true"), 15, 8).workers == 1


def test_networks_are_not_forked_beside_a_gpu(monkeypatch):
    assert Parallelism.of(Training(), Hardware(precision="32-true"), 4, 2) == Parallelism(2, 1, fork=True)
    monkeypatch.setattr(torch.accelerator, "is_available", lambda: True)
    assert Parallelism.of(Training(), Hardware(precision="32-true"), 4, 2) == Parallelism(2, 1, fork=False)


def test_a_member_trains_on_the_gpu_that_it_was_given_with_deterministic_kernels(monkeypatch):
    def trainer(**arguments):
        raise Reached(arguments["devices"], arguments["deterministic"])

    monkeypatch.setattr(NeuralModel, "hardware", lambda self: Hardware("cuda:0", 1, "32-true"))
    monkeypatch.setattr("pytorch_lightning.Trainer", trainer)
    monkeypatch.setattr("pdnet.training.parallel.torch", mock.Mock(**{"cuda.device_count.return_value": 2}))
    monkeypatch.setattr("pdnet.training.lightning.torch", mock.Mock(multiprocessing=torch.multiprocessing))
    with devices.claimed_gpu(2), pytest.raises(Reached) as given:
        pdnet("train", *ONE, "output_dir=run")
    assert given.value.args == ([1], "warn")


@pytest.mark.parametrize("model", ["stgcn", "stgcn/model/model.onnx"])
def test_an_absent_gpu_is_refused(model):
    stored = ROOT / "tests/stored/v1"
    command = ("predict", f"model={stored / model}", f"input={stored}/walk.npz", "output=out.csv")
    assert "use device=cpu" in refusal(*command, "device=cuda")
    assert "device" in refusal(*command, "device=gpu0")
    with pytest.raises(PdnetError, match="device"):
        api.load_model(stored / model, device="tpu")


@pytest.fixture
def onnxruntime_gpu(monkeypatch):
    """It lists CUDA, as that package does on any machine. A session still starts on the CPU alone."""
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: ["CUDAExecutionProvider"])
    monkeypatch.setattr(devices, "_gpus_hidden", lambda: False)
    monkeypatch.setattr(devices, "_cuda_failure", devices._cuda_failure.__wrapped__)
    devices.onnx_device.cache_clear()
    yield
    devices.onnx_device.cache_clear()


@pytest.fixture
def working_gpu(onnxruntime_gpu, monkeypatch):
    monkeypatch.setattr(devices, "_cuda_failure", lambda index: None)


def test_auto_is_the_cpu_where_onnxruntime_lists_a_gpu_that_does_not_start(onnxruntime_gpu, monkeypatch, caplog):
    monkeypatch.setattr(devices, "is_light", lambda: True)
    monkeypatch.setattr("pdnet.inference.runners.is_light", lambda: True)
    assert api.load_model("remap_sts_v2").classes == api.load_model("remap_sts_v2").classes == ("0", "1", "2")
    assert caplog.text.count("onnxruntime cannot start a GPU") == 1


@pytest.mark.parametrize(
    ("failure", "cause"),
    [
        ("import os; os.kill(os.getpid(), 9)", "check the NVIDIA driver"),
        ("exit('with error: libcudnn.so.9: cannot open shared object file: No such file')", "libcudnn.so.9: cannot"),
        ("exit('CUDA failure 101: invalid device ordinal ; GPU=0')", "CUDA failure 101: invalid device ordinal"),
    ],
)
def test_a_gpu_that_onnxruntime_cannot_start_is_refused_with_the_cause(failure, cause, onnxruntime_gpu, monkeypatch):
    monkeypatch.setattr(devices, "_CUDA_TRIAL", failure)
    with pytest.raises(PdnetError, match=rf"device=cuda:1: .*\({cause}.*use device=cpu"):
        api.load_model(EXPORT, device="cuda:1")


def test_the_trial_of_a_gpu_passes_where_its_provider_starts(onnxruntime_gpu, monkeypatch):
    monkeypatch.setattr(devices, "_CUDA_TRIAL", devices._CUDA_TRIAL.replace("CUDAExecution", "CPUExecution"))
    with mock.patch.object(onnxruntime, "preload_dlls") as preload:
        assert devices.onnx_device("auto") == "cuda:0"
    preload.assert_called_once()


@pytest.mark.filterwarnings("ignore:Specified provider")
def test_a_session_that_falls_back_to_the_cpu_is_noticed(working_gpu, caplog):
    with pytest.raises(PdnetError, match="did not load there"):
        api.load_model(EXPORT, device="cuda")
    with pytest.raises(PdnetError, match="did not load there"), ExitStack() as started:
        started.enter_context(RtmLib(model=EXPORT, layout="coco17", device="cuda").start())
    with RtmLib(model=EXPORT, detector=EXPORT, layout="coco17", device="auto").start():
        assert caplog.text.count("so it runs on the CPU") == 2


def test_rtmlib_is_given_the_device(working_gpu):
    Path("pose.onnx").write_bytes(b"x")
    write_video("dot.mp4", moving_dot([0, 0.1]))
    backend = ("backend=rtmlib", "backend.model=pose.onnx", "backend.detector=pose.onnx", "backend.layout=coco17")
    with mock.patch("rtmlib.RTMPose") as pose, mock.patch("rtmlib.YOLOX", side_effect=Reached) as finder:
        for asked, given in (("cuda:1", "cuda:1"), ("auto", "cuda:0"), ("cpu", "cpu")):
            with pytest.raises(Reached):
                pdnet("extract", "input=dot.mp4", "output=a.npz", *backend, f"device={asked}")
            assert pose.call_args.kwargs == finder.call_args.kwargs == {"device": given}


@pytest.mark.parametrize(("marks", "visible"), [("gpu", "3"), ("not slow", ""), ("gpu or slow", "")])
@pytest.mark.slow
def test_only_the_gpu_tests_see_a_gpu(marks, visible):
    program = "import os, sys, pytest; pytest.main(sys.argv[1:]); print('sees', os.environ['CUDA_VISIBLE_DEVICES'])"
    options = ("--collect-only", "-m", marks, ROOT / "tests/io/test_npz.py")
    output = shell(sys.executable, "-c", program, *options, env=os.environ | {"CUDA_VISIBLE_DEVICES": "3"})
    assert output.splitlines()[-1] == f"sees {visible}"


@pytest.mark.slow
def test_an_idle_gpu_is_warned_of(monkeypatch, capfd):
    Path("nvidia-smi").write_text("#!/bin/sh\necho 'GPU 0: made up'\n")
    Path("nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path.cwd()}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert devices.unused_gpu() is None  # the tests hide every GPU on purpose
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    for overrides, warned in (((), 1), (("trainer.accelerator=cpu",), 0)):
        pdnet("train", *ONE, *overrides, "output_dir=run", "overwrite=true")
        assert capfd.readouterr().err.count("has a GPU, but the work runs on the CPU") == warned
