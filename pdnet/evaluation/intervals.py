"""95% intervals from resampling people, never rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import pandas as pd
import scipy

DRAWS = 2000
TAIL = 0.025
# In cross-validation each person is scored by a model of the others and also trains theirs. Every pair of people
# then enters the score twice, which up to doubles its variance; resampling finished predictions cannot see that.
CROSS_VALIDATION_VARIANCE = 2.0
_CELLS_AT_ONCE = 2_000_000

Statistics = Callable[[np.ndarray], Mapping[str, np.ndarray]]
Widening = Callable[[np.ndarray, Mapping[str, np.ndarray]], Mapping[str, np.ndarray]]


class Estimate(TypedDict):
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Range:
    """The values that a statistic can take. `people` is how many it rests on, if not everybody."""

    low: float = -np.inf
    high: float = np.inf
    people: float | None = None


ANY, POSITIVE, SHARE, SIGNED_SHARE = Range(), Range(0), Range(0, 1), Range(-1, 1)


def variance_factor(rows: pd.DataFrame) -> float:
    """For a table of predictions: more than one fold means that its people trained each other's models."""
    return CROSS_VALIDATION_VARIANCE if "fold" in rows and rows["fold"].nunique() > 1 else 1.0


def by_person(
    statistics: Statistics,
    subjects: pd.Series | np.ndarray,
    draws: int = DRAWS,
    *,
    ranges: Callable[[str], Range] = lambda name: ANY,
    factor: float = 1.0,
    widen: Widening | None = None,
) -> dict[str, Estimate]:
    """Intervals of `statistics`, a function of row weights [draw, row], from `factor` times the resampled variance.

    widen: from the weights and the statistics, some of those again with more doubt. The larger variance counts.
    """
    people, person, sizes = np.unique(np.asarray(subjects, dtype=str), return_inverse=True, return_counts=True)
    values = {name: float(value[0]) for name, value in statistics(np.ones((1, len(person)))).items()}
    if len(people) < 2:
        return {name: Estimate(value=value, low=np.nan, high=np.nan) for name, value in values.items()}
    rng, even, resampled, mixed = np.random.default_rng(0), np.full(len(people), 1 / len(people)), [], []
    for chunk in np.array_split(np.arange(draws), min(draws, 1 + draws * len(person) // _CELLS_AT_ONCE)):
        weights = rng.multinomial(len(people), even, len(chunk)).astype(float)[:, person]
        resampled.append(statistics(weights))
        mixed.append(widen(weights, resampled[-1]) if widen else {})
    # People with unequal numbers of rows count as fewer (Kish's effective number).
    effective = sizes.sum() ** 2 / (sizes**2).sum()
    estimates = {}
    for name, value in values.items():
        spread = np.concatenate([chunk[name] for chunk in resampled])
        spread, allowed = spread[~np.isnan(spread)], ranges(name)
        low = high = np.nan
        if len(spread) and not np.isnan(value):
            count = allowed.people or len(people)
            freedom = max(min(effective, count) - 1, 1)
            wider = np.nanstd(np.concatenate([chunk[name] for chunk in mixed])) if name in mixed[0] else 0
            error = float(max(spread.std(), wider) * np.sqrt(factor * (freedom + 1) / freedom))
            low, high = _bounds(value, error, float(scipy.special.stdtrit(freedom, 1 - TAIL)), allowed, count)
        estimates[name] = Estimate(value=value, low=float(low), high=float(high))
    return estimates


def _bounds(value: float, error: float, reach: float, allowed: Range, people: float) -> tuple[float, float]:
    """`reach` standard errors to each side, on a scale that suits the range."""
    if np.isfinite(width := allowed.high - allowed.low):
        low, high = _share_bounds(np.clip((value - allowed.low) / width, 0, 1), error / width, reach, people)
        return min(allowed.low + width * low, value), max(allowed.low + width * high, value)
    if error <= 1e-9 * abs(value):  # everybody gave the same value, which says nothing of the spread
        return np.nan, np.nan
    if allowed == POSITIVE and value > 0:
        return value * np.exp(-reach * error / value), value * np.exp(reach * error / value)
    return value - reach * error, value + reach * error


def _share_bounds(share: float, error: float, reach: float, people: float) -> tuple[float, float]:
    """Wilson's interval, for as many independent trials as would give this standard error."""
    # Up to this share of people can be unlike everybody who was seen. For six people it is 0.46.
    unseen = 1 - TAIL ** (1 / people)
    if min(error, share, 1 - share) < 1e-9:
        return share * (1 - unseen), share + (1 - share) * unseen
    pull = (reach * error) ** 2 / (share * (1 - share))
    centre, half = share + pull / 2, np.sqrt((reach * error) ** 2 + pull**2 / 4)
    return min((centre - half) / (1 + pull), 1 - unseen), max((centre + half) / (1 + pull), unseen)


def spread_out(estimates: Mapping[str, Estimate]) -> dict[str, float]:
    """As the columns `x`, `x_low` and `x_high`."""
    return {
        name + end: value
        for name, estimate in estimates.items()
        for end, value in (("", estimate["value"]), ("_low", estimate["low"]), ("_high", estimate["high"]))
    }


def show(estimate: Mapping[str, float | None] | Estimate, digits: int = 2) -> str:
    """`0.85 (0.78 to 0.91)`. Stored estimates have None for NaN."""
    value, low, high = np.array([estimate["value"], estimate["low"], estimate["high"]], dtype=float)
    if np.isnan(value):
        return "undefined"
    return f"{value:z.{digits}f}" + ("" if np.isnan(low) else f" ({low:z.{digits}f} to {high:z.{digits}f})")
