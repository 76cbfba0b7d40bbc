"""The arguments of the Python API, as a configuration."""

import inspect
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pdnet.errors import PdnetError
from pdnet.io.files import digest
from pdnet.names import TARGET, path_of
from pdnet.settings import flattened
from pdnet.workflows.config import compose, hydra_message, quoted
from pdnet.workflows.naming import override_key

Argument = str | Mapping[str, Any]
_BACKBONE = "model.backbone."


@dataclass(frozen=True)
class Arguments:
    """`overrides` are as on the command line, and `values` are nested settings."""

    overrides: tuple[str, ...]
    values: dict[str, Any]

    @classmethod
    def of(cls, given: Iterable[Argument], keywords: Mapping[str, Any]) -> "Arguments":
        """A keyword is an override, unless it is a mapping or a list."""
        overrides, values = list[str](), dict[str, Any]()
        for key, value in _as_values(keywords).items():
            if isinstance(value, dict | list):
                values[key] = value
            else:
                overrides.append(f"{key}={'null' if value is None else value}")
        for argument in given:
            if isinstance(argument, str):
                overrides.append(argument)
            elif isinstance(argument, Mapping):
                more = {key: value for key, value in _as_values(argument).items() if key != "format_version"}
                if twice := sorted(more.keys() & values.keys()):
                    raise PdnetError(f"{twice[0]} is given twice")
                values |= more
            else:
                raise PdnetError(
                    f"expected an override such as 'seed=1', or a mapping of settings; got {argument!r:.80}"
                )
        for key in map(override_key, overrides):
            if key in ("output_dir", "overwrite", "fold"):  # an earlier run's configuration holds its own
                values.pop(key, None)
            if any(name == key or (name.startswith(f"{key}.") and name.endswith(TARGET)) for name in flattened(values)):
                raise PdnetError(f"{key} is given twice: as an override, and in a mapping")
        return cls(tuple(overrides), values)

    def config(self, command: str, config_dir: Path | str | None = None) -> dict[str, Any]:
        return compose(command, self.overrides, self.values, config_dir)

    def described(self, command: str) -> list[str]:
        """Everything as overrides, for a run's name and for warnings."""
        nested = [f"{key}={value}" for key, value in flattened(self.values).items()]
        return [quoted(override, command) for override in self.overrides] + nested

    def with_override(self, override: str) -> "Arguments":
        """Unless that key is given already."""
        if override_key(override) in map(override_key, self.overrides):
            return self
        return replace(self, overrides=(*self.overrides, override))

    def with_backbone(self, backbone: Any) -> "Arguments":
        """`backbone` is a class, or a `functools.partial` of one. Overrides of model.backbone are its arguments."""
        kind, settings = (backbone.func, backbone.keywords) if isinstance(backbone, partial) else (backbone, {})
        if not isinstance(kind, type):
            raise PdnetError(
                f"backbone= takes a subclass of pdnet.Backbone, not {backbone!r:.80}; each fold makes its own"
            )
        own = [override for override in self.overrides if override_key(override).startswith(_BACKBONE)]
        try:
            parsed = {
                o.key_or_group.removeprefix(_BACKBONE): o.value() for o in OverridesParser.create().parse_overrides(own)
            }
        except HydraException as error:
            raise PdnetError(hydra_message(error)) from None
        model = self.values.get("model", {}) | {"backbone": _as_values({TARGET: kind, **settings, **parsed})}
        overrides = tuple(override for override in self.overrides if override not in own)
        return Arguments(overrides, self.values | {"model": model})


def code_of(backbone: Any) -> str:
    """A digest of a class's methods. In a notebook, a class that was changed keeps its name."""
    kind, parts = getattr(backbone, "func", backbone), []
    for base in kind.__mro__:
        if not base.__module__.startswith(("pdnet.", "torch.")):
            parts += [_text(method.__code__) for method in vars(base).values() if inspect.isfunction(method)]
    return digest(*(part.encode() for part in parts))


def _text(code: CodeType) -> str:
    constants = [_text(value) if isinstance(value, CodeType) else repr(value) for value in code.co_consts]
    return repr((code.co_code, code.co_names, constants))


def _as_values(value: Any) -> Any:
    """Plain values that YAML can store, with a class or function as its `_target_`."""
    if OmegaConf.is_config(value):
        try:
            value = OmegaConf.to_container(value, resolve=True)
        except OmegaConfBaseException as error:
            raise PdnetError(str(error).splitlines()[0]) from None
    if isinstance(value, Mapping):
        return {str(key): _as_values(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_values(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, type) or inspect.isfunction(value):
        return path_of(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise PdnetError(f"a run cannot store the setting {value!r:.80}; give its class as a _target_, with plain values")
