"""What a prediction cannot rule out, and probabilities that are corrected on validation people."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from pdnet.errors import PdnetError
from pdnet.evaluation.calibration import Calibration, tempered
from pdnet.inference.model import TrainedModel, run_around
from pdnet.io.files import naming
from pdnet.io.results import read_csv
from pdnet.settings import settings

Coverage = Annotated[float, Field(gt=0, lt=1)]


@settings
class Asked:
    coverage: Coverage | None = None
    calibrated: bool = False


def calibration_of(model: TrainedModel) -> Calibration | None:
    """Its own. For a model.json that holds none, that of the run around it, if there is one."""
    run = model.folder and run_around(model.folder)
    if model.calibration or not run or not (run / "predictions.csv").is_file():
        return model.calibration
    tested, validated = (
        read_csv(run / name, ("id", "subject", "target", "prediction"))
        for name in ("predictions.csv", "validation.csv")
    )
    try:
        return Calibration.of(model.method.scoring, tested, validated)
    except (KeyError, ValueError) as error:
        with naming(run / "predictions.csv"):
            raise PdnetError(f"it or validation.csv does not hold this model's predictions ({error!r})") from None


@dataclass(frozen=True)
class Limits:
    """Adds what was asked to a model's predictions."""

    model: TrainedModel
    asked: Asked
    calibration: Calibration

    @classmethod
    def of(cls, model: TrainedModel, asked: Asked) -> "Limits | None":
        if asked == Asked():
            return None
        setting = "coverage" if asked.coverage else "calibrated"
        if (calibration := calibration_of(model)) is None:
            raise PdnetError(
                f"{setting}= needs the model's mistakes on held-out people, and it holds none. "
                "If it comes from a run, give that run as the model, or export it again."
            )
        if asked.calibrated and calibration.temperature is None:
            raise PdnetError(f"calibrated=true corrects probabilities, and a {model.method.describe()} gives none")
        return cls(model, asked, calibration)

    @property
    def warning(self) -> str | None:
        coverage, calibration = self.asked.coverage, self.calibration
        if coverage is None or np.isfinite(calibration.limit(coverage)):
            return None
        return (
            f"nothing can be ruled out at coverage={coverage:g}: the model's {calibration.people} held-out people "
            f"support at most coverage={calibration.most_coverage:g}"
        )

    def applied(self, table: pd.DataFrame) -> pd.DataFrame:
        scoring, temperature = self.model.method.scoring, self.calibration.temperature
        if self.asked.coverage:
            limits = np.full(len(table), self.calibration.limit(self.asked.coverage))
            table = table.join(scoring.sets(table).columns(table, limits))
        if self.asked.calibrated and temperature:
            columns = scoring.probabilities_in(table)
            corrected = tempered(table[columns].to_numpy(float), temperature)
            table = table.assign(**dict(zip(columns, corrected.T, strict=True)))
        return table
