"""Undo a picture whose x was flipped while its joints kept their names."""

from dataclasses import dataclass, replace

import numpy as np

from pdnet.preprocess.steps import Array, State, Step
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import both

_CONFIDENCE_WEIGHT_HEIGHTS = 0.1  # of drop, that a confidence of 1 against 0 counts as
_FACING_WEIGHT_HEIGHTS = 0.004
_FARTHEST_HEIGHTS = 0.25  # a stray keypoint must not outweigh the rest


@dataclass(frozen=True)
class Unmirror(Step):
    """Undo a picture whose x was flipped while its joints kept their names.

    Whoever faces right has their right side nearer to the camera, so it is lower in the picture and better seen.
    Whoever faces the camera, as most people do, has their left side on the right. A flip reverses the sum of those
    signs exactly, so a recording and its flip come out the same. A true mirror image, with its sides renamed, stays.
    """

    def apply(self, state: State) -> None:
        pose = state.pose
        points = np.nan_to_num(pose.keypoints).astype(float) / state.size
        is_flipped = _handedness(points, pose.confidence, pose.joints) < 0
        state.pose = replace(pose, keypoints=pose.keypoints * np.where(is_flipped, [-1, 1], [1, 1]))
        state.note(is_flipped, "read with x flipped, which fits the names of its sides better")


def unmirrored(pose: PoseSequence, height: float) -> tuple[PoseSequence, list[str]]:
    """With a note if it was flipped."""
    state = State(pose, height)
    Unmirror().apply(state)
    return state.pose, state.repairs


def _handedness(points: Array, confidence: Array, joints: tuple[str, ...]) -> Array:
    """Negative for a flipped picture.

    points: [frame, joint, 2] in body heights, with y down. confidence: [frame, joint], and 0 where one is missing.
    """
    seen = (confidence > 0).astype(np.float64)

    def offset(joint: str, start: str, axis: int) -> Array:
        """[frame], and zero where either is missing."""
        if joint not in joints or start not in joints:
            return seen[:, 0] * 0
        to, fro = joints.index(joint), joints.index(start)
        difference = points[:, to, axis] - points[:, fro, axis]
        return difference.clip(-_FARTHEST_HEIGHTS, _FARTHEST_HEIGHTS) * seen[:, to] * seen[:, fro]

    def drop(part: str) -> Array:
        return offset(f"right_{part}", f"left_{part}", 1)

    def clearer(part: str) -> Array:
        left, right = (confidence[:, joints.index(joint)] for joint in both(part))
        return right - left

    # The nose is ahead of the shoulders, and a knee ahead of its hip and ankle.
    forward = sum(offset("nose", shoulder, 0) for shoulder in both("shoulder")) / 2
    for hip, knee, ankle in zip(both("hip"), both("knee"), both("ankle"), strict=True):
        forward = forward + (offset(knee, hip, 0) + offset(knee, ankle, 0)) / 4
    nearer = drop("hip") + drop("knee") + drop("ankle")
    for part in ("elbow", "wrist"):
        if set(both(part)) <= set(joints):
            nearer = nearer + _CONFIDENCE_WEIGHT_HEIGHTS * clearer(part) / 2
    return (forward * nearer + _FACING_WEIGHT_HEIGHTS * offset("left_shoulder", "right_shoulder", 0)).sum()
