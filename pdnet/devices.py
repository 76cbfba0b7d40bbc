"""Where networks run once they are trained, and which GPU a job takes. It imports torch only when it must."""

import itertools
import logging
import os
import re
import shutil
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator

from pdnet.errors import PdnetError, is_light
from pdnet.io.files import cache_folder, safe_name
from pdnet.settings import settings
from pdnet.workers import can_fork

if TYPE_CHECKING:
    from onnxruntime import InferenceSession

log = logging.getLogger(__name__)

_PROVIDERS = {"cuda": "CUDAExecutionProvider", "mps": "CoreMLExecutionProvider"}
_CUDA_TRIAL = """
import sys
import numpy
import onnxruntime
from onnxruntime.datasets import get_example

onnxruntime.preload_dlls()
providers = [("CUDAExecutionProvider", {"device_id": sys.argv[1]})]
session = onnxruntime.InferenceSession(get_example("mul_1.onnx"), providers=providers)
session.disable_fallback()
session.run(None, {"X": numpy.ones((3, 2), "float32")})
sys.exit("CUDAExecutionProvider" not in session.get_providers())
"""


def _device_name(name: str) -> str:
    if not re.fullmatch(r"auto|cpu|mps|cuda(:\d+)?", name):
        raise ValueError("Input should be auto, cpu, cuda, cuda:N or mps")
    return name


Device = Annotated[str, AfterValidator(_device_name)]


@settings
class Placement:
    device: Device


_chosen: ContextVar[tuple[str, Callable[[], str]]] = ContextVar("device", default=("cpu", lambda: "cpu"))


def device() -> str:
    """The one that `using` chose, as torch names it. Outside that, the CPU."""
    return _chosen.get()[1]()


@contextmanager
def using(name: str) -> Iterator[None]:
    """`auto` is a GPU if torch finds one, and `cuda` is the GPU that the fewest of the user's jobs have taken."""
    with ExitStack() as claims:
        outer = _chosen.get()
        token = _chosen.set(outer if outer[0] == name else (name, cache(lambda: _found(name, claims))))
        try:
            if name not in ("auto", "cpu"):
                device()  # refuse it before any work
            yield
        finally:
            _chosen.reset(token)


@contextmanager
def full_precision(kind: str, cudnn: bool = True) -> Iterator[None]:
    """True single precision on this kind of device, whatever the caller has told torch.

    cuDNN rounds to TF32 unless told otherwise. Only the `fp32_precision` flags are used: the kernels follow those, and
    the older `allow_tf32`, which `cudnn.flags` reads, raises once anybody has set one of them.
    """
    import torch

    backends: Any = torch.backends
    with ExitStack() as flags:
        flags.enter_context(full_precision_matmul())
        library = backends.cudnn if kind == "cuda" else backends.mkldnn
        flags.enter_context(_flag(library.conv, "fp32_precision", "ieee"))
        flags.enter_context(_flag(library.rnn, "fp32_precision", "ieee"))
        if kind == "cuda":
            flags.enter_context(_flag(library, "enabled", cudnn))
            flags.enter_context(_flag(library, "deterministic", True))
            flags.enter_context(_flag(library, "benchmark", False))
        yield


@contextmanager
def full_precision_matmul() -> Iterator[None]:
    """Matrix products as torch does them by default, and not in TF32 or bf16."""
    import torch

    backends: Any = torch.backends
    with _flag(backends.cuda.matmul, "fp32_precision", "ieee"), _flag(backends.mkldnn.matmul, "fp32_precision", "ieee"):
        yield


def unfilled_memory() -> AbstractContextManager[None]:
    """With deterministic kernels torch fills each new tensor before it is written, which is a sixth of a GPU's step."""
    import torch.utils.deterministic

    return _flag(torch.utils.deterministic, "fill_uninitialized_memory", False)


@contextmanager
def _flag(backend: object, name: str, value: object) -> Iterator[None]:
    before = getattr(backend, name)
    setattr(backend, name, value)
    try:
        yield
    finally:
        setattr(backend, name, before)


def networks_can_fork() -> bool:
    """Once torch has seen a GPU, a copy of the process cannot take gradients, even on the CPU."""
    import torch

    return can_fork() and device() == "cpu" and not torch.accelerator.is_available()


def _found(name: str, claims: ExitStack) -> str:
    if name == "cpu":
        return name
    if is_light():
        return onnx_device(name)
    import torch

    count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if name == "auto" and not count:
        if why := unused_gpu():
            log.warning("Warning: %s", why)
        return "cpu"
    if (name == "mps" and not torch.backends.mps.is_available()) or (name.startswith("cuda") and not count):
        raise PdnetError(f"device={name}: this torch ({torch.__version__}) finds no such GPU; use device=cpu")
    if name.startswith("cuda:") and int(name[5:]) >= count:
        raise PdnetError(f"device={name}: the GPUs are cuda:0 to cuda:{count - 1}")
    if name != "mps":  # for backward passes, which `called_on` does not span
        claims.enter_context(full_precision("cuda"))
        # On a thread of its own, a backward pass that begins with a matrix product warns that it has no CUDA context.
        claims.enter_context(torch.autograd.set_multithreading_enabled(False))
    return f"cuda:{claims.enter_context(claimed_gpu(count))}" if name in ("auto", "cuda") else name


