"""Statistics between groups of people."""

import numpy as np
import pandas as pd
import scipy

from pdnet.evaluation.intervals import CORRELATION, Estimate, jackknife_by_person
from pdnet.evaluation.metrics import ratio

FALSE_DISCOVERY_RATE = 0.05  # a q-value below this is significant
_NORMALITY_LEVEL = 0.05  # a Shapiro-Wilk p-value below this rejects normality
_MIN_GROUP_SIZE = 3  # values, which Shapiro-Wilk needs


def two_groups(first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    """Student's t-test and Cohen's d for `first` minus `second`, given one value per person."""
    freedom = len(first) + len(second) - 2
    pooled = np.sqrt((len(first) * first.var() + len(second) * second.var()) / freedom) if freedom > 0 else 0.0
    if not pooled > 0:
        return dict.fromkeys(("t", "p", "cohens_d"), np.nan)
    test = scipy.stats.ttest_ind(first, second)
    return {"t": float(test.statistic), "p": float(test.pvalue), "cohens_d": (first.mean() - second.mean()) / pooled}


def fdr_adjusted(p: pd.Series | np.ndarray) -> np.ndarray:
    """Benjamini-Hochberg q values; a test that could not be made stays NaN."""
    q = np.array(p, dtype=float)
    if (made := np.isfinite(q)).any():
        q[made] = scipy.stats.false_discovery_control(q[made])
    return q


def rank_correlation(first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Spearman's correlation for each draw of `weights` [draw, row]."""

    def centred_ranks(values: np.ndarray) -> np.ndarray:
        """The weight below each value, plus half of the weight that ties with it."""
        _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
        tied = np.add.reduceat(weights[:, np.argsort(which)], counts.cumsum() - counts, axis=1)
        return (tied.cumsum(axis=1) - tied / 2 - tied.sum(axis=1, keepdims=True) / 2)[:, which]

    a = centred_ranks(first.astype(float))
    b = centred_ranks(second.astype(float))
    return ratio((weights * a * b).sum(axis=1), np.sqrt((weights * a * a).sum(axis=1) * (weights * b * b).sum(axis=1)))


def spearman(first: np.ndarray, second: np.ndarray, people: np.ndarray | None = None) -> Estimate:
    """Spearman's correlation, with an interval from a jackknife of `people`. By default each value is a person."""
    people = np.arange(len(first)) if people is None else people
    return jackknife_by_person(
        lambda weights: {"rho": rank_correlation(first, second, weights)}, people, ranges=lambda _: CORRELATION
    )["rho"]


def two_sample_test(first: np.ndarray, second: np.ndarray) -> tuple[str, float]:
    """The name and p-value of a test between two samples, chosen as Han et al. do.

    It is a t-test if Shapiro-Wilk finds both samples normal, and Kruskal-Wallis otherwise.
    """
    if min(len(first), len(second)) < _MIN_GROUP_SIZE or not np.ptp(np.r_[first, second]):
        return "", np.nan
    if all(np.ptp(values) and scipy.stats.shapiro(values).pvalue >= _NORMALITY_LEVEL for values in (first, second)):
        return "t", float(scipy.stats.ttest_ind(first, second).pvalue)
    return "Kruskal-Wallis", float(scipy.stats.kruskal(first, second).pvalue)
