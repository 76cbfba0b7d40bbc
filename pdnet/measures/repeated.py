"""The rate, amplitude, decrement and pauses of any repeated movement, from one signal."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy

from pdnet.doubts import Doubt
from pdnet.errors import PdnetError
from pdnet.measures import cycle_quality
from pdnet.measures.signals import refine_peaks, runs, statistic
from pdnet.transforms.gaps import interpolate_gaps

HALT_S = 1.0  # a pause this long is a halt, and a shorter one a hesitation
_SAVGOL_WINDOW_S = 0.1
_MIN_SAVGOL_FRAMES = 5
_SAVGOL_DEGREE = 3
_MIN_SMOOTHED_FPS = 24  # at a lower rate, smoothing would flatten the cycles
_MIN_CYCLE_FRAMES = 4
# A cycle is a peak in the signal. These set the prominence that it needs.
_RANGE_SHARE = 0.25  # of the signal's range
_PROMINENCE_SHARE = 0.3  # of the median prominence
_NOISE_SDS = 6.0
_SMALL_MOVEMENT_SHARE = 0.5  # of the prominence that a cycle needs; a smaller movement counts as stillness
# Stillness is judged over this much time on each side of a frame, whichever is longer.
_PAUSE_REACH_S = 0.1
_PAUSE_REACH_PERIODS = 0.25
_MIN_DELAY_PERIODS = 0.3  # stillness that delays the next cycle by less is part of the rhythm
_NEAR_PERIODS = 4  # on each side, whose median is the usual period there
_MIN_FLUENT_PERIODS = 3
_MOSTLY_VISIBLE_SHARE = 0.95  # of the frames; below it, an error also mentions the missing ones
_MIN_TREND_CYCLES = 5
_MAX_TREND_CYCLES = 1000  # evenly spaced, since the line compares every pair
# A movement under so many times the smallest that counts may be noise, unless it has a rhythm.
_CLEAR_TIMES = 3.0
_MIN_RHYTHM_PERIODS = 6
_MAX_RHYTHM_CHANGE = 0.15  # see `Cycles.unevenness`
_MIN_FADING_CYCLES = 3
_MIN_FADING_SHARE = 0.1  # of the other cycles; fewer small ones are the limb coming to rest
_IN_TIME_PERIODS = (0.5, 1.6)  # after the one before, for a small movement that keeps up the rhythm
_STRAY_PERIODS = 2.5  # a first or last movement this far from the next only gets the limb into place


@dataclass(frozen=True)
class Signal:
    """What a repeated movement is measured on.

    values: [frame] in `unit`, which is spelt as in a column's name. They are NaN where the joints are not seen.
    smallest: the smallest movement that counts as a cycle, in that unit.
    name: what it is, for a plot's axis.
    """

    values: np.ndarray
    fps: float
    unit: str
    smallest: float
    name: str


@dataclass(frozen=True)
class Cycles:
    """The cycles of a signal. Times are in seconds from its start.

    peaks_s, heights, amplitudes: [cycle], when each is at its peak, the signal there, and its rise over the troughs.
    strokes_s: when the movement is quickest, between each peak or trough and the next.
    periods_s: [cycle], the time since the previous peak. It is NaN for the first, and after a gap.
    moving: [frame] bool, true from the first to the last peak of each visible stretch.
    stills: the start and end of each stretch of stillness between peaks.
    uncounted: the share of all movements that are too small to count as cycles.
    """

    signal: Signal
    peaks_s: np.ndarray
    troughs_s: np.ndarray
    strokes_s: np.ndarray
    heights: np.ndarray
    amplitudes: np.ndarray
    periods_s: np.ndarray
    moving: np.ndarray
    stills: list[tuple[float, float]]
    uncounted: float
    doubts: tuple[Doubt, ...] = ()

    @property
    def amplitude(self) -> float:
        return statistic(self.amplitudes, "median")

    @property
    def unevenness(self) -> float:
        """The median change from one period to the next, as a share of the median period. A pause hardly moves it."""
        return statistic(np.abs(np.diff(self.periods_s)), "median") / statistic(self.periods_s, "median")

    @property
    def has_rhythm(self) -> bool:
        return bool(np.isfinite(self.periods_s).sum() >= _MIN_RHYTHM_PERIODS and self.unevenness <= _MAX_RHYTHM_CHANGE)

    def is_clear(self, noise: float = 0.0) -> bool:
        """Whether the movement is too large for noise to have made it."""
        return self.amplitude >= _CLEAR_TIMES * max(self.signal.smallest, _NOISE_SDS * noise)

    def _holding(self, start_s: float, end_s: float) -> np.ndarray:
        """[cycle] bool: the periods that overlap this time."""
        return (self.peaks_s > start_s) & (self.peaks_s - self.periods_s < end_s)

    @property
    def _usual_periods_s(self) -> np.ndarray:
        """[cycle]: the median of the nearby periods. Those that hold a stillness count only if nearly all do.

        Many of those in a row are a slower rhythm, and count too.
        """
        is_known = np.isfinite(self.periods_s)
        is_fluent = is_known & ~np.any([self._holding(*still) for still in self.stills], axis=0)
        is_fluent |= scipy.ndimage.binary_opening(is_known & ~is_fluent, np.ones(2 * _NEAR_PERIODS + 1))
        used = np.flatnonzero(is_fluent if is_fluent.sum() >= _MIN_FLUENT_PERIODS else is_known)
        medians = scipy.ndimage.median_filter(self.periods_s[used], 2 * _NEAR_PERIODS + 1, mode="mirror")
        return np.asarray(np.interp(np.arange(len(is_known)), used, medians))

    def _has_stroke(self, start_s: float, end_s: float) -> bool:
        """Whether the limb goes from a trough to a peak in this time, or back."""
        return bool(((self.strokes_s >= start_s) & (self.strokes_s <= end_s)).any())

    @cached_property
    def pauses(self) -> list[tuple[float, float]]:
        """The `stills` that delay the next cycle. Those that only jitter has split are joined."""
        joined: list[tuple[float, float]] = []
        for start, end in self.stills:
            is_split = joined and not self._has_stroke(joined[-1][1], start)
            joined.append((joined.pop()[0] if is_split else start, end))
        delays = (self.periods_s / self._usual_periods_s - 1).clip(min=0)
        found = []
        for pause in sorted(joined, key=lambda pause: pause[0] - pause[1]):  # a delay is due to its longest stillness
            if delays[holding := self._holding(*pause)].sum() >= _MIN_DELAY_PERIODS:
                found.append(pause)
                delays[holding] = 0
        return sorted(found)

    def measures(self) -> dict[str, float]:
        """The columns that all repeated movements share. A period that holds a pause counts towards no rate."""
        periods_s = self.periods_s.copy()
        for start, end in self.pauses:
            periods_s[self._holding(start, end)] = np.nan
        halts = [end - start for start, end in self.pauses if end - start >= HALT_S]
        rate_decrement, rate_cv = _trend(1 / periods_s)
        amplitude_decrement, amplitude_cv = _trend(self.amplitudes)
        unit = self.signal.unit
        return {
            "cycles": len(self.peaks_s),
            "rate_hz": statistic(1 / periods_s, "median"),
            f"cycle_amplitude_{unit}": self.amplitude,
            f"cycle_speed_{unit}_s": statistic(2 * self.amplitudes / periods_s, "median"),
            "amplitude_decrement_pct": amplitude_decrement,
            "rate_decrement_pct": rate_decrement,
            "amplitude_irregularity_pct": amplitude_cv,
            "rate_irregularity_pct": rate_cv,
            "hesitations": len(self.pauses) - len(halts),
            "halts": len(halts),
            "longest_halt_s": max(halts, default=0.0),
            "measured_s": float(np.nansum(self.periods_s)),
        }


def _trend(values: np.ndarray) -> tuple[float, float]:
    """From a line through values [cycle]: its fall from first to last, and the scatter about it, in %.

    It is the Theil-Sen line, which a few false starts do not tilt.
    """
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < _MIN_TREND_CYCLES:
        return np.nan, np.nan
    some = known[:: 1 + len(known) // _MAX_TREND_CYCLES]
    slope, intercept, *_ = scipy.stats.theilslopes(values[some], some, method="joint")
    line = intercept + slope * known
    fall = min(1 - line[-1] / line[0], 1.0) if line[0] > 0 else np.nan
    return float(100 * fall), float(100 * (values[known] - line).std(ddof=2) / line.mean())


def smoothing_frames(fps: float) -> int:
    return max(_MIN_SAVGOL_FRAMES, round(_SAVGOL_WINDOW_S * fps) | 1)


def without_jitter(values: np.ndarray, fps: float) -> np.ndarray:
    """A Savitzky-Golay filter along the first axis, which keeps the height of peaks. Gaps are bridged."""
    return scipy.signal.savgol_filter(interpolate_gaps(values), smoothing_frames(fps), _SAVGOL_DEGREE, axis=0)


def unflattened(cycles: Cycles) -> Cycles:
    """Give the amplitudes back what `without_jitter` takes from cycles that span few frames."""
    fps = cycles.signal.fps
    rate_hz = min(1 / statistic(cycles.periods_s, "median"), fps / _MIN_CYCLE_FRAMES)
    weights = scipy.signal.savgol_coeffs(smoothing_frames(fps), _SAVGOL_DEGREE)
    gain = np.abs(scipy.signal.freqz(weights, worN=[rate_hz], fs=fps)[1])
    return replace(cycles, amplitudes=cycles.amplitudes / gain)


def find_cycles(signal: Signal, noise: float = 0.0, called: str = "cycles") -> Cycles:
    """The cycles of a smooth signal. `noise` is the standard deviation of what jitter is left in it."""
    values = signal.values
    fps = signal.fps
    seen = np.isfinite(values)
    floor = max(signal.smallest, _NOISE_SDS * noise)
    prominence = _min_prominence(values, floor)
    small = max(_SMALL_MOVEMENT_SHARE * prominence, _NOISE_SDS * noise)

    found = []
    troughs_s = []
    movements = 0
    moving = np.zeros(len(values), dtype=bool)
    for start, stop in runs(seen):
        part = values[start:stop]
        peaks = _peaks(part, prominence)
        movements += len(_peaks(part, max(small, floor)))
        if len(peaks) > 1:
            troughs = _peaks(-part, prominence)
            troughs_s += list((start + refine_peaks(-part, troughs)) / fps)
            own_s = (start + refine_peaks(part, peaks)) / fps
            found.append([own_s, part[peaks], _amplitudes(part, peaks), np.diff(own_s, prepend=np.nan)])
            moving[start + peaks[0] : start + peaks[-1]] = True
    peaks_s, heights, amplitudes, periods_s = np.concatenate([np.zeros((4, 0)), *found], axis=1)
    if np.isfinite(periods_s).sum() < 2:
        missing = f"; its joints are missing or unsure in {1 - seen.mean():.0%} of the frames"
        raise PdnetError(f"fewer than three {called} were found{missing * bool(seen.mean() < _MOSTLY_VISIBLE_SHARE)}")

    # The signal is still where it stays within a small share of its usual travel.
    reach = max(1, round(max(_PAUSE_REACH_S, _PAUSE_REACH_PERIODS * float(np.nanmedian(periods_s))) * fps))
    # An infinite value keeps the frames beside a gap from counting as still.
    highest = scipy.ndimage.maximum_filter1d(np.where(seen, values, np.inf), 2 * reach + 1, mode="nearest")
    lowest = scipy.ndimage.minimum_filter1d(np.where(seen, values, 0), 2 * reach + 1, mode="nearest")
    still = scipy.ndimage.binary_dilation(moving & (highest - lowest < small), iterations=reach)
    strokes = _strokes(values, peaks_s * fps, np.array(troughs_s) * fps)
    # The stillness at a peak and that at the next trough are two, however quick the stroke between them.
    still[strokes] = False
    stills = [(start / fps, (stop - 1) / fps) for start, stop in runs(still)]
    uncounted = 1 - len(peaks_s) / movements
    times_s = (peaks_s, np.array(troughs_s), strokes / fps)
    return Cycles(signal, *times_s, heights, amplitudes, periods_s, moving, stills, uncounted)


def _peaks(values: np.ndarray, prominence: float) -> np.ndarray:
    """SciPy gives two peaks of exactly one height their full prominence, however shallow the dip between them."""
    peaks = scipy.signal.find_peaks(values, prominence=prominence)[0]
    is_apart = [values[last] - values[first:last].min() >= prominence for first, last in pairwise(peaks)]
    return peaks[np.array([True, *is_apart])] if len(peaks) else peaks


def _strokes(values: np.ndarray, peaks: np.ndarray, troughs: np.ndarray) -> np.ndarray:
    """The frame of the quickest change between each peak or trough and the next. They are given in frames."""
    speeds = np.nan_to_num(np.abs(np.gradient(values)), nan=np.inf)
    turns = np.unique(np.rint(np.r_[peaks, troughs]).astype(int))
    return np.array([first + speeds[first:last].argmax() for first, last in pairwise(turns)], dtype=int)


def _min_prominence(values: np.ndarray, floor: float) -> float:
    """A quarter of the signal's range, or less if a posture that is held makes that far wider than the cycles."""
    prominence = max(_RANGE_SHARE * np.subtract(*np.nanpercentile(values, [95, 5])), floor)
    heights = scipy.signal.find_peaks(interpolate_gaps(values), prominence=prominence)[1]["prominences"]
    return float(np.clip(_PROMINENCE_SHARE * np.median(heights), floor, prominence)) if len(heights) else prominence


