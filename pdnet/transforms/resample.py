"""Change the frame rate."""

from dataclasses import dataclass, replace

import numpy as np

from pdnet.errors import PdnetError
from pdnet.io.clock import SKIP_STEPS, is_mostly_gaps, usual_rate
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.sequence import FPS_RANGE
from pdnet.transforms.gaps import interpolate_gaps
from pdnet.transforms.steps import Array, State, Step, in_graph

_LEAST_OVERSAMPLING = 4  # times the new rate, at which the filter runs
_FILTER_RADIUS_SIGMAS = 4
_ROUNDING_FRAMES = 1e-6


@dataclass(frozen=True)
class Resample(Step):
    """Low-pass filter the keypoints, and give them the model's frame rate."""

    fps: float
    smooth_s: float

    def apply(self, state: State) -> None:
        state.pose = resample(state.pose, self.fps, self.smooth_s)


def resample(pose: PoseSequence, fps: float, smooth_s: Array = 0.0) -> PoseSequence:
    """Resample to `fps` through a Gaussian of standard deviation `smooth_s`. Gaps stay gaps.

    The filter is set in seconds so that detector jitter tells little of the original rate.
    """
    points = interpolate_gaps(pose.keypoints)
    last = points.shape[0] - 1
    factor = np.maximum(_LEAST_OVERSAMPLING, np.ceil(pose.fps / fps)).astype(int)
    steps = np.floor(last * fps / pose.fps + _ROUNDING_FRAMES).astype(int)
    position = np.arange(steps * factor + 1, like=points) * pose.fps / (fps * factor)
    lower = np.minimum(position.astype(int), last)
    upper = np.minimum(lower + 1, last)
    weight = (position - lower).astype(points.dtype)[:, None, None]
    fine = points[lower] * (1 - weight) + points[upper] * weight
    rows = np.arange(steps + 1, like=points) * factor
    smooth = gaussian_filter(fine, smooth_s * fps * factor, rows)
    nearest = np.minimum(np.rint(position[rows]).astype(int), last)
    keypoints = np.where(pose.visible[nearest, :, None], smooth, np.nan)
    return replace(pose, keypoints=keypoints, fps=fps, confidence=pose.confidence[nearest])


def gaussian_filter(values: Array, sigma: Array, rows: Array) -> Array:
    """These rows of SciPy's `gaussian_filter1d` with held ends, which is slow to import and works out every row.

    `sigma` is in rows, and zero leaves them as they are.
    """
    radius = np.floor(_FILTER_RADIUS_SIGMAS * sigma + 0.5).astype(int)
    lags = np.arange(2 * radius + 1, like=values) - radius
    weights = np.exp(-0.5 / np.maximum(sigma, 1e-9) ** 2 * lags**2)
    weights = weights / weights.sum()
    last = values.shape[0] - 1

    def add_pair(index: Array, total: Array) -> list[Array]:
        lag = radius - index
        pair = values[np.maximum(rows - lag, 0)].astype(float) + values[np.minimum(rows + lag, last)]
        return [total + pair * weights[index]]

    total = values[rows].astype(float) * weights[radius]
    if in_graph(values):
        return values.graph.loop(radius, [total], add_pair)[0]
    for index in range(radius):
        (total,) = add_pair(index, total)
    return total.astype(values.dtype)


def on_even_clock(values: np.ndarray, times_s: np.ndarray) -> tuple[np.ndarray, float]:
    """Interpolate [frame, ...] at rising times onto their usual rate. Skipped frames become NaN."""
    steps = np.diff(times_s)
    fps = float(f"{usual_rate(times_s):.5g}")
    duration_s = times_s[-1] - times_s[0]
    if not FPS_RANGE[0] <= fps <= FPS_RANGE[1] or is_mostly_gaps(times_s, fps):
        raise PdnetError(f"its times give {fps:g} frames a second over {duration_s:g} s; check them")
    grid = times_s[0] + np.arange(round(duration_s * fps) + 1) / fps
    position = np.interp(grid, times_s, np.arange(len(times_s)))
    lower = np.minimum(position.astype(int), len(steps) - 1)
    nearest = np.rint(position).astype(int)
    share = (position - lower).reshape(-1, *[1] * (values.ndim - 1))
    even = values[lower] * (1 - share) + values[lower + 1] * share
    even[steps[lower] * fps > SKIP_STEPS] = np.nan
    close = (np.abs(times_s[nearest] - grid) * fps < 0.5).reshape(share.shape)
    return np.where(np.isnan(even) & close, values[nearest], even), fps
