"""Compose a command's configuration with Hydra, from overrides on the command line or from arguments in Python."""

import os
import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException
from hydra.types import RunMode
from hydra.version import VersionBase
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pdnet.commands.unused import CHOSEN_BY_DATA, KEYLESS_GROUPS, refuse_unknown
from pdnet.errors import PdnetError, listed
from pdnet.io.code import CONF
from pdnet.io.files import digest
from pdnet.registry import TARGET, import_path, locate
from pdnet.settings import verbatim_fields
from pdnet.training.options import OPTIMIZER_SETTINGS
from pdnet.training.run_names import override_key, register_resolvers

VERSION_BASE = "1.3"
# For these commands `model=` chooses from conf/model/. For all others it is a path.
CHOOSES_MODEL = ("train", "pretrain", "inspect")
# These settings are paths or names, and always arrive as they were typed.
VERBATIM_SETTINGS = {
    "backend.checkpoint",
    "backend.config",
    "backend.detector",
    "backend.model",
    "calibration",
    "clip",
    "data.calibration",
    "data.label",
    "data.manifest",
    "data.root",
    "data.subject",
    "data.target",
    "folds_from",
    "hydra.run.dir",
    "hydra.sweep.dir",
    "input",
    "item",
    "label",
    "licence",
    "lifter",
    "model.init_from",
    "model.lifter",
    "off",
    "on",
    "output",
    "output_dir",
    "phases",
    "reference",
    "resume",
    "run",
    "runs",
    "url",
}
# So does any other setting of these groups, if the group's class annotates it as a `Path` or as `Verbatim`.
_GROUPS_WITH_PATHS = ("data", "model", "backend")
# These may also be a list of such names.
_LISTS_OF_NAMES = ("data.label", "data.target")
_NAME_IN_LIST = r"""\s*'[^']*'|\s*"[^"]*"|[^][,]+"""
_LIST = r"""\[(?:'[^']*'|"[^"]*"|[^][])*+\]"""
_STORED_VALUES = "pdnet_values"
_hydra_lock = threading.RLock()


def compose(
    command: str,
    overrides: Sequence[str] = (),
    values: Mapping[str, Any] | None = None,
    config_dir: Path | str | None = None,
) -> dict[str, Any]:
    """Return a command's configuration, resolved.

    The defaults and the chosen groups come first, then the nested `values`, and then the other overrides.
    """
    overrides = quote_overrides(overrides, command, config_dir)
    with pdnet_hydra():
        for override in OverridesParser.create().parse_overrides(overrides):
            if override.is_sweep_override():
                raise PdnetError(f"{override.input_line} is a sweep; in Python, call pdnet.train in a loop")
        choices = _group_choices(overrides, config_dir) if values else overrides
        config = hydra.compose(command, [*choices, *search_path(config_dir)], return_hydra_config=True)
        if config.hydra.mode == RunMode.MULTIRUN:
            raise PdnetError("a search runs from the command line; in Python, call pdnet.train in a loop")
        config = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
        if values:
            # Hydra applies overrides only to a config that it loads, so the values go through its store.
            defaults = cast(dict[str, Any], OmegaConf.to_container(config))
            ConfigStore.instance().store(_STORED_VALUES, _with_values(defaults, values, choices))
            config = hydra.compose(_STORED_VALUES, [override for override in overrides if override not in choices])
    return plain_config(command, config)


@contextmanager
def pdnet_hydra() -> Iterator[None]:
    """Point `hydra.compose` at conf/ within this block, and raise what Hydra refuses as a `PdnetError`.

    A process has only one Hydra. It may belong to the caller's own app, so its state is put back afterwards.
    """
    with _hydra_lock:
        callers_hydra = GlobalHydra.instance().hydra
        callers_version_base = VersionBase.instance().version_base
        callers_job_name = JobRuntime().get("name")
        GlobalHydra.instance().clear()
        try:
            hydra.initialize_config_dir(str(CONF), version_base=VERSION_BASE)
            register_resolvers()
            yield
        except (HydraException, OmegaConfBaseException, ValueError, yaml.YAMLError) as error:
            raise PdnetError(hydra_message(error)) from None
        finally:
            GlobalHydra.instance().hydra = callers_hydra
            VersionBase.instance().version_base = callers_version_base
            JobRuntime().set("name", callers_job_name)


def search_path(config_dir: Path | str | None) -> list[str]:
    """Return the override, if one is needed, that adds a user's folder of config groups to conf/."""
    if config_dir is None:
        return []
    if not Path(config_dir).is_dir():
        raise PdnetError(f"config_dir {config_dir} is not a folder")
    return [f"hydra.searchpath=[{_in_quotes(f'file://{Path(config_dir).absolute()}')}]"]


def plain_config(command: str, config: DictConfig) -> dict[str, Any]:
    """Resolve a composed configuration into plain values, and refuse settings that are unknown or missing."""
    refuse_unknown(command, cast(dict[str, Any], OmegaConf.to_container(config)))
    try:
        if missing := sorted(OmegaConf.missing_keys(config)):
            raise PdnetError(f"give {listed(f'{key}=...' for key in missing)}; --help lists the settings")
        return cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))
    except OmegaConfBaseException as error:
        raise PdnetError(str(error).splitlines()[0]) from None


def hydra_message(error: Exception) -> str:
    """Return an error's message without the search path that Hydra appends."""
    message = str(error).partition("Config search path")[0].strip() or str(error.__cause__)
    if re.match(r"Could not override 'trainer\.(learning_rate|weight_decay)'", message):
        return OPTIMIZER_SETTINGS
    return message


