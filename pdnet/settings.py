"""Turn plain configuration into checked objects, without running code that a stored file names."""

import inspect
import re
import reprlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import fields
from functools import cache
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, TypeVar, Union, dataclass_transform, get_args, get_origin, get_type_hints

import pydantic
import yaml

from pdnet.errors import PdnetError
from pdnet.registry import TARGET, locate, resolve

T = TypeVar("T")
Spec = Mapping[str, Any]  # a `_target_` with its arguments
FROM_CONF: Any = object()  # a default that stands in conf/, and that `defaults_from` fills in

_PACKAGE = Path(__file__).parent
# Inside the package in a wheel, beside it in a clone.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

Count = Annotated[int, pydantic.Field(ge=1)]
Index = Annotated[int, pydantic.Field(ge=0)]
Positive = Annotated[float, pydantic.Field(gt=0, allow_inf_nan=False)]
NonNegative = Annotated[float, pydantic.Field(ge=0, allow_inf_nan=False)]
Share = Annotated[float, pydantic.Field(ge=0, le=1)]
# A command line gives such a value as it was typed, as it does a path: `3.10` is not 3.1, and brackets are no list.
Verbatim = Annotated[str, "verbatim"]

_TYPE_NAME = re.compile(r"int|float|str|bool|constrained-\w+|[\w-]+\[.*\]")  # as pydantic names a union's members
_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 200
_CONFIG = pydantic.ConfigDict(
    extra="forbid", coerce_numbers_to_str=True, arbitrary_types_allowed=True, defer_build=True
)


@dataclass_transform(frozen_default=True, kw_only_default=True)
def settings(cls: type[T]) -> type[T]:
    """Make a frozen dataclass that checks its fields' types and ranges."""
    return pydantic.dataclasses.dataclass(frozen=True, kw_only=True, config=_CONFIG)(cls)  # type: ignore[return-value]


def defaults_from(name: str, group: str = "") -> Callable[[type[T]], type[T]]:
    """Fill in a `settings` class's `FROM_CONF` defaults. `name` and `group` are those of `read_conf`."""

    def with_defaults(cls: type[T]) -> type[T]:
        values = read_conf(name, group)
        for key in inspect.get_annotations(cls):
            if vars(cls).get(key) is FROM_CONF:
                setattr(cls, key, pydantic.Field(default=values[key], validate_default=True))
        return cls

    return with_defaults


def read_conf(name: str, group: str = "") -> dict[str, Any]:
    """The settings in conf/NAME.yaml, or in one `group` of it, such as `data.detector`.

    They include those of the files beside it that its `defaults` list names. Importing Hydra for this would be slow.
    """
    values = _with_includes(CONF / f"{name}.yaml")
    for key in filter(None, group.split(".")):
        values = values[key]
    return deepcopy(values)


@cache
def _with_includes(file: Path) -> dict[str, Any]:
    own = yaml.load(file.read_text(encoding="utf-8"), yaml.CSafeLoader)
    values: dict[str, Any] = {}
    for entry in own.pop("defaults", ["_self_"]):
        if entry == "_self_":
            values = _merged(values, own)
        elif isinstance(entry, str) and not entry.startswith("/"):  # any other entry chooses from another group
            values = _merged(values, _with_includes(file.with_name(f"{entry}.yaml")))
    return values


def _merged(earlier: dict[str, Any], later: dict[str, Any]) -> dict[str, Any]:
    values = earlier | later
    for key, value in later.items():
        if isinstance(value, dict) and isinstance(earlier.get(key), dict):
            values[key] = _merged(earlier[key], value)
    return values


def checked(function: T) -> T:
    """Check a constructor's arguments against their annotations."""
    return pydantic.validate_call(config=_CONFIG)(function)  # type: ignore[type-var]


def to_plain(value: object) -> Any:
    """A settings object as JSON values."""
    return pydantic.TypeAdapter(type(value)).dump_python(value, mode="json")


