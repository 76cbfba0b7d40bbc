"""What a model's mistakes on held-out people say of its next answer. Every person counts once."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from pdnet.evaluation.scoring import Scoring
from pdnet.settings import Count, NonNegative, Positive, settings

STEPS = 100  # a limit is kept for each whole percent of coverage
_TEMPERATURES = np.geomspace(1 / 4, 16, 61)
_LEAST_PROBABILITY = 1e-7
_SLACK = 1e-6  # predictions.csv is rounded, and an export differs a little


@settings
class Calibration:
    """limits: the most surprise that is allowed at a coverage of 1%, 2% and so on, as far as the people reach.
    temperature: above 1, the model is too sure of itself. None for a model that gives no probabilities.
    """

    people: Count
    limits: Annotated[tuple[NonNegative, ...], Field(max_length=STEPS - 1)]
    temperature: Positive | None = None

    @classmethod
    def of(cls, scoring: Scoring, tested: pd.DataFrame, validated: pd.DataFrame | None = None) -> "Calibration":
        """From predictions of people whom the model never saw, and of those whom it validated on."""
        surprise, people = scoring.sets(tested).surprise(tested), tested["subject"]
        return cls(
            people=people.nunique(),
            limits=conformal_limits(np.nan_to_num(surprise, nan=np.inf, posinf=np.inf), people),
            temperature=None if validated is None else fit_temperature(scoring, validated),
        )

    @property
    def most_coverage(self) -> float:
        return len(self.limits) / STEPS

    def limit(self, coverage: float) -> float:
        """Infinite past `most_coverage`, where nothing can be ruled out."""
        step = max(1, int(np.ceil(coverage * STEPS - 1e-9)))
        return self.limits[step - 1] if step <= len(self.limits) else np.inf


def person_weights(people: pd.Series) -> np.ndarray:
    """For each row. Each person's add up to 1."""
    return 1 / people.groupby(people.to_numpy()).transform("size").to_numpy(float)


def independent_cases(values: np.ndarray, people: pd.Series) -> float:
    """As many as people if a person's values are all alike, and up to as many as rows if they are unrelated."""
    groups = pd.Series(values).rank().groupby(people.to_numpy())
    sizes, means = groups.size().to_numpy(), groups.mean().to_numpy()
    rows, count = sizes.sum(), len(sizes)
    if count in (1, rows):
        return count
    # The intraclass correlation of the ranks, from a one-way analysis of variance.
    within = (groups.var(ddof=0).to_numpy() * sizes).sum() / (rows - count)
    between = (sizes * (means - (rows + 1) / 2) ** 2).sum() / (count - 1)
    total = between + ((rows - (sizes**2).sum() / rows) / (count - 1) - 1) * within
    alike = np.clip((between - within) / total, 0, 1) if total > 0 else 1.0
    return float(count / np.mean(alike + (1 - alike) / sizes))


def conformal_limits(surprise: np.ndarray, people: pd.Series) -> tuple[float, ...]:
    """With one row a person, these are the limits of split conformal prediction."""
    order = np.argsort(surprise)
    reached = person_weights(people)[order].cumsum() / people.nunique()
    levels = np.arange(1, STEPS) / STEPS * (1 + 1 / independent_cases(surprise, people))
    limits = np.append(surprise[order], np.inf)[np.searchsorted(reached, levels - 1e-9)]
    return tuple(float(f"{limit:.9g}") for limit in limits[np.isfinite(limits)] * (1 + _SLACK))


def tempered(probabilities: np.ndarray, temperature: float | np.ndarray) -> np.ndarray:
    """[row, class], in the same order of likelihood."""
    powers = np.maximum(probabilities, _LEAST_PROBABILITY) ** (1 / temperature)
    return powers / powers.sum(axis=1, keepdims=True)


def fit_temperature(scoring: Scoring, rows: pd.DataFrame) -> float | None:
    """The one with the least log loss."""
    if not (columns := scoring.probabilities_in(rows)):
        return None
    probabilities, weights = rows[columns].to_numpy(float), person_weights(rows["subject"])
    true = np.arange(len(rows)), scoring.indices(rows["target"])
    losses = np.array([-weights @ np.log(tempered(probabilities, value)[true]) for value in _TEMPERATURES])
    # As if one more person had spoken for leaving it alone: a few who are all right must not make it certain.
    return round(float(_TEMPERATURES[np.argmin(losses + np.log(_TEMPERATURES) ** 2)]), 3)
