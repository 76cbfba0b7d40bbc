"""Simulated hand opening, pronation, toe tapping and leg agility, in metres with z up.

Each takes the movement's course [frame], such as `Taps.trace` gives.
"""

from dataclasses import replace

import numpy as np
import scipy

from pdnet.datasets.simulator.body import UP, at_chair
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import HAND, SIDES

# A raised hand, from its wrist: the fingers point up, and the palm faces -y.
_THUMB = np.array([[0.025, -0.008, 0.025], [0.045, -0.02, 0.05], [0.055, -0.03, 0.075], [0.06, -0.038, 0.098]])
_KNUCKLES = np.array([[0.03, 0, 0.09], [0.01, 0, 0.093], [-0.01, 0, 0.089], [-0.03, 0, 0.082]])
_FINGER_BONES_M = np.array([0.04, 0.025, 0.02])
_FIST_DEG = np.array([80, 100, 60])  # how far each joint of a finger bends
_RELAXED = 0.12  # of that
_FOOT_M = 0.18  # from the ankle to the toe
_TOE_DROP_M = 0.05


def moving_hand(fps: float, closed: np.ndarray | float = _RELAXED, roll_deg: np.ndarray | float = 0.0) -> PoseSequence:
    """A raised hand that closes to a fist as `closed` goes from 0 to 1, and turns about its forearm by `roll_deg`."""
    closed, roll_deg = np.broadcast_arrays(closed, roll_deg)
    bends = np.radians(closed[:, None] * np.cumsum(_FIST_DEG))  # [frame, bone]
    bones = _FINGER_BONES_M[:, None] * np.stack([0 * bends, -np.sin(bends), np.cos(bends)], axis=-1)
    finger = np.pad(np.cumsum(bones, axis=1), ((0, 0), (1, 0), (0, 0)))
    points = np.zeros((len(closed), len(HAND), 3))
    points[:, 1:5] = _THUMB
    points[:, 5:] = np.concatenate([knuckle + finger for knuckle in _KNUCKLES], axis=1)
    turned = scipy.spatial.transform.Rotation.from_euler("z", roll_deg[:, None], degrees=True).as_matrix()
    return PoseSequence(points @ turned.swapaxes(1, 2) + 1.1 * UP, HAND, fps, "m")


def moving_leg(
    fps: float, side: str, toe_m: np.ndarray | float = 0.0, ankle_m: np.ndarray | float = 0.0
) -> PoseSequence:
    """A seated person who faces +x, and on one `side` lifts the toe above the ankle, or the whole foot."""
    toe_m, ankle_m = np.broadcast_arrays(toe_m, ankle_m)
    seated = at_chair(len(toe_m) / fps, [], fps)
    joints = {name: seated.joint(name).astype(float) for name in seated.joints}
    thigh = joints[f"{side}_knee"] - joints[f"{side}_hip"]
    moved = _raised(np.linalg.norm(thigh[0]), thigh[:, 2] + ankle_m) - thigh
    joints[f"{side}_knee"] += moved
    joints[f"{side}_ankle"] += moved
    for each in SIDES:
        foot = _raised(_FOOT_M, toe_m * (each == side) - _TOE_DROP_M)
        joints[f"{each}_big_toe"] = joints[f"{each}_ankle"] + foot
    points = np.stack(list(joints.values()), axis=1)
    return replace(seated, keypoints=points, joints=tuple(joints), confidence=None)


def _raised(length: float | np.floating, height: np.ndarray) -> np.ndarray:
    """[frame, 3]: a bone that points along x, with its end at this height above its start."""
    return np.stack([np.sqrt(length**2 - height**2), 0 * height, height], axis=1)
