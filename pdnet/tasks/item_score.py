"""The score of one MDS-UPDRS item: a regression whose answers and intervals stay between 0 and 4."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pdnet.datasets.samples import Samples
from pdnet.errors import PdnetError
from pdnet.evaluation.sets import Residuals, Sets
from pdnet.tasks.base import RawOutputs
from pdnet.tasks.regression import Regression, numbers

if TYPE_CHECKING:
    from pdnet.transforms.graph import Symbol

LOWEST = 0.0
HIGHEST = 4.0
USUAL_COVERAGE = 0.9  # of the interval that such a score gets without being asked


def check_scores(labels: pd.Series) -> None:
    """Raise PdnetError for a label that is not on the scale."""
    values = numbers(labels)
    if len(wrong := values[(values < LOWEST) | (values > HIGHEST)]):
        raise PdnetError(f"an item's score runs from {LOWEST:g} to {HIGHEST:g}, and a label is {wrong[0]:g}")


class ItemScore(Regression):
    def with_targets(self, samples: Samples) -> Samples:
        samples = super().with_targets(samples)
        check_scores(samples.table["target"])
        return samples

    def describe(self) -> str:
        return f"Gives: a score from {LOWEST:g} to {HIGHEST:g}"

    def table(self, outputs: np.ndarray) -> pd.DataFrame:
        return super().table(outputs.clip(LOWEST, HIGHEST))

    def decode_in_graph(self, outputs: "Symbol") -> RawOutputs:
        return {"prediction": (outputs[..., 0].mean().clip(LOWEST, HIGHEST), ())}

    def sets(self, rows: pd.DataFrame) -> Sets:
        return Residuals(least=LOWEST, most=HIGHEST)
