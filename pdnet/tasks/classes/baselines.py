"""The baselines of classes: the majority, a forest on the conditions, and logistic regressions on the rest."""

import warnings

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression

from pdnet.evaluation.baselines import condition_columns, linear_inputs, stacked
from pdnet.models.scaler import Scaler
from pdnet.tasks.classes.scoring import ClassesScoring


def class_baselines(
    train: pd.DataFrame,
    test: pd.DataFrame,
    scoring: ClassesScoring,
    everybody: pd.DataFrame | None = None,
    ranked: bool = False,
) -> pd.DataFrame:
    """As `Task.baselines`. `everybody` is by default `train`."""
    everybody = train if everybody is None else everybody
    labels, count = scoring.indices(train["target"]), len(scoring.classes)
    shares = np.bincount(scoring.indices(everybody["target"]), minlength=count) / len(everybody)
    tables = {scoring.constant_baseline: scoring.table(np.tile(shares, (len(test), 1)))}
    references = {scoring.constant_baseline: np.tile(shares, (len(train), 1))}

    for name, columns in condition_columns(everybody).items():
        forest = RandomForestClassifier(
            100, min_samples_leaf=2, class_weight="balanced", random_state=0, oob_score=ranked
        )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Some inputs do not have OOB scores")
            forest.fit(train[columns].to_numpy(), labels)
        tables[name] = scoring.table(forest.predict_proba(test[columns].to_numpy()) @ np.eye(count)[forest.classes_])
        if ranked:
            # Every tree may have drawn a person of a rare class, which leaves none to answer for them.
            unseen, seen = forest.oob_decision_function_, forest.predict_proba(train[columns].to_numpy())
            references[name] = np.where(unseen.any(axis=1)[:, None], unseen, seen) @ np.eye(count)[forest.classes_]

    for name, (x, new) in linear_inputs(train, test).items():
        references[name], found = np.split(_logistic(x, labels, np.r_[x, new], scoring), [len(x)])
        tables[name] = scoring.best_answers(found)
    if ranked:
        for name, table in tables.items():
            reference = scoring.table(references[name]).assign(target=train["target"].to_numpy())
            tables[name] = scoring.ranked(table, reference)
    return stacked(test, tables)


def _logistic(x: np.ndarray, labels: np.ndarray, new: np.ndarray, scoring: ClassesScoring) -> np.ndarray:
    """Probabilities [row, class] for `new`. Nothing is tuned."""
    present = np.eye(len(scoring.classes))[np.unique(labels)]
    if len(present) == 1:
        return present.repeat(len(new), axis=0)
    scaler = Scaler.fit(x)
    regression = LogisticRegression(C=0.1, class_weight="balanced" if scoring.balanced else None, max_iter=1000)
    return regression.fit(scaler(x), labels).predict_proba(scaler(new)) @ present
