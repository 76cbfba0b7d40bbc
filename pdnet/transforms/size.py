"""The size and proportions of a body, a hand or any skeleton.

Sizes are in the units of the keypoints, and an unknown one is an error. In a graph it is 0, and windows
[frame, window, joint, axis] have a size each.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from pdnet.errors import PdnetError
from pdnet.skeleton import Layout, PoseSequence
from pdnet.skeleton.anatomy import FINGERS, KNUCKLES, SIDES
from pdnet.transforms.steps import Array, RawStatus, State, Step, in_graph

# Segment lengths as shares of standing height.
_SEGMENTS = {
    ("neck", "pelvis"): 0.29,
    ("left_hip", "left_knee"): 0.245,
    ("right_hip", "right_knee"): 0.245,
    ("left_knee", "left_ankle"): 0.245,
    ("right_knee", "right_ankle"): 0.245,
}
HEIGHT_JOINTS = tuple(dict.fromkeys(joint for ends in _SEGMENTS for joint in ends))

MOST_FRAMES = 120  # evenly spread frames tell a skeleton's build as well as all do
POOR_FIT = 0.2  # a `misfit`
TRUNK_SHARE = 0.29  # of standing height
_LEAST_FRAMES = 3
_LEAST_BONES = 3
_LEAST_SHARE_SEEN = 0.2  # of the frames, for a bone to count
# Another reading of the joints is better if it has this share of the bones, and under this share of the misfit.
_LEAST_SHARE_OF_BONES = 0.6
_MOST_SHARE_OF_MISFIT = 0.5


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


@dataclass(frozen=True)
class Bone:
    """`usual` is a share of the body's height, or of the hand's length.

    A `loose` one may be much shorter: detectors disagree on its ends, or it points at the camera in a side view.
    """

    inner: str
    outer: str
    usual: float
    loose: bool = False

    def __str__(self) -> str:
        return f"{self.inner} to {self.outer}"


_SIDED = (
    *(("hip", "knee", 0.245), ("knee", "ankle", 0.245), ("shoulder", "elbow", 0.17), ("elbow", "wrist", 0.15)),
    *(("ankle", "heel", 0.06, True), ("ankle", "big_toe", 0.11, True)),
)
BODY = (
    Bone("pelvis", "neck", TRUNK_SHARE),
    Bone("neck", "nose", 0.13, True),
    Bone("left_hip", "right_hip", 0.15, True),
    Bone("left_shoulder", "right_shoulder", 0.22, True),
    *(Bone(f"{side}_{inner}", f"{side}_{outer}", *rest) for inner, outer, *rest in _SIDED for side in SIDES),  # type: ignore[arg-type]
)
HAND = (
    *(Bone("wrist", f"{finger}_mcp", 0.5) for finger in FINGERS if finger != "thumb"),
    Bone("wrist", "thumb_mcp", 0.4, True),
    *(Bone(f"{finger}_mcp", f"{finger}_tip", 0.45, True) for finger in FINGERS),
    *(Bone(f"{finger}_{parts[-2]}", f"{finger}_tip", 0.14, True) for finger, parts in FINGERS.items()),
)


def bones_of(pose: PoseSequence) -> list[Bone]:
    """Those of a body or of a hand that the layout has."""
    return [bone for bone in (*BODY, *HAND) if pose.has(bone.inner) and pose.has(bone.outer)]


def lengths_of(pose: PoseSequence, bones: list[Bone]) -> np.ndarray:
    """[frame, bone], each over its usual share, so that all tell the skeleton's size. NaN where an end is missing."""
    tracks = {name: pose.joint(name) for name in {end for bone in bones for end in (bone.inner, bone.outer)}}
    vectors = np.stack([tracks[bone.outer] - tracks[bone.inner] for bone in bones], axis=1).astype(float)
    return np.sqrt((vectors**2).sum(axis=-1)) / [bone.usual for bone in bones]


def median(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """Of what is not NaN, and NaN if all is. NumPy's is slow, and warns."""
    ordered = np.sort(values, axis)
    count = (~np.isnan(values)).sum(axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, index, axis) for index in (np.maximum(count - 1, 0) // 2, count // 2))
    return ((low + high) / 2).squeeze(axis)


@dataclass(frozen=True)
class Proportions:
    """size: the height or hand length that most bones imply, in the keypoints' units.
    ratios: each bone's length over the usual one at that size.
    wobble: how far a bone usually is from its own median length, as a share of it.
    """

    size: float
    ratios: dict[Bone, float]
    wobble: float

    @classmethod
    def of(cls, pose: PoseSequence, joints: tuple[str, ...] | None = None) -> "Proportions | None":
        """With other `joints`, as if the columns had those names. None if too few bones are seen."""
        shown = np.flatnonzero(pose.visible.any(axis=1))
        frames = shown[:: -(-len(shown) // MOST_FRAMES) or 1]
        sample = PoseSequence(pose.keypoints[frames], joints or pose.joints, pose.fps, pose.units)
        if len(bones := bones_of(sample)) < _LEAST_BONES or len(frames) < _LEAST_FRAMES:
            return None
        sizes = lengths_of(sample, bones)
        seen = np.isfinite(sizes).sum(axis=0) >= max(_LEAST_FRAMES, _LEAST_SHARE_SEEN * len(frames))
        firm = seen & ~np.array([bone.loose for bone in bones])
        if firm.sum() < _LEAST_BONES - 1:
            return None
        # Frame by frame, since a walker who comes closer grows.
        size = np.maximum(median(sizes[:, firm], 1), 1e-12)
        shares = sizes / size[:, None]
        usual = median(shares)
        wobble = median(np.abs(shares[:, firm] / np.maximum(usual[firm], 1e-12) - 1).ravel())
        ratios = {
            bone: float(ratio) for bone, ratio, kept in zip(bones, usual, seen, strict=True) if kept and ratio >= 0
        }
        return cls(float(median(size)), ratios, float(wobble)) if ratios else None

    @property
    def misfit(self) -> float:
        """The root mean square of the ratios' logarithms. A loose bone is never too short."""
        floored = [max(ratio, 1.0 if bone.loose else 1e-3) for bone, ratio in self.ratios.items()]
        return float(np.sqrt(np.mean(np.log(floored) ** 2)))

    def fits_better_than(self, other: "Proportions") -> bool:
        """Whether this is a person's build, and `other`, another reading of the same numbers, clearly is not."""
        enough = len(self.ratios) >= _LEAST_SHARE_OF_BONES * len(other.ratios)
        return enough and other.misfit > POOR_FIT > self.misfit and self.misfit < _MOST_SHARE_OF_MISFIT * other.misfit
