"""Cut a side-view shuttle walk into one-way passes."""

from dataclasses import astuple, dataclass
from itertools import pairwise

import numpy as np

from pdnet.skeleton import PoseSequence
from pdnet.transforms.base import NoPass
from pdnet.transforms.gaps import running_median
from pdnet.transforms.plausible import doubts_of_view
from pdnet.transforms.steps import Array, RawStatus, State, Step

MIN_TRAVEL = 0.75  # body heights
PATH_WINDOW_S = 0.5  # of the running median that takes the steps out of the root's path
# Left off each end of a pass: standing, turning, and a body half out of the picture.
_END_MARGIN_HEIGHTS = 0.2
_LEAST_SHARE_SEEN = 0.1  # of a pass's frames


@dataclass(frozen=True)
class Pass:
    """Frames `start` to `stop` (exclusive). `direction` is +1 towards the right of the image, -1 left."""

    start: int
    stop: int
    direction: int


@dataclass(frozen=True)
class FindPasses(Step):
    """Cut a walk into one-way passes. With `side_view`, doubt one that is seen from elsewhere."""

    root: str
    side_view: bool

    def apply(self, state: State) -> None:
        passes = require_passes(state.pose, state.size, self.root)
        state.passes = np.array([astuple(part) for part in passes])
        if self.side_view:
            state.doubts += doubts_of_view(state.pose, [(part.start, part.stop) for part in passes], state.size)

    def add_to_graph(self, state: State) -> None:
        candidates, is_pass = _find_passes_in_graph(state.pose, state.size, self.root)
        state.require(is_pass.any(), RawStatus.NO_PASS)
        state.passes = candidates[is_pass.nonzero_or_first()]


def find_passes(pose: PoseSequence, body_height: float, root: str = "pelvis") -> list[Pass]:
    """Split at the peaks and valleys of the root's position along x."""
    path = pose.joint(root)[:, 0] / body_height
    if np.isnan(path).all():
        return []
    position = running_median(path, PATH_WINDOW_S, pose.fps)
    passes = []
    for start, stop in pairwise(_reversals(position)):
        direction = 1 if position[stop] > position[start] else -1
        progress = direction * (position[start : stop + 1] - position[start])
        first = np.flatnonzero(progress < _END_MARGIN_HEIGHTS)[-1] + 1
        last = np.flatnonzero(progress > progress[-1] - _END_MARGIN_HEIGHTS)[0]
        # Somebody who leaves at one side and returns at the other has not been seen to walk back.
        if last - first > 1 and np.isfinite(path[start + first : start + last]).mean() > _LEAST_SHARE_SEEN:
            passes.append(Pass(start + int(first), start + int(last), direction))
    return passes


def require_passes(pose: PoseSequence, body_height: float, root: str = "pelvis") -> list[Pass]:
    passes = find_passes(pose, body_height, root)
    if not passes and pose.keypoints.shape[2] == 3:
        raise NoPass(f"no pass: it never travels {MIN_TRAVEL:g} times its size, as preprocess.passes=true needs")
    if not passes:
        raise NoPass(
            f"no side-view pass: the person never crosses {MIN_TRAVEL:g} body heights of the image "
            "(other movements need a model trained with preprocess=clip)"
        )
    return passes


def _reversals(position: np.ndarray) -> list[int]:
    """Alternating extremes, each at least MIN_TRAVEL from the one before."""
    extremes: list[int] = []
    low = high = direction = 0
    for frame, value in enumerate(position):
        low = frame if value < position[low] else low
        high = frame if value > position[high] else high
        if direction <= 0 and value - position[low] >= MIN_TRAVEL:
            extremes.append(low)
            direction = 1
            high = frame
        elif direction >= 0 and position[high] - value >= MIN_TRAVEL:
            extremes.append(high)
            direction = -1
            low = frame
    return [*extremes, high if direction > 0 else low] if extremes else []


def _find_passes_in_graph(pose: PoseSequence, body_height: Array, root: str) -> tuple[Array, Array]:
    """At least one candidate, as in `State.passes`, and which of them are passes."""
    path = pose.select([root]).keypoints[..., :1] / body_height
    position = running_median(path, PATH_WINDOW_S, pose.fps).reshape(-1)
    seen = np.isfinite(path).reshape(-1)
    extremes = _reversals_in_graph(position)

    def trimmed(index: Array) -> list[Array]:
        start = extremes[index]
        stop = extremes[np.minimum(index + 1, extremes.shape[0] - 1)]
        direction = np.where(position[stop] > position[start], 1, -1)
        progress = direction * (position[start : stop + 1] - position[start])
        frames = np.arange(progress.shape[0], like=progress)
        first = np.where(progress < _END_MARGIN_HEIGHTS, frames, 0).max() + 1
        last = (progress > progress[-1] - _END_MARGIN_HEIGHTS).argmax()
        shown = (seen[start : stop + 1] & (frames >= first) & (frames < last)).sum()
        is_pass = (last - first > 1) & (shown / np.maximum(last - first, 1) > _LEAST_SHARE_SEEN)
        return [np.stack([start + first, start + last, direction]), is_pass]

    candidates, is_pass = position.graph.loop(extremes.shape[0], [], trimmed)
    return candidates, is_pass


def _reversals_in_graph(position: Array) -> Array:
    """As `_reversals`, but a single frame if it never travels."""

    def step(frame: Array, low: Array, high: Array, direction: Array) -> list[Array]:
        value = position[frame]
        low = np.where(value < position[low], frame, low)
        high = np.where(value > position[high], frame, high)
        rises = (direction <= 0) & (value - position[low] >= MIN_TRAVEL)
        falls = ~rises & (direction >= 0) & (position[high] - value >= MIN_TRAVEL)
        extreme = np.where(rises, low, np.where(falls, high, -1))
        turned = np.where(rises, 1, np.where(falls, -1, direction))
        return [np.where(falls, frame, low), np.where(rises, frame, high), turned, extreme]

    frames = position.shape[0]
    low, high, direction, extremes = position.graph.loop(frames, [frames.like(0)] * 3, step)
    extremes = np.concatenate([extremes, np.where(direction > 0, high, low)[None]])
    return extremes[np.flatnonzero(extremes >= 0)]
