"""The baselines of classes: the majority, a forest on the conditions, and tuned simple models of the rest."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression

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
from pdnet.models.scaler import Scaler
from pdnet.tasks.classes.scoring import ClassesScoring

INVERSE_PENALTIES = (0.1, 0.01, 1.0)  # the logistic regression's C, on standardised features


def class_baselines(
    train: pd.DataFrame,
    test: pd.DataFrame,
    scoring: ClassesScoring,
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
            unseen, seen = forest.oob_decision_function_, forest.predict_proba(train[columns].to_numpy())
            references[name] = np.where(unseen.any(axis=1)[:, None], unseen, seen) @ np.eye(count)[forest.classes_]

    for name, (raw, raw_new) in linear_inputs(train, test).items():
        scaler = Scaler.fit(raw)
        x = scaler(raw)
        new = scaler(raw_new)
        regression = _best(_regressions(scoring), x, train, scoring)
        references[name], found = np.split(_probabilities(regression, x, labels, np.r_[x, new], count), [len(x)])
        tables[name] = scoring.best_answers(found)
        if name in FORESTS:
            forest = _best(_trial_forests(scoring), x, train, scoring)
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


def _regressions(scoring: ClassesScoring) -> list[LogisticRegression]:
    weights = "balanced" if scoring.balanced else None
    return [LogisticRegression(C=inverse, class_weight=weights, max_iter=1000) for inverse in INVERSE_PENALTIES]


def _trial_forests(scoring: ClassesScoring) -> list[ExtraTreesClassifier]:
    weights = "balanced" if scoring.balanced else None
    return [
        ExtraTreesClassifier(TRIAL_TREES, min_samples_leaf=size, class_weight=weights, random_state=0)
        for size in LEAF_SIZES
    ]


def _best(candidates: Sequence[Any], x: np.ndarray, train: pd.DataFrame, scoring: ClassesScoring) -> Any:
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
