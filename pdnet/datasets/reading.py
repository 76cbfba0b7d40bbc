"""Read any user's file as one person's keypoints."""

import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pdnet.errors import PdnetError, listed
from pdnet.io.detections import Detections
from pdnet.io.files import FileError, file_errors
from pdnet.io.formats import PICKLES, SUFFIXES, TABLES, read_detections
from pdnet.io.imu import Imu, read_imu
from pdnet.io.nexus import is_nexus
from pdnet.io.outputs import input_files
from pdnet.io.pickles import pyskl_clips
from pdnet.io.pose_json import openpose_frames
from pdnet.io.pose_tables import count_joints
from pdnet.io.rows import read_rows
from pdnet.io.sensor_columns import Sensors
from pdnet.io.sensor_tables import holds_sensors
from pdnet.io.yolo import yolo_clips
from pdnet.pose import video
from pdnet.pose.backends import MediaPipe
from pdnet.pose.video import Estimator, Progress, extract
from pdnet.settings import parse
from pdnet.skeleton import PoseSequence, get_layout
from pdnet.transforms.assemble import assemble
from pdnet.transforms.base import Bundle, Source, doubts_of
from pdnet.transforms.read_options import ReadOptions

log = logging.getLogger(__name__)

_LEAST_JOINTS = 5  # fewer triples of x, y and z may be the signals of one device
FRAME_SUFFIXES = (".json", ".txt")  # of OpenPose and YOLO, which write a file for each frame


@dataclass(frozen=True)
class FoundRecording:
    """A recording's file or folder. `clip` chooses among the clips of a pyskl file or a YOLO folder."""

    name: str
    path: Path
    clip: str | None = None


def is_video(path: Path) -> bool:
    return path.suffix.lower() in video.SUFFIXES


def detect(
    path: Path,
    clip: str | None,
    estimator: Estimator | None = None,
    progress: Progress | None = None,
    layout: str | tuple[str, ...] | None = None,
) -> Detections:
    """Everybody's keypoints in a file. A video goes through `estimator`, by default MediaPipe's body model."""
    if is_video(path):
        found = extract(path, estimator or MediaPipe(), progress)
    else:
        with file_errors(path):
            found = read_detections(path, clip, len(get_layout(layout).joints) if layout else None)
    if clip is not None and not _clips(path):
        return replace(found, notes=(*found.notes, f"clip={clip} is not used, since the file has no clips"))
    return found


def read_recording(
    path: Path, declared: ReadOptions, estimator: Estimator | None = None, progress: Progress | None = None
) -> Bundle:
    found = detect(path, declared.clip, estimator, progress, declared.layout)
    with file_errors(path):
        return assemble(found, declared)


def read_sensors(path: Path, sensors: Sensors, declared: ReadOptions, tremor: bool = False) -> Imu:
    imu = read_imu(path, sensors, declared.fps, tremor=tremor)
    if unused := declared.given("fps"):
        return replace(imu, notes=(*imu.notes, f"not used, since it holds sensors and no keypoints: {listed(unused)}"))
    return imu


def is_sensor_table(path: Path, sensors: Sensors, declared: ReadOptions) -> bool:
    """Whether a file that may hold either is read as sensors, and not as keypoints.

    With a setting for sensors, only a table that names the joints of a body or a hand is still keypoints.
    """
    if not (path.is_file() and path.suffix.lower() in TABLES):
        return False
    if sensors.sites:
        return True
    with file_errors(path):
        rows = read_rows(path)
        if is_nexus(rows):
            return False
        if holds_sensors(rows):
            return True
        if sensors.given():
            return count_joints(rows) < _LEAST_JOINTS and not declared.layout
        return not (count_joints(rows) or declared.layout)


