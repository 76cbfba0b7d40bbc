"""Samples with a row per visit, which hold each activity's own samples."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pdnet.datasets.cache import load_samples
from pdnet.datasets.cohort import CLINICAL_SCORE, COVARIATE_PREFIX, RATER_PREFIX, TIED_WITH, Recording
from pdnet.datasets.prepared import SHORTCUTS, exclusion_reason
from pdnet.datasets.rows import Rows
from pdnet.datasets.samples import NOTE_COLUMNS, NothingUsable, Samples, check_recordings, describe
from pdnet.datasets.visits import NEEDS_MANIFEST, OneActivity, Visits
from pdnet.errors import PdnetError
from pdnet.measures.features import Features
from pdnet.settings import settings
from pdnet.transforms.base import BAND_PREFIX, MEAN_PREFIX, SPREAD_PREFIX, Preparer, Source, Windows
from pdnet.transforms.pipeline import Preprocessing

VISIT = "visit"  # the column of an activity's samples that holds the id of each one's visit
USED = "activities"  # the column of visits that names the activities with a usable recording
SHORTCUT_PREFIX = "shortcut_"  # of each activity's SHORTCUTS and number of recordings, which are 0 where it is missing
_SUMMARIES = (MEAN_PREFIX, SPREAD_PREFIX, BAND_PREFIX)
_OF_LABEL = ("target", CLINICAL_SCORE, RATER_PREFIX, TIED_WITH)


@settings
class ByActivity(Preparer):
    """How the recordings of each activity are prepared."""

    activities: Mapping[str, Preparer]

    @property
    def revision(self) -> int:
        return 1 + sum(each.revision - 1 for each in self.activities.values())

    def prepare(self, source: Source) -> Windows:
        raise PdnetError(NEEDS_MANIFEST)

    def describe(self) -> str:
        return "; ".join(f"for {name}, {each.describe()}" for name, each in self.activities.items())


def reads_hands(preparer: Preparer) -> bool:
    if isinstance(preparer, Features):
        return any("thumb" in joint for name in preparer.names for joint in preparer.joints_of(name))
    return isinstance(preparer, Preprocessing) and preparer.kind == "hand"


@dataclass(frozen=True)
class VisitSamples(Samples):
    """Its `table` has a row per visit, whose `digest` lists those of its recordings. It has no windows of its own.

    recorded: each activity's samples, which may include those of other visits. `activity` gives these visits' own.
    unusable: the visit and the reason, for each recording that was skipped.
    """

    recorded: Mapping[str, Samples]
    unusable: tuple[tuple[str, str], ...] = ()

    def activity(self, name: str) -> Samples | None:
        """These visits' recordings of one activity, with the visits' labels and cohort. None if they have none."""
        whole = self.recorded.get(name)
        if whole is None or not (keep := whole.table[VISIT].isin(self.table["id"]).to_numpy()).any():
            return None
        own = whole.where(keep)
        labels = self.table.set_index("id")[[column for column in self.table if column.startswith(_OF_LABEL)]]
        table = own.table.drop(columns=list(labels), errors="ignore").join(labels, on=VISIT)
        return replace(own, cohort=self.cohort, table=table)

    def places_of(self, recordings: Samples) -> np.ndarray:
        """[recording]: the row in `table` of each one's visit."""
        return pd.Index(self.table["id"]).get_indexer(recordings.table[VISIT])

    def joined(self, other: Samples) -> Samples:
        assert isinstance(other, VisitSamples)
        if other.recorded is self.recorded:
            return super().joined(other)
        recorded = {}
        for name in {**self.recorded, **other.recorded}:
            if parts := [part for each in (self, other) if (part := each.activity(name))]:
                recorded[name] = parts[0].joined(parts[1]) if parts[1:] else parts[0]
        return Samples.joined(replace(self, recorded=recorded), other)


def as_visits(samples: Samples) -> VisitSamples:
    if not isinstance(samples, VisitSamples):
        raise PdnetError(NEEDS_MANIFEST)
    return samples


def load_visits(cohort: Visits, options: ByActivity, visits: list[Recording] | None = None) -> VisitSamples:
    """`load_samples` for visits. Each activity has its own entry in the cache."""
    loaded: list[str] = []

    def load(own: OneActivity) -> Samples:
        loaded.append(own.activity)
        return load_samples(own, options.activities[own.activity], release_earlier=len(loaded) == 1)

    return visit_samples(cohort, options, load, labelled=True, visits=visits)


