"""Preprocessing for an encoder, which takes whichever of its joints a recording has, in 2D or 3D."""

from dataclasses import replace
from typing import Self

import numpy as np

from pdnet.errors import listed
from pdnet.settings import settings
from pdnet.skeleton.anatomy import opposite
from pdnet.transforms.base import LayoutError, Source, Windows, pose_of
from pdnet.transforms.pipeline import Preprocessing

_LEAST_SHARE = 0.5  # of the joints that a recording must have


@settings
class AnyPose(Preprocessing):
    """Windows always have three axes. A 2D recording's depth is zero, and the joints that a body lacks are hidden.

    A hand or a skeleton of the user's own needs all its joints, and the declared `dimensions`.
    """

    @property
    def axes(self) -> int:
        return 3

    def prepare(self, source: Source) -> Windows:
        own = self._suited_to(source)
        windows = Preprocessing.prepare(own, source)
        values = np.zeros((*windows.values.shape[:2], len(self.joints), 4), np.float32)
        places = list(map(self.joints.index, own.joints))
        values[:, :, places, : own.dimensions] = windows.values[..., :-1]
        values[:, :, places, -1] = windows.values[..., -1]
        return replace(windows, values=values)

    def summarise(self, source: Source, windows: Windows) -> dict[str, float]:
        return {}

    def _suited_to(self, source: Source) -> Self:
        if self.kind != "body":
            return self
        pose = pose_of(source)
        absent = pose.lacking(self.joints)
        joints = tuple(joint for joint in self.joints if joint not in absent and opposite(joint) not in absent)
        if self.root not in joints or len(joints) < _LEAST_SHARE * len(self.joints):
            raise LayoutError(
                f"it has too few joints in common with the encoder, which needs the {self.root} and half of its "
                f"{len(self.joints)} joints; its layout ({pose.layout.name}) lacks {listed(absent)}"
            )
        if pose.keypoints.shape[2] == 2:
            return replace(self, joints=joints, dimensions=2, up=None, across=None)
        mends = self.repair_swaps and self.dimensions == 3
        return replace(self, joints=joints, dimensions=3, mask_far_arm=False, repair_swaps=mends)
