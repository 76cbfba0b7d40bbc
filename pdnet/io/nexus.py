"""The tables that Vicon Nexus exports as ASCII."""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from pdnet.errors import PdnetError, listed
from pdnet.io.cells import Row, is_number, parse_unit
from pdnet.io.detections import Detections, check_span
from pdnet.io.mocap import distinct_markers
from pdnet.io.rows import read_rows
from pdnet.io.tables import numbers_of
from pdnet.skeleton.anatomy import match_joint_names, normalise_name, parse_joint_name

_HEAD_BYTES = 2**16  # only a list of events and a row of names come before the first headings
_HEADER_ROWS = 5
_MOST_FRAME_NUMBER = 2**31
_AXES = ["X", "Y", "Z"]
_WORKBOOKS = (".xlsx", ".xls")
_LENGTHS = ("mm", "cm", "m")


@dataclass(frozen=True)
class _Marker:
    """points: [row, 3], in the frames [row] of its section."""

    subject: str
    name: str
    unit: str
    frames: np.ndarray
    points: np.ndarray

    @property
    def is_seen(self) -> bool:
        return bool(np.isfinite(self.points).all(axis=1).any())


def nexus_rows(path: Path) -> list[Row]:
    """The table's rows if it is an export of Nexus, and otherwise none. Other text tables are not parsed for this."""
    if path.suffix.lower() not in _WORKBOOKS:
        with path.open("rb") as file:
            if not re.search(rb"(?i)sub[ _]?frame", file.read(_HEAD_BYTES).replace(b"\0", b"")):
                return []
    rows = read_rows(path)
    return rows if is_nexus(rows) else []


def is_nexus(rows: list[Row]) -> bool:
    return any(_is_headings(row) and not normalise_name(above.at(0)) for above, row in pairwise(rows))


def _is_headings(row: Row) -> bool:
    return row.at(0).lower() == "frame" and normalise_name(row.at(1)) == "subframe"


def read_nexus(rows: list[Row]) -> Detections:
    """The markers under Trajectories, and the joint centres under Model Outputs. Each subject is a person."""
    sections = _sections(rows)
    if "trajectories" not in sections:
        titles = listed(section[0].cells[0] for section in sections.values()) or "no title"
        raise PdnetError(f"it has no section Trajectories, only {titles}; export it from Nexus with its trajectories")
    if not _has_frames(trajectories := sections["trajectories"]):
        expected = "a rate, the markers' names, the headings Frame and Sub Frame, units, and then frames"
        raise PdnetError(f"line {trajectories[0].line}: expected this title to be followed by {expected}")
    fps, markers = _markers(trajectories)
    unseen = [marker.name for marker in markers if not marker.is_seen]
    notes = [f"left out, since they are never seen: {listed(unseen)}"] if unseen else []
    markers = [marker for marker in markers if marker.is_seen]
    if not markers:
        raise PdnetError("its section Trajectories has no labelled marker with numbers under X, Y and Z")
    if _has_frames(outputs := sections.get("modeloutputs", [])):
        rate, modelled = _markers(outputs, modelled=True)
        measured = {(marker.subject, marker.name) for marker in markers}
        markers += [
            marker
            for marker in modelled
            if rate == fps and marker.is_seen and (marker.subject, marker.name) not in measured
        ]
    if len(units := {marker.unit for marker in markers}) > 1:
        raise PdnetError(f"its markers are in several units: {listed(sorted(units))}")
    return _detections(markers, fps, notes)


def _sections(rows: list[Row]) -> dict[str, list[Row]]:
    """Each section's rows by its title. A section starts with a title alone in its row, and then its rate."""
    starts = [
        index
        for index, (title, rate) in enumerate(pairwise(rows))
        if not is_number(title.at(0))
        and is_number(rate.at(0))
        and "".join(title.cells[1:] + rate.cells[1:]).lower() in ("", "hz")
    ]
    sections = {}
    for start, stop in pairwise([*starts, len(rows)]):
        if (title := normalise_name(rows[start].cells[0])) in sections:
            raise PdnetError(f"line {rows[start].line}: the section {rows[start].cells[0]} repeats; export one trial")
        sections[title] = rows[start:stop]
    return sections


