"""Standardising features for a classical model."""

from dataclasses import dataclass

import numpy as np

# In standard deviations: one tracking failure should not outvote every other feature.
LIMIT = 4.0
_MIN_RELATIVE_SPREAD = 1e-6  # of a feature's mean; with a smaller standard deviation it counts as constant


@dataclass(frozen=True)
class Scaler:
    """Standardises each feature to a clipped z-score. A missing value becomes the training mean."""

    mean: np.ndarray
    spread: np.ndarray

    @classmethod
    def fit(cls, x: np.ndarray) -> "Scaler":
        x = x.astype(float)
        count = np.maximum((~np.isnan(x)).sum(axis=0), 1)
        mean = np.nansum(x, axis=0) / count
        spread = np.sqrt(np.nansum((x - mean) ** 2, axis=0) / count)
        varies = spread > _MIN_RELATIVE_SPREAD * np.abs(mean)
        return cls(mean.astype(np.float32), np.where(varies, spread, np.inf).astype(np.float32))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.nan_to_num((x.astype(np.float32) - self.mean) / self.spread).clip(-LIMIT, LIMIT).astype(float)
