"""What can be scored with no model of movement, or with the simplest."""

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression

from pdnet.datasets.samples import SHORTCUTS
from pdnet.evaluation.ranks import ranks_among
from pdnet.evaluation.scoring import MAJORITY, Scoring
from pdnet.models.scaler import Scaler
from pdnet.preprocess.summary import MEAN_PREFIX, SPREAD_PREFIX


def predict_baselines(
    train: pd.DataFrame,
    test: pd.DataFrame,
    scoring: Scoring,
    everybody: pd.DataFrame | None = None,
    ranked: bool = False,
) -> pd.DataFrame:
    """Predictions for the `test` samples from the `train` samples, with a `baseline` column.

    everybody: the samples that any fold trains on, by default `train`. The majority answer and the choice of
    baselines come from them: one fold's own majority leans away from its test people, down to a score of zero.
    ranked: add each probability's rank among those of the training samples, as the model's AUC has them.
    """
    everybody = train if everybody is None else everybody
    labels, count = scoring.indices(train["target"]), len(scoring.classes)
    shares = np.bincount(scoring.indices(everybody["target"]), minlength=count) / len(everybody)
    tables = {MAJORITY: scoring.table(np.tile(shares, (len(test), 1)))}
    references = {MAJORITY: np.tile(shares, (len(train), 1))}

    conditions = {"shortcut": SHORTCUTS}
    if everybody["duration_s"].nunique() > 1:  # a slow walk lasts longer, so duration can be movement in disguise
        conditions["shortcut_without_duration"] = [name for name in SHORTCUTS if name != "duration_s"]
    for name, columns in conditions.items():
        forest = RandomForestClassifier(
            100, min_samples_leaf=2, class_weight="balanced", random_state=0, oob_score=ranked
        )
        forest.fit(train[columns].to_numpy(), labels)
        tables[name] = scoring.table(forest.predict_proba(test[columns].to_numpy()) @ np.eye(count)[forest.classes_])
        if ranked:
            references[name] = forest.oob_decision_function_ @ np.eye(count)[forest.classes_]

    for name, prefixes in (("posture", (MEAN_PREFIX,)), ("movement", (MEAN_PREFIX, SPREAD_PREFIX))):
        if columns := [column for column in train if column.startswith(prefixes)]:
            x, new = (table.reindex(columns=columns).apply(pd.to_numeric).to_numpy(float) for table in (train, test))
            references[name], found = np.split(_logistic(x, labels, np.r_[x, new], scoring), [len(x)])
            tables[name] = scoring.best_answers(found)
    if ranked:
        for name, table in tables.items():
            reference = scoring.table(references[name]).assign(target=train["target"].to_numpy())
            tables[name] = table.join(ranks_among(table, reference, scoring.classes))
    rows = test[["id", "subject", "target"]].reset_index(drop=True)
    return pd.concat([rows.assign(baseline=name, **table) for name, table in tables.items()], ignore_index=True)


def _logistic(x: np.ndarray, labels: np.ndarray, new: np.ndarray, scoring: Scoring) -> np.ndarray:
    """Probabilities [row, class] for `new`. Nothing is tuned."""
    present = np.eye(len(scoring.classes))[np.unique(labels)]
    if len(present) == 1:
        return present.repeat(len(new), axis=0)
    scaler = Scaler.fit(x)
    regression = LogisticRegression(C=0.1, class_weight="balanced" if scoring.balanced else None, max_iter=1000)
    return regression.fit(scaler(x), labels).predict_proba(scaler(new)) @ present
