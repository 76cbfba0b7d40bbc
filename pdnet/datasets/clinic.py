"""A clinic's manifest: for each recording its person, visit and activity, and how it is read."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from pdnet.datasets.activities import ACTIVITIES, ACTIVITY, activity_name
from pdnet.datasets.labels import text_key
from pdnet.datasets.manifest import Manifest
from pdnet.datasets.ucsf import Ucsf
from pdnet.errors import PdnetError, listed
from pdnet.io.cells import Row, is_blank
from pdnet.io.dates import read_dates
from pdnet.io.files import FileError, file_errors
from pdnet.io.sensor_columns import Sensors
from pdnet.io.tables import Table
from pdnet.settings import parse, settings
from pdnet.transforms.read_options import ReadOptions

SENSOR_COLUMNS = {"acc_unit": "acc_unit", "gyro_unit": "gyro_unit", "sensor_site": "site"}
VISIT_COLUMNS = ("session", "date", "medication")
SIDE_COLUMNS = ("side", "hand")
_SIDES = {"left": "left", "l": "left", "right": "right", "r": "right", "both": "", "": ""}
_STATE = re.compile(r"(?:med(?:s|ication)?[ _-])?(off|on)(?![a-z])(?!.*\b(?:off|on)\b)")
_NO_STATE = ("unknown", "?")


@dataclass(frozen=True)
class Visit:
    """One person in one session, on one day and in one medication state. What the manifest leaves out is empty.

    date: as 2026-03-31. medication: `off`, `on`, or the manifest's own word.
    """

    subject: str
    session: str
    date: str
    medication: str


@dataclass(frozen=True)
class VisitRecording:
    """One row of the manifest. `activity` is pdnet's name for it, if it has one, and `side` may be empty."""

    id: str
    visit: Visit
    activity: str
    side: str
    path: Path
    declared: ReadOptions
    sensors: Sensors
    height_m: float | None


@settings
class ClinicManifest(Manifest):
    """`manifest` is a table with an `activity` column, or UCSF's folder. A row's cells come before `sensors`."""

    # These say how a file is read or what it shows, and nothing of its visit.
    own_headings: ClassVar[tuple[str, ...]] = (
        *("path", ACTIVITY, "view", "height_m", *SIDE_COLUMNS, *SENSOR_COLUMNS),
        *(each.name for each in fields(ReadOptions)),
    )

    @cached_property
    def table(self) -> Table:
        if self.manifest.is_dir():
            return _table_of_ucsf(self.manifest)
        table = super().table
        if not table.has(ACTIVITY):
            raise FileError(self.manifest, "no column 'activity', which says what each recording shows, such as walk")
        if not (table.has("session") or table.has("date")):
            raise FileError(self.manifest, "no column 'session' or 'date', which tells a person's visits apart")
        return _with_ids(table)

    def visit_recordings(self) -> list[VisitRecording]:
        """In the order of the manifest."""
        described = {recording.id: recording for recording in self.recordings(labelled=False)}
        rows = [row for row, _, _ in self._entries.values()]
        found = []
        with file_errors(self.manifest):
            written = self.table.select(VISIT_COLUMNS)
            visits = read_visits([described[name].subject for name in self._entries], [written[row] for row in rows])
            names = (ACTIVITY, *SIDE_COLUMNS, *SENSOR_COLUMNS)
            cells = self.table.select(names)
            for (name, (row, path, declared)), visit in zip(self._entries.items(), visits, strict=True):
                own = {key: "" if is_blank(cell) else cell for key, cell in zip(names, cells[row].cells, strict=True)}
                try:
                    activity, side = activity_and_side(own[ACTIVITY], own["side"], own["hand"])
                    sensors = self._sensors_of(own)
                except PdnetError as error:
                    raise PdnetError(f"line {cells[row].line}: {error}") from None
                height = described[name].conditions.get("height_m")
                height_m = float(height) if height else None
                found.append(VisitRecording(name, visit, activity, side, path, declared, sensors, height_m))
        # A height that is written once holds for all the person's visits, so that their lengths have one unit.
        given = values_by_key((each.visit.subject, each.height_m) for each in found)
        heights = {subject: min(own) for subject, own in given.items() if len(own) == 1}
        return [replace(each, height_m=each.height_m or heights.get(each.visit.subject)) for each in found]

    def _sensors_of(self, cells: dict[str, str]) -> Sensors:
        given = {key: text_key(cells[name]).replace(" ", "_") for name, key in SENSOR_COLUMNS.items() if cells[name]}
        return parse(Sensors, vars(self.sensors or Sensors()) | given, "")


def read_visits(subjects: Sequence[str], rows: Sequence[Row]) -> list[Visit]:
    """Each row's visit, from its cells of `VISIT_COLUMNS`.

    A date that is written once holds for its session, and a medication state for its session and date.
    """
    days = read_dates([Row(row.line, row.cells[1:2]) for row in rows])
    spellings = {"": ""}
    visits = []
    for subject, row, day in zip(subjects, rows, days, strict=True):
        session = spellings.setdefault(session_key(row.cells[0]), row.cells[0])
        visits.append(Visit(subject, session, day.isoformat() if day else "", medication_state(row.cells[2])))
    for name in ("date", "medication"):
        keys = [(each.subject, each.session, "" if name == "date" else each.date) for each in visits]
        given = values_by_key(zip(keys, (getattr(each, name) for each in visits), strict=True))
        for index, (row, visit, key) in enumerate(zip(rows, visits, keys, strict=True)):
            if getattr(visit, name) or key not in given or (name == "date" and not visit.session):
                continue
            if len(given[key]) > 1:
                raise PdnetError(f"line {row.line} has no {name}, and its session has {listed(sorted(given[key]))}")
            visits[index] = replace(visit, **{name: min(given[key])})
    return visits


