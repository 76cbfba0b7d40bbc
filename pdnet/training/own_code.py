"""Digests of a user's own classes and functions. One that was edited keeps its name, and must not pass for the old."""

import inspect
import os
import sys
import sysconfig
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType
from typing import Any

from pdnet.errors import PdnetError
from pdnet.io.files import digest
from pdnet.names import TARGET
from pdnet.settings import flattened, locate

_UNCHECKED = ("data", "logger")  # a cohort has its fingerprint, and a logger changes no result
_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parents[1]) + os.sep,
)


def own_code(config: Mapping[str, Any]) -> dict[str, str]:
    """By `_target_`. A digest is of byte code, so it holds for one version of Python."""
    digests = {}
    for key, target in flattened(config).items():
        if key.endswith(TARGET) and target and not key.startswith(_UNCHECKED):
            with suppress(PdnetError):  # a group that this model does not read
                if parts := _parts(locate(target, key, trusted=True), set()):
                    digests[target] = digest(*(part.encode() for part in parts))
    return digests


def _is_own(thing: Any) -> bool:
    if not (inspect.isclass(thing) or inspect.isfunction(thing)):
        return False
    file = getattr(sys.modules.get(thing.__module__), "__file__", None)
    return not file.startswith(_LIBRARIES) if file else thing.__module__ not in sys.builtin_module_names


def _parts(thing: Any, done: set[int]) -> list[str]:
    """Its code and default values, and those of the user's other classes and functions that it names."""
    if id(thing) in done or not _is_own(thing):
        return []
    done.add(id(thing))
    if inspect.isclass(thing):
        return [part for each in (*thing.__bases__, *vars(thing).values()) for part in _parts(each, done)]
    code = thing.__code__
    defaults = [_text(value) for value in (*(thing.__defaults__ or ()), *(thing.__kwdefaults__ or {}).values())]
    return [
        _text(code),
        *defaults,
        *(part for name in code.co_names for part in _parts(thing.__globals__.get(name), done)),
    ]


def _text(value: Any) -> str:
    """The same in every process, unlike an object's address or the order of a set."""
    if isinstance(value, CodeType):
        return repr((value.co_code, value.co_names, _text(value.co_consts)))
    if isinstance(value, tuple | list):
        return repr(list(map(_text, value)))
    return repr(value) if isinstance(value, str | bytes | int | float) else type(value).__name__
