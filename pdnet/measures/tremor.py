"""Tremor at one place of the body, from the power spectrum of any signal of its motion."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import scipy

from pdnet.doubts import Doubt
from pdnet.errors import PdnetError
from pdnet.measures.signals import runs
from pdnet.settings import read_conf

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

BAND_HZ: tuple[float, float] = tuple(read_conf("measure")["band_hz"])
POWER_BANDS_HZ = ((0.5, 3), (3, 7), (7, 12))
_AMPLITUDE_HALF_WIDTH_HZ = 1.0  # the power this close to the peak gives its amplitude
_NARROW_HALF_WIDTH_HZ = 0.5  # the power this close to the peak gives its regularity
_MAX_SHARE_OF_RATE = 0.45  # the highest frequency that is searched, just under Nyquist's
_ALIASING_BAND_SHARE = 0.85  # a peak is doubted if the rate covers less than this share of the band
_MIN_MOVEMENT_HZ = 0.5  # voluntary movement lies between this and the tremor band
_MAX_MOVEMENT_POWER_RATIO = 10  # its power, divided by the peak's
_MAX_REPEATED_SHARE = 0.1  # of the samples
_REPEAT_TOLERANCE = 1e-4  # a share of the 99th percentile of the change between samples
NO_PEAK = "no peak stands out from the noise, so it has no tremor frequency or amplitude"
PEAK_COLUMNS = "^(peak_frequency|amplitude|regularity)"  # columns
# How many times each kind of signal is integrated to give a displacement, then that displacement's unit and scale.
_MOVEMENT = {"gyroscope": (1, "deg", 1.0), "accelerometer": (2, "mm", 1000.0)}
_SQUARED = {"deg_s": "deg2_s2", "m_s2": "m2_s4"}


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
        padded = 2 * round(rate_hz / _RESOLUTION_HZ / 2)
        total = np.zeros(1)
        counts = []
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
        trials = max(1.0, (high_hz - low_hz) * self.segment_s)
        noise = scipy.stats.chi2(self.freedom)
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


@dataclass(frozen=True)
class Motion:
    """One signal of a body part's motion.

    values: [sample, axis] in `unit`, NaN in gaps.
    sizes: other units in which to report the amplitude, each with its length in `unit`.
    """

    kind: Literal["gyroscope", "accelerometer", "position"]
    values: np.ndarray
    rate_hz: float
    unit: str
    sizes: dict[str, float] = field(default_factory=dict)

    def stretches(self) -> list[np.ndarray]:
        seen = np.isfinite(self.values).all(axis=1)
        return [self.values[start:stop].astype(float) for start, stop in runs(seen)]

    def spectrum(self) -> Spectrum:
        long = [part for part in self.stretches() if len(part) >= round(MIN_SIGNAL_S * self.rate_hz)]
        stretches = [part for part in long if np.ptp(part, axis=0).any()]
        if long and not stretches:
            raise PdnetError("it never moves at all, as no sensor or detector would show")
        return Spectrum.of(stretches, self.rate_hz)

    def repeated_share(self) -> float:
        """The share of samples that equal the one before on every axis."""
        steps = np.concatenate([np.abs(np.diff(part, axis=0)).max(axis=1) for part in self.stretches()])
        return float(np.mean(steps < _REPEAT_TOLERANCE * np.percentile(steps, 99)))


@dataclass(frozen=True)
class Tremor:
    """`motion` is the signal in which the tremor is clearest. `band_rms` and `signals` are by kind of signal."""

    values: dict[str, float]
    doubts: list[Doubt]
    motion: Motion
    spectrum: Spectrum
    band_rms: dict[str, float]
    signals: dict[str, tuple[Motion, Spectrum]]

    @property
    def peak_hz(self) -> float:
        return self.values["peak_frequency_hz"]


def amplitude_at(spectrum: Spectrum, peak_hz: float) -> float:
    """The amplitude of a sine wave with the peak's power, which is half its peak-to-peak range."""
    return float(np.sqrt(2 * spectrum.power(peak_hz - _AMPLITUDE_HALF_WIDTH_HZ, peak_hz + _AMPLITUDE_HALF_WIDTH_HZ)))


