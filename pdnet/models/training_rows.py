"""Estimators that keep rows of their training table, from which those people's features can be read back."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.multiclass import OneVsOneClassifier
from sklearn.svm import SVC, SVR, LinearSVC, LinearSVR, NuSVC, NuSVR

# What scikit-learn's estimators have once they hold rows: support vector machines, neighbours, Gaussian processes,
# kernel ridge and kernel PCA, label propagation, and Nystroem's kernel approximation.
_MARKS = ("support_vectors_", "n_samples_fit_", "X_train_", "X_fit_", "X_", "component_indices_")


def holds_training_rows(part: Any) -> bool:
    """Also where the estimator that holds them is inside a pipeline or an ensemble."""
    if isinstance(part, BaseEstimator):
        return any(mark in vars(part) for mark in _MARKS) or holds_training_rows(list(vars(part).values()))
    if isinstance(part, dict):
        return holds_training_rows(list(part.values()))
    if isinstance(part, list | tuple) or (isinstance(part, np.ndarray) and part.dtype == object):
        return any(map(holds_training_rows, part))
    return False


def without_training_rows(estimator: Any) -> Any:
    """A linear support vector machine as its weights alone, which give the same answers. Others stay as they are."""
    if not isinstance(estimator, SVC | NuSVC | SVR | NuSVR) or estimator.kernel != "linear":
        return estimator
    if isinstance(estimator, SVR | NuSVR):
        return _with_weights(LinearSVR(), estimator.coef_[0], estimator.intercept_)
    if hasattr(estimator, "predict_proba"):  # Platt's scaling has no counterpart
        return estimator
    if len(estimator.classes_) == 2:
        return _binary(estimator.coef_[0], estimator.intercept_[0])
    # libsvm's margins are positive for a pair's first class, and OneVsOneClassifier's for its second.
    pairs = OneVsOneClassifier(LinearSVC())
    pairs.estimators_ = [_binary(-w, -b) for w, b in zip(estimator.coef_, estimator.intercept_, strict=True)]
    pairs.classes_ = estimator.classes_
    pairs.pairwise_indices_ = None
    pairs.n_features_in_ = estimator.n_features_in_
    return pairs


def _binary(weights: np.ndarray, intercept: float) -> LinearSVC:
    svm = _with_weights(LinearSVC(), weights[None], np.array([intercept]))
    svm.classes_ = np.arange(2)
    return svm


def _with_weights(estimator: Any, weights: np.ndarray, intercept: np.ndarray) -> Any:
    estimator.coef_ = np.array(weights)
    estimator.intercept_ = np.array(intercept)
    estimator.n_features_in_ = weights.shape[-1]
    return estimator
