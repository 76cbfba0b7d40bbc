"""Keypoints in tables: DeepLabCut's, a column per coordinate, a row per joint, or bare numbers."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pdnet.errors import PdnetError, listed
from pdnet.io.detections import MAX_KEYPOINTS, Detections, from_zero, joint_names
from pdnet.io.files import naming
from pdnet.io.tables import Row, below_headings, numbers_of, plain, read_rows, rows_of_numbers, seconds_per_unit
from pdnet.skeleton.anatomy import canonical_name

_CONFIDENCE = ("c", "conf", "confidence", "score", "likelihood", "visibility")
_CHANNELS = {"x": "x", "y": "y", "z": "z"} | dict.fromkeys(_CONFIDENCE, "c")
_ANY = "|".join(sorted(_CHANNELS, key=len, reverse=True))
_HEADINGS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (rf"(?P<joint>.+?)[\W_]+(?P<channel>{_ANY})", rf"(?P<channel>{_ANY})(?:[\W_]+|(?=\d))(?P<joint>.+)")
]
_FRAME = {"frame", "frames", "frameid", "frameindex", "framenumber", "frameidx"}
_PERSON = {"person", "personid", "track", "trackid", "individual"}
_JOINT = {"joint", "keypoint", "bodypart", "landmark"}


def read_pose_table(path: Path) -> Detections:
    every = read_rows(path, empty_cells=True)
    rows, empty = [row for row in every if any(row.cells)], [row.line for row in every if not any(row.cells)]
    with naming(path):
        for top, row in enumerate(rows[:50]):
            keys = list(map(plain, row.cells))
            if keys[0] == "coords":
                return _deeplabcut(rows, top)
            if {"x", "y"} <= set(keys) and _JOINT & set(keys):
                return _long(row, below_headings(rows, top))
            columns = {index: found for index, cell in enumerate(row.cells) if (found := _coordinate(cell))}
            if {"x", "y"} <= {channel for _, channel in columns.values()}:
                facts = _facts(row, body := below_headings(rows, top))
                wide = _timed(*_joint_values(body, columns), facts)
                return wide if "frame" in facts or "time_s" in facts else _with_gaps(wide, body, empty)
        body = rows_of_numbers(rows)
        width = len(body[0].cells) - all(not row.cells[-1] for row in body)
        values = numbers_of(rows_of_numbers(rows, width), width)
        return _with_gaps(Detections(np.arange(len(body)), len(body), values[:, None], None), body, empty)


def _with_gaps(found: Detections, rows: list[Row], empty_lines: list[int]) -> Detections:
    """Where rows are frames, a row of empty cells between them is a frame with nobody."""
    frame, count = from_zero(found.frame + np.searchsorted(empty_lines, [row.line for row in rows]))
    notes = (f"{count - len(rows)} rows of empty cells are read as frames with nobody",) if count > len(rows) else ()
    return replace(found, frame=frame, frames=count, notes=notes)


def _coordinate(heading: str) -> tuple[str, str] | None:
    for pattern in _HEADINGS:
        if match := pattern.fullmatch(heading):
            return match["joint"], _CHANNELS[match["channel"].lower()]
    return None


def _column(rows: list[Row], index: int) -> list[Row]:
    return [Row(row.line, row.cells[index : index + 1]) for row in rows]


def _joint_values(rows: list[Row], columns: dict[int, tuple[str, str]]) -> tuple[np.ndarray, str, list[str]]:
    """[row, joint, channel] values from columns named as (joint, channel), with their channels and joints."""
    place = {name: index for index, name in columns.items()}
    if len(place) < len(columns):
        raise PdnetError(f"columns repeat: {listed({' '.join(n) for i, n in columns.items() if place[n] != i})}")
    joints = [joint for joint, channel in place if channel == "x"]
    channels = "".join(channel for channel in "xyzc" if any((joint, channel) in place for joint in joints))
    if absent := [f"{joint} {channel}" for joint in joints for channel in channels if (joint, channel) not in place]:
        raise PdnetError(f"no column for {listed(absent)}")
    order = [place[joint, channel] for joint in joints for channel in channels]
    if short := [row for row in rows if len(row.cells) <= max(order)]:
        raise PdnetError(f"line {short[0].line}: expected {max(order) + 1} columns, found {len(short[0].cells)}")
    values = numbers_of([Row(row.line, [row.cells[index] for index in order]) for row in rows], len(order))
    return values.reshape(len(rows), len(joints), len(channels)), channels, joints


def _facts(header: Row, rows: list[Row]) -> pd.DataFrame:
    """The frame, time_s and person columns that the table has."""
    facts = pd.DataFrame(index=range(len(rows)))
    for index, heading in enumerate(header.cells):
        if plain(heading) in _PERSON:
            facts["person"] = ["".join(row.cells) for row in _column(rows, index)]
        elif plain(heading) in _FRAME:
            facts["frame"] = numbers_of(_column(rows, index), 1)[:, 0]
        elif plain(heading).startswith("time") or plain(heading) == "t":
            times = numbers_of(_column(rows, index), 1)[:, 0]
            facts["time_s"] = times * seconds_per_unit(heading, times)
    return facts


def _timed(values: np.ndarray, channels: str, names: list[str], facts: pd.DataFrame) -> Detections:
    joints = None if all(name.isdigit() for name in names) else joint_names(names)
    if joints is None:
        values = values[:, np.argsort(list(map(int, names)))]
    identity = facts["person"].to_numpy() if "person" in facts else None
    found = Detections(np.arange(len(values)), len(values), values, channels, joints, identity=identity)
    if "time_s" in facts:
        times, frame = np.unique(facts["time_s"], return_inverse=True)
        return replace(found, frame=frame, frames=len(times), times_s=times)
    if "frame" in facts:
        frame, count = from_zero(facts["frame"])
        return replace(found, frame=frame, frames=count)
    if identity is not None and len(set(identity)) > 1:
        raise PdnetError("a table of several people needs a frame or time_s column")
    return found


def _long(header: Row, rows: list[Row]) -> Detections:
    keys, facts = list(map(plain, header.cells)), _facts(header, rows)
    if "frame" not in facts and "time_s" not in facts:
        raise PdnetError("a table with a row per joint needs a frame or time_s column")
    values, channels, _ = _joint_values(
        rows, {i: ("", _CHANNELS[key]) for i, key in enumerate(keys) if key in _CHANNELS}
    )
    named = _column(rows, next(index for index, key in enumerate(keys) if key in _JOINT))
    joint, names = pd.factorize(np.array([canonical_name("".join(row.cells)) for row in named]))
    body = facts.groupby(list(facts), sort=False, dropna=False).ngroup().to_numpy()
    if (again := pd.DataFrame({"body": body, "joint": joint}).duplicated().to_numpy()).any():
        raise PdnetError(f"line {rows[again.argmax()].line} repeats a joint in one frame; add a person column")
    if (body.max() + 1) * len(names) > MAX_KEYPOINTS:
        raise PdnetError(f"it holds more keypoints than the limit of {MAX_KEYPOINTS:,}")
    dense = np.full((body.max() + 1, len(names), len(channels)), np.nan, dtype=np.float32)
    dense[body, joint] = values[:, 0]
    return _timed(dense, channels, list(names), facts.drop_duplicates())


def _deeplabcut(rows: list[Row], top: int) -> Detections:
    heads = {plain(row.cells[0]): row.cells for row in rows[: top + 1]}
    if "bodyparts" not in heads:
        raise PdnetError("expected DeepLabCut's bodyparts row above its coords row")
    body = [row for row in below_headings(rows, top) if plain(row.cells[0]) not in heads]
    people: dict[str, dict[int, tuple[str, str]]] = {}
    named = zip(
        heads.get("individuals", [""] * len(heads["coords"])), heads["bodyparts"], heads["coords"], strict=False
    )
    for index, (person, joint, channel) in enumerate(named):
        if plain(channel) in _CHANNELS and person != "single":  # `single` holds objects, not people
            people.setdefault(person, {})[index] = (joint, _CHANNELS[plain(channel)])
    parts = [_joint_values(body, columns) for columns in people.values()]
    if not parts or any(part[1:] != parts[0][1:] for part in parts):
        raise PdnetError("expected the same body parts, with x and y, for every individual")
    frames = np.tile(numbers_of(_column(body, 0), 1)[:, 0], len(parts))
    facts = pd.DataFrame({"frame": frames, "person": np.repeat(list(people), len(body))})
    return _timed(np.concatenate([part[0] for part in parts]), parts[0][1], parts[0][2], facts)
