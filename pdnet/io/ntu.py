"""The `.skeleton` files of NTU RGB+D, which hold the bodies that a Kinect v2 tracked."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pdnet.errors import PdnetError
from pdnet.io.cells import Row
from pdnet.io.detections import Detections
from pdnet.io.files import read_text
from pdnet.io.tables import numbers_of
from pdnet.skeleton import LAYOUTS

_JOINTS = LAYOUTS["kinect25"].joints
_BODY_NUMBERS = 10  # the tracking id comes first
_JOINT_NUMBERS = 12  # x, y and z in metres come first, and the tracking state last
_MOST_BODIES = 6  # that a Kinect v2 tracks at once
_MOST_DIGITS = 9  # of a count
_TRACKED = 2  # the state of a joint that was seen; 1 is inferred, and 0 not tracked


def read_ntu(path: Path) -> Detections:
    """All whole frames are read, even if the count in the first line disagrees."""
    lines = [Row(line, cells) for line, text in enumerate(read_text(path).splitlines(), 1) if (cells := text.split())]
    if not lines:
        raise PdnetError("the file is empty")
    declared = _count(lines[0], "frames")
    frames = list(_frames(lines[1:]))
    bodies = [(number, *body) for number, frame in enumerate(frames) for body in frame]
    values = numbers_of([row for *_, rows in bodies for row in rows], _JOINT_NUMBERS)
    values = values.reshape(len(bodies), len(_JOINTS), _JOINT_NUMBERS)
    state = values[..., -1:]
    wrong = f"it declares {declared} frames and holds {len(frames)}, which are read"
    return Detections(
        np.array([number for number, *_ in bodies], int),
        len(frames),
        np.dstack([np.where(state > 0, values[..., :3], np.nan), state / _TRACKED]),
        "xyzc",
        _JOINTS,
        units="m",
        identity=np.array([tracking_id for _, tracking_id, _ in bodies]),  # as text, since a float would round it
        notes=(wrong,) if declared != len(frames) else (),
    )


def _frames(lines: list[Row]) -> Iterator[list[tuple[str, list[Row]]]]:
    """Each frame's bodies, as a tracking id and a row per joint. A last frame that is cut short is left out."""
    length = 2 + len(_JOINTS)
    at = 0
    while at < len(lines):
        stop = at + 1 + length * _count(lines[at], "bodies")
        if stop > len(lines) or (stop == len(lines) > at + 1 and len(lines[-1].cells) < _JOINT_NUMBERS):
            if len(lines) - at > length * _MOST_BODIES:
                raise PdnetError(f"line {lines[at].line}: a Kinect does not track {lines[at].cells[0]} bodies")
            return
        yield [_body(lines[start : start + length]) for start in range(at + 1, stop, length)]
        at = stop


def _body(lines: list[Row]) -> tuple[str, list[Row]]:
    facts, count, *joints = lines
    if (found := _count(count, "joints")) != len(_JOINTS):
        raise PdnetError(f"line {count.line}: expected {len(_JOINTS)} joints, found {found}")
    for row, expected in ((facts, _BODY_NUMBERS), *((joint, _JOINT_NUMBERS) for joint in joints)):
        if len(row.cells) != expected:
            raise PdnetError(f"line {row.line}: expected {expected} numbers, found {len(row.cells)}")
    return facts.cells[0], joints


def _count(row: Row, what: str) -> int:
    text = " ".join(row.cells)
    if not text.isdecimal() or len(text) > _MOST_DIGITS:
        raise PdnetError(f"line {row.line}: expected the number of {what}, found {text[:40]!r}")
    return int(text)
