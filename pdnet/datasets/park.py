"""PARK's finger tapping at home (Islam et al. 2023): a row of features for each hand, and three experts' ratings."""

import re
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np

from pdnet.datasets.cohort import CLINICAL_SCORE, RATER_PREFIX, Recording, require_found
from pdnet.datasets.feature_tables import Measured
from pdnet.io.files import FileError, find_files
from pdnet.io.formats import TABLES
from pdnet.io.rows import read_sheets
from pdnet.io.tables import TOP_ROWS, Table
from pdnet.measures.features import FeatureRows
from pdnet.measures.hands import HAND_COLUMN, side_named
from pdnet.settings import settings

_RELEASED = r"fingertapping_features_severity_diagnosis.*\.csv"
# The features are known by their headings, so that no rating, age or row number can be taken for one.
_QUANTITIES = "acceleration|amplitude|aperiodicity|frequency|maxFreeze|num|period|speed"
_FEATURE_HEADING = re.compile(rf"wrist[_ ]mvmnt[\w ]+|({_QUANTITIES})[\w ]*[_ ](denoised|trimmed)", re.IGNORECASE)
_CONSENSUS = "Rating"
_EXPERTS = ("1", "3", "4")  # Rating2 and Rating5 are by non-experts
_FACTS = ("age", "gender", "diagnosed")
_FILENAME = "filename"


@settings
class Park(Measured):
    """`root` is the release's folder, or any table with PARK's headings."""

    name: ClassVar[str] = "park"
    credit: ClassVar[str] = (
        "PARK finger tapping (Islam et al. 2023, npj Digital Medicine 6:156, MIT licence), rated by its three experts"
    )
    label_files: ClassVar[str] = r".*"  # the release has one table to read, beside its authors' code

    root: Path

    @property
    def classes(self) -> tuple[str, ...]:
        return ("0", "1", "2", "3", "4")

    @cached_property
    def table(self) -> Table:
        is_table = self.root.is_file() and self.root.suffix.lower() in TABLES
        expected = "PARK's folder, with fingertapping_features_severity_diagnosis_June13_2023.csv"
        path = self.root if is_table else require_found(self.root, find_files(self.root, _RELEASED), expected)[0]
        top_cells = (cell for _, rows in read_sheets(path, None) for row in rows[:TOP_ROWS] for cell in row.cells)
        if (heading := next(filter(_FEATURE_HEADING.fullmatch, top_cells), None)) is None:
            raise FileError(path, "it has none of PARK's features, such as amplitude_median_trimmed")
        return Table.read(path, [heading])

    @cached_property
    def feature_names(self) -> tuple[str, ...]:
        return tuple(filter(_FEATURE_HEADING.fullmatch, self.table.headings))

    def _cells(self, heading: str) -> list[str]:
        return [row.cells[0] for row in self.table.select([heading])]

    @cached_property
    def _ids(self) -> list[str]:
        """A video's name if no other row has it, and otherwise the row's line."""
        names = [Path(name).stem for name in self._cells("id" if self.table.has("id") else _FILENAME)]
        is_usable = all(names) and len(set(names)) == len(names)
        return names if is_usable else [f"line_{row.line}" for row in self.table.rows]

    def _ratings(self, heading: str) -> list[str]:
        if not self.table.has(heading):
            raise FileError(self.table.path, f"no column {heading!r}, which holds ratings in PARK's table")
        ratings = ["" if np.isnan(score) else f"{score:g}" for score in self.table.numbers([heading])[:, 0]]
        for row, rating in zip(self.table.rows, ratings, strict=True):
            if rating not in ("", *self.classes):
                raise FileError(self.table.path, f"line {row.line}: {heading} is {rating}, and not one of 0 to 4")
        return ratings

    def recordings(self, labelled: bool = True) -> list[Recording]:
        columns = {name: self._cells(name) for name in _FACTS if self.table.has(name)}
        columns[HAND_COLUMN] = list(map(side_named, self._cells(HAND_COLUMN)))
        people = list(map(_person, self._cells(_FILENAME)))
        if labelled:
            columns[CLINICAL_SCORE] = self._ratings(_CONSENSUS)
            experts = [each for each in _EXPERTS if self.table.has(_CONSENSUS + each)]
            columns |= {RATER_PREFIX + each: self._ratings(_CONSENSUS + each) for each in experts}
            if "" in people:
                line = self.table.rows[people.index("")].line
                raise FileError(self.table.path, f"line {line}: its {_FILENAME} names no person in PARK's way")
        recordings = []
        for index, (name, person) in enumerate(zip(self._ids, people, strict=True)):
            conditions = {key: cells[index] for key, cells in columns.items()}
            label = conditions.get(CLINICAL_SCORE) or None
            recordings.append(Recording(name, person or name, self.table.path, label, conditions=conditions))
        return recordings

    @cached_property
    def _values(self) -> dict[str, np.ndarray]:
        return dict(zip(self._ids, self.table.numbers(self.feature_names), strict=True))

    def read(self, recording: Recording) -> FeatureRows:
        return FeatureRows(self.feature_names, self._values[recording.id][None], side=recording.conditions[HAND_COLUMN])


def _person(filename: str) -> str:
    """The part of a video's name that PARK's authors split their people by, or an empty text."""
    parts = filename.split("-")
    if filename.startswith("NIH"):
        return parts[0]
    return parts[-3] if len(parts) > 3 else ""
