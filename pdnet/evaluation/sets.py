"""The answers that cannot be ruled out, given a limit on how surprising an answer may be."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

SEPARATOR = "|"


class Sets(ABC):
    """A row's set holds its label exactly when its `surprise` is at most its limit. It always holds the prediction.

    size: the name of what `sizes` gives.
    """

    size: ClassVar[str]

    @abstractmethod
    def surprise(self, rows: pd.DataFrame) -> np.ndarray:
        """Of each row's label."""

    @abstractmethod
    def columns(self, rows: pd.DataFrame, limits: np.ndarray) -> pd.DataFrame:
        """The sets, for a table of predictions."""

    def sizes(self, rows: pd.DataFrame, limits: np.ndarray) -> np.ndarray:
        found = self.columns(rows, limits)
        return (found["high"] - found["low"]).to_numpy()

    def single(self, rows: pd.DataFrame, limits: np.ndarray) -> np.ndarray | None:
        """Which sets hold one answer alone, or None if all are as wide."""
        return None


@dataclass(frozen=True)
class Residuals(Sets):
    """As far to each side of the prediction, but not below `least`."""

    size: ClassVar[str] = "width"

    least: float = -np.inf

    def surprise(self, rows: pd.DataFrame) -> np.ndarray:
        return np.abs(rows["target"].to_numpy(float) - rows["prediction"].to_numpy(float))

    def columns(self, rows: pd.DataFrame, limits: np.ndarray) -> pd.DataFrame:
        centre = rows["prediction"].to_numpy(float)
        return pd.DataFrame({"low": np.maximum(centre - limits, self.least), "high": centre + limits}, rows.index)


@dataclass(frozen=True)
class ClassSets(Sets):
    """The classes that are probable enough. Ordered ones leave no gap."""

    size: ClassVar[str] = "classes"

    classes: tuple[str, ...]
    ordered: bool

    def _index(self, labels: pd.Series) -> np.ndarray:
        return pd.Index(self.classes).get_indexer(labels)

    def _surprises(self, rows: pd.DataFrame) -> np.ndarray:
        """[row, class]"""
        found = 1 - rows[[f"p_{name}" for name in self.classes]].to_numpy(float)
        found[np.arange(len(rows)), self._index(rows["prediction"])] = 0
        if not self.ordered:
            return found
        below, above = np.minimum.accumulate(found, axis=1), np.minimum.accumulate(found[:, ::-1], axis=1)[:, ::-1]
        return np.maximum(below, above)

    def _held(self, rows: pd.DataFrame, limits: np.ndarray) -> np.ndarray:
        return self._surprises(rows) <= limits[:, None]

    def surprise(self, rows: pd.DataFrame) -> np.ndarray:
        return self._surprises(rows)[np.arange(len(rows)), self._index(rows["target"])]

    def columns(self, rows: pd.DataFrame, limits: np.ndarray) -> pd.DataFrame:
        names = np.array(self.classes)
        return pd.DataFrame(
            {"plausible": [SEPARATOR.join(names[held]) for held in self._held(rows, limits)]}, rows.index
        )

    def sizes(self, rows: pd.DataFrame, limits: np.ndarray) -> np.ndarray:
        return self._held(rows, limits).sum(axis=1)

    def single(self, rows: pd.DataFrame, limits: np.ndarray) -> np.ndarray:
        return self._held(rows, limits).sum(axis=1) == 1


@dataclass(frozen=True)
class BinRanges(ClassSets):
    """From the lowest to the highest plausible bin of an angle. A label between two bins needs both."""

    size: ClassVar[str] = "width"

    @property
    def _centres(self) -> np.ndarray:
        return np.array(self.classes, dtype=float)

    def _index(self, labels: pd.Series) -> np.ndarray:
        return np.abs(labels.to_numpy(float)[:, None] - self._centres).argmin(axis=1)

    def surprise(self, rows: pd.DataFrame) -> np.ndarray:
        found, label = self._surprises(rows), rows["target"].to_numpy(float)[:, None]
        below, above = (np.where(side, found, np.inf) for side in (self._centres <= label, self._centres >= label))
        return np.maximum(below.min(axis=1), above.min(axis=1))

    def columns(self, rows: pd.DataFrame, limits: np.ndarray) -> pd.DataFrame:
        held, known = np.where(self._held(rows, limits), self._centres, np.nan), np.isfinite(limits)
        low, high = np.where(known, np.nanmin(held, axis=1), 0), np.where(known, np.nanmax(held, axis=1), np.inf)
        return pd.DataFrame({"low": low, "high": high}, rows.index)

    def sizes(self, rows: pd.DataFrame, limits: np.ndarray) -> np.ndarray:
        return Sets.sizes(self, rows, limits)
