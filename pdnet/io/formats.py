"""Detect a keypoint file's format, and call its reader."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pdnet.errors import PdnetError, listed
from pdnet.io.bvh import read_bvh_detections
from pdnet.io.c3d import read_c3d
from pdnet.io.detections import Detections
from pdnet.io.files import FileError, file_errors
from pdnet.io.npz import from_arrays, read_npy, read_npz
from pdnet.io.pickles import read_pyskl
from pdnet.io.pose_json import openpose_frames, read_openpose, read_pose_json
from pdnet.io.pose_tables import read_pose_table
from pdnet.io.trc import read_trc
from pdnet.io.yolo import is_yolo_frame, read_yolo, yolo_clips

PICKLES = (".pkl", ".pickle")
TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")
SUFFIXES = (".npz", ".npy", ".json", ".trc", ".c3d", ".bvh", *PICKLES, *TABLES)


def read_detections(path: Path, clip: str | None = None, joints: int | None = None) -> Detections:
    """`joints` is how many to expect, for a format that does not say."""
    suffix = path.suffix.lower()
    with file_errors(path):
        if not path.exists():
            raise PdnetError("the file does not exist")
        if path.is_dir():
            is_yolo = (clips := yolo_clips(path)) and (clip in clips or not openpose_frames(path))
            return read_yolo(path, clip, joints) if is_yolo else read_openpose(path)
        if is_yolo_frame(path):
            raise PdnetError("it is one frame of YOLO's labels; give the folder that holds all the frames")
        if suffix in PICKLES:
            found = read_pyskl(path, clip)
            return replace(found, exact=found.units is not None)  # only pdnet writes units there
        if suffix in TABLES:
            return read_pose_table(path)
        if suffix == ".npz":
            return _from_npz(read_npz(path), path)
        if suffix == ".npy":
            return _from_array(read_npy(path))
        if suffix == ".bvh":
            return read_bvh_detections(path)
        if suffix == ".c3d":
            return read_c3d(path)
        if suffix in (".json", ".trc"):
            return read_pose_json(path) if suffix == ".json" else read_trc(path)
    raise FileError(path, f"expected a video, a folder of OpenPose or YOLO frames, or one of {listed(SUFFIXES, 20)}")


def _from_npz(arrays: dict[str, np.ndarray], path: Path) -> Detections:
    if {"format_version", "joint_names"} & set(arrays) or {"joints", "fps", "units"} <= set(arrays):
        return Detections.of(from_arrays(arrays, path))
    if len(arrays) != 1:
        raise PdnetError(f"expected one array, or keypoints, joints, fps and units; found {listed(arrays)}")
    return _from_array(*arrays.values())


def _from_array(values: np.ndarray) -> Detections:
    if values.dtype.kind not in "iuf" or not (values.ndim == 2 or (values.ndim == 3 and values.shape[2] in (2, 3, 4))):
        raise PdnetError(f"expected numbers of shape [frames, joints, 2 to 4], found {values.dtype} {values.shape}")
    return Detections(np.arange(len(values)), len(values), values if values.ndim == 3 else values[:, None], None)
