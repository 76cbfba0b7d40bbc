"""The frames of a 2D recording in which the detector has hold of the body."""

import numpy as np

from pdnet.preprocess.gaps import MIN_CONFIDENCE, running_median
from pdnet.skeleton import PoseSequence

_TRACKED_JOINTS = ("left_shoulder", "right_shoulder", "left_hip", "right_hip", "left_knee", "right_knee")
_SHRUNK_SHARE = 0.7  # of the trunk's usual length; it may grow as much
_USUAL_WINDOW_S = 2.0
STEADY_S = 0.2  # a briefer hold on the body does not count


def trunk_of(pose: PoseSequence) -> tuple[np.ndarray, np.ndarray]:
    """The place of the hips across the picture, and the trunk's length, for each frame."""
    points = pose.select(_TRACKED_JOINTS[:4], allow_missing=True).keypoints
    hips = points[:, 2:].mean(axis=1)
    return hips[:, 0], np.linalg.norm(points[:, :2].mean(axis=1) - hips, axis=1)


def well_tracked(pose: PoseSequence) -> np.ndarray:
    """[frame] bool. At the picture's edge, a detector folds a whole skeleton into the part that it sees."""
    seen = pose.select(_TRACKED_JOINTS, allow_missing=True).confidence >= MIN_CONFIDENCE
    good = seen[:, :4].all(axis=1) & seen[:, 4:].any(axis=1)
    length = np.where(good, trunk_of(pose)[1], np.nan)
    usual = running_median(length, _USUAL_WINDOW_S, pose.fps)
    good &= (length > _SHRUNK_SHARE * usual) & (_SHRUNK_SHARE * length < usual)
    return good & (running_median(good.astype(float), 2 * STEADY_S, pose.fps) > 0)
