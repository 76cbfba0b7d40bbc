"""A new site's recordings as a model reads them, with those labels that can adapt and test it."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pdnet.commands.predictor import apart_from_spoiled
from pdnet.datasets.cohort import CLINICAL_SCORE, Cohort
from pdnet.datasets.folder import KeypointFiles
from pdnet.datasets.labels import LabelledTable
from pdnet.datasets.samples import NOTE_COLUMNS, Samples, people_in
from pdnet.doubts import reasons
from pdnet.errors import PdnetError, listed
from pdnet.inference.doubts import doubts_in, is_spoiled
from pdnet.inference.events import samples_to_predict
from pdnet.io.files import FileError, file_errors
from pdnet.models.base import Model
from pdnet.models.lineage import all_people, labelled_digests
from pdnet.tasks.item_score import ItemScore, check_scores

log = logging.getLogger(__name__)

MIN_PEOPLE = 5  # for a site's mean, and for a cross-validation of its labels
_MIN_PEOPLE_OF_ONE_CLASS = 2  # a lone labelled person is too few, whatever their class


@dataclass(frozen=True)
class Site:
    """samples: the usable recordings. Their `target` is blank unless it is a label that will be used.
    cautions: sentences that name no person and no path.
    """

    samples: Samples
    cautions: tuple[str, ...]

    @property
    def people(self) -> int:
        return self.samples.table["subject"].nunique()

    @property
    def labelled_people(self) -> int:
        table = self.samples.table
        return table["subject"][table["target"] != ""].nunique()


def with_label_column(cohort: Cohort, label: str | None, path: Path) -> Cohort:
    """The cohort, which must name its people. Only a table has a column of labels to choose."""
    if isinstance(cohort, KeypointFiles):
        raise FileError(
            path,
            "adapting counts each person once, so it needs a manifest: a table with a row for each recording, and the "
            "columns `path` and `subject`",
        )
    if label is None:
        return cohort
    if not isinstance(cohort, LabelledTable):
        raise FileError(path, f"it is read as {cohort.read_as}, which has its own labels; leave label= out")
    if not cohort.table.has(label):
        raise FileError(path, f"no column {label!r} for label=; found {listed(cohort.table.headings, 12)}")
    return replace(cohort, label=label)


def labels_of(cohort: Cohort, model: Model, path: Path) -> dict[str, str]:
    """The labelled recordings' labels by id, in the model's own classes or as numbers."""
    task = model.task
    if isinstance(cohort, LabelledTable):
        if not (cohort.table.has(cohort.label) or cohort.labelling_raters):
            log.warning("%s has no column %r, so no labels are read; label= names another", path, cohort.label)
            return {}
        cohort = _reading_labels_for(cohort, model)
    elif task.numeric and not task.classes:
        cohort = replace(cohort, task=task.name)
    recordings = [each for each in cohort.recordings() if each.label is not None and not each.excluded]
    labels = {
        each.id: str(each.label if task.classes else each.conditions.get(CLINICAL_SCORE, each.label))
        for each in recordings
    }
    with file_errors(path):
        given = pd.Series(list(labels.values()), dtype=object)
        if not task.numeric:
            task.indices(given)
        elif len(wrong := given[~np.isfinite(pd.to_numeric(given, errors="coerce").astype(float))]):
            raise PdnetError(f"the model gives a number, and a recording is labelled {wrong.iloc[0]!r}")
        elif isinstance(task, ItemScore):
            check_scores(given)
        elif task.classes and (given.astype(float) < 0).any():
            raise PdnetError("the model gives a turn's size in degrees, without a sign, and a label is negative")
    return labels


def _reading_labels_for(table: LabelledTable, model: Model) -> LabelledTable:
    table = replace(table, covariates=None, order=None, thresholds=None, task=None)
    if model.task.numeric:
        return replace(table, task="regression")
    if thresholds := model.reader_settings.get("thresholds"):
        return replace(table, thresholds=tuple(thresholds))
    # An order also matches the spelling, but would make raters of unordered classes agree on a median.
    return table if table.labelling_raters and not model.task.ordered else replace(table, order=model.classes)


def read_site(cohort: Cohort, labels: dict[str, str], model: Model, path: Path) -> Site:
    with file_errors(path):
        samples = _usable(samples_to_predict(model, cohort), model)
    table = samples.table
    targets = table["id"].map(lambda name: labels.get(name, ""))
    cautions = []
    if len(of_both := table["id"][table["id"].duplicated() & (targets != "")]):
        raise FileError(
            path,
            f"{of_both.iloc[0]} shows two hands, and its label is of one: list it once for each hand, with left or "
            "right in a `hand` column",
        )

    named = all_people(model).labelled_in(samples.cohort)
    known = table["subject"].isin(people_in(table, labelled_digests(model), named))
    if known.any():
        cautions.append(
            f"{table['subject'][known].nunique()} of the site's people trained the model, going by their recordings or "
            "their names, so they are no test and their labels are not used. If only the names are the same, change "
            "them."
        )
        samples = _noted(samples, known, "warning", "this person trained the model, and so is no test of it")
        targets[known] = ""

    is_labelled = targets != ""
    labelled_people = table["subject"][is_labelled].nunique()
    distinct = (targets[is_labelled].astype(float) if model.task.numeric else targets[is_labelled]).nunique()
    if labelled_people >= _MIN_PEOPLE_OF_ONE_CLASS and distinct == 1:
        raise FileError(
            path,
            f"every usable label is {targets[is_labelled].iloc[0]}. With one class, adapting would only teach the "
            "model to give that answer, and nothing could test it. Label people of another class too.",
        )
    if 0 < labelled_people < MIN_PEOPLE:
        cautions.append(f"The labels are not used: they are of {labelled_people} people, and {MIN_PEOPLE} are needed.")
        targets[:] = ""
    elif labelled_people and not model.task.numeric and _classes_with_several_people(table, targets) < 2:
        raise FileError(
            path,
            "it needs two classes that each have two labelled people. With one person of a class, the fold that tests "
            "them would learn from a single class. Label more people.",
        )
    elif labelled_people and not model.task.numeric and (absent := sorted(set(model.classes) - set(targets))):
        cautions.append(f"Nobody at the site is labelled {listed(absent)}, so the model is untested on that here.")
    return Site(replace(samples, table=samples.table.assign(target=targets)), tuple(cautions))


def _classes_with_several_people(table: pd.DataFrame, targets: pd.Series) -> int:
    is_labelled = targets != ""
    return int((table["subject"][is_labelled].groupby(targets[is_labelled]).nunique() > 1).sum())


def _usable(samples: Samples, model: Model) -> Samples:
    """Without the copies, and the recordings to which the model gives no answer."""
    doubts = doubts_in(model, samples)
    samples = apart_from_spoiled(samples, doubts)
    table = samples.table
    spoiled = pd.Series(list(map(is_spoiled, doubts)))
    why = pd.Series(list(map(reasons, doubts)))
    if spoiled.all():
        raise PdnetError(f"none of its {len(table)} recordings is usable. {table['id'].iloc[0]}: {why.iloc[0]}")
    # Under a second name, a recording would both adapt the model and test it.
    owner = table.groupby("digest")["subject"].transform("first")
    copied = (owner != table["subject"]) & ~spoiled
    samples = _noted(samples, spoiled, "skipped", why)
    samples = _noted(samples, copied, "skipped", "it is a copy of a recording of " + owner)
    return samples.where((~spoiled & ~copied).to_numpy())


def _noted(samples: Samples, chosen: pd.Series, action: str, reason: "str | pd.Series") -> Samples:
    added = samples.table.assign(action=action, reason=reason).loc[chosen, NOTE_COLUMNS]
    return replace(samples, notes=pd.concat([samples.notes, added], ignore_index=True))
