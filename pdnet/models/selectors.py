"""Feature selection as scikit-learn selectors: Deng's LASSO, TULIP's pruning, and Lin's three feature groups."""

import warnings
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectorMixin
from sklearn.linear_model import lars_path
from sklearn.utils.validation import check_is_fitted, validate_data

Splits = Sequence[tuple[np.ndarray, np.ndarray]]


class Selector(SelectorMixin, BaseEstimator):
    """Keeps at least one feature: the best, if none passes."""

    def _rank(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which features pass, and a merit for each."""
        raise NotImplementedError

    def fit(self, X: Any, y: Any) -> "Selector":
        x, y = validate_data(self, X, y, ensure_min_samples=2)
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # constant columns
            self.support_, merit = self._rank(x.astype(float), y)
        self.support_[np.nan_to_num(merit, nan=-np.inf).argmax()] |= not self.support_.any()
        return self

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def rank_tests(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each feature's p (Mann-Whitney; Kruskal-Wallis past two classes), and its best AUC between two classes."""
    groups = [x[y == name] for name in np.unique(y)]
    if len(groups) < 2:
        raise ValueError("the labels have only one class")
    tests = [(stats.mannwhitneyu(a, b, method="asymptotic"), len(a) * len(b)) for a, b in combinations(groups, 2)]
    p = tests[0][0].pvalue if len(groups) == 2 else stats.kruskal(*groups).pvalue
    return np.nan_to_num(p, nan=1.0), 0.5 + np.max(
        [np.abs(test.statistic / pairs - 0.5) for test, pairs in tests], axis=0
    )


def _prune(x: np.ndarray, order: np.ndarray, threshold: float) -> np.ndarray:
    """Take features in `order`, leaving out each that correlates with one already taken."""
    strength = np.abs(np.atleast_2d(np.corrcoef(x.T)))
    kept = np.zeros(x.shape[1], dtype=bool)
    for index in order:
        kept[index] = np.ptp(x[:, index]) > 0 and not (strength[index, kept] > threshold).any()
    return kept


class MannWhitneySelector(Selector):
    """Lin's feature group I: those that differ between the classes."""

    def __init__(self, alpha: float = 0.05) -> None:
        self.alpha = alpha

    def _rank(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        p = rank_tests(x, y)[0]
        return p < self.alpha, -p


class SpearmanSelector(Selector):
    """Group II: group I, keeping the more significant of any two that correlate above `threshold`."""

    def __init__(self, alpha: float = 0.05, threshold: float = 0.6) -> None:
        self.alpha = alpha
        self.threshold = threshold

    def _rank(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        p = rank_tests(x, y)[0]
        return _prune(stats.rankdata(x, axis=0), np.argsort(p)[: (p < self.alpha).sum()], self.threshold), -p


class AucSelector(Selector):
    """Group III: those of group I that alone reach an AUC of `threshold`, and of them at most the best `keep`.

    `keep` is a share of group I. Below about 130 people any significant feature has an AUC above 0.6, so the
    threshold alone would keep them all, where the paper keeps half.
    """

    def __init__(self, alpha: float = 0.05, threshold: float = 0.6, keep: float = 0.5) -> None:
        self.alpha = alpha
        self.threshold = threshold
        self.keep = keep

    def _rank(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not 0 < self.keep <= 1:
            raise ValueError(f"selector.keep is a share above 0 and up to 1, not {self.keep}")
        p, auc = rank_tests(x, y)
        significant = p < self.alpha
        place = stats.rankdata(-np.where(significant, auc, 0), method="ordinal")
        return significant & (auc >= self.threshold) & (place <= np.ceil(self.keep * significant.sum())), auc


class CorrelationPruner(Selector):
    """Drops each feature whose Pearson correlation with an earlier one is above `threshold`. It reads no label."""

    def __init__(self, threshold: float = 0.85) -> None:
        self.threshold = threshold

    def _rank(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _prune(x, np.arange(x.shape[1]), self.threshold), x.std(axis=0)


def lasso_path_at(x: np.ndarray, y: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """Coefficients [feature, penalty] for centred data, from one exact path that is linear between its knots."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # about a feature that repeats another
        knots, _, path = lars_path(x, y, method="lasso", alpha_min=penalties.min())
    position = np.interp(penalties, knots[::-1], np.arange(len(knots))[::-1])
    lower = position.astype(int)
    share = position % 1
    return path[:, lower] * (1 - share) + path[:, np.minimum(lower + 1, len(knots) - 1)] * share


class LassoSelector(Selector):
    """The features with a nonzero LASSO coefficient. Standardise them first.

    `search` chooses `alpha` among `penalties` values, down to `least` of the one that selects nothing.
    """

    def __init__(self, alpha: float = 0.05, penalties: int = 128, least: float = 0.05) -> None:
        self.alpha = alpha
        self.penalties = penalties
        self.least = least

    def _rank(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        y = np.unique(y, return_inverse=True)[1] if y.dtype.kind in "OUS" else y
        x = x - x.mean(axis=0)
        y = y - y.mean()
        return lasso_path_at(x, y, np.array([self.alpha]))[:, 0] != 0, np.abs(x.T @ y)

    def grid(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return max(np.abs(x.T @ (y - y.mean())).max() / len(y), 1e-9) * np.geomspace(1, self.least, self.penalties)

    def search(self, x: np.ndarray, y: np.ndarray, splits: Splits) -> np.ndarray:
        """Set `alpha` to the penalty with the least held-out squared error, and return the errors."""
        penalties = self.grid(x, y)
        errors = []
        for train, held in splits:
            centre = x[train].mean(axis=0)
            level = y[train].mean()
            found = (x[held] - centre) @ lasso_path_at(x[train] - centre, y[train] - level, penalties) + level
            errors.append(((found - y[held, None]) ** 2).mean(axis=0))
        self.alpha = float(penalties[np.argmin(np.mean(errors, axis=0))])
        return np.mean(errors, axis=0)
