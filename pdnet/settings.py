"""Turn plain configuration into checked objects, without running code that a stored file names."""

import importlib
import os
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, TypeVar, Union, dataclass_transform, get_args, get_origin, get_type_hints

import pydantic

from pdnet.errors import PdnetError
from pdnet.names import already_given, import_path

T = TypeVar("T")

Count = Annotated[int, pydantic.Field(ge=1)]
Index = Annotated[int, pydantic.Field(ge=0)]
Positive = Annotated[float, pydantic.Field(gt=0, allow_inf_nan=False)]
NonNegative = Annotated[float, pydantic.Field(ge=0, allow_inf_nan=False)]
Share = Annotated[float, pydantic.Field(ge=0, le=1)]
# A command line gives such a value as it was typed, as it does a path: `3.10` is not 3.1, and brackets are no list.
Verbatim = Annotated[str, "verbatim"]

_CONFIG = pydantic.ConfigDict(
    extra="forbid", coerce_numbers_to_str=True, arbitrary_types_allowed=True, defer_build=True
)


@dataclass_transform(frozen_default=True, kw_only_default=True)
def settings(cls: type[T]) -> type[T]:
    """Make a frozen dataclass that checks its fields' types and ranges."""
    return pydantic.dataclasses.dataclass(frozen=True, kw_only=True, config=_CONFIG)(cls)  # type: ignore[return-value]


def added(default: T) -> T:
    """A field that earlier releases lacked. At its default it is not stored, so their fingerprints still match."""
    return pydantic.Field(default=default, exclude_if=lambda value: value == default, repr=False)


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
        problems = [
            f"{'.'.join(map(str, (where, *problem['loc'])))}: {problem['msg']}"
            + ("" if problem["type"].startswith("missing") else f" (got {problem['input']!r})")
            for problem in error.errors()
        ]
        raise PdnetError("; ".join(problems)) from None
    except TypeError as error:  # a class that does not check its own arguments
        if not re.search("argument|abstract class", str(error)):
            raise
        raise PdnetError(f"{where}: {error}") from None


def locate(target: object, where: str, *, trusted: bool = False) -> Any:
    """The class or function that a `_target_` names.

    Importing a module runs it, so a name read from a stored file (`trusted=False`) may import only
    pdnet and the packages listed in PDNET_TRUSTED_PACKAGES.
    """
    if target is None:
        raise PdnetError(f"{where} has no _target_")
    if (given := already_given(str(target))) is not None:
        return given
    module, _, name = import_path(str(target)).rpartition(".")
    package = module.partition(".")[0]
    allowed = {"pdnet", *os.environ.get("PDNET_TRUSTED_PACKAGES", "").split(",")}
    if not (trusted or package in allowed or module in sys.modules):
        raise PdnetError(
            f"{where} names {target}, which is not part of pdnet. "
            f"If you trust that code, set PDNET_TRUSTED_PACKAGES={package}."
        )
    try:
        return getattr(importlib.import_module(module), name)
    except Exception as error:  # a user's module can fail in any way
        advice = "; define it again first, or put it in a module" if module == "__main__" else ""
        if isinstance(error, ModuleNotFoundError) and Path(f"{error.name}.py").is_file():
            advice = "; for a module in this folder, set PYTHONPATH=."
        raise PdnetError(f"{where}: cannot import {target} ({error}){advice}") from None


def resolve(target: object, base: type[T], where: str, *, trusted: bool = False) -> type[T]:
    """The subclass of `base` that a `_target_` names."""
    cls = locate(target, where, trusted=trusted)
    if not (isinstance(cls, type) and issubclass(cls, base)):
        raise PdnetError(f"{where}: {target} is not a {base.__name__}")
    return cls


def build(spec: Mapping[str, Any], base: type[T], where: str, *, trusted: bool = False, **given: Any) -> T:
    """Instantiate a `_target_` mapping, which must name a subclass of `base`."""
    values = {key: value for key, value in spec.items() if key != "_target_"}
    return parse(resolve(spec.get("_target_"), base, where, trusted=trusted), values | given, where)


def from_config(cls: type[T], config: Mapping[str, Any]) -> T:
    """`cls`, from those top-level keys of a command's configuration that are its fields."""
    return parse(cls, {field.name: config[field.name] for field in fields(cls)}, "config")  # type: ignore[arg-type]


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
