"""Thumb-index tapping, with the features of TULIP (Kim et al. 2024)."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy
from numpy.polynomial import Polynomial

from pdnet.errors import PdnetError
from pdnet.measures.deng import palm_length
from pdnet.measures.features import Features
from pdnet.measures.signals import angle_deg, metres_per_unit, refine_peaks, runs, summarise
from pdnet.preprocess.base import Source, Windows, pose_of
from pdnet.preprocess.gaps import bridge, fill_gaps
from pdnet.settings import settings
from pdnet.skeleton import PoseSequence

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


def measure_tapping(hand: PoseSequence) -> Tapping:
    hand, fps, dimensions = fill_gaps(hand.select(HAND_JOINTS), 0.1), hand.fps, hand.keypoints.shape[2]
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
    least = max(0.25 * np.subtract(*np.nanpercentile(distance, [95, 5])), _LEAST_TAP * palm * scale)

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
        raise PdnetError("fewer than three taps were found")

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
    return Tapping(distance, unit, fps, np.array(opens), np.array(closes), pauses, features)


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
    kind: Literal["tapping"] = "tapping"
    dimensions: Literal[2, 3] = 3

    @property
    def names(self) -> tuple[str, ...]:
        return (*_SINGLE, *(f"{name}_{kind}" for name in _SERIES[self.dimensions] for kind in STATISTICS))

    def joints_of(self, name: str) -> tuple[str, ...]:
        return ("wrist",) if name.startswith("wrist") else ("thumb_tip", "index_finger_tip")

    def prepare(self, source: Source) -> Windows:
        """A 3D hand gives its 2D features as seen along the y axis."""
        hand = pose_of(source, HAND_JOINTS, 3 if self.dimensions == 3 else None)
        if hand.keypoints.shape[2] > self.dimensions:
            hand = replace(hand, keypoints=hand.keypoints[..., [0, 2]])
        return self._windows([measure_tapping(hand).features], float(np.nanmedian(palm_length(hand))))
