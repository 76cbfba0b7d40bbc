"""Thumb-index tapping, with the features of TULIP (Kim et al. 2024)."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
import scipy
from numpy.polynomial import Polynomial

from pdnet.doubts import Doubt
from pdnet.errors import PdnetError
from pdnet.measures import limits
from pdnet.measures.deng import palm_length
from pdnet.measures.features import Features
from pdnet.measures.signals import angle_deg, metres_per_unit, refine_peaks, runs, statistic, summarise
from pdnet.preprocess.base import Source, Windows, pose_of
from pdnet.preprocess.gaps import bridge
from pdnet.preprocess.mending import mend_hand
from pdnet.settings import settings
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import HAND, SIDES, limb

HAND_JOINTS = ("wrist", "thumb_tip", "index_finger_tip", "index_finger_mcp", "pinky_mcp")
STATISTICS = ("mean", "median", "min", "max", "sd", "iqr", "entropy")
FREEZE_S = 1.0
_WINDOW_S, _LEAST_TAP = 0.1, 0.08  # a tap opens at least this share of the palm's length
_SHARED = ("period_s", "frequency_hz", "angular_speed_deg_s", "angular_acceleration_deg_s2")
_SERIES = {
    2: (*_SHARED, "amplitude_palms"),
    3: (*_SHARED, "amplitude_mm", "opening_mm_s", "closing_mm_s", "wrist_mm_s"),
}
_SINGLE = (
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


def hands_in(source: Source) -> dict[str, PoseSequence]:
    """Each hand that is seen, under its side. One whose joints name no side is under ""."""
    pose, hands = pose_of(source), {}
    for side in () if pose.has("thumb_tip") else SIDES:
        hand = replace(pose.select(limb(side, *HAND), allow_missing=True), joints=HAND)
        if hand.select(HAND_JOINTS).visible.all(axis=1).any():
            hands[side] = hand
    return hands or {"": pose_of(source, HAND_JOINTS)}


def measure_tapping(hand: PoseSequence) -> Tapping:
    mended = mend_hand(hand, (*HAND_JOINTS, "thumb_mcp"))
    hand, fps, dimensions = mended.pose.select(HAND_JOINTS), hand.fps, hand.keypoints.shape[2]
    window, seen = max(5, round(_WINDOW_S * fps) | 1), hand.visible.min(axis=1)
    if seen.sum() < 2 * window:
        raise PdnetError("the hand is seen in too few frames")
    points = scipy.signal.savgol_filter(bridge(hand.keypoints.astype(float)), window, 3, axis=0)
    points[~seen] = np.nan
    wrist, thumb, index = points.transpose(1, 0, 2)[:3]
    palm = float(np.nanmedian(palm_length(hand)))
    scale = 1000 * metres_per_unit(hand) if dimensions == 3 else 1 / palm
    distance, angle = scale * np.linalg.norm(thumb - index, axis=1), angle_deg(thumb - wrist, index - wrist)
    velocity = np.gradient(distance) * fps
    least = _least_tap(distance, _LEAST_TAP * palm * scale)

    opens, closes, periods, amplitudes, tapping = [], [], [], [], np.zeros(len(hand), dtype=bool)
    for start, stop in runs(seen):
        part = distance[start:stop]
        peaks = scipy.signal.find_peaks(part, prominence=least)[0]
        if len(peaks) > 1:
            opens += list((start + refine_peaks(part, peaks)) / fps)
            closes += list((start + refine_peaks(-part, scipy.signal.find_peaks(-part, prominence=least)[0])) / fps)
            periods += list(np.diff(opens[-len(peaks) :]))
            amplitudes += list(part[peaks])
            tapping[start + peaks[0] : start + peaks[-1]] = True
    if len(periods) < 2:
        broken = f"; the hand is missing or unsure in {1 - seen.mean():.0%} of the frames" if seen.mean() < 0.95 else ""
        raise PdnetError(f"fewer than three taps were found{broken}")

    # A pause is a stretch in which the fingers stay within a small share of their usual travel.
    reach = max(1, round(max(0.1, 0.25 * float(np.median(periods))) * fps))
    spans = np.lib.stride_tricks.sliding_window_view(np.pad(distance, reach, "edge"), 2 * reach + 1)
    still = tapping & (np.ptp(spans, axis=1) < 0.5 * least)
    pauses = [
        (start / fps, (stop - 1) / fps) for start, stop in runs(scipy.ndimage.binary_dilation(still, iterations=reach))
    ]
    freezes = [end - start for start, end in pauses if end - start >= FREEZE_S]

    angular = np.gradient(angle) * fps
    series = dict(
        zip(
            _SERIES[dimensions],
            (
                *(np.array(periods), 1 / np.array(periods), np.abs(angular[tapping])),
                *(np.abs(np.gradient(angular)[tapping]) * fps, np.array(amplitudes)),
                *(velocity[tapping & (velocity > 0)], -velocity[tapping & (velocity < 0)]),
                scale * fps * np.linalg.norm(np.gradient(wrist, axis=0), axis=1)[tapping],
            ),
            strict=False,
        )
    )
    single = (len(opens), len(pauses) - len(freezes), len(freezes), max(freezes, default=0.0))
    values = (*single, scipy.stats.entropy(scipy.signal.periodogram(distance[tapping])[1]), *_trend(np.array(periods)))
    features = dict(zip(_SINGLE, map(float, values), strict=True)) | summarise(series, STATISTICS)
    unit = "mm" if dimensions == 3 else "palm lengths"
    raw = scale * np.linalg.norm(hand.joint("thumb_tip") - hand.joint("index_finger_tip"), axis=1)
    jitter = statistic(np.abs(raw - distance)[tapping], "median") / statistic(distance[tapping], "sd")
    widest = float(np.median(amplitudes)) / (palm * scale)
    doubts = limits.of_taps(features["frequency_hz_median"], widest, jitter, fps)
    smallest = max(0.5 * least, _LEAST_TAP * palm * scale)
    every = sum(len(scipy.signal.find_peaks(distance[a:b], prominence=smallest)[0]) for a, b in runs(seen))
    closed = statistic(distance[np.rint(np.multiply(closes, fps)).astype(int)], "median")
    doubts += limits.of_closing(widest, closed / (palm * scale), 1 - len(opens) / every)
    doubts += mended.doubts(("thumb_tip", "index_finger_tip"), tapping)
    return Tapping(distance, unit, fps, np.array(opens), np.array(closes), pauses, features, tuple(doubts))


def _least_tap(distance: np.ndarray, floor: float) -> float:
    """A quarter of the fingers' range, or less if a hand that is held open makes that far wider than the taps."""
    least = max(0.25 * np.subtract(*np.nanpercentile(distance, [95, 5])), floor)
    heights = scipy.signal.find_peaks(bridge(distance), prominence=least)[1]["prominences"]
    return float(np.clip(0.3 * np.median(heights), floor, least)) if len(heights) else least


