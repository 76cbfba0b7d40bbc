"""Models learn standardised labels, so that no setting depends on the label's unit."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Standard:
    centre: float
    spread: float

    @classmethod
    def of(cls, labels: np.ndarray) -> "Standard":
        """Equal labels have no spread, and a model of them gives that label."""
        return cls(float(labels.mean()), float(labels.std()) if np.ptp(labels) else 0.0)

    def apply(self, labels: np.ndarray) -> np.ndarray:
        return (labels - self.centre) / (self.spread or 1.0)

    def undo(self, outputs: np.ndarray) -> np.ndarray:
        return outputs * self.spread + self.centre
