"""Turn keypoints to common axes, whichever they were recorded in: x forward, y up and z to the right.

Each function gives a matrix for `keypoints @ matrix`, or in a graph one for each window. An axis that cannot be found
is an error, and in a graph a column of zeros.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdnet.errors import PdnetError
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import KNUCKLES, both
from pdnet.transforms.gaps import running_median
from pdnet.transforms.passes import MIN_TRAVEL, PATH_WINDOW_S
from pdnet.transforms.steps import Array, RawStatus, State, Step, in_graph

Segments = Sequence[tuple[str, str]]

BODY_ACROSS = (("left_hip", "right_hip"), ("left_shoulder", "right_shoulder"))
_BODY_UP = (("left_ankle", "neck"), ("right_ankle", "neck"))
_TRUNK = (("pelvis", "neck"),)
# A walker's knees are on average about 0.04 ahead of the line from hip to ankle.
_BACKWARD_KNEES_HEIGHTS = -0.01
_STANDING_HEIGHTS = 0.66  # from ankle to neck: about 0.78 when standing, and 0.6 when seated
_STEEPEST_FLOOR_SINE = 0.5  # of its angle to the body's own horizontal
_FLAT_VARIANCE_RATIO = 1e-9  # of the least to the middle principal component
_TINY = 1e-12
_SQUARINGS = 60  # the power 2**60 parts any two eigenvalues that float64 can tell apart


@dataclass(frozen=True)
class Level(Step):
    """Turn 3D keypoints so that y is up, and x is along the main line of travel."""

    root: str
    up: tuple[str, str] | None

    def apply(self, state: State) -> None:
        axes, by_trunk = self.axes(state.pose, state.size)
        state.require(is_complete(axes), RawStatus.NO_ORIENTATION)
        state.pose = replace(state.pose, keypoints=state.pose.keypoints @ axes)
        state.note(by_trunk, "its trunk is taken to be vertical, since it is never seen standing from ankle to neck")

    def axes(self, pose: PoseSequence, size: float) -> tuple[Array, Array]:
        """The rotation, and whether the body gives no better vertical than its trunk."""
        if self.up:
            return level(pose, [self.up], self.root, size), False
        # The line from the ankles to the neck is about vertical only while the person stands.
        lengths = [np.linalg.norm(_vectors(pose, [segment]), axis=-1) for segment in _BODY_UP]
        standing = np.maximum(*lengths) > _STANDING_HEIGHTS * size
        upright = np.where(standing[:, None], _vectors(pose, _BODY_UP), 0).sum(axis=0)
        upward = np.where(standing.any(), upright, _vectors(pose, _TRUNK).sum(axis=0))
        return _level(pose, upward, _TRUNK, self.root, size), ~standing.any()


@dataclass(frozen=True)
class MakeRightHanded(Step):
    """Mirror a levelled body whose knees bend backwards."""

    def apply(self, state: State) -> None:
        mirrored = is_mirrored(state.pose, state.size)
        state.pose = replace(state.pose, keypoints=state.pose.keypoints * np.where(mirrored, [1, 1, -1], [1, 1, 1]))
        reason = "its axes are left-handed, or its sides are swapped"
        state.note(mirrored, f"mirrored, since its knees bend backwards: {reason}")


def level(pose: PoseSequence, upward: Segments, root: str, size: float) -> Array:
    """A rotation of 3D keypoints that puts y up, and x along the main line of travel.

    Up is the mean of the `upward` segments. Where the root travels, the floor corrects it, so that a stoop is kept.
    """
    return _level(pose, _vectors(pose, upward).sum(axis=0), upward, root, size)


def _level(pose: PoseSequence, upward: Array, segments: Segments, root: str, size: float) -> Array:
    up = _direction(upward, segments, "the vertical")
    path = running_median(pose.select([root]).keypoints.astype(float), PATH_WINDOW_S, pose.fps)[:, 0]
    travel = _main_axis(path - path.mean(axis=0))
    progress = _dot(path, travel)
    stays = (progress.max() - progress.min() < MIN_TRAVEL * size) | (abs(_dot(travel, up)) > _STEEPEST_FLOOR_SINE)
    flattest_axis = (np.arange(3) == (-abs(up)).argmax()).astype(float)
    forwards = np.where(progress[-1] < progress[0], -travel, travel)
    along = np.where(stays, _unit(_without(flattest_axis, up)), forwards)
    up = _direction(_without(up, along), segments, "the vertical")
    return np.stack([along, up, np.cross(along, up)], axis=-1)


def facing(levelled: PoseSequence, across: Segments) -> Array:
    """The rotation about y after which the `across` segments, from left to right, point along z on average."""
    right = _direction(_vectors(levelled, across).sum(axis=0) * [1, 0, 1], across, "the heading")
    up = right * 0 + [0, 1, 0]
    return np.stack([np.cross(up, right), up, right], axis=-1)


def is_mirrored(levelled: PoseSequence, height: float) -> Array:
    """Whether a body's knees bend backwards, as they do in left-handed axes."""
    forward = _unit(np.cross([0, 1, 0], _vectors(levelled, BODY_ACROSS)))
    hips, knees, ankles = (
        levelled.select(both(part), allow_missing=True).keypoints for part in ("hip", "knee", "ankle")
    )
    ahead = _dot(knees - (hips + ankles) / 2, forward[:, None])
    return np.nan_to_num(ahead).sum() / np.maximum(np.isfinite(ahead).sum(), 1) < _BACKWARD_KNEES_HEIGHTS * height


