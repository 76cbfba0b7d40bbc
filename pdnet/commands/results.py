"""The scores in a run's or an evaluation's folder."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pdnet.evaluation.scoring import Scoring
from pdnet.models.base import Model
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
    def metrics(self) -> dict[str, Any]:
        """The content of metrics.json."""
        scoring = self._scoring
        return RunFolder(self.path).metrics(scoring)

    @property
    def predictions(self) -> pd.DataFrame:
        """A row per recording, each from models that never trained on its person."""
        numbers = {"target": float, "prediction": float} if self._scoring.numeric else {}
        return RunFolder(self.path).predictions().astype(numbers)

    @property
    def notes(self) -> pd.DataFrame:
        """What was skipped, repaired or warned of."""
        return RunFolder(self.path).notes()

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    def __repr__(self) -> str:
        if not RunFolder(self.path).finished:
            return f"{self.path} is not finished."
        return "\n".join([*summary_lines(self.metrics, self._scoring), f"Report: {self.report}"])
