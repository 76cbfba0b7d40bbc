"""Cohorts, their samples, folds and models from a configuration."""

import logging
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd

from pdnet.commands.activity_settings import activity_groups, as_trained_on
from pdnet.datasets.cache import load_samples
from pdnet.datasets.cohort import GIVEN_FOLD, LOCATIONS, SITE, Cohort, Recording
from pdnet.datasets.labels import LabelledTable
from pdnet.datasets.memory import GivenRecordings, ManifestRows
from pdnet.datasets.samples import Samples
from pdnet.datasets.visit_samples import ByActivity, load_visits
from pdnet.datasets.visits import Visits
from pdnet.errors import PdnetError, listed
from pdnet.models.base import Model
from pdnet.models.visit_model import VisitConfig, VisitModel
from pdnet.registry import TARGET, resolve
from pdnet.settings import build, parse
from pdnet.tasks.base import Task, task_class
from pdnet.training.folds import Fold, Folds
from pdnet.training.options import ModelConfig
from pdnet.training.run import RunFolder
from pdnet.transforms.base import Preparer

log = logging.getLogger(__name__)

LABEL_SETTINGS = ("label", "target")  # of `data`. Training takes a list of labels in them


def cohort_in(config: dict[str, Any], recordings: ManifestRows | None = None) -> Cohort:
    """Also makes the configuration's paths absolute, so that a stored run finds its files from anywhere."""
    make_paths_absolute(config["data"])
    cohort = _cohort(config["data"], recordings, trusted=True)
    return as_trained_on(config, cohort) if "activities" in config else cohort


def make_paths_absolute(data: dict[str, Any]) -> None:
    data |= {key: str(Path(str(data[key])).absolute()) for key in LOCATIONS if data.get(key)}


def stored_cohort(run: RunFolder, changes: dict[str, Any], recordings: ManifestRows | None = None) -> Cohort:
    """`changes` are settings of `data`, such as a new `root`; None leaves the stored one."""
    data = run.config()["data"] | {key: value for key, value in changes.items() if value is not None}
    cohort = _cohort(data, recordings, trusted=False)
    return with_rules_of_run(run, Visits.of(cohort) if data.get("visits") else cohort)


def with_rules_of_run(run: RunFolder, cohort: Cohort) -> Cohort:
    """The cohort, with its table read by the rules that the run began with."""
    if not (isinstance(cohort, LabelledTable) and (record := run.record()).get("rules_of_format_1")):
        return cohort
    return replace(cohort, rules_of_format_1=True, earlier_rules=record["earlier_rater_rules"])


def _cohort(data: dict[str, Any], recordings: ManifestRows | None, trusted: bool) -> Cohort:
    if several := [key for key in LABEL_SETTINGS if isinstance(data.get(key), list)]:
        raise PdnetError(f"only training takes several labels; give one of them as data.{several[0]}")
    if recordings is not None and resolve(data.get("_target_"), Cohort, "data", trusted=trusted) is not GivenRecordings:
        raise PdnetError("give recordings= or a cohort of files, not both")
    return build(data if recordings is None else data | {"rows": recordings}, Cohort, "data", trusted=trusted)


def samples_of(cohort: Cohort, preparer: Preparer) -> Samples:
    """The preprocessed cohort, with the targets of its task."""
    task = task_class(cohort.chosen_task).for_cohort(cohort)
    return task.with_targets(preprocessed(cohort, preparer))


def preprocessed(cohort: Cohort, preparer: Preparer, recordings: list[Recording] | None = None) -> Samples:
    """`load_samples`, which for a model of visits gives a sample for each visit."""
    if isinstance(preparer, ByActivity):
        return load_visits(Visits.of(cohort), preparer, recordings)
    return load_samples(cohort, preparer, recordings)


def folds_of(protocol: Folds, samples: Samples, strata: Callable[[pd.DataFrame], pd.Series]) -> list[Fold]:
    """`strata` is as a task's."""
    table = samples.table
    folds = protocol.make(
        table["subject"], strata(table), table.get(GIVEN_FOLD), lambda rows: strata(table[rows]), table.get(SITE)
    )
    sizes = [len(fold.seen) - len(fold.local) for fold in folds]
    if short := [size for size in sizes if size < (protocol.train_people or 0)]:
        log.warning(
            "Warning: %d of the %d folds have fewer people than folds.train_people=%d, and use all they have (%s)",
            *(len(short), len(folds), protocol.train_people, listed(sorted(set(short)))),
        )
    return folds


