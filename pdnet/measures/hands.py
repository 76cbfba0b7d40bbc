"""The hands in a recording, one by one."""

from dataclasses import replace

from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import HAND, SIDES, limb
from pdnet.transforms.base import Source, pose_of

HAND_JOINTS = ("wrist", "thumb_tip", "index_finger_tip", "index_finger_mcp", "pinky_mcp")


def split_hands(source: Source) -> dict[str, PoseSequence]:
    """Each visible hand, by its side. The key is "" for a hand whose joint names give no side."""
    pose = pose_of(source)
    hands = {}
    for side in () if pose.has("thumb_tip") else SIDES:
        hand = replace(pose.select(limb(side, *HAND), allow_missing=True), joints=HAND)
        if hand.select(HAND_JOINTS).visible.all(axis=1).any():
            hands[side] = hand
    return hands or {"": pose_of(source, HAND_JOINTS)}
