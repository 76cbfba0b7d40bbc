"""How tables of MediaPipe's landmarks differ from other tables of keypoints."""

import re

import numpy as np

from pdnet.skeleton import LAYOUTS
from pdnet.skeleton.anatomy import HAND, limb
from pdnet.skeleton.names import meaning, plain

_NUMBERED_LANDMARK = re.compile(r"(pose|hand|(?:left|right|l|r)(?:hand|h)|face|)(?:landmarks?|lmk?|)(\d+)")
_WORLD = re.compile(r"[\W_]*world[\W_]*", re.IGNORECASE)


def _without_world_landmarks(names: list[str]) -> dict[int, str]:
    """The joints to keep, by index. MediaPipe's world landmarks are kept only if there are no image landmarks."""
    pictured = {place: name for place, name in enumerate(names) if not _WORLD.search(name)}
    return pictured or {place: _WORLD.sub("_", name).strip("_") for place, name in enumerate(names)}


def _landmark_names(names: list[str]) -> list[str]:
    """`landmark_23` gives `23`. Where the names tell body and hands apart, `pose_23` gives `left_hip`."""
    matches = [match for name in names if (match := _NUMBERED_LANDMARK.fullmatch(plain(name)))]
    if len(matches) < len(names):
        return names
    groups: dict[str, list[int]] = {}
    for match in matches:
        groups.setdefault(match[1], []).append(int(match[2]))
    if set(groups) in ({""}, {"pose"}, {"hand"}):
        return [str(int(match[2])) for match in matches]
    known = {"pose": LAYOUTS["mediapipe_pose"].joints}
    for side in ("left", "right"):
        hand = limb(side, "hand_root" if "pose" in groups else "wrist", *HAND[1:])
        known |= {group: hand for group in groups if group.startswith(side[0])}
    whole = {group for group, numbers in groups.items() if len(set(numbers)) == len(known.get(group, ()))}
    return [
        known[match[1]][sorted(groups[match[1]]).index(int(match[2]))] if match[1] in whole else name
        for name, match in zip(names, matches, strict=True)
    ]


def _with_hand_visibility(values: np.ndarray, names: list[str]) -> np.ndarray:
    """MediaPipe does not rate a hand's landmarks, and leaves their visibility at 0. That becomes 1."""
    unrated = ~(values[..., -1] > 0).max(axis=0)
    if not unrated.all():
        unrated &= [(meaning(name) or ("",))[0].endswith((*HAND[1:], "hand_root")) for name in names]
    values[:, unrated, -1] = 1
    return values
