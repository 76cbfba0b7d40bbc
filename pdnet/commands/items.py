"""Several labels in one run. Each is an item, with an ordinary config, cohort and samples of its own."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import pandas as pd

from pdnet.commands.parts import LABEL_SETTINGS, cohort_in, preprocessed, samples_of
from pdnet.datasets.cohort import COVARIATE_PREFIX, GIVEN_FOLD, SITE, Cohort, Recording
from pdnet.datasets.feature_tables import Measured
from pdnet.datasets.labels import LabelledTable
from pdnet.datasets.memory import ManifestRows
from pdnet.datasets.prepared import exclusion_reason
from pdnet.datasets.samples import NOTE_COLUMNS, Samples, describe
from pdnet.errors import PdnetError, listed
from pdnet.io.files import digest
from pdnet.io.results import ITEM, with_item_column
from pdnet.models.base import Model
from pdnet.skeleton.anatomy import normalise_name
from pdnet.tasks.base import Task
from pdnet.training.folds import Fold

_MOST_ITEMS = 64
# The settings of `data` that may differ by item, and whether one item's value is itself a list.
_BY_ITEM = {"task": False, "high_above": False, "order": True, "thresholds": True}
OF_AN_ITEM = tuple(_BY_ITEM)


def item_configs(config: dict[str, Any], recordings: ManifestRows | None = None) -> dict[str, dict[str, Any]]:
    """A config with one label for each item, by its name. The only item of a run with one label is named ""."""
    data = config["data"]
    key = next((key for key in LABEL_SETTINGS if isinstance(data.get(key), list)), None)
    if key is None:
        return {"": config}
    names = _item_names(key, data[key])
    configs = {}
    for name in names:
        own = {setting: value_for_item(data, setting, name, names) for setting in _BY_ITEM if setting in data}
        configs[name] = deepcopy(config) | {"data": deepcopy(data) | own | {key: name}}
    if len(names) == 1:
        config["data"] = configs[names[0]]["data"]
        return {"": config}
    for name, own in configs.items():
        cohort = cohort_in(own, recordings)
        if isinstance(cohort, LabelledTable):
            own["data"]["other_labels"] = others = [other for other in names if other != name]
            if cohort.task is None and replace(cohort, other_labels=tuple(others)).holds_amounts:
                own["data"]["task"] = "regression"
    return configs


def _item_names(key: str, given: list[Any]) -> list[str]:
    if not 1 <= len(given) <= _MOST_ITEMS:
        raise PdnetError(f"data.{key} takes 1 to {_MOST_ITEMS} labels, and has {len(given)}")
    if wrong := [name for name in given if not isinstance(name, str) or not name.strip()]:
        why = ", since 3.10 and 3.1 are the same number" if isinstance(wrong[0], float) else ""
        raise PdnetError(f"data.{key} needs each label's name as text{why}; got {wrong[0]!r}")
    plain = [normalise_name(name) if key == "label" else name.lower() for name in given]
    if twice := [name for name, own in zip(given, plain, strict=True) if plain.count(own) > 1]:
        raise PdnetError(f"data.{key} names a label twice: {listed(twice)}")
    return given


def value_for_item(data: dict[str, Any], setting: str, name: str, names: list[str]) -> Any:
    """One value holds for every item, and a list of such values has one for each."""
    value = data[setting]
    if not isinstance(value, list):
        return value
    if _BY_ITEM.get(setting) and not any(each is None or isinstance(each, list) for each in value):
        return value
    if len(value) != len(names):
        raise PdnetError(f"data.{setting} needs an entry for each of {listed(names)}, and has {len(value)}")
    return value[names.index(name)]


def samples_of_items(cohorts: Mapping[str, Cohort], models: Mapping[str, Model]) -> dict[str, Samples]:
    """Each item's `samples_of`. The files are read once for all, and the items share their windows."""
    first = next(iter(cohorts))
    if len(cohorts) == 1 or isinstance(cohorts[first], Measured):  # a table's features depend on its label
        return {name: samples_of(cohort, models[name].preprocess) for name, cohort in cohorts.items()}
    recordings = {name: cohort.recordings() for name, cohort in cohorts.items()}
    with_any_label: dict[str, Recording] = {}
    for name, own in recordings.items():
        for recording in own:
            if recording.id not in with_any_label or not exclusion_reason(cohorts[name], recording, labelled=True):
                with_any_label[recording.id] = recording
    whole = preprocessed(cohorts[first], models[first].preprocess, list(with_any_label.values()))
    conditions = {key for recording in with_any_label.values() for key in recording.conditions}
    whole = replace(whole, table=whole.table.drop(columns=[k for k in conditions if _is_plain(k)], errors="ignore"))
    samples = {}
    for name, cohort in cohorts.items():
        own_samples = _labelled_by(whole, cohort, recordings[name])
        if own_samples.table.empty:
            raise PdnetError(f"no usable recording has the label {name}")
        samples[name] = models[name].task.with_targets(own_samples)
    return samples


