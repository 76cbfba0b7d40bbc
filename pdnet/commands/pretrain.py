"""Learn an encoder from recordings without labels."""

import logging
import shlex
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import torch
from pydantic import Field

from pdnet.commands.config import compose
from pdnet.commands.parts import cohort_in
from pdnet.commands.train import torch_left_as_found
from pdnet.datasets.cache import load_samples
from pdnet.datasets.cohort import Cohort
from pdnet.datasets.memory import ManifestRows
from pdnet.datasets.samples import CohortInfo, Samples, people_in
from pdnet.errors import PdnetError, listed
from pdnet.io.files import digest
from pdnet.io.model_folder import WEIGHTS, model_folder, read_weights
from pdnet.io.outputs import Outputs
from pdnet.io.results import read_csv, write_csv
from pdnet.models.encoder_model import EncoderConfig, EncoderModel
from pdnet.models.lineage import record_sources
from pdnet.registry import TARGET
from pdnet.report.pretraining import write_pages
from pdnet.settings import Index, from_config, parse, settings
from pdnet.tasks.pretraining import Pretraining
from pdnet.training.folds import Fold, Split
from pdnet.training.loggers import Logging
from pdnet.training.loop import Head, train_folds
from pdnet.training.parallel import Parallelism, targets_in
from pdnet.training.processes import broadcast, is_first, join
from pdnet.training.run import PRETRAINING, RunFolder
from pdnet.transforms.any_pose import AnyPose
from pdnet.workers import limit_cores, limit_threads

log = logging.getLogger(__name__)

_MOST_VALIDATION_PEOPLE = 200


@settings
class PretrainOptions:
    """conf/pretrain.yaml explains each field."""

    output_dir: Path
    overwrite: bool
    seed: Index
    cohorts: dict[str, str]
    folds_from: Path | None
    licence: str | None
    validation_share: Annotated[float, Field(gt=0, lt=1)]


def pretrain(config: dict[str, Any], say: Callable[[str], None], recordings: ManifestRows | None = None) -> Path:
    """Returns the run's folder."""
    if config["output_dir"] is None:
        raise PdnetError("give output_dir=..., a folder for the encoder's run")
    options = from_config(PretrainOptions, config)
    config["model"] = _encoder_settings(config["model"])
    groups = {name: config[name] for name in EncoderConfig.groups}
    wanted = parse(EncoderConfig, config["model"] | groups, "model")
    training = wanted.trainer
    cores = training.threads or torch.get_num_threads()
    with torch_left_as_found(), limit_threads(cores), limit_cores(min(cores, training.workers or cores)):
        run = RunFolder(options.output_dir)
        cohorts = _cohorts(config, options, recordings)
        lists = [[replace(each, label="") for each in cohort.recordings(labelled=False)] for cohort, _ in cohorts]
        inputs = [path for (cohort, _), own in zip(cohorts, lists, strict=True) for path in cohort.inputs(own)]
        inputs += [model_folder(path) for path in (wanted.init_from, options.folds_from) if path]
        logs = Logging.of(config["logger"])
        logs.check()
        join(training)
        broadcast(lambda: run.check(Outputs("pretrain", inputs, options.overwrite)))
        parts = [load_samples(*each, own) for each, own in zip(cohorts, lists, strict=True)]
        samples = _joined(parts, ["", *options.cohorts], options.licence)
        has_depth = any(block[..., 2].any() for block in samples.rows.blocks())
        model = EncoderModel.untrained(wanted, cohorts[0][1], has_depth)
        model.check()
        hardware = model.hardware()
        folds = _folds(samples, options)
        broadcast(lambda: run.open(config, samples, folds, hardware, options.overwrite, model.sources))
        if broadcast(lambda: run.finished and run.report.is_file()):
            say(f"{run.path} is already finished and stays as it is; overwrite=true trains it again.")
            return run.path

        parallelism = Parallelism.of(training, hardware, len(folds), cores, targets=targets_in(config))
        if is_first():
            _announce(samples, model, run, say)
            say(f"Training {len(folds)} encoder(s) on {hardware}{parallelism}")
        with run.training(), (logs if is_first() else Logging()).start(run, None, None) as job_log:
            train_folds([Head(run, samples, model)], folds, options.seed, job_log, parallelism, training.progress)
            if is_first():
                with run.lock("run"):
                    _finish(run, samples, model)
    return run.path


def _encoder_settings(given: dict[str, Any]) -> dict[str, Any]:
    """A head, a second branch and a linear path come only with labels, so any network's file will do."""
    if "backbone" not in given:
        raise PdnetError("pretraining needs a network with a backbone, such as model=tcn or model=stgcn")
    for key, usual in (("pretrained", True), ("freeze_backbone", False), ("lifter", None)):
        if given.get(key, usual) != usual:
            raise PdnetError(f"model.{key} is a setting of `pdnet train`, and pretraining would not follow it")
    return {key: given.get(key) for key in ("backbone", "inputs", "init_from")}


