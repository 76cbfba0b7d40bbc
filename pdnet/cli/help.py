"""`pdnet COMMAND --help`: a line for each setting, with the comment that describes it in conf/.

Hydra's own help lists only values, because loading a YAML file drops its comments.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import hydra
import yaml
from hydra.core.default_element import ResultDefault
from hydra.core.global_hydra import GlobalHydra
from hydra.types import RunMode
from omegaconf import OmegaConf

from pdnet.commands.config import CHOOSES_MODEL, pdnet_hydra, search_path
from pdnet.commands.unused import CHOSEN_BY_DATA
from pdnet.io.code import CONF
from pdnet.registry import TARGET

_SETTING_COLUMN_CHARS = 34
# A group that no command's file lists, such as `preprocess`, is brought in by a file of conf/data/.
_GROUP_OF_COHORT = "its default comes with the cohort"


@dataclass(frozen=True)
class Setting:
    """A line of help. A config group has the names of its files as `options`."""

    key: str
    value: str
    description: str
    options: Sequence[str] = ()

    def __str__(self) -> str:
        options = f"(options: {', '.join(self.options)})" if self.options else ""
        text = " ".join(filter(None, [self.description, options]))
        return f"  {f'{self.key}={self.value}':<{_SETTING_COLUMN_CHARS}}  {text}".rstrip()


@dataclass(frozen=True)
class Help:
    summary: str
    groups: list[Setting]
    settings: list[Setting]


def help_text(command: str, overrides: Sequence[str] = (), config_dir: str | None = None) -> str:
    content = describe(command, overrides, config_dir)
    lines = [f"usage: pdnet {command.replace('_file', ' input=FILE')} [key=value ...]", "", content.summary]
    if content.groups:
        lines += ["", "Config groups. Add a choice to this command line to see the settings that it brings:"]
        lines += map(str, content.groups)
    lines += ["", "Settings and their values. What they mean follows each, and ??? must be given:"]
    lines += map(str, content.settings)
    lines += ["", "-m sweeps, --cfg job prints the configuration, and --hydra-help lists Hydra's other flags."]
    lines += [f"These settings are defined in {CONF}"]
    return "\n".join(lines)


def describe(command: str, overrides: Sequence[str] = (), config_dir: str | None = None) -> Help:
    """Describe the configuration that these overrides compose."""
    overrides = [*overrides, *search_path(config_dir)]
    with pdnet_hydra():
        config = hydra.compose(command, overrides, return_hydra_config=True)
        loader = GlobalHydra.instance().config_loader()
        files = loader.compute_defaults_list(command, overrides, RunMode.RUN).defaults
        choices = {key: name for key, name in config.hydra.runtime.choices.items() if not key.startswith("hydra/")}
        if command in CHOOSES_MODEL:
            choices |= {f"+{group}": None for group in sorted(CHOSEN_BY_DATA - choices.keys())}
        options = {
            key: loader.get_group_options(key.lstrip("+").partition("@")[0], overrides=search_path(config_dir))
            for key in choices
        }

    comments = _comments_of(files, config_dir)
    groups = [
        Setting(key, _as_typed(choices[key]), comments.get(f"{key}=", _GROUP_OF_COHORT), options[key])
        for key in sorted(choices, key=lambda key: key.lstrip("+"))
    ]
    values = cast(dict[str, Any], OmegaConf.to_container(config))
    del values["hydra"]
    # A group that brings no settings, such as selector=none, has its line among the groups.
    settings = [each for each in _settings_in(values, comments) if each.key not in choices]
    own_keys = _comments_in(CONF / f"{command}.yaml", "")
    top_level = sorted((each for each in settings if "." not in each.key), key=lambda each: each.key not in own_keys)
    nested = [each for each in settings if "." in each.key]
    return Help(config.hydra.help.header, groups, top_level + nested)


def _comments_of(files: Sequence[ResultDefault], config_dir: str | None) -> dict[str, str]:
    """Return one comment for each key: that of the command's own file, or else of the first file that has one."""
    comments: dict[str, str] = {}
    for file in sorted(files, key=lambda file: not file.primary):
        for folder in filter(None, [CONF, config_dir]):
            path = Path(folder, f"{file.config_path}.yaml")
            if path.is_file():
                comments = _comments_in(path, file.package) | comments
    return comments


def _settings_in(values: dict[str, Any], comments: dict[str, str], prefix: str = "") -> Iterator[Setting]:
    """Yield each value under its dotted key. One without a comment has that of the nearest mapping around it."""
    for name, value in values.items():
        key = f"{prefix}{name}"
        if isinstance(value, dict) and value:
            yield from _settings_in(value, comments, f"{key}.")
        elif name == TARGET:
            yield Setting(key, _as_typed(value), comments.get(key, "the class that is built from these settings"))
        else:
            described = key
            while described and described not in comments:
                described = described.rpartition(".")[0]
            yield Setting(key, _as_typed(value), comments.get(described, ""))


def _as_typed(value: Any) -> str:
    """Write a value as it would be given on the command line."""
    if isinstance(value, list):
        return f"[{','.join(map(_as_typed, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return "null" if value is None else str(value)


def _comments_in(path: Path, package: str | None) -> dict[str, str]:
    """Return a file's comments by dotted key, under `package`. The comment on a group's choice is under `GROUP=`."""
    text = path.read_text(encoding="utf-8")
    lines = text.splitlines()
    comments = {}

    def visit(node: yaml.Node | None, prefix: str, suffix: str = "") -> None:
        if not isinstance(node, yaml.MappingNode) or node.flow_style:
            return
        for key, value in node.value:
            if key.value == "defaults":
                for entry in value.value:
                    visit(entry, "", "=")
                continue
            if comment := _comment_on(key, value, lines):
                comments[f"{prefix}{key.value}{suffix}"] = comment
            visit(value, f"{prefix}{key.value}.")

    visit(yaml.compose(text, yaml.SafeLoader), f"{package}." if package else "")
    return comments


def _comment_on(key: yaml.Node, value: yaml.ScalarNode | yaml.CollectionNode, lines: list[str]) -> str:
    """Return the comment at the end of a setting, or else the comment lines directly above it."""
    # The comment on a nested or folded value stands after its key.
    is_block = value.style in ("|", ">") if isinstance(value, yaml.ScalarNode) else not value.flow_style
    end = key.end_mark if is_block else value.end_mark
    if comment := lines[end.line][end.column :].partition("#")[2].strip():
        return comment
    above: list[str] = []
    for line in reversed(lines[: key.start_mark.line]):
        if not line.lstrip().startswith("#"):
            return " ".join(above)
        above.insert(0, line.strip("# "))
    # Comments at the very top are about the whole file, which makes them a description of its class at most.
    return " ".join(above) if key.value == TARGET else ""
