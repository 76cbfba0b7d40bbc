"""Turn simulated 3D motion into 2D keypoints, with random virtual cameras and a pose detector's errors."""

from dataclasses import replace

import numpy as np
import scipy

from pdnet.settings import FROM_CONF, NonNegative, Positive, Share, defaults_from, settings
from pdnet.skeleton import Layout, PoseSequence
from pdnet.transforms.size import body_height

SIZE_PX = (640, 480)
FOCAL_PX = 525.0
_HEIGHT_M = 1.7
_MIN_DEPTH_M = 0.3  # a joint nearer to the camera is projected as if it were here
_MAX_SWAP_S = 0.6
_MAX_OCCLUSION_S = 3.0
_NOISE_CORRELATION_S = 0.3  # the time constant of a detector's slow error
_LEGS = ("knee", "ankle")
_ARMS = ("elbow", "wrist")

# Each limb's inner joint, with its outer joint and the longest share of a window for which it can be lost.
_LOSABLE_LIMBS = {"elbow": ("wrist", 1.0), "knee": ("ankle", 0.3)}
_SIDE_VIEW_WIDTH_HEIGHTS = 0.08  # shoulders that look narrower than this are seen from the side
_DRIFT_SIGMA_S = 0.13

_LOWER_LEG = ("knee", "ankle", "heel", "toe")
_MAX_BURST_S = 0.2


