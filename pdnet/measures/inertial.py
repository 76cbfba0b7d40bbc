"""One inertial sensor's orientation, however it is mounted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from pdnet.errors import import_extra
from pdnet.io.imu import GRAVITY
from pdnet.measures.signals import angle_deg, smooth

UP = np.array([0.0, 0.0, 1.0])
_REST_S, _REST_DEG_S, _REST_M_S2, _LARGEST_BIAS_DEG_S = 0.7, 1.5, 0.15, 15.0


def unit(vector: np.ndarray) -> np.ndarray:
    return vector / max(np.linalg.norm(vector), 1e-12)


@dataclass(frozen=True)
class Sensor:
    """`values` [sample, 6] as in `Imu`."""

    values: np.ndarray
    rate_hz: float

    @cached_property
    def bias_rad_s(self) -> np.ndarray | None:
        """What the gyroscope reads at rest; None if it never rests. VQF by itself corrects only 2 degrees/s."""
        size = round(_REST_S * self.rate_hz)
        mean, square = (scipy.ndimage.uniform_filter1d(v, size, axis=0) for v in (self.values, self.values**2))
        spread = np.sqrt(np.maximum(square - mean**2, 0))
        resting = (spread < np.repeat([_REST_M_S2, np.radians(_REST_DEG_S)], 3)).all(axis=1)
        resting &= np.linalg.norm(mean[:, 3:], axis=1) < np.radians(_LARGEST_BIAS_DEG_S)
        return np.median(mean[resting, 3:], axis=0) if resting.sum() > size / 2 else None

    @cached_property
    def orientation(self) -> "scipy.spatial.transform.Rotation":
        """From the sensor's axes to a level frame with z up, by VQF."""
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
        """The vertical in the posture that the sensor has while moving."""
        return unit(np.median(self.up[self.activity_deg_s >= np.percentile(self.activity_deg_s, 50)], axis=0))

    @cached_property
    def acceleration(self) -> np.ndarray:
        """In the level frame, without gravity."""
        return self.orientation.apply(self.values[:, :3]) - GRAVITY * UP

    @cached_property
    def bounce_m_s2(self) -> np.ndarray:
        """The strength of the vertical acceleration at the rates of steps, which even a shuffle has."""
        vertical, hz = self.acceleration[:, 2], self.rate_hz
        band = smooth(vertical, 0.06, hz) - smooth(vertical, 0.25, hz)
        return np.sqrt(scipy.ndimage.gaussian_filter1d(band**2, 0.2 * hz))

    @cached_property
    def heading_deg(self) -> np.ndarray:
        """The twist about the vertical since the start, which a swinging limb does not add to. Left is positive."""
        level = self.orientation * scipy.spatial.transform.Rotation.align_vectors([self.upright], [UP])[0]
        _, _, z, w = level.as_quat().T
        heading = np.degrees(np.unwrap(2 * np.arctan2(z, w)))
        return heading - heading[0]

    def tilt_deg(self, posture: np.ndarray) -> np.ndarray:
        return angle_deg(self.up, posture)

    def swing_deg(self, axis: np.ndarray) -> np.ndarray:
        """The rotation about a level axis of the sensor, from the upright posture."""
        return np.degrees(np.arctan2(self.up @ np.cross(self.upright, axis), self.up @ self.upright))

    def swing_axis(self, during: np.ndarray) -> np.ndarray:
        """The level axis that the sensor turns about most; its sign is arbitrary."""
        rates = self.gyro_deg_s[during]
        rates = rates - np.outer(rates @ self.upright, self.upright)
        return np.linalg.eigh(rates.T @ rates)[1][:, -1]

    def velocity(self, start: int, stop: int) -> np.ndarray:
        """In the level frame, for a stretch that starts and ends at rest."""
        drifting = scipy.integrate.cumulative_trapezoid(
            self.acceleration[start:stop], dx=1 / self.rate_hz, axis=0, initial=0
        )
        return drifting - np.linspace(0, 1, len(drifting))[:, None] * drifting[-1]

    def forward(self, during: np.ndarray) -> np.ndarray:
        """A trunk sensor's forward axis. A walker slows while rising over the stance leg, and speeds up in falling."""
        climbing = np.cumsum(self.acceleration[:, 2]) / self.rate_hz
        climbing -= smooth(climbing, 0.3, self.rate_hz)
        push = -(climbing[:, None] * self.orientation.inv().apply(self.acceleration))[during].sum(axis=0)
        return unit(push - (push @ self.upright) * self.upright)
