"""Keypoints in tables: DeepLabCut's, a column per coordinate, a row per joint, or bare numbers."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pdnet.errors import PdnetError, listed
from pdnet.io.detections import MAX_KEYPOINTS, Detections, from_zero
from pdnet.io.files import file_errors
from pdnet.io.tables import Row, below_headings, numbers_of, read_rows, rows_of_numbers, seconds_per_unit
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
_FRAME = {"frame", "frames", "frameid", "frameindex", "framenumber", "frameidx", "framenum", "frameno"}
_PERSON = {"person", "personid", "track", "trackid", "individual"}
_HAND = {"hand", "handedness", "handid", "handindex", "handidx", "handlabel"}
_SIDES = {"left": "left", "l": "left", "lefthand": "left", "right": "right", "r": "right", "righthand": "right"}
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
        for top, row in enumerate(rows[:50]):
            keys = list(map(normalise_name, row.cells))
            if keys[0] == "coords":
                return _read_deeplabcut(rows, top)
            if {"x", "y"} <= set(keys) and set(_JOINT) & set(keys):
                return _read_long_format(row, below_headings(rows, top))
            columns = {index: found for index, cell in enumerate(row.cells) if (found := _coordinate(cell))}
            if {"x", "y"} <= {channel for _, channel in columns.values()}:
                facts = _index_columns(row, body := below_headings(rows, top))
                wide = _to_detections(*_joint_values(body, _without_speeds(columns, body, row)), facts)
                return wide if "frame" in facts or "time_s" in facts else _with_gaps(wide, body, empty)
        body = rows_of_numbers(rows)
        width = len(body[0].cells) - all(not row.cells[-1] for row in body)
        values = numbers_of(rows_of_numbers(rows, width), width)
        return _with_gaps(Detections(np.arange(len(body)), len(body), values[:, None], None), body, empty)


def _with_gaps(found: Detections, rows: list[Row], empty_lines: list[int]) -> Detections:
    """Where rows are frames, a row of empty cells between them is a frame with nobody."""
    frame, count = from_zero(found.frame + np.searchsorted(empty_lines, [row.line for row in rows]))
    notes = (f"{count - len(rows)} rows of empty cells are read as frames with nobody",) if count > len(rows) else ()
    return replace(found, frame=frame, frames=count, notes=(*found.notes, *notes))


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


def _column(rows: list[Row], index: int) -> list[Row]:
    return [Row(row.line, row.cells[index : index + 1]) for row in rows]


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


def _index_columns(header: Row, rows: list[Row]) -> pd.DataFrame:
    """The frame, time_s, person, hand and side columns that the table has. `hand` holds only within a frame."""
    facts = pd.DataFrame(index=range(len(rows)))
    for index, heading in enumerate(header.cells):
        if normalise_name(heading) in _PERSON | _HAND:
            cells = pd.Series(["".join(row.cells) for row in _column(rows, index)], dtype=object)
            key = "hand" if normalise_name(heading) in _HAND else "person"
            if key == "hand":
                cells = cells.map({cell: normalise_name(cell) for cell in set(cells)})
                if "side" not in facts or cells.isin(_SIDES).any():
                    facts["side"] = [_SIDES.get(cell, cell) for cell in cells]
            facts[key] = facts[key] + " " + cells if key in facts else cells
        elif normalise_name(heading) in _FRAME:
            facts["frame"] = numbers_of(_column(rows, index), 1)[:, 0]
        elif normalise_name(heading).startswith("time") or normalise_name(heading) == "t":
            times = numbers_of(_column(rows, index), 1)[:, 0]
            facts["time_s"] = times * seconds_per_unit(heading, times)
    return facts


def _to_detections(values: np.ndarray, channels: str, names: list[str], facts: pd.DataFrame) -> Detections:
    kept = _without_world_landmarks(names)
    notes = ("its world landmarks are left out, for those in the picture",) if len(kept) < len(names) else ()
    values = values[:, list(kept)]
    names = _landmark_names(list(kept.values()))
    if channels == "xyzc":
        values = _with_hand_visibility(values, names)
    numbers = list(map(int, names)) if all(name.isdecimal() for name in names) else []
    found = Detections(
        np.arange(len(values)),
        len(values),
        values[:, np.argsort(numbers)] if numbers else values,
        channels,
        None if numbers else tuple(names),
        numbers=tuple(sorted(numbers)),
        identity=facts["person"].to_numpy() if "person" in facts else None,
        handedness=facts["side"].to_numpy() if "side" in facts else None,
        notes=notes,
    )
    if "time_s" in facts:
        times, frame = np.unique(facts["time_s"], return_inverse=True)
        return replace(found, frame=frame, frames=len(times), times_s=times)
    if "frame" in facts:
        frame, count = from_zero(facts["frame"])
        return replace(found, frame=frame, frames=count, first_frame=int(facts["frame"].min()))
    if found.identity is not None and len(set(found.identity)) > 1:
        raise PdnetError("a table of several people needs a frame or time_s column")
    if "hand" in facts and _changes_hands(values[..., :2], facts["hand"].to_numpy()):
        raise PdnetError("a table of two hands needs a frame or time_s column")
    return found


def _changes_hands(points: np.ndarray, labels: np.ndarray) -> bool:
    """Whether the place changes with the label, which it does not when the label of one hand flickers."""
    at = np.flatnonzero(labels[1:] != labels[:-1])
    jumps = np.abs(points[at + 1] - points[at]).mean(axis=1).max(axis=1)
    return bool((jumps > 0.5 * np.ptp(points[at], axis=1).max(axis=1)).any())


def _read_long_format(header: Row, rows: list[Row]) -> Detections:
    keys = list(map(normalise_name, header.cells))
    facts = _index_columns(header, rows)
    if "frame" not in facts and "time_s" not in facts:
        raise PdnetError("a table with a row per joint needs a frame or time_s column")
    values, channels, _ = _joint_values(
        rows, _without_speeds({i: ("", _CHANNELS[key]) for i, key in enumerate(keys) if key in _CHANNELS}, rows, header)
    )
    named = _column(rows, next(keys.index(key) for key in _JOINT if key in keys))
    spelling, spellings = pd.factorize(np.array([re.sub(r"^(\d+)\.0$", r"\1", "".join(row.cells)) for row in named]))
    same, _ = pd.factorize(np.array([canonical_name(name).casefold() for name in spellings]))
    joint = same[spelling]
    names = spellings[np.unique(same, return_index=True)[1]]
    if "hand" in facts:  # both hands of a frame can have one label
        facts["turn"] = facts.assign(joint=joint).groupby([*facts, "joint"], sort=False, dropna=False).cumcount()
    body = facts.groupby(list(facts), sort=False, dropna=False).ngroup().to_numpy()
    if (again := pd.DataFrame({"body": body, "joint": joint}).duplicated().to_numpy()).any():
        raise PdnetError(f"line {rows[again.argmax()].line} repeats a joint in one frame; add a person column")
    if (body.max() + 1) * len(names) > MAX_KEYPOINTS:
        raise PdnetError(f"it holds more keypoints than the limit of {MAX_KEYPOINTS:,}")
    dense = np.full((body.max() + 1, len(names), len(channels)), np.nan, dtype=np.float32)
    dense[body, joint] = values[:, 0]
    return _to_detections(dense, channels, list(map(str, names)), facts.drop_duplicates())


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
    frames = np.tile(numbers_of(_column(body, 0), 1)[:, 0], len(parts))
    facts = pd.DataFrame({"frame": frames, "person": np.repeat(list(people), len(body))})
    return _to_detections(np.concatenate([part[0] for part in parts]), parts[0][1], parts[0][2], facts)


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
