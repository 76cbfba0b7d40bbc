"""Keep preprocessed cohorts on disk, keyed by their files, their settings and the code that reads them."""

import json
import logging
import sys
from pathlib import Path

import pandas as pd
from filelock import FileLock

from pdnet.datasets.cohort import SITE, Cohort
from pdnet.datasets.samples import CohortInfo, Samples, describe, prepare_samples
from pdnet.errors import PdnetError
from pdnet.io.files import MIB, cache_folder, digest, file_digest
from pdnet.io.npz import read_npz, write_npz
from pdnet.preprocess.base import Preparer
from pdnet.settings import to_plain

log = logging.getLogger(__name__)

_CODE = ("skeleton", "io", "preprocess", "pose", "measures", "datasets")
_TABLES = ("table", "notes")
_MAX_BYTES = 65_536 * MIB


def load_samples(cohort: Cohort, options: Preparer) -> Samples:
    """`prepare_samples` through the cache. Parallel jobs wait for the one that fills it."""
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
        samples = prepare_samples(cohort, options)
        try:
            _write(path, samples)
        except PdnetError as error:
            log.warning("Not caching: %s", error)
        return samples
    finally:
        lock.release()


def _code_digests(cohort_source: Path) -> list[str]:
    package = Path(__file__).parents[1]
    files = [path for name in _CODE for path in sorted((package / name).rglob("*.py"))]
    return [file_digest(path) for path in (*files, cohort_source)]


def _write(path: Path, samples: Samples) -> None:
    arrays = {name: value for name, value in vars(samples).items() if name != "cohort"}
    write_npz(path, arrays | {name: json.dumps(arrays[name].to_dict("list")) for name in _TABLES})


def _read(path: Path, info: CohortInfo) -> Samples:
    arrays = read_npz(path, _MAX_BYTES)
    tables = [pd.DataFrame(json.loads(arrays.pop(name).item())) for name in _TABLES]
    return Samples(info, tables[0], tables[1], **arrays)
