"""pdnet train"""

import logging
import os
import traceback
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import joblib
import pandas as pd
import torch
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode

from pdnet.cli.explain import explain_run
from pdnet.cli.parts import cohort_in, learner_in
from pdnet.cli.unused import without_effect
from pdnet.datasets.cache import load_samples
from pdnet.datasets.cohort import GIVEN_FOLD, Cohort
from pdnet.datasets.samples import NOTE_COLUMNS, Samples
from pdnet.errors import PdnetError, listed
from pdnet.evaluation.metrics import LOWER_IS_BETTER
from pdnet.evaluation.scoring import Scoring
from pdnet.explain.contributions import Explain
from pdnet.inference.method import Method
from pdnet.inference.model import Model
from pdnet.io.files import write_text
from pdnet.report.card import write_card
from pdnet.report.page import write_report
from pdnet.report.verdict import summary_lines
from pdnet.settings import Index, parse, settings
from pdnet.training.folds import Folds
from pdnet.training.gather import gather
from pdnet.training.learner import Learner
from pdnet.training.loop import pending_folds, train_folds
from pdnet.training.options import Training
from pdnet.training.processes import agree, is_first, join
from pdnet.training.run import Run
from pdnet.training.tracking import Tracking

log = logging.getLogger(__name__)


@settings
class Job:
    """The top-level settings of conf/train.yaml."""

    seed: Index
    output_dir: Path | None
    overwrite: bool
    fold: Index | None
    objective: str | None


def run(config: dict[str, Any]) -> float | None:
    """Returns the validation score for a search to maximise, or None while folds are missing."""
    hydra = HydraConfig.get()
    job = parse(Job, {field: config[field] for field in Job.__annotations__}, "config")
    folder = Run(job.output_dir or Path(os.path.relpath(hydra.runtime.output_dir)))
    sweep = Path(hydra.sweep.dir).name if hydra.mode == RunMode.MULTIRUN else None
    try:
        return _train(config, job, folder, sweep)
    except Exception as error:
        if sweep is not None and is_first():
            cause = str(error) if isinstance(error, PdnetError) else traceback.format_exc()
            print(f"Job {folder.path} failed: {cause}")
            with suppress(PdnetError):
                if not folder.finished:
                    write_text(folder.path / "error.txt", cause + "\n")
        raise
    finally:
        if Path(hydra.runtime.output_dir) != Path.cwd():
            with suppress(OSError):  # Hydra made this folder; it goes only if nothing was put there
                Path(hydra.runtime.output_dir).rmdir()


def _train(config: dict[str, Any], job: Job, folder: Run, sweep: str | None) -> float | None:
    options = parse(Training, config["trainer"], "trainer")
    explain = parse(Explain, config["explain"], "explain")
    tracking = parse(Tracking, config["logger"], "logger")
    cohort = cohort_in(config)
    learner, protocol = learner_in(config, cohort), parse(Folds, config["folds"], "folds")
    torch.set_num_threads(options.threads or _threads_per_job())
    join(options)

    samples = load_samples(cohort, learner.preparer)
    method, samples = learner.method(samples.cohort), _warn(config, learner, samples)
    folds = protocol.make(samples.table["subject"], method.scoring.strata(samples.table), samples.table.get(GIVEN_FOLD))
    if job.fold is not None and job.fold >= len(folds):
        raise PdnetError(f"fold={job.fold} does not exist; the folds are 0 to {len(folds) - 1}")
    if job.fold is not None and job.overwrite:
        raise PdnetError("overwrite=true with fold= would wipe the other jobs' folds; remove the run first")
    agree(lambda: folder.open(config, samples, folds, job.overwrite, learner.sources))
    if is_first() and folder.stale:
        log.warning("Warning: %s was made by other code than this pdnet's; overwrite=true trains it anew", folder.path)
    if agree(lambda: _is_complete(folder)):
        print(f"{folder.path} is already finished and stays as it is; overwrite=true trains it again.")
        return _conclude(folder, job, method.scoring) if is_first() else None

    chosen = folds if job.fold is None else [folds[job.fold]]
    if not is_first():
        train_folds(folder, samples, chosen, learner, job.seed)
        return None
    skipped = (samples.notes["action"] == "skipped").sum()
    people = samples.table["subject"].nunique()
    print(f"{method.describe()}: {len(samples.table)} recordings of {people} people, {skipped} skipped")
    with tracking.start(folder, config, sweep, job.fold) as tracker:
        train_folds(folder, samples, chosen, learner, job.seed, tracker.log_member)
        with folder.lock("run"):
            (folder.path / "error.txt").unlink(missing_ok=True)
            if waiting := pending_folds(folder, folds):
                print(f"Fold {job.fold} is done; {folder.path} is gathered once these are too: {listed(waiting)}")
                return None
            if not _is_complete(folder):
                _finish(folder, cohort, samples, method, learner, explain)
        tracker.log_results(folder)
    return _conclude(folder, job, method.scoring)


def _warn(config: dict[str, Any], learner: Learner, samples: Samples) -> Samples:
    """Say what will not work as the user may expect. Returns the samples, with that among their notes."""
    texts = without_effect(config, HydraConfig.get().overrides.task, learner.groups_read)
    cautions = pd.DataFrame([(name, "warning", why) for name, why in learner.cautions(samples)], columns=NOTE_COLUMNS)
    texts += [f"{listed(names, 3)}: {why}" for why, names in cautions.groupby("reason")["id"]]
    for text in texts if is_first() else ():
        log.warning("Warning: %s", text)
    return replace(samples, notes=pd.concat([samples.notes, cautions], ignore_index=True))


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


def _is_complete(folder: Run) -> bool:
    try:
        Model.load(folder.path)
        folder.read("metrics.json")
    except PdnetError:
        return False
    return (folder.path / "report.html").is_file()


def _finish(folder: Run, cohort: Cohort, samples: Samples, method: Method, learner: Learner, explain: Explain) -> None:
    gather(folder, samples, method, cohort, learner.sources)
    model = Model.load(folder.path)
    write_card(folder, model)
    explain_run(folder, model, cohort, samples, explain)
    write_report(folder, folder, model, samples.cohort)


def _conclude(folder: Run, job: Job, scoring: Scoring) -> float:
    metrics = folder.metrics(scoring)
    name = job.objective or metrics["headline"]["metric"]
    if name not in metrics["validation"]:
        raise PdnetError(f"objective={name} is not one of {', '.join(metrics['validation'])}")
    print(*summary_lines(metrics), f"Report: {folder.path / 'report.html'}", sep="\n")
    return metrics["validation"][name]["value"] * (-1 if name in LOWER_IS_BETTER else 1)
