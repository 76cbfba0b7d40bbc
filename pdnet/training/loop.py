"""The one cross-validation loop."""

import logging
import time
from contextlib import ExitStack, nullcontext
from dataclasses import replace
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


def train_folds(
    run: RunFolder,
    samples: Samples,
    folds: list[Fold],
    model: "Model",
    seed: int,
    job_log: JobLog,
    parallelism: Parallelism | None = None,
    progress: bool = True,
) -> None:
    """Fit every member of these folds that is not yet fitted."""
    for fold in folds:
        fold.check(needs_test=model.is_supervised)
    parallelism = parallelism or Parallelism()
    members = [(fold, index) for fold in folds for index in range(len(fold.splits))]
    waiting = broadcast(lambda: [each for each in members if not is_fitted(run.member_folder(*each))])
    workers = max(1, min(parallelism.workers, len(waiting)))
    own_log = job_log.for_worker() if workers > 1 and not parallelism.fork else job_log  # a session cannot be pickled

    def fit(which: tuple[Fold, int]) -> None:
        member = member_of(run, samples, *which, seed)
        with ExitStack() as held:
            if is_first():
                held.enter_context(run.lock(f"fold_{which[0].index}_{which[1]}"))
            gpu = held.enter_context(claimed_gpu(parallelism.gpus)) if parallelism.gpus else None
            fit_member(replace(member, gpu=gpu), model, own_log.for_worker() if in_worker() else own_log)
        if in_worker():
            send_to_parent(Progress(member.name, 1.0))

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


def member_of(run: RunFolder, samples: Samples, fold: Fold, index: int, seed: int) -> Member:
    split = fold.splits[index]
    return Member(
        samples.of(split.train),
        samples.of(split.validation),
        run.member_folder(fold, index),
        f"fold {fold.index}" + (f", member {index}" if len(fold.splits) > 1 else ""),
        derive_seed(seed, fold.index, index),
        fold.test,
        tuple(samples.table["digest"][samples.table["subject"].isin(fold.test)]),
    )


def fit_member(member: Member, model: "Model", job_log: JobLog) -> None:
    if broadcast(lambda: is_fitted(member.folder)):
        return
    member = replace(member, loggers=job_log.loggers(member))
    start = time.monotonic()
    fitted = model.fit(member)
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