def own_samples(
    run: RunFolder, model: Model, changes: dict[str, Any], recordings: ManifestRows | None = None
) -> tuple[Cohort, Samples]:
    """A run's cohort as it was trained on."""
    return checked_samples(run, model, stored_cohort(run, changes, recordings))


def checked_samples(run: RunFolder, model: Model, stored: Cohort) -> tuple[Cohort, Samples]:
    """`own_samples`, for a caller that has already opened the run's `stored_cohort`."""
    cohort = stored.suited_to(model.preprocess)
    samples = samples_of(cohort, model.preprocess)
    if samples.cohort.fingerprint != model.cohort.fingerprint:
        raise PdnetError(f"the cohort's files or labels are not those that {run.path} was trained on")
    return cohort, samples


@dataclass(frozen=True)
class ModelSpec:
    """What a configuration says of the model and its task, before any of the cohort's files is read."""

    kind: type[Model]
    config: ModelConfig
    task: type[Task]

    @classmethod
    def parse(cls, config: dict[str, Any], cohort: Cohort) -> Self:
        """Also adds to the configuration what follows from the cohort's task."""
        return cls._of_visits(config, cohort) if isinstance(cohort, Visits) else cls._of_recordings(config, cohort)

    @classmethod
    def _of_visits(cls, config: dict[str, Any], cohort: Visits) -> Self:
        """The run's `model` for each activity, with that activity's own preprocessing or features."""
        task = task_class(cohort.chosen_task, trusted=True)
        kind = resolve(config["model"].get(TARGET), Model, "model", trusted=True).kind_for(config["model"])
        groups = [name for name in ("preprocess", "features") if name in kind.config_class.groups]
        if not (groups and VisitModel.suits(task()) and kind.suits(task())):
            raise PdnetError(
                f"{cohort.manifest} has several activities, and this model and task cannot join them into visits; "
                "data.visits=false makes every row a sample"
            )
        parts = {}
        for name, values in activity_groups(config, cohort, groups[0]).items():
            own = config | {groups[0]: values}
            spec = cls._of_recordings(own, cohort)
            parts[name] = (spec.kind, spec.config)
            config |= {"model": own["model"], "loss": own["loss"]}
        return cls(VisitModel, VisitConfig(activities=parts), task)

    @classmethod
    def _of_recordings(cls, config: dict[str, Any], cohort: Cohort) -> Self:
        task = task_class(cohort.chosen_task, trusted=True)()
        named = resolve(config["model"].get(TARGET), Model, "model", trusted=True)
        kind = named.kind_for(config["model"])
        if not kind.suits(task):
            raise PdnetError(f"this model does not suit {cohort.name}; choose one for {task.example_models}")
        groups = kind.config_class.groups
        if absent := [name for name in groups if name not in config]:
            other = (
                "a classical model, such as model=logistic"
                if "features" in config
                else f"one for {task.example_models}"
            )
            raise PdnetError(
                f"this model needs the group {absent[0]}, which {cohort.name} does not set; choose {other}, "
                f"or add +{absent[0]}=NAME"
            )
        config["model"] = named.settings_for(config["model"], task)
        config["loss"] = task.loss_settings(config.get("loss") or {})
        values = {key: value for key, value in config["model"].items() if key != TARGET}
        try:
            return cls(
                kind, parse(kind.config_class, values | {name: config[name] for name in groups}, "model"), type(task)
            )
        except PdnetError as error:
            # These groups stand beside `model` in the config, not inside it.
            raise PdnetError(re.sub(rf"\bmodel\.(?=({'|'.join(groups) or '$'})\b)", "", str(error))) from None

    def build(self, cohort: Cohort) -> Model:
        return self.kind.from_config(self.config, self.task.for_cohort(cohort), cohort)


def model_in(config: dict[str, Any], cohort: Cohort) -> Model:
    """The untrained model that a configuration describes."""
    return ModelSpec.parse(config, cohort).build(cohort)
