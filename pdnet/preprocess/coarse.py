"""A quick, rough view of a recording, for looking through all of it."""

from collections.abc import Sequence

import numpy as np

from pdnet.preprocess.gaps import MIN_CONFIDENCE
from pdnet.skeleton import PoseSequence

_COARSE_FPS = 10.0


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
