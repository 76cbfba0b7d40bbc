"""Say which measures are blank for want of a joint."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pdnet.errors import listed
from pdnet.measures.markers import ANGLES
from pdnet.measures.tapping import HAND_JOINTS
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import HAND, MIDPOINTS, SIDES, both, limb, opposite, side_of
from pdnet.transforms.base import Bundle, Source, pose_of
from pdnet.transforms.gaps import MIN_CONFIDENCE

Values = Mapping[str, Any]
Needs = dict[str, tuple[str, ...]]  # the joints that each blank measure reads

_MOSTLY_HIDDEN_SHARE = 0.5  # a joint is seen in at most this share of the frames that show anybody
_MIDLINE = ("nose", *MIDPOINTS)


def blank_notes(task: str, source: Source, rows: Sequence[Values]) -> list[str]:
    """Notes on the measures in `rows` that lack a joint. `turn` has none, since it refuses such a recording."""
    if task not in _NEEDS or not isinstance(source, PoseSequence | Bundle):
        return []
    pose = pose_of(source)
    measures: dict[str, list[str]] = {}
    for name, joints in _NEEDS[task](pose, rows).items():
        if cause := _cause(pose, joints):
            measures.setdefault(cause, []).append(name)
    return [f"{listed(names, 12)} cannot be measured, since {cause}" for cause, names in measures.items()]


def _cause(pose: PoseSequence, joints: tuple[str, ...]) -> str:
    absent = pose.lacking(joints)
    shown = (pose.confidence >= MIN_CONFIDENCE).any(axis=1).sum()
    seen = (pose.select(joints, allow_missing=True).confidence >= MIN_CONFIDENCE).sum(axis=0)
    rare = [joint for joint, frames in zip(joints, seen, strict=True) if frames <= _MOSTLY_HIDDEN_SHARE * shown]
    hidden = [joint for joint in rare if joint not in absent]
    causes = [f"it has no {listed(absent)}"] if absent else []
    return ", and ".join(causes + ([f"it seldom or never shows {listed(hidden)}"] if hidden else []))


def _blank_means(rows: Sequence[Values]) -> list[str]:
    """The measures whose mean is blank. The spread of a single value is blank too, but no joint is to blame."""
    return [
        name.removesuffix("_mean")
        for row in rows
        for name, value in row.items()
        if name.endswith("_mean") and np.isnan(value)
    ]


def _of_gait3d(pose: PoseSequence, rows: Sequence[Values]) -> Needs:
    """Without hips, knees and ankles no walk is found, so only the angles can lack a joint."""
    needs = {
        f"{side}_{part}_angle_deg": limb(side, *(joint for joint in ANGLES[part] if joint != "shoulder"))
        for side in SIDES
        for part in ("hip", "knee", "ankle")
    }
    needs["leg_angle_deg"] = both("hip", "knee")
    return {name: needs[name] for name in _blank_means(rows) if name in needs}


def _of_walk(pose: PoseSequence, rows: Sequence[Values]) -> Needs:
    """A marker is of the side nearer the camera, which may be either."""
    needs = {}
    for name in _blank_means(rows):
        part, kind, *_ = name.split("_")
        if kind == "angle":
            parts: tuple[str, ...] = ANGLES[part]
        elif kind in ("velocity", "acceleration"):
            parts = (part,)
        elif kind == "swing":
            parts = ("wrist", "hip")
        else:
            continue
        needs[name] = tuple(joint for part in parts for joint in ((part,) if part in _MIDLINE else both(part)))
    return needs


def _of_hands(pose: PoseSequence, rows: Sequence[Values]) -> Needs:
    """Of two hands, one whose fingers are seen only in part has no row."""
    unmeasured = [side for side in SIDES if all(row.get("hand", side) != side for row in rows)]
    return {
        f"the {side} hand": limb(side, *HAND_JOINTS)
        for side in unmeasured
        if pose.select(limb(side, *HAND[1:]), allow_missing=True).visible.any()
    }


def _of_tremor(pose: PoseSequence, rows: Sequence[Values]) -> Needs:
    sided = [row for row in rows if side_of(row["site"]) and np.isnan(row["asymmetry"])]
    return {"asymmetry": tuple(opposite(row["site"]) for row in sided)} if sided else {}


_NEEDS: dict[str, Callable[[PoseSequence, Sequence[Values]], Needs]] = {
    "gait3d": _of_gait3d,
    "walk": _of_walk,
    **dict.fromkeys(("tapping", "hand_opening", "pronation"), _of_hands),
    "tremor": _of_tremor,
}
