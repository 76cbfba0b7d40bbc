"""The scores in a run's or an evaluation's folder."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd

from pdnet.commands.overview import scored_items
from pdnet.evaluation.scoring import Scoring
from pdnet.io.model_folder import items_in
from pdnet.io.results import with_item_column
from pdnet.models.base import Model
from pdnet.report.items import items_summary
from pdnet.report.verdict import summary_lines
from pdnet.training.run import RunFolder


@dataclass(frozen=True, repr=False)
class Results:
    """`path` holds the scores, and `model_path` the model that earned them."""

    path: Path
    model_path: Path

    @property
    def _scoring(self) -> Scoring:
        return Model.read(self.model_path, weights=False).task

    @property
    def items(self) -> dict[str, Self]:
        """With several labels, each one's own results by its name. With one label it is empty."""
        models = items_in(self.model_path)
        return {name: replace(self, path=path, model_path=models[name]) for name, path in items_in(self.path).items()}

    @property
    def metrics(self) -> dict[str, Any]:
        """The content of metrics.json. With several labels, `items` holds each one's."""
        folder = RunFolder(self.path)
        return folder.read("metrics.json") if self.items else folder.metrics(self._scoring)

    @property
    def predictions(self) -> pd.DataFrame:
        """A row per recording, and per `item` of several, each from models that never trained on its person."""
        if items := self.items:
            return with_item_column({name: item.predictions for name, item in items.items()}, ["id", "subject"])
        numbers = {"target": float, "prediction": float} if self._scoring.numeric else {}
        return RunFolder(self.path).predictions().astype(numbers)

    @property
    def notes(self) -> pd.DataFrame:
        """What was skipped, repaired or warned of."""
        if items := self.items:
            return with_item_column({name: item.notes for name, item in items.items()}, ["id"])
        return RunFolder(self.path).notes()

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    def __repr__(self) -> str:
        if not RunFolder(self.path).finished:
            return f"{self.path} is not finished."
        if items := RunFolder(self.path).items():
            lines = items_summary(scored_items(items, RunFolder(self.model_path)))
        else:
            lines = summary_lines(self.metrics, self._scoring)
        return "\n".join([*lines, f"Report: {self.report}"])
