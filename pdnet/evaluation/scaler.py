"""Standardising features for a classical model."""

from dataclasses import dataclass

import numpy as np

# In standard deviations: one tracking failure should not outvote every other feature.
LIMIT = 4.0


@dataclass(frozen=True)
class Scaler:
    """Standardises, with a missing value at the training mean."""

    mean: np.ndarray
    spread: np.ndarray

    @classmethod
    def fit(cls, x: np.ndarray) -> "Scaler":
        x, count = x.astype(float), np.maximum((~np.isnan(x)).sum(axis=0), 1)
        mean = np.nansum(x, axis=0) / count
        spread = np.sqrt(np.nansum((x - mean) ** 2, axis=0) / count)
        return cls(mean.astype(np.float32), np.where(spread > 1e-6 * np.abs(mean), spread, np.inf).astype(np.float32))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.nan_to_num((x.astype(np.float32) - self.mean) / self.spread).clip(-LIMIT, LIMIT).astype(float)
