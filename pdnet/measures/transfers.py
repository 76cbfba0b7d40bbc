"""Standing up and sitting down, from a sensor on the trunk.

Height from an accelerometer drifts within seconds, and walking moves the trunk up and down too. So the height is
integrated only across a lean, which nobody can get out of a chair or into one without.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from pdnet.measures.inertial import Sensor
from pdnet.measures.signals import angle_deg, runs, smooth

_LEANING_DEG_S, _STEP_S = 3.0, 0.25
# Starting to walk can tilt the trunk slightly too, so a slight lean needs a higher rise.
_SLIGHT_DEG, _CLEAR_DEG, _HIGH_RISE_M, _LEAST_RISE_M = 5.0, 8.0, 0.25, 0.15
_WALKING_LEAN_DEG, _BOUNCE_M_S = 15.0, 0.08


@dataclass(frozen=True)
class Lean:
    """The samples `start` to `stop`, in which the trunk tilts by `angle_deg` and rises by `rise_m`."""

    start: int
    stop: int
    angle_deg: float
    rise_m: float

    @property
    def is_transfer(self) -> bool:
        return abs(self.rise_m) >= (_LEAST_RISE_M if self.angle_deg >= _CLEAR_DEG else _HIGH_RISE_M)


def find_leans(trunk: Sensor) -> list[Lean]:
    hz, leans = trunk.rate_hz, []
    posture = smooth(trunk.up, _STEP_S, hz)
    speed = np.cumsum(trunk.acceleration[:, 2]) / hz
    steady, quick = smooth(speed, _STEP_S, hz), smooth(speed, 0.06, hz)
    tilting = np.degrees(np.linalg.norm(np.gradient(smooth(trunk.up, 0.1, hz), axis=0), axis=1)) * hz
    for start, stop in _changes(posture, trunk.upright, hz):
        part = posture[start:stop]
        angle = float(angle_deg(part, part[angle_deg(part, part[0]).argmax()]).max())
        if angle < _SLIGHT_DEG:
            continue
        # At both ends the person rests or walks on the level, so any speed there is drift.
        climb = quick[start:stop] - np.linspace(steady[start], steady[stop - 1], stop - start)
        lean = Lean(start, stop, angle, float(climb.sum() / hz))
        if lean.is_transfer:
            # Sitting down is standing up, played backwards.
            way = 1 if lean.rise_m > 0 else -1
            ends = np.arange(start, stop)[::way][list(_rise(way * climb[::way], tilting[start:stop][::way], hz))]
            lean = Lean(int(ends.min()), int(ends.max()), angle, lean.rise_m)
            # Gaps in the signal can make a level walk seem to climb.
            bounces = scipy.signal.find_peaks(way * quick[lean.start : lean.stop], prominence=_BOUNCE_M_S)[0]
            if angle < _WALKING_LEAN_DEG and (np.diff(bounces) < hz).any():
                continue
        leans.append(lean)
    return leans


def _changes(posture: np.ndarray, upright: np.ndarray, hz: float) -> list[tuple[int, int]]:
    """Where the posture is not what it was a second before, which is about a stride."""
    samples, half = np.arange(len(posture)), round(hz / 2)
    earlier, later = (posture[np.clip(samples + shift, 0, len(posture) - 1)] for shift in (-half, half))
    spans: list[tuple[int, int]] = []
    change, bent = angle_deg(earlier, later), angle_deg(posture, upright) > _CLEAR_DEG
    for start, stop in runs(change > _LEANING_DEG_S):
        if change[start:stop].max() < 1.5 * _LEANING_DEG_S:
            continue
        # A slow rise may hang at its deepest lean.
        if spans and start - spans[-1][1] < (3 if bent[spans[-1][1] : start].all() else 0.7) * hz:
            start = spans.pop()[0]
        spans.append((start, stop))
    return spans


def _rise(climb: np.ndarray, tilting: np.ndarray, hz: float) -> tuple[int, int]:
    """From the first lean to the end of the climb, before the bounce of any step."""
    height = np.cumsum(climb)
    nearly = int(np.argmax(height >= 0.75 * height[-1]))
    fastest = climb[: nearly + 1].max()
    slowed = (climb < 0.1 * fastest) | ((climb < 0.5 * fastest) & (np.gradient(climb) > 0))
    end = nearly + int(np.argmax(np.append(slowed[nearly:-1], True)))
    begun = (tilting > max(_LEANING_DEG_S, 0.1 * tilting[: end + 1].max())) | (height > 0.05 * height[-1])
    return min(int(np.argmax(begun)), max(0, end - round(0.1 * hz))), end