def _is_plain(condition: str) -> bool:
    """Covariates are the same for every item, and are tidied as they are loaded."""
    return not condition.startswith(COVARIATE_PREFIX)


def _labelled_by(whole: Samples, cohort: Cohort, recordings: list[Recording]) -> Samples:
    """Those of the samples that have this cohort's label, with it and with its raters and other conditions."""
    reasons = {each.id: exclusion_reason(cohort, each, labelled=True) for each in recordings}
    kept = {each.id: each for each in recordings if not reasons[each.id]}
    samples = whole.where(whole.table["id"].isin(kept).to_numpy())
    rows = [kept[name] for name in samples.table["id"]]
    conditions = pd.DataFrame([{k: v for k, v in each.conditions.items() if _is_plain(k)} for each in rows])
    table = samples.table.assign(target=[str(each.label) for each in rows]).join(conditions.fillna(""))
    skipped = pd.DataFrame([(name, "skipped", why) for name, why in reasons.items() if why], columns=NOTE_COLUMNS)
    notes = pd.concat([skipped, whole.notes[~whole.notes["id"].isin(skipped["id"])]], ignore_index=True)
    return replace(samples, table=table, notes=notes, cohort=describe(cohort, recordings))


def all_samples(samples: Mapping[str, Samples]) -> Samples:
    """What the run around the items records: a row for each recording and item, and no windows."""
    first = next(iter(samples.values()))
    if len(samples) == 1:
        return first
    columns = ["id", "subject", "target", "digest", SITE, GIVEN_FOLD]
    fingerprint = digest(*(own.cohort.fingerprint.encode() for own in samples.values()))
    return replace(
        first.at(first.sample[:0]),
        cohort=replace(first.cohort, classes=(), fingerprint=fingerprint),
        table=with_item_column({name: own.table.filter(columns) for name, own in samples.items()}, ["id", "subject"]),
        notes=with_item_column({name: own.notes for name, own in samples.items()}, ["id"]),
    )


def strata_of_items(table: pd.DataFrame, tasks: Mapping[str, Task]) -> pd.Series:
    """For rows of `all_samples`. The folds then share out every item's labels evenly."""
    parts = [f"{name}: " + tasks[str(name)].strata(rows) for name, rows in table.groupby(ITEM, sort=False)]
    return pd.concat(parts).reindex(table.index)


def folds_of_item(folds: list[Fold], name: str, samples: Samples) -> list[Fold]:
    """Those that test somebody with this label. They list everybody, since the other labels train the encoder too."""
    people = set(samples.table["subject"])
    for fold in folds:
        for role in ("train", "validation"):
            if any(people.isdisjoint(getattr(split, role)) for split in fold.splits):
                raise PdnetError(
                    f"too few people have the label {name} ({len(people)}): fold {fold.index} has none of them among "
                    f"its {role} people. Lower folds.inner_k, or leave that label out."
                )
    if not (tested := [fold for fold in folds if not people.isdisjoint(fold.test)]):
        raise PdnetError(f"none of the test people has the label {name}")
    return tested
