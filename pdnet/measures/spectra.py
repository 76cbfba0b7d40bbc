"""The spectrum of a signal with gaps, and whether it has a peak that noise would not give."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from pdnet.errors import PdnetError

SHORTEST_S = 2.0
_SEGMENT_S, _STEP_HZ = 4.0, 0.02
_FLOOR_HZ, _LEAST_RISE, _FALSE_PEAKS = 3.0, 3.0, 0.003
_EDGE_HZ = 0.1  # by which a peak may lie outside the band


@dataclass(frozen=True)
class Spectrum:
    """`density` is summed over the axes. `freedom` is that of the chi-squared scatter which noise gives it."""

    hz: np.ndarray
    density: np.ndarray
    segment_s: float
    freedom: float

    @classmethod
    def of(cls, stretches: Sequence[np.ndarray], rate_hz: float) -> "Spectrum":
        """By Welch's method, from stretches [sample, axis] without gaps. Those under `SHORTEST_S` are left out."""
        stretches = [part for part in stretches if len(part) >= round(SHORTEST_S * rate_hz)]
        if not stretches:
            raise PdnetError(f"tremor needs {SHORTEST_S:g} s of signal without a gap")
        length = min(round(_SEGMENT_S * rate_hz), min(map(len, stretches)))
        padded, total, counts = 2 * round(rate_hz / _STEP_HZ / 2), np.zeros(1), []
        for part in stretches:
            starts = np.linspace(0, len(part) - length, 1 + -(-4 * (len(part) - length) // length)).round().astype(int)
            for start in starts:
                hz, density = scipy.signal.periodogram(
                    part[start : start + length].T, rate_hz, "hann", padded, "linear"
                )
                total = total + density.sum(axis=0) * len(part) / len(starts)
            counts.append(1 + 1.8 * (len(part) / length - 1))  # of independent segments, which overlap
        return cls(hz, total / sum(map(len, stretches)), length / rate_hz, 2 * sum(counts))

    def power(self, low_hz: float, high_hz: float) -> float:
        """The variance in a band."""
        return float(self.density[(self.hz >= low_hz) & (self.hz < high_hz)].sum() * self.hz[1])

    def peak(self, low_hz: float, high_hz: float) -> tuple[float, float] | None:
        """The frequency of the band's strongest clear peak, and how many times it tops the spectrum round it."""
        trials, noise = max(1.0, (high_hz - low_hz) * self.segment_s), scipy.stats.chi2(self.freedom)
        least = max(_LEAST_RISE, 1.3 * noise.isf(_FALSE_PEAKS / trials) / noise.median())
        tops = scipy.signal.find_peaks(self.density, distance=round(0.5 / _STEP_HZ))[0]
        tops = tops[(self.hz[tops] >= low_hz - _EDGE_HZ) & (self.hz[tops] <= high_hz + _EDGE_HZ)]
        for top in tops[np.argsort(-self.density[tops])]:
            # Even on both sides, so that the median of a falling spectrum is its value at the peak.
            reach = min(round(_FLOOR_HZ / _STEP_HZ), top, len(self.hz) - 1 - top)
            around = self.density[top - reach : top + reach + 1]
            rise = self.density[top] / max(np.median(around), 1e-12 * self.density.max())
            # A window's leakage has ripples, which are far lower than what leaks.
            if rise >= least and self.density[top] > 1e-3 * around.max():
                return float(self.hz[top]), float(rise)
        return None