def in_order(visits: Iterable[Visit]) -> list[Visit]:
    """Each person's distinct visits by date, with the undated last, and off medication before on.

    Sessions of one date, or of none, go by their numbers if all are named alike, as V1 and V10 are. Otherwise they
    stay in the order given.
    """
    people: dict[str, list[Visit]] = {}
    for visit in dict.fromkeys(visits):
        people.setdefault(visit.subject, []).append(visit)
    ordered = []
    for subject in sorted(people, key=_natural_key):
        own = people[subject]
        sessions = list(dict.fromkeys(visit.session for visit in own))
        if _are_numbered(sessions):
            sessions.sort(key=_natural_key)
        ordered += sorted(own, key=lambda v: (not v.date, v.date, sessions.index(v.session), v.medication))
    return ordered


def is_order_known(visits: Sequence[Visit]) -> bool:
    """Whether dates or the sessions' numbers say which of a person's visits came first. The order of rows does not."""
    return any(visit.date for visit in visits) or _are_numbered(visit.session for visit in visits)


def _are_numbered(sessions: Iterable[str]) -> bool:
    """Whether the names differ only in one number or date."""
    return len({re.sub(r"^(\D*)(\d+|\d{4}-\d\d-\d\d)(\D*)$", r"\1#\3", name.casefold()) for name in sessions}) == 1


def _with_ids(table: Table) -> Table:
    """One file may be listed for several activities or sides, which then go into its ids."""
    files = [tuple(row.cells) for row in table.select(["path", "clip", "person"])]
    counts = Counter(files)
    headings = table.headings if table.has("id") else [*table.headings, "id"]
    place = headings.index(table.heading("id") if table.has("id") else "id")
    rows = []
    lines: dict[str, int] = {}
    for row, file, uses in zip(table.rows, files, table.select([ACTIVITY, *SIDE_COLUMNS]), strict=True):
        cells = list(map(row.at, range(len(headings))))
        if file[0] and counts[file] > 1 and not cells[place]:
            cells[place] = "/".join(filter(None, (*file, *uses.cells)))
            if (first := lines.setdefault(cells[place], row.line)) != row.line:
                raise FileError(table.path, f"lines {first} and {row.line} list {file[0]} for one activity; remove one")
        rows.append(Row(row.line, cells))
    return replace(table, headings=headings, rows=rows)


def _natural_key(text: str) -> list[tuple[int, str]]:
    """Numbers compare as numbers, so that P2 comes before P10."""
    return [(len(part), part) if part.isdecimal() else (0, part) for part in re.split(r"0*(\d+)", text.casefold())]


def session_key(cell: str) -> str:
    """`V1` and `v1` are one session, and so are `1` and `01`. A blank gives an empty text."""
    return "" if is_blank(cell) else re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", text_key(cell))


def values_by_key(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, set[Any]]:
    """Blank values are left out."""
    values: dict[Any, set[Any]] = {}
    for key, value in pairs:
        if value:
            values.setdefault(key, set()).add(value)
    return values


def medication_state(cell: str) -> str:
    """`OFF (12 h)` is `off`. A word such as `yes`, or a cell that names both states, stays a state of its own."""
    text = text_key(cell)
    if text in _NO_STATE or (is_blank(text) and text != "none"):
        return ""
    return found[1] if (found := _STATE.match(text)) else text


def activity_and_side(activity: str, *sides: str) -> tuple[str, str]:
    """`sides` are the cells of `SIDE_COLUMNS`. The side may also be in the activity, as in `Finger tapping (left)`."""
    name = activity_name(activity)
    side = next((cell for cell in sides if not is_blank(cell)), "")
    given = _side(side)
    for limb in ("", "_(hand|foot|leg|side)"):
        if found := re.search(rf"(?:^|_)(left|right|l|r){limb}(?=_|$)", name):
            rest = activity_name(name[: found.start()] + name[found.end() :])
            if rest in ACTIVITIES:
                if given not in ("", _SIDES[found[1]]):
                    raise PdnetError(f"its activity is {activity!r}, and its side {side!r}")
                return rest, _SIDES[found[1]]
    return name, given


def _side(cell: str) -> str:
    word = re.sub(r"[ _-](hands?|foot|feet|legs?|sides?)$", "", text_key(cell))
    if word not in _SIDES:
        raise PdnetError(f"expected the side as left, right or both, found {cell!r}")
    return _SIDES[word]


def _table_of_ucsf(root: Path) -> Table:
    """The release has one session of each person, and its files' names give the rest."""
    try:
        files = Ucsf(root=root).files([])
    except PdnetError:
        columns = "path, subject, session and activity"
        raise FileError(root, f"it is a folder; give a manifest of its files, with the columns {columns}") from None
    rows = []
    for line, path in enumerate(files, 1):
        (recording,) = Ucsf(root=path).recordings(labelled=False)
        activity = "tapping" if "fingertap" in path.name.lower() else "walk"
        cells = [str(path.absolute()), recording.subject, "1", recording.conditions["medication"], activity]
        rows.append(Row(line, cells))
    return Table(root, ["path", "subject", "session", "medication", "activity"], rows)
