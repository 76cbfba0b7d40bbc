"""One fold's classical regressor, and how it is stored."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdnet.errors import PdnetError
from pdnet.inference.method import Weights
from pdnet.models.scaler import Scaler
from pdnet.tasks.features.estimators import dump_estimator, load_estimator
from pdnet.tasks.values.standard import Standard


@dataclass(frozen=True)
class Regressor:
    scaler: Scaler
    columns: np.ndarray
    estimator: Any
    standard: Standard

    @classmethod
    def fit(cls, template: Any, x: np.ndarray, y: np.ndarray, weights: np.ndarray, columns: np.ndarray) -> "Regressor":
        from sklearn.base import clone
        from sklearn.utils.validation import has_fit_parameter

        scaler, standard, estimator = Scaler.fit(x), Standard.of(y), clone(template)
        if "n_neighbors" in estimator.get_params():
            estimator.set_params(n_neighbors=min(estimator.n_neighbors, len(y)))
        extra = {"sample_weight": weights} if has_fit_parameter(estimator, "sample_weight") else {}
        return cls(scaler, columns, estimator.fit(scaler(x)[:, columns], standard.apply(y), **extra), standard)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """[row, 1]"""
        return self.standard.undo(self.estimator.predict(self.scaler(x)[:, self.columns]).astype(float)).reshape(-1, 1)

    def weights(self) -> Weights:
        from pdnet.models.training_rows import without_training_rows

        stored = {"columns": self.columns, "estimator": dump_estimator(without_training_rows(self.estimator))}
        return vars(self.scaler) | stored | {"standard": np.array([self.standard.centre, self.standard.spread])}

    @classmethod
    def of(cls, weights: Weights) -> "Regressor":
        try:
            scaler, standard = Scaler(weights["mean"], weights["spread"]), Standard(*map(float, weights["standard"]))
            return cls(scaler, weights["columns"], load_estimator(weights["estimator"]), standard)
        except KeyError as error:
            raise PdnetError(f"the weights do not fit the model: no {error}") from None
