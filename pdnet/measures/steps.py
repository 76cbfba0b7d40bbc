"""Count the steps of a straight walk, from the distance between the ankles. Every measure of a walk counts here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np
import scipy

from pdnet.measures.signals import finite, quantiles, refine_peaks, smooth, statistic, within_fences
from pdnet.preprocess.crossings import one_foot_leads

_CONTEXT_S = 0.5  # read on each side of a stretch, so that a step at its very edge stands out
_COUNTING_S, _TIMING_S = 0.06, 0.09  # smoothing: the first keeps small steps apart, and the second times them better
_ODD_STRIDE = 0.3  # a stride that is off the median by this share holds a pause, or a step too many or too few
_CLEAR_S = 0.12  # for so long on each side of a step, both ankles must be seen
_LEAD_S = 1.0  # over which one foot's usual lead is taken
_SHORTEST_STEP_S = 0.2
_SLOWEST_STEP_S = 1.2  # a longer time between two steps is taken for a pause
_LEAST_PROMINENCE = 0.25  # a share of the ankles' wide distance
_LEAST_INTERVAL = 0.55  # a share of the usual step's time. The quick step of a limp takes about 0.7
_HIDDEN_STEPS = 0.7  # steps were hidden if finding them shortens the usual step's time to under this share
_BETTER_FIT = 0.1
_LEAST_LEAD = 0.02  # body heights
# The pelvis's travel in a step over the ankles' distance: in 2D, and in 3D, where one camera shortens the second.
_TRAVEL_PER_STEP = {False: (0.7, 1.45), True: (0.6, 2.2)}
_CLOSE = 0.6  # the ankles are passing while they are nearer than this share of a step's distance


@dataclass(frozen=True)
class Steps:
    """Arrays [step]. Lengths are in body heights.

    times_s: when the ankles are furthest apart, from the start of the recording. ahead: their signed distance then.
    interval_s, travel: the time and the pelvis's way since the step before.
    passing_s: how long the ankles were close in that time, which is about two fifths of a leg's swing.
    The last three are NaN for a stretch's first step, and after a gap, where steps may hide.
    """

    times_s: np.ndarray
    ahead: np.ndarray
    interval_s: np.ndarray
    travel: np.ndarray
    passing_s: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Steps"]) -> "Steps":
        return cls(*(np.concatenate([[], *(getattr(part, field.name) for part in parts)]) for field in fields(cls)))

    @property
    def timed(self) -> int:
        """How many steps have a known time since the one before."""
        return len(finite(self.interval_s))

    @property
    def strides_s(self) -> np.ndarray:
        """The time of every two steps in a row."""
        return finite(self.interval_s[:-1] + self.interval_s[1:])

    @property
    def period_s(self) -> float:
        """The usual step's time. It comes from whole strides, since a limp's odd step would tilt it."""
        strides_s = np.sort(self.strides_s)
        if not len(strides_s):
            return statistic(self.interval_s, "median")
        # A stride of the walk's own, since the mean of two middle ones may be that of a true one and a doubled one.
        middle_s = strides_s[(len(strides_s) - 1) // 2]
        return statistic(strides_s[np.abs(strides_s / middle_s - 1) < _ODD_STRIDE]) / 2

    @property
    def cadence(self) -> float:
        """Steps a minute."""
        return 60 / self.period_s

    @property
    def usual_apart(self) -> float:
        return statistic(within_fences(np.abs(self.ahead)))

    @property
    def usual_travel(self) -> float:
        return statistic(within_fences(self.travel))

    @property
    def quicker_passing_s(self) -> float:
        """That of the leg that swings faster, which in a limp is the sound one."""
        sides = (self.passing_s[self.ahead > 0], self.passing_s[self.ahead < 0])
        return statistic([statistic(side, "median") for side in sides], "min")

    @property
    def misfit(self) -> float:
        """From 0, where the steps add up to the travel, to 1."""
        return abs(self.usual_travel - self.usual_apart) / max(self.usual_travel, self.usual_apart, 1e-12)

    def add_up(self, spatial: bool) -> bool:
        """Whether the pelvis travels about a step's length in each, as it does if they are counted rightly."""
        least, most = _TRAVEL_PER_STEP[spatial]
        return least * self.usual_apart <= self.usual_travel <= most * self.usual_apart


