"""Signal processing and summary statistics that the measures share."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import scipy

from pdnet.errors import PdnetError
from pdnet.skeleton import PoseSequence
from pdnet.transforms.gaps import interpolate_gaps
from pdnet.transforms.plausible import METRES

_TUKEY_FENCE_IQRS = 1.5
_MIN_VALUES_FOR_OUTLIERS = 4
_ENTROPY_BINS = 10
_STATISTICS: dict[str, Callable[[np.ndarray], float]] = {
    "mean": np.mean,
    "median": lambda values: quantiles(values, 0.5)[0],
    "min": np.min,
    "max": np.max,
    "sd": lambda values: values.std(ddof=1) if len(values) > 1 else np.nan,
    "iqr": lambda values: np.subtract(*quantiles(values, 0.75, 0.25)),
    "cv": lambda values: values.std(ddof=1) / abs(values.mean()) if len(values) > 1 and values.mean() else np.nan,
    "entropy": lambda values: scipy.stats.entropy(
        np.histogram(values.astype(np.float32).astype(float), _ENTROPY_BINS)[0]
    ),
}


def metres_per_unit(sequence: PoseSequence) -> float:
    if sequence.units not in METRES:
        raise PdnetError(f"its 3D keypoints are in {sequence.units} units; give units=m, cm or mm")
    return METRES[sequence.units]


def runs(mask: np.ndarray) -> list[tuple[int, int]]:
    """The start and exclusive stop of each stretch of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def smooth(values: np.ndarray, sigma_s: float, rate_hz: float) -> np.ndarray:
    """Gaussian smoothing along the first axis. It keeps the slope at both ends, and missing values stay NaN."""
    margin = int(4 * sigma_s * rate_hz) + 1
    pads = [(margin, margin)] + [(0, 0)] * (values.ndim - 1)
    padded = np.pad(interpolate_gaps(values.astype(float)), pads, "reflect", reflect_type="odd")
    return np.where(
        np.isnan(values), np.nan, scipy.ndimage.gaussian_filter1d(padded, sigma_s * rate_hz, axis=0)[margin:-margin]
    )


def angle_deg(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The unsigned angle between vectors [..., axis]."""
    lengths = np.linalg.norm(first, axis=-1) * np.linalg.norm(second, axis=-1)
    return np.degrees(np.arccos(np.clip((first * second).sum(axis=-1) / np.where(lengths > 0, lengths, np.nan), -1, 1)))


def refine_peaks(signal: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """The peaks' positions in fractions of a sample, from a parabola through each peak and its two neighbours."""
    before = signal[peaks - 1]
    at = signal[peaks]
    after = signal[peaks + 1]
    return peaks + np.clip((before - after) / np.minimum(2 * (before - 2 * at + after), -1e-12), -0.5, 0.5)


def finite(values: Sequence[float] | np.ndarray) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    return array[np.isfinite(array)]


def quantiles(values: np.ndarray, *shares: float) -> np.ndarray:
    """The same as `np.quantile`, which takes ten times as long on the few values of a walk."""
    return np.interp(np.multiply(shares, len(values) - 1), np.arange(len(values)), np.sort(values))


def without_outliers(values: Sequence[float] | np.ndarray) -> np.ndarray:
    """The finite values that lie inside Tukey's fences (the IQR filter)."""
    array = finite(values)
    if len(array) < _MIN_VALUES_FOR_OUTLIERS:
        return array
    low, high = quantiles(array, 0.25, 0.75)
    margin = _TUKEY_FENCE_IQRS * (high - low)
    return array[(array >= low - margin) & (array <= high + margin)]


def statistic(values: Sequence[float] | np.ndarray, name: str = "mean") -> float:
    """The named statistic of the finite values, or NaN if there are none."""
    array = finite(values)
    return float(_STATISTICS[name](array)) if len(array) else np.nan


def summarise(series: Mapping[str, Sequence[float] | np.ndarray], statistics: Sequence[str]) -> dict[str, float]:
    """Each statistic of each series, under the key `SERIES_STATISTIC`."""
    arrays = {name: finite(values) for name, values in series.items()}
    return {
        f"{name}_{kind}": float(_STATISTICS[kind](array)) if len(array) else np.nan
        for name, array in arrays.items()
        for kind in statistics
    }
