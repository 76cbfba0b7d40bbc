"""Feature extractors, which turn a recording into rows of named numbers for a classical model."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Literal

import numpy as np

from pdnet.doubts import Doubt, Row
from pdnet.errors import PdnetError, listed
from pdnet.settings import settings
from pdnet.transforms.base import LayoutError, Preparer, Source, Windows


@settings
class Features(Preparer):
    """The base of all feature extractors. Values are [segment, feature], NaN where one could not be measured."""

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]: ...

    def joints_of(self, name: str) -> tuple[str, ...]:
        """The joints that a feature is measured from."""
        return ()

    def _windows(self, rows: Sequence[Mapping[str, float]], size: float = 0.0, doubts: Sequence[Doubt] = ()) -> Windows:
        rows = [Row(dict(row), doubts).cells() for row in rows] if doubts else rows  # what a doubt spoils is missing
        with np.errstate(over="ignore"):
            values = np.array([[row.get(name, np.nan) for name in self.names] for row in rows], dtype=np.float32)
        return Windows(np.where(np.isfinite(values), values, np.nan), np.zeros(len(rows)), size, doubts=tuple(doubts))


@dataclass(frozen=True)
class FeatureRows:
    """Precomputed features from a user's table, [segment, feature].

    place: the rows' location in the table. It identifies rows whose values another person could share by chance.
    side: the hand that they are of, if the table says.
    """

    names: tuple[str, ...]
    values: np.ndarray
    place: str = ""
    notes: tuple[str, ...] = ()
    side: str = ""

    @property
    def duration_s(self) -> float:
        return 0.0

    fps = duration_s

    @property
    def missing_share(self) -> float:
        return float(np.isnan(self.values).mean())

    @property
    def content(self) -> bytes:
        return self.values.tobytes() + self.place.encode()


@settings
class GivenFeatures(Features):
    kind: Literal["given"] = "given"
    columns: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.columns

    def describe(self) -> str:
        return "its row of the table"

    def prepare(self, source: Source) -> Windows:
        if not isinstance(source, FeatureRows):
            raise LayoutError("this model takes a table of features")
        if absent := [name for name in self.columns if name not in source.names]:
            raise PdnetError(f"no column {listed(absent)}")
        is_infinite = (np.abs(source.values) > np.finfo(np.float32).max).any(axis=0)
        infinite = [name for name in compress(source.names, is_infinite) if name in self.columns]
        doubts = [Doubt(f"an infinite or huge value counts as missing: {listed(infinite)}")] if infinite else []
        return self._windows([dict(zip(source.names, row, strict=True)) for row in source.values], doubts=doubts)
