"""From overrides to a plain configuration, on the command line and in Python."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pdnet.errors import PdnetError, listed
from pdnet.io.code import CONF
from pdnet.io.files import digest
from pdnet.names import TARGET, import_path, may_be_verbatim, subclasses_in
from pdnet.preprocess.assemble import Declared
from pdnet.settings import locate, verbatim_fields
from pdnet.workflows.naming import override_key, register_resolvers
from pdnet.workflows.options import options_of
from pdnet.workflows.unused import CHOSEN_BY_DATA, KEYLESS_GROUPS, refuse_unknown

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
        classes = subclasses_in(package, locate(base, group)) if may_be_verbatim(name) else []
    else:
        classes = [] if group else [options_of(command), Declared]
    return key in _HYDRA_FOLDERS or any(name in verbatim_fields(cls) for cls in classes)


def quoted(override: str, command: str, sweeping: bool = False) -> str:
    """Hydra's grammar trips over the brackets, commas and accents in ordinary paths and joint names."""
    key, _, value = override.partition("=")
    if rename := re.fullmatch(r"\+*((?:data\.reading\.)?joints)\.(.+)", key):
        group, theirs = rename.groups()
        if re.fullmatch(r"\w+", theirs, re.ASCII):
            return f"++{group}.{theirs}={value}"
        return f"++{group}.name_{digest(theirs.encode(errors='replace'))[:6]}={_in_quotes(f'{theirs}={value}')}"
    if key.lstrip("+") == "data.reading.true_fps":  # as a default, it would set new runs apart from stored ones
        return f"++data.reading.true_fps={value}"
    is_syntax = value in ("", "null") or value[0] in "'\"" or "${" in value or (sweeping and "," in value)
    if is_syntax or not _is_verbatim(key, command):
        return override
    return f"{key}={_in_quotes(os.path.expanduser(value))}"  # noqa: PTH111


def _in_quotes(value: str) -> str:
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), value) + "'"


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


def is_group(key: str, config_dir: Path | str | None) -> bool:
    folders = [CONF] if config_dir is None else [CONF, Path(config_dir)]
    return any((folder / key.partition("@")[0]).is_dir() for folder in folders)


def is_whole(values: Mapping[str, Any]) -> bool:
    """Whether these are a run's whole configuration, and not changes to the defaults."""
    return "seed" in values and isinstance(values.get("data"), Mapping) and TARGET in values["data"]


def compose(
    command: str,
    overrides: Sequence[str] = (),
    values: Mapping[str, Any] | None = None,
    config_dir: Path | str | None = None,
) -> dict[str, Any]:
    """A command's configuration: its defaults and chosen groups, then the nested `values`, then other overrides."""
    arguments = [quoted(override, command) for override in overrides]
    choices = [each for each in arguments if is_group(override_key(each), config_dir) or each.startswith("hydra.")]
    try:
        config = OmegaConf.create(_with_values(_defaults(command, choices, config_dir), values or {}, choices))
        OmegaConf.set_struct(config, True)
        changes = OverridesParser.create().parse_overrides([each for each in arguments if each not in choices])
        if sweeps := [change.input_line for change in changes if change.is_sweep_override()]:
            raise PdnetError(f"{sweeps[0]} is a sweep; in Python, call pdnet.train in a loop")
        ConfigLoaderImpl._apply_overrides_to_config(changes, config)
    except (HydraException, OmegaConfBaseException, ValueError, yaml.YAMLError) as error:
        raise PdnetError(hydra_message(error)) from None
    return plain_config(command, config)


def _defaults(command: str, choices: list[str], config_dir: Path | str | None) -> dict[str, Any]:
    """Hydra's public `compose` needs the process's one global Hydra, which may be the caller's own."""
    setup_globals()
    register_resolvers()
    search_path = create_config_search_path(f"file://{CONF}")
    if config_dir is not None:
        if not Path(config_dir).is_dir():
            raise PdnetError(f"config_dir {config_dir} is not a folder")
        search_path.prepend("command-line", f"file://{Path(config_dir).absolute()}", SearchPathQuery("schema"))
    config = ConfigLoaderImpl(search_path).load_configuration(command, choices, RunMode.RUN, from_shell=False)
    if config.hydra.mode == RunMode.MULTIRUN:
        raise PdnetError("a search runs from the command line; in Python, call pdnet.train in a loop")
    nested = cast(dict[str, Any], OmegaConf.to_container(config))
    del nested["hydra"]
    return nested


def _with_values(defaults: dict[str, Any], values: Mapping[str, Any], choices: list[str]) -> dict[str, Any]:
    """A whole configuration replaces every group but those that are chosen beside it."""
    if not is_whole(values):
        return merged(defaults, values)
    chosen = set(map(override_key, choices))
    if presets := sorted(chosen & KEYLESS_GROUPS):
        raise PdnetError(f"{presets[0]}= changes the defaults, so it cannot be combined with a whole configuration")
    if "data" in chosen:
        chosen |= CHOSEN_BY_DATA
    kept = {key: value for key, value in defaults.items() if key in chosen or key not in CHOSEN_BY_DATA}
    return kept | {key: value for key, value in values.items() if key not in chosen}


def merged(defaults: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """Another `_target_` drops the arguments of the one that it replaces."""
    ours, theirs = defaults.get(TARGET), values.get(TARGET)
    found = {} if ours and theirs and import_path(ours) != import_path(str(theirs)) else dict(defaults)
    for key, value in values.items():
        both = isinstance(value, Mapping) and isinstance(found.get(key), Mapping)
        found[key] = merged(found[key], value) if both else value
    return found
