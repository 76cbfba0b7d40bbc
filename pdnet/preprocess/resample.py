"""Change the frame rate."""

import math

import numpy as np

from pdnet.errors import PdnetError
from pdnet.preprocess.gaps import bridge
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.sequence import FPS_RANGE


def resample(sequence: PoseSequence, fps: float, smooth_s: float = 0.0) -> PoseSequence:
    """Resample to `fps` through a Gaussian of standard deviation `smooth_s`. Gaps stay gaps.

    The filter is set in seconds so that detector jitter tells little of the original rate.
    """
    factor = max(4, math.ceil(sequence.fps / fps))
    count = int((len(sequence) - 1) * fps / sequence.fps + 1e-6) + 1
    position = np.arange((count - 1) * factor + 1) * sequence.fps / (fps * factor)
    lower = np.minimum(position.astype(int), len(sequence) - 1)
    upper = np.minimum(lower + 1, len(sequence) - 1)
    weight = (position - lower).astype(np.float32)[:, None, None]
    points = bridge(sequence.keypoints)
    fine = points[lower] * (1 - weight) + points[upper] * weight
    smooth = _blurred(fine, smooth_s * fps * factor, factor) if smooth_s > 0 else fine[::factor]
    nearest = np.minimum(np.rint(position[::factor]).astype(int), len(sequence) - 1)
    points = np.where(sequence.visible[nearest, :, None], smooth, np.nan)
    return PoseSequence(points, sequence.joints, fps, sequence.units, sequence.confidence[nearest])


def _blurred(values: np.ndarray, sigma: float, step: int) -> np.ndarray:
    """Every `step`th row of scipy's `gaussian_filter1d` with held ends, which is slow to import and does every row."""
    radius = int(4 * sigma + 0.5)
    weights = np.exp(-0.5 / sigma**2 * np.arange(-radius, radius + 1) ** 2)
    weights /= weights.sum()
    rows, last = np.arange(0, len(values), step), len(values) - 1
    total = values[rows].astype(float) * weights[radius]
    for lag in range(radius, 0, -1):
        pair = values[np.maximum(rows - lag, 0)].astype(float) + values[np.minimum(rows + lag, last)]
        total += pair * weights[radius - lag]
    return total.astype(values.dtype)


def usual_rate(times_s: np.ndarray) -> float:
    """Times are often rounded, so the rate comes from all the ordinary steps together."""
    steps = np.diff(times_s)
    if not len(steps):
        raise PdnetError("one frame is too few to tell a frame rate")
    return float(1 / steps[steps < 1.8 * np.quantile(steps, 0.5, method="lower")].mean())


def on_even_clock(values: np.ndarray, times_s: np.ndarray) -> tuple[np.ndarray, float]:
    """Interpolate [frame, ...] at rising times onto their usual rate. Skipped frames become NaN."""
    steps, fps = np.diff(times_s), float(f"{usual_rate(times_s):.5g}")
    if not FPS_RANGE[0] <= fps <= FPS_RANGE[1] or (times_s[-1] - times_s[0]) * fps > 20 * len(times_s) + 1000:
        raise PdnetError(f"its times give {fps:g} frames a second over {times_s[-1] - times_s[0]:g} s; check them")
    grid = times_s[0] + np.arange(round((times_s[-1] - times_s[0]) * fps) + 1) / fps
    position = np.interp(grid, times_s, np.arange(len(times_s)))
    lower, nearest = np.minimum(position.astype(int), len(steps) - 1), np.rint(position).astype(int)
    share = (position - lower).reshape(-1, *[1] * (values.ndim - 1))
    even = values[lower] * (1 - share) + values[lower + 1] * share
    even[steps[lower] * fps > 1.8] = np.nan
    close = (np.abs(times_s[nearest] - grid) * fps < 0.5).reshape(share.shape)
    return np.where(np.isnan(even) & close, values[nearest], even), fps
