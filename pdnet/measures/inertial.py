"""One inertial sensor's orientation, however it is mounted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from pdnet.errors import import_extra
from pdnet.io.imu import GRAVITY
from pdnet.measures.signals import angle_deg, smooth

UP = np.array([0.0, 0.0, 1.0])
# A sensor is at rest if, over this window, the SD of every axis is under these limits.
_REST_WINDOW_S = 0.7
_REST_SD_DEG_S = 1.5
_REST_SD_M_S2 = 0.15
_MAX_BIAS_DEG_S = 15.0  # a larger steady reading is a real rotation


def unit_vector(vector: np.ndarray) -> np.ndarray:
    return vector / max(np.linalg.norm(vector), 1e-12)


@dataclass(frozen=True)
class Sensor:
    """One sensor, however it is mounted. `values` is [sample, 6]: acceleration in m/s², then rotation in rad/s."""

    values: np.ndarray
    rate_hz: float

    @cached_property
    def bias_rad_s(self) -> np.ndarray | None:
        """What the gyroscope reads at rest; None if it never rests. VQF by itself corrects only 2 degrees/s."""
        size = round(_REST_WINDOW_S * self.rate_hz)
        mean, square = (scipy.ndimage.uniform_filter1d(v, size, axis=0) for v in (self.values, self.values**2))
        spread = np.sqrt(np.maximum(square - mean**2, 0))
        resting = (spread < np.repeat([_REST_SD_M_S2, np.radians(_REST_SD_DEG_S)], 3)).all(axis=1)
        resting &= np.linalg.norm(mean[:, 3:], axis=1) < np.radians(_MAX_BIAS_DEG_S)
        return np.median(mean[resting, 3:], axis=0) if resting.sum() > size / 2 else None

    @cached_property
    def orientation(self) -> "scipy.spatial.transform.Rotation":
        """The rotation from the sensor's axes to a world frame with z up, estimated by the VQF filter."""
        gyro, acc = np.ascontiguousarray(np.radians(self.gyro_deg_s)), np.ascontiguousarray(self.values[:, :3])
        found = import_extra("vqf", "imu").offlineVQF(gyro, acc, None, 1 / self.rate_hz)
        return scipy.spatial.transform.Rotation.from_quat(found["quat6D"], scalar_first=True)

    @cached_property
    def gyro_deg_s(self) -> np.ndarray:
        return np.degrees(self.values[:, 3:] - (0 if self.bias_rad_s is None else self.bias_rad_s))

    @cached_property
    def activity_deg_s(self) -> np.ndarray:
        return smooth(np.linalg.norm(self.gyro_deg_s, axis=1), 0.1, self.rate_hz)

    @cached_property
    def up(self) -> np.ndarray:
        """The vertical in the sensor's axes, [sample, 3]."""
        return self.orientation.inv().apply(UP)

    @cached_property
    def upright(self) -> np.ndarray:
        """The vertical in the sensor's axes, [3], for its typical posture while the person moves."""
        return unit_vector(np.median(self.up[self.activity_deg_s >= np.percentile(self.activity_deg_s, 50)], axis=0))

    @cached_property
    def acceleration(self) -> np.ndarray:
        """[sample, 3] in m/s², in the world frame and without gravity."""
        return self.orientation.apply(self.values[:, :3]) - GRAVITY * UP

    @cached_property
    def bounce_m_s2(self) -> np.ndarray:
        """The RMS of the vertical acceleration at stepping frequencies, which even a shuffling gait produces."""
        vertical, hz = self.acceleration[:, 2], self.rate_hz
        band = smooth(vertical, 0.06, hz) - smooth(vertical, 0.25, hz)
        return np.sqrt(scipy.ndimage.gaussian_filter1d(band**2, 0.2 * hz))

    @cached_property
    def heading_deg(self) -> np.ndarray:
        """The rotation about the vertical since the start, positive to the left. A limb's swing does not affect it."""
        level = self.orientation * scipy.spatial.transform.Rotation.align_vectors([self.upright], [UP])[0]
        _, _, z, w = level.as_quat().T
        heading = np.degrees(np.unwrap(2 * np.arctan2(z, w)))
        return heading - heading[0]

    def tilt_deg(self, posture: np.ndarray) -> np.ndarray:
        return angle_deg(self.up, posture)

    def swing_deg(self, axis: np.ndarray) -> np.ndarray:
        """The rotation about a horizontal axis of the sensor, from the upright posture."""
        return np.degrees(np.arctan2(self.up @ np.cross(self.upright, axis), self.up @ self.upright))

    def swing_axis(self, during: np.ndarray) -> np.ndarray:
        """The horizontal axis that the sensor turns about most; its sign is arbitrary."""
        rates = self.gyro_deg_s[during]
        rates = rates - np.outer(rates @ self.upright, self.upright)
        return np.linalg.eigh(rates.T @ rates)[1][:, -1]

    def velocity(self, start: int, stop: int) -> np.ndarray:
        """[sample, 3] in m/s, in the world frame. The stretch must start and end at rest, so that drift is known."""
        drifting = scipy.integrate.cumulative_trapezoid(
            self.acceleration[start:stop], dx=1 / self.rate_hz, axis=0, initial=0
        )
        return drifting - np.linspace(0, 1, len(drifting))[:, None] * drifting[-1]

    def forward(self, during: np.ndarray) -> np.ndarray:
        """A trunk sensor's forward axis. A walker slows while rising over the stance leg, and speeds up in falling."""
        climbing = np.cumsum(self.acceleration[:, 2]) / self.rate_hz
        climbing -= smooth(climbing, 0.3, self.rate_hz)
        push = -(climbing[:, None] * self.orientation.inv().apply(self.acceleration))[during].sum(axis=0)
        return unit_vector(push - (push @ self.upright) * self.upright)
