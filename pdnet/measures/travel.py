"""How a walker moves over the ground, also on a treadmill or before a camera that follows."""

from dataclasses import replace

import numpy as np
import scipy

from pdnet.doubts import Doubt
from pdnet.preprocess.gaps import bridge
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import both

_STEP_SIGMA_S = 0.06
_SLIP_SIGMA_S = 0.4  # averages over about a stride
_MIN_TOE_VISIBLE_SHARE = 0.95  # of the frames; otherwise the ankles stand in for the toes
# Slip is the velocity of the stance foot. The ground is taken to move if slip exceeds both of these...
_MIN_SLIP_HEIGHTS_S = 0.02
_MIN_SLIP_SHARE = 0.1  # of the walker's speed
# ...and if removing it leaves at most this share of the slower foot's speed.
_MAX_REMAINING_SPEED_SHARE = 0.6
# The ground is also taken to move if slip is larger than noise could make it, and neither foot rests.
_OBVIOUS_SLIP_HEIGHTS_S = 0.15
_OBVIOUS_SLIP_RATIO = 2  # times the walker's speed
_RESTING_FOOT_SHARE = 0.5  # of the walker's speed
# 3D from one camera shortens steps in depth, so the feet seem to slide forwards by up to this share of the speed.
_MAX_DEPTH_SLIP_SHARE = 0.65
_MIN_FORWARD_SLIP_SHARE = 0.25  # of all slip
# Such 3D is recognised by a pelvis that jitters this many times more along the floor than vertically.
_DEPTH_JITTER_RATIO = 2.5
_MIN_JITTER_HEIGHTS = 2e-4

MOVING_GROUND = Doubt(
    "the standing foot slides, as on a treadmill or before a moving camera: speed and lengths come from the feet"
)


def remove_ground_motion(body: PoseSequence, height: float) -> tuple[PoseSequence, list[Doubt]]:
    """Undo the motion of a treadmill or of a camera that follows the walker. `body` is a side view, or 3D with z up."""
    fps, is_3d = body.fps, body.keypoints.shape[2] == 3
    legs = body.select(["pelvis", *both("hip", "knee", "ankle", "big_toe")], allow_missing=True)
    points, visible = legs.keypoints.astype(float) / height, legs.visible[:, [0, 5, 6]].all(axis=1)
    if visible.sum() < max(fps, 4):
        return body, []
    # Positions on the floor, as complex numbers.
    floor = np.nan_to_num(bridge(points[..., 0])) + (1j * np.nan_to_num(bridge(points[..., 1])) if is_3d else 0j)
    hips, knees, ankles, toes = np.split(floor[:, 1:], 4, axis=1)

    def smoothed(values: np.ndarray, sigma_s: float) -> np.ndarray:
        return scipy.ndimage.gaussian_filter1d(values, sigma_s * fps, axis=0, mode="reflect")

    def rate(places: np.ndarray) -> np.ndarray:
        return np.asarray(np.gradient(places, axis=0)) * fps

    velocity = rate(ankles)
    slow = smoothed(velocity, _STEP_SIGMA_S)
    passing = slow[:, 0] - slow[:, 1]
    # The feet pass each other along the line of travel, and the knees bend towards its front.
    line = np.sqrt(smoothed(passing**2, _SLIP_SIGMA_S))
    bend = smoothed((knees - (hips + ankles) / 2).sum(axis=1), _SLIP_SIGMA_S)
    left_swings = (passing * line.conj()).real * (bend * line.conj()).real > 0
    if legs.visible[visible, 7:].mean() > _MIN_TOE_VISIBLE_SHARE:
        velocity, weight = rate(toes), visible + 1e-9
    else:  # an ankle is still only while its foot is flat, which is when the other swings fastest
        weight = np.abs(passing) * visible + 1e-9
    slip = smoothed(weight * np.where(left_swings, velocity[:, 1], velocity[:, 0]), _SLIP_SIGMA_S)
    slip /= smoothed(np.asarray(weight), _SLIP_SIGMA_S)

    travel = smoothed(rate(floor[:, 0]), _SLIP_SIGMA_S)
    moving = (np.abs(travel) + np.abs(line)) * visible + 1e-12
    before, after, slip_speed, speed, forwards = np.average(
        [
            np.abs(slow).min(axis=1),
            np.abs(slow - slip[:, None]).min(axis=1),
            *(np.abs(slip), np.abs(travel), (slip * np.exp(-1j * np.angle(travel))).real),
        ],
        axis=1,
        weights=moving,
    )
    slides_forwards = _MIN_FORWARD_SLIP_SHARE * slip_speed < forwards < _MAX_DEPTH_SLIP_SHARE * speed
    if is_3d and slides_forwards and _has_depth_jitter(points[visible, 0]):
        return body, []
    ground_moves = (
        slip_speed > max(_MIN_SLIP_HEIGHTS_S, _MIN_SLIP_SHARE * speed) and after < _MAX_REMAINING_SPEED_SHARE * before
    )
    slip_is_small = slip_speed < max(_OBVIOUS_SLIP_HEIGHTS_S, _OBVIOUS_SLIP_RATIO * speed)
    # In a backward walk the swinging foot is taken for the stance foot, but the other one still rests.
    one_foot_rests = before < _RESTING_FOOT_SHARE * speed
    if not ground_moves and (slip_is_small or one_foot_rests):
        return body, []
    moved = np.cumsum(slip) * height / fps
    shift = np.stack([moved.real, moved.imag, 0 * moved.real][: body.keypoints.shape[2]], axis=1)
    return replace(body, keypoints=body.keypoints - shift[:, None]), [MOVING_GROUND]


def _has_depth_jitter(path: np.ndarray) -> bool:
    along, _, up = np.median(np.abs(np.diff(path, 2, axis=0)), axis=0)
    return bool(along > _DEPTH_JITTER_RATIO * max(up, _MIN_JITTER_HEIGHTS))
