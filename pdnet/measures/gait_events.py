"""Detect the steps, heel strikes and toe-offs of a straight walk in keypoints."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Literal

import numpy as np
import scipy

from pdnet.measures.signals import finite, quantiles, refine_peaks, smooth, statistic, without_outliers
from pdnet.transforms.gaps import interpolate_gaps
from pdnet.transforms.sides import one_foot_leads

_CONTEXT_S = 0.5  # read on each side of a bout, so that a step at its very edge stands out
_COUNTING_SIGMA_S = 0.06  # light smoothing, which keeps small steps apart
_TIMING_SIGMA_S = 0.09  # heavier smoothing, which times them better
_ODD_STRIDE_SHARE = 0.3  # a stride this far from the median holds a pause, or a step too many or too few
_VISIBLE_MARGIN_S = 0.12  # both ankles must be visible for this long on each side of a step
_LEAD_SIGMA_S = 1.0  # one foot's usual lead over the other is averaged over this time
_MIN_STEP_S = 0.2
_MAX_STEP_S = 1.2  # a longer time between two steps is taken for a pause
_MIN_STEP_PROMINENCE_SHARE = 0.25  # of the 90th percentile of the distance between the ankles
_MIN_INTERVAL_SHARE = 0.55  # of the usual step time. The quick step of a limp takes about 0.7
_HIDDEN_STEP_RATIO = 0.7  # steps were hidden if finding them cuts the step time to under this share
_MIN_MISFIT_GAIN = 0.1  # by which `Steps.misfit` must fall for the hidden steps to be believed
_MIN_LEAD_HEIGHTS = 0.02
# The pelvis's travel in a step, divided by the distance between the ankles. One camera's 3D shortens that distance.
_TRAVEL_RATIO_2D = (0.7, 1.45)
_TRAVEL_RATIO_3D = (0.6, 2.2)
_PASSING_SHARE = 0.6  # the ankles are passing each other while they are closer than this share of a step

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
class Steps:
    """The steps of a walk. Each array is [step], and lengths are in body heights.

    times_s: when the ankles are furthest apart, from the start of the recording.
    ahead: the left ankle's lead over the right at that time.
    interval_s: the time since the previous step.
    travel: how far the pelvis has moved since the previous step.
    passing_s: how long the ankles were close together in that time, which is about two fifths of a leg's swing.

    The last three are NaN for the first step of a bout, and after a gap, in which steps may have been missed.
    """

    times_s: np.ndarray
    ahead: np.ndarray
    interval_s: np.ndarray
    travel: np.ndarray
    passing_s: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Steps"]) -> "Steps":
        return cls(*(np.concatenate([[], *(getattr(part, field.name) for part in parts)]) for field in fields(cls)))

    def apart_from(self, stops: Sequence[tuple[float, float]]) -> "Steps":
        """Without the time of each step that holds a stop. In a short pass, most strides would hold it."""
        interval_s = self.interval_s.copy()
        for start_s, end_s in stops:
            interval_s[(self.times_s > start_s) & (self.times_s - self.interval_s < end_s)] = np.nan
        return replace(self, interval_s=interval_s)

    @property
    def timed(self) -> int:
        """How many steps have a known time since the one before."""
        return len(finite(self.interval_s))

    @property
    def strides_s(self) -> np.ndarray:
        """The duration of every two consecutive steps."""
        return finite(self.interval_s[:-1] + self.interval_s[1:])

    @property
    def period_s(self) -> float:
        """The typical step time. It comes from whole strides, since the uneven steps of a limp would bias it."""
        strides_s = np.sort(self.strides_s)
        if not len(strides_s):
            return statistic(self.interval_s, "median")
        # The lower median, since the usual median could average a true stride with a doubled one.
        middle_s = strides_s[(len(strides_s) - 1) // 2]
        return statistic(strides_s[np.abs(strides_s / middle_s - 1) < _ODD_STRIDE_SHARE]) / 2

    @property
    def cadence(self) -> float:
        """Steps a minute."""
        return 60 / self.period_s

    @property
    def usual_length(self) -> float:
        return statistic(without_outliers(np.abs(self.ahead)))

    @property
    def usual_travel(self) -> float:
        return statistic(without_outliers(self.travel))

    @property
    def quicker_passing_s(self) -> float:
        """The passing time of the leg that swings faster, which in a limp is the unaffected one."""
        sides = (self.passing_s[self.ahead > 0], self.passing_s[self.ahead < 0])
        return statistic([statistic(side, "median") for side in sides], "min")

    @property
    def misfit(self) -> float:
        """The relative difference between step length and the pelvis's travel per step, from 0 to 1."""
        return abs(self.usual_travel - self.usual_length) / max(self.usual_travel, self.usual_length, 1e-12)

    def match_travel(self, is_3d: bool) -> bool:
        """Whether the pelvis travels about one step length per step, as it does if the steps are counted correctly."""
        least, most = _TRAVEL_RATIO_3D if is_3d else _TRAVEL_RATIO_2D
        return least * self.usual_length <= self.usual_travel <= most * self.usual_length


