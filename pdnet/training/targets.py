"""Objects from the open config groups, whose `_target_` may name any class or function."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import hydra

from pdnet.errors import PdnetError
from pdnet.names import TARGET
from pdnet.settings import locate

T = TypeVar("T")
Spec = Mapping[str, Any]


def takes(spec: Spec, name: str, where: str) -> bool:
    """Whether the target has an argument of this name."""
    try:
        return name in inspect.signature(locate(spec.get(TARGET), where, trusted=True)).parameters
    except (TypeError, ValueError):
        return False


def arguments_of(spec: Spec, where: str) -> dict[str, Any]:
    """Its keys, with any nested `_target_` made. pdnet calls each target when it is due, so `_partial_` is dropped."""
    return {key: made(value, f"{where}.{key}") for key, value in spec.items() if key not in (TARGET, "_partial_")}


def made(value: Any, where: str) -> Any:
    if isinstance(value, list):
        return [made(item, where) for item in value]
    if not (isinstance(value, Mapping) and TARGET in value):
        return value
    with failing_as(where):
        return hydra.utils.instantiate({**value, TARGET: locate(value[TARGET], where, trusted=True)}, _convert_="all")


def instantiate(spec: Spec, base: type[T], where: str, *first: Any, **defaults: Any) -> T:
    """Call the target with `first` and its keys. Each of the `defaults` that it takes fills a missing or null key."""
    target, arguments = locate(spec.get(TARGET), where, trusted=True), arguments_of(spec, where)
    if isinstance(target, type) and not issubclass(target, base):
        raise PdnetError(f"{where}: {spec[TARGET]} is no {base.__name__} of {base.__module__.partition('.')[0]}")
    for name, value in defaults.items():
        if arguments.get(name) is None:
            arguments.pop(name, None)
            arguments |= {name: value} if takes(spec, name, where) else {}
    with failing_as(f"{where}: {spec[TARGET]}"):
        found = target(*first, **arguments)
    if not isinstance(found, base):
        raise PdnetError(f"{where}: {spec[TARGET]} gave a {type(found).__name__}, and no {base.__name__}")
    return found


@contextmanager
def failing_as(where: str) -> Iterator[None]:
    """A user's code can fail in any way. In Python the cause stays attached to the message."""
    try:
        yield
    except PdnetError:
        raise
    except Exception as error:
        raise PdnetError(f"{where}: {' '.join(str(error).split()) or type(error).__name__}") from error
