"""The runs of a sweep, as `compare` reads them."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pdnet.errors import PdnetError
from pdnet.evaluation.scoring import Scoring
from pdnet.io.files import file_errors
from pdnet.io.results import read_csv
from pdnet.models.base import Model
from pdnet.training.changes import defining_settings
from pdnet.training.folds import Fold
from pdnet.training.run import ERROR, RunFolder


@dataclass(frozen=True)
class Entry:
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
    def settings_key(self) -> str:
        """The same for runs that differ only in their seed."""
        return json.dumps([self.fingerprint, self.config | {"seed": None}], sort_keys=True)


def read_entries(runs: Mapping[str, Path]) -> tuple[list[Entry], list[str]]:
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
    return trials, warnings


def _read_trial(name: str, path: Path) -> Entry:
    if (path / ERROR).is_file():
        with file_errors(path):
            lines = (path / ERROR).read_text(errors="replace").strip().splitlines()
        raise PdnetError(f"it failed: {lines[-1] if lines else ''}")
    run = RunFolder(path).require_finished()
    scoring = Model.read(path, weights=False).task
    metrics = run.metrics(scoring)
    config = run.config()
    objective = config.get("objective") or ""
    return Entry(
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
