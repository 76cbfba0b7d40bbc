"""pdnet train"""

import os
import shlex
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode

from pdnet.cli.sweeper import adapts
from pdnet.errors import PdnetError
from pdnet.runtime import fast_imports, reuse_memory
from pdnet.settings import from_config
from pdnet.training.run import RunFolder
from pdnet.workers import available_cores, machine_cores
from pdnet.workflows.job import Job, check_early
from pdnet.workflows.options import TrainOptions


def run(config: dict[str, Any]) -> float | None:
    """Returns the validation score for a search to maximise, or None while folds are missing."""
    hydra, options = HydraConfig.get(), from_config(TrainOptions, config)
    folder = RunFolder(options.output_dir or Path(os.path.relpath(hydra.runtime.output_dir)))
    sweep = Path(hydra.sweep.dir) if hydra.mode == RunMode.MULTIRUN else None
    if sweep is not None and adapts(hydra.sweeper):
        config["adaptive"] = True
    jobs = _jobs_at_once()
    job = Job(folder, list(hydra.overrides.task), _threads_per_job(jobs), print, sweep, jobs)
    reuse_memory()  # a launcher may have started a process for this job
    try:
        with fast_imports():
            try:
                check_early(config)
            except PdnetError as error:
                if sweep is not None:
                    job.failed(error)
                raise
            from pdnet.tasks.base import all_tasks
            from pdnet.workflows.results import Results
            from pdnet.workflows.train import objective, train

            all_tasks()
        if not train(config, job):
            return None
    finally:
        if Path(hydra.runtime.output_dir) != Path.cwd():
            with suppress(OSError):  # Hydra made this folder; it goes only if nothing was put there
                Path(hydra.runtime.output_dir).rmdir()
    score, validation = objective(folder, options.objective)
    if sweep is None:
        print(Results(folder.path, folder.path))
    else:  # whoever sees each trial's test score chooses by it
        print(f"{validation} For test scores: pdnet compare {shlex.quote(f'runs={sweep}')}")
    return score


def _jobs_at_once() -> int:
    """How many the launcher runs side by side on this machine."""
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
