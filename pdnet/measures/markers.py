"""The motion markers of Han et al. (2025), from each pass of a side-view walk."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pandas as pd
import scipy
from pydantic import Field

from pdnet.errors import PdnetError
from pdnet.measures.signals import angle_deg, finite, refine_peaks, smooth, statistic, within_fences
from pdnet.preprocess.base import Source, pose_of
from pdnet.preprocess.passes import Pass, require_passes
from pdnet.preprocess.pipeline import Preprocessing, clean
from pdnet.preprocess.resample import resample
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import both

HeightM = Annotated[float, Field(ge=0.5, le=2.8)]
FOREARM_SHARE = 0.1608  # of standing height
CLINICAL = {"speed": "pelvis", "step_length": "ankle", "cadence": "ankle", "arm_swing": "wrist"}
_LIMBS = ("shoulder", "elbow", "wrist", "hip", "knee", "ankle")
_ANGLES = {
    "neck": ("nose", "neck", "pelvis"),
    "shoulder": ("elbow", "shoulder", "hip"),
    "elbow": ("shoulder", "elbow", "wrist"),
    "hip": ("shoulder", "hip", "knee"),
    "knee": ("hip", "knee", "ankle"),
    "ankle": ("knee", "ankle", "big_toe"),
}
_CLEANING = Preprocessing(joints=("nose", "neck", "pelvis", *both(*_LIMBS, "big_toe")))
_RATE_HZ, _SMOOTH_S = 60.0, 0.03


@dataclass(frozen=True)
class Markers:
    """`passes` has a row per pass. Limb markers are of the side nearer the camera."""

    passes: pd.DataFrame
    spans: list[Pass]
    body: PoseSequence
    steps_s: np.ndarray

    def summary(self) -> dict[str, float]:
        """Each marker's mean and variance over the passes, after the IQR filter."""
        row = {"passes": float(len(self.passes))}
        for name in self.passes:
            values = within_fences(self.passes[name])
            row |= {f"{name}_mean": statistic(values), f"{name}_variance": statistic(values, "sd") ** 2}
        return row


def joint_of(marker: str) -> str:
    """The joint that a marker describes, without its side."""
    return next((joint for name, joint in CLINICAL.items() if marker.startswith(name)), marker.partition("_")[0])


def measure_markers(source: Source, height_m: float | None = None) -> Markers:
    """Lengths are in metres by the forearm rule if `height_m` is given, and otherwise in body heights."""
    body = pose_of(source, ("pelvis", *both("knee", "ankle")), 2).select(_CLEANING.joints, allow_missing=True)
    body, size, _ = clean(body, _CLEANING)
    body = resample(body, _RATE_HZ, _SMOOTH_S)
    spans = require_passes(body, size)
    views = [_near_side(body, span) for span in spans]
    if height_m is not None:
        forearms = finite(np.concatenate([np.linalg.norm(view["elbow"] - view["wrist"], axis=1) for view in views]))
        if not len(forearms) or not np.median(forearms) > 0:
            raise PdnetError("the forearm is never seen, so height_m cannot give the scale; leave it out")
        size = float(np.median(forearms)) / (FOREARM_SHARE * height_m)
    unit = "body_heights" if height_m is None else "m"
    rows, steps_s = [], []
    for span, view in zip(spans, views, strict=True):
        row, steps = _one_pass({name: track / size for name, track in view.items()}, unit)
        rows.append(row)
        steps_s += list((span.start + steps) / _RATE_HZ)
    scaled = PoseSequence(body.keypoints / size, body.joints, _RATE_HZ, unit)
    return Markers(pd.DataFrame(rows), spans, scaled, np.array(steps_s))


def _near_side(body: PoseSequence, span: Pass) -> dict[str, np.ndarray]:
    near, far = ("right", "left") if span.direction > 0 else ("left", "right")
    names = {part: f"{near}_{part}" for part in (*_LIMBS, "big_toe")} | {"far_ankle": f"{far}_ankle"}
    names |= {name: name for name in ("nose", "neck", "pelvis")}
    return {part: body.joint(name)[span.start : span.stop].astype(float) for part, name in names.items()}


def _one_pass(view: dict[str, np.ndarray], unit: str) -> tuple[dict[str, float], np.ndarray]:
    apart = np.abs(view["ankle"] - view["far_ankle"])[:, 0]
    # The ankles are furthest apart while both feet are down, so its middle marks the step, not its top.
    rounded = np.nan_to_num(smooth(apart, 0.06, _RATE_HZ))
    peaks = scipy.signal.find_peaks(rounded, prominence=0.25 * np.percentile(rounded, 90), distance=0.2 * _RATE_HZ)[0]
    peaks = peaks[np.isfinite(apart[peaks - 1] + apart[peaks + 1])]
    steps = refine_peaks(rounded, peaks)
    step_s = statistic(within_fences(np.diff(steps))) / _RATE_HZ
    swing = (view["wrist"] - view["hip"])[:, 0]
    strides = [finite(swing[first:last]) for first, last in zip(peaks, peaks[2:], strict=False)] or [finite(swing)]
    seen = np.flatnonzero(np.isfinite(view["pelvis"][:, 0]))
    first, last = peaks[[0, -1]] if len(peaks) > 1 else seen[[0, -1]] if len(seen) > 1 else (0, 1)
    row = {
        f"speed_{unit}_s": abs(view["pelvis"][last, 0] - view["pelvis"][first, 0]) * _RATE_HZ / (last - first),
        f"step_length_{unit}": statistic(within_fences(apart[peaks])),
        "cadence_steps_per_min": 60 / step_s,
        f"arm_swing_{unit}": statistic(within_fences([np.ptp(s) for s in strides if len(s) > 0.5 * _RATE_HZ])),
    }
    for joint in ("nose", "neck", "pelvis", *_LIMBS):
        velocity = np.gradient(view[joint], axis=0) * _RATE_HZ
        acceleration = np.gradient(smooth(velocity, _SMOOTH_S, _RATE_HZ), axis=0) * _RATE_HZ
        row[f"{joint}_velocity_{unit}_s"] = statistic(np.linalg.norm(velocity, axis=1))
        row[f"{joint}_acceleration_{unit}_s2"] = statistic(np.linalg.norm(acceleration, axis=1))
    for joint, (before, at, after) in _ANGLES.items():
        angles = angle_deg(view[before] - view[at], view[after] - view[at])
        row |= {f"{joint}_angle_deg": statistic(angles), f"{joint}_angle_sd_deg": statistic(angles, "sd")}
    return row, steps
