"""What a detector makes of the parts that it cannot see. Points are [batch, frame, joint, 2], with the pelvis first."""

import numpy as np
import scipy

from pdnet.skeleton import Layout

_LIMBS = {"elbow": ("wrist", 1.0), "knee": ("ankle", 0.3)}  # with the longest share of a window for which it is lost
_SIDE_ON, _DRIFT_S = 0.08, 0.13  # the shoulders' width in body heights, and seconds


def _heights(points: np.ndarray) -> np.ndarray:
    """[batch, 1]"""
    return np.ptp(points[..., 1], axis=2).mean(axis=1, keepdims=True)


def folded(points: np.ndarray, layout: Layout, chance: float, rng: np.random.Generator) -> np.ndarray:
    """Where an edge hides the feet, or half as often the head, the body is folded into the part that is seen."""
    points, height, count = points.copy(), _heights(points), len(points)
    for parts, down, share in ((("knee", "ankle"), 1, 1.0), (("shoulder", "elbow", "nose"), -1, 0.5)):
        rows = down * points[..., 1]
        pelvis, end = rows[:, :, 0], rows.max(axis=2)
        edge = end.max(axis=1, keepdims=True) - height * rng.uniform(0, 0.35, (count, 1))
        left = np.clip((edge - pelvis) / np.maximum(end - pelvis, 0.01 * height), 0.2, 1)
        hidden = (1 - left) * (rng.random((count, 1)) < chance * share)
        hidden = hidden[..., None] * [joint.endswith(parts) for joint in layout.joints]
        points[..., 1] -= hidden * (points[..., 1] - points[:, :, :1, 1])
        points += (0.06 * height[..., None] * hidden)[..., None] * rng.standard_normal(points.shape, dtype=np.float32)
    return points


def lost(points: np.ndarray, layout: Layout, chance: float, rng: np.random.Generator) -> np.ndarray:
    """For a spell, a limb or the nose stays at about one place on the body, as when a gap has been filled."""
    (count, frames), height = points.shape[:2], _heights(points)[..., None, None]
    local = points - points[:, :, :1]
    groups = {("nose",): 1.0} | {
        (f"{side}_{inner}", f"{side}_{outer}"): longest
        for inner, (outer, longest) in _LIMBS.items()
        for side in ("left", "right")
    }
    for names, longest in groups.items():
        joints = [index for index, joint in enumerate(layout.joints) if joint in names]
        middle, half = rng.uniform(0, frames, (count, 1)), longest * frames * rng.random((count, 1)) ** 2
        spell = (np.abs(np.arange(frames) - middle) < half) & (rng.random((count, 1)) < chance)
        held = local[np.arange(count), rng.integers(frames, size=count)][:, None, joints]
        held = held + 0.08 * height * rng.random((count, 1, 1, 1)) * rng.standard_normal(held.shape)
        local[:, :, joints] = np.where(spell[..., None, None], held, local[:, :, joints])
    return local + points[:, :, :1]


def guessed_sides(points: np.ndarray, layout: Layout, noise: float, fps: float, rng: np.random.Generator) -> np.ndarray:
    """Seen from the side, the two hips and the two shoulders drift apart by up to `noise` body heights."""
    points, height, sigma = points.copy(), _heights(points), _DRIFT_S * fps
    pairs = [[layout.joints.index(f"{side}_{part}") for side in ("left", "right")] for part in ("shoulder", "hip")]
    side_on = np.exp(-((np.diff(points[:, :, pairs[0], 0])[..., 0] / height / _SIDE_ON) ** 2))
    for pair in pairs:
        drift = scipy.ndimage.gaussian_filter1d(rng.standard_normal(side_on.shape), sigma) * np.sqrt(3.5 * sigma)
        drift = (drift + 0.5 * rng.standard_normal(height.shape)) * rng.random(height.shape)
        points[:, :, pair, 0] += (noise * height * side_on * drift)[..., None] * [1, -1]
    return points
