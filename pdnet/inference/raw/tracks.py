"""A whole recording stretched to a fixed number of frames, as in `pdnet.preprocess.tracks`."""

import numpy as np

from pdnet.errors import PdnetError
from pdnet.inference.raw.gaps import bridge
from pdnet.inference.raw.graph import Symbol, arange, where
from pdnet.inference.raw.pose import RawPose
from pdnet.inference.raw.recording import RawRecording, RawStatus
from pdnet.inference.raw.resample import resample
from pdnet.inference.raw.size import body_height
from pdnet.preprocess.movement import DURATION, describe_tracks
from pdnet.preprocess.tracks import Tracks
from pdnet.skeleton.sequence import FPS_RANGE

_SHORTEST_S = 0.5


def stretched_for(options: Tracks) -> tuple[RawRecording, Symbol]:
    """A new graph, and in it the keypoints [1, frame, joint, 2] float32, in the recording's own units."""
    if options.coordinates == "image":
        raise PdnetError("raw=true cannot hold preprocess.coordinates=image, which needs the size of the picture")
    if options.stretch_frames is None:
        raise PdnetError("raw=true cannot hold tracks without preprocess.stretch_frames")
    recording = RawRecording(options.joints, 2, _SHORTEST_S)
    pose = recording.confident(options.min_confidence)
    if options.unmirror:
        pose = recording.unmirrored(pose, body_height(pose).at_least(1e-9))
    if "nose" in pose.joints:
        is_nose = recording.graph.constant([joint == "nose" for joint in pose.joints], np.bool_)
        pose = pose.but(where((is_nose & ~pose.visible.any(0))[:, None], pose.joint("neck")[:, None], pose.points))
    recording.require(pose.visible.any(0).all(), RawStatus.JOINT_UNSEEN)
    frames = pose.frames.at_least(2)
    rate = options.fps * (frames - 1).real() / (options.stretch_frames - 1)
    recording.require(rate >= FPS_RANGE[0], RawStatus.TOO_SHORT)
    recording.require(rate <= FPS_RANGE[1], RawStatus.TOO_LONG)
    recording.require(body_height(pose) > 0, RawStatus.NO_SIZE)
    filled = RawPose(bridge(pose.points).take(arange(frames).at_most(pose.frames - 1)), pose.joints, rate)
    points = resample(filled, options.fps, where(rate > options.fps, 0.4 / options.fps, 0)).points
    clip = points.reshape(1, options.stretch_frames, len(pose.joints), 2)
    found = describe_tracks(clip, pose.joints, options.stretch_frames)
    recording.movement = {name: each[0] for name, each in found.items()} | {DURATION: pose.frames.real() / pose.fps}
    return recording, clip.cast(np.float32)
