"""Those of PARK's tapping features (Islam et al. 2023) that survive another camera and frame rate.

PARK's signal is the angle at the wrist between the tips of the thumb and the index finger, at about 30 frames a
second, over about ten taps. `measure_tapping` finds the taps here, and this module describes them in PARK's terms.
"""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
import pandas as pd
import scipy

from pdnet.doubts import EVERYTHING, Doubt
from pdnet.errors import PdnetError, listed
from pdnet.measures.cycle_quality import NEVER_CLOSES
from pdnet.measures.deng import palm_length
from pdnet.measures.features import FeatureRows, Features
from pdnet.measures.hands import HAND_COLUMN, HAND_JOINTS, Hand, find_hands, handedness
from pdnet.measures.limb_signals import whole_hand_doubts
from pdnet.measures.signals import angle_deg, runs, statistic
from pdnet.measures.tapping import measure_tapping
from pdnet.settings import settings
from pdnet.skeleton import PoseSequence
from pdnet.transforms.base import Source, Windows
from pdnet.transforms.cleaning import clean_hand
from pdnet.transforms.gaps import interpolate_gaps
from pdnet.transforms.plausible import METRES

PARK_FPS = 30.0
# Each feature is the logarithm of one of PARK's columns, so that a halving counts the same at any size.
_COLUMNS = {
    "log_amplitude": "amplitude_median_trimmed",
    "log_smallest_amplitude": "amplitude_min_trimmed",
    "log_speed": "speed_median_trimmed",
    "log_speed_range": "speed_quartile_range_trimmed",
    "log_period_sd": "period_stdev_trimmed",
}
_TAPS_PER_SERIES = 9  # PARK's median, once a recording's first and last tap are left out
_MIN_TAPS = 6  # PARK's fewest, with those two
_LOW_TAP_SHARE = 0.5  # PARK does not count a tap under this share of the 80th percentile of the taps' heights
_MIN_FADED_SHARE = 0.3  # of all taps
# PARK's periods are whole frames. Rounding each of a period's two ends adds this much to their variance.
_ROUNDING_S2 = 2 / 12 / PARK_FPS**2
_LEAST_PERIOD_SD_S = 0.01  # keeps the logarithm finite for a row of PARK's whose periods are all equal
_SPEED_STEP_S = 0.002  # a speed is taken this often, which averages over where the frames might fall
_MAX_SERIES = 200  # that are described of a long recording, evenly spaced
_USUAL_PALM_M = 0.09
_MAX_MILD_HESITATIONS = 5  # in ten taps, by item 3.4
_TURNED_SINE = 0.3  # of `handedness`, which a hand that turns over reaches in both directions
_TURNED_PERCENTILES = (15, 85)


