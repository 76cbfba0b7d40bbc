"""Thumb-index tapping, with the features of TULIP (Kim et al. 2024)."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
import scipy
from numpy.polynomial import Polynomial

from pdnet.doubts import Doubt
from pdnet.errors import PdnetError, listed
from pdnet.measures import cycle_quality
from pdnet.measures.deng import palm_length
from pdnet.measures.features import Features
from pdnet.measures.hands import HAND_JOINTS, named_hands
from pdnet.measures.repeated import (
    HALT_S,
    Cycles,
    Signal,
    find_cycles,
    smoothing_frames,
    unflattened,
    with_fading,
    without_jitter,
)
from pdnet.measures.signals import angle_deg, finite, metres_per_unit, statistic, summarise
from pdnet.settings import FROM_CONF, defaults_from, settings
from pdnet.skeleton import PoseSequence
from pdnet.transforms.base import Source, Windows, pose_of
from pdnet.transforms.cleaning import clean_hand

STATISTICS = ("mean", "median", "min", "max", "sd", "iqr", "entropy")
_MIN_TAP_PALMS = 0.08  # the smallest movement of the fingertips that counts as a tap
_MIN_TIPS_TO_KNUCKLES = 2.5  # the ratio of their speeds, for small taps without a rhythm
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
    """`distance` [frame] is between the fingertips, in `unit`. Pauses are (start, end) in seconds.

    `features` and the times are TULIP's. `cycles` is as for any repeated movement, and so has the taps that fade away.
    """

    distance: np.ndarray
    unit: str
    fps: float
    open_s: np.ndarray
    closed_s: np.ndarray
    pauses: list[tuple[float, float]]
    features: dict[str, float]
    cycles: Cycles
    doubts: tuple[Doubt, ...] = ()


def measure_tapping(hand: PoseSequence) -> Tapping:
    mended = clean_hand(hand, (*HAND_JOINTS, "thumb_mcp"))
    hand, fps, dimensions = mended.pose.select(HAND_JOINTS), hand.fps, hand.keypoints.shape[2]
    window = smoothing_frames(fps)
    seen = hand.visible.min(axis=1)
    if seen.sum() < 2 * window:
        rare = [joint for joint, count in zip(HAND_JOINTS, hand.visible.sum(axis=0), strict=True) if count < 2 * window]
        cause = f", since it seldom or never shows {listed(rare)}" if 0 < len(rare) < len(HAND_JOINTS) else ""
        raise PdnetError(f"the hand is seen in too few frames{cause}")
    points = without_jitter(hand.keypoints.astype(float), fps)
    points[~seen] = np.nan
    wrist, thumb, index, *knuckles = points.transpose(1, 0, 2)
    palm = float(np.nanmedian(palm_length(hand)))
    scale = 1000 * metres_per_unit(hand) if dimensions == 3 else 1 / palm
    distance = scale * np.linalg.norm(thumb - index, axis=1)
    angle = angle_deg(thumb - wrist, index - wrist)
    velocity = np.gradient(distance) * fps
    signal = Signal(
        distance, fps, "mm" if dimensions == 3 else "palms", _MIN_TAP_PALMS * palm * scale, "thumb to index"
    )
    cycles = find_cycles(signal, called="taps")
    freezes = [end - start for start, end in cycles.stills if end - start >= HALT_S]
    periods = finite(cycles.periods_s)
    tapping = cycles.moving

    angular = np.gradient(angle) * fps
    series = {
        "period_s": periods,
        "frequency_hz": 1 / periods,
        "angular_speed_deg_s": np.abs(angular[tapping]),
        "angular_acceleration_deg_s2": np.abs(np.gradient(angular)[tapping]) * fps,
    }
    if dimensions == 2:
        series["amplitude_palms"] = cycles.heights
    else:
        series["amplitude_mm"] = cycles.heights
        series["opening_mm_s"] = velocity[tapping & (velocity > 0)]
        series["closing_mm_s"] = -velocity[tapping & (velocity < 0)]
        series["wrist_mm_s"] = scale * fps * np.linalg.norm(np.gradient(wrist, axis=0), axis=1)[tapping]
    linearity, complexity = _period_trend(periods)
    scalars = {
        "taps": len(cycles.peaks_s),
        "interruptions": len(cycles.stills) - len(freezes),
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
    # A detector that smooths its keypoints leaves slow jitter, which parts the knuckles as it does the fingertips.
    drift = np.gradient(scale * np.linalg.norm(knuckles[0] - knuckles[1], axis=1)) * fps
    tips_speed, knuckles_speed = (statistic(np.abs(each[tapping]), "median") for each in (velocity, drift))
    if not cycles.is_clear() and not cycles.has_rhythm and tips_speed < _MIN_TIPS_TO_KNUCKLES * knuckles_speed:
        jitter = np.inf
    widest = float(np.median(cycles.heights)) / (palm * scale)
    doubts = cycle_quality.tap_doubts(features["frequency_hz_median"], widest, jitter, fps)
    closed = statistic(distance[np.rint(cycles.troughs_s * fps).astype(int)], "median")
    doubts += cycle_quality.finger_closing_doubts(widest, closed / (palm * scale), cycles.uncounted)
    doubts += mended.doubts(("thumb_tip", "index_finger_tip"), tapping)
    whole = unflattened(with_fading(cycles))
    return Tapping(distance, unit, fps, cycles.peaks_s, cycles.troughs_s, cycles.stills, features, whole, tuple(doubts))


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
    revision: ClassVar[int] = 4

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
