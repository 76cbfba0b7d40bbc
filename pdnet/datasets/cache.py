"""Keep preprocessed cohorts on disk, keyed by their files, their settings and the revisions of the steps.

An entry holds only what was computed from the keypoints. Names, labels and conditions are read from the cohort again.

A cohort's location and settings choose a *slot*, and its content chooses an *entry* in that slot. An entry is deleted
when a newer one takes its slot, when any of its source files is gone, or when the cache is over its size limit.
"""

import json
import logging
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import asdict, replace
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from filelock import BaseFileLock, FileLock, Timeout

from pdnet.datasets.cohort import LOCATIONS, Cohort, Recording
from pdnet.datasets.prepared import Failure, PreparedRecording, PreparedSample, prepare_each
from pdnet.datasets.rows import Rows, RowWriter, read_rows
from pdnet.datasets.samples import Samples, assemble_samples, check_recordings, describe, prepare_samples
from pdnet.errors import PdnetError
from pdnet.io.code import loaded_sources
from pdnet.io.files import MIB, FileError, atomic_write, cache_folder, digest
from pdnet.io.npz import read_npz, write_npz
from pdnet.measures.features import GivenFeatures
from pdnet.measures.park import ParkFeatures
from pdnet.registry import path_of
from pdnet.settings import to_plain
from pdnet.transforms.base import Preparer

log = logging.getLogger(__name__)

# Raise it when a change outside the steps alters an entry: how a file is read, a cohort simulated or a pose estimated,
# or a recording's notes, doubts and summary.
READERS_REVISION = 2
_INDEX = "index.npz"
_WINDOWS = "rows.windows"
_MAX_INDEX_BYTES = 65_536 * MIB
_DEFAULT_LIMIT_GB = 10.0
_SOURCES = "sources.json"  # written last, so it marks a complete entry. Its modification time is the last use
_DIGEST = "[0-9a-f]{16}"

_lease: list[BaseFileLock] = []  # the locks on the entries that this process read last

Result = PreparedRecording | Failure | None


def load_samples(
    cohort: Cohort, options: Preparer, recordings: list[Recording] | None = None, *, release_earlier: bool = True
) -> Samples:
    """`prepare_samples` through the cache. Parallel jobs wait for the one that fills it.

    The windows stay in a memory-mapped file, which all folds, workers and jobs share.
    release_earlier: whether the entries that this process read before may now be deleted.
    """
    if (root := cache_folder()) is None:
        return prepare_samples(cohort, options, recordings=recordings)
    _limit_bytes()  # refuse a bad PDNET_CACHE_GB before the slow work
    try:
        folder = _private_folder(root)
    except OSError as error:
        log.warning("Not caching in %s: %s", root, error.strerror)
        return prepare_samples(cohort, options, recordings=recordings)
    if release_earlier:
        _release_lease()
    entry = None
    try:
        recordings = cohort.recordings() if recordings is None else recordings
        code = _code_key(cohort, options)
        # An entry must go when its files are deleted, so recordings in memory get none. A table needs no preprocessing.
        has_files = cohort.simulated or cohort.inputs(recordings)
        # PARK's features may come from a table too.
        if code is None or not has_files or isinstance(options, GivenFeatures | ParkFeatures):
            return prepare_samples(cohort, options, recordings=recordings)
        info = describe(cohort, recordings)
        content = digest(json.dumps([info.fingerprint, code]).encode())
        entry = folder / f"{_slot(cohort, options)}-{content}"
        if (cached := _read_or_write(entry, cohort, recordings, options)) is None:
            return prepare_samples(cohort, options, recordings=recordings)
        return assemble_samples(cohort, info, recordings, cached[0], labelled=True, stored=cached[1])
    finally:
        with suppress(OSError):
            _prune(folder, entry)


def _slot(cohort: Cohort, options: Preparer) -> str:
    places = [str(Path(place).resolve()) for name in LOCATIONS if (place := getattr(cohort, name, None))]
    return digest(json.dumps([path_of(type(cohort)), places, to_plain(cohort), to_plain(options)]).encode())


def _code_key(cohort: Cohort, options: Preparer) -> list[Any] | None:
    """The code's part of the key: pdnet's revisions and the user's source code. None if that source is unknown."""
    steps = [(name, step.revision) for name, step in options.pipeline().items()]
    sources = loaded_sources([type(cohort), type(options), *(step.locate() for step in options.own_steps())])
    return None if sources is None else [READERS_REVISION, options.revision, steps, sources]


