"""95% confidence intervals from a jackknife that leaves out people, never rows. docs/methods.md has the references."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import pandas as pd
import scipy

TAIL = 0.025  # the probability on each side of an interval
# In cross-validation each person is scored by a model of the others and also trains theirs, which no variance of
# finished predictions can see. Nadeau and Bengio's correction for k folds is 1 + k / (k - 1), about 2.
CROSS_VALIDATION_VARIANCE = 2.0
# A nearly perfect score has too few errors to show how they cluster, so a person's rows get this correlation.
MIN_CORRELATION = 0.1
MAX_GROUPS = 500  # more people than this are left out a group at a time
CELLS_AT_ONCE = 2_000_000  # of a [draw, row] array, which bounds the memory
# Not quite zero, so that a class of one person stays in a macro average, which would otherwise jump.
_LEFT_OUT_WEIGHT = 1e-12
_ROUNDING = 1e-9

Statistics = Callable[[np.ndarray], Mapping[str, np.ndarray]]


class Estimate(TypedDict):
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Uncertainty:
    """The jackknife's result for one statistic.

    error: the standard error, whose variance is already multiplied by `factor`.
    people: the effective number of people, which is lower than their count if some have many more rows than others.
    trials: an upper bound on the effective number of independent rows.
    """

    error: float
    factor: float
    people: float
    trials: float


@dataclass(frozen=True)
class Range:
    """The values that a statistic can take, and how to build its interval. This base class uses Student's t.

    people: the number of people that the statistic depends on, if that is not everybody.
    """

    low: float = -np.inf
    high: float = np.inf
    people: float = np.inf

    def limits(self, value: float, found: Uncertainty) -> tuple[float, float]:
        if found.error <= _ROUNDING * abs(value):  # everybody gave the same value, which says nothing of the spread
            return np.nan, np.nan
        return self._around(value, self._quantile(found) * found.error)

    def _around(self, value: float, margin: float) -> tuple[float, float]:
        return max(value - margin, self.low), min(value + margin, self.high)

    def _quantile(self, found: Uncertainty) -> float:
        freedom = max(min(self.people, found.people) - 1, 1)
        return float(scipy.special.stdtrit(freedom, 1 - TAIL))


@dataclass(frozen=True)
class LogRange(Range):
    """Student's t on a log scale, for errors."""

    low: float = 0.0

    def _around(self, value: float, margin: float) -> tuple[float, float]:
        return value * np.exp(-margin / value), value * np.exp(margin / value)


@dataclass(frozen=True)
class Correlation(Range):
    """Student's t on Fisher's z, which is the logit scale of a range from -1 to 1."""

    low: float = -1.0
    high: float = 1.0

    def _around(self, value: float, margin: float) -> tuple[float, float]:
        if abs(value) > 1 - _ROUNDING:
            return np.nan, np.nan
        z = np.arctanh(value)
        z_margin = margin / (1 - value**2)
        return np.tanh(z - z_margin), np.tanh(z + z_margin)


@dataclass(frozen=True)
class Proportion(Range):
    """Wilson's score interval with an effective sample size, as for a clustered survey.

    That size is the number of independent trials that would give the jackknife's variance. It is capped by the
    effective number of rows and by `trials`, so a score with no variance gets the plain Wilson interval.
    """

    low: float = 0.0
    high: float = 1.0
    trials: float = np.inf

    def limits(self, value: float, found: Uncertainty) -> tuple[float, float]:
        width = self.high - self.low
        share = min(max((value - self.low) / width, 0), 1)
        size = min(self.trials, found.trials)
        # A share varies most when one person holds all its errors. The jackknife can overstate that for a macro
        # average, which jumps when a rare class loses its only hit.
        error = min(found.error / width, np.sqrt(found.factor) * min(share, 1 - share))
        if error > _ROUNDING:
            size = min(size, share * (1 - share) / error**2)
        scale = self._quantile(found) ** 2 / size
        low, high = _score_limits(share, lambda true: scale * true * (1 - true))
        return self.low + width * low, self.low + width * high


@dataclass(frozen=True, kw_only=True)
class Auc(Range):
    """Newcombe's score interval, for so many independent `positives` and `negatives`.

    Its variance assumes independent rows and classes of equal spread, so it is scaled up where the jackknife's margin
    is the wider.
    """

    low: float = 0.0
    high: float = 1.0
    positives: float
    negatives: float

    def limits(self, value: float, found: Uncertainty) -> tuple[float, float]:
        scale = scipy.special.ndtri(1 - TAIL) ** 2 * found.factor
        if min(value, 1 - value) > _ROUNDING:
            scale = max(scale, (self._quantile(found) * found.error) ** 2 / self._variance(value))
        return _score_limits(value, lambda true: scale * self._variance(true))

    def _variance(self, area: float) -> float:
        """Hanley and McNeil's, which Newcombe made symmetric in the two classes."""
        others = (self.positives + self.negatives) / 2 - 1
        shared = (1 - area) / (2 - area) + area / (1 + area)
        return area * (1 - area) * (1 + others * shared) / (self.positives * self.negatives)


