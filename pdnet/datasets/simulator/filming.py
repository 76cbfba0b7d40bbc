"""Random virtual cameras and detectors, for whole batches of 3D motion."""

import numpy as np
import scipy

from pdnet.datasets.simulator.hiding import folded, guessed_sides, lost
from pdnet.settings import NonNegative, Positive, Share, added, settings
from pdnet.skeleton import Layout

SIZE_PX = (640, 480)
FOCAL_PX = 525.0
_HEIGHT_M = 1.7
_LEGS = ("knee", "ankle")
_ARMS = ("elbow", "wrist")


@settings
class VirtualCameras:
    """conf/cameras/default.yaml and harsh.yaml explain each field."""

    height_m: tuple[float, float] = (0.8, 3.0)
    distance_m: tuple[Positive, Positive] = (2.0, 7.0)
    off_axis_deg: NonNegative = 20.0
    roll_deg: NonNegative = 4.0
    proportions: Share = 0.1
    noise: NonNegative = 0.01
    swaps: Share = 0.1
    occlusion: Share = 0.1
    masked_face: Share = 0.15
    cut_off: Share = added(0.0)
    lost: Share = added(0.0)
    side_noise: NonNegative = added(0.0)

    def reshape(self, world: np.ndarray, layout: Layout, rng: np.random.Generator) -> np.ndarray:
        """Give each of [batch, frame, joint, 3] other bone lengths, the same on both sides."""
        factors = rng.uniform(-1, 1, (len(world), len(layout.joints)))
        factors = 1 + self.proportions * factors[:, np.minimum(layout.mirror, range(len(layout.joints)))]
        chain = np.eye(len(layout.joints), dtype=np.float32)
        for _ in layout.joints:  # each joint then marks all its ancestors
            chain = np.maximum(chain, chain[list(layout.parents)])
        bones = world - world[:, :, list(layout.parents)]
        return world + chain @ (bones * (factors - 1).astype(np.float32)[:, None, :, None])

    def view(self, world: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """[batch, frame, joint, 3] with z up, in the frame of a fixed random camera each."""
        count, path = len(world), world[:, :, 0]
        target = (path.min(axis=1) + path.max(axis=1)) / 2
        reach = np.linalg.norm(path - target[:, None], axis=-1).max(axis=1)
        distance, azimuth = reach + rng.uniform(*self.distance_m, count), rng.uniform(0, 2 * np.pi, count)
        position = target - distance[:, None] * np.stack([np.cos(azimuth), np.sin(azimuth), 0 * azimuth], axis=1)
        position[:, 2] = rng.uniform(*self.height_m, count)
        aside = np.radians(self.off_axis_deg) * rng.uniform(-1, 1, (2, count))
        yaw, pitch = azimuth + aside[0], np.arctan2(target[:, 2] - position[:, 2], distance) + aside[1] / 2
        forward = np.stack([np.cos(yaw) * np.cos(pitch), np.sin(yaw) * np.cos(pitch), np.sin(pitch)], axis=1)
        level = np.stack([np.sin(yaw), -np.cos(yaw), 0 * yaw], axis=1)
        roll = np.radians(self.roll_deg) * rng.uniform(-1, 1, (count, 1))
        right = np.cos(roll) * level + np.sin(roll) * np.cross(forward, level)
        axes = np.stack([right, np.cross(forward, right), forward], axis=2)
        return ((world - position[:, None, None]) @ axes[:, None]).astype(np.float32)

    def detect(self, local: np.ndarray, layout: Layout, fps: float, rng: np.random.Generator) -> np.ndarray:
        """Pixels [batch, frame, joint, 2] with jitter, slow drift, swapped sides and guessed legs."""
        count, frames, joints, _ = local.shape
        depth = np.maximum(local[..., 2:], 0.3)
        points, size = local[..., :2] / depth, _HEIGHT_M / depth[:, :, :1]

        def among(parts: tuple[str, ...]) -> np.ndarray:
            return np.array([joint.endswith(parts) for joint in layout.joints])

        def bursts(chance: float, longest_s: float) -> np.ndarray:
            """A mask [batch, frame, 1]. Every two seconds hold a burst of errors with this probability."""
            shape, time = (count, 1 + int(frames / fps / 2), 1), np.arange(frames) / fps
            middle, half = rng.uniform(0, frames / fps, shape), longest_s / 2 * rng.random(shape) ** 2 + 0.5 / fps
            return ((np.abs(time - middle) < half) & (rng.random(shape) < chance)).max(axis=1)[..., None]

        for parts in (_LEGS, _ARMS, ("",)):
            swapped = bursts(self.swaps, 0.6) & among(parts)
            points = np.where(swapped[..., None], points[:, :, list(layout.mirror)], points)
        white, slow = rng.standard_normal((2, count, frames, joints, 2), dtype=np.float32)
        memory = np.exp(-1 / (0.3 * fps))
        slow = scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], slow, axis=1, zi=memory * white[:, -1:])[0]
        level = self.noise * rng.uniform(0.15, 1.3, (count, 1, 1, 1)) * (1 + 0.7 * among((*_ARMS, "ankle")))[:, None]
        error = level * (0.7 * white + slow + 0.6 * rng.standard_normal((count, 1, joints, 2)))
        for parts in (_LEGS, _ARMS):
            error += (bursts(self.occlusion, 3.0) & among(parts))[..., None] * 0.05 * slow
        points = points + size * error
        if self.cut_off:
            points = folded(points, layout, self.cut_off, rng)
        if self.lost:
            points = lost(points, layout, self.lost, rng)
        if self.side_noise:
            points = guessed_sides(points, layout, self.side_noise, fps, rng)
        points[:, :, 0] = points[:, :, among(("_hip",))].mean(axis=2)  # detectors derive the pelvis from the hips
        faceless = (rng.random((count, 1, 1)) < self.masked_face) & among(("nose",))
        points = np.where(faceless[..., None], points[:, :, among(("_shoulder",))].mean(2, keepdims=True), points)
        return (FOCAL_PX * points + np.array(SIZE_PX) / 2).astype(np.float32)
