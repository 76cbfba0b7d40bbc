"""Sensors at both wrists, worn through a fixed set of tasks."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, Literal, Protocol, Self, runtime_checkable

import numpy as np
import scipy
from pydantic import Field

from pdnet.doubts import Doubt
from pdnet.errors import PdnetError, listed
from pdnet.settings import settings
from pdnet.transforms.base import BAND_PREFIX, LayoutError, Preparer, Source, Windows

Sensor = Literal["accelerometer", "gyroscope"]
SENSORS: tuple[Sensor, ...] = ("accelerometer", "gyroscope")
WRISTS = ("left_wrist", "right_wrist")
RATE_HZ = 100.0
SAMPLES = 976
LEAST_POWER = 1e-9  # far below a sensor's noise; it keeps a logarithm finite
_SUMMARY_HZ = (0.5, 3, 5, 7, 12, 20)
_WELCH_SAMPLES = 256
_LEAST_SHARE_USABLE = 0.5  # of the signals that a model reads


@dataclass(frozen=True)
class WristTasks:
    """signals: [task, wrist, sensor, axis, sample] at `RATE_HZ`, in g without gravity and in rad/s. NaN is missing."""

    tasks: tuple[str, ...]
    signals: np.ndarray

    @property
    def fps(self) -> float:
        return RATE_HZ

    @property
    def duration_s(self) -> float:
        return self.signals.shape[-1] / RATE_HZ

    @property
    def usable(self) -> np.ndarray:
        """[task, wrist, sensor]: whole, and not flat."""
        return np.isfinite(self.signals).all(axis=(3, 4)) & (self.signals != self.signals[..., :1]).any(axis=(3, 4))

    @property
    def missing_share(self) -> float:
        return float(1 - self.usable.mean())

    @property
    def content(self) -> bytes:
        return self.signals.tobytes()


@runtime_checkable
class WristCohort(Protocol):
    def usual_signals(self) -> tuple[tuple[str, ...], tuple[Sensor, ...]]:
        """The tasks and the sensors that most of its people have."""


def band_matrix(hz: np.ndarray, edges_hz: tuple[float, ...]) -> np.ndarray:
    """[frequency, band], which sums a power density into bands."""
    edges = np.array(edges_hz)
    return ((hz[:, None] >= edges[:-1]) & (hz[:, None] < edges[1:])) * (hz[1] - hz[0])


def missing_in(chosen: np.ndarray) -> dict[str, float]:
    """For `Windows.facts`: signals that a model does not read are not missing."""
    return {"missing_share": float(np.isnan(chosen).mean())}


def band_names(edges_hz: tuple[float, ...]) -> list[str]:
    return [f"{low:g}_to_{high:g}_hz" for low, high in pairwise(edges_hz)]


@settings
class WristPreparer(Preparer):
    """conf/features/wrists.yaml explains each field."""

    tasks: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    sensors: Annotated[tuple[Sensor, ...], Field(min_length=1)] | None = None

    def __post_init__(self) -> None:
        if any(len(set(names)) < len(names) for names in (self.tasks or (), self.sensors or ())):
            raise PdnetError("a task or a sensor is named twice")

    def suited_to(self, cohort: object) -> Self:
        """With the cohort's own tasks and sensors, where none are given."""
        if not isinstance(cohort, WristCohort):
            raise PdnetError("this model needs sensors at both wrists, as data=pads has")
        tasks, sensors = cohort.usual_signals()
        return replace(self, tasks=self.tasks or tasks, sensors=self.sensors or sensors)

    @property
    def channels(self) -> list[tuple[str, Sensor]]:
        return [(task, sensor) for task in self.tasks or () for sensor in self.sensors or ()]

    def describe(self) -> str:
        return f"the {' and '.join(self.sensors or ())} of both wrists, in {', '.join(self.tasks or ())}"

    def chosen(self, source: Source) -> tuple[np.ndarray, tuple[str, ...]]:
        """Its part of the signals, and any warning. Where one wrist lacks a sensor, it is NaN for both."""
        if not isinstance(source, WristTasks):
            raise LayoutError("this model takes the smartwatch files of PADS, such as 001_ml.bin")
        tasks = self.tasks or source.tasks
        sensors = self.sensors or SENSORS
        if unknown := [task for task in tasks if task not in source.tasks]:
            raise LayoutError(f"it has no task {listed(unknown)}; the tasks are {listed(source.tasks, 12)}")
        at = np.ix_([source.tasks.index(task) for task in tasks], range(2), [SENSORS.index(name) for name in sensors])
        usable = np.asarray(source.usable[at].all(axis=1))
        lacking = [f"{tasks[task]}'s {sensors[sensor]}" for task, sensor in np.argwhere(~usable)]
        if absent := [sensor for sensor, found in zip(sensors, usable.T, strict=True) if not found.any()]:
            raise PdnetError(f"it has no {absent[0]} at both wrists, which this model needs")
        if usable.mean() <= _LEAST_SHARE_USABLE:
            raise PdnetError(f"half or more of the signals that this model needs are missing: {listed(lacking, 3)}")
        warnings = (f"missing or flat, and taken to be average: {listed(lacking, 4)}",) if lacking else ()
        return np.where(usable[:, None, :, None, None], source.signals[at], np.nan), warnings

    def summarise(self, source: Source, windows: Windows) -> dict[str, float]:
        """Log band powers: the larger and the smaller of the two wrists', and their difference."""
        hz, density = scipy.signal.welch(self.chosen(source)[0].astype(float), RATE_HZ, nperseg=_WELCH_SAMPLES)
        powers = np.log10(density.sum(axis=3) @ band_matrix(hz, _SUMMARY_HZ) + LEAST_POWER)
        ways = {"larger": powers.max(axis=1), "smaller": powers.min(axis=1), "difference": np.ptp(powers, axis=1)}
        return {
            f"{BAND_PREFIX}{task}_{sensor}_{band}_{way}": float(value)
            for way, values in ways.items()
            for (task, sensor), row in zip(self.channels, values.reshape(len(self.channels), -1), strict=True)
            for band, value in zip(band_names(_SUMMARY_HZ), row, strict=True)
        }


@settings
class WristSignals(WristPreparer):
    """Values are [1, task, wrist, channel, sample], with x, y and z of each sensor in turn. Zeros are missing."""

    def prepare(self, source: Source) -> Windows:
        signals, warnings = self.chosen(source)
        doubts = tuple(map(Doubt, warnings))
        values = np.nan_to_num(signals).reshape(1, len(signals), 2, -1, signals.shape[-1])
        return Windows(values.astype(np.float32), np.zeros(1), 0.0, facts=missing_in(signals), doubts=doubts)
