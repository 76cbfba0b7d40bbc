"""Classifiers made of several: one per component of a test (Lin et al.), or one per rater (Kim et al.)."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold
from sklearn.svm import SVC
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, has_fit_parameter, validate_data

# Platt scaling would split rows without regard to people, so a margin becomes a probability by a fixed softmax.
MARGIN_SCALE = 1.5


def probabilities(estimator: Any, x: np.ndarray) -> np.ndarray:
    if hasattr(estimator, "predict_proba"):
        return estimator.predict_proba(x)
    margins = estimator.decision_function(x)
    return softmax(MARGIN_SCALE * (np.c_[-margins, margins] if margins.ndim == 1 else margins), axis=1)


@dataclass(frozen=True)
class Voter:
    """A fitted classifier on some `columns`. `matrix` [its class, class] turns its probabilities into its vote."""

    estimator: Any
    columns: np.ndarray
    matrix: np.ndarray

    @classmethod
    def fit(
        cls,
        template: Any,
        x: np.ndarray,
        y: np.ndarray,
        columns: np.ndarray,
        classes: int,
        weights: np.ndarray | None = None,
    ) -> "Voter":
        """`y` holds class indices. With `weights` the classes are also balanced.

        Unbalanced, a model leans away from whichever class was left out to test it.
        """
        present, y = np.unique(y, return_inverse=True)
        estimator = clone(template) if len(present) > 1 else DummyClassifier()
        extra = {}
        if weights is not None and has_fit_parameter(estimator, "sample_weight"):
            extra["sample_weight"] = weights * weights.sum() / len(present) / np.bincount(y, weights)[y]
        elif weights is not None and "priors" in estimator.get_params():
            if estimator.priors is None:
                estimator.set_params(priors=np.full(len(present), 1 / len(present)))
        elif weights is not None:
            rows = _equal_classes(y)
            x = x[rows]
            y = y[rows]
        if "n_neighbors" in estimator.get_params():
            estimator.set_params(n_neighbors=min(estimator.n_neighbors, len(y)))
        estimator = estimator.fit(x[:, columns], y, **extra)
        if isinstance(estimator, SVC) and extra:
            centre_intercepts(estimator, x[:, columns], y, extra["sample_weight"])
        return cls(estimator, columns, np.eye(classes)[present])

    def then(self, matrix: np.ndarray) -> "Voter":
        return Voter(self.estimator, self.columns, self.matrix @ matrix)


def _equal_classes(y: np.ndarray) -> np.ndarray:
    """Every row, and then rows of the rarer classes again until all classes are equally large."""
    rng = np.random.default_rng(0)
    counts = np.bincount(y)
    more = [np.resize(rng.permutation(np.flatnonzero(y == k)), counts.max() - n) for k, n in enumerate(counts)]
    return np.concatenate([np.arange(len(y)), *more])


def vote(voters: Sequence[Voter], x: np.ndarray) -> np.ndarray:
    total = np.sum([probabilities(voter.estimator, x[:, voter.columns]) @ voter.matrix for voter in voters], axis=0)
    return total / total.sum(axis=1, keepdims=True)


def bias_matrix(ratings: np.ndarray, gold: np.ndarray, classes: int) -> np.ndarray:
    """[rated, gold]: how often each gold label lies behind each of a rater's answers."""
    counts = 1e-6 * np.eye(classes)
    np.add.at(counts, (ratings, gold), 1)
    return counts / counts.sum(axis=1, keepdims=True)


class ComponentEnsemble(ClassifierMixin, BaseEstimator):
    """A weighted mean of one classifier per group of features.

    components: a name for each column; None makes them all one component.
    weights: `equal`, or `stacked` for the shares of the absolute coefficients of a logistic regression on the
    components' out-of-fold probabilities. Give `fit` the person of each row as `groups` if people have several.
    """

    def __init__(
        self, estimator: Any = None, components: Sequence[str] | None = None, cv: int = 5, weights: str = "stacked"
    ) -> None:
        self.estimator = estimator
        self.components = components
        self.cv = cv
        self.weights = weights

    def fit(self, X: Any, y: Any, groups: Any = None) -> "ComponentEnsemble":
        x, y = validate_data(self, X, y, ensure_min_samples=2)
        check_classification_targets(y)
        self.classes_, y = np.unique(y, return_inverse=True)
        names = np.array(["all"] * x.shape[1] if self.components is None else self.components)
        if len(names) != x.shape[1] or len(self.classes_) < 2:
            raise ValueError("expected a component for each feature, and more than one class")
        self.component_names_ = list(dict.fromkeys(names.tolist()))
        template = SVC() if self.estimator is None else self.estimator
        count = len(self.classes_)

        def voters(rows: np.ndarray) -> list[Voter]:
            columns = (np.flatnonzero(names == name) for name in self.component_names_)
            return [Voter.fit(template, x[rows], y[rows], own, count, np.ones(len(rows))) for own in columns]

        self.weights_ = np.full(len(self.component_names_), 1 / len(self.component_names_))
        if len(self.component_names_) > 1 and self.weights != "equal":
            people = np.arange(len(y)) if groups is None else groups
            held_out = np.zeros((len(y), len(set(names)), count))
            for train, held in GroupKFold(min(self.cv, len(set(people)))).split(x, y, people):
                held_out[held] = np.stack([vote([voter], x[held]) for voter in voters(train)], axis=1)
            stack = LogisticRegression().fit(
                held_out[..., 1:].reshape(len(y), -1), y, compute_sample_weight("balanced", y)
            )
            strength = np.abs(stack.coef_).reshape(-1, held_out.shape[1], count - 1).sum(axis=(0, 2)) + 1e-12
            self.weights_ = strength / strength.sum()
        self.voters_ = [
            v.then(w * np.eye(count)) for v, w in zip(voters(np.arange(len(y))), self.weights_, strict=True)
        ]
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return vote(self.voters_, validate_data(self, X, reset=False))

    def predict(self, X: Any) -> np.ndarray:
        choice = self.predict_proba(X).argmax(axis=1)
        return self.classes_[choice]


def centre_intercepts(svm: SVC, x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> None:
    """Move each intercept that the data leave open to the middle of its range.

    With balanced classes and a small C, every row can be inside the margin, and a whole range of intercepts fits
    equally well. libsvm means to take its middle. With weighted rows, rounding sends it to one end instead, and which
    end follows the class sizes: so it gives away the class of a person who was left out.

    `svm` was fitted on these rows; `y` holds class indices.
    """
    margins = copy(svm).set_params(decision_function_shape="ovo", break_ties=False).decision_function(x)
    # scikit-learn turns the signs round for two classes. libsvm's margins are positive for a pair's first class.
    flip = -1 if margins.ndim == 1 else 1
    weights = weights * svm.class_weight_[y]
    margins = flip * margins.reshape(len(y), -1)
    for pair, (first, second) in enumerate(combinations(svm.classes_, 2)):
        rows = np.isin(y, (first, second))
        # The hinge loss of a shift has a corner for each row, where its slope grows by that row's weight.
        corners = np.where(y[rows] == first, 1, -1) - margins[rows, pair]
        order = np.argsort(corners)
        flat = np.flatnonzero(np.isclose(weights[rows][order].cumsum(), weights[y == first].sum(), rtol=1e-9, atol=0))
        if len(flat):
            # libsvm reads only this private copy, and SVC has no public way to set its intercept.
            svm._intercept_[pair] += corners[order][flat[0] : flat[0] + 2].mean()
    svm.intercept_ = flip * svm._intercept_
