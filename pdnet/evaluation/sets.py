"""Conformal prediction sets and intervals, from thresholds on each label's nonconformity score."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd

SEPARATOR = "|"
IF_COMMON = "plausible_if_common"


@dataclass(frozen=True)
class Thresholds:
    """The highest nonconformity scores that are accepted at one coverage. Too few people make one infinite.

    overall: the threshold for all labels together.
    by_label: the threshold of each class, bin or range of numbers that the held-out people had. If it is None, every
        label gets `overall`.
    spans: for labels that are numbers, the lowest and highest label in each of those groups.
    """

    overall: float
    by_label: Mapping[str, float] | None = None
    spans: Mapping[str, tuple[float, float]] = field(default_factory=dict)


class Sets(ABC):
    """A row's set holds its prediction, and every label whose nonconformity score is within that label's threshold."""

    @abstractmethod
    def surprise(self, rows: pd.DataFrame) -> np.ndarray:
        """The nonconformity score of each row's true label. A higher score means a worse fit to the prediction."""

    @abstractmethod
    def columns(self, rows: pd.DataFrame, allowed: Thresholds) -> pd.DataFrame:
        """The columns that show the sets in a table of predictions."""

    @abstractmethod
    def outcomes(self, rows: pd.DataFrame, allowed: Thresholds) -> pd.DataFrame:
        """For each row, whether its label is `covered`, and whether it is `untested`: too rare to be left out.

        The set's size is in `width`, or in `classes`. Sets of classes or bins add `classes_if_common`.
        """

    def too_rare(self, allowed: Thresholds) -> list[str]:
        """The classes that are in every set."""
        return []

    def rules_out_nothing(self, allowed: Thresholds) -> bool:
        return bool(np.isinf(allowed.overall))


@dataclass(frozen=True)
class Residuals(Sets):
    """Prediction intervals from absolute residuals. No interval reaches below `least` or above `most`.

    Models pull high and low labels towards the mean, so each range of labels has its own threshold. A range with too
    few people takes the overall threshold.
    """

    least: float = -np.inf
    most: float = np.inf

    def surprise(self, rows: pd.DataFrame) -> np.ndarray:
        return np.abs(rows["target"].to_numpy(float) - rows["prediction"].to_numpy(float))

    def columns(self, rows: pd.DataFrame, allowed: Thresholds) -> pd.DataFrame:
        own = allowed.by_label or {}
        names = sorted(own, key=allowed.spans.__getitem__)
        cuts = [(allowed.spans[lower][1] + allowed.spans[upper][0]) / 2 for lower, upper in pairwise(names)]
        limits = np.array([own[name] for name in names] or [np.inf])
        limits[np.isinf(limits)] = allowed.overall
        centre = rows["prediction"].to_numpy(float)[:, None]
        # [row, range]: the part of each range that is near enough, which may be none of it.
        low = np.maximum(centre - limits, [self.least, *cuts])
        high = np.minimum(centre + limits, [*cuts, self.most])
        is_empty = low > high
        low = np.where(is_empty, centre, low).min(axis=1)
        high = np.where(is_empty, centre, high).max(axis=1)
        return pd.DataFrame({"low": low, "high": high}, rows.index)

    def outcomes(self, rows: pd.DataFrame, allowed: Thresholds) -> pd.DataFrame:
        found = self.columns(rows, allowed)
        covered = rows["target"].astype(float).between(found["low"], found["high"])
        untested = self.rules_out_nothing(allowed)
        return pd.DataFrame({"covered": covered, "untested": untested, "width": found["high"] - found["low"]})


