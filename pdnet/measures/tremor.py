"""Tremor at one place of the body, from any signals of its motion. docs/tremor.md defines each measure."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from pdnet.doubts import Doubt
from pdnet.errors import PdnetError
from pdnet.measures.spectra import SHORTEST_S, Spectrum

BAND_HZ = (3.0, 12.0)
POWER_BANDS_HZ = ((0.5, 3), (3, 7), (7, 12))
_WIDTH_HZ, _NARROW_HZ = 1.0, 0.5  # to each side of the peak, for its amplitude and for its regularity
_HIGHEST_SHARE = 0.45  # of the rate
_MOVING = 10  # times as much power below the band as in the peak
_MOST_REPEATED = 0.1
NO_PEAK = "no peak stands out from the noise, so it has no tremor frequency or amplitude"
OF_THE_PEAK = "^(peak_frequency|amplitude|regularity)"  # columns
# How often each kind of signal is integrated to give a movement, with that movement's unit and its scale.
_MOVEMENT = {"gyroscope": (1, "deg", 1.0), "accelerometer": (2, "mm", 1000.0)}
_SQUARED = {"deg_s": "deg2_s2", "m_s2": "m2_s4"}


@dataclass(frozen=True)
class Motion:
    """values: [sample, axis] in `unit`, NaN in gaps. sizes: other units for its amplitude, each as so many `unit`."""

    kind: Literal["gyroscope", "accelerometer", "position"]
    values: np.ndarray
    rate_hz: float
    unit: str
    sizes: dict[str, float] = field(default_factory=dict)

    def stretches(self) -> list[np.ndarray]:
        seen = np.isfinite(self.values).all(axis=1)
        edges = np.flatnonzero(np.diff(seen, prepend=False, append=False)).reshape(-1, 2)
        return [self.values[start:stop].astype(float) for start, stop in edges]

    def spectrum(self) -> Spectrum:
        long = [part for part in self.stretches() if len(part) >= round(SHORTEST_S * self.rate_hz)]
        stretches = [part for part in long if np.ptp(part, axis=0).any()]
        if long and not stretches:
            raise PdnetError("it never moves at all, as no sensor or detector would show")
        return Spectrum.of(stretches, self.rate_hz)

    def repeated_share(self) -> float:
        """Of the samples that equal the one before on every axis."""
        steps = np.concatenate([np.abs(np.diff(part, axis=0)).max(axis=1) for part in self.stretches()])
        return float(np.mean(steps < 1e-4 * np.percentile(steps, 99)))


@dataclass(frozen=True)
class Tremor:
    """`motion` is the signal in which the tremor is clearest. `band_rms` and `signals` hold each kind's."""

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
    """Of the sine wave that has the peak's power: half its range."""
    return float(np.sqrt(2 * spectrum.power(peak_hz - _WIDTH_HZ, peak_hz + _WIDTH_HZ)))


