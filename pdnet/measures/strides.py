"""Toe-offs, heel strikes and stride lengths from a sensor on a shank or a foot."""

from dataclasses import dataclass

import numpy as np

from pdnet.measures.inertial import Sensor
from pdnet.measures.signals import runs, smooth

_MIN_SWING_DEG_S = 20.0
_MIN_SWING_DEG = 10.0
_MIN_SWING_SHARE = 0.2  # of the median swing's angle
_TOE_OFF_SEARCH_S = 0.15  # before a swing
_HEEL_STRIKE_SEARCH_S = 0.1  # after a swing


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
        axis, hz = sensor.swing_axis(walking), sensor.rate_hz
        rate = smooth(sensor.gyro_deg_s @ axis, 0.01, hz)

        def strength(signal: np.ndarray) -> float:
            """A foot's swing is its widest rotation, and a shank's its fastest."""
            lobes = [signal[start:stop] for start, stop in runs((signal > _MIN_SWING_DEG_S) & walking)]
            return float(sum(lobe.sum() ** 2 if is_foot else (lobe**3).sum() for lobe in lobes))

        if strength(-rate) > strength(rate):
            axis, rate = -axis, -rate
        swings = [(start, stop) for start, stop in runs(smooth(rate, 0.02, hz) > 0) if start and stop < len(rate)]
        sweeps = np.array([rate[start:stop].sum() / hz for start, stop in swings])
        wide = sweeps[sweeps > _MIN_SWING_DEG]
        min_sweep = max(_MIN_SWING_DEG, _MIN_SWING_SHARE * np.median(wide)) if len(wide) else np.inf
        toe_offs, strikes = [], []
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
        hz, count = self.sensor.rate_hz, len(self.rate_deg_s)
        energy = smooth((self.sensor.gyro_deg_s**2).sum(axis=1), 0.04, hz)

        def stillest(start: int, stop: int) -> int:
            return start + int(energy[start : max(stop, start + 1)].argmin())

        lengths = []
        for index, (lift, strike) in enumerate(zip(self.toe_offs, self.heel_strikes, strict=True)):
            landed = self.heel_strikes[index - 1] if index else 0
            next_lift = self.toe_offs[index + 1] if index + 1 < len(self.toe_offs) else count
            start, stop = (
                stillest(max(landed, lift - round(hz)), lift),
                stillest(strike, min(next_lift, strike + round(hz))),
            )
            lengths.append(np.linalg.norm(self.sensor.velocity(start, stop + 1)[:, :2].sum(axis=0)) / hz)
        return np.array(lengths)
