"""What a detector makes of the parts that it cannot see. Points are [batch, frame, joint, 2], with the pelvis first."""

import numpy as np
import scipy

from pdnet.skeleton import Layout

# Each limb's inner joint, with its outer joint and the longest share of a window for which it can be lost.
_LOSABLE_LIMBS = {"elbow": ("wrist", 1.0), "knee": ("ankle", 0.3)}
_SIDE_VIEW_WIDTH_HEIGHTS = 0.08  # shoulders that look narrower than this are seen from the side
_DRIFT_SIGMA_S = 0.13


def _body_heights(points: np.ndarray) -> np.ndarray:
    """[batch, 1], from points [batch, frame, joint, 2]."""
    return np.ptp(points[..., 1], axis=2).mean(axis=1, keepdims=True)


def folded(points: np.ndarray, layout: Layout, chance: float, rng: np.random.Generator) -> np.ndarray:
    """Simulate an image edge that cuts off the feet, or half as often the head.

    A detector then squeezes the body into the visible part. Points are [batch, frame, joint, 2], the pelvis first.
    """
    points, height, count = points.copy(), _body_heights(points), len(points)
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
    """Simulate a filled gap: for a while, a limb or the nose stays at about one place relative to the pelvis."""
    (count, frames), height = points.shape[:2], _body_heights(points)[..., None, None]
    local = points - points[:, :, :1]
    groups = {("nose",): 1.0} | {
        (f"{side}_{inner}", f"{side}_{outer}"): longest
        for inner, (outer, longest) in _LOSABLE_LIMBS.items()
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
    """Simulate a side view's uncertainty: left and right hips and shoulders drift apart by `noise` body heights."""
    points, height, sigma = points.copy(), _body_heights(points), _DRIFT_SIGMA_S * fps
    pairs = [[layout.joints.index(f"{side}_{part}") for side in ("left", "right")] for part in ("shoulder", "hip")]
    side_on = np.exp(-((np.diff(points[:, :, pairs[0], 0])[..., 0] / height / _SIDE_VIEW_WIDTH_HEIGHTS) ** 2))
    for pair in pairs:
        drift = scipy.ndimage.gaussian_filter1d(rng.standard_normal(side_on.shape), sigma) * np.sqrt(3.5 * sigma)
        drift = (drift + 0.5 * rng.standard_normal(height.shape)) * rng.random(height.shape)
        points[:, :, pair, 0] += (noise * height * side_on * drift)[..., None] * [1, -1]
    return points