def _cohorts(
    config: dict[str, Any], options: PretrainOptions, recordings: ManifestRows | None
) -> list[tuple[Cohort, AnyPose]]:
    """Each with its own preprocessing, but for the joints of them all, and the first one's rate and window."""
    found = [(cohort_in(config, recordings), _preprocessing(config))]
    for name, text in options.cohorts.items():
        try:
            overrides = shlex.split(text)
            if not any(override.startswith("data=") for override in overrides):
                raise PdnetError('give its settings in quotes, such as "data=manifest data.manifest=FILE"')
            if others := [each for each in overrides if not each.lstrip("+").startswith(("data", "preprocess"))]:
                raise PdnetError(f"it takes only settings of data and preprocess, unlike {listed(others)}")
            own = compose("pretrain", overrides)
            found.append((cohort_in(own), _preprocessing(own)))
        except (PdnetError, ValueError) as error:
            raise PdnetError(f"cohorts.{name}: {error}") from None
    first = found[0][1]
    for name, (_, other) in zip(options.cohorts, found[1:], strict=True):
        if other.kind != first.kind or (first.kind != "body" and other.layout != first.layout):
            raise PdnetError(
                f"cohorts.{name} has another kind of skeleton than the first cohort; one encoder reads one"
            )
    joints = tuple(dict.fromkeys(joint for _, each in found for joint in each.joints))
    shared = {"joints": joints, "fps": first.fps, "window_frames": first.window_frames}
    return [(cohort, replace(each, **shared)) for cohort, each in found]  # type: ignore[arg-type]


def _preprocessing(config: dict[str, Any]) -> AnyPose:
    if "window_frames" not in (config.get("preprocess") or {}):
        raise PdnetError(
            f"pretraining needs windows of keypoints, which {config['data'][TARGET].rpartition('.')[2]} does not set; "
            "for a cohort of keypoints add preprocess=clip or body3d, with a + if it has no preprocess"
        )
    preprocess = parse(AnyPose, config["preprocess"], "preprocess")
    preprocess.check_own_steps(trusted=True)
    return preprocess


def _joined(parts: list[Samples], names: list[str], licence: str | None) -> Samples:
    """One name is one person, in whichever cohort. Ids start with their cohort's name in `cohorts`."""
    named = []
    for name, part in zip(names, parts, strict=True):
        prefix = f"{name}/" if name else ""
        table = part.table.assign(id=prefix + part.table["id"], cohort=name or part.cohort.name)
        named.append(replace(part, table=table, notes=part.notes.assign(id=prefix + part.notes["id"].astype(str))))
    infos = [part.cohort for part in parts]
    credits = [licence or ""]
    credits += [info.credit or ("" if licence else f"{info.name}: no licence is recorded") for info in infos]
    cohort = CohortInfo(
        name=" and ".join(dict.fromkeys(info.name for info in infos)),
        classes=(),
        ordered=False,
        simulated=all(info.simulated for info in infos),
        credit="; ".join(filter(None, dict.fromkeys(credits))),
        fingerprint=digest(*(info.fingerprint.encode() for info in infos)),
        task=Pretraining.name,
    )
    whole = reduce(Samples.joined, named)
    notes = pd.concat([part.notes for part in named], ignore_index=True)
    return replace(whole, cohort=cohort, table=whole.table.astype(object).fillna(""), notes=notes)


def _folds(samples: Samples, options: PretrainOptions) -> list[Fold]:
    """One fold without test people. With `folds_from`, one for each of that run's, which leaves out its test people."""
    table = samples.table
    left_out: list[set[str]] = [set()]
    if options.folds_from is not None:
        run = RunFolder(options.folds_from).require_finished()
        theirs = run.samples()
        tests = [{*test, *run.locked_people()} for test in dict.fromkeys(fold.test for fold in run.folds())]
        found = [people_in(table, set(theirs["digest"][theirs["subject"].isin(test)]), test) for test in tests]
        left_out = [set(people) for people in dict.fromkeys(map(frozenset, found))]
    folds = []
    for index, test in enumerate(left_out):
        people = np.random.default_rng([options.seed, index]).permutation(sorted(set(table["subject"]) - test)).tolist()
        if len(people) < 2:
            where = " beside a fold's test people" if test else ""
            raise PdnetError(
                f"pretraining needs two people or more, of whom one validates; it has {len(people)}{where}"
            )
        held = int(np.clip(round(options.validation_share * len(people)), 1, len(people) - 1))
        held = min(held, _MOST_VALIDATION_PEOPLE)
        split = Split(train=tuple(sorted(people[held:])), validation=tuple(sorted(people[:held])))
        folds.append(Fold(index=index, repeat=0, test=tuple(sorted(test)), splits=(split,)))
    return folds


def _announce(samples: Samples, model: EncoderModel, run: RunFolder, say: Callable[[str], None]) -> None:
    skipped = samples.notes[samples.notes["action"] == "skipped"]
    people = samples.table["subject"].nunique()
    simulated = "simulated " if samples.cohort.simulated else ""
    say(f"{model.describe()}: {len(samples.table)} {simulated}recordings of {people} people, {len(skipped)} skipped")
    if len(skipped):
        name, reason = skipped[["id", "reason"]].iloc[0]
        log.warning("Skipped: %s: %s. All are listed in %s", name, reason, run.path / "notes.csv")


def _finish(run: RunFolder, samples: Samples, untrained: EncoderModel) -> None:
    folds = run.folds()
    folders = [run.member_folder(fold, 0) for fold in folds]
    tables = [read_csv(folder / "history.csv").assign(fold=index, member=0) for index, folder in enumerate(folders)]
    history = pd.concat(tables)
    write_csv(run.path / "history.csv", history)
    seen = samples.of([person for fold in folds for person in fold.seen])
    model = untrained.trained([read_weights(folder / WEIGHTS) for folder in folders], seen)
    model = record_sources(run, untrained.sources, replace(model, cohort=samples.cohort), samples)
    model.save(run.path / "model")
    summary = {
        "people": int(seen.table["subject"].nunique()),
        "recordings": len(seen.table),
        "validation_loss": float(history["validation_loss"][history["chosen"] == 1].mean()),
    }
    run.write("metrics.json", {PRETRAINING: summary, "simulated": samples.cohort.simulated})
    write_pages(run, model, seen)
