"""The examples of one recording, as in `pdnet.datasets.pairs`."""

import numpy as np

from pdnet.inference.raw.graph import Symbol, arange, stack, where
from pdnet.inference.raw.pipeline import recording_for, windows_of
from pdnet.inference.raw.recording import RawRecording
from pdnet.inference.windows import WindowMethod


def examples_for(method: WindowMethod) -> tuple[RawRecording, Symbol]:
    """A new graph, and in it the network's input [example, view, frame, joint, axis + 1]."""
    options = method.preprocess
    recording = recording_for(options)
    windows, direction = windows_of(recording, options)
    if not method.siamese:
        return recording, windows[:, None]
    paired = (direction > 0).any() & (direction < 0).any()
    sides = [(~paired | side).nonzero() for side in (direction > 0, direction < 0)]
    count = sides[0].length().at_least(sides[1].length())
    rows = stack([side.take(arange(count) * side.length() // count) for side in sides], 1)
    first = direction.take(rows[:, 0]) < 0
    if method.fusion != "concatenate":
        first &= False
    mirrored = stack([first, ~first], 1) & ~paired
    mirrors = windows.take(method.layout.mirror, 2) * np.array([*options.reflection, 1])
    return recording, where(mirrored[..., None, None, None], mirrors.take(rows), windows.take(rows))