def _read_or_write(
    entry: Path, cohort: Cohort, recordings: list[Recording], options: Preparer
) -> tuple[Iterator[Result], Rows] | None:
    """Read the entry, after writing it if it is missing or damaged. Returns None if it cannot be written."""
    try:
        with _slot_lock(entry):
            if _is_complete(entry):
                try:
                    return _read(entry, recordings)
                except (PdnetError, KeyError, ValueError, TypeError) as error:
                    log.warning("Rebuilding a damaged cache: %s", error)
            shutil.rmtree(entry, ignore_errors=True)
            entry.mkdir(mode=0o700, exist_ok=True)
            try:
                _write(entry, cohort, recordings, options)
            except BaseException:
                shutil.rmtree(entry, ignore_errors=True)
                raise
            return _read(entry, recordings)
    except OSError as error:
        log.warning("Not caching in %s: %s", entry, error.strerror or error)
        return None
    except FileError as error:
        if not Path(error.path).is_relative_to(entry):
            raise
        log.warning("Not caching: %s", error)
        return None


def _write(entry: Path, cohort: Cohort, recordings: list[Recording], options: Preparer) -> None:
    """Each result becomes a line of JSON as it arrives. As objects, a large cohort's would fill much memory."""
    check_recordings(cohort, recordings, labelled=True)
    lines = bytearray()
    directions = []
    starts = []
    failures: list[Result] = []
    with atomic_write(entry / _WINDOWS) as temporary, temporary.open("wb") as file:
        writer = RowWriter(file)
        with closing(prepare_each(cohort, recordings, options, labelled=True)) as results:
            for recording, result in zip(recordings, results, strict=True):
                lines += _json_line(_to_json(_with_replacements(result, _names_to_placeholders(recording))))
                if not isinstance(result, PreparedRecording):
                    failures.append(result)
                    continue
                for sample in result.samples:
                    writer.append(np.asarray(sample.values))
                    directions.append(sample.direction)
                    starts.append(sample.start_s)
    if len(failures) == len(recordings):
        assemble_samples(cohort, describe(cohort, recordings), recordings, failures, labelled=True)  # raises the reason
    texts = {"results": bytes(lines), "windows": _json_line(writer.header)}
    arrays = {"direction": np.concatenate(directions), "start_s": np.concatenate(starts)}
    write_npz(entry / _INDEX, arrays | {name: np.frombuffer(text, "u1") for name, text in texts.items()})
    _mark_complete(entry, [*cohort.inputs(recordings), *cohort.files(recordings)])


def _read(entry: Path, recordings: list[Recording]) -> tuple[Iterator[Result], Rows]:
    """The results are parsed as they are used. The archive's checksums have shown any damage by then."""
    arrays = read_npz(entry / _INDEX, _MAX_INDEX_BYTES)
    results = _from_json(map(json.loads, BytesIO(arrays["results"].tobytes())), arrays["direction"], arrays["start_s"])
    named = (
        _with_replacements(result, _placeholders_to_names(recording))
        for recording, result in zip(recordings, results, strict=True)
    )
    rows = read_rows(entry / _WINDOWS, json.loads(arrays["windows"].tobytes()))
    _take_lease(entry)
    return named, rows


def _json_line(content: dict[str, Any] | None) -> bytes:
    return json.dumps(content, default=np.generic.item).encode() + b"\n"


def _to_json(result: Result) -> dict[str, Any] | None:
    if not isinstance(result, PreparedRecording):
        return None if result is None else asdict(result)
    samples = [[len(each.start_s), each.facts, each.summary, each.repairs] for each in result.samples]
    return {"samples": samples, "content": result.content, "warnings": result.warnings}


def _from_json(plain: Iterable[dict[str, Any] | None], direction: np.ndarray, start_s: np.ndarray) -> Iterator[Result]:
    first = 0
    for result in plain:
        if result is None or "samples" not in result:
            yield None if result is None else Failure(**result)
            continue
        samples = []
        for count, facts, summary, repairs in result["samples"]:
            rows = slice(first, first + count)
            samples.append(PreparedSample(None, direction[rows], start_s[rows], facts, summary, tuple(repairs)))
            first += count
        yield PreparedRecording(samples, result["content"], tuple(result["warnings"]))


def _with_replacements(result: Result, changes: list[tuple[str, str]]) -> Result:
    def changed(text: str) -> str:
        for old, new in changes:
            text = text.replace(old, new)
        return text

    if isinstance(result, PreparedRecording):
        return replace(result, warnings=tuple(map(changed, result.warnings)))
    return result and replace(result, reason=changed(result.reason))


