"""How far a hand has turned about its forearm, in 3D or in a picture."""

import numpy as np
import scipy
from numpy.polynomial import Polynomial

from pdnet.errors import PdnetError
from pdnet.measures.signals import smooth
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import KNUCKLES

_MIN_FRAMES = 10
_MIN_VISIBLE_SHARE = 0.9  # of the frames that show the knuckles; a joint that is seen less is not used
_JITTER_SIGMA_S = 0.02
_SPEED_SIGMA_S = 0.3
_MOVING_SHARE = 0.5  # of the 95th percentile of the hand's speed
_MIN_ARC_R2 = 0.5
_DIRECTIONS = 36
_ARC_POINTS = 500
_ARC_MARGIN = 1.0  # standard deviations, by which the arc is continued at each end


def roll_deg(hand: PoseSequence) -> np.ndarray:
    """[frame]: the angle of the knuckles' line about the long axis of a 3D hand, from its usual position."""
    first, last = (hand.joint(name).astype(float) for name in KNUCKLES)
    across = first - last
    along = (first + last) / 2 - hand.joint("wrist")
    moving = _moving(np.where(np.isfinite(along), across, np.nan), hand.fps)
    axis = along[moving].mean(axis=0)
    axis /= np.linalg.norm(axis)
    across -= np.outer(across @ axis, axis)
    usual = across[moving].mean(axis=0)
    angles = np.arctan2(np.cross(usual, across) @ axis, across @ usual)
    seen = np.isfinite(angles)
    angles[seen] = np.unwrap(angles[seen])
    return np.degrees(angles)


def roll_in_picture(hand: PoseSequence) -> tuple[np.ndarray, bool]:
    """[frame]: how far the keypoints of a 2D hand have travelled as it turns, and whether that cannot have folded.

    A palm's width in a picture is no measure: it peaks as the palm passes the camera, and so twice in a cycle. But
    each keypoint of a turning hand moves as a cos(angle) + b sin(angle), so all together trace an arc in the plane
    of their first two principal components. The thumb, which lies off the palm's plane, keeps the arc's two halves
    apart. The travel follows the nearest place on that arc, or the first component if no arc shows.
    """
    shown = hand.select(KNUCKLES).visible.all(axis=1)
    used = hand.visible[shown].sum(axis=0) >= _MIN_VISIBLE_SHARE * shown.sum()
    points = hand.keypoints[:, used].astype(float)
    # Divided so that a distance between two shapes is the root mean square of their keypoints' distances.
    shapes = (points - points.mean(axis=1, keepdims=True)).reshape(len(points), -1) / np.sqrt(used.sum())
    moving = _moving(shapes, hand.fps)
    shapes -= shapes[moving].mean(axis=0)
    plane = shapes @ np.linalg.svd(shapes[moving], full_matrices=False)[2][:2].T
    spread = plane[moving].std(axis=0).clip(min=1e-12)
    whitened = plane / spread

    # The arc is a function of the place along its chord, and of no other direction.
    turns = np.exp(1j * np.linspace(0, np.pi, _DIRECTIONS, endpoint=False))
    views = (whitened @ [1, 1j]) * turns[:, None]
    fits = [Polynomial.fit(view[moving].real, view[moving].imag, 2) for view in views]
    errors = [(view[moving].imag - fit(view[moving].real)).var() for view, fit in zip(views, fits, strict=True)]
    best = int(np.argmin(errors))
    if errors[best] > 1 - _MIN_ARC_R2:
        return plane[:, 0], False
    first, last = np.percentile(views[best][moving].real, [1, 99])
    chord = np.linspace(first - _ARC_MARGIN, last + _ARC_MARGIN, _ARC_POINTS)
    arc = (chord + 1j * fits[best](chord)) / turns[best]
    arc = np.stack([arc.real, arc.imag], axis=1) * spread
    length = np.linalg.norm(np.diff(arc[(chord >= first) & (chord <= last)], axis=0), axis=1).sum()
    seen = np.isfinite(plane[:, 0])
    travel = np.full(len(plane), np.nan)
    travel[seen] = chord[scipy.spatial.KDTree(arc).query(plane[seen])[1]] * length / (last - first)
    return travel, True


def _moving(values: np.ndarray, fps: float) -> np.ndarray:
    """[frame] bool: where values [frame, column] change briskly, which leaves out a hand that rests."""
    seen = np.isfinite(values).all(axis=1)
    if seen.sum() < _MIN_FRAMES:
        raise PdnetError("the hand is seen in too few frames")
    steps = np.linalg.norm(np.gradient(smooth(values[seen], _JITTER_SIGMA_S, fps), axis=0), axis=1)
    speed = smooth(steps, _SPEED_SIGMA_S, fps)
    moving = np.zeros(len(values), dtype=bool)
    moving[seen] = speed >= _MOVING_SHARE * np.percentile(speed, 95)
    if moving.sum() < _MIN_FRAMES or not speed.max() > 0:
        raise PdnetError("the hand does not keep moving")
    return moving