def hand_axes(hand: PoseSequence, dimensions: int | None = None) -> Array:
    """Axes in which the knuckles are above the wrist, the thumb is towards x and, in 3D, the fingers curl towards z.

    Every hand then looks like the same one. A graph must give the keypoints' `dimensions`.
    """

    def from_wrist(*joints: str) -> Array:
        return _vectors(hand, [("wrist", joint) for joint in joints]).sum(axis=0)

    def towards(axis: Array, vector: Array) -> Array:
        return np.where(_dot(vector, axis)[..., None] >= 0, axis, -axis)

    up = _direction(from_wrist(*KNUCKLES), [("wrist", KNUCKLES[0])], "the hand's direction")
    if (dimensions or hand.keypoints.shape[-1]) == 2:
        return np.stack([towards(up[..., ::-1] * [-1, 1], from_wrist("thumb_mcp", "thumb_tip")), up], axis=-1)
    across = [(KNUCKLES[1], KNUCKLES[0])]
    side = _direction(_without(_vectors(hand, across).sum(axis=0), up), across, "the hand's direction")
    curl = from_wrist(*(joint for joint in hand.joints if joint.endswith("_tip")))
    return np.stack([side, up, towards(np.cross(side, up), curl)], axis=-1)


def which_hand(axes: Array, dimensions: int) -> Array:
    """The determinant of `hand_axes`: 1 for one hand, and -1 for the other."""
    if dimensions == 2:
        determinant = axes[..., 0, 0] * axes[..., 1, 1] - axes[..., 0, 1] * axes[..., 1, 0]
    else:
        determinant = _dot(np.cross(axes[..., 0], axes[..., 1]), axes[..., 2])
    return np.rint(determinant).astype(int)


def is_complete(axes: Array) -> Array:
    """Whether every axis was found."""
    return (np.linalg.norm(axes, axis=-2) > 0).all(axis=-1)


def is_flat(pose: PoseSequence) -> Array:
    """Whether 3D keypoints all lie in one plane."""
    if in_graph(pose.keypoints):
        return _is_flat_in_graph(pose)
    points = pose.keypoints[pose.visible].astype(float)
    variances = np.linalg.eigvalsh(np.cov(points.T)) if len(points) > 3 else np.ones(3)
    return bool(variances[0] < _FLAT_VARIANCE_RATIO * variances[1])


def _is_flat_in_graph(pose: PoseSequence) -> Array:
    seen = pose.visible.reshape(-1, 1)
    points = np.nan_to_num(pose.keypoints.reshape(-1, 3))
    centred = np.where(seen, points - points.sum(axis=0) / np.maximum(seen.sum(), 1), 0)
    main = _main_axis(centred)
    second = _main_axis(_without(centred, main))
    width = _dot(centred, second)
    depth = _dot(centred, np.cross(main, second))
    return (seen.sum() > 3) & (_dot(depth, depth) < _FLAT_VARIANCE_RATIO * _dot(width, width))


def _main_axis(centred: Array) -> Array:
    """The direction in which [point, 3] spread most, with either sign."""
    if not in_graph(centred):
        return np.linalg.svd(np.pad(centred, ((0, 2), (0, 0))), full_matrices=False)[2][0]

    def squared(_: Array, matrix: Array) -> list[Array]:
        matrix = matrix / np.maximum(abs(matrix).max(), 1e-300)
        return [matrix @ matrix]

    # ONNX has no SVD, and onnxruntime 1.22 would fuse a transpose and a product into a kernel that it lacks in float64.
    scatter = (centred[:, :, None] * centred[:, None]).sum(axis=0)
    (power,) = centred.graph.loop(_SQUARINGS, [scatter], squared)
    return _unit(power[np.linalg.norm(power, axis=-1).argmax()])


def _vectors(pose: PoseSequence, segments: Segments) -> Array:
    """[frame, ..., axis]: the sum of the segments that are seen."""
    ends = [pose.select(segment, allow_missing=True).keypoints.astype(float) for segment in segments]
    return sum(np.nan_to_num(points[..., 1, :] - points[..., 0, :]) for points in ends)


def _direction(vector: Array, segments: Segments, what: str) -> Array:
    unit = _unit(vector)
    if not (in_graph(unit) or unit.any()):
        raise PdnetError(f"{' and '.join(segments[0])} are never seen apart, so {what} is unknown")
    return unit


def _unit(vector: Array) -> Array:
    """Zero for a vector that has no length."""
    length = np.linalg.norm(vector, axis=-1, keepdims=True)
    return np.where(length > _TINY, vector / np.maximum(length, _TINY), 0)


def _dot(first: Array, second: Array) -> Array:
    return (first * second).sum(axis=-1)


def _without(vector: Array, direction: Array) -> Array:
    return vector - _dot(vector, direction)[..., None] * direction
