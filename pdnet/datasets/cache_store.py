"""The folders in which preprocessed cohorts are cached, and when each is deleted.

A cohort's place and settings give a *slot*, and its content an *entry* in that slot. An entry goes when a newer one
takes its slot, when any of its source files is gone, or when the cache is over its size.
"""

import json
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from pdnet.errors import PdnetError
from pdnet.io.files import digest

DEFAULT_LIMIT_GB = 10.0
_SOURCES = "sources.json"  # written last, and so the mark of a whole entry. Its time is that of the last use
_DIGEST = "[0-9a-f]{16}"

_lease: list[BaseFileLock] = []  # of the entry that this process read last


def private_folder(root: Path) -> Path:
    """Each user has their own, since `root` may be shared."""
    root.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder = root / f"cohorts-{os.getuid() if hasattr(os, 'getuid') else 0}"
    folder.mkdir(mode=0o700, exist_ok=True)
    folder.chmod(0o700)
    return folder


def lock_of(entry: Path, timeout: float = -1) -> BaseFileLock:
    """Held while any entry of this one's slot is made, opened or deleted."""
    return FileLock(entry.with_name(f"{entry.name.partition('-')[0]}.lock"), timeout, mode=0o600)


def is_whole(entry: Path) -> bool:
    return (entry / _SOURCES).is_file()


def finish(entry: Path, sources: Iterable[Path]) -> None:
    """Record the sources. Below their common folder the names are digests, for those may name people and diagnoses."""
    paths = [path.resolve() for path in set(sources) if path.exists()]
    root = os.path.commonpath([path.parent for path in paths]) if paths else ""
    tree: dict[str, Any] = {}
    for path in paths:
        branch = tree
        for name in path.relative_to(root).parts:
            branch = branch.setdefault(_hidden(name), {})
    (entry / _SOURCES).write_text(json.dumps({"root": root, "tree": tree}), encoding="utf-8")
    for file in entry.iterdir():
        file.chmod(0o600)


def use(entry: Path) -> None:
    """Keep other processes from deleting it, until this one ends or reads another. Its workers open it again."""
    release()
    (entry / _SOURCES).touch()
    _lease.append(FileLock(entry / f"{uuid.uuid4().hex}.lease", mode=0o600, thread_local=False))
    _lease[-1].acquire()


def release() -> None:
    while _lease:
        _lease.pop().release()


def prune(folder: Path, current: Path | None) -> None:
    """Delete the entries that must go. `current` stays even if it alone is over the limit."""
    limit = limit_bytes()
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


def limit_bytes() -> float:
    given = os.environ.get("PDNET_CACHE_GB") or DEFAULT_LIMIT_GB
    with suppress(ValueError):
        if float(given) >= 0:
            return float(given) * 1e9
    raise PdnetError(f"PDNET_CACHE_GB must be a number of gigabytes, such as 10; got {given!r}")


def _delete_unless_used(entry: Path) -> None:
    with lock_of(entry, timeout=0):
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
    return {_hidden(path.name): path.name for path in folder.iterdir()}


def _hidden(name: str) -> str:
    return digest(name.encode(errors="backslashreplace"))
