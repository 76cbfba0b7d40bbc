"""Cohorts whose features are already measured."""

import logging
from abc import abstractmethod
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np

from pdnet.datasets.cohort import CLINICAL_SCORE, SITE, Cohort, Recording, require_found
from pdnet.datasets.coincidence import judge_rows
from pdnet.datasets.labels import LabelledTable
from pdnet.datasets.ucsf import ScoredByUpdrs
from pdnet.errors import listed
from pdnet.io.files import FileError, digest, find_files, naming
from pdnet.io.tables import Table, is_blank, is_number, plain
from pdnet.measures.features import FeatureRows
from pdnet.settings import settings

log = logging.getLogger(__name__)

_EQUAL = "another row has the same features, as chance allows; both are kept, so remove one if it is a copy"


@settings
class Measured(Cohort):
    @property
    @abstractmethod
    def feature_names(self) -> tuple[str, ...]: ...


@settings
class FeatureTable(Measured, LabelledTable):
    """A row per recording. Every column but the label, those of a manifest and `ignore` is a feature."""

    name: ClassVar[str] = "feature_table"

    root: Path
    ignore: tuple[str, ...] = ()

    @cached_property
    def table(self) -> Table:
        return Table.read(self.root, ["subject"], wanted=self.label)

    @cached_property
    def feature_names(self) -> tuple[str, ...]:
        known = {plain(name) for name in (self.label, *self.ignore, *self.reserved, "")}
        names = [name for name in self.table.headings if plain(name) not in known]
        texts = [name for name in names if all(is_blank(c) or not is_number(c) for c in self.cells(name))]
        words = [name for name in texts if not all(map(is_blank, self.cells(name)))]
        if others := [name for name in words if plain(name) != SITE]:
            log.warning("%s: the text in %s is no feature", self.root, listed(others))
        if SITE in [plain(name) for name in names if name not in texts]:
            log.warning("%s: its site is a number, and so also a feature, unless you add data.ignore=[site]", self.root)
        return tuple(name for name in names if name not in words)

    @cached_property
    def _values(self) -> dict[str, np.ndarray]:
        names = [cell or f"line_{row.line}" for cell, row in zip(self.cells("id"), self.table.rows, strict=True)]
        if len(set(names)) < len(names):
            raise FileError(self.root, "its ids repeat")
        return dict(zip(names, self.table.numbers(self.feature_names), strict=True))

    def recordings(self, labelled: bool = True) -> list[Recording]:
        with naming(self.root):
            rows = zip(self._values, self.describe_rows(labelled), strict=True)
            return [Recording(name, r.subject, self.root, r.label, None, r.conditions) for name, r in rows if r]

    @cached_property
    def _rows(self) -> dict[str, FeatureRows]:
        values = np.array(list(self._values.values()))
        whole, rows = digest(values.tobytes()), {}
        for index, (name, identifies, repeated) in enumerate(zip(self._values, *judge_rows(values), strict=True)):
            place = "" if identifies else f"{whole} {index}"
            notes = (_EQUAL,) if repeated and not identifies else ()
            rows[name] = FeatureRows(self.feature_names, values[index, None], place, notes)
        return rows

    def read(self, recording: Recording) -> FeatureRows:
        return self._rows[recording.id]


@settings
class UcsfTables(Measured, ScoredByUpdrs):
    """Deng et al.'s own feature tables. They give no medication state, so a visit is a person and a set of scores."""

    name: ClassVar[str] = "ucsf_tables"

    part: Literal["body", "hand", "combined"] = "combined"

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
