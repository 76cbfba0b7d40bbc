"""Long work in pieces. Those that are done are kept on disk, so that the same command goes on after a stop."""

import json
import logging
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, fields, is_dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from tqdm import tqdm

from pdnet.errors import PdnetError
from pdnet.io.code import code_digest
from pdnet.io.files import digest
from pdnet.io.npz import read_npz, write_npz
from pdnet.workers import side_by_side

log = logging.getLogger(__name__)

T = TypeVar("T")
R = TypeVar("R")

WORTH_KEEPING_S = 5.0  # of work, before any of it is written
REPORT_EVERY_S = 60.0  # in a log file, which shows no bar
_PIECE = re.compile(r"([0-9a-f]{16}|\.[0-9a-f]{8}\.tmp)\.npz")  # whole, or cut short by a kill


@dataclass(frozen=True)
class Pieces:
    """`folder` is None to keep nothing. `key` names all that the results depend on, beside the code."""

    folder: Path | None = None
    key: str = ""
    started: float = field(default_factory=time.monotonic)

    def about(self, *more: object) -> "Pieces":
        """For work that depends on these too. Their `repr` must tell them apart."""
        return replace(self, key=digest(repr((self.key, more)).encode(errors="replace")))

    def map(
        self,
        title: str,
        work: Callable[[T], R],
        items: Sequence[T],
        kinds: Sequence[type] = (),
        spread: bool = True,
    ) -> list[R]:
        """Results may hold arrays, tables, plain values, and dataclasses of these `kinds`.

        spread: over the cores. Otherwise this process does the work, with its own threads.
        """
        paths = [self._path(title, index, len(items)) for index in range(len(items))]
        found = {index: kept for index, path in enumerate(paths) if (kept := _read(path, kinds)) is not None}
        if found:
            log.info("%s goes on after %d of %d parts", title, len(found), len(items))
        waiting = [index for index in range(len(items)) if index not in found]

        def one(index: int) -> R:
            result = work(items[index])
            if (path := paths[index]) and time.monotonic() - self.started >= WORTH_KEEPING_S:
                _write(path, result)
            return result

        with closing(side_by_side(one, waiting) if spread else (one(index) for index in waiting)) as results:
            found |= zip(waiting, progress(results, title, len(items), len(found)), strict=True)
        return [found[index] for index in range(len(items))]

    def clear(self) -> None:
        """Once the whole work is stored."""
        if self.folder is None:
            return
        with suppress(OSError):  # a folder that holds anything else stays
            for path in self.folder.iterdir():
                if _PIECE.fullmatch(path.name):
                    path.unlink()
            self.folder.rmdir()

    def _path(self, title: str, index: int, count: int) -> Path | None:
        if self.folder is None or count < 2:
            return None
        return self.folder / f"{digest(repr((code_digest(), self.key, title, index, count)).encode())}.npz"


def progress(results: Iterator[T], title: str, total: int, done: int = 0, unit: str = "part") -> Iterator[T]:
    """A bar on a terminal, and elsewhere a line every minute."""
    with tqdm(desc=title, total=total, initial=done, unit=unit, leave=False, disable=None) as bar:
        reported = time.monotonic()
        for count, result in enumerate(results, done + 1):
            bar.update()
            if bar.disable and time.monotonic() - reported >= REPORT_EVERY_S:
                log.info("%s: %d of %d %ss", title, count, total, unit)
                reported = time.monotonic()
            yield result


def _write(path: Path, result: object) -> None:
    arrays: dict[str, np.ndarray] = {}
    try:
        write_npz(path, {"tree": np.frombuffer(json.dumps(_encoded(result, arrays)).encode(), "u1"), **arrays})
    except (PdnetError, TypeError) as error:  # a full disk, or a user's own kind of column
        log.debug("A part cannot be kept: %s", error)


def _read(path: Path | None, kinds: Sequence[type]) -> Any:
    if path is None or not path.exists():
        return None
    try:
        arrays = read_npz(path)
        return _decoded(json.loads(arrays["tree"].tobytes()), arrays, {kind.__name__: kind for kind in kinds})
    except (PdnetError, KeyError, ValueError, TypeError):
        log.warning("Ignoring the damaged file %s", path)
        return None


def _encoded(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """JSON, in which a list is a kind followed by its parts."""
    parts: Sequence[Any]
    if isinstance(value, np.ndarray) and value.dtype != object:
        arrays[name := str(len(arrays))] = value
        return ["array", name]
    if isinstance(value, pd.DataFrame):
        kind, parts = "table", (value.index.to_frame(index=False), value.reset_index(drop=True))
        parts = [[(name, str(cells.dtype), cells.tolist()) for name, cells in part.items()] for part in parts]
        parts = [*parts, list(value.index.names)]
    elif is_dataclass(value):
        kind, parts = type(value).__name__, [getattr(value, entry.name) for entry in fields(value)]
    elif isinstance(value, dict | list | tuple):
        kind, parts = type(value).__name__, list(value.items() if isinstance(value, dict) else value)
    else:
        return value.item() if isinstance(value, np.generic) else value
    return [kind, *(_encoded(part, arrays) for part in parts)]


def _decoded(value: Any, arrays: dict[str, np.ndarray], kinds: dict[str, type]) -> Any:
    if not isinstance(value, list):
        return value
    kind, *parts = (_decoded(part, arrays, kinds) for part in value)
    if kind == "array":
        return arrays[parts[0]]
    if kind == "table":
        index, table = (pd.DataFrame({n: pd.Series(cells, dtype=t) for n, t, cells in part}) for part in parts[:2])
        return table.set_axis(index.set_index(list(index)).index.set_names(parts[2]))
    return {"dict": dict, "list": list, "tuple": tuple}[kind](parts) if kind not in kinds else kinds[kind](*parts)
