"""Settings that nothing would read: a mistyped one is refused, and one that does not apply is warned of."""

import difflib
import logging
import re
from collections.abc import Iterable, Mapping
from typing import Any

import yaml

from pdnet.errors import PdnetError, listed
from pdnet.settings import CONF, flattened
from pdnet.training.run_names import override_key

log = logging.getLogger(__name__)

_MODEL_GROUPS = (
    "preprocess",
    "features",
    "selector",
    "loss",
    "augment",
    "trainer",
    "optimizer",
    "scheduler",
    "callbacks",
)
KEYLESS_GROUPS = {"experiment", "recipe", "search", "debug"}
CHOSEN_BY_DATA = {"preprocess", "features"}
_READ_BY_EVERY_MODEL = ("trainer.threads", "trainer.workers", "trainer.progress")
_REPLACED_BY = {
    "loss.kind": "loss._target_",
    "logger.kind": "logger._target_",
}
# The protocols that read each of these keys of `folds`.
_PROTOCOLS = {"k": ("kfold",), "test_share": ("fixed",)}


def refuse_unknown(command: str, config: Mapping[str, Any]) -> None:
    """`config` is unresolved, so that a key of the user's own counts as read if an interpolation names it.

    A plain value such as `+tag=x` is let through, since it names a run.
    """
    known = _declared(command)
    named = {word for inside in re.findall(r"\$\{[^}]*", repr(config)) for word in re.findall(r"[{:,]\W*(\w+)", inside)}
    for key in (key for key in config if key not in known | named):
        value = config[key]
        homes = [f"{group}.{key}" for group, keys in config.items() if isinstance(keys, Mapping) and key in keys]
        close = homes or difflib.get_close_matches(key, sorted(known), 1)
        hint = f"; did you mean {' or '.join(close)}?" if close else "; --help lists the settings."
        if isinstance(value, Mapping):
            raise PdnetError(f"nothing reads {listed(f'{key}.{name}' for name in value) or key}{hint}")
        if homes and not isinstance(value, str):
            raise PdnetError(f"nothing reads {key}{hint}")
        if key != "tag":
            log.warning("Warning: %s=%s is no setting and changes no result%s", key, value, hint)


def _declared(name: str) -> set[str]:
    """The top-level keys and groups of a file in conf/, and of those that it includes."""
    content = yaml.safe_load((CONF / f"{name}.yaml").read_text(encoding="utf-8"))
    defaults = content.get("defaults", [])
    included = [entry for entry in defaults if isinstance(entry, str) and entry != "_self_"]
    groups = {group for entry in defaults if isinstance(entry, dict) for group in entry} - KEYLESS_GROUPS
    if "data" in groups:
        groups |= CHOSEN_BY_DATA
    return set(content).union(groups, *map(_declared, included))


def without_effect(config: Mapping[str, Any], overrides: Iterable[str], used: Iterable[str]) -> list[str]:
    """A sentence on each valid setting that this run does not read. `used` are the groups that its model takes."""
    given = [override.lstrip("+") for override in overrides if not override.startswith("~")]
    found = []
    for group in (group for group in _MODEL_GROUPS if group not in used):
        chosen = [o for o in given if re.match(rf"{group}[.=]", o) and not o.startswith(_READ_BY_EVERY_MODEL)]
        if group == "selector":  # an experiment may have chosen one, and `none` asks for nothing
            chosen = (chosen or ["the selector"]) if config.get(group) else []
        if chosen:
            found.append(f"{listed(chosen)} {'does' if len(chosen) == 1 else 'do'} not apply to this model and cohort")
    keys = set(map(override_key, given))
    if "loss=cross_entropy" in given:
        keys.add("loss.kind")
    dropped = {
        key for key in keys if re.fullmatch(r"loss\.\w+", key) and key.removeprefix("loss.") not in config["loss"]
    }
    found += [f"{key} does not apply to this task" for key in sorted(dropped - set(_REPLACED_BY))]
    for ours, theirs in _REPLACED_BY.items():
        if ours in keys and flattened(config).get(theirs) is not None:
            found.append(f"{ours} changes nothing, since {theirs} replaces it")
    if config["model"].get("init_from") and (own := [o for o in given if o.startswith("model.backbone.")]):
        found.append(f"{listed(own)} changes nothing, since the backbone comes from model.init_from")
    protocol = config["folds"].get("protocol", "kfold")
    for key, protocols in _PROTOCOLS.items():
        is_read = protocol in protocols or (key == "k" and config["folds"].get("local_people") is not None)
        if not is_read and any(override.startswith(f"folds.{key}=") for override in given):
            found.append(f"folds.{key} does not apply to folds={protocol}")
    estimator, grid = (config["model"].get(name) or {} for name in ("estimator", "grid"))
    found += [
        f"model.estimator.{name} changes nothing, since model.grid.{name} replaces it; set that to a list of one"
        for name in grid
        if name in estimator
    ]
    return found
