"""A number from an ensemble of networks on windows, or of classical models on named features."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from pdnet.datasets.samples import Samples
from pdnet.inference.method import Runner, Weights
from pdnet.inference.windows import WindowMethod
from pdnet.settings import settings
from pdnet.tasks.features.method import FeaturesMethod
from pdnet.tasks.values.regressor import Regressor
from pdnet.tasks.values.scoring import ValuesScoring

if TYPE_CHECKING:
    from onnx import ModelProto

    from pdnet.tasks.values.ensemble import MeanEnsemble

_ANSWER = "Gives: one number, in the unit of its training labels"


@settings
class ValuesMethod(WindowMethod):
    """A joint matters in a heatmap whether it raises the number or lowers it."""

    evidence_has_sign: ClassVar[bool] = False

    @property
    def scoring(self) -> ValuesScoring:
        return ValuesScoring()

    def describe_answer(self) -> str:
        return _ANSWER

    @property
    def outputs(self) -> int:
        return 1

    def evidence(self, predictions: pd.Series) -> np.ndarray:
        return np.ones((len(predictions), 1))

    def graph(self, members: Sequence[Weights]) -> "MeanEnsemble":
        from pdnet.tasks.values.ensemble import MeanEnsemble

        return MeanEnsemble([self.network(weights) for weights in members], self.input_shape)

    def predict_with(self, samples: Samples, run: Runner) -> pd.DataFrame:
        members, example, sample = self.run_examples(samples, run)
        return self.scoring.table(
            pd.DataFrame(members.mean(axis=1, dtype=float)[example]).groupby(sample).mean().to_numpy()
        )


@settings
class FeatureValuesMethod(FeaturesMethod):
    @property
    def scoring(self) -> ValuesScoring:
        return ValuesScoring()

    def describe_answer(self) -> str:
        return _ANSWER

    @property
    def last_output(self) -> str:
        return "the prediction"

    def member(self, weights: Weights) -> Regressor:
        return Regressor.of(weights)

    def to_onnx(self, members: Sequence[Weights]) -> "ModelProto":
        from pdnet.tasks.features.sklearn_onnx import Graph

        graph, values = Graph(), []
        for regressor in map(self.member, members):
            (found,) = graph.estimator(regressor.estimator, graph.scaled(regressor.scaler), regressor.columns)
            scaled = graph.node("Mul", graph.node("Reshape", found, np.array([-1, 1])), regressor.standard.spread)
            values.append(graph.node("Add", scaled, regressor.standard.centre))
        return graph.mean_of(values, "value", len(self.preprocess.names), 1)