def read_for_tremor(path: Path, sensors: Sensors, declared: ReadOptions, keypoints: Callable[[], Source]) -> Source:
    """The file's sensors, or else what `keypoints` reads."""
    if is_sensor_table(path, sensors, declared):
        return read_sensors(path, sensors, declared, tremor=True)
    if not sensors.given():
        return keypoints()
    unused = listed(sensors.given())
    try:
        source = keypoints()
    except FileError as error:
        if path.suffix.lower() in TABLES or not path.is_file():
            raise
        reason = f"{unused} is for sensors, which are read only from CSV and Excel tables. As keypoints, {error.reason}"
        raise FileError(path, reason) from None
    assert isinstance(source, Bundle)
    return replace(source, notes=(*source.notes, f"not used, since it holds keypoints and no sensors: {unused}"))


def find_recordings(root: Path, clip: str | None = None, without: Collection[Path] = ()) -> list[FoundRecording]:
    """Every recording at or under `root` but those in `without`, named by its path from there."""
    if not root.exists():
        raise PdnetError(f"input {root} does not exist")
    if root.is_file() or _frame_suffix_in(root):
        paths = {root: Path(root.resolve().name)}
    else:
        files = [path for path in input_files(root) if path.suffix.lower() in SUFFIXES + video.SUFFIXES]
        files = [path for path in files if path not in without]
        # DeepLabCut writes each result in both forms, and the table needs no extra.
        twins = {path.with_suffix(".h5") for path in files if path.suffix == ".csv" and "DLC" in path.stem}
        files = [path for path in files if path not in twins]
        folders = {path.parent for path in files if path.suffix.lower() in FRAME_SUFFIXES}
        frames = {folder: suffix for folder in folders if (suffix := _frame_suffix_in(folder))}
        files = [path for path in files if frames.get(path.parent) != path.suffix.lower()]
        paths = {path: path.relative_to(root) for path in sorted([*files, *frames])}
    if not paths:
        raise PdnetError(f"{root} holds no keypoint files or videos")
    stems = [(name if path.is_dir() else name.with_suffix("")).as_posix() for path, name in paths.items()]
    found = []
    for (path, name), stem in zip(paths.items(), stems, strict=True):
        stem = stem if stems.count(stem) == 1 else name.as_posix()
        clips = _clips(path) if clip is None else []
        prefix = "" if path == root else f"{stem}/"
        found += (
            [FoundRecording(prefix + each, path, each) for each in clips]
            if len(clips) > 1
            else [FoundRecording(stem, path, clip)]
        )
    return found


def _frame_suffix_in(folder: Path) -> str | None:
    """The suffix of the folder's files, if they are the frames of one recording."""
    return ".json" if openpose_frames(folder) else ".txt" if yolo_clips(folder) else None


def _clips(path: Path) -> list[str]:
    try:
        if path.is_dir():
            return list(yolo_clips(path))
        return list(pyskl_clips(path)) if path.suffix.lower() in PICKLES else []
    except PdnetError:
        return []  # reading it will give the reason


def read(
    path: Path | str,
    *,
    layout: str | Sequence[str] | None = None,
    fps: float | None = None,
    person: int | Sequence[int] | None = None,
    units: str | None = None,
    channels: str | None = None,
    size_px: tuple[int, int] | None = None,
    clip: str | None = None,
    true_fps: float | None = None,
    joints: Mapping[str, str] | None = None,
) -> PoseSequence:
    """One person's keypoints from a keypoint file or a video. The keywords say what the file cannot.

    What was assumed, who was followed, and any doubt about the skeleton are logged as a warning.
    """
    values = {"layout": layout, "fps": fps, "person": person, "units": units, "channels": channels}
    more = {"size_px": size_px, "clip": clip, "true_fps": true_fps, "joints": joints}
    bundle = read_recording(Path(path), parse(ReadOptions, values | more, "read"))
    for note in (*bundle.notes, *(doubt.reason for doubt in doubts_of(bundle))):
        log.warning("%s: %s", path, note)
    return bundle.pose
