"""Heel strikes and toe-offs in one straight bout of keypoints."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from pdnet.measures.signals import quantiles, refine_peaks, statistic
from pdnet.preprocess.gaps import bridge

LANDING_S = 0.1  # the longest time between a foot's furthest reach and its contact with the floor
_EDGE_S = 0.05  # an extreme this close to either end of a bout is ignored
_STANCE_SPEED_RATIO = 0.6  # a foot slower than this share of the pelvis's speed is on the floor
_MIN_EVENT_PROMINENCE_SHARE = 0.3  # of the foot's range of motion
_MIN_EVENT_SPACING_S = 0.4
# A foot rolls from heel to toe if its ankle rises this far, and is highest before this share of the swing.
_MIN_ANKLE_RISE_HEIGHTS = 0.035
_EARLY_SWING_SHARE = 0.42
_RISE_WINDOW_STRIDES = (-0.1, 0.2)  # where the ankle's rise is looked for, around its rearmost moment
_DEFAULT_STRIDE_S = 1.1


@dataclass(frozen=True)
class Event:
    time_s: float
    side: str
    kind: Literal["heel_strike", "toe_off"]


@dataclass(frozen=True)
class Foot:
    """One foot's position relative to the pelvis. Each array is [frame], in body heights.

    ankle, heel, toe: the distance ahead of the pelvis. It is None if the layout has no heel or no toe.
    height: the ankle's height relative to the pelvis.
    above: the ankle's height above the other ankle.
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


def find_gait_events(
    feet: dict[str, Foot], pelvis_speed: np.ndarray, speed: np.ndarray, fps: float, first_frame: int
) -> list[Event]:
    """The heel strikes and toe-offs of one straight bout, in order of time.

    pelvis_speed: [frame], the pelvis's forward speed in body heights per second.
    speed: [frame], the same speed averaged over a stride.
    """

    def relative_speed(lead: np.ndarray) -> np.ndarray:
        return (np.gradient(bridge(lead)) * fps + pelvis_speed) / speed

    extremes = {side: (_extremes(foot.front, fps), _extremes(-foot.rear, fps)) for side, foot in feet.items()}
    # An ankle moves in stance as its foot rolls, unless the foot stays flat.
    rolls = _feet_roll([(foot.above, *extremes[side]) for side, foot in feet.items()])
    events = []
    for side, foot in feet.items():
        strikes, lifts = extremes[side]
        if foot.heel is not None or not rolls:
            strikes = _shift_to_floor_contact(strikes, relative_speed(foot.front), 1, fps)
        if foot.toe is not None or not rolls:
            lifts = _shift_to_floor_contact(lifts, relative_speed(foot.rear), -1, fps)
        else:
            lifts = _fastest_rise(lifts, foot.height, fps)
        events += [Event((first_frame + frame) / fps, side, "heel_strike") for frame in strikes]
        events += [Event((first_frame + frame) / fps, side, "toe_off") for frame in lifts]
    return sorted(events, key=lambda event: event.time_s)


def _feet_roll(feet: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> bool:
    """Whether the feet roll from heel to toe, or stay flat.

    feet: for each ankle, its height above the other [frame], and the frames at which it is foremost and rearmost.

    A heel that rises brings the ankle to its highest early in the swing. A flat foot is highest halfway.
    """
    swings = [
        np.nan_to_num(above[int(start) : int(foremost[foremost > start][0]) + 1])
        for above, foremost, rearmost in feet
        for start in rearmost
        if any(foremost > start)
    ]
    rise = statistic([swing.max() for swing in swings])
    return (
        rise > _MIN_ANKLE_RISE_HEIGHTS
        and statistic([swing.argmax() / len(swing) for swing in swings], "median") < _EARLY_SWING_SHARE
    )


def _fastest_rise(rearmost: np.ndarray, height: np.ndarray, fps: float) -> np.ndarray:
    """Toe-offs, as the frames in which the ankle rises fastest. With noisy depth this beats its rearmost frame."""
    rise = np.nan_to_num(np.gradient(height)).clip(min=0) ** 2
    stride = np.median(np.diff(rearmost)) if len(rearmost) > 1 else _DEFAULT_STRIDE_S * fps
    around = np.linspace(_RISE_WINDOW_STRIDES[0], _RISE_WINDOW_STRIDES[1], 41) * stride
    frames = rearmost
    for _ in range(2):
        weights = np.interp(frames[:, None] + around, np.arange(len(rise)), rise, 0, 0)
        frames = frames + weights @ around / np.maximum(weights.sum(axis=1), 1e-30)
    return frames


def _extremes(lead: np.ndarray, fps: float) -> np.ndarray:
    """Gait events by Zeni's method: the frames at which a foot is furthest from the pelvis."""
    if np.isnan(lead).all():
        return np.zeros(0)
    filled = bridge(lead)
    prominence = _MIN_EVENT_PROMINENCE_SHARE * np.subtract(*quantiles(filled, 0.95, 0.05))
    # The padding lets a peak near either end of the bout stand out.
    padded = np.pad(filled, 1, constant_values=np.median(filled))
    peaks = scipy.signal.find_peaks(padded, prominence=prominence, distance=max(1, _MIN_EVENT_SPACING_S * fps))[0] - 1
    peaks = peaks[np.minimum(peaks, len(lead) - 1 - peaks) > _EDGE_S * fps]
    return refine_peaks(filled, peaks[np.isfinite(lead[peaks - 1] + lead[peaks] + lead[peaks + 1])])


def _shift_to_floor_contact(frames: np.ndarray, relative_speed: np.ndarray, sign: int, fps: float) -> np.ndarray:
    """Move each event to the start or the end of stance, since a foot reaches its extreme while it is in the air.

    relative_speed: [frame], the foot's speed divided by the pelvis's.
    sign: 1 searches forwards for a heel strike, and -1 backwards for a toe-off.
    """
    offsets = sign * np.linspace(0, LANDING_S * fps, 41)
    slow = np.interp(frames[:, None] + offsets, np.arange(len(relative_speed)), relative_speed) < _STANCE_SPEED_RATIO
    return frames + offsets[slow.argmax(axis=1)]
