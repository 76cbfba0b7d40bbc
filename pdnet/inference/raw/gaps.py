"""Missing and implausible keypoints, as in `pdnet.preprocess.gaps`."""

import numpy as np

from pdnet.inference.raw.graph import Symbol, arange, concatenate, where
from pdnet.inference.raw.pose import RawPose, visible

_JUMP_WINDOW_S = 0.3


def _neighbours(seen: Symbol) -> tuple[Symbol, Symbol]:
    """For [frame, column], the nearest seen frame at or before each, and at or after; out of range if there is none."""
    # ONNX has no running maximum. With the columns end to end, a running count indexes the list of seen places.
    frames, flat = seen.length(), seen.transpose(1, 0).reshape(-1).whole()
    places, rank = concatenate([[-1], (flat > 0).nonzero(), flat.shape()]), flat.cumsum()
    starts = arange(seen.shape()[1]) * frames
    before, after = (places.take(at).reshape(-1, frames).transpose(1, 0) - starts for at in (rank, rank + 1 - flat))
    return before, after


def bridge(points: Symbol) -> Symbol:
    """Interpolate over the gaps of [frame, column, axis] and hold the ends. A column that is never seen stays NaN."""
    frames, (before, after) = points.length(), _neighbours(visible(points))
    first = where(before < 0, after, before).at_most(frames - 1)
    last = where(after < frames, after, first)
    share = (arange(frames)[:, None] - first).real() / (last - first).at_least(1).real()
    low, high = (points.take_along(at[..., None].op("Expand", points.shape()), 0) for at in (first, last))
    return low + (high - low) * share[..., None]


def running_median(points: Symbol, window_s: float, fps: Symbol) -> Symbol:
    """Of [frame, column, axis], over bridged gaps."""
    reach, frames = (window_s * fps / 2).rounded().at_least(1), points.length()
    around = (arange(frames)[:, None] + arange(2 * reach + 1) - reach).at_least(0).at_most(frames - 1)
    filled = bridge(points).nan_to_zero()

    def of_column(column: Symbol) -> list[Symbol]:
        return [filled.take(column, 1).take(around).smallest(reach + 1, axis=1).take(reach, 1)]

    # A column at a time, since the windows of them all would fill the memory on a long recording.
    return points.graph.loop(points.shape()[1], [], of_column)[0].transpose(1, 0, 2)


def fill_gaps(pose: RawPose, max_gap_s: float) -> RawPose:
    before, after = _neighbours(pose.visible)
    short = (before >= 0) & (after < pose.frames) & ((after - before - 1).real() <= max_gap_s * pose.fps + 1e-6)
    return pose.but(where(short[..., None], bridge(pose.points), np.nan))


def remove_jumps(pose: RawPose, max_distance: Symbol) -> RawPose:
    return pose.hide((pose.points - running_median(pose.points, _JUMP_WINDOW_S, pose.fps)).norm() > max_distance)
