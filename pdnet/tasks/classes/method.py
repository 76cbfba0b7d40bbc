"""Classification by an ensemble of networks on windows."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pdnet.datasets.samples import Samples
from pdnet.inference.method import Runner, Weights
from pdnet.inference.windows import WindowMethod
from pdnet.settings import settings
from pdnet.tasks.classes.scoring import Aggregate, ClassesScoring

if TYPE_CHECKING:
    from pdnet.models.ensemble import SoftmaxEnsemble


@settings
class ClassesMethod(WindowMethod):
    aggregate: Aggregate

    @property
    def scoring(self) -> ClassesScoring:
        return ClassesScoring(self.classes, self.ordered, self.aggregate)

    @property
    def outputs(self) -> int:
        return len(self.classes)

    def evidence(self, predictions: pd.Series) -> np.ndarray:
        """The predicted class's logit, less the mean logit, which softmax ignores."""
        return np.eye(self.outputs)[self.scoring.indices(predictions)] - 1 / self.outputs

    def graph(self, members: Sequence[Weights]) -> "SoftmaxEnsemble":
        from pdnet.models.ensemble import SoftmaxEnsemble

        return SoftmaxEnsemble([self.network(weights) for weights in members], self.input_shape)

    def predict_with(self, samples: Samples, run: Runner) -> pd.DataFrame:
        """With votes, members vote on each example, and then examples vote on their recording."""
        members, example, sample = self.run_examples(samples, run)
        one_hot = np.eye(len(self.classes))
        probabilities = members.mean(axis=1, dtype=float)
        winners = self.scoring.table(probabilities, one_hot[members.argmax(axis=2)].sum(axis=1))["prediction"]

        def by_sample(values: np.ndarray) -> pd.core.groupby.DataFrameGroupBy:
            return pd.DataFrame(values[example]).groupby(sample)

        votes = by_sample(one_hot[self.scoring.indices(winners)]).sum().to_numpy()
        return self.scoring.table(by_sample(probabilities).mean().to_numpy(), votes)
