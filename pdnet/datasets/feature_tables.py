"""Cohorts whose features are already measured."""

from abc import abstractmethod
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import compress, product
from pathlib import Path
from typing import Annotated, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from pdnet.datasets.cohort import CLINICAL_SCORE, SITE, Cohort, Recording, require_found
from pdnet.datasets.columns import IDENTIFIES, RESTATES, is_identifying, parts_of_sum, reason_to_leave_out
from pdnet.datasets.labels import LabelledTable
from pdnet.datasets.ucsf import ScoredByUpdrs
from pdnet.errors import listed
from pdnet.io.cells import is_blank, is_number, split_unit
from pdnet.io.files import FileError, digest, file_errors, find_files
from pdnet.io.tables import Table
from pdnet.measures.features import FeatureRows, GivenFeatures
from pdnet.measures.hands import HAND_COLUMN, side_named
from pdnet.measures.park import ParkFeatures
from pdnet.settings import FROM_CONF, defaults_from, settings
from pdnet.skeleton.anatomy import normalise_name
from pdnet.transforms.base import Preparer

DESCRIBES = "it describes the recording"
_ID_COLUMNS = ("task", SITE, "hand", "turn")
_EQUAL_ROWS_NOTE = "another row has the same features, as chance allows; both are kept, so remove one if it is a copy"
# A row identifies a person if a stranger would match one of the table's rows with less than this probability.
_MAX_CHANCE_OF_STRANGER = 0.05
# Two equal rows are copies if any two of the table's rows would match with less than this probability.
_MAX_CHANCE_OF_TWINS = 0.001


@settings
class Measured(Cohort):
    """A cohort whose recordings are rows of features."""

    @property
    @abstractmethod
    def feature_names(self) -> tuple[str, ...]: ...