def _trend(periods: np.ndarray) -> tuple[float, int]:
    """A line's R² through the periods, and the lowest degree up to 10 whose polynomial reaches 0.9."""
    order, fits = np.arange(len(periods)), []
    for degree in range(1, min(10, len(periods) - 1) + 1):
        fits.append(1 - (periods - Polynomial.fit(order, periods, degree)(order)).var() / max(periods.var(), 1e-12))
        if fits[-1] >= 0.9:
            break
    return fits[0], len(fits)


@settings
class TappingFeatures(Features):
    revision: ClassVar[int] = 3

    kind: Literal["tapping"] = "tapping"
    dimensions: Literal[2, 3] = 3

    @property
    def names(self) -> tuple[str, ...]:
        return (*_SINGLE, *(f"{name}_{kind}" for name in _SERIES[self.dimensions] for kind in STATISTICS))

    def joints_of(self, name: str) -> tuple[str, ...]:
        return ("wrist",) if name.startswith("wrist") else ("thumb_tip", "index_finger_tip")

    def prepare(self, source: Source) -> Windows:
        """A 3D hand gives its 2D features as seen along the y axis."""
        first, *others = hands_in(source).values()
        if others:
            raise PdnetError("it shows two hands, and these features are of one")
        hand = pose_of(first, HAND_JOINTS, 3 if self.dimensions == 3 else None)
        if hand.keypoints.shape[2] > self.dimensions:
            hand = replace(hand, keypoints=hand.keypoints[..., [0, 2]])
        tapping = measure_tapping(hand)
        return self._windows([tapping.features], float(np.nanmedian(palm_length(hand))), tapping.doubts)
