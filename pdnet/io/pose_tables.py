"""Keypoints in tables: DeepLabCut's, a column per coordinate, a row per joint, or bare numbers."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from pdnet.errors import PdnetError, listed
from pdnet.io.cells import Row
from pdnet.io.detections import MAX_KEYPOINTS, Detections
from pdnet.io.files import file_errors
from pdnet.io.pose_rows import RowIndex, index_rows, rows_as_frames
from pdnet.io.rows import read_rows
from pdnet.io.tables import TOP_ROWS, Table, below_headings, numbers_of, rows_of_numbers
from pdnet.io.time_columns import is_frame_clock
from pdnet.skeleton import LAYOUTS
from pdnet.skeleton.anatomy import HAND, canonical_name, limb, normalise_name, parse_joint_name

_CONFIDENCE = ("c", "conf", "confidence", "score", "likelihood", "visibility", "vis", "v")
_CHANNELS = {"x": "x", "y": "y", "z": "z"} | dict.fromkeys(_CONFIDENCE, "c")
_ANY = "|".join(sorted(_CHANNELS, key=len, reverse=True))
_HEADINGS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (rf"(?P<joint>.+?)[\W_]+(?P<channel>{_ANY})", rf"(?P<channel>{_ANY})(?:[\W_]+|(?=\d))(?P<joint>.+)")
]
_ONLY_V = r"^v([\W_\d]|$)|[\W_]v$"
# The headings of a column that says which joint a row is. Of several, the first counts.
_JOINT = [
    *(
        thing + ending
        for ending in ("name", "", "id", "index", "idx", "number", "no")
        for thing in ("joint", "keypoint", "bodypart", "landmark", "lm", "marker")
    ),
    *("name", "id", "index", "idx"),
]

_NUMBERED_LANDMARK = re.compile(r"(pose|hand|(?:left|right|l|r)(?:hand|h)|face|)(?:landmarks?|lmk?|)(\d+)")
_WORLD = re.compile(r"[\W_]*world[\W_]*", re.IGNORECASE)


def read_pose_table(path: Path) -> Detections:
    every = read_rows(path, empty_cells=True)
    rows = [row for row in every if any(row.cells)]
    empty = [row.line for row in every if not any(row.cells)]
    with file_errors(path):
        form, top = _find_headings(rows)
        if form == "deeplabcut":
            return _read_deeplabcut(rows, top)
        if form == "bare":
            body = rows_of_numbers(rows)
            width = len(body[0].cells) - all(not row.cells[-1] for row in body)
            values = numbers_of(rows_of_numbers(rows, width), width)
            return rows_as_frames(body, empty).detections(values[:, None], None)
        header = rows[top]
        columns = _long_columns(header) if form == "long" else _wide_columns(header)
        clocks = [index for index, heading in enumerate(header.cells) if is_frame_clock(heading)]
        table = Table(path, header.cells, below_headings(rows, top)).samples([*columns, *clocks])
        # Only a clock's heading gains the unit that stands below it.
        table = replace(
            table, headings=[table.headings[k] if k in clocks else own for k, own in enumerate(header.cells)]
        )
        values, channels, joints = _joint_values(table.rows, _without_speeds(columns, table.rows, header))
        index = index_rows(table, rows[:top], None if form == "long" else values[..., :2], empty)
        if form == "long":
            return _read_long_format(table, values[:, 0], channels, index)
        return _to_detections(values, channels, joints, index)


def count_joints(rows: list[Row]) -> int:
    """How many joints a table's headings, or its column of joints, name. Bare numbers name none."""
    form, top = _find_headings(rows)
    if form == "long":
        names = [row.at(_joint_column(rows[top].cells)) for row in rows[top + 1 :]]
        return len(set(names)) if 1 < len(set(names)) <= len(names) / 2 else 0  # an `id` may number the rows
    if form == "deeplabcut":
        return rows[top].cells.count("x")
    return len({joint for joint, _ in _wide_columns(rows[top]).values()}) if form == "wide" else 0


def _find_headings(rows: list[Row]) -> tuple[Literal["deeplabcut", "long", "wide", "bare"], int]:
    """The table's form, and the place of its headings among the rows."""
    for top, row in enumerate(rows[:TOP_ROWS]):
        keys = list(map(normalise_name, row.cells))
        if keys[0] == "coords":
            return "deeplabcut", top
        if {"x", "y"} <= set(keys) and set(_JOINT) & set(keys):
            return "long", top
        if {"x", "y"} <= {channel for _, channel in _wide_columns(row).values()}:
            return "wide", top
    return "bare", 0


