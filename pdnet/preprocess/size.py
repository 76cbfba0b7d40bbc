"""The size of a body, a hand or any skeleton, in the units of its keypoints.

An unknown size is an error. In a graph it is 0, and windows [frame, window, joint, axis] have a size each.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from pdnet.errors import PdnetError
from pdnet.preprocess.steps import Array, RawStatus, State, Step, in_graph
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
HEIGHT_JOINTS = tuple(dict.fromkeys(joint for ends in _SEGMENTS for joint in ends))


@dataclass(frozen=True)
class MeasureSize(Step):
    """Find the size that later steps measure lengths in."""

    measure: Callable[[PoseSequence], float]

    def apply(self, state: State) -> None:
        state.size = self.measure(state.pose)

    def add_to_graph(self, state: State) -> None:
        size = self.measure(state.pose)
        state.require(size > 0, RawStatus.NO_SIZE)
        state.size = np.where(size > 0, size, 1)


def body_height(pose: PoseSequence) -> float:
    """Standing height, estimated from the median lengths of the trunk and leg segments that were seen."""
    lengths = _median_lengths(pose, list(_SEGMENTS))
    shares = (lengths > 0) * list(_SEGMENTS.values())
    height = lengths.sum(axis=-1) / np.maximum(shares.sum(axis=-1), 1e-9)
    return _known(height, "no trunk or leg segment is ever seen, so the body's size is unknown")


def hand_length(pose: PoseSequence) -> float:
    """Twice the distance from the wrist to the knuckles, which does not change as the fingers close."""
    length = 2 * _mean_of_seen(_median_lengths(pose, [("wrist", knuckle) for knuckle in KNUCKLES]))
    return _known(length, "the wrist and the knuckles are never seen together, so the hand's size is unknown")


def span(pose: PoseSequence, layout: Layout) -> float:
    """How far apart the two most distant joints are, along the bones. A bone that is never seen counts as average."""
    lengths = _median_lengths(pose, [(layout.joints[a], layout.joints[b]) for a, b in layout.edges])
    distances = _shortest_paths(np.where(lengths > 0, lengths, _mean_of_seen(lengths)[..., None]), layout)
    longest = np.where(np.isfinite(distances), distances, 0).max(axis=(-2, -1))
    return _known(longest, "no bone is ever seen, so the skeleton's size is unknown")


def _known(size: Array, otherwise: str) -> Array:
    if in_graph(size):
        return size
    if not size:
        raise PdnetError(otherwise)
    return float(size)


def _mean_of_seen(lengths: Array) -> Array:
    return lengths.sum(axis=-1) / np.maximum((lengths > 0).sum(axis=-1), 1)


def _median_lengths(pose: PoseSequence, segments: Sequence[tuple[str, str]]) -> Array:
    """[..., segment]; zero for one that is never seen."""
    if in_graph(pose.keypoints):
        return _median_lengths_in_graph(pose, segments)
    medians = np.zeros(len(segments))
    for index, (start, end) in enumerate(segments):
        if pose.has(start) and pose.has(end):
            lengths = np.linalg.norm(pose.joint(start) - pose.joint(end), axis=-1)
            lengths = lengths[lengths > 0]
            medians[index] = np.median(lengths) if len(lengths) else 0
    return medians


def _median_lengths_in_graph(pose: PoseSequence, segments: Sequence[tuple[str, str]]) -> Array:
    starts, ends = zip(*segments, strict=True)
    lengths = np.linalg.norm(pose.select(ends).keypoints - pose.select(starts).keypoints, axis=-1)
    seen = (lengths > 0).sum(axis=0)
    known: Array = np.where(lengths > 0, lengths, np.inf)
    rising = known.smallest(lengths.shape[0] // 2 + 1, axis=0)
    low = np.take_along_axis(rising, np.maximum(seen - 1, 0)[None] // 2, 0)[0]
    high = np.take_along_axis(rising, seen[None] // 2, 0)[0]
    return np.where(seen > 0, (low + high) / 2, 0)


def _shortest_paths(lengths: Array, layout: Layout) -> Array:
    """[..., joint, joint] from the bones' lengths [..., bone]; infinite between joints that no bones join."""
    joints = len(layout.joints)
    # Each pair's place in the list of 0, infinity and the lengths.
    place = 1 - np.eye(joints, dtype=int)
    for index, (a, b) in enumerate(layout.edges):
        place[a, b] = place[b, a] = index + 2
    zero = lengths[..., :1] * 0
    direct: Array = np.concatenate([zero, zero + np.inf, lengths], axis=-1)[..., place]
    if not in_graph(direct):
        return scipy.sparse.csgraph.shortest_path(direct, directed=False)

    def through(joint: Array, distances: Array) -> list[Array]:
        """One round of the Floyd-Warshall algorithm."""
        return [np.minimum(distances, distances[..., joint, None] + distances[..., None, joint, :])]

    return direct.graph.loop(joints, [direct], through)[0]
