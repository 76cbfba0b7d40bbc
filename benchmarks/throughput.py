"""Whole commands against the last release, on an idle Linux machine: python -m benchmarks.throughput DATA OUT.json"""

import compileall
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import psutil

from benchmarks.speed import race
from pdnet import write_keypoints
from pdnet.datasets.simulator.shuttle import SimulatedWalks
from pdnet.training.options import cpu_has_bf16

ROOT = Path(__file__).parents[1]
BASELINE = "85e8cc6"
MISTAKES = ("trainer.max_epochs=ten", "data.people=ten", "model.dropout=ten", "model.backbone.kernel=ten")


@dataclass(frozen=True)
class Tree:
    """One version of pdnet, compiled as an install is. Its runs and its cache go into `folder`."""

    folder: Path

    @classmethod
    def of(cls, folder: Path, commit: str | None) -> "Tree":
        if commit is None:
            for name in ("pdnet", "conf"):
                shutil.copytree(ROOT / name, folder / name)
        else:
            archive = folder.with_suffix(".tar")
            subprocess.run(["git", "archive", "-o", archive, commit, "pdnet", "conf"], cwd=ROOT, check=True)
            with tarfile.open(archive) as files:
                files.extractall(folder, filter="data")
        compileall.compile_dir(folder, quiet=1)
        return cls(folder)

    def start(self, *arguments: str, cores: int | None = None) -> subprocess.Popen[bytes]:
        variables = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
        variables |= {"PDNET_CACHE": str(self.folder / "cache"), "CUDA_VISIBLE_DEVICES": ""}
        allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[: cores or 2]))
        command = ["taskset", "-c", allowed, sys.executable, "-m", "pdnet", *arguments]
        with (self.folder / "log.txt").open("w") as log:
            return subprocess.Popen(command, cwd=self.folder, env=variables, stdout=log, stderr=log)

    def finish(self, process: subprocess.Popen[bytes], status: int = 0) -> None:
        if process.wait() != status:
            sys.exit(f"{process.args!r} ended with {process.returncode}:\n{(self.folder / 'log.txt').read_text()}")

    def run(self, *arguments: str, status: int = 0, cores: int | None = None) -> None:
        self.finish(self.start(*arguments, cores=cores), status)

    def train_anew(self, name: str, *arguments: str) -> None:
        """With an empty cache."""
        shutil.rmtree(self.folder / "cache", ignore_errors=True)
        self.run("train", *arguments, f"output_dir={name}", "overwrite=true")


def both(trees: dict[str, Tree], work: Callable[[Tree], object], rounds: int, warm_up: int = 0) -> dict[str, float]:
    return race({name: partial(work, tree) for name, tree in trees.items()}, rounds, warm_up)


def predictions(trees: dict[str, Tree]) -> dict[str, dict[str, float]]:
    """One walk, by each version's own demo run."""
    for tree in trees.values():
        if not (tree.folder / "demo").exists():
            tree.train_anew("demo", "experiment=demo")
        write_keypoints(tree.folder / "walk.npz", SimulatedWalks(seed=1).simulate(0).observed)
        tree.run("export", "run=demo")

    def predict(model: str) -> dict[str, float]:
        return both(trees, lambda tree: tree.run("predict", f"model={model}", "input=walk.npz", "output=out.csv"), 7, 1)

    return {"onnx": predict("demo/model/model.onnx"), "folder": predict("demo")}


def refusals(trees: dict[str, Tree]) -> dict[str, dict[str, float]]:
    def refuse(mistake: str) -> dict[str, float]:
        return both(trees, lambda tree: tree.run("train", mistake, status=1), 3)

    return {mistake: refuse(mistake) for mistake in MISTAKES}


