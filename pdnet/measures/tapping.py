"""Thumb-index tapping, with the features of TULIP (Kim et al. 2024)."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
import scipy
from numpy.polynomial import Polynomial

from pdnet.doubts import Doubt
from pdnet.errors import PdnetError, listed
from pdnet.measures import quality
from pdnet.measures.deng import palm_length
from pdnet.measures.features import Features
from pdnet.measures.hands import HAND_JOINTS, named_hands
from pdnet.measures.signals import angle_deg, metres_per_unit, refine_peaks, runs, statistic, summarise
from pdnet.settings import FROM_CONF, defaults_from, settings
from pdnet.skeleton import PoseSequence
from pdnet.transforms.base import Source, Windows, pose_of
from pdnet.transforms.cleaning import clean_hand
from pdnet.transforms.gaps import interpolate_gaps

STATISTICS = ("mean", "median", "min", "max", "sd", "iqr", "entropy")
FREEZE_S = 1.0  # a pause this long is a freeze, and a shorter one an interruption
_SAVGOL_WINDOW_S = 0.1
_MIN_SAVGOL_FRAMES = 5
# A tap is a peak in the distance between the fingertips. These set the prominence that it needs.
_MIN_TAP_PALMS = 0.08
_TAP_RANGE_SHARE = 0.25  # of the range of that distance
_TAP_PROMINENCE_SHARE = 0.3  # of the median prominence
_SMALL_MOVEMENT_SHARE = 0.5  # of the prominence that a tap needs; a smaller movement counts as stillness
# Stillness is judged over this much time on each side of a frame, whichever is longer.
_PAUSE_REACH_S = 0.1
_PAUSE_REACH_PERIODS = 0.25
_MOSTLY_VISIBLE_SHARE = 0.95  # of the frames; below it, an error also mentions the missing ones
_MAX_TREND_DEGREE = 10
_GOOD_FIT_R2 = 0.9
_SERIES_2D_AND_3D = ("period_s", "frequency_hz", "angular_speed_deg_s", "angular_acceleration_deg_s2")
_SERIES = {
    2: (*_SERIES_2D_AND_3D, "amplitude_palms"),
    3: (*_SERIES_2D_AND_3D, "amplitude_mm", "opening_mm_s", "closing_mm_s", "wrist_mm_s"),
}
_SCALAR_FEATURES = (
    "taps",
    "interruptions",
    "freezes",
    "longest_freeze_s",
    "aperiodicity",
    "period_linearity",
    "period_complexity",
)


@dataclass(frozen=True)
class Tapping:
    """`distance` [frame] is between the fingertips, in `unit`. Pauses are (start, end) in seconds."""

    distance: np.ndarray
    unit: str
    fps: float
    open_s: np.ndarray
    closed_s: np.ndarray
    pauses: list[tuple[float, float]]
    features: dict[str, float]
    doubts: tuple[Doubt, ...] = ()


def measure_tapping(hand: PoseSequence) -> Tapping:
    mended = clean_hand(hand, (*HAND_JOINTS, "thumb_mcp"))
    hand, fps, dimensions = mended.pose.select(HAND_JOINTS), hand.fps, hand.keypoints.shape[2]
    window = max(_MIN_SAVGOL_FRAMES, round(_SAVGOL_WINDOW_S * fps) | 1)
    seen = hand.visible.min(axis=1)
    if seen.sum() < 2 * window:
        rare = [joint for joint, count in zip(HAND_JOINTS, hand.visible.sum(axis=0), strict=True) if count < 2 * window]
        cause = f", since it seldom or never shows {listed(rare)}" if 0 < len(rare) < len(HAND_JOINTS) else ""
        raise PdnetError(f"the hand is seen in too few frames{cause}")
    points = scipy.signal.savgol_filter(interpolate_gaps(hand.keypoints.astype(float)), window, 3, axis=0)
    points[~seen] = np.nan
    wrist, thumb, index = points.transpose(1, 0, 2)[:3]
    palm = float(np.nanmedian(palm_length(hand)))
    scale = 1000 * metres_per_unit(hand) if dimensions == 3 else 1 / palm
    distance = scale * np.linalg.norm(thumb - index, axis=1)
    angle = angle_deg(thumb - wrist, index - wrist)
    velocity = np.gradient(distance) * fps
    prominence = _min_tap_prominence(distance, _MIN_TAP_PALMS * palm * scale)

    opens = []
    closes = []
    periods = []
    amplitudes = []
    tapping = np.zeros(len(hand), dtype=bool)
    for start, stop in runs(seen):
        part = distance[start:stop]
        peaks = scipy.signal.find_peaks(part, prominence=prominence)[0]
        if len(peaks) > 1:
            opens += list((start + refine_peaks(part, peaks)) / fps)
            closes += list(
                (start + refine_peaks(-part, scipy.signal.find_peaks(-part, prominence=prominence)[0])) / fps
            )
            periods += list(np.diff(opens[-len(peaks) :]))
            amplitudes += list(part[peaks])
            tapping[start + peaks[0] : start + peaks[-1]] = True
    if len(periods) < 2:
        broken = (
            f"; the hand is missing or unsure in {1 - seen.mean():.0%} of the frames"
            if seen.mean() < _MOSTLY_VISIBLE_SHARE
            else ""
        )
        raise PdnetError(f"fewer than three taps were found{broken}")

    # A pause is a stretch in which the fingers stay within a small share of their usual travel.
    reach = max(1, round(max(_PAUSE_REACH_S, _PAUSE_REACH_PERIODS * float(np.median(periods))) * fps))
    # An infinite distance keeps the frames beside a gap from counting as still.
    highest = scipy.ndimage.maximum_filter1d(np.where(seen, distance, np.inf), 2 * reach + 1, mode="nearest")
    lowest = scipy.ndimage.minimum_filter1d(np.where(seen, distance, 0), 2 * reach + 1, mode="nearest")
    still = tapping & (highest - lowest < _SMALL_MOVEMENT_SHARE * prominence)
    pauses = [
        (start / fps, (stop - 1) / fps) for start, stop in runs(scipy.ndimage.binary_dilation(still, iterations=reach))
    ]
    freezes = [end - start for start, end in pauses if end - start >= FREEZE_S]

    angular = np.gradient(angle) * fps
    series = {
        "period_s": np.array(periods),
        "frequency_hz": 1 / np.array(periods),
        "angular_speed_deg_s": np.abs(angular[tapping]),
        "angular_acceleration_deg_s2": np.abs(np.gradient(angular)[tapping]) * fps,
    }
    if dimensions == 2:
        series["amplitude_palms"] = np.array(amplitudes)
    else:
        series["amplitude_mm"] = np.array(amplitudes)
        series["opening_mm_s"] = velocity[tapping & (velocity > 0)]
        series["closing_mm_s"] = -velocity[tapping & (velocity < 0)]
        series["wrist_mm_s"] = scale * fps * np.linalg.norm(np.gradient(wrist, axis=0), axis=1)[tapping]
    linearity, complexity = _period_trend(np.array(periods))
    scalars = {
        "taps": len(opens),
        "interruptions": len(pauses) - len(freezes),
        "freezes": len(freezes),
        "longest_freeze_s": max(freezes, default=0.0),
        "aperiodicity": scipy.stats.entropy(scipy.signal.periodogram(distance[tapping])[1]),
        "period_linearity": linearity,
        "period_complexity": complexity,
    }
    features = {name: float(value) for name, value in scalars.items()} | summarise(series, STATISTICS)
    unit = "mm" if dimensions == 3 else "palm lengths"
    raw = scale * np.linalg.norm(hand.joint("thumb_tip") - hand.joint("index_finger_tip"), axis=1)
    jitter = statistic(np.abs(raw - distance)[tapping], "median") / statistic(distance[tapping], "sd")
    widest = float(np.median(amplitudes)) / (palm * scale)
    doubts = quality.tap_doubts(features["frequency_hz_median"], widest, jitter, fps)
    smallest = max(_SMALL_MOVEMENT_SHARE * prominence, _MIN_TAP_PALMS * palm * scale)
    movements = sum(len(scipy.signal.find_peaks(distance[a:b], prominence=smallest)[0]) for a, b in runs(seen))
    closed = statistic(distance[np.rint(np.multiply(closes, fps)).astype(int)], "median")
    doubts += quality.finger_closing_doubts(widest, closed / (palm * scale), 1 - len(opens) / movements)
    doubts += mended.doubts(("thumb_tip", "index_finger_tip"), tapping)
    return Tapping(distance, unit, fps, np.array(opens), np.array(closes), pauses, features, tuple(doubts))


def _min_tap_prominence(distance: np.ndarray, floor: float) -> float:
    """A quarter of the fingers' range, or less if a hand that is held open makes that far wider than the taps."""
    prominence = max(_TAP_RANGE_SHARE * np.subtract(*np.nanpercentile(distance, [95, 5])), floor)
    heights = scipy.signal.find_peaks(interpolate_gaps(distance), prominence=prominence)[1]["prominences"]
    return float(np.clip(_TAP_PROMINENCE_SHARE * np.median(heights), floor, prominence)) if len(heights) else prominence


