"""Walking bouts, gait events and the gait features of TULIP (Kim et al. 2024), in 3D or from the side in 2D."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy

from pdnet.errors import PdnetError
from pdnet.measures.features import Features
from pdnet.measures.signals import angle_deg, metres_per_unit, refine_peaks, runs, smooth, summarise
from pdnet.measures.turning import find_vertical
from pdnet.preprocess.base import Source, Windows, pose_of
from pdnet.preprocess.gaps import bridge, fill_gaps
from pdnet.preprocess.size import body_height
from pdnet.preprocess.swaps import repair_leg_swaps
from pdnet.settings import settings
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import SIDES, both, opposite

STATISTICS = ("mean", "median", "min", "max", "sd", "iqr", "cv")
_SERIES_2D = (
    *both("step_time_s", "stride_time_s", "stance_time_s", "swing_time_s", "single_support_time_s"),
    *("double_support_time_s", "cadence_steps_per_min", "leg_angle_deg"),
    *both("ankle_angle_deg", "knee_angle_deg", "hip_angle_deg"),
)
_SERIES_3D = (*_SERIES_2D, *both("step_length_m", "stride_length_m"), "step_width_m", "velocity_m_s")
LEG_JOINTS = ("neck", *both("hip", "knee", "ankle"))
_SMOOTH_S, _LEAST_SPEED, _MOST_TURNING_DEG_S = 0.025, 0.04, 40.0  # the speed is in body heights per second
_EDGE_S, _LANDING_S = 0.05, 0.1
_LANDED = 0.6  # a heel or toe slower than this share of the pelvis is on the floor


@dataclass(frozen=True)
class Event:
    time_s: float
    side: str
    kind: Literal["heel_strike", "toe_off"]


@dataclass(frozen=True)
class Walk:
    """`reach` gives each heel's lead over the pelvis, [frame] in body heights, NaN outside the bouts."""

    bouts: list[list[Event]]
    series: dict[str, np.ndarray]
    reach: dict[str, np.ndarray]
    fps: float

    def features(self) -> dict[str, float]:
        return summarise(self.series, STATISTICS)


def upright(body: PoseSequence) -> PoseSequence:
    """3D keypoints with z up and the main line of travel along x. An image's x and y become x and z."""
    points = body.keypoints.astype(float)
    if points.shape[2] == 2:
        return replace(body, keypoints=np.stack([points[..., 0], 0 * points[..., 0], -points[..., 1]], axis=-1))
    up = find_vertical(body)
    if np.abs(up).max() > 0.9:  # people stoop, and laboratories are level
        up = np.where(np.abs(up) > 0.9, np.sign(up), 0.0)
    path = bridge(body.joint("pelvis").astype(float))
    path = path - path.mean(axis=0)
    along = np.linalg.svd(np.nan_to_num(path - np.outer(path @ up, up)), full_matrices=False)[2][0]
    return replace(body, keypoints=points @ np.stack([along, np.cross(up, along), up], axis=1))


def side_view(body: PoseSequence) -> PoseSequence:
    """3D keypoints as a distant camera beside the walkway would see them."""
    return replace(body, keypoints=upright(body).keypoints[..., [0, 2]] * [1, -1])


def _first_seen(body: PoseSequence, side: str, *parts: str) -> np.ndarray:
    tracks = [body.joint(f"{side}_{part}") for part in parts if body.has(f"{side}_{part}")]
    return next((track for track in tracks if np.isnan(track).mean() < 0.5), tracks[-1])


def measure_walk(body: PoseSequence) -> Walk:
    spatial = body.keypoints.shape[2] == 3
    scale, fps = metres_per_unit(body) if spatial else 1.0, body.fps
    if len(body) < fps:
        raise PdnetError("it lasts under a second, too short for a stride")
    if not spatial:
        body = repair_leg_swaps(body, body_height(body))[0]
    body = upright(fill_gaps(body, 0.3))
    body = replace(body, keypoints=scale * smooth(body.keypoints, _SMOOTH_S, fps))
    height, pelvis = body_height(body), body.joint("pelvis")
    heels = {side: _first_seen(body, side, "heel", "ankle") for side in SIDES}
    toes = {side: _first_seen(body, side, "big_toe", "ankle") for side in SIDES}

    travel = np.gradient(smooth(pelvis[:, 0], 0.35, fps) + 1j * smooth(pelvis[:, 1], 0.35, fps)) * fps
    travel = np.nan_to_num(travel)
    speed = np.abs(travel)
    turning = np.degrees(np.abs(np.angle(travel * np.roll(travel, 1).conj()))) * fps
    walking = (speed > max(_LEAST_SPEED * height, 0.6 * np.percentile(speed, 80))) & (turning < _MOST_TURNING_DEG_S)
    forward = np.stack([travel.real, travel.imag, 0 * speed], axis=1) / np.maximum(speed, 1e-9)[:, None]

    series: dict[str, list[float]] = defaultdict(list)
    bouts, inside = [], np.zeros(len(body), dtype=bool)
    for start, stop in runs(walking):
        events = []
        for side in SIDES:
            for kind, foot, sign in (("heel_strike", heels[side], 1), ("toe_off", toes[side], -1)):
                frames = _extremes(sign * ((foot - pelvis) * forward)[start:stop].sum(axis=1), fps)
                if not np.array_equal(foot, body.joint(f"{side}_ankle"), equal_nan=True):  # an ankle moves in stance
                    ahead = (np.gradient(bridge(foot), axis=0) * forward)[start:stop].sum(axis=1) * fps
                    frames = _on_the_floor(frames, ahead / speed[start:stop], sign, fps)
                events += [Event((start + frame) / fps, side, kind) for frame in frames]  # type: ignore[arg-type]
        events.sort(key=lambda event: event.time_s)
        if _add_steps(series, events, heels if spatial else None, forward, fps):
            bouts.append(events)
            inside[start:stop] = True
            if spatial:
                series["velocity_m_s"].append(float(np.median(speed[start:stop])))
    if not bouts:
        raise PdnetError("no straight walking with two successive heel strikes was found")

    thighs = {side: body.joint(f"{side}_knee") - body.joint(f"{side}_hip") for side in SIDES}
    angles = {"leg_angle_deg": angle_deg(*thighs.values())}
    for side in SIDES:
        ankle = body.joint(f"{side}_ankle")
        shank = body.joint(f"{side}_knee") - ankle
        angles[f"{side}_ankle_angle_deg"] = angle_deg(shank, toes[side] - ankle)
        angles[f"{side}_knee_angle_deg"] = angle_deg(-shank, -thighs[side])
        angles[f"{side}_hip_angle_deg"] = angle_deg(thighs[side], np.array([0, 0, -1.0]))
    measured = {
        n: angles[n][inside] if n in angles else np.array(series[n]) for n in (_SERIES_3D if spatial else _SERIES_2D)
    }
    reach = {side: np.where(inside, ((heels[side] - pelvis) * forward).sum(axis=1) / height, np.nan) for side in SIDES}
    return Walk(bouts, measured, reach, fps)