def measure_tremor(motions: Sequence[Motion], band_hz: tuple[float, float] = BAND_HZ) -> Tremor:
    """`motions` are of one place, at one rate."""
    rate, doubts = motions[0].rate_hz, []
    low, high = band_hz[0], min(band_hz[1], _HIGHEST_SHARE * rate)
    if high < min(low + 2 * _WIDTH_HZ, band_hz[1]):
        raise PdnetError(f"{rate:g} samples a second are too few for a tremor of {low:g} Hz or more")
    spectra = [motion.spectrum() for motion in motions]
    peaks = [spectrum.peak(low, high) or (np.nan, 0.0) for spectrum in spectra]
    best = _leading(peaks)
    peak, lead = peaks[best][0], spectra[best]

    values, found = {"peak_frequency_hz": peak}, not np.isnan(peak)
    for motion, spectrum in zip(motions, spectra, strict=True):
        amplitude = amplitude_at(spectrum, peak) if found else np.nan
        values[f"amplitude_{motion.unit}"] = amplitude
        values |= {f"amplitude_{unit}": amplitude / size for unit, size in motion.sizes.items()}
        if motion.kind in _MOVEMENT:
            order, unit, scale = _MOVEMENT[motion.kind]
            values[f"amplitude_{unit}"] = scale * amplitude / (2 * np.pi * peak) ** order
    whole = lead.power(min(low, peak - _NARROW_HZ), max(high, peak + _NARROW_HZ)) if found else np.nan
    values["regularity"] = lead.power(peak - _NARROW_HZ, peak + _NARROW_HZ) / whole
    values["amplitude_cv"] = _amplitude_cv(motions[best], peak) if found else np.nan
    for motion, spectrum in zip(motions, spectra, strict=True):
        for start, stop in POWER_BANDS_HZ:
            name = f"power_{start:g}_{stop:g}_hz_{_SQUARED.get(motion.unit, motion.unit + '2')}"
            values[name] = spectrum.power(start, stop) if stop <= rate / 2 else np.nan
    values["measured_s"] = sum(n for part in motions[best].stretches() if (n := len(part) / rate) >= SHORTEST_S - 0.01)

    if high < (0.85 if found else 1) * band_hz[1]:
        reason = f"at {rate:g} samples a second, a tremor over {high:.1f} Hz is missed or shows as a slower one"
        doubts.append(Doubt(reason))
    doubts += _peak_doubts(motions[best], lead, peak, low) if found else [Doubt(NO_PEAK)]
    doubts += [
        Doubt(f"the {motion.kind} peaks elsewhere, at {hz:.1f} Hz")
        for motion, (hz, _) in zip(motions, peaks, strict=True)
        if abs(hz - peak) > _WIDTH_HZ and not _is_overtone(hz, peak)
    ]
    signals = {str(motion.kind): (motion, each) for motion, each in zip(motions, spectra, strict=True)}
    band_rms = {kind: each.power(low, high) ** 0.5 for kind, (_, each) in signals.items()}
    return Tremor(values, doubts, motions[best], lead, band_rms, signals)


def _is_overtone(hz: float, of_hz: float) -> bool:
    return any(abs(hz - times * of_hz) < _NARROW_HZ for times in (2, 3))


def _leading(peaks: Sequence[tuple[float, float]]) -> int:
    """The clearest peak that is no overtone of another. An accelerometer shows overtones far larger than they are."""
    return int(np.argmax([0 if any(_is_overtone(hz, other) for other, _ in peaks) else rise for hz, rise in peaks]))


def _peak_doubts(motion: Motion, spectrum: Spectrum, peak_hz: float, low_hz: float) -> list[Doubt]:
    doubts, size = [], amplitude_at(spectrum, peak_hz)
    below = spectrum.peak(peak_hz / 2 - _NARROW_HZ / 4, peak_hz / 2 + _NARROW_HZ / 4)
    order = _MOVEMENT[motion.kind][0] if motion.kind in _MOVEMENT else 0
    if spectrum.power(0.5, min(low_hz, peak_hz - _WIDTH_HZ)) > _MOVING * size**2 / 2:
        doubts.append(Doubt("slower movement is far larger, and the peak may be an overtone of that"))
    elif below and 2**order * amplitude_at(spectrum, below[0]) > size:
        doubts.append(Doubt(f"the peak may be an overtone of a larger movement at {below[0]:.1f} Hz", OF_THE_PEAK))
    if (share := motion.repeated_share()) > _MOST_REPEATED:
        reason = (
            f"{share:.0%} of its samples repeat the one before, as when a device freezes or is slower than its file, "
            "so frequency and amplitude may be wrong"
        )
        doubts.append(Doubt(reason, OF_THE_PEAK))
    return doubts


def _amplitude_cv(motion: Motion, peak_hz: float) -> float:
    """Over seconds that overlap by half."""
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
    """From 1, only the left shakes, to -1. It uses the signal in which the larger tremor is clearest."""
    shared = [kind for kind in left.band_rms if kind in right.band_rms]
    if not shared or np.isnan([left.peak_hz, right.peak_hz]).all():
        return np.nan
    lead = max((left, right), key=lambda side: (not np.isnan(side.peak_hz), side.band_rms[shared[0]])).motion.kind
    one, other = (side.band_rms[lead if lead in shared else shared[0]] for side in (left, right))
    return (one - other) / (one + other)
