"""Cross-validate a model, explain it and write its report."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import pandas as pd

# skops looks for these functions in every module that was imported earlier, which after torch takes a second.
import scipy.special  # noqa: F401
import torch

from pdnet.commands.collect import collect, report
from pdnet.commands.columns import announce_columns, check_same_columns, training_faults, write_columns
from pdnet.commands.explain import adopt_run, check_heatmaps, write_heatmaps
from pdnet.commands.heatmap import add_references
from pdnet.commands.job import Job, TrainConfig
from pdnet.commands.options import TrainOptions
from pdnet.commands.parts import folds_of, samples_of, with_rules_of_run
from pdnet.commands.run_embeddings import write_run_embeddings
from pdnet.commands.unused import without_effect
from pdnet.datasets.cohort import SITE, Cohort
from pdnet.datasets.samples import NOTE_COLUMNS, Samples
from pdnet.devices import unused_gpu, using
from pdnet.errors import PdnetError, listed
from pdnet.explain.options import Explain
from pdnet.explain.signed import check_options
from pdnet.io.model_folder import model_folder
from pdnet.io.outputs import Outputs, RunPages
from pdnet.migrations.outputs import checked_pages
from pdnet.models.base import Model
from pdnet.models.transfer import exposure
from pdnet.plotting import SIMULATED
from pdnet.report.card import write_card
from pdnet.report.heatmaps import EXPLAIN_RUN
from pdnet.report.origin import exposure_line
from pdnet.training.folds import Fold, people_in_folds, untrained_classes
from pdnet.training.loggers import JobLog, Logging
from pdnet.training.loop import member_of, pending_folds, train_folds
from pdnet.training.member import Hardware
from pdnet.training.options import Training
from pdnet.training.parallel import Parallelism, targets_in
from pdnet.training.processes import broadcast, is_first, join
from pdnet.training.run import ERROR, RunFolder
from pdnet.workers import limit_cores, limit_threads

log = logging.getLogger(__name__)

_MOST_WARNINGS = 12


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


def _train(config: TrainConfig, job: Job) -> bool:
    options = config.options
    training = config.trainer
    folder = job.folder
    logs = Logging.of(config.values["logger"])
    cohort = config.cohort
    if folder.exists and not options.overwrite:
        cohort = with_rules_of_run(folder, cohort)
    model = config.model.build(cohort)
    join(training)
    hardware = model.hardware()
    logs.check()
    inputs = [*cohort.inputs(cohort.recordings()), *map(model_folder, model.sources)]
    outputs = Outputs("train", inputs, options.overwrite)
    broadcast(lambda: folder.check(outputs))
    if job.sweep is not None and is_first() and not folder.finished:
        outputs.adopt([folder.path / ERROR])

    samples = _warn(config.values, job, model, samples_of(cohort, model.preprocess))
    model.check()
    check_options(model, config.explain)
    folds = folds_of(config.folds, samples, model.task)
    chosen = _chosen_folds(folds, options)
    samples = _warn_of_classes(samples, folds, model)
    samples = _warn_of_pretraining(samples, folds, model)
    if options.overwrite and folder.exists and is_first():
        with suppress(PdnetError):  # a damaged run can be replaced too
            adopt_run(folder)
    broadcast(lambda: folder.open(config.values, samples, folds, hardware, options.overwrite, model.sources))
    broadcast(lambda: check_same_columns(folder, cohort))
    broadcast(lambda: _check_faults(folder, cohort))
    if is_first() and folder.stale:
        log.warning("Warning: %s was made by other code than this pdnet's; overwrite=true trains it anew", folder.path)
    if is_first() and _sites(folder.samples()) != _sites(samples.table):
        log.warning("Warning: %s keeps the sites that it began with; pdnet evaluate reports today's", folder.path)
    if broadcast(lambda: _is_complete(folder)):
        Model.load(folder.path)
        job.say(f"{folder.path} is already finished and stays as it is; overwrite=true trains it again.")
        if job.sweep is not None and is_first() and folder.config().get("objective") != options.objective:
            log.warning("Warning: %s keeps the objective that it began with; give compare metric=", folder.path)
        return is_first()
    broadcast(lambda: checked_pages(folder.report, folder.card))

    if hardware.precision is None:  # what Lightning trains has nothing to share
        with folder.training(), using(_testing_device(hardware, training)):
            model.precompute(member_of(folder, samples, fold, 0, options.seed) for fold in chosen)
    members = sum(len(fold.splits) for fold in chosen)
    parallelism = Parallelism.of(
        training, hardware, members, training.threads or job.threads, job.jobs, targets_in(config.values)
    )
    if not is_first():
        train_folds(folder, samples, chosen, model, options.seed, JobLog(Logging(), folder), parallelism)
        return False
    skipped = (samples.notes["action"] == "skipped").sum()
    people = samples.table["subject"].nunique()
    job.say(f"{model.describe()}: {len(samples.table)} recordings of {people} people, {skipped} skipped")
    if locked := people - len(people_in_folds(folds)):
        job.say(f"{locked} of those people are locked away, and are in no fold")
    announce_columns(cohort, job.say)
    job.say(f"Training on {hardware}{parallelism}")
    if hardware.precision and hardware.device == "cpu" and training.accelerator == "auto" and (why := unused_gpu()):
        log.warning("Warning: %s", why)
    if (first := folder.hardware()) not in (None, hardware):
        log.warning("Warning: this run was started on %s, which folds.json goes on naming", first)
    with folder.training(), logs.start(folder, job.sweep, options.fold) as job_log:
        train_folds(folder, samples, chosen, model, options.seed, job_log, parallelism, training.progress)
        with folder.lock("run"):
            outputs.remove([folder.path / ERROR])
            if waiting := pending_folds(folder, folds):
                job.say(f"Fold {options.fold} is done; {folder.path} is finished once these are too: {listed(waiting)}")
                return False
            if not _is_complete(folder):
                with using("cuda" if parallelism.gpus else _testing_device(hardware, training)):
                    _finish(folder, cohort, samples, model, config.explain)
        job_log.log_results(lambda: Model.read(folder.path).holds_training_rows())
    return True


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


def _warn(config: dict[str, Any], job: Job, model: Model, samples: Samples) -> Samples:
    """Say what will not work as the user may expect. Returns the samples, with that among their notes."""
    texts = without_effect(config, job.overrides, model.groups_read)
    cautions = pd.DataFrame([(name, "warning", why) for name, why in model.cautions(samples)], columns=NOTE_COLUMNS)
    doubted = samples.notes[samples.notes["action"] == "warning"]
    for notes in (cautions, doubted):
        groups = sorted(notes.groupby("reason")["id"], key=lambda group: -len(group[1]))
        texts += [f"{listed(names, 3)}: {why}" for why, names in groups[:_MOST_WARNINGS]]
        if more := groups[_MOST_WARNINGS:]:
            texts.append(f"{len(more)} more kinds of warning will be listed in {job.folder.path / 'notes.csv'}")
    for text in texts if is_first() else ():
        log.warning("Warning: %s", text)
    return replace(samples, notes=pd.concat([samples.notes, cautions], ignore_index=True))


def _warn_of_classes(samples: Samples, folds: list[Fold], model: Model) -> Samples:
    """Returns the samples, with a note on each class that cannot be learnt."""
    if model.task.numeric:
        return samples
    found = untrained_classes(folds, samples.table, model.trains_on_validation)
    absent = [name for name in samples.cohort.classes if name not in samples.table["target"].to_numpy()]
    found += [
        ("every fold", f"it has nobody of class {name} to train on, and cannot learn that class") for name in absent
    ]
    notes = pd.DataFrame([(name, "warning", why) for name, why in found], columns=NOTE_COLUMNS)
    for why, names in notes.groupby("reason", sort=False)["id"] if is_first() else ():
        log.warning("Warning: %s: %s", listed(names, 3), why)
    return replace(samples, notes=pd.concat([samples.notes, notes], ignore_index=True))


def _warn_of_pretraining(samples: Samples, folds: list[Fold], model: Model) -> Samples:
    """Returns the samples, with a note on each test person whom the model's start saw without labels."""
    exposed = exposure(model.sources, samples.table, [fold.test for fold in folds])
    if exposed is None or not exposed.seen:
        return samples
    if is_first():
        log.warning("Warning: %s", exposure_line(exposed.counts()))
    notes = [(person, "warning", "this test person was seen in pretraining") for person in sorted(exposed.seen)]
    return replace(samples, notes=pd.concat([samples.notes, pd.DataFrame(notes, columns=NOTE_COLUMNS)]))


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
        Model.read(folder.path)
        folder.read("metrics.json")
    except PdnetError:
        return False
    return folder.report.is_file()


def _finish(folder: RunFolder, cohort: Cohort, samples: Samples, untrained: Model, explain: Explain) -> None:
    write_columns(folder, cohort)
    collect(folder, samples, untrained, cohort)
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
    """The validation score for a search to maximise, and a sentence that gives it."""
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
