"""A raw graph from a recording to its windows."""

import numpy as np

from pdnet.inference.raw.graph import Symbol
from pdnet.inference.raw.recording import RawRecording
from pdnet.preprocess.movement import describe_windows
from pdnet.preprocess.orient import is_flat
from pdnet.preprocess.pipeline import Preprocessing
from pdnet.preprocess.size import HEIGHT_JOINTS
from pdnet.preprocess.steps import RawStatus

_LEAST_SHARE_OF_A_WINDOW = 0.25


def recording_for(options: Preprocessing) -> RawRecording:
    """A body is measured before its joints are chosen, so the graph may take joints that the network never sees."""
    joints = tuple(dict.fromkeys(options.joints + (HEIGHT_JOINTS if options.kind == "body" else ())))
    start_s, stop_s = options.crop_s or (0, np.inf)
    read_s = min(options.window_frames / options.fps, stop_s - start_s)
    return RawRecording(joints, options.dimensions, _LEAST_SHARE_OF_A_WINDOW * read_s)


def windows_of(recording: RawRecording, options: Preprocessing) -> tuple[Symbol, Symbol]:
    """[window, frame, joint, axis + 1] float32, and each one's direction. There is always at least one."""
    if options.dimensions == 3:
        recording.require(~is_flat(recording.pose), RawStatus.FLAT)
    state = recording.add_steps(options.pipeline())
    found = describe_windows(state.windows.astype(float), options)
    recording.movement = {name: each.mean() for name, each in found.items()}
    return state.windows, state.direction
