"""The one cross-validation loop."""

import logging
import time
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import pandas as pd

from pdnet.datasets.samples import Samples
from pdnet.errors import PdnetError
from pdnet.inference.method import read_weights, write_weights
from pdnet.inference.model import WEIGHTS
from pdnet.io.results import write_csv
from pdnet.training.folds import Fold
from pdnet.training.learner import TRAINING_LOSS, Learner, Member
from pdnet.training.loggers import JobLog, log_choices
from pdnet.training.module import derive_seed
from pdnet.training.processes import agree, is_first
from pdnet.training.run import RunFolder

log = logging.getLogger(__name__)


def train_folds(
    run: RunFolder,
    samples: Samples,
    folds: list[Fold],
    learner: Learner,
    seed: int,
    job_log: JobLog,
) -> None:
    """Fit every member of these folds that is not yet fitted."""
    for fold in folds:
        fold.check()
    for fold in folds:
        with run.lock(f"fold_{fold.index}") if is_first() else nullcontext():
            for index, split in enumerate(fold.splits):
                name = f"fold {fold.index}" + (f", member {index}" if len(fold.splits) > 1 else "")
                member = Member(
                    samples.of(split.train),
                    samples.of(split.validation),
                    run.member_folder(fold, index),
                    name,
                    derive_seed(seed, fold.index, index),
                    fold.test,
                    tuple(samples.table["digest"][samples.table["subject"].isin(fold.test)]),
                )
                _fit(member, learner, job_log)


def _fit(member: Member, learner: Learner, job_log: JobLog) -> None:
    if agree(lambda: is_fitted(member.folder)):
        return
    member, start = replace(member, loggers=job_log.loggers(member)), time.monotonic()
    fitted = learner.fit(member)
    if is_first():
        seconds = time.monotonic() - start
        history = fitted.history if len(fitted.history) else pd.DataFrame({"epoch": [0]})
        write_csv(member.folder / "history.csv", history.assign(fit_s=round(seconds, 2)))
        if fitted.validation is not None:
            write_csv(member.folder / "validation.csv", fitted.validation)
        # The weights come last: they mark the member as finished.
        write_weights(member.folder / WEIGHTS, fitted.weights)
        log.info("Trained %s in %.0f s", member.name, seconds)
        if TRAINING_LOSS not in fitted.history:
            log_choices(member, fitted.history)


def is_fitted(folder: Path) -> bool:
    try:
        read_weights(folder / WEIGHTS)
    except PdnetError:
        return False
    return (folder / "history.csv").is_file()


def pending_folds(run: RunFolder, folds: list[Fold]) -> list[int]:
    return [
        fold.index
        for fold in folds
        if not all(is_fitted(run.member_folder(fold, member)) for member in range(len(fold.splits)))
    ]