def _extremes(lead: np.ndarray, fps: float) -> np.ndarray:
    """Zeni's events: the frames at which a foot is furthest from the pelvis."""
    if np.isnan(lead).all():
        return np.zeros(0)
    filled = bridge(lead)
    least = 0.3 * np.subtract(*np.percentile(filled, [95, 5]))
    # The padding lets a peak near either end of the bout stand out.
    padded = np.pad(filled, 1, constant_values=np.median(filled))
    peaks = scipy.signal.find_peaks(padded, prominence=least, distance=max(1, 0.4 * fps))[0] - 1
    inside = np.minimum(peaks, len(lead) - 1 - peaks) > _EDGE_S * fps
    return refine_peaks(filled, peaks[inside & np.isfinite(lead[peaks])])


def _on_the_floor(frames: np.ndarray, pace: np.ndarray, sign: int, fps: float) -> np.ndarray:
    """An extreme falls in the swing, while the foot still keeps up with the body. This moves it to the stance's edge.

    pace: [frame], the foot's speed over the pelvis's. sign: 1 looks ahead for a landing, -1 back for a lift.
    """
    offsets = sign * np.linspace(0, _LANDING_S * fps, 41)
    slow = np.interp(frames[:, None] + offsets, np.arange(len(pace)), pace) < _LANDED
    return frames + offsets[slow.argmax(axis=1)]


def _add_steps(
    series: dict[str, list[float]],
    events: list[Event],
    heels: dict[str, np.ndarray] | None,
    forward: np.ndarray,
    fps: float,
) -> bool:
    """Add one bout's measures. Only events in a walk's own order count, so a missed one spoils nothing."""
    strikes = [event for event in events if event.kind == "heel_strike"]
    steps = []

    def footfall(event: Event) -> np.ndarray:
        assert heels is not None
        return heels[event.side][min(round((event.time_s + _LANDING_S) * fps), len(forward) - 1)]

    def toe_offs(side: str, first: Event, last: Event) -> list[float]:
        return [
            e.time_s for e in events if (e.kind, e.side) == ("toe_off", side) and first.time_s < e.time_s < last.time_s
        ]

    for index, now in enumerate(strikes[1:], 1):
        before, side = strikes[index - 1], now.side
        if before.side == side:
            continue
        steps.append(now.time_s - before.time_s)
        series[f"{side}_step_time_s"].append(steps[-1])
        if len(lifts := toe_offs(side, before, now)) == 1:
            series["double_support_time_s"].append(lifts[0] - before.time_s)
            series[f"{side}_swing_time_s"].append(now.time_s - lifts[0])
            series[opposite(f"{side}_single_support_time_s")].append(now.time_s - lifts[0])
        if heels is not None:
            heading, step = forward[round((now.time_s + before.time_s) / 2 * fps)], footfall(now) - footfall(before)
            series[f"{side}_step_length_m"].append(step @ heading)
            series["step_width_m"].append(abs(np.cross(heading, step)[2]))
        if index > 1 and (last := strikes[index - 2]).side == side:
            series[f"{side}_stride_time_s"].append(now.time_s - last.time_s)
            if len(lifts := toe_offs(side, last, now)) == 1:
                series[f"{side}_stance_time_s"].append(lifts[0] - last.time_s)
            if heels is not None:
                series[f"{side}_stride_length_m"].append(float(np.linalg.norm((footfall(now) - footfall(last))[:2])))
    if steps:
        series["cadence_steps_per_min"].append(60 / float(np.mean(steps)))
    return bool(steps)


@settings
class GaitFeatures(Features):
    kind: Literal["gait"] = "gait"
    dimensions: Literal[2, 3] = 3

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(
            f"{name}_{kind}" for name in (_SERIES_3D if self.dimensions == 3 else _SERIES_2D) for kind in STATISTICS
        )

    def joints_of(self, name: str) -> tuple[str, ...]:
        part = next((part for part in ("knee", "hip") if part in name), "hip" if name.startswith("leg") else "ankle")
        return tuple(f"{side}_{part}" for side in SIDES if not name.startswith(opposite(f"{side}_")))

    def prepare(self, source: Source) -> Windows:
        body = pose_of(source, LEG_JOINTS, 3 if self.dimensions == 3 else None)
        body = side_view(body) if body.keypoints.shape[2] > self.dimensions else body
        return self._windows([measure_walk(body).features()], body_height(body))
