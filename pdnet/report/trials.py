"""The finished runs of a sweep, and the settings that tell them apart."""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import pandas as pd

from pdnet.errors import PdnetError
from pdnet.evaluation.scoring import Scoring
from pdnet.io.files import file_errors
from pdnet.io.results import read_csv
from pdnet.models.base import Model
from pdnet.registry import TARGET
from pdnet.training.changes import defining_settings
from pdnet.training.folds import Fold
from pdnet.training.run import ERROR, RunFolder

SIZE_SETTINGS = ("folds.train_people", "folds.local_people")


class Size(NamedTuple):
    """How many people a run was allowed. Runs of one size are rivals, and those of several sizes are a curve.

    train_people: the limit, which is infinite if it left nobody out. local_people: their mean number in a fold.
    """

    train_people: float
    local_people: float

    def __str__(self) -> str:
        parts = [] if math.isinf(self.train_people) else [f"{self.train_people:g} labelled people"]
        parts += [f"{self.local_people:.3g} local people"] if self.local_people else []
        return " and ".join(parts) or "no local people"


@dataclass(frozen=True)
class Trial:
    """A finished run of a sweep.

    config: the settings that define it, by their dotted names.
    objective: the validation metric that its sweep optimised.
    adaptive: whether its settings were chosen from the scores of earlier runs.
    """

    name: str
    run: RunFolder
    metrics: dict[str, Any]
    config: dict[str, Any]
    scoring: Scoring
    fingerprint: str
    folds: list[Fold]
    objective: str
    adaptive: bool
    train_s: float

    @property
    def tests(self) -> frozenset[tuple[str, ...]]:
        return frozenset(fold.test for fold in self.folds)

    @property
    def size(self) -> Size:
        is_limited = any(fold.left_out for fold in self.folds)
        limit = self.config["folds.train_people"] if is_limited else math.inf
        return Size(limit, fmean(len(fold.local) for fold in self.folds))

    @property
    def settings(self) -> dict[str, Any]:
        """Those that a search may tune, which are neither the seed nor the numbers of people."""
        return {key: value for key, value in self.config.items() if key not in ("seed", *SIZE_SETTINGS)}

    @property
    def settings_key(self) -> str:
        return json.dumps([self.fingerprint, self.settings], sort_keys=True)


def read_trials(runs: Mapping[str, Path]) -> tuple[list[Trial], list[str]]:
    """Read the finished runs. Returns them, and a warning for each run that is left out."""
    trials = []
    warnings = []
    for name, path in runs.items():
        try:
            trials.append(_read_trial(name, path))
        except PdnetError as error:
            warnings.append(f"Left out {name}: {error}")
    if not trials:
        raise PdnetError(f"no finished run to compare. {warnings[0]}")
    firsts: dict[tuple[str, int, Size], Trial] = {}
    kept = []
    for trial in sorted(trials, key=lambda trial: any(key in trial.config for key in SIZE_SETTINGS)):
        first = firsts.setdefault((trial.settings_key, trial.config["seed"], trial.size), trial)
        if first.config == trial.config:
            kept.append(trial.name)
        else:  # its limit is above what the folds have, so it would count as a further seed
            warnings.append(f"Left out {trial.name}: it had the same people and settings as {first.name}")
    return [trial for trial in trials if trial.name in kept], warnings


def _read_trial(name: str, path: Path) -> Trial:
    if (path / ERROR).is_file():
        with file_errors(path):
            lines = (path / ERROR).read_text(errors="replace").strip().splitlines()
        raise PdnetError(f"it failed: {lines[-1] if lines else ''}")
    run = RunFolder(path).require_finished()
    scoring = Model.read(path, weights=False).task
    metrics = run.metrics(scoring)
    config = run.config()
    if config["model"].get("init_from"):  # its backbone is that model's
        config["model"].pop("backbone", None)
    objective = config.get("objective") or ""
    return Trial(
        name=name,
        run=run,
        metrics=metrics,
        config=defining_settings(config),
        scoring=scoring,
        fingerprint=run.cohort().fingerprint,
        folds=run.folds(),
        objective=objective if objective in metrics["validation"] else metrics["headline"]["metric"],
        adaptive=config["adaptive"],
        train_s=read_csv(path / "history.csv").groupby(["fold", "member"])["fit_s"].first().sum(),
    )


def settings_table(configs: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """The settings that differ, as texts. A run that lacks one has a blank."""
    table = pd.DataFrame([{key: str(value) for key, value in config.items()} for config in configs]).fillna("")
    return table.loc[:, table.nunique() > 1]


def distinguishing_settings(configs: pd.DataFrame) -> pd.DataFrame:
    """Of the settings that differ, those worth a column on the console. A run that lacks a setting has a blank.

    Left out are a setting that merely comes with another, as a model's own arguments do, and a group's copy of one.
    """
    varying = {key for key in configs if configs[key][configs[key] != ""].nunique() > 1}
    kept: list[str] = []
    for key in sorted(configs, key=lambda key: (key not in varying, key.count("."), not key.endswith(TARGET))):
        is_copy = any(key.endswith(f".{other}") and configs[key].equals(configs[other]) for other in kept)
        follows = len(configs[[*kept, key]].drop_duplicates()) == (len(configs[kept].drop_duplicates()) if kept else 1)
        if not is_copy and (key in varying or not follows):
            kept.append(key)
    return pd.DataFrame({key: _shortened(key, list(configs[key])) for key in kept}, index=configs.index)


def _shortened(key: str, values: Sequence[str]) -> Sequence[str]:
    """A class without its module, or numbers to three digits, if they still differ."""
    if key.endswith(TARGET):
        short = [value.rpartition(".")[2] for value in values]
    else:
        short = [f"{float(value):.3g}" if re.fullmatch(r"-?\d+\.\d+(e-?\d+)?", value) else value for value in values]
    return short if len(set(short)) == len(set(values)) else values
