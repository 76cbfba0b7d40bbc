"""The evidence that a map is right, and what to say on the picture where it is lacking."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pdnet.evaluation.intervals import CROSS_VALIDATION_VARIANCE, Estimate, jackknife_by_person
from pdnet.evaluation.metrics import mean
from pdnet.explain.expected import TOLERANCE, Attributed

AT_CHANCE = "The model is NOT clearly better than chance: this map is no sign of disease."
NOT_FAITHFUL = "This map is NOT clearly better than random joints at changing the model's answer."
MIN_AGREEMENT = 0.5  # the correlation between members' maps, below which a map gets a warning
_MIN_SHARE_COMPLETE = 0.9  # of the maps, whose attributions must sum to the change in output


def mean_intervals(
    rows: pd.DataFrame, units: pd.Index | pd.Series, factor: float = CROSS_VALIDATION_VARIANCE
) -> pd.DataFrame:
    """Each column's mean over the `units`, such as people, with its 95% interval: `value`, `low` and `high`."""
    each = rows.groupby(np.asarray(units)).mean()
    columns = dict(enumerate(each.to_numpy().T))
    found = jackknife_by_person(
        lambda w: {str(k): mean(v, w) for k, v in columns.items()}, each.index.to_numpy(), factor=factor
    )
    return pd.DataFrame(found.values(), each.columns)


@dataclass(frozen=True)
class SanityChecks:
    """Sanity checks of an attribution map, and warnings for those that it fails.

    deletion: the evidence lost in the deletion test, with its interval, indexed by order and number of parts removed.
    gain: the mean loss from removing the map's strongest parts, minus that from removing random ones.
    agreement: the mean correlation between two members' maps of the same path, or NaN with one member.
    within_tolerance: the share of maps that satisfy completeness, so that they sum to the change in output.
    """

    deletion: pd.DataFrame
    gain: Estimate
    agreement: float
    within_tolerance: float
    better_than_chance: bool

    @classmethod
    def of(cls, found: Attributed, better_than_chance: bool, unit: str = "subject") -> "SanityChecks":
        """Intervals are over the `unit`: subjects, or one recording's trials."""
        losses = found.deletion.pivot_table("loss", unit, ["order", "removed"])
        factor = CROSS_VALIDATION_VARIANCE if unit == "subject" else 1.0
        ahead = (losses["map"] - losses["random"]).mean(axis=1).to_frame()
        value, low, high = mean_intervals(ahead, losses.index, factor).iloc[0]
        return cls(
            mean_intervals(losses, losses.index, factor),
            Estimate(value=value, low=low, high=high),
            float(found.agreement.mean()) if len(found.agreement) else np.nan,
            float((found.completeness_errors() <= TOLERANCE).mean()),
            better_than_chance,
        )

    @property
    def warnings(self) -> list[str]:
        failed = {
            AT_CHANCE: not self.better_than_chance,
            NOT_FAITHFUL: not self.gain["low"] > 0,
            f"The ensemble's members disagree on this map (correlation {self.agreement:.2f}).": (
                self.agreement < MIN_AGREEMENT
            ),
            f"The attributions miss the change in output by more than {TOLERANCE:.0%}; raise explain.steps.": (
                self.within_tolerance < _MIN_SHARE_COMPLETE
            ),
        }
        return [text for text, holds in failed.items() if holds]
