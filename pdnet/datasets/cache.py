"""Keep preprocessed cohorts on disk, keyed by their files, their settings and the revisions of the steps.

An entry holds only what was worked out from the keypoints. Names, labels and conditions come from the cohort anew.
"""

import inspect
import json
import logging
import shutil
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import asdict, replace
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from pdnet.datasets import cache_store
from pdnet.datasets.cohort import LOCATIONS, Cohort, Recording
from pdnet.datasets.prepared import Failure, PreparedRecording, PreparedSample, prepare_each
from pdnet.datasets.rows import Rows, RowWriter, read_rows
from pdnet.datasets.samples import Samples, assemble_samples, check_recordings, describe, prepare_samples
from pdnet.errors import PdnetError
from pdnet.io.files import MIB, FileError, atomic_write, cache_folder, digest
from pdnet.io.npz import read_npz, write_npz
from pdnet.measures.features import GivenFeatures
from pdnet.registry import path_of
from pdnet.settings import to_plain
from pdnet.transforms.base import Preparer

log = logging.getLogger(__name__)

# Raise it when a change outside the steps alters an entry: how a file is read, a cohort simulated or a pose estimated,
# or a recording's notes, doubts and summary.
READERS_REVISION = 1
_INDEX = "index.npz"
_WINDOWS = "rows.windows"
_MAX_BYTES = 65_536 * MIB

Result = PreparedRecording | Failure | None


def load_samples(cohort: Cohort, options: Preparer) -> Samples:
    """`prepare_samples` through the cache. Parallel jobs wait for the one that fills it.

    The windows stay in a memory-mapped file, which all folds, workers and jobs share.
    """
    if (root := cache_folder()) is None:
        return prepare_samples(cohort, options)
    cache_store.limit_bytes()  # a mistake in it is refused before the work
    try:
        folder = cache_store.private_folder(root)
    except OSError as error:
        log.warning("Not caching in %s: %s", root, error.strerror)
        return prepare_samples(cohort, options)
    cache_store.release()
    entry = None
    try:
        recordings = cohort.recordings()
        code = _code_key(cohort, options)
        # Recordings in memory have no file whose deletion could end their entry, and a table needs no preparing.
        has_files = cohort.simulated or cohort.inputs(recordings)
        if code is None or not has_files or isinstance(options, GivenFeatures):
            return prepare_samples(cohort, options)
        info = describe(cohort, recordings)
        content = digest(json.dumps([info.fingerprint, code]).encode())
        entry = folder / f"{_slot(cohort, options)}-{content}"
        if (cached := _cached(entry, cohort, recordings, options)) is None:
            return prepare_samples(cohort, options)
        return assemble_samples(cohort, info, recordings, cached[0], labelled=True, stored=cached[1])
    finally:
        with suppress(OSError):
            cache_store.prune(folder, entry)


def _slot(cohort: Cohort, options: Preparer) -> str:
    places = [str(Path(place).resolve()) for name in LOCATIONS if (place := getattr(cohort, name, None))]
    return digest(json.dumps([path_of(type(cohort)), places, to_plain(cohort), to_plain(options)]).encode())


def _code_key(cohort: Cohort, options: Preparer) -> list[Any] | None:
    """What stands for the code: pdnet's revisions, and the text of the user's own. None if some of that has no text."""
    steps = [(name, step.revision) for name, step in options.pipeline().items()]
    classes = [type(cohort), type(options), *(step.locate() for step in options.own_steps())]
    sources = [_source_of(base) for kind in classes for base in kind.__mro__ if _is_own(base)]
    return None if None in sources else [READERS_REVISION, options.revision, steps, sources]


def _is_own(kind: type) -> bool:
    return kind.__module__.partition(".")[0] not in ("pdnet", "builtins", "abc")


def _source_of(kind: type) -> str | None:
    """That of its whole module, where the functions and constants that it uses most likely are."""
    if "<locals>" in kind.__qualname__:  # it may depend on the variables of the function that made it
        return None
    try:
        return inspect.getsource(inspect.getmodule(kind) or kind)
    except (OSError, TypeError):  # as in a notebook
        return None


def _cached(
    entry: Path, cohort: Cohort, recordings: list[Recording], options: Preparer
) -> tuple[Iterator[Result], Rows] | None:
    """None if the entry cannot be written."""
    try:
        with cache_store.lock_of(entry):
            if cache_store.is_whole(entry):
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
                lines += _line(_plain(_reworded(result, _hide(recording))))
                if not isinstance(result, PreparedRecording):
                    failures.append(result)
                    continue
                for sample in result.samples:
                    writer.append(np.asarray(sample.values))
                    directions.append(sample.direction)
                    starts.append(sample.start_s)
    if len(failures) == len(recordings):
        assemble_samples(cohort, describe(cohort, recordings), recordings, failures, labelled=True)  # which says why
    texts = {"results": bytes(lines), "windows": _line(writer.header)}
    arrays = {"direction": np.concatenate(directions), "start_s": np.concatenate(starts)}
    write_npz(entry / _INDEX, arrays | {name: np.frombuffer(text, "u1") for name, text in texts.items()})
    cache_store.finish(entry, [*cohort.inputs(recordings), *cohort.files(recordings)])


def _read(entry: Path, recordings: list[Recording]) -> tuple[Iterator[Result], Rows]:
    """The results are parsed as they are used. The archive's checksums have shown any damage by then."""
    arrays = read_npz(entry / _INDEX, _MAX_BYTES)
    results = _results(map(json.loads, BytesIO(arrays["results"].tobytes())), arrays["direction"], arrays["start_s"])
    named = (_reworded(result, _restore(recording)) for recording, result in zip(recordings, results, strict=True))
    rows = read_rows(entry / _WINDOWS, json.loads(arrays["windows"].tobytes()))
    cache_store.use(entry)
    return named, rows


def _line(content: dict[str, Any] | None) -> bytes:
    return json.dumps(content, default=np.generic.item).encode() + b"\n"


def _plain(result: Result) -> dict[str, Any] | None:
    if not isinstance(result, PreparedRecording):
        return None if result is None else asdict(result)
    samples = [[len(each.start_s), each.facts, each.summary, each.repairs] for each in result.samples]
    return {"samples": samples, "content": result.content, "warnings": result.warnings}


def _results(plain: Iterable[dict[str, Any] | None], direction: np.ndarray, start_s: np.ndarray) -> Iterator[Result]:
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


def _reworded(result: Result, changes: list[tuple[str, str]]) -> Result:
    def changed(text: str) -> str:
        for old, new in changes:
            text = text.replace(old, new)
        return text

    if isinstance(result, PreparedRecording):
        return replace(result, warnings=tuple(map(changed, result.warnings)))
    return result and replace(result, reason=changed(result.reason))


def _hide(recording: Recording) -> list[tuple[str, str]]:
    """What a reader's note may call a recording by, each with a control character to stand for it."""
    names = (recording.path, recording.path and recording.path.name, recording.id, recording.subject)
    return [(str(name), chr(mark)) for mark, name in enumerate(names, 1) if name]


def _restore(recording: Recording) -> list[tuple[str, str]]:
    return [(mark, name) for name, mark in _hide(recording)]