def park_series(hand: PoseSequence) -> tuple[pd.DataFrame, tuple[Doubt, ...]]:
    """PARK's columns for every series of nine taps in a row, and the doubts about the tapping.

    A longer recording has more extreme taps, so only a series as long as PARK's can be compared with PARK's.
    """
    if hand.keypoints.shape[2] == 3 and hand.units not in METRES:  # angles and times need no true size
        hand = replace(
            hand, keypoints=hand.keypoints * _USUAL_PALM_M / statistic(palm_length(hand), "median"), units="m"
        )
    tapping = measure_tapping(hand)
    cleaned = clean_hand(hand, (*HAND_JOINTS, "thumb_mcp")).pose
    wrist = cleaned.joint("wrist")
    angles = angle_deg(cleaned.joint("thumb_tip") - wrist, cleaned.joint("index_finger_tip") - wrist)
    times = np.arange(len(hand)) / hand.fps
    angle_at = scipy.interpolate.CubicSpline(times, interpolate_gaps(angles.astype(float)))
    every_s = tapping.cycles.peaks_s
    series = []
    for start, stop in runs(np.isfinite(tapping.distance)):
        taps_s = every_s[(every_s >= times[start]) & (every_s <= times[stop - 1])]
        if len(taps_s) >= _MIN_TAPS:
            series += list(
                np.lib.stride_tricks.sliding_window_view(taps_s[1:-1], min(_TAPS_PER_SERIES, len(taps_s) - 2))
            )
    if not series:
        cause = f", since gaps in the tracking part its {len(every_s)} taps" if len(every_s) >= _MIN_TAPS else ""
        raise PdnetError(f"fewer than {_MIN_TAPS} taps in a row were found{cause}")
    doubts = (*tapping.doubts, *(Doubt(d.reason, EVERYTHING) for d in whole_hand_doubts(hand, tapping.cycles)))
    measured = tapping.cycles.measures()
    if measured["halts"] or measured["hesitations"] > _MAX_MILD_HESITATIONS * max(1, measured["cycles"] / 10):
        doubts += (Doubt("it halts or often hesitates, which the scale rates 3 and the score may understate"),)
    signs = handedness(cleaned)[(times >= tapping.open_s[0]) & (times <= tapping.open_s[-1])]
    low, high = np.percentile(np.nan_to_num(signs), _TURNED_PERCENTILES)
    if min(-low, high) > _TURNED_SINE:
        doubts += (Doubt("the hand turns over, or left and right are mixed up, so this is no tapping", EVERYTHING),)
    faded_s = _faded_from(every_s, angle_at(every_s))
    described = [_described(each, angle_at, faded_s) for each in series[:: 1 + len(series) // _MAX_SERIES]]
    return pd.DataFrame(described), doubts


def _are_tall(heights: np.ndarray) -> np.ndarray:
    return np.asarray(heights >= _LOW_TAP_SHARE * np.percentile(heights, 80))


def _faded_from(taps_s: np.ndarray, heights: np.ndarray) -> float:
    """The time of the last tall tap if the tapping fades for good after it, and otherwise infinity.

    A low tap that is left out shows as a long period. Low taps at the end would leave no trace, so they must count,
    unless they are enough to make series of their own.
    """
    last = np.flatnonzero(_are_tall(heights))[-1]
    has_faded = _MIN_FADED_SHARE * len(taps_s) <= len(taps_s) - 1 - last < _TAPS_PER_SERIES
    return float(taps_s[last]) if has_faded else np.inf


def _described(taps_s: np.ndarray, angle_at: "scipy.interpolate.CubicSpline", faded_s: float) -> dict[str, float]:
    """One series of taps, as a camera at PARK's rate would give it on average."""
    # A tap's widest frame lies up to half a frame from its widest moment.
    heights = angle_at(taps_s[:, None] + np.linspace(-0.4, 0.4, 5) / PARK_FPS).mean(axis=1)
    if (counts := _are_tall(heights) | (taps_s > faded_s)).sum() > 2:
        taps_s, heights = taps_s[counts], heights[counts]
    moments = np.arange(taps_s[0], taps_s[-1] - 1 / PARK_FPS, _SPEED_STEP_S)
    speeds = np.abs(angle_at(moments + 1 / PARK_FPS) - angle_at(moments)) * PARK_FPS
    period_sd = np.sqrt(np.diff(taps_s).var() + _ROUNDING_S2)
    values = (np.median(heights), heights.min(), np.median(speeds), scipy.stats.iqr(speeds), period_sd)
    return dict(zip(_COLUMNS.values(), map(float, values), strict=True))


def _features(series: pd.DataFrame) -> pd.DataFrame:
    """From PARK's columns. A value that is impossible gives NaN."""
    values = pd.DataFrame({name: series[column] for name, column in _COLUMNS.items()}, dtype=float)
    values = values.where(values >= 0)
    values["log_period_sd"] += _LEAST_PERIOD_SD_S
    return values.where(values > 0).apply(np.log)


@settings
class ParkFeatures(Features):
    """From a hand's keypoints in 2D or 3D, or from a row of PARK's own features."""

    revision: ClassVar[int] = 1
    columns: ClassVar[tuple[str, ...]] = tuple(_COLUMNS.values())

    kind: Literal["park"] = "park"

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(_COLUMNS)

    def joints_of(self, name: str) -> tuple[str, ...]:
        return ("thumb_tip", "index_finger_tip")

    def describe(self) -> str:
        return "each hand's tapping, or a row of PARK's features"

    def prepare(self, source: Source) -> Windows:
        """For training and scoring, where a label belongs to one hand."""
        windows, *others = self.each_hand(source)
        if others:
            raise PdnetError("it shows two hands, and a label is of one: give each a row, with a `hand` column")
        if spoiling := [doubt.reason for doubt in windows.doubts if doubt.spoils]:
            raise PdnetError(spoiling[0])
        return windows

    def each_hand(self, source: Source) -> list[Windows]:
        """A sample for each hand. Whatever is no tapping has missing values, and a doubt that says why."""
        if isinstance(source, FeatureRows):
            return [replace(self._of_rows(source), facts={HAND_COLUMN: source.side})]
        try:
            return list(map(self._of_hand, find_hands(source)))
        except PdnetError as error:
            return [replace(self._blank(error), facts={HAND_COLUMN: getattr(source, "side", None) or ""})]

    def _of_rows(self, rows: FeatureRows) -> Windows:
        table = pd.DataFrame(rows.values, columns=[name.casefold().replace(" ", "_") for name in rows.names])
        if absent := [name for name in self.columns if name not in table]:
            raise PdnetError(f"no column {listed(absent)}; PARK's table with every feature has them all")
        features = _features(table)
        if unusable := [name for name in self.names if not np.isfinite(features[name]).all()]:
            return self._blank(PdnetError(f"a blank, infinite or impossible value leaves no {listed(unusable)}"))
        return self._windows(features.to_dict("records"))

    def _of_hand(self, hand: Hand) -> Windows:
        try:
            series, doubts = park_series(hand.pose)
        except PdnetError as error:
            windows = self._blank(error)
        else:
            # A score rests on all the features, so a doubt that spoils one spoils it.
            doubts = tuple(Doubt(d.reason, EVERYTHING) if d.spoils or d == NEVER_CLOSES else d for d in doubts)
            size = statistic(palm_length(hand.pose), "median")
            windows = self._windows([_features(series).mean().to_dict()], size, (*hand.doubts, *doubts))
        return replace(windows, facts={HAND_COLUMN: hand.side}, warnings=(hand.note,) if hand.note else ())

    def _blank(self, error: PdnetError) -> Windows:
        return self._windows([{}], doubts=[Doubt(str(error), EVERYTHING)])
