"""Run one Hydra job of `pdnet train`, alone or in a sweep."""

import os
import shlex
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode

from pdnet.cli.sweeps import is_adaptive
from pdnet.commands.job import Job, TrainConfig, with_resumed_settings
from pdnet.commands.options import TrainOptions
from pdnet.errors import PdnetError
from pdnet.runtime import fast_imports, tune_malloc
from pdnet.settings import from_config
from pdnet.training.run import RunFolder
from pdnet.workers import available_cores, machine_cores


def run_job(config: dict[str, Any]) -> float | None:
    """Train, and return the validation score that a search maximises. That is None while folds are missing."""
    hydra = HydraConfig.get()
    config = with_resumed_settings(config, hydra.overrides.task)
    options = from_config(TrainOptions, config)
    hydra_folder = Path(hydra.runtime.output_dir)
    folder = RunFolder(options.output_dir or Path(os.path.relpath(hydra_folder)))
    sweep = Path(hydra.sweep.dir) if hydra.mode == RunMode.MULTIRUN else None
    if sweep is not None and is_adaptive(hydra.sweeper):
        config["adaptive"] = True
    jobs = _parallel_jobs()
    job = Job(folder, list(hydra.overrides.task), _threads_per_job(jobs), print, sweep, jobs)
    tune_malloc()  # A launcher may have started a new process for this job.
    try:
        with fast_imports():
            try:
                parsed = TrainConfig.parse(config, options)
            except PdnetError as error:
                if sweep is not None:
                    job.failed(error)
                raise
            from pdnet.commands.results import Results
            from pdnet.commands.train import objective, train
        if not train(parsed, job):
            return None
    finally:
        # Hydra makes its folder before the job starts. It is removed if it is still empty.
        if hydra_folder != Path.cwd():
            with suppress(OSError):
                hydra_folder.rmdir()
    score, validation = objective(folder, options.objective)
    if sweep is None:
        print(Results(folder.path, folder.path))
    else:
        # A sweep prints no test scores, because somebody who sees them will choose a trial by them.
        print(f"{validation} For test scores: pdnet compare {shlex.quote(f'runs={sweep}')}")
    return score


def _parallel_jobs() -> int:
    """Return how many jobs the launcher runs at once on this machine. A negative `n_jobs` counts as in joblib."""
    hydra = HydraConfig.get()
    jobs = (hydra.launcher.get("n_jobs") or 1) if hydra.mode == RunMode.MULTIRUN else 1
    return jobs if jobs > 0 else max(1, machine_cores() + 1 + jobs)


def _threads_per_job(jobs: int) -> int:
    hydra = HydraConfig.get()
    if hydra.mode != RunMode.MULTIRUN:
        return available_cores()
    if "cpus_per_task" in hydra.launcher:
        return hydra.launcher.cpus_per_task or 1
    return max(1, min(available_cores(), machine_cores() // jobs))