def count_steps(separation: np.ndarray, pelvis: np.ndarray, fps: float, stretch: slice, oblique: bool = False) -> Steps:
    """The steps within the frames of `stretch`.

    separation: [frame], one ankle's lead over the other along the walk.
    pelvis: [frame, axis], its position over the floor.
    Both are in body heights, cover the whole recording, and are NaN where the joints are missing.

    In an oblique view, or in a limp, one foot is ahead on average, which hides every second step. Subtracting that
    lead reveals those steps, but it doubles the count when the detector mixes up the legs. So the detrended count is
    used only with other evidence: the view is `oblique`, one foot always leads, the pelvis's travel agrees better, or
    the feet still pass each other at every step.
    """
    margin = round(_CONTEXT_S * fps)
    first = max(0, stretch.start - margin)
    separation = separation[first : stretch.stop + margin]
    pelvis = pelvis[first : stretch.stop + margin]
    inside = np.zeros(len(separation), dtype=bool)
    inside[stretch.start - first : stretch.stop - first] = True
    seen = inside & np.isfinite(separation)
    if seen.sum() < 3:
        return Steps.joined([])
    lead, weight = scipy.ndimage.gaussian_filter1d(
        [np.where(seen, separation, 0), seen * 1.0], _LEAD_SIGMA_S * fps, mode="constant"
    )
    direct = _detect_steps(separation, pelvis, fps, seen, first)
    detrended = _detect_steps(separation - lead / np.maximum(weight, 1e-9), pelvis, fps, seen, first)
    hidden = detrended.period_s < _HIDDEN_STEP_RATIO * direct.period_s or math.isnan(direct.period_s)
    if hidden and (oblique or one_foot_leads(direct.ahead) or detrended.misfit + _MIN_MISFIT_GAIN < direct.misfit):
        return detrended
    leads = separation[np.rint(detrended.times_s * fps).astype(int) - first]
    passes = (leads[1:] * leads[:-1] < 0).all() and (np.abs(leads) > _MIN_LEAD_HEIGHTS).all()
    return detrended if passes and detrended.timed > direct.timed else direct


def _detect_steps(
    separation: np.ndarray, pelvis: np.ndarray, fps: float, counted: np.ndarray, first_frame: int
) -> Steps:
    apart = np.abs(separation)
    unseen = np.cumsum(np.isnan(apart))
    # The ankles stay far apart throughout double support, so smoothing puts the peak in the middle of that phase.
    smoothed = np.nan_to_num(smooth(apart, _COUNTING_SIGMA_S, fps))
    least = _MIN_STEP_PROMINENCE_SHARE * quantiles(smoothed[counted], 0.9)[0]

    # Beside a gap, a peak may be where the view ended and not where the step did.
    reach = max(1, round(_VISIBLE_MARGIN_S * fps))
    clear = counted & scipy.ndimage.minimum_filter1d(np.isfinite(apart), 2 * reach + 1, mode="constant")

    def peaks_spaced(seconds: float) -> np.ndarray:
        peaks = scipy.signal.find_peaks(smoothed, prominence=least, distance=max(1.0, seconds * fps))[0]
        return peaks[clear[peaks]]

    peaks = peaks_spaced(_MIN_STEP_S)
    # Legs that the detector mixes up for a moment split a peak in two, so look again at the walker's own pace.
    intervals_s = np.diff(peaks)[np.diff(unseen[peaks]) == 0] / fps
    if len(intervals_s) > 2:
        usual_s = min(quantiles(intervals_s, 0.6)[0], _MAX_STEP_S)
        peaks = peaks_spaced(max(_MIN_STEP_S, _MIN_INTERVAL_SHARE * usual_s))
    if not len(peaks):
        return Steps.joined([])
    times_s = (first_frame + _refine_step_frames(apart, peaks, fps)) / fps
    since = np.array(
        [
            np.diff(times_s),
            np.linalg.norm(np.diff(pelvis[peaks], axis=0), axis=1),
            [_passing_frames(apart[start : stop + 1]) / fps for start, stop in pairwise(peaks)],
        ]
    )
    since[:, np.diff(unseen[peaks]) > 0] = np.nan
    return Steps(times_s, separation[peaks], *np.c_[np.full(3, np.nan), since])


def _refine_step_frames(apart: np.ndarray, peaks: np.ndarray, fps: float) -> np.ndarray:
    """Move each peak to the nearest maximum of a smoother curve, and return it in fractional frames."""
    smoothed = np.nan_to_num(smooth(apart, _TIMING_SIGMA_S, fps))
    reach = round(_TIMING_SIGMA_S * fps)
    around = np.clip(peaks[:, None] + np.arange(-reach, reach + 1), 1, len(apart) - 2)
    return refine_peaks(smoothed, around[np.arange(len(peaks)), smoothed[around].argmax(axis=1)])


def _passing_frames(apart: np.ndarray) -> float:
    """For how many fractional frames the ankles are close, given their distance from one step to the next."""
    nearest = int(apart.argmin())
    progress = np.r_[apart[:nearest] / max(apart[0], 1e-9), apart[nearest:] / max(apart[-1], 1e-9)]
    low, high = np.sort([progress[:-1], progress[1:]], axis=0)
    return float(np.clip((_PASSING_SHARE - low) / np.maximum(high - low, 1e-9), 0, 1).sum())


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
        return (np.gradient(interpolate_gaps(lead)) * fps + pelvis_speed) / speed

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
    filled = interpolate_gaps(lead)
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
