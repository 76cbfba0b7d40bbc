"""How a walker moves over the ground, also on a treadmill or before a camera that follows."""

from dataclasses import replace

import numpy as np
import scipy

from pdnet.doubts import Doubt
from pdnet.preprocess.gaps import bridge
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import both

_STEP_S, _STRIDE_S = 0.06, 0.4
_LEAST_SLIP, _LEAST_SLIP_SHARE = 0.02, 0.1  # body heights a second, and a share of the walker's speed
_STILLER = 0.6  # the most that taking the slip away may leave of the stiller foot's speed
_PLAIN_SLIP = 0.15  # body heights a second; more than noise gives
# One camera sees too little of a step in depth, so its feet seem to slide forwards by up to this share of the speed.
# It is known by a pelvis that shakes: so many times more over the floor than up and down.
_DEPTH_SLIP, _DEPTH_SHAKE = 0.65, 2.5

MOVING_GROUND = Doubt(
    "the standing foot slides, as on a treadmill or before a moving camera: speed and lengths come from the feet"
)


def on_still_ground(body: PoseSequence, height: float) -> tuple[PoseSequence, list[Doubt]]:
    """The walk as if the floor stood still. `body` is a side view, or 3D with z up."""
    fps, spatial = body.fps, body.keypoints.shape[2] == 3
    legs = body.select(["pelvis", *both("hip", "knee", "ankle", "big_toe")], allow_missing=True)
    points, shown = legs.keypoints.astype(float) / height, legs.visible[:, [0, 5, 6]].all(axis=1)
    if shown.sum() < max(fps, 4):
        return body, []
    # Places on the floor, as complex numbers.
    floor = np.nan_to_num(bridge(points[..., 0])) + (1j * np.nan_to_num(bridge(points[..., 1])) if spatial else 0j)
    hips, knees, ankles, toes = np.split(floor[:, 1:], 4, axis=1)

    def blurred(values: np.ndarray, sigma_s: float) -> np.ndarray:
        return scipy.ndimage.gaussian_filter1d(values, sigma_s * fps, axis=0, mode="reflect")

    def rate(places: np.ndarray) -> np.ndarray:
        return np.asarray(np.gradient(places, axis=0)) * fps

    velocity = rate(ankles)
    slow = blurred(velocity, _STEP_S)
    passing = slow[:, 0] - slow[:, 1]
    # The feet pass each other along the line of travel, and the knees bend towards its front.
    line = np.sqrt(blurred(passing**2, _STRIDE_S))
    bend = blurred((knees - (hips + ankles) / 2).sum(axis=1), _STRIDE_S)
    left_swings = (passing * line.conj()).real * (bend * line.conj()).real > 0
    if legs.visible[shown, 7:].mean() > 0.95:
        velocity, weight = rate(toes), shown + 1e-9
    else:  # an ankle is still only while its foot is flat, which is when the other swings fastest
        weight = np.abs(passing) * shown + 1e-9
    slip = blurred(weight * np.where(left_swings, velocity[:, 1], velocity[:, 0]), _STRIDE_S)
    slip /= blurred(np.asarray(weight), _STRIDE_S)

    travel = blurred(rate(floor[:, 0]), _STRIDE_S)
    moving = (np.abs(travel) + np.abs(line)) * shown + 1e-12
    before, after, slid, speed, forwards = np.average(
        [
            np.abs(slow).min(axis=1),
            np.abs(slow - slip[:, None]).min(axis=1),
            *(np.abs(slip), np.abs(travel), (slip * np.exp(-1j * np.angle(travel))).real),
        ],
        axis=1,
        weights=moving,
    )
    if spatial and 0.25 * slid < forwards < _DEPTH_SLIP * speed and _shakes(points[shown, 0]):
        return body, []
    stills = slid > max(_LEAST_SLIP, _LEAST_SLIP_SHARE * speed) and after < _STILLER * before
    # In a backward walk the wrong foot is watched, while the other is still.
    if not stills and (slid < max(_PLAIN_SLIP, 2 * speed) or before < 0.5 * speed):
        return body, []
    moved = np.cumsum(slip) * height / fps
    shift = np.stack([moved.real, moved.imag, 0 * moved.real][: body.keypoints.shape[2]], axis=1)
    return replace(body, keypoints=body.keypoints - shift[:, None]), [MOVING_GROUND]


def _shakes(path: np.ndarray) -> bool:
    along, _, up = np.median(np.abs(np.diff(path, 2, axis=0)), axis=0)
    return bool(along > _DEPTH_SHAKE * max(up, 2e-4))
