"""Cohorts, their samples and learners from a configuration."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdnet.datasets.cohort import LOCATIONS, Cohort
from pdnet.datasets.labels import LabelledTable
from pdnet.datasets.memory import GivenRecordings, ManifestRows
from pdnet.datasets.samples import Samples
from pdnet.errors import PdnetError
from pdnet.inference.model import TrainedModel
from pdnet.preprocess.base import Preparer
from pdnet.settings import build, resolve
from pdnet.training.essentials import FAIR_TIES_VERSION
from pdnet.training.learner import DEFAULT_GROUPS, Learner
from pdnet.training.run import RunFolder

if TYPE_CHECKING:
    from pdnet.tasks.base import Task


def cohort_in(config: dict[str, Any], recordings: ManifestRows | None = None) -> Cohort:
    """Also makes the configuration's paths absolute, so that a stored run finds its files from anywhere."""
    data = config["data"]
    data |= {key: str(Path(str(data[key])).absolute()) for key in LOCATIONS if data.get(key)}
    return _cohort(data, recordings, trusted=True)


def stored_cohort(run: RunFolder, changes: dict[str, Any], recordings: ManifestRows | None = None) -> Cohort:
    """`changes` are settings of `data`, such as a new `root`; None leaves the stored one."""
    data = run.read("config.yaml")["data"] | {key: value for key, value in changes.items() if value is not None}
    return with_rules_of_run(run, _cohort(data, recordings, trusted=False))


def with_rules_of_run(run: RunFolder, cohort: Cohort) -> Cohort:
    """The cohort, with its table read by the rules that the run began with."""
    if isinstance(cohort, LabelledTable) and run.defaults_version < FAIR_TIES_VERSION:
        return replace(cohort, earlier_rules=True)
    return cohort


def _cohort(data: dict[str, Any], recordings: ManifestRows | None, trusted: bool) -> Cohort:
    if recordings is not None and resolve(data.get("_target_"), Cohort, "data", trusted=trusted) is not GivenRecordings:
        raise PdnetError("give recordings= or a cohort of files, not both")
    return build(data if recordings is None else data | {"rows": recordings}, Cohort, "data", trusted=trusted)


def _task_for(cohort: Cohort) -> "Task":
    from pdnet.tasks.base import task_named  # slow, and a mistyped setting is refused without it

    return task_named(cohort.chosen_task)


def samples_of(cohort: Cohort, preparer: Preparer) -> Samples:
    return _task_for(cohort).samples(cohort, preparer)


def own_samples(
    run: RunFolder, model: TrainedModel, changes: dict[str, Any], recordings: ManifestRows | None = None
) -> tuple[Cohort, Samples]:
    """A run's cohort as it was trained on."""
    return checked_samples(run, model, stored_cohort(run, changes, recordings))


def checked_samples(run: RunFolder, model: TrainedModel, stored: Cohort) -> tuple[Cohort, Samples]:
    """`own_samples`, for a caller that has already opened the run's `stored_cohort`."""
    cohort = stored.suited_to(model.method.preprocess)
    samples = samples_of(cohort, model.method.preprocess)
    if samples.cohort.fingerprint != model.cohort.fingerprint:
        raise PdnetError(f"the cohort's files or labels are not those that {run.path} was trained on")
    return cohort, samples


def learner_in(config: dict[str, Any], cohort: Cohort) -> Learner:
    """Also adds to the configuration what follows from the cohort's task."""
    task = _task_for(cohort)
    config |= task.configure(DEFAULT_GROUPS | config)
    kind = resolve(config["model"].get("_target_"), Learner, "model", trusted=True)
    if task.name not in kind.tasks:
        raise PdnetError(f"this model does not suit {cohort.name}; choose one for {task.models}")
    if absent := [name for name in kind.groups if name not in config]:
        other = "a classical model, such as model=logistic" if "features" in config else "another model="
        raise PdnetError(
            f"this model needs the group {absent[0]}, which {cohort.name} does not set; choose {other}, "
            f"or add +{absent[0]}=NAME"
        )
    return built_learner(kind, config).suited_to(cohort)


def built_learner(kind: type[Learner], config: dict[str, Any]) -> Learner:
    try:
        return build(config["model"], kind, "model", trusted=True, **{name: config[name] for name in kind.groups})
    except PdnetError as error:
        # These groups stand beside `model` in the config, not inside it.
        raise PdnetError(re.sub(rf"\bmodel\.(?=({'|'.join(kind.groups) or '$'})\b)", "", str(error))) from None
