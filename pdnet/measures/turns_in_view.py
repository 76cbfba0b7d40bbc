"""Turns in a video, as opposed to what a detector and perspective make of a straight walk."""

import numpy as np

from pdnet.measures.turning import Heading, Turn
from pdnet.preprocess.gaps import running_median
from pdnet.preprocess.mending import MIN_CONFIDENCE
from pdnet.preprocess.proportions import TRUNK_SHARE
from pdnet.skeleton import PoseSequence

_JOINTS = ("left_shoulder", "right_shoulder", "left_hip", "right_hip", "left_knee", "right_knee")
_SHRUNK, _STEADY_S, _USUAL_S = 0.7, 0.2, 2.0
_LEAST_DEG, _LEAST_S, _BESIDE_S, _LEAST_TRACKED = 45.0, 0.5, 1.5, 0.7
# Somebody who walks across the picture is seen from a changing side, by about this much for each body height.
_PERSPECTIVE_DEG = 25.0
_CROSSING, _CROSSED, _CONTEXT_S = 0.08, 0.6, 4.0  # body heights a second, and body heights


def _trunk(pose: PoseSequence) -> tuple[np.ndarray, np.ndarray]:
    """The place of the hips across the picture, and the trunk's length, for each frame."""
    points = pose.select(_JOINTS[:4], allow_missing=True).keypoints
    hips = points[:, 2:].mean(axis=1)
    return hips[:, 0], np.linalg.norm(points[:, :2].mean(axis=1) - hips, axis=1)


def well_tracked(pose: PoseSequence) -> np.ndarray:
    """[frame] bool. At the picture's edge, a detector folds a whole skeleton into the part that it sees."""
    seen = pose.select(_JOINTS, allow_missing=True).confidence >= MIN_CONFIDENCE
    good = seen[:, :4].all(axis=1) & seen[:, 4:].any(axis=1)
    length = np.where(good, _trunk(pose)[1], np.nan)
    usual = running_median(length, _USUAL_S, pose.fps)
    good &= (length > _SHRUNK * usual) & (_SHRUNK * length < usual)
    return good & (running_median(good.astype(float), 2 * _STEADY_S, pose.fps) > 0)


def turns_in_view(body: PoseSequence, pose: PoseSequence, tracked: np.ndarray) -> list[Turn]:
    """`body` is the 2D `pose` lifted to 3D, from its `tracked` frames."""
    heading, times_s = Heading.of(body), np.arange(len(pose)) / pose.fps
    degrees = np.interp(times_s, heading.times_s, heading.degrees)
    hips, length = (running_median(np.where(tracked, values, np.nan), _STEADY_S, pose.fps) for values in _trunk(pose))
    across = np.cumsum(np.diff(hips, prepend=hips[0]) * TRUNK_SHARE / np.maximum(length, 1e-9))

    def frames(start_s: float, end_s: float) -> np.ndarray:
        first, stop = np.searchsorted(times_s, [start_s, end_s])
        return first + np.flatnonzero(tracked[first:stop])

    def speed(part: np.ndarray) -> float:
        return (across[part[-1]] - across[part[0]]) * pose.fps / max(part[-1] - part[0], 1)

    def least_deg(first: int, last: int) -> float:
        return _LEAST_DEG + _PERSPECTIVE_DEG * abs(across[last] - across[first])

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

    return [turn for turn in heading.turns(_LEAST_DEG) if is_real(turn)]
