"""Which skeleton a network reads, and whether a recording has it."""

from collections import Counter
from dataclasses import replace
from typing import Literal

import numpy as np

from pdnet.errors import PdnetError, listed
from pdnet.settings import FROM_CONF, defaults_from, settings
from pdnet.skeleton import Layout, PoseSequence
from pdnet.skeleton.anatomy import HAND, KNUCKLES, SIDES, both, canonical_name, limb, opposite
from pdnet.skeleton.layouts import Pairs
from pdnet.transforms import orient
from pdnet.transforms.base import LayoutError, Source, pose_of
from pdnet.transforms.size import body_height, hand_length, span

MAX_JOINTS = 256
_BODY = ("neck", "pelvis", *both("elbow", "wrist", "knee", "ankle"))


@settings
@defaults_from("preprocess/clip")
class Skeleton:
    """The first part of the `preprocess` group; conf/preprocess/walk.yaml explains each field."""

    joints: tuple[str, ...]
    dimensions: Literal[2, 3] = FROM_CONF
    root: str = FROM_CONF
    edges: Pairs | None = FROM_CONF
    pairs: Pairs = FROM_CONF
    up: tuple[str, str] | None = FROM_CONF
    across: tuple[str, str] | None = FROM_CONF

    def __post_init__(self) -> None:
        if not 2 <= len(self.joints) <= MAX_JOINTS:
            raise PdnetError(f"preprocess.joints must list 2 to {MAX_JOINTS} joints, not {len(self.joints)}")
        if self.root not in self.joints:
            raise PdnetError(
                f"preprocess.joints must include {self.root}, which anchors the pose; preprocess.root names another"
            )
        given = {"edges": self.edges or (), "pairs": self.pairs, "up": [self.up or ()], "across": [self.across or ()]}
        for key, segments in given.items():
            if unknown := [joint for segment in segments for joint in segment if joint not in self.joints]:
                raise PdnetError(f"preprocess.{key} names {listed(unknown)}, which preprocess.joints lacks")
            if same := [min(segment) for segment in segments if len(set(segment)) == 1]:
                raise PdnetError(f"preprocess.{key} joins {listed(same)} to itself")
        for key, names in (("joints", self.joints), ("pairs", sum(self.pairs, ()))):
            if twice := [name for name, count in Counter(names).items() if count > 1]:
                raise PdnetError(f"preprocess.{key} repeats {listed(twice)}")
        lone = [joint for joint in self.joints if opposite(joint) not in self.joints]
        if lone and self.edges is None:
            raise PdnetError(f"preprocess.joints must have both sides of {listed(lone)}")
        if not self.layout.edges:
            raise PdnetError("pdnet knows no bones between these joints; list them as preprocess.edges=[[a,b],[b,c]]")
        if self.layout.mirror[self.anchor] != self.anchor:
            raise PdnetError(f"preprocess.root must lie on the midline, unlike {self.root}")
        if self.kind == "hand" and not {*KNUCKLES, "thumb_tip"} <= set(self.joints):
            raise PdnetError(f"a hand's preprocess.joints must include thumb_tip, {listed(KNUCKLES)}")
        if self.dimensions == 3 and self.kind == "own" and not (self.up and self.across):
            raise PdnetError("to turn a 3D skeleton of your own, give preprocess.up=[LOW,HIGH] and across=[LEFT,RIGHT]")
        if (self.up or self.across) and (self.dimensions == 2 or self.kind == "hand"):
            raise PdnetError("preprocess.up and preprocess.across turn a 3D body or a 3D skeleton of your own")

    @property
    def kind(self) -> Literal["body", "hand", "own"]:
        if self.edges is None and self.root == "pelvis":
            return "body"
        return "hand" if self.edges is None and self.root == "wrist" else "own"

    @property
    def layout(self) -> Layout:
        return Layout(self.joints, bones=self.edges, pairs=self.pairs)

    @property
    def anchor(self) -> int:
        return self.joints.index(self.root)

    def size(self, pose: PoseSequence) -> float:
        """What lengths are measured in."""
        if self.kind == "own":
            return span(pose, self.layout)
        return body_height(pose) if self.kind == "body" else hand_length(pose)

    def level(self, pose: PoseSequence, size: float) -> tuple[np.ndarray, bool]:
        """The rotation that puts y up, and whether a body gives no better vertical than its trunk."""
        return orient.Level(self.root, self.up).axes(pose, size)

    def poses_in(self, source: Source) -> dict[str | None, PoseSequence]:
        """The recording under None. For a hand, one that names its left and right hand gives each under its side."""
        pose = pose_of(source)
        if self.edges is not None:  # a reader gives the joints that it knows pdnet's spelling
            ours = {canonical_name(joint): joint for joint in self.joints if joint not in pose.joints}
            pose = replace(pose, joints=tuple(j if j in self.joints else ours.get(j, j) for j in pose.joints))
        if pose.keypoints.shape[2] == self.dimensions == 3 and orient.is_flat(pose):
            raise LayoutError("its 3D keypoints lie in one plane; store them as 2D, for preprocess=clip or hand")
        sides = [side for side in SIDES if self.kind == "hand" and all(map(pose.has, limb(side, *self.joints)))]
        found: dict[str | None, PoseSequence] = {
            side: replace(pose.select(limb(side, *self.joints)), joints=self.joints) for side in sides
        }
        try:
            return {side: pose_of(part, self.joints, self.dimensions) for side, part in (found or {None: pose}).items()}
        except LayoutError as error:
            raise LayoutError(f"{error}. {_what_would_fit(pose)}") from None


def _what_would_fit(pose: PoseSequence) -> str:
    flat = pose.keypoints.shape[2] == 2
    choices = []
    if all(map(pose.has, _BODY)):
        choices += ["walk", "clip"] if flat else ["body3d"]
    if any(all(map(pose.has, hand)) for hand in (HAND, *(limb(side, *HAND) for side in SIDES))):
        choices.append("hand" if flat else "hand3d")
    if choices and (not flat or "walk" not in choices or pose.has("nose")):
        return f"It suits a model trained with {' or '.join(f'preprocess={name}' for name in choices)}"
    more = "" if pose.has("pelvis") else ", with a root and edges" if flat else ", with a root, edges, up and across"
    return (
        f"It suits a model trained with preprocess={'clip' if flat else 'body3d'} and preprocess.joints from among "
        f"its own ({listed(pose.joints)}){more}, as in docs/training.md"
    )
