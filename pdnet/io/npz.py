"""NumPy archives, which are never unpickled, and the keypoint files that pdnet stores in them."""

import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pdnet.errors import PdnetError, listed
from pdnet.io.documents import check_version
from pdnet.io.files import MIB, FileError, atomic_write, check_size, file_errors
from pdnet.io.outputs import Outputs
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import canonical_name

MAX_NPZ_BYTES = 1024 * MIB
# Before NumPy 2.2, `np.savez` stores this keyword as one more array. Files that pdnet stored earlier can hold it.
_STRAY_ARRAY = "allow_pickle"
_DAMAGED_FILE_ERRORS = (
    ValueError,
    EOFError,
    MemoryError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
)

FORMAT_VERSION = 1


def read_npz(path: Path, limit: int = MAX_NPZ_BYTES) -> dict[str, np.ndarray]:
    check_size(path, limit)
    if not zipfile.is_zipfile(path):
        raise FileError(path, "it is not an .npz archive, or it is cut short")
    with _loading(path), np.load(path, allow_pickle=False) as archive:
        return {name: np.asarray(archive[name]) for name in archive.files if name != _STRAY_ARRAY}


def read_npy(path: Path) -> np.ndarray:
    check_size(path, MAX_NPZ_BYTES)
    with _loading(path), path.open("rb") as file:
        return np.lib.format.read_array(file, allow_pickle=False)


@contextmanager
def _loading(path: Path) -> Iterator[None]:
    try:
        with file_errors(path):
            yield
    except _DAMAGED_FILE_ERRORS as error:
        if "pickle" in str(error):
            raise FileError(path, "it holds pickled objects, which pdnet does not load") from None
        raise FileError(path, f"the file is damaged ({error})") from None


def write_npz(path: Path, arrays: Mapping[str, Any]) -> None:
    """As `np.savez` writes it, which cannot be told not to pickle before NumPy 2.2."""
    with atomic_write(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)


def write_keypoints(path: Path | str, sequence: PoseSequence) -> None:
    if Path(path).suffix.lower() != ".npz":
        raise PdnetError(f"{path} must end in .npz; `pdnet convert` also writes .trc and .pkl")
    Outputs("write_keypoints", overwrite=True).check(Path(path))  # any file but a part of a model
    write_npz(Path(path), {"format_version": FORMAT_VERSION, **vars(sequence)})


def read_keypoints(path: Path | str) -> PoseSequence:
    return from_arrays(read_npz(Path(path)), Path(path))


def from_arrays(arrays: dict[str, np.ndarray], path: Path) -> PoseSequence:
    with file_errors(path):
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
    fps = float(arrays["fps"].item())
    units = str(arrays["units"].astype(str).item())
    return PoseSequence(arrays["keypoints"], _joint_names(arrays["joints"]), fps, units, arrays.get("confidence"))


def _from_koa_pd_nm(arrays: dict[str, np.ndarray]) -> PoseSequence:
    """Rows of x, y, confidence in pixels; a missing joint has confidence 0."""
    _require(arrays, "keypoints", "fps")
    rows = arrays["keypoints"].astype(np.float32)
    if rows.ndim != 3 or rows.shape[2] != 3:
        raise PdnetError(f"expected keypoints of shape [frames, joints, 3], got {rows.shape}")
    points = np.where(rows[..., 2:] > 0, rows[..., :2], np.nan)
    return PoseSequence(points, _joint_names(arrays["joint_names"]), float(arrays["fps"].item()), "px", rows[..., 2])
