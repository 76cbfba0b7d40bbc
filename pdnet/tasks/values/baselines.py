"""The baselines of numbers: the mean, a forest on the conditions, and tuned simple models of the rest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_predict

from pdnet.evaluation.baselines import (
    FORESTS,
    LEAF_SIZES,
    TREES,
    TRIAL_TREES,
    Splits,
    condition_columns,
    linear_inputs,
    stacked,
    tuned,
)
from pdnet.models.scaler import Scaler
from pdnet.tasks.values.scoring import ValuesScoring, numbers

# The ridge's penalty for each feature. At 1 it expects the features, together, to explain half of the variance.
PENALTIES_PER_FEATURE = (1.0, 10.0, 0.1, 0.01)


def value_baselines(train: pd.DataFrame, test: pd.DataFrame, everybody: pd.DataFrame) -> pd.DataFrame:
    """As `Task.baselines`."""
    labels = numbers(train["target"])
    found = {ValuesScoring.constant_baseline: np.full(len(test), numbers(everybody["target"]).mean())}
    for name, columns in condition_columns(everybody).items():
        forest = RandomForestRegressor(TREES, min_samples_leaf=5, random_state=0).fit(train[columns].to_numpy(), labels)
        found[name] = forest.predict(test[columns].to_numpy())
    for name, (raw, raw_new) in linear_inputs(train, test).items():
        scaler = Scaler.fit(raw)
        x = scaler(raw)
        new = scaler(raw_new)
        ridges = [Ridge(penalty * x.shape[1]) for penalty in PENALTIES_PER_FEATURE]
        found[name] = _best(ridges, x, train).fit(x, labels).predict(new)
        if name in FORESTS:
            forests = [ExtraTreesRegressor(TRIAL_TREES, min_samples_leaf=size, random_state=0) for size in LEAF_SIZES]
            forest = _best(forests, x, train).set_params(n_estimators=TREES)
            found[FORESTS[name]] = forest.fit(x, labels).predict(new)
    return stacked(test, {name: pd.DataFrame({"prediction": values}) for name, values in found.items()})


def _best(candidates: Sequence[Any], x: np.ndarray, train: pd.DataFrame) -> Any:
    """By the absolute error on held-out training people."""
    labels = numbers(train["target"])

    def losses(regressor: Any, splits: Splits) -> np.ndarray:
        return np.abs(cross_val_predict(regressor, x, labels, cv=splits) - labels)

    return tuned(candidates, losses, train["subject"])
