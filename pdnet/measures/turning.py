"""Heading and turns from 3D keypoints in any right-handed frame. A left turn is positive."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal

import numpy as np
import scipy

from pdnet.errors import PdnetError
from pdnet.preprocess.gaps import bridge
from pdnet.preprocess.resample import resample
from pdnet.skeleton import PoseSequence

Part = Literal["hips", "knees", "shoulders"]
PARTS: tuple[Part, ...] = ("hips", "knees", "shoulders")
PART_CHOICES = [choice for size in (1, 2, 3) for choice in combinations(PARTS, size)]
Angle = Literal["net", "swing"]
BIN_DEG = 45.0

# Every recording is measured at one rate, so that the filters do the same to all.
_RATE_HZ = 60.0
_SAVGOL_WINDOW_S = 0.3
_UNWRAP_SIGMA_S = 0.1
_SWAY_SIGMA_S = 0.25  # smoothing that removes the sway of each stride
_TURNING_DEG_S = 12.0
_MAX_PAUSE_S = 0.5  # within one turn
_EDGE_DEG = 2.0  # a turn starts and ends this far from its first and last heading


@dataclass(frozen=True)
class Turn:
    start_s: float
    end_s: float
    angle_deg: float
    peak_velocity_deg_s: float

    def row(self) -> dict[str, float | str]:
        duration_s = self.end_s - self.start_s
        return {
            "start_s": self.start_s,
            "end_s": self.end_s,
            "duration_s": duration_s,
            "angle_deg": self.angle_deg,
            "direction": "left" if self.angle_deg >= 0 else "right",
            "bin_deg": float(nearest_bin(abs(self.angle_deg))),
            "mean_velocity_deg_s": abs(self.angle_deg) / duration_s if duration_s else 0.0,
            "peak_velocity_deg_s": self.peak_velocity_deg_s,
        }


def nearest_bin(angle_deg: np.ndarray | float) -> np.ndarray:
    return BIN_DEG * np.floor(np.asarray(angle_deg) / BIN_DEG + 0.5)


def find_vertical(body: PoseSequence) -> np.ndarray:
    """The unit vector from the ankles to the neck, or else to the pelvis, averaged over the recording."""
    top = "neck" if body.has("neck") and np.isfinite(body.joint("neck")).any() else "pelvis"
    points = body.select([top, "left_ankle", "right_ankle"]).keypoints.astype(float)
    total = np.nansum(points[:, 0] - points[:, 1:].mean(axis=1), axis=0)
    if not np.linalg.norm(total) > 0:
        raise PdnetError("the trunk and ankles are never seen together, so the vertical is unknown")
    return total / np.linalg.norm(total)


@dataclass(frozen=True)
class Heading:
    """The body's rotation about the vertical since the first frame, in unwrapped degrees at `times_s`."""

    degrees: np.ndarray

    @classmethod
    def of(cls, body: PoseSequence, parts: Sequence[Part] = ("hips", "shoulders")) -> "Heading":
        """The heading of the right-to-left vectors of `parts`, projected onto the floor and weighted equally."""
        return cls.of_each(body, [parts])[0]

    @classmethod
    def of_each(cls, body: PoseSequence, choices: Sequence[Sequence[Part]]) -> list["Heading"]:
        """The same for several choices of parts, which share most of the work."""
        up = find_vertical(body)
        across = np.cross(up, np.eye(3)[np.abs(up).argmin()])
        floor = (across + 1j * np.cross(up, across)) / np.linalg.norm(across)
        unit = {}
        for part in dict.fromkeys(part for parts in choices for part in parts):
            pair = body.select([f"left_{part[:-1]}", f"right_{part[:-1]}"])
            if not pair.visible.all(axis=1).any():
                raise PdnetError(f"both {part} are never seen together")
            # Differences first: filling a gap in one joint alone would turn the vector.
            sideways = bridge(pair.keypoints[:, :1] - pair.keypoints[:, 1:])
            vectors = resample(PoseSequence(sideways, [part], body.fps, body.units), _RATE_HZ).keypoints[:, 0] @ floor
            unit[part] = vectors / max(np.median(np.abs(vectors)), 1e-12)
        total = np.array([sum(unit[part] for part in parts) for parts in choices])
        # Unwrapping the raw angle would add a whole turn wherever noise carries the vector round zero.
        reference = scipy.ndimage.gaussian_filter1d(total, _UNWRAP_SIGMA_S * _RATE_HZ, mode="nearest")
        angle = np.degrees(np.unwrap(np.angle(reference)) + np.angle(total * reference.conj()))
        window = min(round(_SAVGOL_WINDOW_S * _RATE_HZ) | 1, angle.shape[1] - 1 | 1, angle.shape[1])
        angle = scipy.signal.savgol_filter(angle, window, 1) if window > 2 else angle
        return [cls(row - row[0]) for row in angle]

    @property
    def times_s(self) -> np.ndarray:
        return np.arange(len(self.degrees)) / _RATE_HZ

    def whole(self) -> Turn:
        """The recording as one turn, for a clip that is already trimmed."""
        return self._turn(0, len(self.degrees) - 1, trim=False)

    def swing(self) -> Turn:
        """The largest rotation in one direction. A trimmed clip's margins often hold part of an opposite turn."""
        first, last = sorted((int(self.degrees.argmin()), int(self.degrees.argmax())))
        return self._turn(first, last, trim=False)

    def drift(self) -> Turn:
        """The change in median heading from the first half to the second, which a stride's sway does not affect."""
        first, second = np.array_split(self.degrees, 2)
        return replace(self.whole(), angle_deg=float(np.median(second) - np.median(first)))

    def turns(self, min_angle_deg: float = BIN_DEG) -> list[Turn]:
        """Stretches of steady rotation one way, joined over short pauses."""
        velocity = _RATE_HZ * scipy.ndimage.gaussian_filter1d(
            self.degrees, _SWAY_SIGMA_S * _RATE_HZ, order=1, mode="nearest"
        )
        way = np.where(np.abs(velocity) > _TURNING_DEG_S, np.sign(velocity), 0)
        moving = np.flatnonzero(way)
        breaks = np.flatnonzero((np.diff(moving) > _MAX_PAUSE_S * _RATE_HZ) | (np.diff(way[moving]) != 0)) + 1
        found = [self._turn(run[0], run[-1], trim=True) for run in np.split(moving, breaks) if len(run)]
        return [turn for turn in found if abs(turn.angle_deg) >= min_angle_deg]

    def _turn(self, first: int, last: int, trim: bool) -> Turn:
        part = self.degrees[first : last + 1] - self.degrees[first]
        progress = part * np.sign(part[-1])
        if trim and progress[-1] > 2 * _EDGE_DEG:
            # The filter that finds a turn also widens it.
            end = np.flatnonzero(progress >= progress[-1] - _EDGE_DEG)[0]
            first, last = first + np.flatnonzero(progress[:end] <= _EDGE_DEG)[-1], first + end
        peak = np.diff(progress).max(initial=0.0) * _RATE_HZ
        return Turn(float(first / _RATE_HZ), float(last / _RATE_HZ), float(part[-1]), float(peak))
