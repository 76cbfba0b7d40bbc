"""Recordings of any skeleton, which hold nobody's data, for checking a raw graph."""

import numpy as np

from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import MIDPOINTS, opposite, side_of

# In body heights. Any other joint gets a random place.
_HEIGHTS = {"ankle": 0.04, "knee": 0.29, "wrist": 0.47, "hip": 0.53, "elbow": 0.63, "shoulder": 0.82, "nose": 0.92}
_SPEED_HEIGHTS_PER_S = 0.7
_LAP_S = 7.0
_STRIDE_HZ = 0.9
_BODY_PX = 250.0


def synthetic_recording(
    joints: tuple[str, ...], dimensions: int, fps: float, duration_s: float, walks: bool = True
) -> PoseSequence:
    """A figure that swings its limbs and turns about, with noise, gaps, jumps, unsure points and swapped legs."""
    rng = np.random.default_rng(round(fps))
    time_s = np.arange(round(duration_s * fps)) / fps
    phase = time_s / _LAP_S % 1
    heading = np.where(phase < 0.5, 1, -1)
    tracks: dict[str, np.ndarray] = {}

    def track(joint: str) -> np.ndarray:
        if joint in MIDPOINTS:
            return np.mean(list(map(track, MIDPOINTS[joint])), axis=0)
        if joint not in tracks:
            side = {"left": -1, "right": 1, None: 0}[side_of(joint)]
            part = joint.partition("_")[2] or joint
            place = [0.04 * (part == "knee"), _HEIGHTS[part], 0.1 * side] if part in _HEIGHTS else rng.random(3) / 2
            swing = side * np.sin(2 * np.pi * _STRIDE_HZ * time_s) * 0.12 * (1 - place[1])
            tracks[joint] = np.stack([heading * (place[0] + swing), place[1] + swing**2, heading * place[2]], axis=1)
        return tracks[joint]

    points = np.stack(list(map(track, joints)), axis=1) + rng.normal(0, 0.003, (len(time_s), len(joints), 3))
    points[..., 0] += walks * _SPEED_HEIGHTS_PER_S * _LAP_S * np.minimum(phase, 1 - phase)[:, None]
    points[rng.random(points.shape[:2]) < 0.005] += 0.3
    swapped = rng.random(len(points)) < 0.05
    legs = [opposite(j) if j.endswith(("knee", "ankle")) and opposite(j) in joints else j for j in joints]
    points[swapped] = points[swapped][:, list(map(joints.index, legs))]
    points[rng.random(points.shape[:2]) < 0.01] = np.nan
    points[round(1.5 * fps) : round(2 * fps), -1] = np.nan
    if dimensions == 2:
        points = (points[..., :2] + 0.3 * points[..., 2:] * [1, 0]) * [_BODY_PX, -_BODY_PX] + [100, 400]
    confidence = rng.uniform(0.08, 1, points.shape[:2]).round(2)
    return PoseSequence(points.round(4), joints, fps, "px" if dimensions == 2 else "unknown", confidence)
