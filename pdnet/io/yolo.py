"""The label folders of Ultralytics' YOLO-pose: a text file per frame, with a line per person."""

import re
import time
from functools import lru_cache
from pathlib import Path

import numpy as np

from pdnet.errors import PdnetError, listed
from pdnet.io.detections import MAX_FRAMES, MAX_PEOPLE_IN_FRAME, Detections, from_zero
from pdnet.io.files import MAX_TEXT_BYTES, MIB, FileError, file_errors, find_files, read_text
from pdnet.skeleton import LAYOUTS

_NAME = r"(.*?)[\W_]*(\d+)\.txt"
_BOX_FIELDS = 5  # numbers before the keypoints: the class, and the box's centre and size
_MIN_JOINTS = 4
_MAX_BOX_COORDINATE = 1.5  # a share of the image, with room for a box that reaches past its edge
_MAX_CLASSES = 2  # more distinct numbers at the start of the lines mean a column of frame numbers
_MAX_FRAME_BYTES = MIB
_MTIME_RESOLUTION_NS = 2 * 10**9  # the coarsest clock of a file system


def is_yolo_frame(path: Path) -> bool:
    """Whether it has a few lines that start with a class and a box, which a table of a frame per row has not."""
    try:
        if path.suffix.lower() != ".txt" or path.stat().st_size > _MAX_FRAME_BYTES:
            return False
        lines = [words for _, words in _lines(path)]
        starts = [list(map(float, words[1:_BOX_FIELDS])) for words in lines]
    except (PdnetError, OSError, ValueError):
        return False
    classes = [words[0] for words in lines]
    return (
        0 < len(lines) <= MAX_PEOPLE_IN_FRAME
        and all(len(words) >= _BOX_FIELDS + 2 * _MIN_JOINTS for words in lines)
        and all(name.isdigit() for name in classes)
        and len(set(classes)) <= _MAX_CLASSES
        and all(0 <= value <= _MAX_BOX_COORDINATE for start in starts for value in start)
    )


def yolo_clips(folder: Path) -> dict[str, list[Path]]:
    """The folder's own frame files by the video that they are named after, or none if it holds no such labels."""
    if not folder.is_dir():
        return {}
    with file_errors(folder):
        # Clips are read one by one, so the listing is cached, unless the folder changed too recently to tell.
        changed = folder.stat().st_mtime_ns
        listing = _by_clip if abs(time.time_ns() - changed) > _MTIME_RESOLUTION_NS else _by_clip.__wrapped__
        clips = listing(folder, folder.resolve(), changed)
        filled = (path for files in clips.values() for path in files if path.stat().st_size > 4)
        return dict(clips) if any(is_yolo_frame(path) for _, path in zip(range(3), filled, strict=False)) else {}


@lru_cache(maxsize=4)
def _by_clip(folder: Path, *version: object) -> dict[str, list[Path]]:
    clips: dict[str, list[Path]] = {}
    for path in find_files(folder, _NAME, deep=False):
        clips.setdefault(_clip_and_frame(path)[0] or folder.name, []).append(path)
    return clips


def _clip_and_frame(path: Path) -> tuple[str, int]:
    match = re.fullmatch(_NAME, path.name, re.IGNORECASE)
    assert match
    return match[1], int(match[2])


def _lines(path: Path) -> list[tuple[int, list[str]]]:
    lines = enumerate(read_text(path).splitlines() if path.stat().st_size else [], 1)
    return [(number, line.split()) for number, line in lines if line.strip() and not line.lstrip().startswith("#")]


def read_yolo(folder: Path, clip: str | None, joints: int | None = None) -> Detections:
    """Read one clip. x and y are fractions of the image. A frame with nobody has no file, or an empty one.

    joints: how many the user's layout has.
    """
    clips = yolo_clips(folder)
    with file_errors(folder):
        if clip not in clips and (clip is not None or len(clips) != 1):
            raise PdnetError(f"choose one of its {len(clips)} clips with clip=: {listed(clips, 4)}")
        files = clips[clip or next(iter(clips))]
        if len(files) > MAX_FRAMES or sum(path.stat().st_size for path in files) > MAX_TEXT_BYTES:
            raise PdnetError(f"it is past the limit of {MAX_FRAMES:,} files and {MAX_TEXT_BYTES // MIB} MiB")
        named = [_clip_and_frame(path)[1] for path in files]
        numbers, count = from_zero(named)
        if len(set(named)) < len(files):
            raise PdnetError("frame numbers repeat, so it holds more than one recording; give each its own folder")
        people = [_people(path, folder) for path in files]
        rows = [row for frame in people for row in frame]
        width = min(map(len, rows), default=0)
        # A person whom the tracker has not yet taken up has no id.
        if odd := [path for path, frame in zip(files, people, strict=True) if any(len(r) > width + 1 for r in frame)]:
            short = next(p for p, frame in zip(files, people, strict=True) if any(len(r) == width for r in frame))
            raise PdnetError(f"{short.name} has a line of {width} numbers, and {odd[0].name} has more")
        if not rows:
            raise PdnetError("nobody is detected in any frame")
        if any(len(row) > width and row[-1] % 1 for row in rows):
            short = next(p for p, frame in zip(files, people, strict=True) if any(len(r) == width for r in frame))
            raise PdnetError(f"{short.name} has a line of {width} numbers, and other lines have {width + 1}")
        table = np.array([row[_BOX_FIELDS:width] for row in rows])
        joints, per_joint = _keypoint_shape(table, joints)
        values = table[:, : joints * per_joint].reshape(len(rows), joints, -1)
        rest = table[:, joints * per_joint :]
        values[..., 2:] = values[..., 2:].clip(max=1)  # labels for training have 1 for hidden and 2 for seen
        return Detections(
            np.repeat(numbers, list(map(len, people))),
            count,
            values,
            "xyc"[:per_joint],
            identity=rest[:, -1] if rest.size and _are_ids(rest[:, -1]) else None,
            first_frame=min(named),
            may_switch=True,
        )


def _people(path: Path, folder: Path) -> list[np.ndarray]:
    try:
        if path.stat().st_size > _MAX_FRAME_BYTES:
            raise FileError(path, f"the file is larger than the limit of {_MAX_FRAME_BYTES // MIB} MiB")
        lines = _lines(path)
    except FileError as error:
        raise FileError(folder, f"{path.name}: {error.reason}") from None
    people = []
    for number, words in lines:
        try:
            people.append(np.array(words, np.float32))
        except ValueError:
            raise PdnetError(f"{path.name}, line {number}: expected numbers with spaces between them") from None
        if len(words) < _BOX_FIELDS + 2 * _MIN_JOINTS:
            raise PdnetError(f"{path.name}, line {number}: expected a class, a box and keypoints")
    return people


def _are_ids(column: np.ndarray) -> bool:
    return bool((column >= 1).all() and not (column % 1).any())


def _keypoint_shape(table: np.ndarray, given: int | None) -> tuple[int, int]:
    """How many joints, and numbers for each. After them may come the box's confidence, and then a track id."""
    width = table.shape[1]
    counts = {len(layout.joints) for layout in LAYOUTS.values()}
    for per_joint in (3, 2):
        if given and 0 <= width - given * per_joint <= 2:
            return given, per_joint
    if width // 3 not in counts:
        extra = width % 2 or 2 * _are_ids(table[:, -1])
        if (width - extra) // 2 in counts:
            return (width - extra) // 2, 2
    return width // 3, 3
