"""The arguments of the Python API, as a configuration."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pdnet.commands.config import compose, is_group, is_whole, merged, quoted
from pdnet.errors import PdnetError
from pdnet.registry import TARGET, path_of
from pdnet.settings import flattened
from pdnet.training.run_names import override_key

Argument = str | Mapping[str, Any]


@dataclass(frozen=True)
class Arguments:
    """`overrides` are as on the command line, and come after the nested `values`."""

    overrides: tuple[str, ...]
    values: dict[str, Any]
    config_dir: Path | str | None = None

    @classmethod
    def of(
        cls, given: Sequence[Argument], keywords: Mapping[str, Any], config_dir: Path | str | None = None
    ) -> "Arguments":
        """A keyword with a single value is an override. In a mapping, so is a dotted key or a group's choice."""
        overrides = [argument for argument in given if isinstance(argument, str)]
        values = dict[str, Any]()
        targets: list[Any] = []
        for mapping in (*(argument for argument in given if not isinstance(argument, str)), keywords):
            if not isinstance(mapping, Mapping):
                raise PdnetError(
                    f"expected an override such as 'seed=1', or a mapping of settings; got {mapping!r:.80}"
                )
            nested = {}
            for key, value in _as_values(mapping, targets).items():
                named = mapping is keywords or "." in str(key) or is_group(str(key), config_dir)
                if isinstance(value, dict) or not named:
                    nested[key] = value
                elif key in map(override_key, overrides):
                    raise PdnetError(f"{key} is given twice")
                else:
                    overrides.append(f"{key}={_as_text(value)}")
            values = merged(values, nested)
        values.pop("format_version", None)
        return cls(tuple(overrides), values, config_dir)

    def config(self, command: str) -> dict[str, Any]:
        return compose(command, self.overrides, self.values, self.config_dir)

    def described(self, command: str) -> list[str]:
        """Everything as overrides."""
        nested = [f"{key}={value}" for key, value in flattened(self.values).items()]
        return [quoted(override, command) for override in self.overrides] + nested

    def chosen(self, command: str) -> list[str]:
        """What the caller chose. Most of a whole configuration is defaults."""
        return (replace(self, values={}) if is_whole(self.values) else self).described(command)

    def with_override(self, override: str) -> "Arguments":
        """Unless that key is given already."""
        if override_key(override) in map(override_key, self.overrides):
            return self
        return replace(self, overrides=(*self.overrides, override))

    def with_backbone(self, backbone: Any) -> "Arguments":
        """`backbone` is a class, or a `functools.partial` of one. Overrides of model.backbone are its arguments."""
        own = backbone if isinstance(backbone, partial) else None
        kind = own.func if own else backbone
        if not isinstance(kind, type) or (own and own.args):
            raise PdnetError(
                f"backbone= takes a subclass of nn.Module, or a partial of one with keywords; got {backbone!r:.80}"
            )
        spec = _as_values({TARGET: kind, **(own.keywords if own else {})}, [])
        overrides = tuple(re.sub(r"^\+*(?=model\.backbone\.)", "++", override) for override in self.overrides)
        return replace(self, overrides=overrides, values=merged(self.values, {"model": {"backbone": spec}}))


def _as_text(value: Any) -> str:
    if isinstance(value, list):
        return json.dumps(value, ensure_ascii=False)
    return "null" if value is None else str(value)


def _as_values(value: Any, targets: list[Any]) -> Any:
    """Plain values that YAML can store. A class or function becomes its `_target_`, and is added to `targets`."""
    if OmegaConf.is_config(value):
        try:
            value = OmegaConf.to_container(value, resolve=True)
        except OmegaConfBaseException as error:
            raise PdnetError(str(error).splitlines()[0]) from None
    if isinstance(value, Mapping):
        plain = {}
        for key, item in value.items():
            if key in (TARGET, "task") and hasattr(item, "__qualname__"):
                plain[key] = path_of(item, targets)
                targets.append(item)
            else:
                plain[key] = _as_values(item, targets)
        return plain
    if isinstance(value, list | tuple):
        return [_as_values(item, targets) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise PdnetError(
        "settings must be numbers, text, paths, lists or mappings, with any class as a _target_, "
        f'as in loss={{"_target_": Focal}}; got {value!r:.80}'
    )
