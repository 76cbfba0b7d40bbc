"""Keep preprocessed cohorts on disk, keyed by their files, their settings and the code that reads them."""

import json
import logging
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from filelock import FileLock

from pdnet.datasets.cohort import SITE, Cohort
from pdnet.datasets.rows import RowWriter, read_rows
from pdnet.datasets.samples import CohortInfo, Samples, describe, prepare_samples
from pdnet.errors import PdnetError
from pdnet.io.files import MIB, FileError, atomic, cache_folder, digest, file_digest
from pdnet.io.npz import read_npz, write_npz
from pdnet.preprocess.base import Preparer
from pdnet.settings import to_plain

log = logging.getLogger(__name__)

_CODE = ("skeleton", "io", "preprocess", "pose", "measures", "datasets")
_TABLES = ("table", "notes")
_MAX_BYTES = 65_536 * MIB


def load_samples(cohort: Cohort, options: Preparer) -> Samples:
    """`prepare_samples` through the cache. Parallel jobs wait for the one that fills it.

    The windows stay in a memory-mapped file, which all folds, workers and jobs share.
    """
    folder = cache_folder()
    source = getattr(sys.modules[type(cohort).__module__], "__file__", None)  # a notebook has none
    if folder is None or source is None:
        return prepare_samples(cohort, options)
    recordings = cohort.recordings()
    info, sites = describe(cohort, recordings), [recording.conditions.get(SITE) for recording in recordings]
    key = digest(json.dumps([info.fingerprint, sites, to_plain(options), _code_digests(Path(source))]).encode())
    path = folder / f"{cohort.name}-{key}.npz"
    lock = FileLock(path.with_suffix(".lock"))
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock.acquire()
    except OSError as error:
        log.warning("Not caching in %s: %s", folder, error.strerror)
        return prepare_samples(cohort, options)
    try:
        if path.exists():
            try:
                return _read(path, info)
            except (PdnetError, KeyError, ValueError) as error:
                log.warning("Rebuilding a damaged cache: %s", error)
        try:
            _write(path, cohort, options)
        except FileError as error:
            if error.path not in (path, _windows_file(path)):
                raise
            log.warning("Not caching: %s", error)
            return prepare_samples(cohort, options)
        return _read(path, info)
    finally:
        lock.release()


def _code_digests(cohort_source: Path) -> list[str]:
    package = Path(__file__).parents[1]
    files = [path for name in _CODE for path in sorted((package / name).rglob("*.py"))]
    return [file_digest(path) for path in (*files, cohort_source)]


def _windows_file(path: Path) -> Path:
    return path.with_suffix(".windows")


def _write(path: Path, cohort: Cohort, options: Preparer) -> None:
    with atomic(_windows_file(path), locked=True) as temporary, temporary.open("wb") as file:
        writer = RowWriter(file)
        samples = prepare_samples(cohort, options, store=writer.append)
    texts = {name: getattr(samples, name).to_dict("list") for name in _TABLES} | {"windows": writer.header}
    arrays = {name: getattr(samples, name) for name in ("sample", "direction", "start_s")}
    write_npz(path, arrays | {name: np.frombuffer(json.dumps(text).encode(), "u1") for name, text in texts.items()})


def _read(path: Path, info: CohortInfo) -> Samples:
    arrays = read_npz(path, _MAX_BYTES)
    table, notes, header = (json.loads(arrays.pop(name).tobytes()) for name in (*_TABLES, "windows"))
    return Samples(info, pd.DataFrame(table), pd.DataFrame(notes), read_rows(_windows_file(path), header), **arrays)
