"""Conformal prediction: the labels that a prediction cannot rule out. Also temperature scaling of probabilities."""

from dataclasses import dataclass, replace
from typing import Annotated

import pandas as pd
from pydantic import Field

from pdnet.errors import PdnetError, listed
from pdnet.evaluation.calibration import COVERAGE_STEPS, Calibration, temperature_scaled
from pdnet.migrations.models import calibration_of, is_by_label
from pdnet.models.base import Model
from pdnet.models.classical_additive import BASE, AdditiveModel
from pdnet.settings import settings
from pdnet.tasks.item_score import USUAL_COVERAGE, ItemScore

Coverage = Annotated[float, Field(gt=0, lt=1)]


@settings
class ConformalOptions:
    coverage: Coverage | None = None
    calibrated: bool = False


@dataclass(frozen=True)
class Conformal:
    """Adds conformal prediction sets or calibrated probabilities to a model's predictions, as `options` ask."""

    model: Model
    options: ConformalOptions
    calibration: Calibration

    @classmethod
    def of(cls, model: Model, options: ConformalOptions) -> "Conformal | None":
        """A score of an item gets its interval unasked, if the model holds what that needs."""
        if isinstance(model.task, ItemScore) and options.coverage is None and model.calibration:
            options = replace(options, coverage=USUAL_COVERAGE)
        if options == ConformalOptions():
            return None
        setting = "coverage" if options.coverage else "calibrated"
        calibration = calibration_of(model)
        if calibration is None and model.adaptation:
            raise PdnetError(
                f"{setting}= needs the model's mistakes at the site that it was adapted to, since those at its first "
                "site do not hold there. It was adapted with no labels, or too few: run pdnet adapt with more."
            )
        if calibration is None:
            raise PdnetError(
                f"{setting}= needs the model's mistakes on held-out people, and it holds none. "
                "If it comes from a run, give that run as the model, or export it again."
            )
        if options.calibrated and calibration.temperature is None:
            raise PdnetError(f"calibrated=true corrects probabilities, and a {model.describe()} gives none")
        return cls(model, options, calibration)

    @property
    def warning(self) -> str | None:
        coverage = self.options.coverage
        if coverage is None:
            return None
        scoring = self.model.task
        # A lifter's scoring has bins too, but it gives no probabilities of them, and so has no temperature.
        columns = [f"p_{name}" for name in self.model.classes] if self.calibration.temperature else []
        sets = scoring.sets(pd.DataFrame(columns=columns))
        allowed = self.calibration.allowed(coverage)
        if sets.rules_out_nothing(allowed):
            percents = (step / COVERAGE_STEPS for step in range(COVERAGE_STEPS - 1, 0, -1))
            most = next((lower for lower in percents if not sets.rules_out_nothing(self.calibration.allowed(lower))), 0)
            return (
                f"nothing can be ruled out at coverage={coverage:g}: the model's {self.calibration.people} held-out "
                f"people support at most coverage={most:g}"
            )
        if not is_by_label(self.calibration):
            return (
                f"coverage={coverage:g} holds only for all labels together, and a rare one can get far less: the model "
                "was stored without limits for each label. Give its run as the model, or export it from its run again"
            )
        if rare := sets.too_rare(allowed):
            return f"too few held-out people had the label {listed(rare, 9)} to rule it out at coverage={coverage:g}"
        return None

    def applied(self, table: pd.DataFrame) -> pd.DataFrame:
        scoring = self.model.task
        temperature = self.calibration.temperature
        if self.options.coverage:
            sets = scoring.sets(table).columns(table, self.calibration.allowed(self.options.coverage))
            # The contributions come last, so that an interval stands beside its score.
            split = list(table).index(BASE) if isinstance(self.model, AdditiveModel) else table.shape[1]
            table = pd.concat([table.iloc[:, :split], sets, table.iloc[:, split:]], axis=1)
        if self.options.calibrated and temperature:
            columns = scoring.probabilities_in(table)
            corrected = temperature_scaled(table[columns].to_numpy(float), temperature)
            table = table.assign(**dict(zip(columns, corrected.T, strict=True)))
        return table