def parse(cls: type[T], values: Mapping[str, Any], where: str) -> T:
    """Call `cls(**values)`. `where` names the config group or file in the message for a bad value."""
    try:
        return cls(**values)
    except pydantic.ValidationError as error:
        raise PdnetError(in_words(error, where)) from None
    except TypeError as error:  # a class that does not check its own arguments
        if not re.search("argument|abstract class", str(error)):
            raise
        raise PdnetError(f"{where or cls.__name__}: {error}") from None


def in_words(error: Exception, where: str = "") -> str:
    """An error on one line. Pydantic's becomes a phrase for each bad setting, under the group or file `where`."""
    if not isinstance(error, pydantic.ValidationError):
        return " ".join(str(error).split()) or type(error).__name__
    # A value that may have several types fails once for each. The first failure of its innermost part says the most.
    problems: dict[tuple[str, ...], str] = {}
    for problem in error.errors():
        key = tuple(str(part) for part in problem["loc"] if not _TYPE_NAME.fullmatch(str(part)))
        text = f"{problem['msg'].removeprefix('Value error, ')} (got {_SHORT.repr(problem['input'])})"
        problems.setdefault(key, "this value is missing" if problem["type"].startswith("missing") else text)
    return "; ".join(
        f"{'.'.join(filter(None, (where, *key))) or error.title}: {text}"
        for key, text in problems.items()
        if not any(other[: len(key)] == key != other for other in problems)
    )


def build(spec: Mapping[str, Any], base: type[T], where: str, *, trusted: bool = False, **given: Any) -> T:
    """Instantiate a `_target_` mapping, which must name a subclass of `base`."""
    values = {key: value for key, value in spec.items() if key != "_target_"}
    return parse(resolve(spec.get("_target_"), base, where, trusted=trusted), values | given, where)


def from_config(cls: type[T], config: Mapping[str, Any]) -> T:
    """`cls`, from those top-level keys of a command's configuration that are its fields."""
    return parse(cls, {field.name: config[field.name] for field in fields(cls)}, "")  # type: ignore[arg-type]


def verbatim_fields(cls: type) -> set[str]:
    """The fields that hold a path or `Verbatim` text."""
    hints = get_type_hints(cls, include_extras=True)
    return {
        name
        for name, hint in hints.items()
        if {Path, Verbatim} & set(get_args(hint) if get_origin(hint) in (Union, UnionType) else [hint])
    }


def flattened(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings by their dotted names."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def with_rest(cls: type, field: str) -> Callable[[Any], Any]:
    """For a config group that is open to any key: those that are no field of `cls` go to its mapping `field`."""

    def split(values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        own = {entry.name for entry in fields(cls)} - {field}
        rest = {key: value for key, value in values.items() if key not in own}
        return {key: values[key] for key in own & values.keys()} | {field: rest}

    return split


def takes(spec: Spec, name: str, where: str) -> bool:
    """Whether the target has an argument of this name."""
    try:
        return name in inspect.signature(locate(spec.get(TARGET), where, trusted=True)).parameters
    except (TypeError, ValueError):
        return False


def arguments_of(spec: Spec, where: str) -> dict[str, Any]:
    """Its keys, with any nested `_target_` made. pdnet calls each target when it is due, so `_partial_` is dropped."""
    return {
        key: _instantiated(value, f"{where}.{key}") for key, value in spec.items() if key not in (TARGET, "_partial_")
    }


def _instantiated(value: Any, where: str) -> Any:
    if isinstance(value, list):
        return [_instantiated(item, where) for item in value]
    if not (isinstance(value, Mapping) and TARGET in value):
        return value
    import hydra

    with failing_as(where):
        return hydra.utils.instantiate({**value, TARGET: locate(value[TARGET], where, trusted=True)}, _convert_="all")


def instantiate(spec: Spec, base: type[T], where: str, *first: Any, **defaults: Any) -> T:
    """Call the target with `first` and its keys. Each of the `defaults` that it takes fills a missing or null key."""
    target = locate(spec.get(TARGET), where, trusted=True)
    arguments = arguments_of(spec, where)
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
        raise PdnetError(f"{where}: {in_words(error)}") from error
