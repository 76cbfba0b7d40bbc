"""Turns in a video, as opposed to what a detector and perspective make of a straight walk."""

from collections.abc import Sequence

import numpy as np

from pdnet.measures.turning import Heading, Turn
from pdnet.preprocess.gaps import running_median
from pdnet.preprocess.proportions import TRUNK_SHARE
from pdnet.preprocess.tracked import STEADY_S, trunk_of
from pdnet.preprocess.tracked import well_tracked as well_tracked
from pdnet.skeleton import PoseSequence

_LEAST_DEG, _LEAST_S, _BESIDE_S, _LEAST_TRACKED = 45.0, 0.5, 1.5, 0.7
# Somebody who walks across the picture is seen from a changing side, by about this much for each body height.
_PERSPECTIVE_DEG = 25.0
_CROSSING, _CROSSED, _CONTEXT_S = 0.08, 0.6, 4.0  # body heights a second, and body heights
_WALK = 1.5  # body heights across the picture, which is more than a clip of one turn holds


def turns_in_view(body: PoseSequence, pose: PoseSequence, tracked: np.ndarray) -> list[Turn]:
    """`body` is the 2D `pose` lifted to 3D, from its `tracked` frames."""
    return borne_out(Heading.of(body), pose, tracked)


def one_turn(headings: Sequence[Heading], pose: PoseSequence) -> list[Turn]:
    """Each heading's swing. On a long walk that would be mostly the detector's mistakes, unless a turn is seen."""
    # Before the person appears and after they leave, a prepared track holds its first and last pose.
    tracked = (np.abs(pose.keypoints[:, None] - pose.keypoints[[0, -1]]) > 1e-3 * np.ptp(pose.keypoints[0])).any((2, 3))
    tracked = tracked.all(axis=1)
    if tracked.any() and np.ptp(_across(pose, tracked)) > _WALK and not borne_out(headings[0], pose, tracked):
        return [heading.drift() for heading in headings]
    return [heading.swing() for heading in headings]


def _across(pose: PoseSequence, tracked: np.ndarray) -> np.ndarray:
    """[frame]: the body heights travelled to the right."""
    hips, length = (running_median(np.where(tracked, values, np.nan), STEADY_S, pose.fps) for values in trunk_of(pose))
    return np.cumsum(np.diff(hips, prepend=hips[0]) * TRUNK_SHARE / np.maximum(length, 1e-9))


def borne_out(
    heading: Heading, pose: PoseSequence, tracked: np.ndarray, min_angle_deg: float = _LEAST_DEG
) -> list[Turn]:
    """The turns of a lifted heading that the 2D `pose` supports."""
    times_s, across = np.arange(len(pose)) / pose.fps, _across(pose, tracked)
    degrees = np.interp(times_s, heading.times_s, heading.degrees)

    def frames(start_s: float, end_s: float) -> np.ndarray:
        first, stop = np.searchsorted(times_s, [start_s, end_s])
        return first + np.flatnonzero(tracked[first:stop])

    def speed(part: np.ndarray) -> float:
        return (across[part[-1]] - across[part[0]]) * pose.fps / max(part[-1] - part[0], 1)

    def least_deg(first: int, last: int) -> float:
        return min_angle_deg + _PERSPECTIVE_DEG * abs(across[last] - across[first])

    def is_real(turn: Turn) -> bool:
        during, duration_s = frames(turn.start_s, turn.end_s), turn.end_s - turn.start_s
        if duration_s < _LEAST_S or len(during) < max(1, _LEAST_TRACKED * duration_s * pose.fps):
            return False
        if abs(turn.angle_deg) < least_deg(during[0], during[-1]):
            return False
        beside = frames(turn.start_s - _BESIDE_S, turn.start_s), frames(turn.end_s, turn.end_s + _BESIDE_S)
        seen = [part for part in beside if len(part) > max(1, _LEAST_S * pose.fps)]
        speeds = np.array([speed(part) for part in seen or [during]])
        crossed = np.ptp(across[frames(turn.start_s - _CONTEXT_S, turn.end_s + _CONTEXT_S)]) > _CROSSED
        if not (crossed and ((speeds > _CROSSING).all() or (speeds < -_CROSSING).all())):
            return True
        # Whoever keeps crossing the picture one way must be seen to face another way for good.
        if len(seen) < 2:
            return False
        before, after = seen
        return abs(np.median(degrees[after]) - np.median(degrees[before])) >= least_deg(before[0], after[-1])

    return [turn for turn in heading.turns(min_angle_deg) if is_real(turn)]
