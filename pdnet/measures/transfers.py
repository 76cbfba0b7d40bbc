"""Standing up and sitting down, from a sensor on the trunk.

Height from an accelerometer drifts within seconds, and walking moves the trunk up and down too. So the height is
integrated only across a lean, which nobody can get out of a chair or into one without.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from pdnet.measures.inertial import Sensor
from pdnet.measures.signals import angle_deg, runs, smooth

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
    hz, leans = trunk.rate_hz, []
    posture = smooth(trunk.up, _STEP_SIGMA_S, hz)
    speed = np.cumsum(trunk.acceleration[:, 2]) / hz
    steady, quick = smooth(speed, _STEP_SIGMA_S, hz), smooth(speed, 0.06, hz)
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
    samples, half = np.arange(len(posture)), round(hz / 2)
    earlier, later = (posture[np.clip(samples + shift, 0, len(posture) - 1)] for shift in (-half, half))
    spans: list[tuple[int, int]] = []
    change, bent = angle_deg(earlier, later), angle_deg(posture, upright) > _CLEAR_LEAN_DEG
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
