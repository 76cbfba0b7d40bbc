"""Read any user's file as one person's keypoints."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pdnet.errors import PdnetError, listed
from pdnet.io.detections import Detections
from pdnet.io.files import file_errors
from pdnet.io.formats import PICKLES, SUFFIXES, read_detections
from pdnet.io.imu import Imu, Sensors, read_imu
from pdnet.io.outputs import input_files
from pdnet.io.pickles import pyskl_clips
from pdnet.io.pose_json import openpose_frames
from pdnet.io.yolo import yolo_clips
from pdnet.pose import video
from pdnet.pose.backends import MediaPipe
from pdnet.pose.video import Estimator, Progress, extract
from pdnet.settings import parse
from pdnet.skeleton import PoseSequence, get_layout
from pdnet.transforms.assemble import assemble
from pdnet.transforms.base import Bundle, doubts_of
from pdnet.transforms.read_options import ReadOptions

log = logging.getLogger(__name__)

FRAME_SUFFIXES = (".json", ".txt")  # of OpenPose and YOLO, which write a file for each frame
_RATE_TOLERANCE = 0.01  # the share by which a given rate may differ from the file's without a note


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
    notes = []
    if unused := declared.given("fps"):
        notes.append(f"not used, since it holds sensors and no keypoints: {listed(unused)}")
    if (
        declared.fps
        and abs(declared.fps / imu.fps - 1) > _RATE_TOLERANCE
        and not any("fps=" in note for note in imu.notes)
    ):
        notes.append(f"the file's own rate of {imu.fps:g} is used, not fps={declared.fps:g}")
    return replace(imu, notes=(*imu.notes, *notes))


def find_recordings(root: Path, clip: str | None = None, without: Collection[Path] = ()) -> list[FoundRecording]:
    """Every recording at or under `root` but those in `without`, named by its path from there."""
    if not root.exists():
        raise PdnetError(f"input {root} does not exist")
    if root.is_file() or _frame_suffix_in(root):
        paths = {root: Path(root.resolve().name)}
    else:
        files = [path for path in input_files(root) if path.suffix.lower() in SUFFIXES + video.SUFFIXES]
        files = [path for path in files if path not in without]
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
