"""pdnet train"""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import joblib
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode

from pdnet.settings import from_config
from pdnet.training.run import RunFolder
from pdnet.workflows.options import TrainOptions
from pdnet.workflows.results import Results
from pdnet.workflows.train import Job, objective, train


def run(config: dict[str, Any]) -> float | None:
    """Returns the validation score for a search to maximise, or None while folds are missing."""
    hydra, options = HydraConfig.get(), from_config(TrainOptions, config)
    folder = RunFolder(options.output_dir or Path(os.path.relpath(hydra.runtime.output_dir)))
    sweep = Path(hydra.sweep.dir).name if hydra.mode == RunMode.MULTIRUN else None
    try:
        if not train(config, Job(folder, list(hydra.overrides.task), _threads_per_job(), print, sweep)):
            return None
    finally:
        if Path(hydra.runtime.output_dir) != Path.cwd():
            with suppress(OSError):  # Hydra made this folder; it goes only if nothing was put there
                Path(hydra.runtime.output_dir).rmdir()
    score = objective(folder, options.objective)
    print(Results(folder.path, folder.path))
    return score


def _threads_per_job() -> int:
    """Share the cores among the jobs that this launcher runs side by side."""
    launcher = HydraConfig.get().launcher
    cores = int(os.environ.get("OMP_NUM_THREADS") or joblib.cpu_count(only_physical_cores=False))
    if HydraConfig.get().mode != RunMode.MULTIRUN:
        return cores
    if "cpus_per_task" in launcher:
        return launcher.cpus_per_task or 1
    jobs = launcher.get("n_jobs") or 1
    jobs = jobs if jobs > 0 else max(1, joblib.cpu_count() + 1 + jobs)
    return max(1, min(cores, joblib.cpu_count() // jobs))
