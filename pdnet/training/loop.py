"""The one cross-validation loop."""

import logging
import time
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from pdnet.datasets.samples import Samples
from pdnet.devices import claimed_gpu
from pdnet.errors import PdnetError
from pdnet.io.model_folder import WEIGHTS, read_weights, write_weights
from pdnet.io.results import write_csv
from pdnet.training.folds import Fold
from pdnet.training.loggers import JobLog, Logged, log_choices
from pdnet.training.member import TRAINING_LOSS, Member, Progress, derive_seed
from pdnet.training.parallel import Parallelism
from pdnet.training.processes import broadcast, is_first
from pdnet.training.run import RunFolder
from pdnet.workers import in_worker, map_in_workers, send_to_parent

if TYPE_CHECKING:
    from pdnet.models.base import Model

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Head:
    """One label's untrained model, with its samples and the run that keeps its members."""

    run: RunFolder
    samples: Samples
    model: "Model"

    def member(self, fold: Fold, index: int, seed: int) -> Member:
        split = fold.splits[index]
        table = self.samples.table
        return Member(
            self.samples.of(split.train),
            self.samples.of(split.validation),
            self.run.member_folder(fold, index),
            f"fold {fold.index}" + (f", member {index}" if len(fold.splits) > 1 else ""),
            derive_seed(seed, fold.index, index),
            fold.test,
            tuple(table["digest"][table["subject"].isin(fold.test)]),
        )


def train_folds(
    heads: Sequence[Head],
    folds: list[Fold],
    seed: int,
    job_log: JobLog,
    parallelism: Parallelism | None = None,
    progress: bool = True,
) -> None:
    """Fit every member of these folds that is not yet fitted, for all the heads together."""
    for fold in folds:
        fold.check(needs_test=heads[0].model.is_supervised)
    parallelism = parallelism or Parallelism()
    members = [(fold, index) for fold in folds for index in range(len(fold.splits))]
    waiting = broadcast(lambda: [each for each in members if not _all_fitted(heads, *each)])
    workers = max(1, min(parallelism.workers, len(waiting)))
    own_log = job_log.for_worker() if workers > 1 and not parallelism.fork else job_log  # a session cannot be pickled

    def fit(which: tuple[Fold, int]) -> None:
        own = [head.member(*which, seed) for head in heads]
        with ExitStack() as held:
            if is_first():
                held.enter_context(heads[0].run.lock(f"fold_{which[0].index}_{which[1]}"))
            gpu = held.enter_context(claimed_gpu(parallelism.gpus)) if parallelism.gpus else None
            pairs = [(head.model, replace(member, gpu=gpu)) for head, member in zip(heads, own, strict=True)]
            fit_members(pairs, own_log.for_worker() if in_worker() else own_log)
        if in_worker():
            send_to_parent(Progress(own[0].name, 1.0))

    shares: dict[str, float] = {}
    form = "Training: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    hidden = None if progress and workers > 1 else True
    with tqdm(total=len(waiting), bar_format=form, leave=False, disable=hidden, smoothing=0, miniters=0) as bar:

        def listen(message: Progress | Logged) -> None:
            if isinstance(message, Logged):
                job_log.relay(message)
            else:
                shares[message.name] = message.share
                bar.update(min(sum(shares.values()), len(waiting)) - bar.n)

        with nullcontext() if bar.disable else logging_redirect_tqdm():
            list(map_in_workers(fit, waiting, workers, parallelism.threads, listen, parallelism.fork))


def fit_members(heads: Sequence[tuple["Model", Member]], job_log: JobLog) -> None:
    """One member for each label. An encoder that they share keeps its checkpoints and curves with the first."""
    if broadcast(lambda: all(is_fitted(member.folder) for _, member in heads)):
        return
    heads = [(model, replace(member, loggers=job_log.loggers(member, n))) for n, (model, member) in enumerate(heads)]
    model, first = heads[0]
    start = time.monotonic()
    results = model.fit_together(heads) if len(heads) > 1 else [model.fit(first)]
    if not is_first():
        return
    seconds = time.monotonic() - start
    for (_, member), fitted in zip(heads, results, strict=True):
        history = fitted.history if len(fitted.history) else pd.DataFrame({"epoch": [0]})
        write_csv(member.folder / "history.csv", history.assign(fit_s=round(seconds, 2)))
        if fitted.validation is not None:
            write_csv(member.folder / "validation.csv", fitted.validation)
        # The weights come last: they mark the member as finished.
        write_weights(member.folder / WEIGHTS, fitted.weights)
        if TRAINING_LOSS not in fitted.history:
            log_choices(member, fitted.history)
    log.info("Trained %s in %.0f s", first.name, seconds)


def is_fitted(folder: Path) -> bool:
    try:
        read_weights(folder / WEIGHTS)
    except PdnetError:
        return False
    return (folder / "history.csv").is_file()


def _all_fitted(heads: Sequence[Head], fold: Fold, index: int) -> bool:
    return all(is_fitted(head.run.member_folder(fold, index)) for head in heads)


def pending_folds(heads: Sequence[Head], folds: list[Fold]) -> list[int]:
    return [
        fold.index for fold in folds if not all(_all_fitted(heads, fold, index) for index in range(len(fold.splits)))
    ]
