"""Statistics between groups of people."""

import numpy as np
import pandas as pd
from scipy import stats

from pdnet.evaluation.intervals import SIGNED_SHARE, Estimate, by_person
from pdnet.evaluation.metrics import ratio


def two_groups(first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    """Student's t-test and Cohen's d of first minus second, given one value per person."""
    freedom = len(first) + len(second) - 2
    pooled = np.sqrt((len(first) * first.var() + len(second) * second.var()) / freedom) if freedom > 0 else 0.0
    if not pooled > 0:
        return dict.fromkeys(("t", "p", "cohens_d"), np.nan)
    test = stats.ttest_ind(first, second)
    return {"t": float(test.statistic), "p": float(test.pvalue), "cohens_d": (first.mean() - second.mean()) / pooled}


def corrected(p: pd.Series | np.ndarray) -> np.ndarray:
    """Benjamini-Hochberg q values; a test that could not be made stays NaN."""
    q = np.array(p, dtype=float)
    if (made := np.isfinite(q)).any():
        q[made] = stats.false_discovery_control(q[made])
    return q


def spearman(first: np.ndarray, second: np.ndarray, people: np.ndarray | None = None) -> Estimate:
    """With an interval from resampling `people`, by default one per value."""

    def correlate(weights: np.ndarray) -> dict[str, np.ndarray]:
        # A value's rank in a resample is the weight below it, plus half of the weight that ties with it.
        a, b = (weights @ np.sign(v - v[:, None]) for v in (first.astype(float), second.astype(float)))
        spread = np.sqrt((weights * a * a).sum(axis=1) * (weights * b * b).sum(axis=1))
        return {"rho": ratio((weights * a * b).sum(axis=1), spread)}

    people = np.arange(len(first)) if people is None else people
    return by_person(correlate, people, ranges=lambda _: SIGNED_SHARE)["rho"]


def differ(first: np.ndarray, second: np.ndarray) -> tuple[str, float]:
    """Han et al.'s choice: a t-test if Shapiro-Wilk finds both normal, else Kruskal-Wallis. Gives its name and p."""
    if min(len(first), len(second)) < 3 or not np.ptp(np.r_[first, second]):
        return "", np.nan
    if all(np.ptp(values) and stats.shapiro(values).pvalue >= 0.05 for values in (first, second)):
        return "t", float(stats.ttest_ind(first, second).pvalue)
    return "Kruskal-Wallis", float(stats.kruskal(first, second).pvalue)