@settings
@defaults_from("data/feature_table", "data")
class FeatureTable(Measured, LabelledTable):
    """A row per recording. conf/data/feature_table.yaml explains each field."""

    name: ClassVar[str] = "feature_table"

    root: Path
    ignore: tuple[str, ...] = FROM_CONF
    # Left out of the fingerprint, so that runs on different features of one table can be compared. The model has them.
    features: Annotated[tuple[str, ...] | None, Field(exclude=True)] = FROM_CONF

    @cached_property
    def table(self) -> Table:
        return self.read_table(self.root, wanted=self.label)

    @cached_property
    def columns(self) -> dict[str, str]:
        """For each heading, the reason why it is not a feature. The reason is empty for a feature."""
        headings = [name for name in self.table.headings if normalise_name(name)]
        if self.features is not None:
            named = {self.table.heading(name) for name in self._named_features()}
            return {name: "" if name in named else "it is not in data.features" for name in headings}
        if absent := [repr(name) for name in self.ignore if not self.table.has(name)]:
            raise FileError(self.root, f"no column {listed(absent)} for data.ignore; found {listed(headings, 12)}")
        roles = dict.fromkeys(map(normalise_name, self.reserved), DESCRIBES)
        roles |= dict.fromkeys(map(normalise_name, self.ignore), "it is in data.ignore")
        roles[normalise_name(self.label)] = DESCRIBES
        with file_errors(self.root):
            described = self.describe_rows(labelled=True)
        recordings = [recording for recording in described if recording]
        records = replace(self.table, rows=list(compress(self.table.rows, described)))
        subjects = np.array([recording.subject for recording in recordings])
        labels = self._labels_as_numbers(records, recordings)

        def reason_for(name: str) -> str:
            cells = [row.cells[0] for row in records.select([name]) if not is_blank(row.cells[0])]
            are_numbers = [is_number(split_unit(cell)[0]) for cell in cells]
            if cells and not any(are_numbers):
                return "it holds text"
            if not all(are_numbers) and is_identifying(name):
                return IDENTIFIES
            return reason_to_leave_out(name, records.numbers([name])[:, 0], subjects, self.label, labels)

        reasons = {name: roles.get(normalise_name(name)) or reason_for(name) for name in headings}
        kept = [name for name, reason in reasons.items() if not reason]
        numbers = pd.DataFrame(records.numbers(kept), columns=kept)
        for _, form in labels.items():
            reasons |= dict.fromkeys(parts_of_sum(numbers, form), RESTATES)
        return reasons

    def _labels_as_numbers(self, records: Table, recordings: list[Recording]) -> pd.DataFrame:
        """A column for each numeric form of the label: its class index, its own value, and the score behind it."""
        forms = {"class": [self.classes.index(r.label) if r.label in self.classes else np.nan for r in recordings]}
        with suppress(ValueError):
            forms["label"] = [float(recording.label or "nan") for recording in recordings]
        if self.thresholds and records.has(self.label):
            forms["score"] = list(records.numbers([self.label])[:, 0])
        return pd.DataFrame(forms, dtype=float)

    def _named_features(self) -> tuple[str, ...]:
        assert self.features is not None
        if absent := [repr(name) for name in self.features if not self.table.has(name)]:
            found = listed(self.table.headings, 12)
            raise FileError(self.root, f"no column {listed(absent)} among the features; found {found}")
        if taken := [
            name
            for name in self.features
            if normalise_name(name) in (normalise_name(self.label), normalise_name(self.subject))
        ]:
            raise FileError(self.root, f"{taken[0]!r} is the label or the person, and so cannot be a feature")
        return tuple(dict.fromkeys(self.features))

    @cached_property
    def feature_names(self) -> tuple[str, ...]:
        if self.features is not None:
            return self._named_features()
        if not (names := tuple(name for name, reason in self.columns.items() if not reason)):
            reasons = listed(f"{name} ({reason})" for name, reason in self.columns.items() if reason != DESCRIBES)
            raise FileError(self.root, f"no column is a feature: {reasons or 'it has no others'}; see data.features=")
        return names

    def suited_to(self, preparer: Preparer) -> "FeatureTable":
        return replace(self, features=preparer.columns) if isinstance(preparer, GivenFeatures | ParkFeatures) else self

    @cached_property
    def _ids(self) -> list[str]:
        """`pdnet measure` gives a recording several rows, which the columns in `_ID_COLUMNS` tell apart."""
        lines = [f"line_{row.line}" for row in self.table.rows]
        names = [cell or line for cell, line in zip(self.cells("id"), lines, strict=True)]
        if len(set(names)) < len(names):
            parts = [self.cells(name) for name in _ID_COLUMNS if self.table.has(name)]
            names = ["/".join(filter(None, cells)) for cells in zip(names, *parts, strict=True)]
        if len(set(names)) < len(names) and normalise_name(self.subject) == "id":
            names = lines
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise FileError(self.root, f"its ids repeat, as {repeated[0]!r} does; make them differ, or rename `id`")
        return names

    @cached_property
    def _values(self) -> dict[str, np.ndarray]:
        return dict(zip(self._ids, self.table.numbers(self.feature_names), strict=True))

    def recordings(self, labelled: bool = True) -> list[Recording]:
        with file_errors(self.root):
            rows = zip(self._ids, self.describe_rows(labelled), strict=True)
            return [Recording(name, r.subject, self.root, r.label, None, r.conditions) for name, r in rows if r]

    @cached_property
    def _rows(self) -> dict[str, FeatureRows]:
        values = np.array(list(self._values.values()))
        whole = digest(values.tobytes())
        sides = list(map(side_named, self.cells(HAND_COLUMN)))
        rows = {}
        for index, (name, identifies, repeated) in enumerate(
            zip(self._values, *_identifying_and_repeated(values), strict=True)
        ):
            place = "" if identifies else f"{whole} {index}"
            notes = (_EQUAL_ROWS_NOTE,) if repeated and not identifies else ()
            rows[name] = FeatureRows(self.feature_names, values[index, None], place, notes, sides[index])
        return rows

    def read(self, recording: Recording) -> FeatureRows:
        return self._rows[recording.id]


