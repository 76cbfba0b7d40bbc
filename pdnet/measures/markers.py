"""The motion markers of Han et al. (2025), from each pass of a side-view walk."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from pdnet.doubts import Doubt, Row, without_explained
from pdnet.errors import PdnetError
from pdnet.measures import quality
from pdnet.measures.gait_events import Steps, count_steps
from pdnet.measures.ranges import range_doubts
from pdnet.measures.signals import angle_deg, finite, smooth, statistic, without_outliers
from pdnet.measures.stops import Stops, find_stops
from pdnet.measures.walker import remove_ground_motion
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import both
from pdnet.transforms.base import Source, pose_of
from pdnet.transforms.cleaning import clean_body
from pdnet.transforms.passes import Pass, require_passes
from pdnet.transforms.plausible import doubts_of_view, faces_camera
from pdnet.transforms.resample import resample

HeightM = Annotated[float, Field(ge=0.5, le=2.8)]
FOREARM_SHARE = 0.1608  # of standing height
CLINICAL = {"speed": "pelvis", "step_length": "ankle", "cadence": "ankle", "arm_swing": "wrist"}
_LIMBS = ("shoulder", "elbow", "wrist", "hip", "knee", "ankle")
ANGLES = {
    "neck": ("nose", "neck", "pelvis"),
    "shoulder": ("elbow", "shoulder", "hip"),
    "elbow": ("shoulder", "elbow", "wrist"),
    "hip": ("shoulder", "hip", "knee"),
    "knee": ("hip", "knee", "ankle"),
    "ankle": ("knee", "ankle", "big_toe"),
}
_USED_JOINTS = ("nose", "neck", "pelvis", *both(*_LIMBS, "big_toe"))
_RATE_HZ = 60.0  # all_steps recording is resampled to this, so that velocities and accelerations are comparable
_SMOOTH_S = 0.03
_MIN_SWING_S = 0.5  # the arm must be visible for this long in a stride


@dataclass(frozen=True)
class Markers:
    """`passes` has a row per pass. Limb markers are of the side nearer the camera. Unreliable ones are NaN."""

    passes: pd.DataFrame
    spans: list[Pass]
    body: PoseSequence
    steps_s: np.ndarray
    stops: Stops
    doubts: tuple[Doubt, ...] = ()

    def summary(self) -> dict[str, float]:
        """Each marker's mean and variance over the passes, after the IQR filter."""
        row = {"passes": float(len(self.passes))}
        for name in self.passes:
            values = without_outliers(self.passes[name])
            row |= {f"{name}_mean": statistic(values), f"{name}_variance": statistic(values, "sd") ** 2}
        return row


def joint_of(marker: str) -> str:
    """The joint that a marker describes, without its side."""
    return next((joint for name, joint in CLINICAL.items() if marker.startswith(name)), marker.partition("_")[0])


class NoScale(PdnetError):
    """A height was given, but the forearm, which turns it into a scale, is never visible."""


def measure_markers(source: Source, height_m: float | None = None) -> Markers:
    """Lengths are in body heights, or in metres if `height_m` is given. The forearm's length then sets the scale."""
    mended = clean_body(pose_of(source, ("pelvis", *both("knee", "ankle")), 2), _USED_JOINTS)
    fps = mended.pose.fps
    height = mended.size
    body, moving_ground = remove_ground_motion(mended.pose, height)
    body = resample(body, _RATE_HZ, _SMOOTH_S)
    spans = require_passes(body, height)
    frames = [(span.start, span.stop) for span in spans]
    oblique = doubts_of_view(body, frames, height)
    stops = find_stops(body.joint("pelvis")[:, :1].astype(float) / height, _RATE_HZ, mended)
    counted = _passes_with_steps(body, height, spans, bool(oblique))
    steps = {span: own.apart_from(stops or []) for span, own in counted.items()}
    views = {span: _near_side(body, span) for span in steps}
    size = height if height_m is None else _units_per_metre(list(views.values()), height_m)
    unit = "body_heights" if height_m is None else "m"
    rows = []
    speed_ratios = []
    walked_heights = []
    inside = np.zeros(len(mended.pose), dtype=bool)
    for span, view in views.items():
        row = _measure_pass({name: track / size for name, track in view.items()}, steps[span], span.start, unit)
        rows.append(row)
        usual_speed = steps[span].usual_travel * height / steps[span].period_s
        speed = row[f"speed_{unit}_s"] * size
        speed_ratios.append(speed / max(usual_speed, 1e-12))
        walked_heights.append(speed / height * (span.stop - span.start) / _RATE_HZ)
        inside[round(span.start * fps / _RATE_HZ) : round(span.stop * fps / _RATE_HZ)] = True
    all_steps = Steps.joined(list(steps.values()))
    doubts = moving_ground + quality.view_doubts(oblique) + quality.step_doubts(all_steps, fps, is_3d=False)
    if moving_ground:
        doubts += quality.ground_doubts(faces_camera(body, frames, height), all_steps.match_travel(is_3d=False))
    doubts += quality.crossing_doubts(statistic(walked_heights, "median"))
    doubts += mended.doubts(both("ankle"), inside) + quality.speed_doubts(statistic(speed_ratios, "median"))
    if height_m is not None:
        doubts += quality.forearm_doubts(height / size / height_m)
    doubts = without_explained(doubts)
    for row in rows:
        doubts += range_doubts(Row(row, doubts).cells())
    passes = pd.DataFrame([Row(row, doubts).cells() for row in rows], columns=list(rows[0]))
    scaled = PoseSequence(body.keypoints / size, body.joints, _RATE_HZ, unit)
    return Markers(passes, list(steps), scaled, all_steps.times_s, stops, tuple(doubts))