def visit_samples(
    cohort: Visits,
    options: ByActivity,
    prepare: Callable[[OneActivity], Samples],
    labelled: bool,
    visits: list[Recording] | None = None,
) -> VisitSamples:
    """`prepare` gives one activity's samples. A recording that cannot be used costs its visit only that recording.

    A visit with no usable recording is skipped if it is `labelled`. Otherwise it stays, to get a blank prediction.
    """
    visits = cohort.recordings(labelled) if visits is None else visits
    covariates = check_recordings(cohort, visits, labelled)
    wanted = [visit for visit in visits if not exclusion_reason(cohort, visit, labelled)]
    recorded, notes = _prepared(cohort, wanted, options, prepare)
    if labelled:
        recorded = _without_copies(recorded, notes)
    skipped = {each: why for each, action, why in notes if action == "skipped"}
    unusable = [
        (visit.id, f"{row.recording.id} is not used: {skipped[row.recording.id]}")
        for visit in wanted
        for row in cohort.rows[visit.id]
        if row.recording.id in skipped and row.activity in options.activities
    ]
    found = {name: dict(list(own.table.groupby(VISIT))) for name, own in recorded.items()}
    rows: list[dict[str, Any]] = []
    for visit, covariate_row in zip(visits, covariates, strict=True):
        tables = {name: each[visit.id] for name, each in found.items() if visit.id in each}
        if tables or not labelled:
            rows.append({"session": len(rows)} | _row(visit, tables, options) | covariate_row)
        else:
            reason = exclusion_reason(cohort, visit, labelled) or "none of this visit's recordings is usable"
            notes.append((visit.id, "skipped", reason))
    if not recorded:
        raise PdnetError(f"none of the visits is usable. {notes[0][0]}: {notes[0][2]}" if notes else "it has no visit")
    table = pd.DataFrame(rows)
    table = table[["id", "subject", "target", *table.columns.drop(["id", "subject", "target"])]]
    return VisitSamples(
        describe(cohort, visits),
        table.astype(dict.fromkeys(table.columns[table.isna().any()], object)).fillna(""),
        pd.DataFrame(notes, columns=NOTE_COLUMNS),
        Rows(np.zeros((len(rows), 1), np.float32)),
        np.arange(len(rows)),
        np.zeros(len(rows), int),
        np.zeros(len(rows)),
        recorded,
        tuple(unusable),
    )


Notes = list[tuple[str, str, str]]


def _prepared(
    cohort: Visits, visits: list[Recording], options: ByActivity, prepare: Callable[[OneActivity], Samples]
) -> tuple[dict[str, Samples], Notes]:
    """The samples of each activity that has any, and the notes on all the recordings."""
    rows = {row.recording.id: (visit.id, row.activity) for visit in visits for row in cohort.rows[visit.id]}
    recorded = {}
    notes: Notes = []
    for name, preparer in options.activities.items():
        own = cohort.of_activity(name, visits, reads_hands(preparer))
        if not own.chosen:
            continue
        try:
            samples = prepare(own)
        except NothingUsable as error:
            notes += [(each, action, f"{name}: {reason}") for each, action, reason in error.notes]
            continue
        notes += [(each, action, f"{name}: {reason}") for each, action, reason in samples.notes.to_numpy()]
        table = samples.table.join(pd.Series([rows[each][0] for each in samples.table["id"]], name=VISIT))
        recorded[name] = replace(samples, table=table)
    unread = {each: name for each, (_, name) in rows.items() if name not in options.activities}
    return recorded, notes + [(each, "skipped", f"the model does not read {name}") for each, name in unread.items()]


def _without_copies(recorded: dict[str, Samples], notes: Notes) -> dict[str, Samples]:
    """A file that is one person's in one activity and another's in a second could be both trained and tested on."""
    owners: dict[str, str] = {}
    kept = {}
    for name, own in recorded.items():
        table = own.table
        owner = pd.Series(map(owners.setdefault, table["digest"], table["subject"]))
        is_copy = (owner != table["subject"]).to_numpy()
        for each, first in zip(table["id"][is_copy], owner[is_copy], strict=True):
            notes.append((each, "skipped", f"{name}: it is a copy of a recording of {first}"))
        if not is_copy.all():
            kept[name] = own.where(~is_copy)
    return kept


def _row(visit: Recording, tables: dict[str, pd.DataFrame], options: ByActivity) -> dict[str, Any]:
    """A visit's row, from the rows of its recordings by activity. The baselines see each activity's own columns."""
    row: dict[str, Any] = {"id": visit.id, "subject": visit.subject, "target": visit.label or ""}
    row |= {"digest": " ".join(each for table in tables.values() for each in table["digest"]), USED: " ".join(tables)}
    row |= dict.fromkeys(SHORTCUTS, 0.0) | {"layout": "", "unseen_joints": ""}
    if tables:
        every = pd.concat([table[[*SHORTCUTS, "layout"]] for table in tables.values()])
        row |= every[SHORTCUTS].mean().to_dict() | {"duration_s": every["duration_s"].sum()}
        row["layout"] = " ".join(every["layout"].unique())
    row |= {name: cell for name, cell in visit.conditions.items() if not name.startswith(COVARIATE_PREFIX)}
    for name in options.activities:
        facts = tables[name][SHORTCUTS].mean().to_dict() if name in tables else dict.fromkeys(SHORTCUTS, 0.0)
        facts["recordings"] = len(tables.get(name, ()))
        row |= {f"{SHORTCUT_PREFIX}{name}_{key}": value for key, value in facts.items()}
    for name, table in tables.items():
        for prefix in _SUMMARIES:
            values = table[[column for column in table if column.startswith(prefix)]]
            means = values.mask(values == "").astype(float).mean()
            row |= {column.replace(prefix, f"{prefix}{name}_", 1): value for column, value in means.items()}
    return row