def cores(tree: Tree, data: Path) -> dict[str, float]:
    """From when the run is opened until its last member's weights are written."""
    found = {}
    for count in (1, 2):
        run = tree.folder / f"cores_{count}"
        gait = ("experiment=gait_siamese", f"data.root={data}/koa_pd_nm", "explain=none", f"output_dir={run}")
        tree.run("train", *gait, cores=count)
        last = max(path.stat().st_mtime for path in run.glob("folds/*/*/weights.safetensors"))
        found[str(count)] = last - (run / "folds.json").stat().st_mtime
    one, two = ((tree.folder / f"cores_{count}/predictions.csv").read_bytes() for count in (1, 2))
    return found | {"same": one == two}


def together(tree: Tree, data: Path) -> dict[str, float]:
    """Two runs that know nothing of each other."""
    common = ("experiment=remap_sts", f"data.root={data}/remap")
    tree.run("inspect", *common, "output=cohort.html")  # fills the cache
    runs = [
        ("train", *common, "folds.members=1", f"seed={n}", f"output_dir=seed_{n}", "overwrite=true") for n in (0, 1)
    ]

    def in_sequence() -> None:
        for run in runs:
            tree.run(*run)

    def at_once() -> None:
        for process in [tree.start(*run) for run in runs]:
            tree.finish(process)

    return race({"sequence": in_sequence, "together": at_once}, 1, 0)


def private_mib(process: psutil.Process) -> float:
    """What the process and its workers hold that no file backs. A page that they share counts once."""
    total = 0
    with suppress(psutil.Error):
        for each in [process, *process.children(recursive=True)]:
            with suppress(OSError, IndexError):
                total += int(Path(f"/proc/{each.pid}/smaps_rollup").read_text().split("Pss_Anon:")[1].split()[0])
    return total / 1024


def scaling(tree: Tree, recordings: int, *more: str) -> dict[str, float]:
    """A whole run from an empty cache, with a small network and no heatmaps."""
    small = ("data.passes=2", "model=siamese_mlp", "trainer.max_epochs=2", "explain=none", *more)
    return watched_run(tree, f"data.people={recordings}", *small)


def watched_run(tree: Tree, *overrides: str) -> dict[str, float]:
    """Its time and peak memory, from an empty cache."""
    shutil.rmtree(tree.folder / "cache", ignore_errors=True)
    start, peak = time.perf_counter(), 0.0
    process = tree.start("train", *overrides, "output_dir=large", "overwrite=true")
    watched = psutil.Process(process.pid)
    while process.poll() is None:
        peak = max(peak, private_mib(watched))
        time.sleep(0.25)
    tree.finish(process)
    windows = sum(path.stat().st_size for path in (tree.folder / "cache").rglob("*.windows"))
    return {"s": time.perf_counter() - start, "mib": peak, "windows_mib": windows / 2**20}


def main(data: Path, output: Path) -> None:
    """Figures already in `output` are kept."""
    results = json.loads(output.read_text()) if output.exists() else {}
    with tempfile.TemporaryDirectory() as folder:
        trees = {"before": Tree.of(Path(folder, "before"), BASELINE), "now": Tree.of(Path(folder, "now"), None)}
        lifted = ("experiment=remap_turns_lifted", f"data.root={data}/remap")
        parts: dict[str, Callable[[], Any]] = {
            "bf16": cpu_has_bf16,
            "demo": lambda: both(trees, lambda tree: tree.train_anew("demo", "experiment=demo"), 3),
            "lifted": lambda: both(trees, lambda tree: tree.train_anew("lifted", *lifted), 1),
            "predict": lambda: predictions(trees),
            "refuse": lambda: refusals(trees),
            "cores": lambda: cores(trees["now"], data),
            "together": lambda: {name: together(tree, data) for name, tree in trees.items()},
            "scaling": lambda: {str(count): scaling(trees["now"], count) for count in (1000, 10_000)},
        }
        for name in (name for name in parts if name not in results):
            results[name] = parts[name]()
            print(name, results[name], flush=True)
            output.write_text(json.dumps(results, indent=1))


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute(), Path(sys.argv[2]))
