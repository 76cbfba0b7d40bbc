"""The size of a skeleton, as in `pdnet.preprocess.size`: one number, or one for each window; 0 where it is unknown."""

from collections.abc import Sequence

import numpy as np

from pdnet.inference.raw.graph import Symbol, concatenate, where
from pdnet.inference.raw.pose import RawPose
from pdnet.preprocess.size import _SEGMENTS
from pdnet.preprocess.skeletons import Skeleton
from pdnet.skeleton import Layout
from pdnet.skeleton.anatomy import KNUCKLES

HEIGHT_JOINTS = tuple(dict.fromkeys(joint for ends in _SEGMENTS for joint in ends))


def size_of(pose: RawPose, skeleton: Skeleton) -> Symbol:
    if skeleton.kind == "own":
        return _span(pose, skeleton.layout)
    if skeleton.kind == "body":
        return body_height(pose)
    return 2 * _mean_of_seen(_median_lengths(pose, [("wrist", knuckle) for knuckle in KNUCKLES]))


def body_height(pose: RawPose) -> Symbol:
    lengths = _median_lengths(pose, list(_SEGMENTS))
    return lengths.sum(-1) / ((lengths > 0).real() * list(_SEGMENTS.values())).sum(-1).at_least(1e-9)


def _median_lengths(pose: RawPose, segments: Sequence[tuple[str, str]]) -> Symbol:
    """[..., segment]; zero for one that is never seen."""
    lengths = pose.bones(segments).norm()
    seen = (lengths > 0).sum(0)
    rising = where(lengths > 0, lengths, np.inf).smallest(pose.frames // 2 + 1, axis=0)
    low, high = (rising.take_along(at[None], 0)[0] for at in ((seen - 1).at_least(0) // 2, seen // 2))
    return where(seen > 0, (low + high) / 2, 0)


def _mean_of_seen(lengths: Symbol) -> Symbol:
    return lengths.sum(-1) / (lengths > 0).sum(-1).at_least(1).real()


def _span(pose: RawPose, layout: Layout) -> Symbol:
    """The longest of the shortest paths, by Floyd and Warshall."""
    lengths = _median_lengths(pose, [(layout.joints[a], layout.joints[b]) for a, b in layout.edges])
    lengths = where(lengths > 0, lengths, _mean_of_seen(lengths)[..., None])
    bone = np.ones((len(layout.joints),) * 2, int) - np.eye(len(layout.joints), dtype=int)
    for index, (a, b) in enumerate(layout.edges):
        bone[a, b] = bone[b, a] = index + 2
    zero = lengths[..., :1] * 0
    direct = concatenate([zero, zero + np.inf, lengths], -1).take(bone, -1)

    def through(joint: Symbol, distances: Symbol) -> list[Symbol]:
        return [distances.at_most(distances.take(joint[None], -1) + distances.take(joint[None], -2))]

    (distances,) = direct.graph.loop(len(layout.joints), [direct], through)
    return where(distances.is_finite(), distances, 0).max(-1).max(-1)
