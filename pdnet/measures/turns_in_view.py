"""Turns in a video, as opposed to what a detector and perspective make of a straight walk."""

from collections.abc import Sequence

import numpy as np

from pdnet.measures.turning import Heading, Turn
from pdnet.preprocess.gaps import running_median
from pdnet.preprocess.proportions import TRUNK_SHARE
from pdnet.preprocess.tracked import STEADY_S, trunk_of
from pdnet.skeleton import PoseSequence

# What a turn in a video needs in order to be believed.
_MIN_TURN_DEG = 45.0
_MIN_TURN_S = 0.5
_MIN_TRACKED_SHARE = 0.7  # of its frames
_BESIDE_S = 1.5  # the walking before and after it is judged over this time
# Somebody who walks across the image is seen from a changing side, by about this angle per body height travelled.
_PERSPECTIVE_DEG = 25.0
# A person is crossing the image if they move this fast, and cover this distance in the time around a turn.
_CROSSING_HEIGHTS_S = 0.08
_CROSSED_HEIGHTS = 0.6
_CONTEXT_S = 4.0
_LONG_WALK_HEIGHTS = 1.5  # across the image, which is more than a clip of one turn holds
_SAME_POSE_TOLERANCE = 1e-3  # a share of the body's size


def turns_in_view(body: PoseSequence, pose: PoseSequence, tracked: np.ndarray) -> list[Turn]:
    """The turns in a video. `body` is the 2D `pose` lifted to 3D from its `tracked` frames."""
    return borne_out(Heading.of(body), pose, tracked)


def one_turn(headings: Sequence[Heading], pose: PoseSequence) -> list[Turn]:
    """The turn in a clip that should hold just one, for each of several estimates of its heading.

    This is the largest rotation. In a long walk with no confirmed turn, that would be mostly detector noise, so the
    change in median heading is used instead.
    """
    # Before the person appears and after they leave, a prepared track holds its first and last pose.
    tolerance = _SAME_POSE_TOLERANCE * np.ptp(pose.keypoints[0])
    tracked = (np.abs(pose.keypoints[:, None] - pose.keypoints[[0, -1]]) > tolerance).any((2, 3))
    tracked = tracked.all(axis=1)
    if (
        tracked.any()
        and np.ptp(_horizontal_travel(pose, tracked)) > _LONG_WALK_HEIGHTS
        and not borne_out(headings[0], pose, tracked)
    ):
        return [heading.drift() for heading in headings]
    return [heading.swing() for heading in headings]


def _horizontal_travel(pose: PoseSequence, tracked: np.ndarray) -> np.ndarray:
    """[frame]: the body heights travelled to the right."""
    hips, length = (running_median(np.where(tracked, values, np.nan), STEADY_S, pose.fps) for values in trunk_of(pose))
    return np.cumsum(np.diff(hips, prepend=hips[0]) * TRUNK_SHARE / np.maximum(length, 1e-9))


def borne_out(
    heading: Heading, pose: PoseSequence, tracked: np.ndarray, min_angle_deg: float = _MIN_TURN_DEG
) -> list[Turn]:
    """The turns of a lifted heading that the 2D `pose` confirms. Perspective alone can make a straight walk turn."""
    times_s, across = np.arange(len(pose)) / pose.fps, _horizontal_travel(pose, tracked)
    degrees = np.interp(times_s, heading.times_s, heading.degrees)

    def frames(start_s: float, end_s: float) -> np.ndarray:
        first, stop = np.searchsorted(times_s, [start_s, end_s])
        return first + np.flatnonzero(tracked[first:stop])

    def speed(part: np.ndarray) -> float:
        return (across[part[-1]] - across[part[0]]) * pose.fps / max(part[-1] - part[0], 1)

    def required_deg(first: int, last: int) -> float:
        return min_angle_deg + _PERSPECTIVE_DEG * abs(across[last] - across[first])

    def is_real(turn: Turn) -> bool:
        during, duration_s = frames(turn.start_s, turn.end_s), turn.end_s - turn.start_s
        if duration_s < _MIN_TURN_S or len(during) < max(1, _MIN_TRACKED_SHARE * duration_s * pose.fps):
            return False
        if abs(turn.angle_deg) < required_deg(during[0], during[-1]):
            return False
        beside = frames(turn.start_s - _BESIDE_S, turn.start_s), frames(turn.end_s, turn.end_s + _BESIDE_S)
        seen = [part for part in beside if len(part) > max(1, _MIN_TURN_S * pose.fps)]
        speeds = np.array([speed(part) for part in seen or [during]])
        crossed = np.ptp(across[frames(turn.start_s - _CONTEXT_S, turn.end_s + _CONTEXT_S)]) > _CROSSED_HEIGHTS
        if not (crossed and ((speeds > _CROSSING_HEIGHTS_S).all() or (speeds < -_CROSSING_HEIGHTS_S).all())):
            return True
        # If the person keeps crossing the image in one direction, their heading must differ before and after.
        if len(seen) < 2:
            return False
        before, after = seen
        return abs(np.median(degrees[after]) - np.median(degrees[before])) >= required_deg(before[0], after[-1])

    return [turn for turn in heading.turns(min_angle_deg) if is_real(turn)]
