"""Read any user's file as one person's keypoints."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pdnet.errors import PdnetError
from pdnet.io.detections import Detections
from pdnet.io.files import find_files, naming
from pdnet.io.formats import PICKLES, SUFFIXES, read_detections
from pdnet.io.pose_json import openpose_frames
from pdnet.io.pyskl import pyskl_clips
from pdnet.pose import video
from pdnet.pose.backends import MediaPipe
from pdnet.pose.extract import Estimator, Progress, extract
from pdnet.preprocess.assemble import Declared, assemble
from pdnet.preprocess.base import Bundle
from pdnet.settings import parse
from pdnet.skeleton import PoseSequence

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Found:
    """A recording in a file or folder, and in a pyskl file its clip."""

    name: str
    path: Path
    clip: str | None = None


def is_video(path: Path) -> bool:
    return path.suffix.lower() in video.SUFFIXES


def detect(
    path: Path, clip: str | None, estimator: Estimator | None = None, progress: Progress | None = None
) -> Detections:
    """A video goes through `estimator`, by default MediaPipe's body model."""
    return extract(path, estimator or MediaPipe(), progress) if is_video(path) else read_detections(path, clip)


def read_recording(
    path: Path, declared: Declared, estimator: Estimator | None = None, progress: Progress | None = None
) -> Bundle:
    found = detect(path, declared.clip, estimator, progress)
    with naming(path):
        return assemble(found, declared)


def find_recordings(root: Path, clip: str | None = None) -> list[Found]:
    """Every recording at or under `root`, named by its path from there."""
    if not root.exists():
        raise PdnetError(f"input {root} does not exist")
    if root.is_file() or openpose_frames(root):
        paths = {root: Path(root.resolve().name)}
    else:
        files = [path for path in find_files(root, ".*") if path.suffix.lower() in SUFFIXES + video.SUFFIXES]
        frames = {
            folder for folder in {p.parent for p in files if p.suffix.lower() == ".json"} if openpose_frames(folder)
        }
        files = [path for path in files if path.parent not in frames or path.suffix.lower() != ".json"]
        paths = {path: path.relative_to(root) for path in sorted([*files, *frames])}
    if not paths:
        raise PdnetError(f"{root} holds no keypoint files or videos")
    stems = [(name if path.is_dir() else name.with_suffix("")).as_posix() for path, name in paths.items()]
    found = []
    for (path, name), stem in zip(paths.items(), stems, strict=True):
        stem, clips = stem if stems.count(stem) == 1 else name.as_posix(), _clips(path) if clip is None else []
        prefix = "" if path == root else f"{stem}/"
        found += [Found(prefix + each, path, each) for each in clips] if len(clips) > 1 else [Found(stem, path, clip)]
    return found


def _clips(path: Path) -> list[str]:
    try:
        return list(pyskl_clips(path)) if path.suffix.lower() in PICKLES else []
    except PdnetError:
        return []  # reading it will give the reason


def read(
    path: Path | str,
    *,
    layout: str | Sequence[str] | None = None,
    fps: float | None = None,
    person: int | None = None,
    units: str | None = None,
    channels: str | None = None,
    size_px: tuple[int, int] | None = None,
    clip: str | None = None,
) -> PoseSequence:
    """One person's keypoints from a keypoint file or a video. The keywords say what the file cannot.

    What was assumed, and who was followed, is logged as a warning.
    """
    values = {"layout": layout, "fps": fps, "person": person, "units": units, "channels": channels}
    bundle = read_recording(Path(path), parse(Declared, values | {"size_px": size_px, "clip": clip}, "read"))
    for note in bundle.notes:
        log.warning("%s: %s", path, note)
    return bundle.pose
