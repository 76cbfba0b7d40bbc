"""Some rows of an array that may lie on disk, read only when they are asked for."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pdnet.errors import PdnetError
from pdnet.io.files import MIB, FileError, file_errors
from pdnet.io.npz import read_npz, write_npz

_BLOCK_BYTES = 4 * MIB
_MAX_DERIVED_BYTES = 65_536 * MIB


@dataclass(frozen=True, eq=False)
class Rows:
    """A lazy view of the `chosen` rows of the array `whole`, or of all of them. Indexing it reads those rows."""

    whole: np.ndarray
    chosen: np.ndarray | None = None
    _derived: dict[str, np.ndarray] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.whole if self.chosen is None else self.chosen)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self), *self.whole.shape[1:])

    def __getitem__(self, index: int | slice | np.ndarray) -> np.ndarray:
        found = np.asarray(self.whole)[index if self.chosen is None else self.chosen[index]]
        return found if found.flags.writeable else found.copy()  # a slice of the file

    def subset(self, index: np.ndarray) -> "Rows":
        return Rows(self.whole, (np.arange(len(self)) if self.chosen is None else self.chosen)[index], self._derived)

    def joined(self, other: "Rows") -> "Rows":
        if self.whole is other.whole and self.chosen is not None and other.chosen is not None:
            return Rows(self.whole, np.concatenate([self.chosen, other.chosen]), self._derived)
        return Rows(np.concatenate([self[:], other[:]]))

    def blocks(self) -> Iterator[np.ndarray]:
        """All rows, a few megabytes at a time."""
        size = max(1, _BLOCK_BYTES // max(1, self.whole[:1].nbytes))
        return (self[start : start + size] for start in range(0, max(1, len(self)), size))

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Apply `function` to a block at a time. It must treat each row independently of the others."""
        return np.concatenate([function(block) for block in self.blocks()])

    def derived(self, name: str, function: Callable[[np.ndarray], np.ndarray]) -> "Rows":
        """`mapped`, but computed only once for the whole array and its subsets. `name` stands for the function.

        The result for an array on disk is kept beside it, so that other runs find it, and it is deleted with it.
        """
        if name not in self._derived:
            self._derived[name] = self._kept_beside(name, lambda: Rows(self.whole).mapped(function))
        return Rows(self._derived[name], self.chosen)

    def _kept_beside(self, name: str, compute: Callable[[], np.ndarray]) -> np.ndarray:
        if not isinstance(self.whole, np.memmap):
            return compute()
        path = Path(str(self.whole.filename)).with_name(f"{name}.npz")
        with suppress(PdnetError, KeyError):  # it is not there yet, or damaged
            return read_npz(path, _MAX_DERIVED_BYTES)["rows"]
        rows = compute()
        with suppress(PdnetError):  # a full disk costs only time
            write_npz(path, {"rows": rows})
        return rows

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the path of a memory-mapped file, so that another process maps it too."""
        if isinstance(self.whole, np.memmap):
            return _reopened, (self.whole.filename, self.whole.dtype.str, self.whole.shape, self.chosen)
        return Rows, (self.whole, self.chosen)


def _reopened(path: Path, dtype: str, shape: tuple[int, ...], chosen: np.ndarray | None = None) -> Rows:
    with file_errors(path):
        return Rows(np.memmap(path, np.dtype(dtype), "r", shape=shape), chosen)


class RowWriter:
    """Appends rows to an open file. `header` is what `read_rows` needs."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.header: dict[str, Any] = {}

    def append(self, rows: np.ndarray) -> None:
        first = self.header or {"dtype": rows.dtype.str, "shape": [0, *rows.shape[1:]], "crc": 0}
        if list(rows.shape[1:]) != first["shape"][1:]:
            raise ValueError(f"rows of shape {rows.shape[1:]} cannot follow rows of shape {first['shape'][1:]}")
        content = rows.astype(first["dtype"], copy=False).tobytes()
        self.file.write(content)
        shape = [first["shape"][0] + len(rows), *rows.shape[1:]]
        self.header = first | {"shape": shape, "crc": zlib.crc32(content, first["crc"])}


def read_rows(path: Path, header: dict[str, Any]) -> Rows:
    """Map the file after verifying its checksum, since damaged bytes would look like keypoints."""
    crc = 0
    with file_errors(path), path.open("rb") as file:
        while content := file.read(_BLOCK_BYTES):
            crc = zlib.crc32(content, crc)
    if crc != header["crc"] or np.dtype(header["dtype"]).kind not in "fiub":
        raise FileError(path, "the file is damaged")
    return _reopened(path, header["dtype"], tuple(header["shape"]))


def edge_padded(centres: np.ndarray, frames: int, first: Any, last: Any, step: Any = 1) -> np.ndarray:
    """[window, frame] positions around `centres`, clipped to the clip's `first` and `last` frame."""
    offsets = (np.arange(frames) - frames // 2)[:, None] * step
    return np.clip(centres + offsets, first, last).T