ANY = Range()
POSITIVE = LogRange()
PROPORTION = Proportion()
CORRELATION = Correlation()


def _score_limits(share: float, squared_margin: Callable[[float], float]) -> tuple[float, float]:
    """The ends of a score interval: the two true values, from 0 to 1, that lie exactly one margin from `share`."""

    def excess(true: float) -> float:
        return (share - true) ** 2 - squared_margin(true)

    inside = min(max(share, _ROUNDING), 1 - _ROUNDING)
    low = scipy.optimize.brentq(excess, 0, inside) if share > _ROUNDING else 0.0
    high = scipy.optimize.brentq(excess, inside, 1) if share < 1 - _ROUNDING else 1.0
    return low, high


def variance_factor(rows: pd.DataFrame) -> float:
    """The factor on the variance for a table of predictions, which is above 1 if it comes from cross-validation."""
    return CROSS_VALIDATION_VARIANCE if "fold" in rows and rows["fold"].nunique() > 1 else 1.0


def person_indices(subjects: pd.Series | np.ndarray) -> np.ndarray:
    """[row]: each row's person, numbered from 0 in the order of their names."""
    return np.unique(np.asarray(subjects, dtype=str), return_inverse=True)[1]


def effective_size(sizes: np.ndarray, correlation: float) -> float:
    """Kish's number of independent trials, given each person's number of rows and how these correlate."""
    return float(sizes.sum() ** 2 / (sizes * (1 + (sizes - 1) * correlation)).sum()) if sizes.any() else 0.0


def jackknife_by_person(
    statistics: Statistics,
    subjects: pd.Series | np.ndarray,
    *,
    ranges: Callable[[str], Range] = lambda name: ANY,
    factor: float = 1.0,
) -> dict[str, Estimate]:
    """Values and 95% jackknife intervals of `statistics`, which is a function of row weights [draw, row].

    ranges: gives each statistic's `Range` by its name.
    factor: multiplies the jackknife's variance.
    """
    person = person_indices(subjects)
    sizes = np.bincount(person)
    values = {name: float(value[0]) for name, value in statistics(np.ones((1, len(person)))).items()}
    estimates = {name: Estimate(value=value, low=np.nan, high=np.nan) for name, value in values.items()}
    if len(sizes) < 2:
        return estimates
    people = effective_size(sizes, 1.0)
    trials = effective_size(sizes, MIN_CORRELATION)
    for name, variance in _jackknife_variances(statistics, person).items():
        if np.isfinite(variance + values[name]):
            found = Uncertainty(float(np.sqrt(factor * variance)), factor, people, trials)
            low, high = ranges(name).limits(values[name], found)
            estimates[name] = Estimate(value=values[name], low=float(low), high=float(high))
    return estimates


def _jackknife_variances(statistics: Statistics, person: np.ndarray) -> dict[str, float]:
    people = person.max() + 1
    groups = min(people, MAX_GROUPS)
    # Groups are drawn at random, since names often follow the class or the site.
    group = (np.random.default_rng(0).permutation(people) % groups)[person]
    chunks = np.array_split(np.arange(groups), min(groups, 1 + groups * len(person) // CELLS_AT_ONCE))
    parts = [statistics(np.where(group == left_out[:, None], _LEFT_OUT_WEIGHT, 1.0)) for left_out in chunks]
    return {name: (groups - 1) * np.concatenate([part[name] for part in parts]).var() for name in parts[0]}


def spread_out(estimates: Mapping[str, Estimate]) -> dict[str, float]:
    """Flatten each estimate `x` into the columns `x`, `x_low` and `x_high`."""
    return {
        name + end: value
        for name, estimate in estimates.items()
        for end, value in (("", estimate["value"]), ("_low", estimate["low"]), ("_high", estimate["high"]))
    }


def show(estimate: Mapping[str, float | None] | Estimate, digits: int = 2) -> str:
    """Format an estimate as `0.85 (0.78 to 0.91)`. Stored estimates have None for NaN."""
    value, low, high = np.array([estimate["value"], estimate["low"], estimate["high"]], dtype=float)
    if np.isnan(value):
        return "undefined"
    return f"{value:z.{digits}f}" + ("" if np.isnan(low) else f" ({low:z.{digits}f} to {high:z.{digits}f})")
