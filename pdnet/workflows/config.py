"""From overrides to a plain configuration, on the command line and in Python."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pdnet.errors import PdnetError, listed
from pdnet.io.code import CONF
from pdnet.names import TARGET, import_path, subclasses_in
from pdnet.preprocess.assemble import Declared
from pdnet.settings import locate, verbatim_fields
from pdnet.workflows.naming import register_resolvers
from pdnet.workflows.options import options_of
from pdnet.workflows.unused import refuse_unknown

_HYDRA_FOLDERS = ("hydra.sweep.dir", "hydra.run.dir")
# Where the classes behind each config group are defined, and their base.
_GROUPS = {
    "data": ("pdnet.datasets", "pdnet.datasets.cohort.Cohort"),
    "model": ("pdnet.tasks", "pdnet.training.learner.Learner"),
    "backend": ("pdnet.pose", "pdnet.pose.extract.Estimator"),
}


def _is_verbatim(key: str, command: str) -> bool:
    """Whether the command, or any class of the key's group, declares it as a path or as `Verbatim`."""
    group, _, name = key.rpartition(".")
    if group in _GROUPS:
        package, base = _GROUPS[group]
        classes = subclasses_in(package, locate(base, group))
    else:
        classes = [] if group else [options_of(command), Declared]
    return key in _HYDRA_FOLDERS or any(name in verbatim_fields(cls) for cls in classes)


def quoted(override: str, command: str, sweeping: bool = False) -> str:
    """Hydra's grammar trips over the brackets, commas and accents in ordinary paths."""
    key, _, value = override.partition("=")
    is_syntax = value in ("", "null") or value[0] in "'\"" or "${" in value or (sweeping and "," in value)
    if is_syntax or not _is_verbatim(key, command):
        return override
    value = os.path.expanduser(value)  # noqa: PTH111
    return key + "='" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), value) + "'"


def plain_config(command: str, config: DictConfig) -> dict[str, Any]:
    refuse_unknown(command, cast(dict[str, Any], OmegaConf.to_container(config)))
    try:
        if missing := sorted(OmegaConf.missing_keys(config)):
            raise PdnetError(f"give {listed(f'{key}=...' for key in missing)}; --help lists the settings")
        return cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))
    except OmegaConfBaseException as error:
        raise PdnetError(str(error).splitlines()[0]) from None


def hydra_message(error: Exception) -> str:
    return str(error).partition("Config search path")[0].strip() or str(error.__cause__)


def compose(
    command: str,
    overrides: Sequence[str] = (),
    values: Mapping[str, Any] | None = None,
    config_dir: Path | str | None = None,
) -> dict[str, Any]:
    """A command's configuration: its defaults, then `overrides`, then the nested `values`.

    Hydra's public `compose` needs the process's one global Hydra, which may be the caller's own.
    """
    setup_globals()
    register_resolvers()
    search_path = create_config_search_path(f"file://{CONF}")
    if config_dir is not None:
        if not Path(config_dir).is_dir():
            raise PdnetError(f"config_dir {config_dir} is not a folder")
        search_path.append("command-line", f"file://{Path(config_dir).absolute()}")
    try:
        arguments = [quoted(override, command) for override in overrides]
        config = ConfigLoaderImpl(search_path).load_configuration(command, arguments, RunMode.RUN, from_shell=False)
        if config.hydra.mode == RunMode.MULTIRUN:
            raise PdnetError("a search runs from the command line; in Python, call pdnet.train in a loop")
        nested = cast(dict[str, Any], OmegaConf.to_container(config))
        del nested["hydra"]
        return plain_config(command, OmegaConf.create(_merged(nested, values or {})))
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise PdnetError(hydra_message(error)) from None


def _merged(defaults: dict[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """A whole configuration replaces each group. Otherwise only another `_target_` drops the defaults beside it."""
    if all(isinstance(values.get(group), Mapping) and TARGET in values[group] for group in ("data", "model")):
        return defaults | dict(values)
    merged = dict(defaults)
    for key, value in values.items():
        before = defaults.get(key)
        merges = isinstance(value, Mapping) and isinstance(before, dict)
        if merges and before.get(TARGET) and TARGET in value:  # type: ignore[union-attr]
            merges = import_path(str(value[TARGET])) == before[TARGET]  # type: ignore[index]
        merged[key] = _merged(before, value) if merges else value  # type: ignore[arg-type]
    return merged