def measure_tremor(motions: Sequence[Motion], band_hz: tuple[float, float] = BAND_HZ) -> Tremor:
    """Measure tremor from one or more signals of the same body part, which have the same sample rate."""
    rate = motions[0].rate_hz
    doubts = []
    low = band_hz[0]
    high = min(band_hz[1], _MAX_SHARE_OF_RATE * rate)
    if high < min(low + 2 * _AMPLITUDE_HALF_WIDTH_HZ, band_hz[1]):
        raise PdnetError(f"{rate:g} samples a second are too few for a tremor of {low:g} Hz or more")
    spectra = [motion.spectrum() for motion in motions]
    peaks = [spectrum.peak(low, high) or (np.nan, 0.0) for spectrum in spectra]
    best = _clearest_peak(peaks)
    peak = peaks[best][0]
    lead = spectra[best]

    values = {"peak_frequency_hz": peak}
    found = not np.isnan(peak)
    for motion, spectrum in zip(motions, spectra, strict=True):
        amplitude = amplitude_at(spectrum, peak) if found else np.nan
        values[f"amplitude_{motion.unit}"] = amplitude
        values |= {f"amplitude_{unit}": amplitude / size for unit, size in motion.sizes.items()}
        if motion.kind in _MOVEMENT:
            order, unit, scale = _MOVEMENT[motion.kind]
            values[f"amplitude_{unit}"] = scale * amplitude / (2 * np.pi * peak) ** order
    whole = (
        lead.power(min(low, peak - _NARROW_HALF_WIDTH_HZ), max(high, peak + _NARROW_HALF_WIDTH_HZ)) if found else np.nan
    )
    values["regularity"] = lead.power(peak - _NARROW_HALF_WIDTH_HZ, peak + _NARROW_HALF_WIDTH_HZ) / whole
    values["amplitude_cv"] = _amplitude_cv(motions[best], peak) if found else np.nan
    for motion, spectrum in zip(motions, spectra, strict=True):
        for start, stop in POWER_BANDS_HZ:
            name = f"power_{start:g}_{stop:g}_hz_{_SQUARED.get(motion.unit, motion.unit + '2')}"
            values[name] = spectrum.power(start, stop) if stop <= rate / 2 else np.nan
    values["measured_s"] = sum(
        n for part in motions[best].stretches() if (n := len(part) / rate) >= MIN_SIGNAL_S - 0.01
    )

    if high < (_ALIASING_BAND_SHARE if found else 1) * band_hz[1]:
        reason = f"at {rate:g} samples a second, a tremor over {high:.1f} Hz is missed or shows as a slower one"
        doubts.append(Doubt(reason))
    doubts += _peak_doubts(motions[best], lead, peak, low) if found else [Doubt(NO_PEAK)]
    doubts += [
        Doubt(f"the {motion.kind} peaks elsewhere, at {hz:.1f} Hz")
        for motion, (hz, _) in zip(motions, peaks, strict=True)
        if abs(hz - peak) > _AMPLITUDE_HALF_WIDTH_HZ and not _is_harmonic(hz, peak)
    ]
    signals = {str(motion.kind): (motion, each) for motion, each in zip(motions, spectra, strict=True)}
    band_rms = {kind: each.power(low, high) ** 0.5 for kind, (_, each) in signals.items()}
    return Tremor(values, doubts, motions[best], lead, band_rms, signals)


def _is_harmonic(hz: float, of_hz: float) -> bool:
    return any(abs(hz - times * of_hz) < _NARROW_HALF_WIDTH_HZ for times in (2, 3))


def _clearest_peak(peaks: Sequence[tuple[float, float]]) -> int:
    """The index of the clearest peak that is not a harmonic of another. An accelerometer exaggerates harmonics."""
    return int(np.argmax([0 if any(_is_harmonic(hz, other) for other, _ in peaks) else rise for hz, rise in peaks]))


def _peak_doubts(motion: Motion, spectrum: Spectrum, peak_hz: float, low_hz: float) -> list[Doubt]:
    doubts = []
    size = amplitude_at(spectrum, peak_hz)
    below = spectrum.peak(peak_hz / 2 - _NARROW_HALF_WIDTH_HZ / 4, peak_hz / 2 + _NARROW_HALF_WIDTH_HZ / 4)
    order = _MOVEMENT[motion.kind][0] if motion.kind in _MOVEMENT else 0
    if (
        spectrum.power(_MIN_MOVEMENT_HZ, min(low_hz, peak_hz - _AMPLITUDE_HALF_WIDTH_HZ))
        > _MAX_MOVEMENT_POWER_RATIO * size**2 / 2
    ):
        doubts.append(Doubt("slower movement is far larger, and the peak may be an overtone of that"))
    elif below and 2**order * amplitude_at(spectrum, below[0]) > size:
        doubts.append(Doubt(f"the peak may be an overtone of a larger movement at {below[0]:.1f} Hz", PEAK_COLUMNS))
    if (share := motion.repeated_share()) > _MAX_REPEATED_SHARE:
        reason = (
            f"{share:.0%} of its samples repeat the one before, as when a device freezes or is slower than its file, "
            "so frequency and amplitude may be wrong"
        )
        doubts.append(Doubt(reason, PEAK_COLUMNS))
    return doubts


def _amplitude_cv(motion: Motion, peak_hz: float) -> float:
    """The amplitude's coefficient of variation, over one-second windows that overlap by half."""
    length = round(motion.rate_hz)
    waves = np.hanning(length) * np.exp(
        2j * np.pi * np.outer(peak_hz + np.r_[-1, 0, 1], range(length)) / motion.rate_hz
    )
    sizes = [
        np.linalg.norm(waves @ (second - second.mean(axis=0)))
        for part in motion.stretches()
        for second in (part[start : start + length] for start in range(0, len(part) - length + 1, length // 2))
    ]
    return float(np.std(sizes) / np.mean(sizes))


def asymmetry(left: Tremor, right: Tremor) -> float:
    """1 if only the left side shakes, and -1 if only the right. It uses the larger tremor's clearest signal."""
    shared = [kind for kind in left.band_rms if kind in right.band_rms]
    if not shared or np.isnan([left.peak_hz, right.peak_hz]).all():
        return np.nan
    lead = max((left, right), key=lambda side: (not np.isnan(side.peak_hz), side.band_rms[shared[0]])).motion.kind
    one, other = (side.band_rms[lead if lead in shared else shared[0]] for side in (left, right))
    return (one - other) / (one + other)
