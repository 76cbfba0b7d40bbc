"""What 2D keypoints say of turning without a lifter: quick and rough, and with numpy alone."""

from dataclasses import dataclass

import numpy as np

from pdnet.preprocess.coarse import coarse, median_of_five
from pdnet.preprocess.gaps import bridge
from pdnet.preprocess.proportions import TRUNK_SHARE
from pdnet.skeleton import PoseSequence

_TRUNK_JOINTS = ("left_shoulder", "right_shoulder", "left_hip", "right_hip")
_FACING_WIDTH_HEIGHTS = 0.08  # a trunk this wide in the image clearly shows its front or its back
_MIN_REVERSAL_HEIGHTS = 0.7  # about one stride
_IDLE_CHANGE_SHARE = 0.15  # of the whole change in the line of the shoulders and hips


@dataclass(frozen=True)
class TurnCues:
    """Rough evidence of turning in 2D keypoints, found without a 3D lifter. Lengths are in standing heights.

    sides_s: the times at which the view changes from the person's front to their back, or the reverse.
    reversals: how often travel across the picture changes direction.
    change: how much the line of the shoulders and hips changes, which is little without a turn.
    jitter: how much that line shakes from one moment to the next.
    idle_s: the time before it begins to change, and after it ends.
    """

    sides_s: np.ndarray
    reversals: int
    change: float
    jitter: float
    idle_s: float


def turn_signs(pose: PoseSequence) -> TurnCues | None:
    """Returns None if the trunk is visible in too few frames."""
    points, rate = coarse(pose, _TRUNK_JOINTS)
    if (~np.isnan(points).any(axis=(1, 2))).sum() < 3:
        return None
    shoulders, hips = points[:, :2].mean(axis=1), points[:, 2:].mean(axis=1)
    across = (points[:, 0] - points[:, 1] + points[:, 2] - points[:, 3]) / 2
    rough = bridge(np.column_stack([across, hips[:, 0], np.linalg.norm(shoulders - hips, axis=1) / TRUNK_SHARE]))
    signals = median_of_five(rough)
    if not (size := signals[:, 3]).all():
        return None
    across = signals[:, :2] / size[:, None]
    clear = np.flatnonzero(np.abs(across[:, 0]) > _FACING_WIDTH_HEIGHTS)
    sides = clear[1:][np.diff(across[clear, 0] > 0)]
    path = np.cumsum(np.diff(signals[:, 2]) / size[1:])
    change = float(np.hypot(*np.ptp(across, axis=0)))
    jitter = float(np.median(np.linalg.norm(np.diff(rough[:, :2] / size[:, None], 2, axis=0), axis=1)))
    idle = sum(_frames_within(line, _IDLE_CHANGE_SHARE * change) for line in (across, across[::-1]))
    return TurnCues(sides / rate, _count_reversals(path), change, jitter, idle / rate)


def _frames_within(line: np.ndarray, reach: float) -> int:
    """For how many frames `line` [frame, axis] stays within `reach` of where it starts."""
    far = np.linalg.norm(line[2:] - np.median(line[:5], axis=0), axis=1) > reach
    return 2 + int(np.argmax(far)) if far.any() else len(line)


def _count_reversals(path: np.ndarray) -> int:
    legs, way, low, high = 0, 0, 0.0, 0.0
    for place in path.tolist():
        low, high = min(low, place), max(high, place)
        if way <= 0 and place > low + _MIN_REVERSAL_HEIGHTS:
            legs, way, high = legs + 1, 1, place
        elif way >= 0 and place < high - _MIN_REVERSAL_HEIGHTS:
            legs, way, low = legs + 1, -1, place
    return max(legs - 1, 0)