@contextmanager
def claimed_gpu(count: int) -> Iterator[int]:
    """One of `count` GPUs, held by a lock that the system frees if this process is killed."""
    with ExitStack() as held:
        try:
            index = _claim(count, held) if count > 1 else 0
        except OSError:
            index = os.getpid() % count
        yield index


def _claim(count: int, held: ExitStack) -> int:
    from filelock import FileLock, Timeout

    if (folder := cache_folder()) is None:
        raise OSError
    folder = folder / "gpus" / safe_name(socket.gethostname())
    folder.mkdir(parents=True, exist_ok=True)
    visible = [name for name in os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",") if name]
    for turn, index in ((turn, index) for turn in itertools.count() for index in range(count)):
        name = visible[index] if index < len(visible) else str(index)
        try:
            held.enter_context(FileLock(folder / f"{safe_name(name)}.{turn}", timeout=0))
        except Timeout:
            continue
        break
    return index


@cache
def onnx_device(name: str) -> str:
    """`cpu`, `mps` or `cuda:N`, ready for a session. onnxruntime would fall back to the CPU in silence."""
    if name == "cpu":
        return name
    import onnxruntime

    provider = _PROVIDERS["mps" if name == "mps" else "cuda"]
    if provider not in onnxruntime.get_available_providers():
        if name == "auto":
            return "cpu"
        raise PdnetError(
            f"device={name}: this onnxruntime has no {provider}; install onnxruntime-gpu, or use device=cpu"
        )
    if name == "mps":
        return name
    if name == "auto" and _gpus_hidden():
        return "cpu"
    index = name.partition(":")[2] or "0"
    if why := _cuda_failure(index):
        _no_gpu(name, why)
        return "cpu"
    onnxruntime.preload_dlls()  # the CUDA libraries that pip installs are on no search path
    return f"cuda:{index}"


@cache
def _cuda_failure(index: str) -> str | None:
    """Why onnxruntime cannot start this GPU, if it cannot. Its list of providers says only what was compiled in.

    The trial has a process of its own, since onnxruntime 1.22 crashes where there is no driver.
    """
    trial = subprocess.run([sys.executable, "-P", "-c", _CUDA_TRIAL, index], capture_output=True, text=True)
    if trial.returncode == 0:
        return None
    cause = re.search(r"\S+: cannot open shared object file|CUDA failure [^;\n]*[^;\s]", trial.stdout + trial.stderr)
    return cause[0] if cause else "check the NVIDIA driver, and the versions of CUDA and cuDNN"


def _no_gpu(name: str, why: str) -> None:
    if name != "auto":
        raise PdnetError(f"device={name}: onnxruntime cannot start that GPU ({why}); use device=cpu")
    log.warning("Warning: onnxruntime cannot start a GPU, so it runs on the CPU (%s)", why)


def onnx_providers(name: str) -> list[Any]:
    kind, _, index = onnx_device(name).partition(":")
    options = {"device_id": index, "use_tf32": "0"} if kind == "cuda" else {}
    return [*([] if kind == "cpu" else [(_PROVIDERS[kind], options)]), "CPUExecutionProvider"]


def check_session(session: "InferenceSession", name: str) -> None:
    """Refuse one that fell back to the CPU from the device that was asked for, and keep it from doing so later."""
    session.disable_fallback()
    if onnx_device(name) != "cpu" and session.get_providers() == ["CPUExecutionProvider"]:
        _no_gpu(name, "the model did not load there")


def _gpus_hidden() -> bool:
    return os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1", "NoDevFiles")


def unused_gpu() -> str | None:
    """Why torch leaves an NVIDIA GPU of this machine idle, if it does and nobody asked for that."""
    import torch

    if _gpus_hidden() or torch.cuda.is_available() or (program := shutil.which("nvidia-smi")) is None:
        return None
    try:
        listing = subprocess.run([program, "-L"], capture_output=True, text=True, timeout=5, check=True).stdout
    except (OSError, subprocess.SubprocessError):
        return None
    if not listing.startswith("GPU "):
        return None
    cause = f"needs a driver for CUDA {torch.version.cuda}" if torch.version.cuda else "was built without CUDA"
    return (
        f"this machine has a GPU, but the work runs on the CPU: torch {torch.__version__} {cause}. "
        "docs/training.md says how to install one that fits."
    )
