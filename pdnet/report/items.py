"""The page and the summary of several labels: a row for each, beside its own baselines."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from pdnet.errors import listed
from pdnet.evaluation.intervals import show
from pdnet.evaluation.metrics import AGREEMENT
from pdnet.evaluation.scoring import UNITS
from pdnet.models.base import Model
from pdnet.plotting import SIMULATED
from pdnet.report.html import write_page
from pdnet.report.origin import exposure_lines
from pdnet.report.verdict import (
    agreement_lines,
    agreement_rows,
    baseline_name,
    design_lines,
    digits_for,
    standing,
    strongest_first,
)
from pdnet.tasks.base import Task
from pdnet.training.run import TRAINED_WITH, RunFolder


def kind_of_label(task: Task) -> str:
    return f"classes {listed(task.classes, 12)}" if task.classes else "a number"


@dataclass(frozen=True)
class ScoredItem:
    results: RunFolder
    model: Model
    metrics: dict[str, Any]

    @property
    def level(self) -> Any:
        return self.metrics["headline"]["level"]

    def score(self, baseline: str | None = None) -> str:
        """The model's, or a baseline's, with its interval."""
        task = self.model.task
        scores = self.metrics if baseline is None else self.metrics["baselines"][baseline]
        return show(scores[self.level][task.baseline_metric], digits_for(self.metrics, task))

    @property
    def strongest(self) -> str:
        return strongest_first(self.metrics, self.model.task)[0]

    @property
    def metric(self) -> str:
        task = self.model.task
        return f"{task.name_of(task.baseline_metric)} per {UNITS[self.level]}"

    def verdict(self) -> str:
        against = self.metrics["baselines"][self.strongest]
        return f"{standing(against)} that baseline, and {standing(self.metrics['chance'])} chance"

    @property
    def is_clearly_better(self) -> bool:
        return all(
            each["model_clearly_better"] for each in (self.metrics["baselines"][self.strongest], self.metrics["chance"])
        )

    def row(self) -> dict[str, str]:
        return {
            "label": kind_of_label(self.model.task),
            "people": self.metrics["people"],
            "metric": self.metric,
            "model": self.score(),
            "strongest baseline": f"{self.score(self.strongest)}, {baseline_name(self.strongest)}",
            "the model is": self.verdict(),
        }


def _cautions(items: Mapping[str, ScoredItem]) -> list[str]:
    found = []
    for item in items.values():
        metrics = {key: value for key, value in item.metrics.items() if key != TRAINED_WITH}
        found += [*design_lines(metrics), *exposure_lines(metrics), *metrics.get("cautions", [])]
    several = f"Each verdict is of one item alone. Among {len(items)}, one may come out clearly better by chance."
    return list(dict.fromkeys([several, *found] if len(items) > 1 else found))


def items_summary(items: Mapping[str, ScoredItem]) -> list[str]:
    lines = [f"{SIMULATED}."] if any(item.metrics["simulated"] for item in items.values()) else []
    for name, item in items.items():
        lines.append(
            f"{name}: {item.metric}: {item.score()}, on {item.metrics['people']} held-out people. "
            f"The strongest is the {baseline_name(item.strongest)}, at {item.score(item.strongest)}. "
            f"The model is {item.verdict()}."
        )
        lines += [f"{name}: {text}" for text in agreement_lines(item.metrics)]
    return [*lines, *_cautions(items)]


def write_items_report(
    path: Path, home: Path, items: Mapping[str, ScoredItem], left_out: Mapping[str, str] | None = None
) -> None:
    """home: the folder that the page will be in. left_out: why each of the run's other items was not scored."""
    first = next(iter(items.values()))
    names = dict.fromkeys(name for item in items.values() for name in item.metrics["baselines"])
    baselines = [
        {"item": name, "metric": item.metric, "model": item.score()}
        | {baseline_name(own): item.score(own) if own in item.metrics["baselines"] else "" for own in names}
        for name, item in items.items()
    ]
    agreement = [
        (name, who, [show(scores[key]) for key in AGREEMENT])
        for name, item in items.items()
        for who, scores in agreement_rows(item.metrics, item.model.task)
    ]
    write_page(
        path,
        "items.html",
        title=f"Scores of {listed(items, 6)}",
        model=first.model.describe(),
        simulated=any(item.metrics["simulated"] for item in items.values()),
        shares_encoder=TRAINED_WITH in first.metrics,
        rows={name: item.row() for name, item in items.items()},
        is_good={name: item.is_clearly_better for name, item in items.items()},
        links={name: quote(Path(os.path.relpath(own.results.report, home)).as_posix()) for name, own in items.items()},
        agreement=agreement,
        baselines=pd.DataFrame(baselines),
        cautions=[*_cautions(items), *(f"{name} was not scored: {why}" for name, why in (left_out or {}).items())],
    )
