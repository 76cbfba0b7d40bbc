"""NumPy archives, never unpickled."""

import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pdnet.io.files import MIB, FileError, atomic, check_size, naming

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
        with naming(path):
            yield
    except _DAMAGED_FILE_ERRORS as error:
        if "pickle" in str(error):
            raise FileError(path, "it holds pickled objects, which pdnet does not load") from None
        raise FileError(path, f"the file is damaged ({error})") from None


def write_npz(path: Path, arrays: Mapping[str, Any]) -> None:
    """As `np.savez` writes it, which cannot be told not to pickle before NumPy 2.2."""
    with atomic(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)
