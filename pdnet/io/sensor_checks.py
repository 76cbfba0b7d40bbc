"""What a sensor's values say against it: a wrong unit, a flat or frozen signal, or the end of its range."""

import numpy as np

from pdnet.errors import PdnetError
from pdnet.io.sensor_columns import Axes
from pdnet.io.sensor_headings import ACC, GRAVITY, GYRO

# A reading that repeats for this long, while the sensor turns this fast, is a logger's filler for lost samples.
_HELD_S = 0.2
_MOVING_DEG_S = 10.0
_MIN_GYRO_RANGE_DEG_S = 100  # no sensor saturates below these
_MIN_ACC_RANGE_G = 1.9
# Values outside these limits mean that a unit is wrong.
_MAX_LIMB_DEG_S = 2000
_MAX_TRUNK_DEG_S = 800
_RESTING_GRAVITY_G = (0.75, 1.3)
_MAX_GRAVITY_G = 3
_ONE_G = (0.85, 1.15)  # what gravity reads as if values in g are taken for m/s²
_MIN_GRAVITY_G = 0.3  # below this, gravity was removed
# Pairs of a peak rotation in degrees/s and an SD of acceleration in m/s². Nothing shakes more, yet turns less.
_TOO_LITTLE_ROTATION = ((20, 0.5), (5, 0.1))


def sensor_at(site: str, kind: str = "sensor") -> str:
    """How a message names it."""
    return f"the {kind}" if site == "unknown" else f"the {site} {kind}"


def held(values: np.ndarray, rate_hz: float) -> np.ndarray:
    """[sample] bool: a logger that loses the sensor may repeat its last reading, which noise otherwise rules out."""
    same = np.r_[False, (values[1:] == values[:-1]).all(axis=1)]
    edges = np.flatnonzero(np.diff(same, prepend=False, append=False)).reshape(-1, 2)
    found = np.zeros(len(values), dtype=bool)
    # Only a reading that was moving: a coarse or simulated sensor at rest repeats itself too.
    for start, stop in edges[np.diff(edges)[:, 0] > _HELD_S * rate_hz]:
        found[start:stop] = stop < len(values) and np.degrees(np.abs(values[start, 3:]).max()) > _MOVING_DEG_S
    return found


def _stays_at_limit(values: np.ndarray, least: float) -> float | None:
    sizes = np.abs(values)
    limit = float(sizes.max())
    return limit if limit > least and (sizes > 0.9999 * limit).sum() >= max(8, 0.003 * len(sizes)) else None


def saturation(site: str, values: np.ndarray) -> list[str]:
    if limit := _stays_at_limit(np.degrees(values[:, 3:]), _MIN_GYRO_RANGE_DEG_S):
        return [f"{sensor_at(site, GYRO)} is at the end of its range, {limit:.0f} degrees/s, so angles read too small"]
    return []


def wave_doubts(site: str, times: np.ndarray, values: np.ndarray, rate_hz: float) -> list[str]:
    """What spoils the size of a quick wave."""
    doubts = []
    if limit := _stays_at_limit(values[:, :3] / GRAVITY, _MIN_ACC_RANGE_G):
        doubts.append(f"{sensor_at(site, ACC)} is at the end of its range, {limit:.0f} g, so amplitudes read low")
    if np.mean(np.diff(times) < 0.3 / rate_hz) > 0.05:
        doubts.append("its clock is very uneven, so amplitudes may be wrong")
    return doubts


def check_unit(site: str, axes: Axes, values: np.ndarray) -> tuple[list[str], list[str]]:
    """Refuse a unit that the values [sample, 3] rule out. Returns notes and doubts, where they cannot confirm it."""
    if axes.kind != ACC:
        peak = np.percentile(np.degrees(np.linalg.norm(values, axis=1)), 99)
        if peak > _MAX_LIMB_DEG_S:
            raise PdnetError(
                f"with gyro_unit={axes.unit}, {sensor_at(site)} turns at up to {peak:.3g} degrees/s; check the unit"
            )
        return [], []
    gravity = np.linalg.norm(np.median(values, axis=0))
    reading = f"with acc_unit={axes.unit}, {sensor_at(site)} measures gravity as {gravity:.3g} m/s², not {GRAVITY}"
    if gravity > _MAX_GRAVITY_G * GRAVITY:
        raise PdnetError(f"{reading}; check the unit")
    if axes.unit == "m/s2" and _ONE_G[0] < gravity < _ONE_G[1] and not axes.lacks_gravity:
        if not axes.is_stated:
            raise PdnetError(f"{reading}; check the unit. If gravity was removed, end its headings in (m/s2)")
        return [], [f"{sensor_at(site, ACC)}'s median is {gravity:.2f} m/s², as gravity is in g, so check its unit"]
    if gravity < _MIN_GRAVITY_G * GRAVITY and not axes.is_stated:
        return [f"{sensor_at(site)} shows no gravity, so acc_unit={axes.unit} cannot be checked"], []
    return [], []


def check_sensor(site: str, values: np.ndarray, units: tuple[str, str]) -> None:
    """Refuse a flat sensor, and units that contradict gravity."""
    for name, part in (("accelerometer", values[:, :3]), ("gyroscope", values[:, 3:])):
        if not np.ptp(part, axis=0).all():
            raise PdnetError(f"{sensor_at(site)} is flat: an axis of its {name} never changes")
    turning = np.degrees(np.linalg.norm(values[:, 3:], axis=1))
    force = np.linalg.norm(values[:, :3], axis=1)
    resting = float(np.median(force[turning <= np.percentile(turning, 30)]))
    if not _RESTING_GRAVITY_G[0] < resting / GRAVITY < _RESTING_GRAVITY_G[1]:
        raise PdnetError(
            f"with acc_unit={units[0]}, {sensor_at(site)} measures gravity as {resting:.3g} m/s², not {GRAVITY}; "
            "check the unit, and that gravity was not removed"
        )
    peak = np.percentile(turning, 99)
    fastest = _MAX_TRUNK_DEG_S if site in ("chest", "waist") else _MAX_LIMB_DEG_S
    if peak > fastest or any(peak < rotation and force.std() > sd for rotation, sd in _TOO_LITTLE_ROTATION):
        raise PdnetError(
            f"with gyro_unit={units[1]}, {sensor_at(site)} turns at up to {peak:.3g} degrees/s; check the unit"
        )
