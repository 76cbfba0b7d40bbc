"""Whether a run's settings, or the user's own code that they name, have changed since the run began."""

import ast
import inspect
import textwrap
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from types import CodeType
from typing import Any

from pdnet.datasets.cohort import LOCATIONS
from pdnet.errors import PdnetError
from pdnet.io.documents import without_nan
from pdnet.io.files import digest
from pdnet.registry import TARGET, import_path, is_users_code, locate, with_targets
from pdnet.settings import flattened
from pdnet.training.run_names import is_incidental

_NULL_IS_UNSET = (
    *("data.task", "data.covariates", "loss._target_"),
    *("folds.locked_share", "folds.locked_subjects", "folds.train_people", "folds.local_people"),
)
_WITHOUT_CODE_DIGEST = ("data._target_", "logger")  # a cohort has its fingerprint, and a logger changes no result


def defining_settings(config: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that make a run what it is, by their dotted names."""
    locations = [f"data.{name}" for name in LOCATIONS]  # a cohort may move, since its fingerprint tells what it is
    unread = [*locations, "data.visits"]  # `activities` shows whether a run is of visits
    return {
        key: value
        for key, value in flattened(with_targets(config, import_path)).items()
        if not is_incidental(key) and key not in unread and not (key in _NULL_IS_UNSET and value is None)
    }


def changed_settings(earlier: Mapping[str, Any], config: dict[str, Any]) -> list[str]:
    """A phrase on each that differs."""
    # A mistyped group that a stored run holds changed nothing, and can no longer be given.
    before = {key: value for key, value in earlier.items() if key in config or not isinstance(value, Mapping)}
    stored = defining_settings(before)
    wanted = defining_settings(without_nan(config))
    if stored == wanted and _own_steps(stored) != _own_steps(wanted):
        return ["your own steps are in another order"]
    return [
        f"{key} was {stored.get(key, 'not set')}, now {wanted.get(key, 'not set')}"
        for key in stored | wanted
        if key not in stored or key not in wanted or stored[key] != wanted[key]
    ]


def _own_steps(settings: Mapping[str, Any]) -> list[str]:
    """The keys of the user's augmentations, and then of their preprocessing steps, each in order."""
    groups = ("augment.", "preprocess.steps.")
    return [key for group in groups for key in settings if key.startswith(group) and key.endswith(TARGET)]


def code_digests(config: Mapping[str, Any], *, trusted: bool = True) -> dict[str, str]:
    """A digest of each of the user's own classes and functions that the settings name, by its `_target_`."""
    digests = {}
    for key, target in flattened(config).items():
        if (
            (key.endswith(TARGET) or key == "data.task")
            and isinstance(target, str)
            and not key.startswith(_WITHOUT_CODE_DIGEST)
        ):
            with suppress(PdnetError):  # a group that this model does not read, or one of pdnet's tasks
                if sources := _sources(locate(target, key, trusted=trusted), set()):
                    digests[target] = digest(*(source.encode() for source in sources))
    return digests


def edited_code(stored: Mapping[str, str], config: Mapping[str, Any], *, trusted: bool = True) -> list[str]:
    """The user's classes and functions whose code no longer has its `stored` digest."""
    today = code_digests(config, trusted=trusted)
    return [name for name, code in today.items() if stored.get(name, code) != code]


def _sources(thing: Any, done: set[int]) -> list[str]:
    """Its source, and that of the user's other classes and functions that it names.

    A class is taken method by method, since Python finds the source of a notebook's functions, but not of its classes.
    """
    if isinstance(thing, property):
        thing = thing.fget
    elif isinstance(thing, cached_property):
        thing = thing.func
    if inspect.isroutine(thing):
        thing = inspect.unwrap(thing)  # a static or class method, or a decorated function
    if id(thing) in done or inspect.ismodule(thing) or not is_users_code(thing):
        return []
    done.add(id(thing))
    if inspect.isclass(thing):
        return [source for part in (*thing.__bases__, *vars(thing).values()) for source in _sources(part, done)]
    enclosed = inspect.getclosurevars(thing).nonlocals.values()
    constants = [repr(value) for value in enclosed if isinstance(value, str | int | float)]
    named = [*enclosed, *map(thing.__globals__.get, _names_in(thing.__code__))]
    return [_without_comments(thing), *constants, *(source for part in named for source in _sources(part, done))]


def _names_in(code: CodeType) -> list[str]:
    """Also those in its comprehensions and inner functions."""
    inner = [name for each in code.co_consts if isinstance(each, CodeType) for name in _names_in(each)]
    return [*code.co_names, *inner]


def _without_comments(function: Callable[..., Any]) -> str:
    try:
        source = textwrap.dedent(inspect.getsource(function))
    except OSError:  # it was made by `exec`, as a dataclass's methods are, or typed at the prompt
        return function.__qualname__
    try:
        return ast.unparse(ast.parse(source))
    except SyntaxError:  # a lambda's line, or a method with a text that is not indented
        return source