@dataclass(frozen=True)
class ClassSets(Sets):
    """Sets of classes, with a threshold for each class. Ordered classes give a set without gaps."""

    classes: tuple[str, ...]
    ordered: bool

    def _index(self, labels: pd.Series) -> np.ndarray:
        return pd.Index(self.classes).get_indexer(labels)

    def _surprises(self, rows: pd.DataFrame) -> np.ndarray:
        """Nonconformity scores [row, class]: 1 minus the probability, and 0 for the predicted class."""
        found = 1 - rows[[f"p_{name}" for name in self.classes]].to_numpy(float)
        found[np.arange(len(rows)), self._index(rows["prediction"])] = 0
        return found

    def _limits(self, allowed: Thresholds) -> np.ndarray:
        """The threshold of each class."""
        if allowed.by_label is None:
            return np.full(len(self.classes), allowed.overall)
        return np.array([allowed.by_label.get(name, np.inf) for name in self.classes])

    def _within(self, rows: pd.DataFrame, limits: np.ndarray) -> np.ndarray:
        """The sets as a mask [row, class]. A threshold of minus infinity excludes a class unless it is predicted."""
        held = self._surprises(rows) <= limits
        held[np.arange(len(rows)), self._index(rows["prediction"])] = True
        if not self.ordered:
            return held
        from_below = np.logical_or.accumulate(held, axis=1)
        from_above = np.logical_or.accumulate(held[:, ::-1], axis=1)[:, ::-1]
        return from_below & from_above

    def _held(self, rows: pd.DataFrame, allowed: Thresholds) -> np.ndarray:
        return self._within(rows, self._limits(allowed))

    def _held_if_common(self, rows: pd.DataFrame, allowed: Thresholds) -> np.ndarray | None:
        """The sets without the classes that are too rare. None if no class is, or if that leaves nothing to choose."""
        limits = self._limits(allowed)
        if not self.too_rare(allowed) or np.isfinite(limits).sum() < 2:
            return None
        return self._within(rows, np.where(np.isfinite(limits), limits, -np.inf))

    def _names(self, held: np.ndarray) -> list[str]:
        names = np.array(self.classes)
        return [SEPARATOR.join(names[row]) for row in held]

    def _shown(self, held: np.ndarray, allowed: Thresholds) -> dict[str, list[str] | np.ndarray]:
        return {"plausible": self._names(held)}

    def _size(self, held: np.ndarray, allowed: Thresholds) -> dict[str, np.ndarray]:
        return {"classes": held.sum(axis=1)}

    def too_rare(self, allowed: Thresholds) -> list[str]:
        return [name for name, limit in zip(self.classes, self._limits(allowed), strict=True) if limit == np.inf]

    def rules_out_nothing(self, allowed: Thresholds) -> bool:
        return not np.isfinite(self._limits(allowed)).any()

    def surprise(self, rows: pd.DataFrame) -> np.ndarray:
        return self._surprises(rows)[np.arange(len(rows)), self._index(rows["target"])]

    def columns(self, rows: pd.DataFrame, allowed: Thresholds) -> pd.DataFrame:
        common = self._held_if_common(rows, allowed)
        first = {} if common is None else {IF_COMMON: self._names(common)}
        return pd.DataFrame({**first, **self._shown(self._held(rows, allowed), allowed)}, rows.index)

    def outcomes(self, rows: pd.DataFrame, allowed: Thresholds) -> pd.DataFrame:
        held = self._held(rows, allowed)
        common = self._held_if_common(rows, allowed)
        label = self._index(rows["target"])
        found = {
            "covered": held[np.arange(len(rows)), label],
            "untested": np.isinf(self._limits(allowed))[label],
            **self._size(held, allowed),
            "classes_if_common": (held if common is None else common).sum(axis=1),
        }
        return pd.DataFrame(found, rows.index)


@dataclass(frozen=True)
class BinRanges(ClassSets):
    """Intervals from the lowest to the highest plausible bin of an angle. The last bin holds all larger angles too.

    A model cannot tell a bin beyond its training labels from the nearest bin that it was trained on, so those two enter
    or leave a set together.
    """

    @property
    def _centres(self) -> np.ndarray:
        return np.array(self.classes, dtype=float)

    def _index(self, labels: pd.Series) -> np.ndarray:
        """The nearest bin, and halfway between two the higher."""
        edges = (self._centres[:-1] + self._centres[1:]) / 2
        return np.searchsorted(edges, labels.to_numpy(float), side="right")

    def _nearest_met(self, allowed: Thresholds) -> np.ndarray:
        """For each bin, its own index, or that of the nearest end of the cohort's labels if it lies beyond them."""
        bins = np.arange(len(self.classes))
        met = bins[np.isin(self.classes, list(allowed.by_label or self.classes))]
        return bins.clip(met.min(), met.max())

    def _limits(self, allowed: Thresholds) -> np.ndarray:
        is_beyond = self._nearest_met(allowed) != np.arange(len(self.classes))
        return np.where(is_beyond, -np.inf, super()._limits(allowed))

    def _held(self, rows: pd.DataFrame, allowed: Thresholds) -> np.ndarray:
        held = super()._held(rows, allowed)
        return held | held[:, self._nearest_met(allowed)]

    def _ends(self, held: np.ndarray, allowed: Thresholds) -> tuple[np.ndarray, np.ndarray]:
        """In degrees: the centres of the outer bins, or their edges if the cohort has labels between the centres."""
        centres = np.where(held, self._centres, np.nan)
        is_binned = np.isin(list(allowed.spans.values()), self._centres).all()
        margin = 0 if is_binned else (self._centres[1] - self._centres[0]) / 2
        return np.maximum(np.nanmin(centres, axis=1) - margin, 0), np.nanmax(centres, axis=1) + margin

    def _shown(self, held: np.ndarray, allowed: Thresholds) -> dict[str, list[str] | np.ndarray]:
        low, high = self._ends(held, allowed)
        return {"low": low, "high": high}

    def _size(self, held: np.ndarray, allowed: Thresholds) -> dict[str, np.ndarray]:
        low, high = self._ends(held, allowed)
        return {"width": high - low}
