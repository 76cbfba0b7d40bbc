"""Cohorts of recordings that are already read."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar

import pandas as pd
from pydantic import Field

from pdnet.datasets.cohort import Cohort, Recording
from pdnet.datasets.labels import LabelledTable
from pdnet.datasets.manifest import Manifest
from pdnet.errors import PdnetError
from pdnet.io.cells import Row
from pdnet.io.files import digest, file_errors
from pdnet.io.tables import Table
from pdnet.settings import settings
from pdnet.skeleton import PoseSequence
from pdnet.transforms.base import Source


@settings
class InMemory(Cohort):
    """Recordings of one person that are already read."""

    name: ClassVar[str] = "memory"

    sources: dict[str, Any]
    conditions: dict[str, Mapping[str, str]] = Field(default_factory=dict)
    left_out: tuple[tuple[str, str, str], ...] = ()

    @classmethod
    def of(cls, cohort: Cohort) -> "InMemory":
        """Read every recording of a cohort once, since reading a video again would be slow."""
        recordings = cohort.recordings(labelled=False)
        sources = {recording.id: cohort.read(recording) for recording in recordings}
        conditions = {recording.id: recording.conditions for recording in recordings}
        return cls(sources=sources, conditions=conditions, left_out=tuple(cohort.unread(recordings)))

    def unread(self, recordings: list[Recording]) -> list[tuple[str, str, str]]:
        return list(self.left_out)

    @property
    def classes(self) -> tuple[str, ...]:
        return ()

    def recordings(self, labelled: bool = True) -> list[Recording]:
        return [Recording(name, name, conditions=self.conditions.get(name, {})) for name in self.sources]

    def read(self, recording: Recording) -> Source:
        return self.sources[recording.id]

    def fingerprint(self, recordings: list[Recording]) -> str:
        return ""


def _cell(value: Any) -> str:
    if getattr(value, "ndim", None) == 0:  # one number, from numpy or torch
        value = value.item()
    return "" if pd.isna(value) is True else str(value).strip()


ManifestRows = Sequence[Mapping[str, Any]]


@settings
class GivenRecordings(LabelledTable):
    """A manifest made in Python. Each row has a `pose` in place of a path, and no run stores the poses."""

    name: ClassVar[str] = Manifest.name  # so that a person's name means the same person in both

    rows: Annotated[Any, Field(exclude=True)] = None

    @cached_property
    def table(self) -> Table:
        if self.rows is None:
            raise PdnetError("this cohort was given in Python and is not stored; pass it there as recordings=")
        for line, row in enumerate(self.rows, 1):
            if not (isinstance(row, Mapping) and isinstance(row.get("pose"), PoseSequence)):
                raise PdnetError(f"recordings: line {line} must be a mapping with a PoseSequence as its `pose`")
            if _cell(row.get("fps")) not in ("", f"{row['pose'].fps:g}", str(row["pose"].fps)):
                raise PdnetError(f"recordings: line {line} has fps {row['fps']}, but its pose has {row['pose'].fps:g}")
        columns = pd.DataFrame([{"id": f"line_{n}", **row} for n, row in enumerate(self.rows, 1)], dtype=object)
        cells = columns.drop(columns="pose", errors="ignore").map(_cell)
        rows = [Row(line, row) for line, row in enumerate(cells.to_numpy().tolist(), 1)]
        table = Table(Path("recordings"), list(map(str, cells)), rows)
        if not table.has(self.subject):
            raise PdnetError("recordings: expected rows with a pose, a subject and a label")
        if not cells["id"].is_unique:
            raise PdnetError(f"recordings: the id {cells['id'][cells['id'].duplicated()].iloc[0]!r} is given twice")
        return table

    @cached_property
    def _poses(self) -> dict[str, PoseSequence]:
        return {name: row["pose"] for name, row in zip(self.cells("id"), self.rows, strict=True)}

    def recordings(self, labelled: bool = True) -> list[Recording]:
        rows = list(zip(self.table.rows, self.cells("id"), strict=True))
        with file_errors(self.table.path):
            found = []
            for (row, name), recording in zip(rows, self.describe_rows(labelled), strict=True):
                if recording is None:
                    raise PdnetError(f"line {row.line} has no subject")
                found.append(replace(recording, id=name))
        return found

    def read(self, recording: Recording) -> PoseSequence:
        return self._poses[recording.id]

    def fingerprint(self, recordings: list[Recording]) -> str:
        facts = (
            repr((p.joints, p.fps, p.units)).encode() + p.content + p.confidence.tobytes() for p in self._poses.values()
        )
        return digest(super().fingerprint(recordings).encode(), *facts)
