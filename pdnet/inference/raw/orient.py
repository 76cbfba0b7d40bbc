"""Turn keypoints to common axes, as in `pdnet.preprocess.orient`. Each matrix comes with whether it could be found."""

import numpy as np

from pdnet.inference.raw.gaps import running_median
from pdnet.inference.raw.graph import Symbol, stack, where
from pdnet.inference.raw.passes import PATH_WINDOW_S
from pdnet.inference.raw.pose import RawPose
from pdnet.preprocess.orient import _BACKWARD_KNEES, _STANDING, _STEEPEST_FLOOR, BODY_ACROSS, BODY_UP, TRUNK, Segments
from pdnet.preprocess.passes import MIN_TRAVEL
from pdnet.preprocess.skeletons import Skeleton
from pdnet.skeleton.anatomy import KNUCKLES, both

_TINY = 1e-12
_SQUARINGS = 60  # the power 2**60 parts any two eigenvalues that float64 can tell apart


def _vectors(pose: RawPose, segments: Segments) -> Symbol:
    return pose.bones(segments).nan_to_zero().sum(-2)


def _unit(vector: Symbol) -> Symbol:
    return vector / vector.norm().at_least(_TINY)[..., None]


def _known(vector: Symbol) -> Symbol:
    return vector.norm() > _TINY


def _dot(a: Symbol, b: Symbol) -> Symbol:
    return (a * b).sum(-1)


def _without(vector: Symbol, direction: Symbol) -> Symbol:
    return vector - _dot(vector, direction)[..., None] * direction


def _cross(a: Symbol, b: Symbol) -> Symbol:
    return a.take([1, 2, 0], -1) * b.take([2, 0, 1], -1) - a.take([2, 0, 1], -1) * b.take([1, 2, 0], -1)


def _main_axis(centred: Symbol) -> Symbol:
    """The direction in which [point, 3] spread most, with either sign. ONNX has no SVD."""
    # onnxruntime 1.22 would fuse a transpose and a product into a kernel that it lacks in float64.
    scatter = (centred[:, :, None] * centred[:, None]).sum(0)

    def squared(_: Symbol, matrix: Symbol) -> list[Symbol]:
        matrix = matrix / abs(matrix).max().at_least(1e-300)
        return [matrix @ matrix]

    (power,) = scatter.graph.loop(_SQUARINGS, [scatter], squared)
    return _unit(power[power.norm().argmax()])


def is_flat(pose: RawPose) -> Symbol:
    seen = pose.visible.reshape(-1, 1)
    points, count = pose.points.reshape(-1, 3).nan_to_zero(), seen.sum()
    centred = where(seen, points - points.sum(0) / count.at_least(1).real(), 0)
    main = _main_axis(centred)
    second = _main_axis(_without(centred, main))
    width, depth = _dot(centred, second), _dot(centred, _cross(main, second))
    return (count > 3) & (_dot(depth, depth) < 1e-9 * _dot(width, width))


def level(pose: RawPose, size: Symbol, skeleton: Skeleton) -> tuple[Symbol, Symbol]:
    if skeleton.up:
        upward = _vectors(pose, [skeleton.up]).sum(0)
    else:
        standing = pose.bones(BODY_UP).nan_to_zero().norm().max(1) > _STANDING * size
        upright = where(standing[:, None], _vectors(pose, BODY_UP), 0).sum(0)
        upward = where(standing.any(), upright, _vectors(pose, TRUNK).sum(0))
    up = _unit(upward)
    path = running_median(pose.select([skeleton.root]).points, PATH_WINDOW_S, pose.fps)[:, 0]
    travel = _main_axis(path - path.mean(0))
    progress = _dot(path, travel)
    stays = (progress.max() - progress.min() < MIN_TRAVEL * size) | (abs(_dot(travel, up)) > _STEEPEST_FLOOR)
    any_level = _unit(_without(up.like(np.eye(3))[(-abs(up)).argmax()], up))
    along = where(stays, any_level, where(_dot(path[-1] - path[0], travel) < 0, -travel, travel))
    up = _unit(_without(up, along))
    return stack([along, up, _cross(along, up)], -1), _known(upward)


def is_mirrored(levelled: RawPose, height: Symbol) -> Symbol:
    forward = _unit(_cross(height.like([0, 1, 0]), _vectors(levelled, BODY_ACROSS)))
    hips, knees, ankles = (levelled.select(both(part)).points for part in ("hip", "knee", "ankle"))
    ahead = _dot(knees - (hips + ankles) / 2, forward[:, None])
    return ahead.nan_to_zero().sum() / ahead.is_finite().sum().at_least(1).real() < _BACKWARD_KNEES * height


def facing(windows: RawPose, across: Segments) -> tuple[Symbol, Symbol]:
    """[window, 3, 3]."""
    sideways = _vectors(windows, across).sum(0) * [1, 0, 1]
    right = _unit(sideways)
    up = right * 0 + [0, 1, 0]
    return stack([_cross(up, right), up, right], -1), _known(sideways)


def hand_axes(windows: RawPose, dimensions: int) -> tuple[Symbol, Symbol, Symbol]:
    """[window, axis, axis], and last each one's determinant."""

    def from_wrist(*joints: str) -> Symbol:
        return _vectors(windows, [("wrist", joint) for joint in joints]).sum(0)

    palm = from_wrist(*KNUCKLES)
    up = _unit(palm)
    if dimensions == 2:
        side = up.take([1, 0], -1) * [-1, 1]
        sign = where(_dot(from_wrist("thumb_mcp", "thumb_tip"), side) >= 0, 1, -1)
        return stack([side * sign[:, None], up], -1), _known(palm), -sign.whole()
    across = _without(_vectors(windows, [(KNUCKLES[1], KNUCKLES[0])]).sum(0), up)
    front = _cross(_unit(across), up)
    sign = where(_dot(from_wrist(*(joint for joint in windows.joints if joint.endswith("_tip"))), front) >= 0, 1, -1)
    return stack([_unit(across), up, front * sign[:, None]], -1), _known(palm) & _known(across), sign.whole()