def is_group(key: str, config_dir: Path | str | None) -> bool:
    folders = [CONF] if config_dir is None else [CONF, Path(config_dir)]
    return any((folder / key.partition("@")[0]).is_dir() for folder in folders)


def _group_choices(overrides: Sequence[str], config_dir: Path | str | None) -> list[str]:
    """Return the overrides that decide which files Hydra loads."""
    return [each for each in overrides if is_group(override_key(each), config_dir) or each.startswith("hydra.")]


def is_whole(values: Mapping[str, Any]) -> bool:
    """Return whether these are a run's whole configuration, rather than changes to the defaults."""
    return "seed" in values and isinstance(values.get("data"), Mapping) and TARGET in values["data"]


def _with_values(defaults: dict[str, Any], values: Mapping[str, Any], choices: list[str]) -> dict[str, Any]:
    """Apply `values` to the defaults. A whole configuration replaces every group that is not among the `choices`."""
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
    """Merge nested settings. A different `_target_` drops the arguments of the class that it replaces."""
    old_target = defaults.get(TARGET)
    new_target = values.get(TARGET)
    is_replaced = old_target and new_target and import_path(old_target) != import_path(str(new_target))
    result = {} if is_replaced else dict(defaults)
    for key, value in values.items():
        both_nested = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both_nested else value
    return result


def quote_overrides(
    overrides: Sequence[str], command: str, config_dir: Path | str | None = None, sweeping: bool = False
) -> list[str]:
    """Apply `quoted` to each override, and also quote the paths and names that a group's own class declares.

    Finding that class takes an import, so it is done only for a value that Hydra would change.
    """
    result = [quoted(override, command, sweeping) for override in overrides]
    for index, override in enumerate(result):
        key, _, value = override.partition("=")
        group, _, name = key.lstrip("+").rpartition(".")
        if group not in _GROUPS_WITH_PATHS or _is_hydra_syntax(value, sweeping) or _hydra_keeps(value):
            continue
        if key.lstrip("+") not in _LISTS_OF_NAMES and name in _verbatim_settings_of(group, command, result, config_dir):
            result[index] = f"{key}={_path_in_quotes(value)}"
    return result


def quoted(override: str, command: str, sweeping: bool = False) -> str:
    """Quote an override's value if it is a path or a name, so that it arrives as it was typed.

    Without quotes, Hydra refuses accents, reads brackets as a list and commas as a sweep, and turns 3.10 into 3.1.
    """
    key, _, value = override.partition("=")
    if rename := re.fullmatch(r"\+*((?:data\.reading\.)?joints)\.(.+)", key):
        return _joint_rename(rename[1], rename[2], value)
    if key.lstrip("+") == "data.reading.true_fps":
        # The key is not in conf/, where it would make new runs' configurations differ from those of stored runs.
        return f"++data.reading.true_fps={value}"
    if key.lstrip("+") in _LISTS_OF_NAMES and re.fullmatch(rf"{_LIST}(,{_LIST})*", value) and "${" not in value:
        return f"{key}={re.sub(_NAME_IN_LIST, _quoted_name, value)}"
    is_verbatim = key in VERBATIM_SETTINGS or (key == "model" and command not in CHOOSES_MODEL)
    is_verbatim |= key.lstrip("+").startswith("models.")
    if is_verbatim and not _is_hydra_syntax(value, sweeping):
        return f"{key}={_path_in_quotes(value)}"
    return override


def _quoted_name(found: re.Match[str]) -> str:
    name = found[0].strip()
    return name if not name or name[0] in "'\"" else _in_quotes(name)


def _joint_rename(group: str, name_in_file: str, joint: str) -> str:
    """Write `joints.NAME=JOINT` for Hydra. A key cannot be quoted, so a name such as L.Foot moves into the value."""
    if re.fullmatch(r"\w+", name_in_file, re.ASCII):
        return f"++{group}.{name_in_file}={joint}"
    key = f"name_{digest(name_in_file.encode(errors='replace'))[:6]}"
    return f"++{group}.{key}={_in_quotes(f'{name_in_file}={joint}')}"


def _is_hydra_syntax(value: str, sweeping: bool) -> bool:
    """Return whether a value is meant for Hydra: it is empty, null, quoted, an interpolation or a sweep."""
    return value in ("", "null") or value[0] in "'\"" or "${" in value or (sweeping and "," in value)


def _hydra_keeps(value: str) -> bool:
    """Return whether Hydra reads a value as the word or number that was typed."""
    try:
        parsed = OverridesParser.create().parse_override(f"key={value}").value()
    except HydraException:
        return False
    return isinstance(parsed, str | int | float) and str(parsed).lower() == value.lower()


def _verbatim_settings_of(group: str, command: str, overrides: list[str], config_dir: Path | str | None) -> set[str]:
    """Return the `Path` and `Verbatim` fields of the class that these overrides choose for a group."""
    targets = [override for override in overrides if override_key(override) == f"{group}.{TARGET}"]
    try:
        with pdnet_hydra():
            choices = [*_group_choices(overrides, config_dir), *targets, *search_path(config_dir)]
            target = OmegaConf.select(hydra.compose(command, choices), f"{group}.{TARGET}")
        return verbatim_fields(locate(target, group, trusted=True))
    except PdnetError:  # A sweep may choose no single class. A mistake is reported when the command composes.
        return set()


def _path_in_quotes(value: str) -> str:
    return _in_quotes(os.path.expanduser(value))  # noqa: PTH111, since Path would also tidy a name or a URL


def _in_quotes(value: str) -> str:
    """Quote text for Hydra, which needs a quote escaped, and backslashes doubled before a quote or the end."""
    escaped = re.sub(r"(\\*)('|$)", lambda match: match[1] * 2 + ("\\'" if match[2] else ""), value)
    return f"'{escaped}'"
