"""The baselines of numbers: the mean, a forest on the conditions, and ridge regressions on the rest."""

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge

from pdnet.evaluation.baselines import condition_columns, linear_inputs, stacked
from pdnet.models.scaler import Scaler
from pdnet.tasks.values.scoring import ValuesScoring, numbers


def value_baselines(train: pd.DataFrame, test: pd.DataFrame, everybody: pd.DataFrame) -> pd.DataFrame:
    """As `Task.baselines`. Nothing is tuned."""
    labels = numbers(train["target"])
    found = {ValuesScoring.constant_baseline: np.full(len(test), numbers(everybody["target"]).mean())}
    for name, columns in condition_columns(everybody).items():
        forest = RandomForestRegressor(100, min_samples_leaf=5, random_state=0).fit(train[columns].to_numpy(), labels)
        found[name] = forest.predict(test[columns].to_numpy())
    for name, (x, new) in linear_inputs(train, test).items():
        scaler = Scaler.fit(x)
        # A penalty of the number of features expects them, together, to explain half of the variance.
        found[name] = Ridge(x.shape[1]).fit(scaler(x), labels).predict(scaler(new))
    return stacked(test, {name: pd.DataFrame({"prediction": values}) for name, values in found.items()})