@settings
@defaults_from("cameras/default")
class VirtualCameras:
    """conf/cameras/default.yaml and harsh.yaml explain each field."""

    height_m: tuple[float, float] = FROM_CONF
    distance_m: tuple[Positive, Positive] = FROM_CONF
    off_axis_deg: NonNegative = FROM_CONF
    roll_deg: NonNegative = FROM_CONF
    proportions: Share = FROM_CONF
    noise: NonNegative = FROM_CONF
    swaps: Share = FROM_CONF
    occlusion: Share = FROM_CONF
    masked_face: Share = FROM_CONF
    cut_off: Share = 0.0
    lost: Share = 0.0
    side_noise: NonNegative = 0.0

    def reshape(self, world: np.ndarray, layout: Layout, rng: np.random.Generator) -> np.ndarray:
        """Give each of [batch, frame, joint, 3] other bone lengths, the same on both sides."""
        factors = rng.uniform(-1, 1, (len(world), len(layout.joints)))
        factors = 1 + self.proportions * factors[:, np.minimum(layout.mirror, range(len(layout.joints)))]
        bones = world - world[:, :, list(layout.parents)]
        return world + layout.ancestors() @ (bones * (factors - 1).astype(np.float32)[:, None, :, None])

    def view(self, world: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """[batch, frame, joint, 3] with z up, in the frame of a fixed random camera each."""
        count = len(world)
        path = world[:, :, 0]
        target = (path.min(axis=1) + path.max(axis=1)) / 2
        reach = np.linalg.norm(path - target[:, None], axis=-1).max(axis=1)
        distance = reach + rng.uniform(*self.distance_m, count)
        azimuth = rng.uniform(0, 2 * np.pi, count)
        position = target - distance[:, None] * np.stack([np.cos(azimuth), np.sin(azimuth), 0 * azimuth], axis=1)
        position[:, 2] = rng.uniform(*self.height_m, count)
        aside = np.radians(self.off_axis_deg) * rng.uniform(-1, 1, (2, count))
        yaw = azimuth + aside[0]
        pitch = np.arctan2(target[:, 2] - position[:, 2], distance) + aside[1] / 2
        forward = np.stack([np.cos(yaw) * np.cos(pitch), np.sin(yaw) * np.cos(pitch), np.sin(pitch)], axis=1)
        level = np.stack([np.sin(yaw), -np.cos(yaw), 0 * yaw], axis=1)
        roll = np.radians(self.roll_deg) * rng.uniform(-1, 1, (count, 1))
        right = np.cos(roll) * level + np.sin(roll) * np.cross(forward, level)
        axes = np.stack([right, np.cross(forward, right), forward], axis=2)
        return ((world - position[:, None, None]) @ axes[:, None]).astype(np.float32)

    def detect(self, local: np.ndarray, layout: Layout, fps: float, rng: np.random.Generator) -> np.ndarray:
        """Pixels [batch, frame, joint, 2] with jitter, slow drift, swapped sides and guessed legs."""
        count, frames, joints, _ = local.shape
        depth = np.maximum(local[..., 2:], _MIN_DEPTH_M)
        points = local[..., :2] / depth
        size = _HEIGHT_M / depth[:, :, :1]

        def among(parts: tuple[str, ...]) -> np.ndarray:
            return np.array([joint.endswith(parts) for joint in layout.joints])

        def bursts(chance: float, longest_s: float) -> np.ndarray:
            """A mask [batch, frame, 1]. Every two seconds hold a burst of errors with this probability."""
            shape = (count, 1 + int(frames / fps / 2), 1)
            time = np.arange(frames) / fps
            middle = rng.uniform(0, frames / fps, shape)
            half = longest_s / 2 * rng.random(shape) ** 2 + 0.5 / fps
            return ((np.abs(time - middle) < half) & (rng.random(shape) < chance)).max(axis=1)[..., None]

        for parts in (_LEGS, _ARMS, ("",)):
            swapped = bursts(self.swaps, _MAX_SWAP_S) & among(parts)
            points = np.where(swapped[..., None], points[:, :, list(layout.mirror)], points)
        white, slow = rng.standard_normal((2, count, frames, joints, 2), dtype=np.float32)
        memory = np.exp(-1 / (_NOISE_CORRELATION_S * fps))
        slow = scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], slow, axis=1, zi=memory * white[:, -1:])[0]
        level = self.noise * rng.uniform(0.15, 1.3, (count, 1, 1, 1)) * (1 + 0.7 * among((*_ARMS, "ankle")))[:, None]
        error = level * (0.7 * white + slow + 0.6 * rng.standard_normal((count, 1, joints, 2)))
        for parts in (_LEGS, _ARMS):
            error += (bursts(self.occlusion, _MAX_OCCLUSION_S) & among(parts))[..., None] * 0.05 * slow
        points = points + size * error
        if self.cut_off:
            points = crop_by_image_edge(points, layout, self.cut_off, rng)
        if self.lost:
            points = freeze_limbs(points, layout, self.lost, rng)
        if self.side_noise:
            points = jitter_sides(points, layout, self.side_noise, fps, rng)
        points[:, :, 0] = points[:, :, among(("_hip",))].mean(axis=2)  # detectors derive the pelvis from the hips
        faceless = (rng.random((count, 1, 1)) < self.masked_face) & among(("nose",))
        points = np.where(faceless[..., None], points[:, :, among(("_shoulder",))].mean(2, keepdims=True), points)
        return (FOCAL_PX * points + np.array(SIZE_PX) / 2).astype(np.float32)


def _body_heights(points: np.ndarray) -> np.ndarray:
    """[batch, 1], from points [batch, frame, joint, 2]."""
    return np.ptp(points[..., 1], axis=2).mean(axis=1, keepdims=True)


def crop_by_image_edge(points: np.ndarray, layout: Layout, chance: float, rng: np.random.Generator) -> np.ndarray:
    """Simulate an image edge that cuts off the feet, or half as often the head.

    A detector then squeezes the body into the visible part. Points are [batch, frame, joint, 2], the pelvis first.
    """
    points, height, count = points.copy(), _body_heights(points), len(points)
    for parts, down, share in ((("knee", "ankle"), 1, 1.0), (("shoulder", "elbow", "nose"), -1, 0.5)):
        rows = down * points[..., 1]
        pelvis = rows[:, :, 0]
        end = rows.max(axis=2)
        edge = end.max(axis=1, keepdims=True) - height * rng.uniform(0, 0.35, (count, 1))
        left = np.clip((edge - pelvis) / np.maximum(end - pelvis, 0.01 * height), 0.2, 1)
        hidden = (1 - left) * (rng.random((count, 1)) < chance * share)
        hidden = hidden[..., None] * [joint.endswith(parts) for joint in layout.joints]
        points[..., 1] -= hidden * (points[..., 1] - points[:, :, :1, 1])
        points += (0.06 * height[..., None] * hidden)[..., None] * rng.standard_normal(points.shape, dtype=np.float32)
    return points


