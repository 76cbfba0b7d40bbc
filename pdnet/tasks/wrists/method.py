"""Classification by an ensemble of Siamese networks on wrist sensors."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pdnet.datasets.samples import Samples
from pdnet.inference.method import Batch, NetworkMethod, Runner, Weights, in_batches
from pdnet.preprocess.wrists import SAMPLES, WristSignals
from pdnet.settings import Count, Share, settings
from pdnet.tasks.classes.scoring import ClassesScoring

if TYPE_CHECKING:
    from pdnet.models.wrists import WristEnsemble, WristNetwork


@settings
class WristsMethod(NetworkMethod):
    preprocess: WristSignals
    width: Count
    dropout: Share

    @property
    def scoring(self) -> ClassesScoring:
        return ClassesScoring(self.classes, self.ordered)

    @property
    def input_shape(self) -> tuple[int, int, int, int]:
        return len(self.preprocess.tasks or ()), 2, 3 * len(self.preprocess.sensors or ()), SAMPLES

    def describe(self) -> str:
        return "Siamese network on both wrists"

    def network(self, weights: Weights | None = None) -> "WristNetwork":
        from pdnet.models.state import load_state
        from pdnet.models.wrists import WristNetwork

        tasks, _, channels, _ = self.input_shape
        network = WristNetwork(tasks, channels, len(self.classes), self.width, self.dropout)
        return network if weights is None else load_state(network, weights)

    def graph(self, members: Sequence[Weights]) -> "WristEnsemble":
        from pdnet.models.wrists import WristEnsemble

        return WristEnsemble([self.network(weights) for weights in members], self.input_shape)

    def batch(self, samples: Samples) -> Batch:
        return Batch.of(samples.windows)

    def predict_with(self, samples: Samples, run: Runner) -> pd.DataFrame:
        return self.scoring.table(in_batches(lambda rows: run(rows)[0], samples.windows).astype(float))

    def traits(self, samples: Samples) -> pd.DataFrame:
        """Signals in another unit, or noise, move unlike anybody in training. What is missing is warned of apart."""
        spreads = samples.rows.mapped(lambda rows: np.linalg.norm(rows.std(axis=-1), axis=-1).mean(axis=-1))
        names = [f"log size of the signals in {task}" for task in self.preprocess.tasks or ()]
        return pd.DataFrame(np.log10(np.where(spreads > 0, spreads, np.nan)), columns=names)
