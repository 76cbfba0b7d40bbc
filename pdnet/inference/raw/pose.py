"""Keypoints inside a graph."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdnet.inference.raw.graph import Symbol, stack, where
from pdnet.skeleton.anatomy import MIDPOINTS


def visible(points: Symbol) -> Symbol:
    return ~points[..., 0].is_nan()


@dataclass(frozen=True)
class RawPose:
    """points: [frame, joint, axis], or for windows [frame, window, joint, axis]; NaN where missing."""

    points: Symbol
    joints: tuple[str, ...]
    fps: Symbol

    @property
    def visible(self) -> Symbol:
        return visible(self.points)

    @property
    def frames(self) -> Symbol:
        return self.points.length()

    def but(self, points: Symbol) -> "RawPose":
        return replace(self, points=points)

    def hide(self, hidden: Symbol) -> "RawPose":
        return self.but(where(hidden[..., None], np.nan, self.points))

    def joint(self, name: str) -> Symbol:
        """An absent joint is a midpoint, or else NaN."""
        if name in self.joints:
            return self.points.take(self.joints.index(name), -2)
        if name in MIDPOINTS:
            first, second = map(self.joint, MIDPOINTS[name])
            return (first + second) / 2
        return self.points.take(0, -2) * np.nan

    def select(self, joints: Sequence[str]) -> "RawPose":
        if set(joints) <= set(self.joints):
            points = self.points.take(list(map(self.joints.index, joints)), -2)
        else:
            points = stack(list(map(self.joint, joints)), -2)
        return RawPose(points, tuple(joints), self.fps)

    def bones(self, segments: Sequence[tuple[str, str]]) -> Symbol:
        """[frame, ..., segment, axis], from each first joint to the second."""
        starts, ends = zip(*segments, strict=True)
        return self.select(ends).points - self.select(starts).points
