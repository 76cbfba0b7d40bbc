"""The speed of single steps, as ratios from one run on an idle machine: python -m benchmarks.speed DATA OUT.json"""

import json
import os
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
import yaml
from sklearn.linear_model import Lasso, LassoLars

from benchmarks.textbook import Textbook
from pdnet import load_model, train
from pdnet.datasets.cache import load_samples
from pdnet.datasets.koa_pd_nm import KoaPdNm
from pdnet.datasets.ucsf import Ucsf
from pdnet.evaluation.scaler import Scaler
from pdnet.measures.deng import DengFeatures
from pdnet.models.selectors import LassoSelector
from pdnet.models.stgcn import STGCN
from pdnet.settings import CONF
from pdnet.skeleton import Layout, get_layout
from pdnet.training.options import cpu_has_bf16
from pdnet.transforms.pipeline import Preprocessing


def race(contenders: Mapping[str, Callable[[], object]], rounds: int, warm_up: int = 2) -> dict[str, float]:
    """Median seconds. The contenders take turns, so that a slow spell hits them all."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(warm_up + rounds):
        for name, work in contenders.items():
            start = time.perf_counter()
            work()
            times[name].append(time.perf_counter() - start)
    return {name: float(np.median(values[warm_up:])) for name, values in times.items()}


def training_step() -> dict[str, Any]:
    """The paper-size ST-GCN at batch 16, 64 frames and 18 joints."""
    torch.manual_seed(0)
    size = yaml.safe_load((CONF / "model/stgcn_paper.yaml").read_text())["backbone"]
    ours = STGCN(layout=Layout(get_layout("body25").joints[:18]), in_channels=3, **size)
    textbook, inputs = Textbook(ours), (torch.randn(16, 64, 18, 3), torch.ones(16, 64))

    def forward(network: torch.nn.Module, bf16: bool) -> torch.Tensor:
        with torch.autocast("cpu", torch.bfloat16, enabled=bf16):
            return network(*inputs).float()

    def stepper(network: torch.nn.Module, bf16: bool) -> Callable[[], None]:
        optimiser = torch.optim.AdamW(network.parameters(), 1e-5, fused=True)

        def step() -> None:
            optimiser.zero_grad()
            forward(network, bf16).square().mean().backward()
            optimiser.step()

        return step

    kinds = {"fp32": False} | ({"bf16": True} if cpu_has_bf16() else {})
    with torch.no_grad():
        expected = forward(textbook, False)
        gaps = {
            name: float((forward(ours, bf16) - expected).abs().max() / expected.abs().max())
            for name, bf16 in kinds.items()
        }
    steps = {"textbook": stepper(textbook, False)} | {name: stepper(ours, bf16) for name, bf16 in kinds.items()}
    return {"s": race(steps, 9), "difference": gaps}


def inference(folder: str) -> dict[str, float]:
    """The default ensemble of five Siamese ST-GCNs, at batch 1."""
    train("data.people=15", "trainer.max_epochs=1", "explain=none", f"output_dir={folder}/run").export()
    eager, exported = load_model(f"{folder}/run"), load_model(f"{folder}/run/model/model.onnx")
    batch = eager.model.example_input(1)
    return race({"eager": lambda: eager.run(batch)}, 100) | race({"onnxruntime": lambda: exported.run(batch)}, 100)


def cached_cohort(data: Path) -> float:
    options = Preprocessing(**yaml.safe_load((CONF / "preprocess/walk.yaml").read_text()))
    return race({"open": lambda: load_samples(KoaPdNm(root=data / "koa_pd_nm"), options)}, 5, 1)["open"]


def lasso_search(data: Path) -> dict[str, float]:
    """One outer fold's search over 128 penalties, on the paired segments, leaving out each person in turn."""
    samples = load_samples(Ucsf(root=data / "ucsf"), DengFeatures())
    samples = samples.of(sorted(set(samples.table["subject"]))[1:])
    x, y = Scaler.fit(samples.windows)(samples.windows), samples.labels[samples.sample].astype(float)
    people, selector = samples.table["subject"].to_numpy()[samples.sample], LassoSelector()
    splits = [(np.flatnonzero(people != name), np.flatnonzero(people == name)) for name in np.unique(people)]
    errors = {}

    def refit(solver: Any) -> None:
        penalties = selector.grid(x, y)
        each = [[np.mean((solver(a).fit(x[t], y[t]).predict(x[h]) - y[h]) ** 2) for a in penalties] for t, h in splits]
        errors[solver] = np.mean(each, axis=0)

    times = race({"lars": lambda: refit(LassoLars), "descent": lambda: refit(Lasso)}, 1, 0)
    times |= race({"path": lambda: selector.search(x, y, splits)}, 3, 1)
    difference = np.abs(errors[LassoLars] - selector.search(x, y, splits)).max()
    return times | {"rows": len(x), "difference": float(difference)}


def main(data: Path, output: Path) -> None:
    """Figures already in `output` are kept."""
    results = json.loads(output.read_text()) if output.exists() else {}
    with tempfile.TemporaryDirectory() as folder:
        os.environ["PDNET_CACHE"] = folder
        parts: dict[str, Callable[[], object]] = {
            "step": training_step,
            "inference": lambda: inference(folder),
            "cache_s": lambda: cached_cohort(data),
            "lasso": lambda: lasso_search(data),
        }
        for name in (name for name in parts if name not in results):
            results[name] = parts[name]()
            print(name, results[name], flush=True)
            output.write_text(json.dumps(results, indent=1))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