def _period_trend(periods: np.ndarray) -> tuple[float, int]:
    """The R² of a straight line through the tap periods, and the lowest degree of polynomial that fits them well."""
    order = np.arange(len(periods))
    fits = []
    for degree in range(1, min(_MAX_TREND_DEGREE, len(periods) - 1) + 1):
        fits.append(1 - (periods - Polynomial.fit(order, periods, degree)(order)).var() / max(periods.var(), 1e-12))
        if fits[-1] >= _GOOD_FIT_R2:
            break
    return fits[0], len(fits)


@settings
@defaults_from("features/tapping")
class TappingFeatures(Features):
    revision: ClassVar[int] = 3

    kind: Literal["tapping"] = "tapping"
    dimensions: Literal[2, 3] = FROM_CONF

    @property
    def names(self) -> tuple[str, ...]:
        return (*_SCALAR_FEATURES, *(f"{name}_{kind}" for name in _SERIES[self.dimensions] for kind in STATISTICS))

    def joints_of(self, name: str) -> tuple[str, ...]:
        return ("wrist",) if name.startswith("wrist") else ("thumb_tip", "index_finger_tip")

    def prepare(self, source: Source) -> Windows:
        """A 3D hand gives its 2D features as seen along the y axis."""
        first, *others = named_hands(source).values()
        if others:
            raise PdnetError("it shows two hands, and these features are of one")
        hand = pose_of(first, HAND_JOINTS, 3 if self.dimensions == 3 else None)
        if hand.keypoints.shape[2] > self.dimensions:
            hand = replace(hand, keypoints=hand.keypoints[..., [0, 2]])
        tapping = measure_tapping(hand)
        return self._windows([tapping.features], float(np.nanmedian(palm_length(hand))), tapping.doubts)
