"""Calibrated cameras with lens distortion, from Anipose's or Pose2Sim's TOML."""

import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import scipy

from pdnet.errors import PdnetError
from pdnet.io.files import naming, read_text
from pdnet.pose.camera import Camera

_PADDING_PX = 16  # encoders round a side up to a multiple of this, as 1080 to 1088
_MAX_CENTRE_OFFSET_SHARE = 0.15  # of the image's longer side, for a calibration that states no size
_ASPECT_RATIO_TOLERANCE = 0.01
_UNDISTORT_ITERATIONS = 15


@dataclass(frozen=True)
class Calibrated:
    """`pose` [3, 4] takes world points to the camera's frame; `distortion` is OpenCV's k1, k2, p1, p2, k3."""

    name: str
    matrix: np.ndarray
    distortion: np.ndarray
    pose: np.ndarray
    size_px: tuple[float, float] | None = None

    @classmethod
    def of(cls, name: str, camera: Camera, distortion: tuple[float, ...] = (0.0,) * 5) -> "Calibrated":
        (width, height), focal = camera.size_px, camera.focal_px
        matrix = np.array([[focal, 0, width / 2], [0, focal, height / 2], [0, 0, 1]])
        pose = np.c_[camera.rotation, -camera.rotation @ camera.position_m]
        return cls(name, matrix, np.array(distortion), pose, (width, height))

    def for_picture(self, size_px: tuple[int, int]) -> "Calibrated":
        """The same camera with its picture resized. A crop or a rotation moves the centre by an unknown amount."""
        if self.size_px:
            known = np.array(self.size_px)
            slack: float = _PADDING_PX
        else:  # the optical centre is taken to be near the middle
            known = 2 * self.matrix[:2, 2]
            slack = _MAX_CENTRE_OFFSET_SHARE * max(size_px)
        if np.abs(np.subtract(size_px, known)).max() < slack:
            return self
        given, scales = f"{size_px[0]} × {size_px[1]}", np.divide(size_px, known)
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
        (k1, k2, p1, p2, k3), x, y = self.distortion, rays[..., 0], rays[..., 1]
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


def read_calibration(path: Path) -> list[Calibrated]:
    """Read the cameras in a TOML file of Anipose or Pose2Sim."""
    cameras = []
    with naming(path):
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
                cameras.append(Calibrated(name, matrix, np.r_[lens, np.zeros(5)][:5], pose, size))
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise PdnetError(f"expected matrix, distortions, rotation and translation per camera ({error!r})") from None
        if len(cameras) < 2:
            raise PdnetError("expected two cameras or more")
    return cameras
