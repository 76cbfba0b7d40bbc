"""Missing, unsure and implausible keypoints, and the median filters that find them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from pdnet.errors import listed
from pdnet.skeleton import PoseSequence
from pdnet.transforms.steps import Array, State, Step, in_graph

MIN_CONFIDENCE = 0.1  # of a keypoint that a measure reads; a model has its own `min_confidence`
_JUMP_WINDOW_S = 0.3
_ROUNDING_FRAMES = 1e-6
# Importing scipy.ndimage costs a prediction more time than its median filter saves on fewer comparisons than these.
_WORTH_SCIPY_COMPARISONS = 5_000_000

_COARSE_FPS = 10.0


def hide(pose: PoseSequence, where: Array) -> PoseSequence:
    """Mark keypoints as missing; `where` broadcasts to [frame, joint]."""
    return replace(pose, keypoints=np.where(where[..., None], np.nan, pose.keypoints))


@dataclass(frozen=True)
class HideUnsure(Step):
    """Mark the keypoints that the detector is unsure of as missing."""

    min_confidence: float

    def apply(self, state: State) -> None:
        state.pose = hide(state.pose, state.pose.confidence < self.min_confidence)
        state.require_somebody()


def interpolate_gaps(values: Array) -> Array:
    """Interpolate over every NaN along the first axis and hold the ends. All-NaN columns stay NaN.

    In a graph, `values` must be [frame, column, axis].
    """
    if in_graph(values):
        return _bridge_in_graph(values)
    columns = values.reshape(len(values), -1).copy()
    frames = np.arange(len(values))
    unseen = np.isnan(columns)
    for index in np.flatnonzero(unseen.any(axis=0) & ~unseen.all(axis=0)):
        gaps = unseen[:, index]
        columns[gaps, index] = np.interp(frames[gaps], frames[~gaps], columns[~gaps, index])
    return columns.reshape(values.shape)


def _bridge_in_graph(points: Array) -> Array:
    frames = points.shape[0]
    before, after = _nearest_seen(~np.isnan(points[..., 0]))
    first = np.minimum(np.where(before < 0, after, before), frames - 1)
    last = np.where(after < frames, after, first)
    share = (np.arange(frames, like=points)[:, None] - first) / np.maximum(last - first, 1)
    low = np.take_along_axis(points, np.broadcast_to(first[..., None], points.shape), 0)
    high = np.take_along_axis(points, np.broadcast_to(last[..., None], points.shape), 0)
    return low + (high - low) * share[..., None]


def _nearest_seen(seen: Array) -> tuple[Array, Array]:
    """For [frame, column], the nearest seen frame at or before each, and at or after; out of range if there is none."""
    frames = seen.shape[0]
    if not in_graph(seen):
        numbers = np.arange(frames)[:, None]
        before = np.maximum.accumulate(np.where(seen, numbers, -1))
        after = np.minimum.accumulate(np.where(seen, numbers, frames)[::-1])[::-1]
        return before, after
    # ONNX has no running maximum. With the columns end to end, a running count indexes the list of seen places.
    flat = seen.transpose(1, 0).reshape(-1)
    places = np.concatenate([[-1], np.flatnonzero(flat), flat.shape])
    rank = flat.cumsum()
    starts = np.arange(seen.shape[1], like=seen) * frames
    before = places[rank].reshape(-1, frames).transpose(1, 0) - starts
    after = places[rank + 1 - flat].reshape(-1, frames).transpose(1, 0) - starts
    return before, after


def running_median(values: Array, window_s: float, fps: float) -> Array:
    """A centred median along the first axis, over bridged gaps."""
    reach = np.maximum(1, np.rint(window_s * fps / 2)).astype(int)
    filled = np.nan_to_num(interpolate_gaps(values))
    if in_graph(values):
        return _median_filter_in_graph(filled, values.graph.constant(reach, int))
    size = 2 * reach + 1
    columns = filled.reshape(len(values), -1).T
    if columns.size * size > _WORTH_SCIPY_COMPARISONS:
        medians = np.stack([scipy.ndimage.median_filter(column, size, mode="nearest") for column in columns])
    else:
        medians = np.zeros_like(columns)
        used = columns.any(axis=1)
        neighbours = sliding_window_view(np.pad(columns[used], ((0, 0), (reach, reach)), "edge"), size, axis=1)
        medians[used] = np.sort(neighbours)[..., reach]
    return np.ascontiguousarray(medians.T).reshape(values.shape)


def _median_filter_in_graph(points: Array, reach: Array) -> Array:
    frames = points.shape[0]
    lags = np.arange(2 * reach + 1, like=points) - reach
    neighbours = np.clip(np.arange(frames, like=points)[:, None] + lags, 0, frames - 1)

    def of_column(column: Array) -> list[Array]:
        return [points[:, column][neighbours].smallest(reach + 1, axis=1)[:, reach]]

    # A column at a time, since the windows of them all would fill the memory on a long recording.
    return points.graph.loop(points.shape[1], [], of_column)[0].transpose(1, 0, 2)


def remove_jumps(pose: PoseSequence, max_distance: float, window_s: float = _JUMP_WINDOW_S) -> PoseSequence:
    """Hide keypoints further than `max_distance`, in the pose's units, from their running median."""
    offset = pose.keypoints - running_median(pose.keypoints, window_s, pose.fps)
    return hide(pose, np.linalg.norm(offset, axis=-1) > max_distance)


