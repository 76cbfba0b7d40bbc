"""Camera models: an ideal pinhole camera, and a calibrated one with lens distortion."""

import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import scipy

from pdnet.errors import PdnetError
from pdnet.io.files import file_errors, read_text
from pdnet.skeleton import PoseSequence

_PADDING_PX = 16  # encoders round a side up to a multiple of this, as 1080 to 1088
_MAX_CENTRE_OFFSET_SHARE = 0.15  # of the image's longer side, for a calibration that states no size
_ASPECT_RATIO_TOLERANCE = 0.01
_UNDISTORT_ITERATIONS = 15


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
    centre = points_m.mean(axis=0)
    image = (pixels - np.array(size_px) / 2) / size_px[0]
    world = np.column_stack([points_m - centre, np.ones(len(points_m))])
    rows = np.block([[world, 0 * world, -image[:, :1] * world], [0 * world, world, -image[:, 1:] * world]])
    matrix = np.linalg.eigh(rows.T @ rows)[1][:, 0].reshape(3, 4)
    matrix *= np.sign(np.linalg.det(matrix[:, :3]))
    inner, rotation = scipy.linalg.rq(matrix[:, :3])
    position = centre - np.linalg.solve(matrix[:, :3], matrix[:, 3])
    focal = abs(inner[0, 0] / inner[2, 2]) * size_px[0]
    return Camera(np.sign(np.diag(inner))[:, None] * rotation, position, focal, size_px)


@dataclass(frozen=True)
class CalibratedCamera:
    """`pose` [3, 4] takes world points to the camera's frame; `distortion` is OpenCV's k1, k2, p1, p2, k3."""

    name: str
    matrix: np.ndarray
    distortion: np.ndarray
    pose: np.ndarray
    size_px: tuple[float, float] | None = None

    @classmethod
    def of(cls, name: str, camera: Camera, distortion: tuple[float, ...] = (0.0,) * 5) -> "CalibratedCamera":
        (width, height) = camera.size_px
        focal = camera.focal_px
        matrix = np.array([[focal, 0, width / 2], [0, focal, height / 2], [0, 0, 1]])
        pose = np.c_[camera.rotation, -camera.rotation @ camera.position_m]
        return cls(name, matrix, np.array(distortion), pose, (width, height))

    def for_picture(self, size_px: tuple[int, int]) -> "CalibratedCamera":
        """The same camera with its picture resized. A crop or a rotation moves the centre by an unknown amount."""
        if self.size_px:
            known = np.array(self.size_px)
            slack: float = _PADDING_PX
        else:  # the optical centre is taken to be near the middle
            known = 2 * self.matrix[:2, 2]
            slack = _MAX_CENTRE_OFFSET_SHARE * max(size_px)
        if np.abs(np.subtract(size_px, known)).max() < slack:
            return self
        given = f"{size_px[0]} × {size_px[1]}"
        scales = np.divide(size_px, known)
        if self.size_px is None:
            raise PdnetError(
                f"the picture size is {given}, but camera {self.name} has its centre at {known[0] / 2:.0f}, "
                f"{known[1] / 2:.0f}; state the calibration's own size = [WIDTH, HEIGHT] in it"
            )
        if abs(scales[0] / scales[1] - 1) > _ASPECT_RATIO_TOLERANCE:
            raise PdnetError(
                f"the picture size is {given}, and camera {self.name} was calibrated at {known[0]:g} × {known[1]:g}; "
                "a turned or cropped picture needs a calibration of its own"
            )
        return replace(self, matrix=self.matrix * np.r_[scales, 1][:, None], size_px=size_px)

    def _distort(self, rays: np.ndarray) -> np.ndarray:
        (k1, k2, p1, p2, k3) = self.distortion
        x = rays[..., 0]
        y = rays[..., 1]
        r2 = x * x + y * y
        shift = np.stack([2 * p1 * x * y + p2 * (r2 + 2 * x * x), p1 * (r2 + 2 * y * y) + 2 * p2 * x * y], axis=-1)
        return rays * (1 + r2 * (k1 + r2 * (k2 + r2 * k3)))[..., None] + shift

    def project(self, points: np.ndarray) -> np.ndarray:
        """World points [..., 3] as pixels; NaN behind the camera."""
        local = points @ self.pose[:, :3].T + self.pose[:, 3]
        rays = local[..., :2] / np.where(local[..., 2:] > 0, local[..., 2:], np.nan)
        return self._distort(rays) @ self.matrix[:2, :2].T + self.matrix[:2, 2]

    def rays(self, pixels: np.ndarray) -> np.ndarray:
        """Pixels [..., 2] as undistorted (x/z, y/z)."""
        rays = seen = (pixels - self.matrix[:2, 2]) @ np.linalg.inv(self.matrix[:2, :2]).T
        for _ in range(_UNDISTORT_ITERATIONS):
            rays = np.clip(rays + seen - self._distort(rays), -10, 10)
        return rays


def read_calibration(path: Path) -> list[CalibratedCamera]:
    """Read the cameras in a TOML file of Anipose or Pose2Sim."""
    cameras = []
    with file_errors(path):
        try:
            for key, entry in tomllib.loads(read_text(path)).items():
                if key == "metadata":
                    continue
                lens = np.array(entry["distortions"], dtype=float)
                if entry.get("fisheye") or lens[5:].any():
                    raise PdnetError(f"{key} has a fisheye or rational lens model, which pdnet does not handle")
                rotation = scipy.spatial.transform.Rotation.from_rotvec(entry["rotation"]).as_matrix()
                pose = np.c_[rotation, np.array(entry["translation"], float)]
                matrix = np.array(entry["matrix"], dtype=float).reshape(3, 3)
                if not (matrix[0, 0] > 0 and matrix[1, 1] > 0 and np.isfinite(pose).all()):
                    raise ValueError(f"{key} has no positive focal length or no finite position")
                width, height = map(float, entry.get("size") or (0, 0))
                size = (width, height) if width > 0 and height > 0 else None
                name = str(entry.get("name", key))
                cameras.append(CalibratedCamera(name, matrix, np.r_[lens, np.zeros(5)][:5], pose, size))
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise PdnetError(f"expected matrix, distortions, rotation and translation per camera ({error!r})") from None
        if len(cameras) < 2:
            raise PdnetError("expected two cameras or more")
    return cameras
