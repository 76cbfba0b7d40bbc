"""A raw graph's inputs, and its reasons for giving no answer."""

from enum import IntEnum

import numpy as np

from pdnet.inference.raw.graph import RawGraph, Symbol, arange, concatenate, where
from pdnet.inference.raw.pose import RawPose
from pdnet.preprocess.handedness import handedness
from pdnet.skeleton.sequence import FPS_RANGE, MAX_DURATION_S

_SHOWN = 1 / 3  # a frame shows somebody if it has more than this share of the joints


class RawStatus(IntEnum):
    """docs/onnx.md explains each. Users' programs hold these numbers."""

    OK = 0
    BAD_INPUT = 1
    TOO_SHORT = 2
    TOO_LONG = 3
    NOBODY = 4
    NO_SIZE = 5
    JOINT_UNSEEN = 6
    NO_PASS = 7
    NO_ORIENTATION = 8
    FLAT = 9
    NOT_FINITE = 10
    NO_MOVEMENT = 11
    NOISE = 12
    NOT_UPRIGHT = 13
    OTHER_MOVEMENT = 14


class RawRecording:
    """The graph has no branches: every step runs on any input, and `status` holds the first requirement that failed.

    pose: at least one frame, at a valid rate. confidence: [frame, joint] float32.
    shortest_s: for how long somebody must be seen.
    sure: the pose that `confident` gave. shown: [frame], where that shows somebody.
    movement: as `Method.movement` gives it, once the recording is prepared.
    """

    def __init__(self, joints: tuple[str, ...], dimensions: int, shortest_s: float) -> None:
        self.graph, self.dimensions, self.shortest_s = RawGraph(), dimensions, shortest_s
        self.status = self.graph.constant(RawStatus.OK, np.int32)
        points = self.graph.input("keypoints", np.float32, ("frame", len(joints), dimensions))
        confidence = self.graph.input("confidence", np.float32, ("frame", len(joints)))
        fps, frames = self.graph.input("fps", np.float64, ()), points.length()
        valid = (fps >= FPS_RANGE[0]) & (fps <= FPS_RANGE[1]) & frames.equals(confidence.length())
        self.require(valid, RawStatus.BAD_INPUT)
        fps = where(valid, fps, FPS_RANGE[0])
        self.require(frames.real() / fps <= MAX_DURATION_S, RawStatus.TOO_LONG)
        self.pose, self.confidence = RawPose(points.real(), joints, fps), confidence
        self.crop(frames.like(0), where(self.usable, frames, 0))
        self.pose = self.pose.hide(~self.pose.points.is_finite().all(-1))
        self.confidence = self.confidence.nan_to_zero()
        self.sure, self.shown = self.pose, self.pose.visible.any(1)
        self.movement: dict[str, Symbol] = {}

    @property
    def usable(self) -> Symbol:
        return self.status.equals(RawStatus.OK)

    def require(self, condition: Symbol, otherwise: RawStatus) -> None:
        self.status = where(self.usable & ~condition, otherwise, self.status)

    def crop(self, start: Symbol, stop: Symbol) -> None:
        """Keep these frames, or one blank frame if there are none."""
        frames = stop.at_most(self.pose.frames) - start
        self.require(frames > 0, RawStatus.TOO_SHORT)
        blank, kept = np.full((1, len(self.pose.joints), self.dimensions), np.nan), frames.at_least(1)
        self.pose = self.pose.but(concatenate([self.pose.points[start:stop], blank])[:kept])
        self.confidence = concatenate([self.confidence[start:stop], np.zeros(blank.shape[:2])])[:kept]

    def confident(self, min_confidence: float) -> RawPose:
        """Its keypoints without the unsure ones, which must leave enough of somebody."""
        pose = self.pose.hide(self.confidence < min_confidence)
        self.require(pose.visible.any(), RawStatus.NOBODY)
        self.sure, self.shown = pose, pose.visible.sum(1).real() > _SHOWN * len(pose.joints)
        seen = self.shown.sum()
        self.require((seen > 1) & (seen.real() / pose.fps >= self.shortest_s - 1e-9), RawStatus.TOO_SHORT)
        return pose

    def unmirrored(self, pose: RawPose, height: Symbol) -> RawPose:
        """As in `pdnet.preprocess.handedness`. `pose` has some of the joints of the one that `confident` gave."""
        confidence = self.confidence.take([self.pose.joints.index(joint) for joint in pose.joints], 1).real()
        sign = handedness(pose.points.nan_to_zero() / height, confidence * pose.visible.real(), pose.joints)
        return pose.but(pose.points * where(sign < 0, [-1, 1], [1, 1]))

    def require_until(self, time_s: float) -> None:
        """Somebody is still seen this long after the start of the part that is read."""
        frames = ((arange(self.sure.frames) + 1) * self.shown.whole()).max()
        self.require(frames.real() / self.sure.fps >= time_s - 1e-9, RawStatus.TOO_SHORT)