def count_steps(separation: np.ndarray, pelvis: np.ndarray, fps: float, stretch: slice, oblique: bool = False) -> Steps:
    """The steps within the frames of `stretch`.

    separation: [frame], one ankle's lead over the other along the walk. pelvis: [frame, axis], its place over the
    floor. Both are in body heights, for the whole recording, and NaN where they are not seen.

    Seen at a slant, or in a limp, one foot is ahead on average, and every other step hides. Taking that lead away
    shows them, but doubles the steps of legs that the detector mixes up. So the view must be `oblique`, one foot
    must always lead, the travel must agree, or the feet must still pass each other at every step.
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
        [np.where(seen, separation, 0), seen * 1.0], _LEAD_S * fps, mode="constant"
    )
    plain = _steps(separation, pelvis, fps, seen, first)
    level = _steps(separation - lead / np.maximum(weight, 1e-9), pelvis, fps, seen, first)
    hidden = level.period_s < _HIDDEN_STEPS * plain.period_s or math.isnan(plain.period_s)
    if hidden and (oblique or one_foot_leads(plain.ahead) or level.misfit + _BETTER_FIT < plain.misfit):
        return level
    leads = separation[np.rint(level.times_s * fps).astype(int) - first]
    passes = (leads[1:] * leads[:-1] < 0).all() and (np.abs(leads) > _LEAST_LEAD).all()
    return level if passes and level.timed > plain.timed else plain


def _steps(separation: np.ndarray, pelvis: np.ndarray, fps: float, counted: np.ndarray, first_frame: int) -> Steps:
    apart = np.abs(separation)
    unseen = np.cumsum(np.isnan(apart))
    # They are far apart for as long as both feet are down, so the middle of that marks the step, and not its top.
    rounded = np.nan_to_num(smooth(apart, _COUNTING_S, fps))
    least = _LEAST_PROMINENCE * quantiles(rounded[counted], 0.9)[0]

    # Beside a gap, a peak may be where the view ended and not where the step did.
    reach = max(1, round(_CLEAR_S * fps))
    clear = counted & scipy.ndimage.minimum_filter1d(np.isfinite(apart), 2 * reach + 1, mode="constant")

    def peaks_spaced(seconds: float) -> np.ndarray:
        peaks = scipy.signal.find_peaks(rounded, prominence=least, distance=max(1.0, seconds * fps))[0]
        return peaks[clear[peaks]]

    peaks = peaks_spaced(_SHORTEST_STEP_S)
    # Legs that the detector mixes up for a moment split a peak in two, so look again at the walker's own pace.
    intervals_s = np.diff(peaks)[np.diff(unseen[peaks]) == 0] / fps
    if len(intervals_s) > 2:
        usual_s = min(quantiles(intervals_s, 0.6)[0], _SLOWEST_STEP_S)
        peaks = peaks_spaced(max(_SHORTEST_STEP_S, _LEAST_INTERVAL * usual_s))
    if not len(peaks):
        return Steps.joined([])
    times_s = (first_frame + _centred(apart, peaks, fps)) / fps
    since = np.array(
        [
            np.diff(times_s),
            np.linalg.norm(np.diff(pelvis[peaks], axis=0), axis=1),
            [_frames_close(apart[start : stop + 1]) / fps for start, stop in pairwise(peaks)],
        ]
    )
    since[:, np.diff(unseen[peaks]) > 0] = np.nan
    return Steps(times_s, separation[peaks], *np.c_[np.full(3, np.nan), since])


def _centred(apart: np.ndarray, peaks: np.ndarray, fps: float) -> np.ndarray:
    """Each peak moved to the top of a rounder curve close by, in frames and their parts."""
    rounder = np.nan_to_num(smooth(apart, _TIMING_S, fps))
    reach = round(_TIMING_S * fps)
    around = np.clip(peaks[:, None] + np.arange(-reach, reach + 1), 1, len(apart) - 2)
    return refine_peaks(rounder, around[np.arange(len(peaks)), rounder[around].argmax(axis=1)])


def _frames_close(apart: np.ndarray) -> float:
    """From the ankles' distance between one step and the next. It counts parts of frames too."""
    nearest = int(apart.argmin())
    progress = np.r_[apart[:nearest] / max(apart[0], 1e-9), apart[nearest:] / max(apart[-1], 1e-9)]
    low, high = np.sort([progress[:-1], progress[1:]], axis=0)
    return float(np.clip((_CLOSE - low) / np.maximum(high - low, 1e-9), 0, 1).sum())
