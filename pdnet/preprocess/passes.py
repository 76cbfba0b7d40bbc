"""Cut a side-view shuttle walk into one-way passes."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pdnet.preprocess.base import NoPass
from pdnet.preprocess.gaps import hide, running_median
from pdnet.skeleton import PoseSequence

MIN_TRAVEL = 0.75  # body heights
# Left off each end of a pass, in body heights: standing, turning, and a body half out of the picture.
END_MARGIN = 0.2
_LEAST_SEEN = 0.1


@dataclass(frozen=True)
class Pass:
    """Frames `start` to `stop` (exclusive). `direction` is +1 towards the right of the image, -1 left."""

    start: int
    stop: int
    direction: int


def find_passes(sequence: PoseSequence, body_height: float, root: str = "pelvis") -> list[Pass]:
    """Split at the peaks and valleys of the root's position along x."""
    path = sequence.joint(root)[:, 0] / body_height
    if np.isnan(path).all():
        return []
    position = running_median(path, 0.5, sequence.fps)
    passes = []
    for start, stop in pairwise(_reversals(position)):
        direction = 1 if position[stop] > position[start] else -1
        progress = direction * (position[start : stop + 1] - position[start])
        first = np.flatnonzero(progress < END_MARGIN)[-1] + 1
        last = np.flatnonzero(progress > progress[-1] - END_MARGIN)[0]
        # Somebody who leaves at one side and returns at the other has not been seen to walk back.
        if last - first > 1 and np.isfinite(path[start + first : start + last]).mean() > _LEAST_SEEN:
            passes.append(Pass(start + int(first), start + int(last), direction))
    return passes


def require_passes(sequence: PoseSequence, body_height: float, root: str = "pelvis") -> list[Pass]:
    passes = find_passes(sequence, body_height, root)
    if not passes and sequence.keypoints.shape[2] == 3:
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
            direction, high = 1, frame
        elif direction >= 0 and position[high] - value >= MIN_TRAVEL:
            extremes.append(high)
            direction, low = -1, frame
    return [*extremes, high if direction > 0 else low] if extremes else []


def mask_far_arm(sequence: PoseSequence, direction: int) -> PoseSequence:
    """Hide the elbow and wrist that the body occludes: the left ones when walking to the right."""
    side = "left" if direction > 0 else "right"
    return hide(sequence, np.isin(sequence.joints, [f"{side}_elbow", f"{side}_wrist"]))