def freeze_limbs(points: np.ndarray, layout: Layout, chance: float, rng: np.random.Generator) -> np.ndarray:
    """Simulate a filled gap: for a while, a limb or the nose stays at about one place relative to the pelvis."""
    (count, frames) = points.shape[:2]
    height = _body_heights(points)[..., None, None]
    local = points - points[:, :, :1]
    groups = {("nose",): 1.0} | {
        (f"{side}_{inner}", f"{side}_{outer}"): longest
        for inner, (outer, longest) in _LOSABLE_LIMBS.items()
        for side in ("left", "right")
    }
    for names, longest in groups.items():
        joints = [index for index, joint in enumerate(layout.joints) if joint in names]
        middle = rng.uniform(0, frames, (count, 1))
        half = longest * frames * rng.random((count, 1)) ** 2
        spell = (np.abs(np.arange(frames) - middle) < half) & (rng.random((count, 1)) < chance)
        held = local[np.arange(count), rng.integers(frames, size=count)][:, None, joints]
        held = held + 0.08 * height * rng.random((count, 1, 1, 1)) * rng.standard_normal(held.shape)
        local[:, :, joints] = np.where(spell[..., None, None], held, local[:, :, joints])
    return local + points[:, :, :1]


def jitter_sides(points: np.ndarray, layout: Layout, noise: float, fps: float, rng: np.random.Generator) -> np.ndarray:
    """Simulate a side view's uncertainty: left and right hips and shoulders drift apart by `noise` body heights."""
    points, height, sigma = points.copy(), _body_heights(points), _DRIFT_SIGMA_S * fps
    pairs = [[layout.joints.index(f"{side}_{part}") for side in ("left", "right")] for part in ("shoulder", "hip")]
    side_on = np.exp(-((np.diff(points[:, :, pairs[0], 0])[..., 0] / height / _SIDE_VIEW_WIDTH_HEIGHTS) ** 2))
    for pair in pairs:
        drift = scipy.ndimage.gaussian_filter1d(rng.standard_normal(side_on.shape), sigma) * np.sqrt(3.5 * sigma)
        drift = (drift + 0.5 * rng.standard_normal(height.shape)) * rng.random(height.shape)
        points[:, :, pair, 0] += (noise * height * side_on * drift)[..., None] * [1, -1]
    return points


@settings
@defaults_from("data/simulated", "data.detector")
class Detector:
    """`noise` is in body heights. `dropout` and `swaps` are rough shares of frames, hit in short bursts."""

    noise: NonNegative = FROM_CONF
    dropout: Share = FROM_CONF
    swaps: Share = FROM_CONF

    def observe(self, sequence: PoseSequence, rng: np.random.Generator) -> tuple[PoseSequence, np.ndarray]:
        """Corrupt 2D keypoints. Also returns the frames in which the legs were swapped."""
        shape = sequence.confidence.shape
        points = sequence.keypoints + rng.normal(0, self.noise * body_height(sequence), (*shape, 2))
        swapped = _bursts(len(sequence), self.swaps, sequence.fps, rng)
        order = np.where(
            [joint.endswith(_LOWER_LEG) for joint in sequence.joints], sequence.layout.mirror, range(shape[1])
        )
        points[swapped] = points[swapped][:, order]
        for joint in range(shape[1]):
            points[_bursts(len(sequence), self.dropout, sequence.fps, rng), joint] = np.nan
        return replace(sequence, keypoints=points, confidence=rng.uniform(0.6, 0.95, shape)), swapped


def _bursts(frames: int, share: float, fps: float, rng: np.random.Generator) -> np.ndarray:
    hit = np.zeros(frames, dtype=bool)
    longest = max(1, round(_MAX_BURST_S * fps))
    for start in np.flatnonzero(rng.random(frames) < 2 * share / (longest + 1)):
        hit[start : start + rng.integers(1, longest + 1)] = True
    return hit