@settings
@defaults_from("data/ucsf_tables", "data")
class UcsfTables(Measured, ScoredByUpdrs):
    """Deng et al.'s own feature tables. They give no medication state, so a visit is a person and a set of scores."""

    name: ClassVar[str] = "ucsf_tables"

    part: Literal["body", "hand", "combined"] = FROM_CONF

    @cached_property
    def _tables(self) -> dict[str, tuple[Table, Table]]:
        def read(name: str) -> Table:
            return Table.read(require_found(self.root, find_files(self.root, name), f"cache/{name}")[0], ["pidn"])

        tasks = {
            part: task for part, task in (("body", "gait"), ("hand", "fingertap")) if self.part in (part, "combined")
        }
        return {part: (read(f"{task}_features.csv"), read(f"{task}_scores.csv")) for part, task in tasks.items()}

    @cached_property
    def feature_names(self) -> tuple[str, ...]:
        return tuple(f"{part} {name}" for part, (features, _) in self._tables.items() for name in features.headings[1:])

    @cached_property
    def _visits(self) -> dict[str, tuple[float, dict[str, list[np.ndarray]]]]:
        visits: dict[str, tuple[float, dict[str, list[np.ndarray]]]] = {}
        for part, (features, scores) in self._tables.items():
            if len(features.rows) != len(scores.rows):
                raise FileError(scores.path, f"expected a row for each of {features.path.name}'s")
            items = ["3.total"] if self.target == "total" else self._items(scores.headings, "")
            columns = (
                scores.numbers(["pidn", "3.total"]),
                scores.numbers(items).max(axis=1),
                features.numbers(features.headings[1:]),
            )
            for (person, total), score, values in zip(*columns, strict=True):
                visits.setdefault(f"{person:.0f}_total_{total:g}", (score, {}))[1].setdefault(part, []).append(values)
        return visits

    def recordings(self, labelled: bool = True) -> list[Recording]:
        path = next(iter(self._tables.values()))[0].path
        return [
            Recording(
                name,
                name.partition("_")[0],
                path,
                self._label(score),
                conditions={CLINICAL_SCORE: f"{score:g}"},
                excluded=None if len(parts) == len(self._tables) else "it has only one of body and hand",
            )
            for name, (score, parts) in sorted(self._visits.items())
        ]

    def fingerprint(self, recordings: list[Recording]) -> str:
        return super().fingerprint(
            recordings + [Recording("", "", t.path) for pair in self._tables.values() for t in pair]
        )

    def read(self, recording: Recording) -> FeatureRows:
        pairs = product(*self._visits[recording.id][1].values())
        return FeatureRows(self.feature_names, np.array([np.concatenate(pair) for pair in pairs]))


def _identifying_and_repeated(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two masks [row] for values [row, feature]. A row for which both are true is a copy.

    The first marks the rows whose values are rare enough to identify a person. The second marks those that repeat.
    """
    distinct, which, counts = np.unique(
        np.where(np.isfinite(values), values, np.inf), axis=0, return_inverse=True, return_counts=True
    )
    surprisal = np.zeros(distinct.shape)
    for index, column in enumerate(distinct.T):
        surprisal[:, index] = _surprisal(column)
    identifies = surprisal.sum(axis=1) > np.log(len(values) / _MAX_CHANCE_OF_STRANGER)
    for row in np.flatnonzero(identifies & (counts > 1)):
        # Correlated features must not count twice, so count only those in which it differs from its nearest row.
        apart = np.delete((distinct != distinct[row]) @ surprisal[row], row)
        identifies[row] = apart.min() > np.log(len(values) ** 2 / 2 / _MAX_CHANCE_OF_TWINS)
    # A tiny table does not show how common a value is. A unique row with decimals is taken to be a measured one.
    identifies |= (counts == 1) & (np.modf(distinct)[0] != 0).any(axis=1)
    return identifies[which], counts[which] > 1


def _surprisal(column: np.ndarray) -> np.ndarray:
    """Minus the log of the chance that somebody else has each value."""
    levels, level, counts = np.unique(column, return_inverse=True, return_counts=True)
    known = levels[np.isfinite(levels)]
    if len(known) < 2:
        return np.zeros(len(column))
    chance = np.maximum((counts - 1) / (len(column) - 1), np.diff(known).min() / np.ptp(known) / 2)
    chance[0] = chance[len(known) :] = 1  # the lowest value (no symptom) and a blank are common
    return -np.log(chance[level])
