"""One fold's classical model, and how it is stored."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from pdnet.errors import PdnetError
from pdnet.inference.method import Weights
from pdnet.models.scaler import Scaler
from pdnet.tasks.features.estimators import dump_estimator, load_estimator

if TYPE_CHECKING:
    from pdnet.models.committees import Voter


class FoldModel(Protocol):
    """From features [row, feature] to outputs [row, output]. It uses only its `columns`."""

    @property
    def scaler(self) -> Scaler: ...

    @property
    def columns(self) -> np.ndarray: ...

    def __call__(self, x: np.ndarray) -> np.ndarray: ...

    def weights(self) -> Weights: ...


@dataclass(frozen=True)
class Committee:
    """One fold's fitted classifiers."""

    scaler: Scaler
    voters: list["Voter"]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        from pdnet.models.committees import vote

        return vote(self.voters, self.scaler(x))

    @property
    def columns(self) -> np.ndarray:
        return np.unique(np.concatenate([voter.columns for voter in self.voters]))

    def weights(self) -> Weights:
        from pdnet.models.training_rows import without_training_rows

        stored = dict(vars(self.scaler))
        for index, voter in enumerate(self.voters):
            arrays = vars(voter) | {"estimator": dump_estimator(without_training_rows(voter.estimator))}
            stored |= {f"voice{index}.{name}": value for name, value in arrays.items()}
        return stored

    @classmethod
    def of(cls, weights: Weights) -> "Committee":
        from pdnet.models.committees import Voter

        try:
            names = [f"voice{index}" for index in range(sum(name.endswith(".estimator") for name in weights))]
            parts = [[weights[f"{name}.{part}"] for part in ("estimator", "columns", "matrix")] for name in names]
            return cls(
                Scaler(weights["mean"], weights["spread"]), [Voter(load_estimator(e), c, m) for e, c, m in parts]
            )
        except KeyError as error:
            raise PdnetError(f"the weights do not fit the model: no {error}") from None
