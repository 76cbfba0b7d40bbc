"""The motion markers of Han et al. (2025), from each pass of a side-view walk."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pandas as pd
import scipy
from pydantic import Field

from pdnet.doubts import Doubt
from pdnet.errors import PdnetError
from pdnet.measures import limits
from pdnet.measures.signals import angle_deg, finite, refine_peaks, smooth, statistic, within_fences
from pdnet.measures.travel import on_still_ground
from pdnet.preprocess.base import Source, pose_of
from pdnet.preprocess.crossings import one_foot_leads
from pdnet.preprocess.mending import mend
from pdnet.preprocess.passes import Pass, require_passes
from pdnet.preprocess.plausible import doubts_of_view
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
_READ = ("nose", "neck", "pelvis", *both(*_LIMBS, "big_toe"))
_RATE_HZ, _SMOOTH_S = 60.0, 0.03


@dataclass(frozen=True)
class Markers:
    """`passes` has a row per pass. Limb markers are of the side nearer the camera."""

    passes: pd.DataFrame
    spans: list[Pass]
    body: PoseSequence
    steps_s: np.ndarray
    doubts: tuple[Doubt, ...] = ()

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


class NoScale(PdnetError):
    """A height was given, and nothing in the picture can be measured by it."""


def measure_markers(source: Source, height_m: float | None = None) -> Markers:
    """Lengths are in metres by the forearm rule if `height_m` is given, and otherwise in body heights."""
    mended = mend(pose_of(source, ("pelvis", *both("knee", "ankle")), 2), _READ)
    (body, doubts), fps = on_still_ground(mended.pose, mended.size), mended.pose.fps
    body, height = resample(body, _RATE_HZ, _SMOOTH_S), mended.size
    spans, size = require_passes(body, height), height
    doubts += (oblique := doubts_of_view(body, [(span.start, span.stop) for span in spans], height))
    views = [_near_side(body, span) for span in spans]
    if height_m is not None:
        forearms = finite(np.concatenate([np.linalg.norm(view["elbow"] - view["wrist"], axis=1) for view in views]))
        if not len(forearms) or not np.median(forearms) > 0:
            raise NoScale("the forearm is never seen, so height_m cannot give the scale; leave it out")
        size = float(np.median(forearms)) / (FOREARM_SHARE * height_m)
    unit = "body_heights" if height_m is None else "m"
    rows, steps_s, found, inside = [], [], [], np.zeros(len(mended.pose), dtype=bool)
    for span, view in zip(spans, views, strict=True):
        steps = Steps.of(view["ankle"][:, 0] - view["far_ankle"][:, 0], view["pelvis"][:, 0], bool(oblique))
        rows.append(_one_pass({name: track / size for name, track in view.items()}, steps, unit))
        steps_s += list((span.start + steps.times) / _RATE_HZ)
        kept_up = rows[-1][f"speed_{unit}_s"] * size * steps.period_s / max(steps.travel, 1e-12)
        found.append([60 / steps.period_s, steps.apart / height, steps.travel / height, kept_up])
        inside[round(span.start * fps / _RATE_HZ) : round(span.stop * fps / _RATE_HZ)] = True
    cadence, apart, travel, kept_up = (statistic(values, "median") for values in np.transpose(found))
    doubts += limits.of_steps(cadence, apart, travel, fps, spatial=False) + mended.doubts(both("ankle"), inside)
    doubts += limits.of_pace(kept_up)
    if height_m is not None:
        doubts += limits.of_forearm(height / size / height_m)
    scaled = PoseSequence(body.keypoints / size, body.joints, _RATE_HZ, unit)
    return Markers(pd.DataFrame(rows), spans, scaled, np.array(steps_s), tuple(doubts))


@dataclass(frozen=True)
class Steps:
    """The steps of a pass. peaks, times: in frames, whole and refined. The rest are of a usual step."""

    peaks: np.ndarray
    times: np.ndarray
    period_s: float
    apart: float
    travel: float

    @classmethod
    def of(cls, separation: np.ndarray, pelvis: np.ndarray, oblique: bool) -> "Steps":
        """From the ankles' signed distance and the pelvis's place, both along x.

        Seen at a slant, or in a limp, one foot is ahead on average, and every other step hides. Taking that lead away
        shows them, but doubles the steps of legs that the detector mixes up. So the view must be oblique, one foot
        must always lead, or the travel must agree.
        """
        seen = np.isfinite(separation)
        lead, weight = scipy.ndimage.gaussian_filter1d(
            [np.nan_to_num(separation), seen * 1.0], _RATE_HZ, mode="constant"
        )
        plain, level = (cls._from(separation - offset, pelvis) for offset in (0, lead / np.maximum(weight, 1e-9)))
        hidden = level.period_s < 0.7 * plain.period_s or math.isnan(plain.period_s)
        one_leads = one_foot_leads(separation[plain.peaks])
        return level if hidden and (oblique or one_leads or level.misfit + 0.1 < plain.misfit) else plain

    @classmethod
    def _from(cls, separation: np.ndarray, pelvis: np.ndarray) -> "Steps":
        apart = np.abs(separation)
        # The ankles are furthest apart while both feet are down, so its middle marks the step, not its top.
        rounded = np.nan_to_num(smooth(apart, 0.06, _RATE_HZ))
        least = 0.25 * np.percentile(rounded, 90)
        peaks = scipy.signal.find_peaks(rounded, prominence=least, distance=0.2 * _RATE_HZ)[0]
        peaks = peaks[np.isfinite(apart[peaks - 1] + apart[peaks + 1])]
        times, whole = refine_peaks(rounded, peaks), np.diff(np.cumsum(np.isnan(apart))[peaks]) == 0
        usual = (np.diff(times)[whole] / _RATE_HZ, apart[peaks], np.abs(np.diff(pelvis[peaks]))[whole])
        return cls(peaks, times, *(statistic(within_fences(values)) for values in usual))

    @property
    def misfit(self) -> float:
        return abs(self.travel - self.apart) / max(self.travel, self.apart, 1e-12)


def _near_side(body: PoseSequence, span: Pass) -> dict[str, np.ndarray]:
    near, far = ("right", "left") if span.direction > 0 else ("left", "right")
    names = {part: f"{near}_{part}" for part in (*_LIMBS, "big_toe")} | {"far_ankle": f"{far}_ankle"}
    names |= {name: name for name in ("nose", "neck", "pelvis")}
    return {part: body.joint(name)[span.start : span.stop].astype(float) for part, name in names.items()}


def _one_pass(view: dict[str, np.ndarray], steps: Steps, unit: str) -> dict[str, float]:
    peaks, apart = steps.peaks, np.abs(view["ankle"] - view["far_ankle"])[:, 0]
    swing = (view["wrist"] - view["hip"])[:, 0]
    strides = [finite(swing[first:last]) for first, last in zip(peaks, peaks[2:], strict=False)] or [finite(swing)]
    seen = np.flatnonzero(np.isfinite(view["pelvis"][:, 0]))
    first, last = peaks[[0, -1]] if len(peaks) > 1 else seen[[0, -1]] if len(seen) > 1 else (0, 1)
    row = {
        f"speed_{unit}_s": abs(view["pelvis"][last, 0] - view["pelvis"][first, 0]) * _RATE_HZ / (last - first),
        f"step_length_{unit}": statistic(within_fences(apart[peaks])),
        "cadence_steps_per_min": 60 / steps.period_s,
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
    return row
