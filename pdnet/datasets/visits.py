"""A manifest read as visits, each with its recordings of several activities."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from pdnet.datasets.activities import ACTIVITY
from pdnet.datasets.clinic import (
    SIDE_COLUMNS,
    VISIT_COLUMNS,
    Visit,
    activity_and_side,
    medication_state,
    read_visits,
    session_key,
    values_by_key,
)
from pdnet.datasets.cohort import CLINICAL_SCORE, RATER_PREFIX, TIED_WITH, Cohort, Recording
from pdnet.datasets.labels import tidy
from pdnet.datasets.manifest import Manifest
from pdnet.errors import PdnetError, listed
from pdnet.io.cells import Row, normalise_name
from pdnet.io.files import digest, file_errors
from pdnet.pose.backends import MediaPipe
from pdnet.settings import settings
from pdnet.transforms.base import Source

NEEDS_MANIFEST = (
    "this model scores a visit from several activities, so it needs a manifest with the columns path, subject, "
    "session and activity. One row is enough"
)
# The conditions that may differ between a visit's rows. The visit then has none.
_OF_ONE_RECORDING = ("view", "height_m", RATER_PREFIX, TIED_WITH)


@dataclass(frozen=True)
class VisitRow:
    """One row of the manifest. Its texts are as `pdnet assess` reads them, and empty if it gives none."""

    recording: Recording
    line: int
    activity: str
    side: str
    session: str
    medication: str


def activities_in(manifest: Manifest) -> list[str]:
    """The activities that a manifest names. There are none if that column is what is to be learnt."""
    if normalise_name(manifest.label) == ACTIVITY:
        return []
    cells = zip(manifest.cells(ACTIVITY), manifest.cells("path"), strict=True)
    return sorted({activity_and_side(cell)[0] for cell, path in cells if path} - {""})


@settings
class Visits(Manifest):
    """It lists one `Recording` for each visit: the rows with one subject, session, date and medication."""

    @classmethod
    def of(cls, cohort: Cohort) -> "Visits":
        if isinstance(cohort, Visits):
            return cohort
        if type(cohort) is not Manifest:
            raise PdnetError(NEEDS_MANIFEST)
        return cls(**{field.name: getattr(cohort, field.name) for field in fields(cohort)})

    def _column(self, name: str) -> list[Row]:
        """Each row's cell. The label's column is blank: it never tells visits apart, since a new visit has no label."""
        column = self.table.select([name])
        return [Row(row.line, [""]) for row in column] if name in self._all_labels else column

    def _visits(self, places: Sequence[int], subjects: Sequence[str]) -> list[Visit]:
        """Of these rows. Only a date that tells a session's rows apart, or stands for the session, is kept."""
        sessions, dates, states = ([own[place] for place in places] for own in map(self._column, VISIT_COLUMNS))
        keys = [(subject, session_key(row.cells[0])) for subject, row in zip(subjects, sessions, strict=True)]

        def needed(days: Iterable[str]) -> list[bool]:
            given = values_by_key(zip(keys, days, strict=True))
            return [len(given.get(key, ())) > 1 or not self.table.has("session") for key in keys]

        if not any(needed(tidy(row.cells[0]) for row in dates)):  # they may then be written in any way
            dates = [Row(row.line, [""]) for row in dates]
        rows = [Row(own[0].line, [each.cells[0] for each in own]) for own in zip(sessions, dates, states, strict=True)]
        visits = read_visits(subjects, rows)
        keeps = needed(visit.date for visit in visits)
        return [visit if keep else replace(visit, date="") for visit, keep in zip(visits, keeps, strict=True)]

    def _visit_rows(self) -> Iterator[VisitRow]:
        recordings = super().recordings(labelled=False)
        places = [self._entries[recording.id][0] for recording in recordings]
        uses = self.table.select([ACTIVITY])
        sides = list(map(self._column, SIDE_COLUMNS))
        visits = self._visits(places, [recording.subject for recording in recordings])
        for recording, place, visit in zip(recordings, places, visits, strict=True):
            line = uses[place].line
            try:
                activity, side = activity_and_side(uses[place].cells[0], *(own[place].cells[0] for own in sides))
            except PdnetError as error:
                raise PdnetError(f"line {line}: {error}") from None
            if not activity:
                raise PdnetError(f"line {line} has no activity")
            session = "/".join(filter(None, (session_key(visit.session), visit.date)))
            yield VisitRow(recording, line, activity, side, session, visit.medication)

    @cached_property
    def rows(self) -> dict[str, list[VisitRow]]:
        """Each visit's rows, without their labels, by the visit's id."""
        people: dict[str, list[VisitRow]] = {}
        with file_errors(self.manifest):
            if not self.table.has(ACTIVITY):
                raise PdnetError("it has no column `activity`, which a model of visits needs")
            if ACTIVITY in self._all_labels:
                raise PdnetError("a visit has several activities, so to learn that column add data.visits=false")
            for row in self._visit_rows():
                people.setdefault(row.recording.subject, []).append(row)
            found: dict[str, list[VisitRow]] = {}
            for subject in sorted(people):
                for key, rows in _visits_of(people[subject]).items():
                    name = "/".join(filter(None, (subject, *key)))
                    if name in found:
                        raise PdnetError(f"{_lines([found[name][0], rows[0]])} are of two visits named {name}")
                    found[name] = rows
        return found

    def recordings(self, labelled: bool = True) -> list[Recording]:
        described = {recording.id: recording for recording in super().recordings(labelled)}
        visits = self.rows
        with file_errors(self.manifest):
            return [
                self._visit(name, [replace(row, recording=described[row.recording.id]) for row in rows])
                for name, rows in visits.items()
            ]

    def _visit(self, name: str, rows: list[VisitRow]) -> Recording:
        """What is written on any of its rows holds for the visit."""

        def agreed(what: str, cells: Sequence[str | None]) -> str:
            given = {cell: row for cell, row in zip(cells, rows, strict=True) if cell}
            if len(given) > 1 and not what.startswith(_OF_ONE_RECORDING):
                column = self.label if what in ("label", CLINICAL_SCORE) else re.sub("^(covariate|given)_", "", what)
                raise PdnetError(
                    f"{_lines(list(given.values()))} are of one visit, and differ in {column} ({listed(given)}). "
                    "Tell visits apart in a `session` column. If each activity has a score of its own, give each a "
                    "column; data.visits=false makes every row a sample"
                )
            return next(iter(given)) if len(given) == 1 else ""

        label = agreed("label", [row.recording.label for row in rows])
        written = [
            {
                key: medication_state(cell) if key == "medication" else cell
                for key, cell in row.recording.conditions.items()
            }
            for row in rows
        ]
        keys = dict.fromkeys(key for own in written for key in own)
        conditions = {key: agreed(key, [own.get(key) for own in written]) for key in keys}
        return Recording(name, rows[0].recording.subject, None, label or None, None, conditions)

    def of_activity(self, activity: str, visits: list[Recording], hands: bool) -> "OneActivity":
        """The recordings of one activity in these visits. `hands` says what to look for in a video."""
        target: Literal["body", "hands"] = "hands" if hands else "body"
        reader = self if self.video.target == target else replace(self, video=MediaPipe(target=target))
        chosen = [
            replace(
                row.recording,
                label=visit.label,
                excluded=visit.excluded,
                session=repr((visit.id, row.recording.conditions.get("view"))),
            )
            for visit in visits
            for row in self.rows[visit.id]
            if row.activity == activity
        ]
        return OneActivity(source=reader, activity=activity, chosen=chosen, task=self.task)

    @cached_property
    def _sides_by_id(self) -> dict[str, str]:
        return {row.recording.id: row.side for rows in self.rows.values() for row in rows}

    def side_of(self, recording: Recording) -> str:
        return self._sides_by_id[recording.id]

    def _files_of(self, recordings: list[Recording]) -> list[Recording]:
        """Each visit among them gives way to its rows."""
        return [
            own for each in recordings for own in ([each] if each.path else [r.recording for r in self.rows[each.id]])
        ]

    def files(self, recordings: list[Recording]) -> list[Path]:
        return super().files(self._files_of(recordings))

    def cells_by_id(self) -> dict[str, list[str]]:
        """Each visit's cells. One that differs between its rows, such as the path, lists them all."""
        written = super().cells_by_id()
        return {
            name: [
                "; ".join(dict.fromkeys(filter(None, cells)))
                for cells in zip(*(written[row.recording.id] for row in rows), strict=True)
            ]
            for name, rows in self.rows.items()
        }

    def fingerprint(self, recordings: list[Recording]) -> str:
        visits = [[row.activity for row in self.rows[each.id]] for each in recordings]
        parts = [Cohort.fingerprint(self, recordings), super().fingerprint(self._files_of(recordings)), visits]
        return digest(json.dumps(parts).encode())

    def read(self, recording: Recording) -> Source:
        """One of a visit's rows. The visit itself gives the first that can be read, as a preview."""
        *others, last = self._files_of([recording])
        for each in others:
            with suppress(PdnetError):
                return super().read(each)
        return super().read(last)


