"""Keypoint files in .npz: pdnet's own, and the KOA-PD-NM release's."""

from pathlib import Path

import numpy as np

from pdnet.errors import PdnetError, listed
from pdnet.io.documents import check_version
from pdnet.io.files import naming
from pdnet.io.npz import read_npz, write_npz
from pdnet.io.outputs import Outputs
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import canonical_name

FORMAT_VERSION = 1


def write_keypoints(path: Path | str, sequence: PoseSequence) -> None:
    if Path(path).suffix.lower() != ".npz":
        raise PdnetError(f"{path} must end in .npz; `pdnet convert` also writes .trc and .pkl")
    Outputs("write_keypoints", overwrite=True).check(Path(path))  # any file but a part of a model
    write_npz(Path(path), {"format_version": FORMAT_VERSION, **vars(sequence)})


def read_keypoints(path: Path | str) -> PoseSequence:
    return from_arrays(read_npz(Path(path)), Path(path))


def from_arrays(arrays: dict[str, np.ndarray], path: Path) -> PoseSequence:
    with naming(path):
        try:
            if "format_version" in arrays:
                check_version(path, arrays["format_version"].item(), FORMAT_VERSION)
            return _from_koa_pd_nm(arrays) if "joint_names" in arrays else _from_pdnet(arrays)
        except (ValueError, TypeError) as error:
            raise PdnetError(f"an array has the wrong type or shape ({error})") from None


def _require(arrays: dict[str, np.ndarray], *names: str) -> None:
    absent = [name for name in names if name not in arrays]
    if absent:
        raise PdnetError(f"expected {listed(absent)} in the archive, found {listed(arrays) or 'nothing'}")
    if arrays["keypoints"].size == 0:
        raise PdnetError("it has no frames")


def _joint_names(array: np.ndarray) -> list[str]:
    """Standardise only the simplest spellings, since stored runs depend on the result. Names stay distinct."""
    names = array.astype(str).tolist()
    spelled = list(map(canonical_name, names))
    return [new if spelled.count(new) == 1 else old for old, new in zip(names, spelled, strict=True)]


def _from_pdnet(arrays: dict[str, np.ndarray]) -> PoseSequence:
    _require(arrays, "keypoints", "joints", "fps", "units")
    fps, units = float(arrays["fps"].item()), str(arrays["units"].astype(str).item())
    return PoseSequence(arrays["keypoints"], _joint_names(arrays["joints"]), fps, units, arrays.get("confidence"))


def _from_koa_pd_nm(arrays: dict[str, np.ndarray]) -> PoseSequence:
    """Rows of x, y, confidence in pixels; a missing joint has confidence 0."""
    _require(arrays, "keypoints", "fps")
    rows = arrays["keypoints"].astype(np.float32)
    if rows.ndim != 3 or rows.shape[2] != 3:
        raise PdnetError(f"expected keypoints of shape [frames, joints, 3], got {rows.shape}")
    points = np.where(rows[..., 2:] > 0, rows[..., :2], np.nan)
    return PoseSequence(points, _joint_names(arrays["joint_names"]), float(arrays["fps"].item()), "px", rows[..., 2])
