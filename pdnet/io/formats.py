"""Detect a keypoint file's format, and call its reader."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pdnet.errors import PdnetError, listed
from pdnet.io.bvh import read_bvh_detections
from pdnet.io.c3d import read_c3d
from pdnet.io.detections import Detections
from pdnet.io.files import file_errors
from pdnet.io.hdf5 import is_sleap, read_deeplabcut, read_sleap
from pdnet.io.nexus import nexus_rows, read_nexus
from pdnet.io.npz import from_arrays, read_npy, read_npz
from pdnet.io.ntu import read_ntu
from pdnet.io.pickles import read_pyskl
from pdnet.io.pose_json import json_reader, openpose_frames, read_openpose
from pdnet.io.pose_tables import read_pose_table
from pdnet.io.trc import read_trc
from pdnet.io.yolo import is_yolo_frame, read_yolo, yolo_clips

PICKLES = (".pkl", ".pickle")
TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")
_BY_SUFFIX = {
    ".trc": ("TRC", read_trc),
    ".c3d": ("C3D", read_c3d),
    ".bvh": ("BVH", read_bvh_detections),
    ".skeleton": ("NTU RGB+D skeleton", read_ntu),
}
SUFFIXES = (".npz", ".npy", ".json", ".h5", *_BY_SUFFIX, *PICKLES, *TABLES)


@dataclass(frozen=True)
class Format:
    """What a file was recognised as, by its plain name, and a function that reads that file."""

    name: str
    read: Callable[[], Detections]


def read_detections(path: Path, clip: str | None = None, joints: int | None = None) -> Detections:
    """`joints` is how many to expect, for a format that does not say."""
    with file_errors(path):
        return detect_format(path, clip, joints).read()


def detect_format(path: Path, clip: str | None = None, joints: int | None = None) -> Format:
    """The one place that decides what a keypoint file or a folder of frames is."""
    with file_errors(path):
        if not path.exists():
            raise PdnetError("the file does not exist")
        if not path.is_dir():
            return _format_of_file(path, clip)
        if (clips := yolo_clips(path)) and (clip in clips or not openpose_frames(path)):
            return Format("YOLO-pose labels", lambda: read_yolo(path, clip, joints))
        return Format("OpenPose JSON", lambda: read_openpose(path))


def _format_of_file(path: Path, clip: str | None) -> Format:
    suffix = path.suffix.lower()
    if is_yolo_frame(path):
        raise PdnetError("it is one frame of YOLO's labels; give the folder that holds all the frames")
    if suffix in _BY_SUFFIX:
        name, reader = _BY_SUFFIX[suffix]
        return Format(name, lambda: reader(path))
    if suffix in PICKLES:
        return Format("a pyskl pickle", lambda: _from_pyskl(read_pyskl(path, clip)))
    if suffix in TABLES:
        if rows := nexus_rows(path):
            return Format("Vicon Nexus CSV", lambda: read_nexus(rows))
        return Format("a keypoint table", lambda: read_pose_table(path))
    if suffix == ".json":
        tool, read = json_reader(path)
        return Format(f"{tool} JSON", read)
    if suffix == ".h5":
        if is_sleap(path):
            return Format("SLEAP HDF5", lambda: read_sleap(path))
        return Format("DeepLabCut HDF5", lambda: read_deeplabcut(path))
    if suffix == ".npy":
        return Format("a NumPy array", lambda: _from_array(read_npy(path)))
    if suffix == ".npz":
        return _format_of_npz(read_npz(path), path)
    raise PdnetError(f"expected a video, a folder of OpenPose or YOLO frames, or one of {listed(SUFFIXES, 20)}")


def _from_pyskl(found: Detections) -> Detections:
    return replace(found, exact=found.units is not None)  # only pdnet writes units there


def _format_of_npz(arrays: dict[str, np.ndarray], path: Path) -> Format:
    if {"format_version", "joint_names"} & set(arrays) or {"joints", "fps", "units"} <= set(arrays):
        name = "a KOA-PD-NM archive" if "joint_names" in arrays else "pdnet's own .npz"
        return Format(name, lambda: Detections.of(from_arrays(arrays, path)))
    if len(arrays) != 1:
        raise PdnetError(f"expected one array, or keypoints, joints, fps and units; found {listed(arrays)}")
    return Format("a NumPy array", lambda: _from_array(*arrays.values()))


def _from_array(values: np.ndarray) -> Detections:
    if set(values.shape[1:-2]) == {1}:  # MoveNet gives each frame as a batch of one picture with one person
        values = values.reshape(len(values), *values.shape[-2:])
    if values.dtype.kind not in "iuf" or not (values.ndim == 2 or (values.ndim == 3 and values.shape[2] in (2, 3, 4))):
        raise PdnetError(f"expected numbers of shape [frames, joints, 2 to 4], found {values.dtype} {values.shape}")
    return Detections(np.arange(len(values)), len(values), values if values.ndim == 3 else values[:, None], None)
