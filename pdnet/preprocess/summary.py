"""A recording as each joint's mean and spread, which is all that the posture and movement baselines see."""

from collections.abc import Sequence

import numpy as np

from pdnet.errors import PdnetError
from pdnet.preprocess.size import body_height
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import PARENTS

MEAN_PREFIX, SPREAD_PREFIX = "joint_mean_", "joint_sd_"
BAND_PREFIX = "band_power_"  # the summary of wrist sensors


def summarise_windows(points: np.ndarray, visible: np.ndarray, joints: Sequence[str], root: int) -> dict[str, float]:
    """From [window, frame, joint, axis] and [window, frame, joint], averaged over the windows.

    Joints are taken from the root, and a hidden one counts as lying there. The root keeps its own path.
    """
    local = points - points[:, :, [root]]
    local[:, :, root] = points[:, :, root]
    local = np.nan_to_num(local) * visible[..., None]
    means, spreads = local.mean(axis=(0, 1)), local.std(axis=1).mean(axis=0)
    means[root] = 0
    return {
        f"{prefix}{joints[joint]}_{'xyz'[axis]}": float(value)
        for prefix, values in ((MEAN_PREFIX, means), (SPREAD_PREFIX, spreads))
        for (joint, axis), value in np.ndenumerate(values)
    }


def summarise_pose(pose: PoseSequence) -> dict[str, float]:
    """A whole recording as one window, from the pelvis or a hand's wrist, in units of the body's or hand's size."""
    root = next((name for name in ("pelvis", "wrist") if pose.has(name)), pose.joints[0])
    others = [name for name in pose.joints if name != root]
    pose = pose.select([root, *([name for name in others if name in PARENTS] or others)])
    seen = pose.visible[:, 0]
    if not seen.any():
        return {}
    points = pose.keypoints[seen].astype(float)
    try:
        size = body_height(pose)
    except PdnetError:
        size = float(np.median(np.nanmax(np.linalg.norm(points - points[:, :1], axis=-1), axis=1))) or 1.0
    return summarise_windows(points[None] / size, pose.visible[seen][None], pose.joints, 0)
