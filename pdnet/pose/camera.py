"""A pinhole camera in a world measured in metres, with z up."""

from dataclasses import dataclass

import numpy as np
import scipy

from pdnet.skeleton import PoseSequence


@dataclass(frozen=True)
class Camera:
    """`rotation` [3, 3] takes world axes to the camera's: x right, y down, z forward."""

    rotation: np.ndarray
    position_m: np.ndarray
    focal_px: float = 1400.0
    size_px: tuple[int, int] = (1920, 1080)

    @classmethod
    def looking_at(
        cls,
        target_m: np.ndarray,
        distance_m: float,
        azimuth_deg: float = 0.0,
        height_m: float = 1.0,
        focal_px: float = 1400.0,
    ) -> "Camera":
        """An upright camera `distance_m` away along the floor. At azimuth 0, world x points right."""
        azimuth = np.radians(azimuth_deg)
        position = target_m + distance_m * np.array([np.sin(azimuth), -np.cos(azimuth), 0.0])
        position[2] = height_m
        forward = (target_m - position) / np.linalg.norm(target_m - position)
        right = np.array([np.cos(azimuth), np.sin(azimuth), 0.0])
        return cls(np.stack([right, np.cross(forward, right), forward]), position, focal_px)

    def to_camera(self, points_m: np.ndarray) -> np.ndarray:
        """World points [..., 3] in the camera's frame."""
        return (points_m - self.position_m) @ self.rotation.T

    def project(self, sequence: PoseSequence) -> PoseSequence:
        """3D keypoints in metres as pixels. Points behind the camera go missing."""
        local = self.to_camera(sequence.keypoints)
        depth = np.where(local[..., 2:] > 0, local[..., 2:], np.nan)
        pixels = self.focal_px * local[..., :2] / depth + np.array(self.size_px) / 2
        return PoseSequence(pixels, sequence.joints, sequence.fps, "px", sequence.confidence)


def ray_rotations(rays: np.ndarray) -> np.ndarray:
    """[..., 3, 3]: the shortest rotations that take the optical axis to rays given as (x/z, y/z)."""
    unit = np.concatenate([rays, np.ones_like(rays[..., :1])], axis=-1)
    x, y, z = np.moveaxis(unit / np.linalg.norm(unit, axis=-1, keepdims=True), -1, 0)
    rows = [1 - x * x / (1 + z), -x * y / (1 + z), x, -x * y / (1 + z), 1 - y * y / (1 + z), y, -x, -y, z]
    return np.stack(rows, axis=-1).reshape(*x.shape, 3, 3)


def fit_camera(points_m: np.ndarray, pixels: np.ndarray, size_px: tuple[int, int]) -> Camera:
    """The camera that best maps points [n, 3] to pixels [n, 2], by the direct linear transform."""
    centre, image = points_m.mean(axis=0), (pixels - np.array(size_px) / 2) / size_px[0]
    world = np.column_stack([points_m - centre, np.ones(len(points_m))])
    rows = np.block([[world, 0 * world, -image[:, :1] * world], [0 * world, world, -image[:, 1:] * world]])
    matrix = np.linalg.eigh(rows.T @ rows)[1][:, 0].reshape(3, 4)
    matrix *= np.sign(np.linalg.det(matrix[:, :3]))
    inner, rotation = scipy.linalg.rq(matrix[:, :3])
    position = centre - np.linalg.solve(matrix[:, :3], matrix[:, 3])
    focal = abs(inner[0, 0] / inner[2, 2]) * size_px[0]
    return Camera(np.sign(np.diag(inner))[:, None] * rotation, position, focal, size_px)
