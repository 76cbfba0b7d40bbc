"""The baselines of classes and numbers: a constant, a forest on the recording conditions, and tuned simple models."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor, RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import cross_val_predict

from pdnet.evaluation.baselines import (
    FORESTS,
    LEAF_SIZES,
    TREES,
    TRIAL_TREES,
    Splits,
    condition_columns,
    linear_inputs,
    splits_by_person,
    stacked,
    tuned,
)
from pdnet.evaluation.scaler import Scaler

if TYPE_CHECKING:
    from pdnet.tasks.classification import Classification

INVERSE_PENALTIES = (0.1, 0.01, 1.0)  # the logistic regression's C, on standardised features
# The ridge's penalty for each feature. At 1 it expects the features, together, to explain half of the variance.
PENALTIES_PER_FEATURE = (1.0, 10.0, 0.1, 0.01)


def class_baselines(
    train: pd.DataFrame,
    test: pd.DataFrame,
    scoring: "Classification",
    everybody: pd.DataFrame | None = None,
    ranked: bool = False,
) -> pd.DataFrame:
    """As `Task.baselines`. `everybody` is by default `train`."""
    everybody = train if everybody is None else everybody
    labels = scoring.indices(train["target"])
    count = len(scoring.classes)
    shares = np.bincount(scoring.indices(everybody["target"]), minlength=count) / len(everybody)
    tables = {scoring.constant_baseline: scoring.table(np.tile(shares, (len(test), 1)))}
    references = {scoring.constant_baseline: np.tile(shares, (len(train), 1))}

    for name, columns in condition_columns(everybody).items():
        forest = RandomForestClassifier(
            TREES, min_samples_leaf=2, class_weight="balanced", random_state=0, oob_score=ranked
        )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Some inputs do not have OOB scores")
            forest.fit(train[columns].to_numpy(), labels)
        tables[name] = scoring.table(forest.predict_proba(test[columns].to_numpy()) @ np.eye(count)[forest.classes_])
        if ranked:
            # Every tree may have drawn a person of a rare class, which leaves none to answer for them.
            unseen = forest.oob_decision_function_
            seen = forest.predict_proba(train[columns].to_numpy())
            references[name] = np.where(unseen.any(axis=1)[:, None], unseen, seen) @ np.eye(count)[forest.classes_]

    for name, (raw, raw_new) in linear_inputs(train, test).items():
        scaler = Scaler.fit(raw)
        x = scaler(raw)
        new = scaler(raw_new)
        regression = _best_classifier(_regressions(scoring), x, train, scoring)
        references[name], found = np.split(_probabilities(regression, x, labels, np.r_[x, new], count), [len(x)])
        tables[name] = scoring.best_answers(found)
        if name in FORESTS:
            forest = _best_classifier(_trial_forests(scoring), x, train, scoring)
            if ranked:  # trees know their own training rows by heart
                splits = splits_by_person(train["subject"])
                references[FORESTS[name]] = _held_out(forest, x, labels, splits, count)
            forest.set_params(n_estimators=TREES)
            tables[FORESTS[name]] = scoring.best_answers(_probabilities(forest, x, labels, new, count))
    if ranked:
        for name, table in tables.items():
            reference = scoring.table(references[name]).assign(target=train["target"].to_numpy())
            tables[name] = scoring.ranked(table, reference)
    return stacked(test, tables)


def _regressions(scoring: "Classification") -> list[LogisticRegression]:
    weights = "balanced" if scoring.balanced else None
    return [LogisticRegression(C=inverse, class_weight=weights, max_iter=1000) for inverse in INVERSE_PENALTIES]


def _trial_forests(scoring: "Classification") -> list[ExtraTreesClassifier]:
    weights = "balanced" if scoring.balanced else None
    return [
        ExtraTreesClassifier(TRIAL_TREES, min_samples_leaf=size, class_weight=weights, random_state=0)
        for size in LEAF_SIZES
    ]


def _best_classifier(candidates: Sequence[Any], x: np.ndarray, train: pd.DataFrame, scoring: "Classification") -> Any:
    """By the mistakes on held-out training people, counted as the baseline is scored: by class, or in degrees."""
    labels = scoring.indices(train["target"])
    count = len(scoring.classes)

    def losses(classifier: Any, splits: Splits) -> np.ndarray:
        answers = scoring.best_answers(_held_out(classifier, x, labels, splits, count))["prediction"]
        misses = scoring.indices(answers) - labels
        return (misses != 0) / np.bincount(labels)[labels] if scoring.balanced else np.abs(misses)

    return tuned(candidates, losses, train["subject"])


def _held_out(classifier: Any, x: np.ndarray, labels: np.ndarray, splits: Splits, count: int) -> np.ndarray:
    """Cross-validated probabilities [row, class]. scikit-learn's `cross_val_predict` fails on a part of one class."""
    found = np.zeros((len(x), count))
    for fitted, held in splits:
        found[held] = _probabilities(classifier, x[fitted], labels[fitted], x[held], count)
    return found


def _probabilities(classifier: Any, x: np.ndarray, labels: np.ndarray, new: np.ndarray, count: int) -> np.ndarray:
    """[row, class] for `new`, from a fit to `x` [row, feature], which may lack some of the `count` classes."""
    present = np.eye(count)[np.unique(labels)]
    if len(present) == 1:
        return present.repeat(len(new), axis=0)
    return classifier.fit(x, labels).predict_proba(new) @ present


def value_baselines(train: pd.DataFrame, test: pd.DataFrame, everybody: pd.DataFrame) -> pd.DataFrame:
    """As `Task.baselines`."""
    labels = train["target"].to_numpy(dtype=float)
    found = {"mean": np.full(len(test), everybody["target"].to_numpy(dtype=float).mean())}
    for name, columns in condition_columns(everybody).items():
        forest = RandomForestRegressor(TREES, min_samples_leaf=5, random_state=0).fit(train[columns].to_numpy(), labels)
        found[name] = forest.predict(test[columns].to_numpy())
    for name, (raw, raw_new) in linear_inputs(train, test).items():
        scaler = Scaler.fit(raw)
        x = scaler(raw)
        new = scaler(raw_new)
        ridges = [Ridge(penalty * x.shape[1]) for penalty in PENALTIES_PER_FEATURE]
        found[name] = _best_regressor(ridges, x, train).fit(x, labels).predict(new)
        if name in FORESTS:
            forests = [ExtraTreesRegressor(TRIAL_TREES, min_samples_leaf=size, random_state=0) for size in LEAF_SIZES]
            forest = _best_regressor(forests, x, train).set_params(n_estimators=TREES)
            found[FORESTS[name]] = forest.fit(x, labels).predict(new)
    return stacked(test, {name: pd.DataFrame({"prediction": values}) for name, values in found.items()})


def _best_regressor(candidates: Sequence[Any], x: np.ndarray, train: pd.DataFrame) -> Any:
    """By the absolute error on held-out training people."""
    labels = train["target"].to_numpy(dtype=float)

    def losses(regressor: Any, splits: Splits) -> np.ndarray:
        return np.abs(cross_val_predict(regressor, x, labels, cv=splits) - labels)

    return tuned(candidates, losses, train["subject"])
