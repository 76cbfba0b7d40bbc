"""Digests of pdnet's own files and of a user's modules, by which a run or the cache knows the code that made it."""

import inspect
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from types import ModuleType

from pdnet.io.files import digest, file_digest
from pdnet.registry import is_users_code
from pdnet.settings import CONF

_PACKAGE = Path(__file__).parents[1]
_NOT_EDITED = ("pdnet", "builtins", "abc", "typing")  # pdnet's own classes have revisions


@cache
def code_digest() -> str:
    """Of the source, the configuration and the shipped models; the same in a wheel as in its clone."""
    sources = [path for suffix in ("py", "json", "safetensors") for path in _PACKAGE.rglob(f"*.{suffix}")]
    named = {path.relative_to(_PACKAGE).as_posix(): path for path in sources}
    named |= {path.relative_to(CONF.parent).as_posix(): path for path in CONF.rglob("*.yaml")}
    return digest(*(f"{name} {file_digest(named[name])}".encode() for name in sorted(named)))


def loaded_sources(classes: Sequence[type]) -> dict[str, str] | None:
    """A digest of each module outside pdnet that defines these classes, and of the user's modules that those import.

    None if a file may not hold the code that runs: there is no file, or it has been saved since Python started.
    Also None unless each of the user's classes states a `revision`, since no source shows the data that it may read.
    """
    bases = [base for kind in classes for base in _bases_outside_pdnet(kind)]
    if not bases:
        return {}
    for own in filter(None, map(_bases_outside_pdnet, classes)):
        if not any("revision" in vars(base) for base in own):
            return None
    if any("<locals>" in base.__qualname__ or base.__module__ not in sys.modules for base in bases):
        return None  # it may depend on the variables of the function that made it
    import psutil

    started = psutil.Process().create_time()
    modules = [sys.modules[base.__module__] for base in bases]
    digests = {}
    while modules:
        module = modules.pop()
        if module.__name__ in digests:
            continue
        file = Path(getattr(module, "__file__", None) or "")
        if not file.is_file() or file.stat().st_mtime > started:
            return None
        digests[module.__name__] = file_digest(file)
        modules += _users_modules_in(module)
    return dict(sorted(digests.items()))


def _bases_outside_pdnet(kind: type) -> list[type]:
    return [base for base in kind.__mro__ if base.__module__.partition(".")[0] not in _NOT_EDITED]


def _users_modules_in(module: ModuleType) -> list[ModuleType]:
    imported = (inspect.getmodule(value) for value in vars(module).values() if is_users_code(value))
    return [each for each in imported if each is not None]