def _has_frames(section: list[Row]) -> bool:
    """Whether a title, a rate, names, headings and units are followed by any row."""
    return len(section) > _HEADER_ROWS and _is_headings(section[3])


def _markers(section: list[Row], modelled: bool = False) -> tuple[float, list[_Marker]]:
    """The rate, and the labelled positions. Of a model's outputs, only joints are positions."""
    _, rate, names, headings, units, *body = section
    for row in body:
        if any(row.cells[len(headings.cells) :]):
            raise PdnetError(f"line {row.line} has more cells than there are headings")
    frames = _frames(body)
    markers = []
    for column, label in enumerate(names.cells):
        subject, _, name = (part.strip() for part in label.rpartition(":"))
        # Nexus numbers the unlabelled points after a star, and heads a speed X'.
        if not name or name.startswith("*") or [axis.upper() for axis in headings.cells[column : column + 3]] != _AXES:
            continue
        unit = parse_unit(units.at(column)) or ""
        if modelled and not (parse_joint_name(name) and unit in _LENGTHS):
            continue
        if unit not in _LENGTHS:
            found = units.at(column)[:40]
            raise PdnetError(f"line {units.line}: expected {label} in one of {listed(_LENGTHS)}, found {found!r}")
        points = numbers_of([Row(row.line, row.cells[column : column + 3]) for row in body], 3)
        markers.append(_Marker(subject, name, unit, frames, points))
    return numbers_of([Row(rate.line, rate.cells[:1])], 1).item(), markers


def _frames(body: list[Row]) -> np.ndarray:
    numbers = numbers_of([Row(row.line, row.cells[:1]) for row in body], 1)[:, 0]
    seen = set()
    for row, number in zip(body, numbers, strict=True):
        if not number.is_integer() or abs(number) > _MOST_FRAME_NUMBER or number in seen:
            raise PdnetError(f"line {row.line}: expected a frame number of its own, found {row.cells[0]!r}")
        seen.add(number)
    return numbers.astype(int)


def _detections(markers: list[_Marker], fps: float, notes: list[str]) -> Detections:
    subjects: dict[str, list[_Marker]] = {}
    for marker in markers:
        subjects.setdefault(marker.subject, []).append(marker)
    # A chair or a walking stick is a subject to Nexus too.
    people = [name for name, own in subjects.items() if match_joint_names(tuple(marker.name for marker in own))]
    people = people or list(subjects)
    others = [name or "the markers without a subject" for name in subjects if name not in people]
    notes += [f"left out, since no marker is named as a part of the body: {listed(others)}"] if others else []

    first = int(min(marker.frames.min() for marker in markers))
    count = int(max(marker.frames.max() for marker in markers)) - first + 1
    check_span(count, len(people) * len({marker.name for marker in markers}))
    bodies = []
    for person in people:
        points = np.full((count, len(subjects[person]), 3), np.nan, np.float32)
        for column, marker in enumerate(subjects[person]):
            points[marker.frames - first, column] = marker.points
        points, names, repeats = distinct_markers(points, [marker.name for marker in subjects[person]])
        bodies.append(dict(zip(names, points.swapaxes(0, 1), strict=True)))
        notes += repeats
    joints = tuple(dict.fromkeys(name for body in bodies for name in body))
    absent = np.full((count, 3), np.nan, np.float32)
    return Detections(
        np.tile(np.arange(count), len(people)),
        count,
        np.concatenate([np.stack([body.get(joint, absent) for joint in joints], axis=1) for body in bodies]),
        "xyz",
        joints,
        fps=fps,
        units=markers[0].unit,
        # A subject may be called 01, which would pass for a tracker's number.
        identity=np.repeat([f"subject {person}" for person in people], count) if len(people) > 1 else None,
        first_frame=first,
        notes=tuple(notes),
    )