def _wide_columns(header: Row) -> dict[int, tuple[str, str]]:
    return {index: found for index, cell in enumerate(header.cells) if (found := _coordinate(cell))}


def _long_columns(header: Row) -> dict[int, tuple[str, str]]:
    return {
        index: ("", _CHANNELS[key]) for index, key in enumerate(map(normalise_name, header.cells)) if key in _CHANNELS
    }


def _joint_column(headings: list[str]) -> int:
    keys = list(map(normalise_name, headings))
    return next(keys.index(key) for key in _JOINT if key in keys)


def _coordinate(heading: str) -> tuple[str, str] | None:
    for pattern in _HEADINGS:
        if match := pattern.fullmatch(heading):
            return match["joint"], _CHANNELS[match["channel"].lower()]
    return None


def _without_speeds(columns: dict[int, tuple[str, str]], rows: list[Row], header: Row) -> dict[int, tuple[str, str]]:
    """`v` is a visibility if it is a share, and there is no other confidence."""
    short = [i for i, (_, channel) in columns.items() if channel == "c" and re.search(_ONLY_V, header.cells[i].lower())]
    if not short:
        return columns
    values = numbers_of([Row(row.line, [row.at(index) for index in short]) for row in rows], len(short))
    alone = len(short) == sum(channel == "c" for _, channel in columns.values())
    if alone and not ((values < 0) | (values > 1)).any():
        return columns
    return {index: name for index, name in columns.items() if index not in short}


def _joint_values(rows: list[Row], columns: dict[int, tuple[str, str]]) -> tuple[np.ndarray, str, list[str]]:
    """[row, joint, channel] values from columns named as (joint, channel), with their channels and joints."""
    place = {name: index for index, name in columns.items()}
    if len(place) < len(columns):
        raise PdnetError(f"columns repeat: {listed({' '.join(n) for i, n in columns.items() if place[n] != i})}")
    joints = [joint for joint, channel in place if channel == "x"]
    channels = "".join(channel for channel in "xyzc" if any((joint, channel) in place for joint in joints))
    wanted = [(joint, channel) for joint in joints for channel in channels]
    # Beside a z, only some joints may have a visibility: MediaPipe's hands have none.
    unrated = np.array([name not in place and name[1] == "c" and "z" in channels for name in wanted])
    if absent := [
        " ".join(name) for name, spared in zip(wanted, unrated, strict=True) if name not in place and not spared
    ]:
        raise PdnetError(f"no column for {listed(absent)}")
    order = [place.get(name, place[name[0], "x"]) for name in wanted]
    if short := [row for row in rows if len(row.cells) <= max(order)]:
        raise PdnetError(f"line {short[0].line}: expected {max(order) + 1} columns, found {len(short[0].cells)}")
    values = numbers_of([Row(row.line, [row.cells[index] for index in order]) for row in rows], len(order))
    values[:, unrated] = 1
    return values.reshape(len(rows), len(joints), len(channels)), channels, joints


def _to_detections(values: np.ndarray, channels: str, names: list[str], index: RowIndex) -> Detections:
    kept = _without_world_landmarks(names)
    notes = ("its world landmarks are left out, for those in the picture",) if len(kept) < len(names) else ()
    values = values[:, list(kept)]
    names = _landmark_names(list(kept.values()))
    if channels == "xyzc":
        values = _with_hand_visibility(values, names)
    numbers = list(map(int, names)) if all(name.isdecimal() for name in names) else []
    found = index.detections(values[:, np.argsort(numbers)] if numbers else values, channels)
    joints = None if numbers else tuple(names)
    return replace(found, joints=joints, numbers=tuple(sorted(numbers)), notes=(*notes, *found.notes))


