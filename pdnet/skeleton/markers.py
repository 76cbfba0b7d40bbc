"""Joints that a gait lab's marker set lacks, estimated from the markers around them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pdnet.skeleton.anatomy import PAIRED, SIDES, both, is_lateral, match_joint_names

# Bell and Brand's hip centre, measured from the midpoint of the two ASIS markers, in units of their distance.
_OUTWARD = 0.36
_BACKWARD = 0.19
_DOWNWARD = 0.30
_BELOW_PELVIS = both("knee", "knee_lateral", "ankle", "ankle_lateral", "heel", "big_toe")
ESTIMABLE = (*both("hip", *PAIRED, "big_toe", "small_toe"), "neck")


@dataclass(frozen=True)
class Estimate:
    """One way to estimate a joint from markers, which by default is their mean.

    by_pelvis: use Bell's regression for the hip. `markers` are then this side's ASIS, the other's, and the rear ones.
    """

    markers: tuple[str, ...]
    by_pelvis: bool = False

    def describe(self) -> str:
        if self.by_pelvis:
            return f"by Bell's regression on {', '.join(sorted(self.markers))}"
        return f"{'midway between' if self.markers[1:] else 'at'} {' and '.join(self.markers)}"

    def track(self, keypoints: np.ndarray, joints: tuple[str, ...]) -> np.ndarray:
        """The estimated joint's positions, [frame, axis]."""
        points = keypoints[:, list(map(joints.index, self.markers))]
        if not self.by_pelvis:
            return points.mean(axis=1)
        front = points[:, :2].mean(axis=1)
        across = points[:, 0] - points[:, 1]
        with np.errstate(invalid="ignore", divide="ignore"):
            down = np.cross(across, points[:, 2:].mean(axis=1) - front)
            down /= np.linalg.norm(down, axis=1, keepdims=True)
        back = np.cross(down, across)
        # The axes may be left-handed, so the legs say which way is down.
        legs = [joints.index(name) for part, name in match_joint_names(joints).items() if part in _BELOW_PELVIS]
        toward_legs = np.nansum((keypoints[:, legs] - front[:, None]) * down[:, None])
        is_right = self.markers[0] == match_joint_names(joints)["right_asis"]
        down *= np.sign(toward_legs) or (1 if is_right else -1)
        width = np.linalg.norm(across, axis=1, keepdims=True)
        return front + _OUTWARD * across + _BACKWARD * back + _DOWNWARD * width * down


@lru_cache(maxsize=1024)
def estimates(joint: str, joints: tuple[str, ...], dimensions: int) -> tuple[Estimate, ...]:
    """The ways to get `joint` from these markers, the best first."""
    found = match_joint_names(joints)
    (side, _, part) = joint.partition("_")
    ways: list[tuple[str, ...]] = []
    by_pelvis: list[tuple[str, ...]] = []
    if joint == "neck":
        ways = [("c7", "clavicle"), ("c7",), ("clavicle",)]
    elif side in SIDES and part == "hip":
        front = (f"{side}_asis", f"{SIDES[side == 'left']}_asis")
        by_pelvis = [(*front, *both("psis")), (*front, "sacrum")] if dimensions == 3 else []
        ways = [(f"{side}_trochanter",), (front[0], f"{side}_psis"), front[:1]]
    elif side in SIDES and part in PAIRED:
        outer = joint if is_lateral(joint, joints) else f"{joint}_lateral"
        ways = [(outer, f"{joint}_medial"), (outer,)]
    elif side in SIDES and part in ("big_toe", "small_toe"):
        ways = [(f"{side}_forefoot_{'medial' if part == 'big_toe' else 'lateral'}",)]
    return tuple(
        Estimate(tuple(map(found.__getitem__, way)), way in by_pelvis)
        for way in (*by_pelvis, *ways)
        if set(way) <= set(found)
    )