def _lines(rows: Sequence[VisitRow]) -> str:
    return f"lines {listed(sorted(row.line for row in rows))}"


def _visits_of(rows: list[VisitRow]) -> dict[tuple[str, str], list[VisitRow]]:
    """One person's rows, by session and medication. Whatever could be read in two ways is refused."""
    sessions = {row.session for row in rows}
    if "" in sessions and len(sessions) > 1:
        line = min(row.line for row in rows if not row.session)
        raise PdnetError(f"line {line} does not say which of that person's visits it belongs to, by session or date")
    visits: dict[tuple[str, str], list[VisitRow]] = {}
    for row in rows:
        visit = visits.setdefault((row.session, row.medication), [])
        if not row.session and (
            same := [other for other in visit if (other.activity, other.side) == (row.activity, row.side)]
        ):
            raise PdnetError(
                f"{_lines([*same, row])} are both one person's {row.activity}, and nothing says whether they are of "
                "one visit. Add a `session` column, or make every row a sample with data.visits=false"
            )
        visit.append(row)
    return dict(sorted(visits.items()))


@settings
class OneActivity(Cohort):
    """The `chosen` recordings of one activity, each with its visit's label, as that activity's own model reads them."""

    name: ClassVar[str] = Manifest.name

    source: Visits
    activity: str
    chosen: Annotated[Any, Field(exclude=True)]

    @property
    def classes(self) -> tuple[str, ...]:
        return ()  # they are the visits'

    def recordings(self, labelled: bool = True) -> list[Recording]:
        return self.chosen

    def read(self, recording: Recording) -> Source:
        return self.source.read(recording)

    def inputs(self, recordings: list[Recording]) -> list[Path]:
        return self.source.inputs(recordings)

    def fingerprint(self, recordings: list[Recording]) -> str:
        return Manifest.fingerprint(self.source, recordings)