@dataclass(frozen=True)
class RemoveJumps(Step):
    """Hide keypoints that are further than `max_jump` body sizes from their running median."""

    max_jump: float

    def apply(self, state: State) -> None:
        seen = state.pose.visible
        state.pose = remove_jumps(state.pose, self.max_jump * state.size)
        state.count(seen & ~state.pose.visible, "jumping keypoints removed")


def fill_gaps(pose: PoseSequence, max_gap_s: float) -> PoseSequence:
    """Interpolate gaps of up to `max_gap_s`. Longer ones, and those at either end, stay missing."""
    before, after = _nearest_seen(pose.visible)
    is_inside = (before >= 0) & (after < pose.keypoints.shape[0])
    is_short = after - before - 1 <= max_gap_s * pose.fps + _ROUNDING_FRAMES
    return replace(
        pose, keypoints=np.where((is_inside & is_short)[..., None], interpolate_gaps(pose.keypoints), np.nan)
    )


@dataclass(frozen=True)
class FillGaps(Step):
    """Interpolate short gaps, and list what is still missing."""

    max_gap_s: float

    def apply(self, state: State) -> None:
        seen = state.pose.visible
        state.pose = fill_gaps(state.pose, self.max_gap_s)
        filled = state.pose.visible
        state.count(filled & ~seen, "keypoints filled in short gaps")
        state.count(~filled & filled.any(axis=1, keepdims=True), "keypoints masked in long gaps")
        if not in_graph(seen) and (unseen := unseen_joints(state.pose)):
            state.repairs.append(f"never seen: {listed(unseen)}")


def unseen_joints(pose: PoseSequence) -> list[str]:
    return [joint for joint, seen in zip(pose.joints, pose.visible.max(axis=0), strict=True) if not seen]


def coarse(pose: PoseSequence, joints: Sequence[str]) -> tuple[np.ndarray, float]:
    """[frame, joint, axis] as means of blocks of frames, NaN where unseen, and its rate, which is about 10 a second."""
    pose, step = pose.select(joints, allow_missing=True), max(1, round(pose.fps / _COARSE_FPS))
    frames = len(pose) // step * step
    seen = (pose.confidence[:frames] >= MIN_CONFIDENCE)[..., None]
    total = np.where(seen, pose.keypoints[:frames], 0).reshape(-1, step, *pose.keypoints.shape[1:]).sum(axis=1)
    count = seen.reshape(-1, step, len(joints), 1).sum(axis=1)
    return total / np.where(count, count, np.nan), pose.fps / step


def around(values: np.ndarray, reach: int) -> np.ndarray:
    """[2 * reach + 1, frame, ...]: each frame's neighbours, with the ends held."""
    return values.take(np.arange(-reach, reach + 1)[:, None] + np.arange(len(values)), axis=0, mode="clip")


def median_of_five(values: np.ndarray) -> np.ndarray:
    """Along the frames."""
    return np.sort(around(values, 2), axis=0)[2]
