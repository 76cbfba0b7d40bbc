"""The annotation pickles of pyskl and MMAction2."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from pdnet.errors import PdnetError, listed
from pdnet.io.detections import Detections
from pdnet.io.files import naming
from pdnet.io.pickles import read_pickle, write_pickle
from pdnet.skeleton import PoseSequence


def pyskl_clips(path: Path) -> dict[str, dict[str, Any]]:
    with naming(path):
        return _cached_clips(path.resolve(), path.stat().st_mtime_ns, path.stat().st_size)


@lru_cache(maxsize=1)  # a cohort reads one file once for each of its clips
def _cached_clips(path: Path, *version: int) -> dict[str, dict[str, Any]]:
    content = read_pickle(path)
    try:
        entries = content.get("annotations", [content]) if isinstance(content, dict) else content
        clips = {str(entry["frame_dir"]): entry for entry in entries}
    except (KeyError, TypeError, IndexError):
        raise PdnetError("expected pyskl's annotations, each with frame_dir and keypoint") from None
    if not clips or len(clips) < len(entries):
        raise PdnetError("expected annotations, each with a frame_dir of its own")
    return clips


def read_pyskl(path: Path, clip: str | None) -> Detections:
    clips = pyskl_clips(path)
    with naming(path):
        if clip not in clips and (clip is not None or len(clips) > 1):
            raise PdnetError(f"choose one of its {len(clips)} clips with clip=: {listed(clips, 4)}")
        entry = clips[clip or next(iter(clips))]
        try:
            values = np.array(entry["keypoint"], dtype=np.float32)
            people, frames, joints, dimensions = values.shape
            channels = {2: "xy", 3: "xyz"}[dimensions]
            if "keypoint_score" in entry:
                values, channels = (
                    np.concatenate([values, np.array(entry["keypoint_score"])[..., None]], 3),
                    channels + "c",
                )
            names = tuple(map(str, entry["joints"])) if "joints" in entry else None
            fps = float(entry["fps"]) if "fps" in entry else None
        except (KeyError, TypeError, ValueError):
            raise PdnetError("expected keypoint as [people, frames, joints, 2 or 3], and scores to match") from None
        zero = ~values[..., :dimensions].any(axis=-1)
        # In 3D, one joint at zero may be the root, which is decided with the joints' names.
        root = (
            (dimensions == 3) & ~zero.all(axis=-1, keepdims=True) & (values[..., -1] > 0 if "c" in channels else True)
        )
        values[zero & ~root] = np.nan
        rows = values.reshape(people * frames, joints, len(channels))
        units = str(entry["units"]) if "units" in entry else None
        return Detections(np.tile(np.arange(frames), people), frames, rows, channels, names, fps=fps, units=units)


def write_pyskl(path: Path, sequences: Mapping[str, PoseSequence]) -> None:
    """Labels are -1. The joints, fps and units keys are pdnet's, and pyskl ignores them."""
    annotations = []
    for name, sequence in sequences.items():
        points = np.nan_to_num(sequence.keypoints)
        extent = tuple(int(value) + 1 for value in points.max(axis=(0, 1))[1::-1])
        shapes = {"img_shape": extent, "original_shape": extent, "total_frames": len(sequence)}
        own = {"joints": list(map(str, sequence.joints)), "fps": float(sequence.fps), "units": str(sequence.units)}
        arrays = {"keypoint": points[None], "keypoint_score": sequence.confidence[None]}
        annotations.append({"frame_dir": name, "label": -1} | shapes | arrays | own)
    write_pickle(path, {"split": {"all": list(sequences)}, "annotations": annotations})
