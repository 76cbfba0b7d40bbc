"""Cross-validate a model, explain it and write its report."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

import pandas as pd

# skops looks for these functions in every module that was imported earlier, which after torch takes a second.
import scipy.special  # noqa: F401
import torch

from pdnet.commands import cautions
from pdnet.commands.collect import collect, report
from pdnet.commands.columns import announce_columns, check_same_columns, training_faults, write_columns
from pdnet.commands.explain import adopt_run, check_heatmaps, write_heatmaps
from pdnet.commands.heatmap import add_references
from pdnet.commands.items import all_samples, folds_of_item, samples_of_items, strata_of_items
from pdnet.commands.job import Job, TrainConfig
from pdnet.commands.options import TrainOptions
from pdnet.commands.overview import write_overview_of_run
from pdnet.commands.parts import folds_of, with_rules_of_run
from pdnet.commands.run_embeddings import write_run_embeddings
from pdnet.commands.unused import without_effect
from pdnet.datasets.cohort import SITE, Cohort
from pdnet.datasets.visit_samples import VisitSamples
from pdnet.devices import unused_gpu, using
from pdnet.errors import PdnetError, listed
from pdnet.explain.options import Explain
from pdnet.explain.signed import check_options
from pdnet.io.model_folder import heads_of, model_folder, write_items
from pdnet.io.outputs import Outputs, RunPages
from pdnet.migrations.outputs import checked_pages
from pdnet.models.base import Model
from pdnet.plotting import SIMULATED
from pdnet.report.card import write_card
from pdnet.report.heatmaps import EXPLAIN_RUN
from pdnet.report.items import kind_of_label
from pdnet.training.folds import Fold, people_in_folds
from pdnet.training.loggers import JobLog, Logging
from pdnet.training.loop import Head, pending_folds, train_folds
from pdnet.training.member import Hardware
from pdnet.training.options import Training
from pdnet.training.parallel import Parallelism, targets_in
from pdnet.training.processes import broadcast, is_first, join
from pdnet.training.run import ERROR, RunFolder
from pdnet.workers import limit_cores, limit_threads

log = logging.getLogger(__name__)


def train(config: TrainConfig, job: Job) -> bool:
    """Returns whether this process has a finished run to show."""
    try:
        training = config.trainer
        cores = training.threads or job.threads
        with torch_left_as_found(), limit_threads(cores), limit_cores(min(cores, training.workers or cores)):
            return _train(config, job)
    except Exception as error:
        if job.sweep is not None and is_first():
            job.failed(error)
        raise


@contextmanager
def torch_left_as_found() -> Iterator[None]:
    """A caller in Python keeps its own random numbers and kernels."""
    deterministic = torch.are_deterministic_algorithms_enabled()
    warn_only = torch.is_deterministic_algorithms_warn_only_enabled()
    try:
        with torch.random.fork_rng(range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)):
            yield
    finally:
        if deterministic or torch.are_deterministic_algorithms_enabled():
            torch.use_deterministic_algorithms(deterministic, warn_only=warn_only)


@dataclass(frozen=True)
class Item(Head):
    """A head with its cohort, and the folds that test it."""

    cohort: Cohort
    folds: list[Fold]


def _train(config: TrainConfig, job: Job) -> bool:
    options = config.options
    training = config.trainer
    folder = job.folder
    logs = Logging.of(config.values["logger"])
    cohorts = {name: item.cohort for name, item in config.items.items()}
    if folder.exists and not options.overwrite:
        cohorts = {name: with_rules_of_run(folder, cohort) for name, cohort in cohorts.items()}
    models = {name: item.model.build(cohorts[name]) for name, item in config.items.items()}
    model = next(iter(models.values()))
    join(training)
    hardware = model.hardware()
    logs.check()
    inputs = [path for cohort in cohorts.values() for path in cohort.inputs(cohort.recordings())]
    outputs = Outputs("train", [*inputs, *map(model_folder, model.sources)], options.overwrite)
    for run in dict.fromkeys([folder, *map(folder.item_folder, cohorts)]):
        broadcast(partial(run.check, outputs))
    if job.sweep is not None and is_first() and not folder.finished:
        outputs.adopt([folder.path / ERROR])

    items, folds = _items(config, job, cohorts, models)
    heads = list(items.values())
    chosen = _chosen_folds(folds, options)
    samples = all_samples({name: item.samples for name, item in items.items()})
    if options.overwrite and folder.exists and is_first():
        with suppress(PdnetError):  # a damaged run can be replaced too
            adopt_run(folder)
    broadcast(lambda: folder.open(config.values, samples, folds, hardware, options.overwrite, model.sources))
    broadcast(lambda: _open_items(folder, config, items, hardware))
    if is_first() and folder.stale:
        log.warning("Warning: %s was made by other code than this pdnet's; overwrite=true trains it anew", folder.path)
    if is_first() and _sites(folder.samples()) != _sites(samples.table):
        log.warning("Warning: %s keeps the sites that it began with; pdnet evaluate reports today's", folder.path)
    if broadcast(lambda: _is_complete(folder)):
        for head in heads:
            Model.load(head.run.path)
        job.say(f"{folder.path} is already finished and stays as it is; overwrite=true trains it again.")
        if job.sweep is not None and is_first() and folder.config().get("objective") != options.objective:
            log.warning("Warning: %s keeps the objective that it began with; give compare metric=", folder.path)
        return is_first()
    for run in dict.fromkeys([folder, *(head.run for head in heads)]):
        broadcast(partial(checked_pages, run.report, run.card))

    if hardware.precision is None:  # what Lightning trains has nothing to share
        with folder.training(), using(_testing_device(hardware, training)):
            for head in heads:
                head.model.precompute(head.member(fold, 0, options.seed) for fold in chosen)
    members = sum(len(fold.splits) for fold in chosen)
    parallelism = Parallelism.of(
        training, hardware, members, training.threads or job.threads, job.jobs, targets_in(config.values)
    )
    if not is_first():
        train_folds(heads, chosen, options.seed, JobLog(Logging(), folder), parallelism)
        return False
    _announce(items, folds, job)
    job.say(f"Training on {hardware}{parallelism}")
    if hardware.precision and hardware.device == "cpu" and training.accelerator == "auto" and (why := unused_gpu()):
        log.warning("Warning: %s", why)
    if (first := folder.hardware()) not in (None, hardware):
        log.warning("Warning: this run was started on %s, which folds.json goes on naming", first)
    with folder.training(), logs.start(folder, job.sweep, options.fold) as job_log:
        train_folds(heads, chosen, options.seed, job_log, parallelism, training.progress)
        with folder.lock("run"):
            outputs.remove([folder.path / ERROR])
            if waiting := pending_folds(heads, folds):
                job.say(f"Fold {options.fold} is done; {folder.path} is finished once these are too: {listed(waiting)}")
                return False
            trained = samples.table[samples.table["subject"].isin({name for fold in folds for name in fold.seen})]
            with using("cuda" if parallelism.gpus else _testing_device(hardware, training)):
                for item in heads:
                    if not _is_complete(item.run):
                        _finish(item, config.explain, trained if len(items) > 1 and model.shares_encoder else None)
            if not _is_complete(folder):
                write_overview_of_run(folder)
        for name, item in items.items():
            job_log.log_results(item.run, name, partial(_holds_training_rows, item.run))
    return True


def _items(
    config: TrainConfig, job: Job, cohorts: dict[str, Cohort], models: dict[str, Model]
) -> tuple[dict[str, Item], list[Fold]]:
    """Read the cohort, check the models, and split the people once for all labels."""
    samples = samples_of_items(cohorts, models)
    texts = without_effect(config.values, job.overrides, next(iter(models.values())).groups_read)
    for name, model in models.items():
        samples[name], found = cautions.about_recordings(samples[name], model, job.folder.path)
        texts += found
    _warn(texts)
    for model in models.values():
        model.check()
        check_options(model, config.explain)
    tasks = {name: model.task for name, model in models.items()}
    strata = tasks[""].strata if "" in tasks else partial(strata_of_items, tasks=tasks)
    folds = folds_of(config.folds, all_samples(samples), strata)
    items = {}
    texts = []
    for name, model in models.items():
        own = folds_of_item(folds, name, samples[name]) if name else folds
        noted, of_classes = cautions.about_classes(samples[name], model, own)
        noted, of_pretraining = cautions.about_pretraining(noted, model, own)
        texts += [*(f"{name}, {text}" if name else text for text in of_classes), *of_pretraining]
        items[name] = Item(job.folder.item_folder(name), noted, model, cohorts[name], own)
    _warn(texts)
    return items, folds


def _warn(texts: list[str]) -> None:
    for text in dict.fromkeys(texts) if is_first() else ():
        log.warning("Warning: %s", text)


def _open_items(folder: RunFolder, config: TrainConfig, items: dict[str, Item], hardware: Hardware) -> None:
    """With several labels, each has an ordinary run inside the folder."""
    if len(items) > 1:
        with folder.lock("run"):
            write_items(folder.path, {name: item.run.path for name, item in items.items()})
    for name, item in items.items():
        if name:
            others = [other for other in items if other != name and item.model.shares_encoder]
            values = config.items[name].values
            item.run.open(values, item.samples, item.folds, hardware, sources=item.model.sources, trained_with=others)
        check_same_columns(item.run, item.cohort)
        _check_faults(item.run, item.cohort)


def _announce(items: dict[str, Item], folds: list[Fold], job: Job) -> None:
    if len(items) > 1:
        model = next(iter(items.values())).model
        how = "One encoder learns every label" if model.shares_encoder else "Each label is fitted alone"
        job.say(f"{model.describe()}. {how}.")
    for name, item in items.items():
        samples = item.samples
        skipped = (samples.notes["action"] == "skipped").sum()
        what = f"{name} ({kind_of_label(item.model.task)})" if name else item.model.describe()
        people = samples.table["subject"].nunique()
        unit = "visits" if isinstance(samples, VisitSamples) else "recordings"
        job.say(f"{what}: {len(samples.table)} {unit} of {people} people, {skipped} skipped")
        if locked := set(samples.table["subject"]) - people_in_folds(folds):
            job.say(f"{len(locked)} of those people are locked away, and are in no fold")
        announce_columns(item.cohort, job.say)


def _holds_training_rows(run: RunFolder) -> bool:
    return Model.read(run.path).holds_training_rows()


def _check_faults(folder: RunFolder, cohort: Cohort) -> None:
    """A finished run stays open to its user, but no new result comes of labels that are known to be biased."""
    for fault in training_faults(folder, cohort):
        if not folder.finished:
            raise PdnetError(f"{folder.path} cannot be finished. {fault}")
        log.warning("Warning: %s", fault)


def _sites(samples: pd.DataFrame) -> list[str]:
    return list(samples.get(SITE, ()))


def _chosen_folds(folds: list[Fold], options: TrainOptions) -> list[Fold]:
    if options.fold is None:
        return folds
    if options.fold >= len(folds):
        raise PdnetError(f"fold={options.fold} does not exist; the folds are 0 to {len(folds) - 1}")
    if options.overwrite:
        raise PdnetError("overwrite=true with fold= would wipe the other jobs' folds; remove the run first")
    return [folds[options.fold]]


def _testing_device(hardware: Hardware, training: Training) -> str:
    """Where it trained. A model that Lightning did not train, such as a stored lifter, follows the settings."""
    if hardware.precision is None:
        if training.accelerator == "cpu" or not torch.cuda.is_available():
            return "cpu"
        return f"cuda:{training.devices[0]}" if isinstance(training.devices, list) and training.devices else "auto"
    kind = hardware.device.partition(":")[0]
    return hardware.device if kind == "cuda" else kind if kind == "mps" else "cpu"


def _is_complete(folder: RunFolder) -> bool:
    try:
        for head in heads_of(folder.path).values():
            Model.read(head)
        folder.read("metrics.json")
    except PdnetError:
        return False
    return folder.report.is_file() and all(map(_is_complete, folder.items().values()))


def _finish(item: Item, explain: Explain, shared: pd.DataFrame | None) -> None:
    """`shared` are the samples that trained an encoder which it shares with other labels."""
    folder, cohort, samples, untrained = item.run, item.cohort, item.samples, item.model
    write_columns(folder, cohort)
    collect(folder, samples, untrained, cohort, shared)
    model = Model.load(folder.path)
    pages = RunPages()
    with pages.file(folder.card) as draft:
        write_card(draft, folder, model)
    add_references(folder, model, samples)
    write_run_embeddings(folder, model, samples, untrained.sources)
    outputs = Outputs(EXPLAIN_RUN)
    check_heatmaps(folder, model, outputs)
    write_heatmaps(folder, model, cohort, samples, explain, outputs)
    with pages.file(folder.report) as draft:
        report(draft, folder, folder, model, samples.cohort)


def objective(folder: RunFolder, name: str | None) -> tuple[float, str]:
    """The validation score for a search to maximise, and a sentence that gives it. It is that of the first label."""
    for item, first in folder.items().items():
        value, text = objective(first, name)
        return value, f"{item}: {text}"
    scoring = Model.read(folder.path, weights=False).task
    metrics = folder.metrics(scoring)
    scores = metrics["validation"]
    name = name or scoring.headline
    if name not in scores:
        raise PdnetError(f"objective={name} is not one of {', '.join(scores)}")
    value = math.nan if scores[name]["value"] is None else scores[name]["value"]
    text = f"{scoring.name_of(name)} on validation people: {value:.4g}."
    if metrics["simulated"]:
        text = f"{SIMULATED}. {text}"
    return -value if name in scoring.lower_is_better else value, text
