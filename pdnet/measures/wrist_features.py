"""Features of tremor and of voluntary movement, for each task that was done with a sensor at both wrists."""

from dataclasses import replace
from functools import cache
from typing import Literal

import numpy as np
import scipy

from pdnet.doubts import Doubt
from pdnet.measures.features import Features
from pdnet.settings import settings
from pdnet.transforms.base import Source, Windows
from pdnet.transforms.wrists import (
    LEAST_POWER,
    RATE_HZ,
    SAMPLES,
    Sensor,
    WristPreparer,
    band_matrix,
    band_names,
    missing_in,
)

_BAND_EDGES_HZ = (0.5, 2, 3.5, 5, 7, 9, 12, 18, 30, 50)
_TREMOR_HZ = (3, 12)
_MAX_VOLUNTARY_HZ = 2.5
_NOISE_FLOOR_BINS = 15
_MOVING_SPEED_SHARE = 0.25  # of the peak speed


def _log(values: np.ndarray) -> np.ndarray:
    return np.log10(values + LEAST_POWER)


def _spectral_features(signals: np.ndarray) -> dict[str, np.ndarray]:
    hz, _, density = scipy.signal.spectrogram(signals, RATE_HZ, "hann", nperseg=128, noverlap=96, nfft=256)
    density = density.swapaxes(-1, -2)  # [..., axis, moment, frequency]
    powers = density @ band_matrix(hz, _BAND_EDGES_HZ)
    found = {}
    for index, band in enumerate(band_names(_BAND_EDGES_HZ)):
        each = powers[..., index]
        total = powers[..., index].sum(axis=-2)
        found[f"log_power_{band}"] = _log(total.mean(axis=-1))
        found[f"log_power_sd_{band}"] = _log(total).std(axis=-1)
        found |= {f"{axis}_log_power_{band}": _log(each[..., k, :]).mean(axis=-1) for k, axis in enumerate("xyz")}
    inside = (hz >= _TREMOR_HZ[0]) & (hz <= _TREMOR_HZ[1])
    # The median over time keeps a steady tremor, and loses a short movement.
    for kind, average in (("overall", np.mean), ("steady", np.median)):
        spectrum = average(density.sum(axis=-3), axis=-2) + LEAST_POWER
        floor = scipy.ndimage.median_filter(spectrum, (1, 1, _NOISE_FLOOR_BINS), mode="nearest")
        rise = np.log10(spectrum / floor)[..., inside]
        shares = spectrum[..., inside]
        found[f"{kind}_peak_log_power"] = _log(shares.max(axis=-1))
        shares = shares / shares.sum(-1, keepdims=True)
        found[f"{kind}_peak_hz"] = hz[inside][rise.argmax(axis=-1)]
        found[f"{kind}_peak_rise"] = rise.max(axis=-1)
        found[f"{kind}_entropy"] = scipy.special.entr(shares).sum(-1)
        found[f"{kind}_centre_hz"] = shares @ hz[inside]
    return found


def _voluntary_features(rates: np.ndarray) -> dict[str, np.ndarray]:
    slow = scipy.signal.sosfiltfilt(scipy.signal.butter(4, _MAX_VOLUNTARY_HZ, fs=RATE_HZ, output="sos"), rates)
    speed = np.linalg.norm(slow, axis=-2)
    change = RATE_HZ * np.linalg.norm(np.diff(slow), axis=-2)
    found = {
        "log_top_speed": _log(speed.max(axis=-1)),
        "log_average_speed": _log(speed.mean(axis=-1)),
        "log_usual_speed": _log(np.median(speed, axis=-1)),
        "log_top_acceleration": _log(change.max(axis=-1)),
        "log_pace": _log(change.mean(axis=-1)) - _log(speed.mean(axis=-1)),
        "log_rms_pace": (_log((change**2).mean(axis=-1)) - _log((speed**2).mean(axis=-1))) / 2,
        "moving_share": (speed > _MOVING_SPEED_SHARE * speed.max(axis=-1, keepdims=True)).mean(axis=-1),
    }
    for index, axis in enumerate("xyz"):
        found[f"{axis}_log_range"] = _log(np.ptp(slow[..., index, :].cumsum(axis=-1), axis=-1) / RATE_HZ)
        found[f"{axis}_log_top_speed"] = _log(np.abs(slow[..., index, :]).max(axis=-1))
    return found


def _bilateral_features(signals: np.ndarray, sensor: Sensor) -> dict[str, np.ndarray]:
    """Features [task] from signals [task, wrist, axis, sample]. None depends on which side is more affected."""
    each = _spectral_features(signals) | (_voluntary_features(signals) if sensor == "gyroscope" else {})
    sided = [name for name in each if name.startswith("log_") and "_sd_" not in name]
    return {name: values.mean(axis=1) for name, values in each.items()} | {
        f"{name}_asymmetry": np.ptp(each[name], axis=1) for name in sided
    }


@cache
def _feature_names(sensor: Sensor) -> tuple[str, ...]:
    return tuple(_bilateral_features(np.zeros((1, 2, 3, SAMPLES)), sensor))


@settings
class WristFeatures(WristPreparer, Features):
    """Each name starts with its task, so that the tasks can be the components of an ensemble."""

    kind: Literal["wrists"] = "wrists"

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{task}_{sensor}_{name}" for task, sensor in self.channels for name in _feature_names(sensor))

    def prepare(self, source: Source) -> Windows:
        (signals, warnings) = self.chosen(source)
        row = dict[str, float]()
        for index, sensor in enumerate(self.sensors or ()):
            own = signals[:, :, index].astype(float)
            whole = np.isfinite(own).all(axis=(1, 2, 3))
            for name, values in _bilateral_features(own[whole], sensor).items():
                tasks = np.array(self.tasks)[whole]
                row |= {f"{task}_{sensor}_{name}": value for task, value in zip(tasks, values, strict=True)}
        return replace(self._windows([row], doubts=list(map(Doubt, warnings))), facts=missing_in(signals))