def _troughs(values: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    return np.array([first + values[first:last].argmin() for first, last in pairwise(peaks)])


def _amplitudes(values: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Each peak's height over the troughs between it and its neighbours. A parabola finds extremes between frames."""

    def extremes(signal: np.ndarray, frames: np.ndarray) -> np.ndarray:
        return signal[frames] + (signal[frames + 1] - signal[frames - 1]) * (refine_peaks(signal, frames) - frames) / 4

    lows = np.pad(-extremes(-values, _troughs(values, peaks)), 1, "edge")
    return extremes(values, peaks) - (lows[:-1] + lows[1:]) / 2


def with_fading(cycles: Cycles, noise: float = 0.0) -> Cycles:
    """Add the movements that keep up the rhythm after the last cycle, and are too small beside it to have counted."""
    values = cycles.signal.values
    fps = cycles.signal.fps
    last = round(cycles.peaks_s[-1] * fps)
    stop = next(stop for _, stop in runs(np.isfinite(values)) if stop > last)
    floor = max(cycles.signal.smallest, _NOISE_SDS * noise)
    peaks = last + np.r_[0, _peaks(values[last:stop], floor)]
    steps = np.diff(peaks) / fps / statistic(cycles.periods_s, "median")
    count = int(np.cumprod((steps > _IN_TIME_PERIODS[0]) & (steps < _IN_TIME_PERIODS[1])).sum())
    if count < max(_MIN_FADING_CYCLES, _MIN_FADING_SHARE * len(cycles.peaks_s)):
        return cycles
    peaks = peaks[: count + 1]
    times_s = refine_peaks(values, peaks[1:]) / fps
    frames = np.arange(len(values))
    return replace(
        cycles,
        peaks_s=np.r_[cycles.peaks_s, times_s],
        troughs_s=np.r_[cycles.troughs_s, _troughs(values, peaks) / fps],
        heights=np.r_[cycles.heights, values[peaks[1:]]],
        amplitudes=np.r_[cycles.amplitudes, _amplitudes(values, peaks)[1:]],
        periods_s=np.r_[cycles.periods_s, np.diff(times_s, prepend=cycles.peaks_s[-1])],
        moving=cycles.moving | (frames >= last - 1) & (frames < peaks[-1]),
        uncounted=max(0.0, 1 - (1 - cycles.uncounted) * (1 + count / len(cycles.peaks_s))),
    )


def measure_repeats(raw: Signal) -> Cycles:
    """Smooth a signal and find its cycles. It is an error if there are none, or if noise could have made them."""
    fps = raw.fps
    seen = np.isfinite(raw.values)
    window = smoothing_frames(fps)
    if seen.sum() < 2 * window:
        raise PdnetError("its joints are seen together in too few frames")
    values = raw.values
    noise = _jitter_sd(values[seen])
    if fps >= _MIN_SMOOTHED_FPS:
        values = np.where(seen, without_jitter(values, fps), np.nan)
        noise *= float(np.linalg.norm(scipy.signal.savgol_coeffs(window, _SAVGOL_DEGREE)))
    # A cycle leads away from where the limb starts, and back.
    sign = -1 if np.median(values[seen][:window]) > np.mean(np.nanpercentile(values, [1, 99])) else 1
    cycles = find_cycles(replace(raw, values=sign * values), noise)
    if (stray := _stray_frames(cycles)).any():
        cycles = find_cycles(replace(raw, values=np.where(stray, np.nan, sign * values)), noise)
    cycles = with_fading(cycles, noise)

    is_clear = cycles.is_clear(noise)
    if not is_clear and not cycles.has_rhythm:
        raise PdnetError("no repeated movement stands out from the detector's noise")
    if fps >= _MIN_SMOOTHED_FPS:
        cycles = unflattened(cycles)
    first, last = np.flatnonzero(cycles.moving)[[0, -1]]
    rate_hz = 1 / statistic(cycles.periods_s, "median")
    doubts = cycle_quality.cycle_doubts(rate_hz, fps, is_clear, cycles.unevenness, cycles.uncounted)
    if stray.any():
        doubts.append(Doubt("a lone movement at its start or end is left out, and the wait beside it may be a halt"))
    doubts += cycle_quality.lost_cycle_doubts((~seen[first:last]).sum() / fps, rate_hz)
    return replace(cycles, signal=replace(raw, values=values), heights=sign * cycles.heights, doubts=tuple(doubts))


def _jitter_sd(values: np.ndarray) -> float:
    """The standard deviation of white noise, from the median of the spectrum's upper half, where movement is weak."""
    power = scipy.signal.periodogram(values, window="hann")[1]
    return float(np.sqrt(np.median(power[len(power) // 2 :]) / (2 * np.log(2))))


def _stray_frames(cycles: Cycles) -> np.ndarray:
    """[frame] bool: the frames of a single movement that a rest parts from the start or the end of the others."""
    times_s = np.arange(len(cycles.moving)) / cycles.signal.fps
    period_s = statistic(cycles.periods_s, "median")
    far_s = max(_STRAY_PERIODS * period_s, period_s + HALT_S)
    first, second, last_but_one, last = cycles.peaks_s[[0, 1, -2, -1]]
    before = (second - first > far_s) & (times_s < second - period_s)
    return before | (last - last_but_one > far_s) & (times_s > last_but_one + period_s)