def _names_to_placeholders(recording: Recording) -> list[tuple[str, str]]:
    """Each name that a note may use for this recording, with the control character that is stored in its place."""
    names = (recording.path, recording.path and recording.path.name, recording.id, recording.subject)
    return [(str(name), chr(mark)) for mark, name in enumerate(names, 1) if name]


def _placeholders_to_names(recording: Recording) -> list[tuple[str, str]]:
    return [(mark, name) for name, mark in _names_to_placeholders(recording)]


def _private_folder(root: Path) -> Path:
    """This user's own folder under `root`, which others may share."""
    root.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder = root / f"cohorts-{os.getuid() if hasattr(os, 'getuid') else 0}"
    folder.mkdir(mode=0o700, exist_ok=True)
    folder.chmod(0o700)
    return folder


def _slot_lock(entry: Path, timeout: float = -1) -> BaseFileLock:
    """The lock that is held while any entry in the same slot is written, opened or deleted."""
    return FileLock(entry.with_name(f"{entry.name.partition('-')[0]}.lock"), timeout, mode=0o600)


def _is_complete(entry: Path) -> bool:
    return (entry / _SOURCES).is_file()


def _mark_complete(entry: Path, sources: Iterable[Path]) -> None:
    """Mark an entry as complete by recording its source files.

    Names below their common folder are stored as digests, because they may name people and diagnoses.
    """
    paths = [path.resolve() for path in set(sources) if path.exists()]
    root = os.path.commonpath([path.parent for path in paths]) if paths else ""
    tree: dict[str, Any] = {}
    for path in paths:
        branch = tree
        for name in path.relative_to(root).parts:
            branch = branch.setdefault(_name_digest(name), {})
    (entry / _SOURCES).write_text(json.dumps({"root": root, "tree": tree}), encoding="utf-8")
    for file in entry.iterdir():
        file.chmod(0o600)


def _take_lease(entry: Path) -> None:
    """Stop other processes from deleting the entry, which workers will reopen, until this one ends or reads another."""
    (entry / _SOURCES).touch()
    _lease.append(FileLock(entry / f"{uuid.uuid4().hex}.lease", mode=0o600, thread_local=False))
    _lease[-1].acquire()


def _release_lease() -> None:
    while _lease:
        _lease.pop().release()


def _prune(folder: Path, current: Path | None) -> None:
    """Delete outdated entries, then the least recently used. `current` stays even if it alone is over the limit."""
    limit = _limit_bytes()
    names = cache(_names_in)
    entries = [path for path in folder.iterdir() if re.fullmatch(f"{_DIGEST}-{_DIGEST}", path.name)]
    slots = set()
    total = 0
    for entry in sorted(entries, key=lambda entry: (entry == current, _last_used(entry)), reverse=True):
        with suppress(OSError, Timeout):  # another process is making it, or has just deleted it
            slot = entry.name.partition("-")[0]
            size = sum(file.stat().st_size for file in entry.iterdir())
            if entry == current or (slot not in slots and total + size <= limit and _has_sources(entry, names)):
                slots.add(slot)
                total += size
            else:
                _delete_unless_used(entry)


def _limit_bytes() -> float:
    given = os.environ.get("PDNET_CACHE_GB") or _DEFAULT_LIMIT_GB
    with suppress(ValueError):
        if float(given) >= 0:
            return float(given) * 1e9
    raise PdnetError(f"PDNET_CACHE_GB must be a number of gigabytes, such as 10; got {given!r}")


def _delete_unless_used(entry: Path) -> None:
    with _slot_lock(entry, timeout=0):
        for lease in entry.glob("*.lease"):
            with FileLock(lease, timeout=0):
                pass
        shutil.rmtree(entry)


def _last_used(entry: Path) -> float:
    try:
        return (entry / _SOURCES).stat().st_mtime
    except OSError:
        return 0.0


def _has_sources(entry: Path, names: Callable[[Path], dict[str, str]]) -> bool:
    def present(folder: Path, tree: dict[str, Any]) -> bool:
        return all(key in names(folder) and present(folder / names(folder)[key], rest) for key, rest in tree.items())

    try:
        sources = json.loads((entry / _SOURCES).read_bytes())
        return present(Path(sources["root"]), sources["tree"])
    except (OSError, ValueError, KeyError):
        return False


def _names_in(folder: Path) -> dict[str, str]:
    return {_name_digest(path.name): path.name for path in folder.iterdir()}


def _name_digest(name: str) -> str:
    return digest(name.encode(errors="backslashreplace"))
