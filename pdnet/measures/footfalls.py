"""Heel strikes and toe-offs in one straight bout of keypoints."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from pdnet.measures.signals import quantiles, refine_peaks, statistic
from pdnet.preprocess.gaps import bridge

LANDING_S = 0.1
_EDGE_S = 0.05
_LANDED = 0.6  # a foot slower than this share of the pelvis is on the floor
_LEAST_RISE, _HALFWAY = 0.035, 0.42  # of an ankle, in body heights; a share of a swing
_RISE = (-0.1, 0.2)  # the part of a stride round its rearmost moment in which the ankle rises


@dataclass(frozen=True)
class Event:
    time_s: float
    side: str
    kind: Literal["heel_strike", "toe_off"]


@dataclass(frozen=True)
class Foot:
    """Positions from the pelvis, [frame] in body heights. A layout without a heel or a toe gives None.

    ankle, heel, toe: how far ahead. height: the ankle's. above: the same, from the other ankle.
    """

    ankle: np.ndarray
    heel: np.ndarray | None
    toe: np.ndarray | None
    height: np.ndarray
    above: np.ndarray

    @property
    def front(self) -> np.ndarray:
        return self.ankle if self.heel is None else self.heel

    @property
    def rear(self) -> np.ndarray:
        return self.ankle if self.toe is None else self.toe


def events_of(feet: dict[str, Foot], surge: np.ndarray, speed: np.ndarray, fps: float, first_frame: int) -> list[Event]:
    """In order of time. surge, speed: the pelvis's forward speed [frame], at each moment and over a stride."""

    def pace(lead: np.ndarray) -> np.ndarray:
        return (np.gradient(bridge(lead)) * fps + surge) / speed

    extremes = {side: (_extremes(foot.front, fps), _extremes(-foot.rear, fps)) for side, foot in feet.items()}
    # An ankle moves in stance as its foot rolls, unless the foot stays flat.
    rolls = _rolls([(foot.above, *extremes[side]) for side, foot in feet.items()])
    events = []
    for side, foot in feet.items():
        strikes, lifts = extremes[side]
        if foot.heel is not None or not rolls:
            strikes = _on_the_floor(strikes, pace(foot.front), 1, fps)
        if foot.toe is not None or not rolls:
            lifts = _on_the_floor(lifts, pace(foot.rear), -1, fps)
        else:
            lifts = _fastest_rise(lifts, foot.height, fps)
        events += [Event((first_frame + frame) / fps, side, "heel_strike") for frame in strikes]
        events += [Event((first_frame + frame) / fps, side, "toe_off") for frame in lifts]
    return sorted(events, key=lambda event: event.time_s)


def _rolls(feet: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> bool:
    """From each ankle's height above the other, and the frames at which it is foremost and rearmost.

    A heel that rises brings the ankle to its highest early in the swing. A flat foot is highest halfway.
    """
    swings = [
        np.nan_to_num(above[int(start) : int(foremost[foremost > start][0]) + 1])
        for above, foremost, rearmost in feet
        for start in rearmost
        if any(foremost > start)
    ]
    rise = statistic([swing.max() for swing in swings])
    return rise > _LEAST_RISE and statistic([swing.argmax() / len(swing) for swing in swings], "median") < _HALFWAY


def _fastest_rise(rearmost: np.ndarray, height: np.ndarray, fps: float) -> np.ndarray:
    """The ankle rises fastest as the toes leave. In depth, that moment is far sharper than its rearmost one."""
    rise = np.nan_to_num(np.gradient(height)).clip(min=0) ** 2
    stride = np.median(np.diff(rearmost)) if len(rearmost) > 1 else 1.1 * fps
    around = np.linspace(_RISE[0], _RISE[1], 41) * stride
    frames = rearmost
    for _ in range(2):
        weights = np.interp(frames[:, None] + around, np.arange(len(rise)), rise, 0, 0)
        frames = frames + weights @ around / np.maximum(weights.sum(axis=1), 1e-30)
    return frames


def _extremes(lead: np.ndarray, fps: float) -> np.ndarray:
    """Zeni's events: the frames at which a foot is furthest from the pelvis."""
    if np.isnan(lead).all():
        return np.zeros(0)
    filled = bridge(lead)
    least = 0.3 * np.subtract(*quantiles(filled, 0.95, 0.05))
    # The padding lets a peak near either end of the bout stand out.
    padded = np.pad(filled, 1, constant_values=np.median(filled))
    peaks = scipy.signal.find_peaks(padded, prominence=least, distance=max(1, 0.4 * fps))[0] - 1
    peaks = peaks[np.minimum(peaks, len(lead) - 1 - peaks) > _EDGE_S * fps]
    return refine_peaks(filled, peaks[np.isfinite(lead[peaks - 1] + lead[peaks] + lead[peaks + 1])])


def _on_the_floor(frames: np.ndarray, pace: np.ndarray, sign: int, fps: float) -> np.ndarray:
    """An extreme falls in the swing, while the foot still keeps up with the body. This moves it to the stance's edge.

    pace: [frame], the foot's speed over the pelvis's. sign: 1 looks ahead for a landing, -1 back for a lift.
    """
    offsets = sign * np.linspace(0, LANDING_S * fps, 41)
    slow = np.interp(frames[:, None] + offsets, np.arange(len(pace)), pace) < _LANDED
    return frames + offsets[slow.argmax(axis=1)]
