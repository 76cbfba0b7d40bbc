"""A raw graph from a recording to a track with a fixed number of frames."""

import numpy as np

from pdnet.errors import PdnetError
from pdnet.inference.raw.graph import Symbol
from pdnet.inference.raw.recording import RawRecording
from pdnet.preprocess.movement import DURATION, describe_tracks
from pdnet.preprocess.steps import Array
from pdnet.preprocess.tracks import Tracks

_SHORTEST_TRACK_S = 0.5


def stretched_for(options: Tracks) -> tuple[RawRecording, Symbol]:
    """A new graph, and in it the keypoints [1, frame, joint, 2] float32, in the recording's own units."""
    if options.coordinates == "image":
        raise PdnetError("raw=true cannot hold preprocess.coordinates=image, which needs the size of the picture")
    if options.stretch_frames is None:
        raise PdnetError("raw=true cannot hold tracks without preprocess.stretch_frames")
    recording = RawRecording(options.joints, 2, _SHORTEST_TRACK_S)
    points = recording.add_steps(options.pipeline()).pose.keypoints
    clip: Array = points.reshape(1, options.stretch_frames, len(options.joints), 2)
    found = describe_tracks(clip, options.joints, options.stretch_frames)
    duration_s = recording.pose.keypoints.shape[0] / recording.pose.fps
    recording.movement = {name: each[0] for name, each in found.items()} | {DURATION: duration_s}
    return recording, clip.astype(np.float32)
