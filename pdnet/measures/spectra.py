"""The spectrum of a signal with gaps, and whether it has a peak that noise would not give."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from pdnet.errors import PdnetError

MIN_SIGNAL_S = 2.0
_SEGMENT_S = 4.0
_RESOLUTION_HZ = 0.02  # after zero padding
_NOISE_FLOOR_HZ = 3.0  # the noise floor is the median over this much on each side of a peak
_MIN_PEAK_RATIO = 3.0  # times the noise floor
_FALSE_PEAK_PROBABILITY = 0.003
_NOISE_SAFETY_FACTOR = 1.3  # on the ratio that chi-squared noise reaches with that probability
_MIN_PEAK_SPACING_HZ = 0.5
_SIDE_LOBE_SHARE = 1e-3  # a peak under this share of its highest neighbour is spectral leakage
_BAND_TOLERANCE_HZ = 0.1  # by which a peak may lie outside the band


@dataclass(frozen=True)
class Spectrum:
    """A power spectral density, summed over the axes. `freedom` is the estimate's chi-squared degrees of freedom."""

    hz: np.ndarray
    density: np.ndarray
    segment_s: float
    freedom: float

    @classmethod
    def of(cls, stretches: Sequence[np.ndarray], rate_hz: float) -> "Spectrum":
        """Welch's method, on stretches [sample, axis] without gaps. Those under `MIN_SIGNAL_S` are left out.

        `scipy.signal.welch` drops the samples after its last whole segment, which can be a fifth of a short recording.
        Here the segments are spread evenly, so that they cover each stretch.
        """
        stretches = [part for part in stretches if len(part) >= round(MIN_SIGNAL_S * rate_hz)]
        if not stretches:
            raise PdnetError(f"tremor needs {MIN_SIGNAL_S:g} s of signal without a gap")
        length = min(round(_SEGMENT_S * rate_hz), min(map(len, stretches)))
        padded, total, counts = 2 * round(rate_hz / _RESOLUTION_HZ / 2), np.zeros(1), []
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
        """The frequency of the band's strongest clear peak, and its ratio to the noise floor around it."""
        trials, noise = max(1.0, (high_hz - low_hz) * self.segment_s), scipy.stats.chi2(self.freedom)
        least = max(
            _MIN_PEAK_RATIO, _NOISE_SAFETY_FACTOR * noise.isf(_FALSE_PEAK_PROBABILITY / trials) / noise.median()
        )
        peaks = scipy.signal.find_peaks(self.density, distance=round(_MIN_PEAK_SPACING_HZ / _RESOLUTION_HZ))[0]
        peaks = peaks[
            (self.hz[peaks] >= low_hz - _BAND_TOLERANCE_HZ) & (self.hz[peaks] <= high_hz + _BAND_TOLERANCE_HZ)
        ]
        for top in peaks[np.argsort(-self.density[peaks])]:
            # The window is symmetric, so that the median of a falling spectrum is its value at the peak.
            reach = min(round(_NOISE_FLOOR_HZ / _RESOLUTION_HZ), top, len(self.hz) - 1 - top)
            around = self.density[top - reach : top + reach + 1]
            ratio = self.density[top] / max(np.median(around), 1e-12 * self.density.max())
            if ratio >= least and self.density[top] > _SIDE_LOBE_SHARE * around.max():
                return float(self.hz[top]), float(ratio)
        return None
