"""What one inertial sensor shows: its orientation, a leg's gait events, and a trunk's sit-to-stand transfers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from pdnet.errors import import_extra
from pdnet.io.sensor_headings import GRAVITY
from pdnet.measures.signals import angle_deg, runs, smooth

UP = np.array([0.0, 0.0, 1.0])
# A sensor is at rest if, over this window, the SD of every axis is under these limits.
_REST_WINDOW_S = 0.7
_REST_SD_DEG_S = 1.5
_REST_SD_M_S2 = 0.15
_MAX_BIAS_DEG_S = 15.0  # a larger steady reading is a real rotation

_MIN_SWING_DEG_S = 20.0
_MIN_SWING_DEG = 10.0
_MIN_SWING_SHARE = 0.2  # of the median swing's angle
_TOE_OFF_SEARCH_S = 0.15  # before a swing
_HEEL_STRIKE_SEARCH_S = 0.1  # after a swing

_STEP_SIGMA_S = 0.25  # smoothing that removes the sway and bounce of each step
_LEANING_DEG_S = 3.0
_MIN_PEAK_LEANING_DEG_S = 1.5 * _LEANING_DEG_S
_MIN_LEAN_DEG = 5.0
_CLEAR_LEAN_DEG = 8.0
# The change of height that makes a lean a transfer. Starting to walk also tilts the trunk, so a slight lean needs more.
_MIN_RISE_CLEAR_LEAN_M = 0.15
_MIN_RISE_SLIGHT_LEAN_M = 0.25
# A lean under this angle is only walking if the trunk bounces at this vertical speed during it.
_WALKING_LEAN_DEG = 15.0
_BOUNCE_M_S = 0.08
# Two leans closer than this are one. A slow rise may pause for longer at its deepest lean.
_MAX_LEAN_PAUSE_S = 0.7
_MAX_BENT_PAUSE_S = 3
# A rise starts once the trunk's tilting or its climb passes these shares of their largest values.
_ONSET_TILTING_SHARE = 0.1
_ONSET_HEIGHT_SHARE = 0.05
# After this share of the height, a rise ends where the climb nearly stops, or slows and then speeds up again.
_NEARLY_RISEN_SHARE = 0.75
_STOPPED_SPEED_SHARE = 0.1
_SLOWED_SPEED_SHARE = 0.5
_MIN_RISE_S = 0.1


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
        gyro = np.ascontiguousarray(np.radians(self.gyro_deg_s))
        acc = np.ascontiguousarray(self.values[:, :3])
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
        vertical = self.acceleration[:, 2]
        hz = self.rate_hz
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


@dataclass(frozen=True)
class Leg:
    """Gait events from a sensor on a shank or a foot.

    rate_deg_s: [sample], the angular velocity about `axis`, positive in the forward swing.
    toe_offs, heel_strikes: [swing], as sample indices.
    """

    sensor: Sensor
    axis: np.ndarray
    rate_deg_s: np.ndarray
    toe_offs: np.ndarray
    heel_strikes: np.ndarray

    @classmethod
    def of(cls, sensor: Sensor, is_foot: bool, walking: np.ndarray) -> "Leg":
        axis = sensor.swing_axis(walking)
        hz = sensor.rate_hz
        rate = smooth(sensor.gyro_deg_s @ axis, 0.01, hz)

        def strength(signal: np.ndarray) -> float:
            """A foot's swing is its widest rotation, and a shank's its fastest."""
            lobes = [signal[start:stop] for start, stop in runs((signal > _MIN_SWING_DEG_S) & walking)]
            return float(sum(lobe.sum() ** 2 if is_foot else (lobe**3).sum() for lobe in lobes))

        if strength(-rate) > strength(rate):
            axis = -axis
            rate = -rate
        swings = [(start, stop) for start, stop in runs(smooth(rate, 0.02, hz) > 0) if start and stop < len(rate)]
        sweeps = np.array([rate[start:stop].sum() / hz for start, stop in swings])
        wide = sweeps[sweeps > _MIN_SWING_DEG]
        min_sweep = max(_MIN_SWING_DEG, _MIN_SWING_SHARE * np.median(wide)) if len(wide) else np.inf
        toe_offs = []
        strikes = []
        for (start, stop), sweep in zip(swings, sweeps, strict=True):
            if sweep > min_sweep:
                before = max(0, start - round(_TOE_OFF_SEARCH_S * hz))
                toe_offs.append(before + int(rate[before:start].argmin()))
                # A foot lands as its toes stop rising; a shank has by then begun to turn back.
                strikes.append(
                    stop if is_foot else stop + int(rate[stop : stop + round(_HEEL_STRIKE_SEARCH_S * hz)].argmin())
                )
        return cls(sensor, axis, rate, np.array(toe_offs, dtype=int), np.array(strikes, dtype=int))

    def stride_lengths_m(self) -> np.ndarray:
        """How far a foot travels in each swing, between the stillest moments on either side."""
        hz = self.sensor.rate_hz
        count = len(self.rate_deg_s)
        energy = smooth((self.sensor.gyro_deg_s**2).sum(axis=1), 0.04, hz)

        def stillest(start: int, stop: int) -> int:
            return start + int(energy[start : max(stop, start + 1)].argmin())

        lengths = []
        for index, (lift, strike) in enumerate(zip(self.toe_offs, self.heel_strikes, strict=True)):
            landed = self.heel_strikes[index - 1] if index else 0
            next_lift = self.toe_offs[index + 1] if index + 1 < len(self.toe_offs) else count
            start = stillest(max(landed, lift - round(hz)), lift)
            stop = stillest(strike, min(next_lift, strike + round(hz)))
            lengths.append(np.linalg.norm(self.sensor.velocity(start, stop + 1)[:, :2].sum(axis=0)) / hz)
        return np.array(lengths)


@dataclass(frozen=True)
class Lean:
    """The samples `start` to `stop`, in which the trunk tilts by `angle_deg` and rises by `rise_m`."""

    start: int
    stop: int
    angle_deg: float
    rise_m: float

    @property
    def is_transfer(self) -> bool:
        return abs(self.rise_m) >= (
            _MIN_RISE_CLEAR_LEAN_M if self.angle_deg >= _CLEAR_LEAN_DEG else _MIN_RISE_SLIGHT_LEAN_M
        )


def find_leans(trunk: Sensor) -> list[Lean]:
    """The leans of a sensor on the trunk, among which are standing up and sitting down.

    Height from an accelerometer drifts within seconds, and walking also moves the trunk up and down. So height is
    integrated only during a lean, since nobody can get out of a chair or into one without leaning.
    """
    hz = trunk.rate_hz
    leans = []
    posture = smooth(trunk.up, _STEP_SIGMA_S, hz)
    speed = np.cumsum(trunk.acceleration[:, 2]) / hz
    steady = smooth(speed, _STEP_SIGMA_S, hz)
    quick = smooth(speed, 0.06, hz)
    tilting = np.degrees(np.linalg.norm(np.gradient(smooth(trunk.up, 0.1, hz), axis=0), axis=1)) * hz
    for start, stop in _posture_changes(posture, trunk.upright, hz):
        part = posture[start:stop]
        angle = float(angle_deg(part, part[angle_deg(part, part[0]).argmax()]).max())
        if angle < _MIN_LEAN_DEG:
            continue
        # At both ends the person rests or walks on the level, so any speed there is drift.
        climb = quick[start:stop] - np.linspace(steady[start], steady[stop - 1], stop - start)
        lean = Lean(start, stop, angle, float(climb.sum() / hz))
        if lean.is_transfer:
            # Sitting down is standing up, played backwards.
            sign = 1 if lean.rise_m > 0 else -1
            ends = np.arange(start, stop)[::sign][
                list(_rise_bounds(sign * climb[::sign], tilting[start:stop][::sign], hz))
            ]
            lean = Lean(int(ends.min()), int(ends.max()), angle, lean.rise_m)
            # Gaps in the signal can make a level walk seem to climb.
            bounces = scipy.signal.find_peaks(sign * quick[lean.start : lean.stop], prominence=_BOUNCE_M_S)[0]
            if angle < _WALKING_LEAN_DEG and (np.diff(bounces) < hz).any():
                continue
        leans.append(lean)
    return leans


def _posture_changes(posture: np.ndarray, upright: np.ndarray, hz: float) -> list[tuple[int, int]]:
    """The spans of samples in which the posture differs from that of one second, or about one stride, earlier."""
    samples = np.arange(len(posture))
    half = round(hz / 2)
    earlier, later = (posture[np.clip(samples + shift, 0, len(posture) - 1)] for shift in (-half, half))
    spans: list[tuple[int, int]] = []
    change = angle_deg(earlier, later)
    bent = angle_deg(posture, upright) > _CLEAR_LEAN_DEG
    for start, stop in runs(change > _LEANING_DEG_S):
        if change[start:stop].max() < _MIN_PEAK_LEANING_DEG_S:
            continue
        if spans:
            max_pause_s = _MAX_BENT_PAUSE_S if bent[spans[-1][1] : start].all() else _MAX_LEAN_PAUSE_S
            if start - spans[-1][1] < max_pause_s * hz:
                start = spans.pop()[0]
        spans.append((start, stop))
    return spans


def _rise_bounds(climb: np.ndarray, tilting: np.ndarray, hz: float) -> tuple[int, int]:
    """The first and last sample of a rise: from the start of the lean to the end of the climb, before any step."""
    height = np.cumsum(climb)
    nearly = int(np.argmax(height >= _NEARLY_RISEN_SHARE * height[-1]))
    fastest = climb[: nearly + 1].max()
    slowed = (climb < _STOPPED_SPEED_SHARE * fastest) | (
        (climb < _SLOWED_SPEED_SHARE * fastest) & (np.gradient(climb) > 0)
    )
    end = nearly + int(np.argmax(np.append(slowed[nearly:-1], True)))
    begun = (tilting > max(_LEANING_DEG_S, _ONSET_TILTING_SHARE * tilting[: end + 1].max())) | (
        height > _ONSET_HEIGHT_SHARE * height[-1]
    )
    return min(int(np.argmax(begun)), max(0, end - round(_MIN_RISE_S * hz))), end