def _passes_with_steps(body: PoseSequence, height: float, spans: list[Pass], oblique: bool) -> dict[Pass, Steps]:
    """The passes in which steps are found, with those steps. If none has any, all passes are returned.

    A track that jumps from one person to another also crosses the image, but it has no steps.
    """
    separation = (body.joint("left_ankle") - body.joint("right_ankle"))[:, 0].astype(float) / height
    pelvis = body.joint("pelvis")[:, :1].astype(float) / height
    found = {span: count_steps(separation, pelvis, _RATE_HZ, slice(span.start, span.stop), oblique) for span in spans}
    return {span: steps for span, steps in found.items() if steps.timed} or found


def _units_per_metre(views: list[dict[str, np.ndarray]], height_m: float) -> float:
    """The length of a metre in the keypoints' units, from the forearm's known share of standing height."""
    forearms = finite(np.concatenate([np.linalg.norm(view["elbow"] - view["wrist"], axis=1) for view in views]))
    if not len(forearms) or not np.median(forearms) > 0:
        raise NoScale("the forearm is never seen, so height_m cannot give the scale; leave it out")
    return float(np.median(forearms)) / (FOREARM_SHARE * height_m)


def _near_side(body: PoseSequence, span: Pass) -> dict[str, np.ndarray]:
    near, far = ("right", "left") if span.direction > 0 else ("left", "right")
    names = {part: f"{near}_{part}" for part in (*_LIMBS, "big_toe")} | {"far_ankle": f"{far}_ankle"}
    names |= {name: name for name in ("nose", "neck", "pelvis")}
    return {part: body.joint(name)[span.start : span.stop].astype(float) for part, name in names.items()}


def _speed(pelvis: np.ndarray, peaks: np.ndarray) -> float:
    """The mean speed, over whole steps if there are any. It uses frame-to-frame moves, so gaps do not count."""
    moves = np.diff(pelvis[peaks[0] : peaks[-1] + 1] if len(peaks) > 1 else pelvis)
    return abs(statistic(moves)) * _RATE_HZ


def _measure_pass(view: dict[str, np.ndarray], steps: Steps, first_frame: int, unit: str) -> dict[str, float]:
    apart = np.abs(view["ankle"] - view["far_ankle"])[:, 0]
    peaks = np.clip(np.rint(steps.times_s * _RATE_HZ).astype(int) - first_frame, 0, len(apart) - 1)
    swing = (view["wrist"] - view["hip"])[:, 0]
    strides = [finite(swing[first:last]) for first, last in zip(peaks, peaks[2:], strict=False)] or [finite(swing)]
    row = {
        f"speed_{unit}_s": _speed(view["pelvis"][:, 0], peaks),
        f"step_length_{unit}": statistic(without_outliers(apart[peaks])),
        "cadence_steps_per_min": steps.cadence,
        f"arm_swing_{unit}": statistic(
            without_outliers([np.ptp(s) for s in strides if len(s) > _MIN_SWING_S * _RATE_HZ])
        ),
    }
    for joint in ("nose", "neck", "pelvis", *_LIMBS):
        velocity = np.gradient(view[joint], axis=0) * _RATE_HZ
        acceleration = np.gradient(smooth(velocity, _SMOOTH_S, _RATE_HZ), axis=0) * _RATE_HZ
        row[f"{joint}_velocity_{unit}_s"] = statistic(np.linalg.norm(velocity, axis=1))
        row[f"{joint}_acceleration_{unit}_s2"] = statistic(np.linalg.norm(acceleration, axis=1))
    for joint, (before, at, after) in ANGLES.items():
        angles = angle_deg(view[before] - view[at], view[after] - view[at])
        row |= {f"{joint}_angle_deg": statistic(angles), f"{joint}_angle_sd_deg": statistic(angles, "sd")}
    return row
