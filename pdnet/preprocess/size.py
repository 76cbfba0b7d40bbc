"""The size of a body, a hand or any skeleton, in the units of its keypoints."""

import numpy as np
import scipy

from pdnet.errors import PdnetError
from pdnet.skeleton import Layout, PoseSequence
from pdnet.skeleton.anatomy import KNUCKLES

# Segment lengths as shares of standing height.
_SEGMENTS = {
    ("neck", "pelvis"): 0.29,
    ("left_hip", "left_knee"): 0.245,
    ("right_hip", "right_knee"): 0.245,
    ("left_knee", "left_ankle"): 0.245,
    ("right_knee", "right_ankle"): 0.245,
}


def _median_length(sequence: PoseSequence, ends: tuple[str, str]) -> float:
    """Zero for a segment that is never seen."""
    if not all(map(sequence.has, ends)):
        return 0.0
    lengths = np.linalg.norm(sequence.joint(ends[0]) - sequence.joint(ends[1]), axis=-1)
    lengths = lengths[lengths > 0]
    return float(np.median(lengths)) if len(lengths) else 0.0


def body_height(sequence: PoseSequence) -> float:
    """Standing height, estimated from the median lengths of the trunk and leg segments that were seen."""
    total = shares = 0.0
    for ends, share in _SEGMENTS.items():
        if length := _median_length(sequence, ends):
            total, shares = total + length, shares + share
    if not shares:
        raise PdnetError("no trunk or leg segment is ever seen, so the body's size is unknown")
    return total / shares


def hand_length(sequence: PoseSequence) -> float:
    """Twice the distance from the wrist to the knuckles, which does not change as the fingers close."""
    lengths = [length for knuckle in KNUCKLES if (length := _median_length(sequence, ("wrist", knuckle)))]
    if not lengths:
        raise PdnetError("the wrist and the knuckles are never seen together, so the hand's size is unknown")
    return 2 * float(np.mean(lengths))


def span(sequence: PoseSequence, layout: Layout) -> float:
    """How far apart the two most distant joints are, along the bones. A bone that is never seen counts as average."""
    lengths = np.array([_median_length(sequence, (layout.joints[a], layout.joints[b])) for a, b in layout.edges])
    if not lengths.any():
        raise PdnetError("no bone is ever seen, so the skeleton's size is unknown")
    graph = np.zeros((len(layout.joints),) * 2)
    graph[tuple(np.transpose(layout.edges))] = np.where(lengths > 0, lengths, lengths[lengths > 0].mean())
    distances = scipy.sparse.csgraph.shortest_path(graph, directed=False)
    return float(distances[np.isfinite(distances)].max())
