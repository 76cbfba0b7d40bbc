"""pdnet on a CUDA GPU, on simulated data: python -m benchmarks.gpu OUT.json [PART ...]

The parts are `steps`, `runs` and `heatmaps`. Nothing else may use the GPU or the processor meanwhile.
"""

import copy
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from benchmarks.speed import race
from benchmarks.textbook import Textbook
from pdnet.devices import unfilled_memory
from pdnet.models.backbone import build_backbone
from pdnet.models.graph import GraphBackbone
from pdnet.settings import read_conf
from pdnet.skeleton import Layout, get_layout
from pdnet.training.cuda_graph import CapturedStep
from pdnet.training.data import Batch
from pdnet.workers import machine_cores

NETWORKS = ("stgcn_paper", "stgcnpp_paper", "ctrgcn_paper")
# Each run's settings, and one more that is also tried on the GPU. With that patience, no run stops early.
RUNS = {
    "demo": (("experiment=demo", "trainer.patience=20"), "trainer.workers=5"),
    "published": (("model=siamese_stgcn_paper", "data.people=200", "trainer.patience=30"), "trainer.cuda_graph=false"),
}
_STEPS_PER_ROUND = 10
_SAMPLING_S = 0.1


def steps(name: str) -> dict[str, Any]:
    """Milliseconds for forward, backward and AdamW in bf16, at batch 16, 64 frames and 17 joints.

    pdnet's network has the deterministic kernels that it trains with. The textbook's has the fastest that cuDNN finds.
    """
    torch.manual_seed(0)
    layout = Layout(get_layout("body25").joints[:17])
    ours = build_backbone(read_conf(f"model/{name}")["backbone"], layout, 3)
    assert isinstance(ours, GraphBackbone)
    networks = {"textbook": Textbook(ours).cuda(), "pdnet": ours.cuda()}
    batch = torch.randn(16, 64, 17, 3, device="cuda"), torch.ones(16, 64, device="cuda")
    with torch.no_grad():
        expected, found = (network(*batch) for network in networks.values())
    with unfilled_memory():
        contenders = {
            kind + ("_replayed" if replayed else ""): _stepper(copy.deepcopy(network), batch, kind == "pdnet", replayed)
            for kind, network in networks.items()
            for replayed in (False, True)
        }
        milliseconds = {kind: 1000 * seconds / _STEPS_PER_ROUND for kind, seconds in race(contenders, 5, 1).items()}
    return milliseconds | {"difference": float((found - expected).norm() / expected.norm())}


def _stepper(network: nn.Module, batch: Batch, deterministic: bool, replayed: bool) -> Callable[[], None]:
    optimizer = torch.optim.AdamW(network.parameters(), 1e-5, fused=True)

    def choose_kernels() -> None:
        torch.use_deterministic_algorithms(deterministic, warn_only=True)
        torch.backends.cudnn.benchmark = not deterministic

    def loss_of(batch: Batch) -> Tensor:
        return network(*batch).float().square().mean()

    choose_kernels()
    with torch.autocast("cuda", torch.bfloat16):
        captured = CapturedStep(network, loss_of, batch) if replayed else None

    def run() -> None:
        choose_kernels()
        for _ in range(_STEPS_PER_ROUND):
            optimizer.zero_grad()
            if captured:
                captured.forward(batch)
                captured.backward()
            else:
                with torch.autocast("cuda", torch.bfloat16):
                    loss = loss_of(batch)
                loss.backward()
            optimizer.step()
        torch.cuda.synchronize()

    return run


def command(*arguments: str, gpu: bool = True) -> float:
    """Its seconds, from start to exit."""
    environment = os.environ | ({} if gpu else {"CUDA_VISIBLE_DEVICES": ""})
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "pdnet", *arguments], env=environment, check=True, stdout=subprocess.DEVNULL)
    seconds = time.perf_counter() - start
    print(f"{seconds:.1f} s on the {'GPU' if gpu else 'CPU'}: pdnet", *arguments, flush=True)
    return seconds


@contextmanager
def sampled_use() -> Iterator[list[tuple[float, int]]]:
    """Times, each with the percentage of the moments before it in which a kernel ran."""
    samples: list[tuple[float, int]] = []
    done = threading.Event()

    def watch() -> None:
        while not done.wait(_SAMPLING_S):
            samples.append((time.time(), torch.cuda.utilization()))  # it needs the package nvidia-ml-py

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield samples
    finally:
        done.set()
        thread.join()


def cross_validation(run: Path, *settings: str, gpu: bool = True) -> dict[str, float]:
    """Training lasts from when the run is opened until its last member's weights are written."""
    with sampled_use() as samples:
        whole = command("train", *settings, "explain=none", f"output_dir={run}", gpu=gpu)
    first = (run / "folds.json").stat().st_mtime
    last = max(path.stat().st_mtime for path in run.glob("folds/*/*/weights.safetensors"))
    use = np.mean([percent for at, percent in samples if first <= at <= last])
    print(f"{last - first:.1f} s of that in training, with the GPU in use for {use:.0f}% of them", flush=True)
    return {"whole_s": whole, "training_s": last - first, "gpu_use_percent": float(use)}


def whole_runs(folder: Path) -> dict[str, Any]:
    """Five folds without heatmaps. The recordings are already in the cache."""
    found: dict[str, Any] = {}
    for name, (settings, variant) in RUNS.items():
        command("inspect", *settings, f"output={folder}/{name}.html", gpu=False)
        found[name] = {
            "gpu": cross_validation(folder / f"{name}_gpu", *settings),
            variant: cross_validation(folder / f"{name}_variant", *settings, variant),
            "cpu": cross_validation(folder / f"{name}_cpu", *settings, gpu=False),
        }
    return found


def heatmaps(folder: Path) -> dict[str, Any]:
    """Seconds to explain the demo's 45 people by every method, without a picture of each."""
    found = {}
    for model in ("siamese_stgcn", "siamese_stgcn_paper"):
        command("train", "experiment=demo", f"model={model}", "explain=none", f"output_dir={folder / model}")
        explain = partial(command, "explain", f"run={folder / model}", "explain.people=false")
        found[model] = {"gpu": explain(), "cpu": explain(gpu=False)}
    return found


def main(output: Path, names: list[str]) -> None:
    if not torch.cuda.is_available():
        sys.exit(f"torch {torch.__version__} finds no CUDA GPU")
    results: dict[str, Any] = {
        "gpu": torch.cuda.get_device_name(),
        "cores": machine_cores(),
        "torch": torch.__version__,
    }
    with tempfile.TemporaryDirectory() as folder:
        os.environ["PDNET_CACHE"] = f"{folder}/cache"
        parts: dict[str, Callable[[], object]] = {
            "steps": lambda: {name: steps(name) for name in NETWORKS},
            "runs": lambda: whole_runs(Path(folder)),
            "heatmaps": lambda: heatmaps(Path(folder)),
        }
        for name in names or parts:
            results[name] = parts[name]()
            print(name, results[name], flush=True)
            output.write_text(json.dumps(results, indent=1))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