def _read_long_format(table: Table, values: np.ndarray, channels: str, index: RowIndex) -> Detections:
    """`values` are [row, channel]."""
    facts = index.facts
    named = table.cells(_joint_column(table.headings))
    spelling, spellings = pd.factorize(np.array([re.sub(r"^(\d+)\.0$", r"\1", name) for name in named]))
    same, _ = pd.factorize(np.array([canonical_name(name).casefold() for name in spellings]))
    joint = same[spelling]
    names = spellings[np.unique(same, return_index=True)[1]]
    if "hand" in facts:  # both hands of a frame can have one label
        facts["turn"] = facts.assign(joint=joint).groupby([*facts, "joint"], sort=False, dropna=False).cumcount()
    body = facts.groupby(list(facts), sort=False, dropna=False).ngroup().to_numpy()
    if (again := pd.DataFrame({"body": body, "joint": joint}).duplicated().to_numpy()).any():
        line = table.rows[again.argmax()].line
        raise PdnetError(
            f"line {line} repeats a joint in one frame; add a person column, or one that numbers the frames"
        )
    if (body.max() + 1) * len(names) > MAX_KEYPOINTS:
        raise PdnetError(f"it holds more keypoints than the limit of {MAX_KEYPOINTS:,}")
    dense = np.full((body.max() + 1, len(names), len(channels)), np.nan, dtype=np.float32)
    dense[body, joint] = values
    return _to_detections(dense, channels, list(map(str, names)), replace(index, facts=facts.drop_duplicates()))


def _read_deeplabcut(rows: list[Row], top: int) -> Detections:
    heads = {normalise_name(row.cells[0]): row.cells for row in rows[: top + 1]}
    if "bodyparts" not in heads:
        raise PdnetError("expected DeepLabCut's bodyparts row above its coords row")
    body = [row for row in below_headings(rows, top) if normalise_name(row.cells[0]) not in heads]
    people: dict[str, dict[int, tuple[str, str]]] = {}
    named = zip(
        heads.get("individuals", [""] * len(heads["coords"])), heads["bodyparts"], heads["coords"], strict=False
    )
    for index, (person, joint, channel) in enumerate(named):
        if normalise_name(channel) in _CHANNELS and person != "single":  # `single` holds objects, not people
            people.setdefault(person, {})[index] = (joint, _CHANNELS[normalise_name(channel)])
    parts = [_joint_values(body, columns) for columns in people.values()]
    if not parts or any(part[1:] != parts[0][1:] for part in parts):
        raise PdnetError("expected the same body parts, with x and y, for every individual")
    frames = np.tile(numbers_of([Row(row.line, row.cells[:1]) for row in body], 1)[:, 0], len(parts))
    facts = pd.DataFrame({"frame": frames, "person": np.repeat(list(people), len(body))})
    return _to_detections(np.concatenate([part[0] for part in parts]), parts[0][1], parts[0][2], RowIndex(facts))


def _without_world_landmarks(names: list[str]) -> dict[int, str]:
    """The joints to keep, by index. MediaPipe's world landmarks are kept only if there are no image landmarks."""
    pictured = {place: name for place, name in enumerate(names) if not _WORLD.search(name)}
    return pictured or {place: _WORLD.sub("_", name).strip("_") for place, name in enumerate(names)}


def _landmark_names(names: list[str]) -> list[str]:
    """`landmark_23` gives `23`. Where the names tell body and hands apart, `pose_23` gives `left_hip`."""
    matches = [match for name in names if (match := _NUMBERED_LANDMARK.fullmatch(normalise_name(name)))]
    if len(matches) < len(names):
        return names
    groups: dict[str, list[int]] = {}
    for match in matches:
        groups.setdefault(match[1], []).append(int(match[2]))
    if set(groups) in ({""}, {"pose"}, {"hand"}):
        return [str(int(match[2])) for match in matches]
    known = {"pose": LAYOUTS["mediapipe_pose"].joints}
    for side in ("left", "right"):
        hand = limb(side, "hand_root" if "pose" in groups else "wrist", *HAND[1:])
        known |= {group: hand for group in groups if group.startswith(side[0])}
    whole = {group for group, numbers in groups.items() if len(set(numbers)) == len(known.get(group, ()))}
    return [
        known[match[1]][sorted(groups[match[1]]).index(int(match[2]))] if match[1] in whole else name
        for name, match in zip(names, matches, strict=True)
    ]


def _with_hand_visibility(values: np.ndarray, names: list[str]) -> np.ndarray:
    """MediaPipe does not rate a hand's landmarks, and leaves their visibility at 0. That becomes 1."""
    unrated = ~(values[..., -1] > 0).max(axis=0)
    if not unrated.all():
        unrated &= [(parse_joint_name(name) or ("",))[0].endswith((*HAND[1:], "hand_root")) for name in names]
    values[:, unrated, -1] = 1
    return values
