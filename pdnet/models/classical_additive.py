"""A linear regression that is stored as plain numbers, and that gives each feature's contribution to its answer."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdnet.datasets.samples import Samples
from pdnet.errors import PdnetError
from pdnet.evaluation.scaler import Scaler
from pdnet.io.model_folder import Weights
from pdnet.models.base import Runner
from pdnet.models.classical_members import Regressor
from pdnet.models.classical_model import ClassicalModel
from pdnet.settings import settings
from pdnet.tasks.base import Task, mean_by_sample
from pdnet.tasks.regression import LabelScale, Regression
from pdnet.training.member import Fitted, Member

if TYPE_CHECKING:
    from onnx import ModelProto

BASE = "base"
CONTRIBUTION_PREFIX = "from_"


@dataclass(frozen=True)
class _Linear:
    """It stands in for the fitted estimator."""

    coefficients: np.ndarray
    intercept: float

    def predict(self, x: np.ndarray) -> np.ndarray:
        return x @ self.coefficients + self.intercept


@settings
class AdditiveModel(ClassicalModel):
    """It needs only NumPy to run. `base` is its answer for average features, and the contributions add the rest."""

    @classmethod
    def suits(cls, task: Task) -> bool:
        return isinstance(task, Regression)

    def fit(self, member: Member) -> Fitted:
        fitted = super().fit(member)
        regressor = Regressor.of(fitted.weights)
        if not (hasattr(regressor.estimator, "coef_") and hasattr(regressor.estimator, "intercept_")):
            raise PdnetError(
                f"model=additive needs a linear estimator, and {type(regressor.estimator).__name__} is none"
            )
        numbers = {
            "coefficients": np.ravel(regressor.estimator.coef_),
            "intercept": np.ravel(regressor.estimator.intercept_),
        }
        return replace(fitted, weights={k: v for k, v in fitted.weights.items() if k != "estimator"} | numbers)

    def fitted_member(self, weights: Weights) -> Regressor:
        try:
            linear = _Linear(weights["coefficients"], float(weights["intercept"][0]))
            scaler = Scaler(weights["mean"], weights["spread"])
            return Regressor(scaler, weights["columns"], linear, LabelScale(*map(float, weights["standard"])))
        except KeyError as error:
            raise PdnetError(f"the weights do not fit the model: no {error}") from None

    def _outputs(self, features: Any) -> list[Any]:
        """The answer [row, 1] and the contributions [row, feature], from an array or from a graph's symbol."""
        base = 0.0
        contributions: Any = 0.0
        for member in map(self.fitted_member, self.members):
            slopes = np.zeros(len(member.scaler.mean))
            slopes[member.columns] = member.standard.spread * member.estimator.coefficients
            contributions = member.scaler(features) * (slopes / len(self.members)) + contributions
            base += float(member.standard.undo(member.estimator.intercept)) / len(self.members)
        return [each.astype(np.float32) for each in (contributions.sum(axis=1, keepdims=True) + base, contributions)]

    def runner(self) -> Runner:
        return self._outputs

    def to_onnx(self) -> "ModelProto":
        from pdnet.transforms.graph import RawGraph

        width = len(self.preprocess.names)
        value, contributions = self._outputs(RawGraph().input("features", np.float32, ["batch", width]))
        return value.graph.model({"value": (value, ["batch", 1]), "contributions": (contributions, ["batch", width])})

    def predict_with(self, samples: Samples, run: Runner) -> pd.DataFrame:
        """Where the task holds an answer within its scale, the contributions shrink alike to add up to that."""
        rows = self.model_input(samples)
        value, contributions = (mean_by_sample(each.astype(float), rows.sample) for each in run(rows.values))
        table = self.task.predictions(value)
        total = contributions.sum(axis=1, keepdims=True)
        base = self.task.predictions(value - total)[["prediction"]].to_numpy()
        kept = np.divide(table[["prediction"]].to_numpy() - base, total, out=np.ones_like(total), where=total != 0)
        names = [CONTRIBUTION_PREFIX + name.removeprefix("log_") for name in self.preprocess.names]
        return table.assign(**{BASE: base[:, 0]}).join(pd.DataFrame(contributions * kept, columns=names))
