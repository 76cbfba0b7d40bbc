"""The named layouts: each is an order of joint names."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdnet.errors import PdnetError
from pdnet.skeleton.anatomy import HAND, PARENTS, SIDES, both, limb, opposite, side_of

# What holds the body together in a layout without pelvis or neck.
_BRACES = {
    "pelvis": [both("hip"), ("left_hip", "left_shoulder"), ("right_hip", "right_shoulder")],
    "neck": [both("shoulder"), ("left_shoulder", "nose"), ("right_shoulder", "nose")],
}


Pairs = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Layout:
    """Joint names in order. Edges and sides follow from the names, unless they are given.

    bones: (inner, outer) joints. A joint's parent is the inner end of the first bone that leads to it.
    pairs: (left, right) joints whose names do not start with `left_` and `right_`.
    """

    joints: tuple[str, ...]
    name: str = "custom"
    bones: Pairs | None = None
    pairs: Pairs = ()

    @cached_property
    def parents(self) -> tuple[int, ...]:
        """Each joint's nearest ancestor in this layout, or its own index if it has none."""
        parents = PARENTS if self.bones is None else {outer: inner for inner, outer in reversed(self.bones)}

        def nearest(joint: str) -> int:
            ancestor = parents.get(joint)
            while ancestor is not None and ancestor not in self.joints:
                ancestor = parents.get(ancestor)
            return self.joints.index(ancestor or joint)

        return tuple(map(nearest, self.joints))

    def ancestors(self) -> np.ndarray:
        """[joint, joint] float32, which is 1 at each joint itself and at all its ancestors."""
        chain = np.eye(len(self.joints), dtype=np.float32)
        for _ in self.joints:
            chain = np.maximum(chain, chain[list(self.parents)])
        return chain

    @cached_property
    def edges(self) -> tuple[tuple[int, int], ...]:
        """Bones, as pairs of joint indices."""
        if self.bones is not None:
            return tuple((self.joints.index(inner), self.joints.index(outer)) for inner, outer in self.bones)
        edges = [(parent, child) for child, parent in enumerate(self.parents) if parent != child]
        for absent, braces in _BRACES.items():
            if absent not in self.joints:
                present = [brace for brace in braces if set(brace) <= set(self.joints)]
                edges += [(self.joints.index(a), self.joints.index(b)) for a, b in present]
        return tuple(edges)

    @cached_property
    def mirror(self) -> tuple[int, ...]:
        """The permutation that swaps left and right."""
        given = dict(self.pairs) | {right: left for left, right in self.pairs}
        others = [given.get(joint, opposite(joint)) for joint in self.joints]
        return tuple(self.joints.index(other) if other in self.joints else index for index, other in enumerate(others))

    @cached_property
    def sides(self) -> tuple[str | None, ...]:
        return tuple(map(side_of, self.joints))


_ARM = ("shoulder", "elbow", "wrist")
_LEG = ("hip", "knee", "ankle")
_FOOT = ("big_toe", "small_toe", "heel")
_EYE = ("eye_inner", "eye", "eye_outer")
_COCO = ("nose", *both("eye", "ear", *_ARM, *_LEG))
_FEET = (*limb("left", *_FOOT), *limb("right", *_FOOT))

_HALPE = (*_COCO, "head_top", "neck", "pelvis", *both(*_FOOT))
_FACE_AND_HANDS = (
    *(f"face_{index}" for index in range(68)),
    *(joint for side in SIDES for joint in limb(side, "hand_root", *HAND[1:])),
)

# fmt: off
_JOINTS = {
    "coco17": _COCO,
    "h36m17": (
        "pelvis", *limb("right", *_LEG), *limb("left", *_LEG), "spine", "neck", "nose", "head_top",
        *limb("left", *_ARM), *limb("right", *_ARM),
    ),
    "body25": (
        "nose", "neck", *limb("right", *_ARM), *limb("left", *_ARM),
        "pelvis", *limb("right", *_LEG), *limb("left", *_LEG),
        "right_eye", "left_eye", "right_ear", "left_ear", *_FEET,
    ),
    "body25b": (*_COCO, "neck", "head_top", *_FEET),
    "halpe26": _HALPE,
    "coco_wholebody": (*_COCO, *_FEET, *_FACE_AND_HANDS),
    "mediapipe_pose": (
        "nose", *limb("left", *_EYE), *limb("right", *_EYE),
        *both("ear", "mouth", *_ARM, "pinky", "index", "thumb", *_LEG, "heel", "big_toe"),
    ),
    "mediapipe_hand": HAND,
    # Kinect v2. Its SpineShoulder lies between the shoulders, and so is the neck here.
    "kinect25": (
        "pelvis", "spine", "upper_neck", "head_top", *limb("left", *_ARM, "palm"), *limb("right", *_ARM, "palm"),
        *limb("left", *_LEG, "big_toe"), *limb("right", *_LEG, "big_toe"),
        "neck", *limb("left", "hand_tip", "thumb"), *limb("right", "hand_tip", "thumb"),
    ),
    "openpose18": (
        "nose", "neck", *limb("right", *_ARM), *limb("left", *_ARM), *limb("right", *_LEG), *limb("left", *_LEG),
        "right_eye", "left_eye", "right_ear", "left_ear",
    ),
    "halpe136": (*_HALPE, *_FACE_AND_HANDS),
}
# fmt: on

LAYOUTS = {name: Layout(joints, name) for name, joints in _JOINTS.items()}


def get_layout(name: str | tuple[str, ...]) -> Layout:
    """A named layout, or one of these joints."""
    if not isinstance(name, str):
        return layout_of(name)
    if name not in LAYOUTS:
        raise PdnetError(f"unknown layout {name!r}; the layouts are {', '.join(LAYOUTS)}")
    return LAYOUTS[name]


def layout_of(joints: tuple[str, ...]) -> Layout:
    """The named layout with exactly these joints, or a custom one."""
    return next((layout for layout in LAYOUTS.values() if layout.joints == joints), Layout(joints))
