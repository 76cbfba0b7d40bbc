"""Walking bouts, gait events and the gait features of TULIP (Kim et al. 2024), in 3D or from the side in 2D."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar, Literal

import numpy as np

from pdnet.doubts import Doubt
from pdnet.errors import PdnetError
from pdnet.measures import quality
from pdnet.measures.features import Features
from pdnet.measures.gait_events import LANDING_S, Event, Steps
from pdnet.measures.signals import angle_deg, metres_per_unit, runs, statistic, summarise
from pdnet.measures.stops import Stops, find_stops
from pdnet.measures.walker import LEG_JOINTS, MOVING_GROUND, Walker, side_view, side_view_doubts, track_walker
from pdnet.settings import FROM_CONF, defaults_from, settings
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import SIDES, both, opposite
from pdnet.transforms.base import Source, Windows, pose_of
from pdnet.transforms.cleaning import clean_body
from pdnet.transforms.plausible import METRES, faces_camera
from pdnet.transforms.size import body_height

STATISTICS = ("mean", "median", "min", "max", "sd", "iqr", "cv")
_SERIES_2D = (
    *both("step_time_s", "stride_time_s", "stance_time_s", "swing_time_s", "single_support_time_s"),
    *("double_support_time_s", "cadence_steps_per_min", "leg_angle_deg"),
    *both("ankle_angle_deg", "knee_angle_deg", "hip_angle_deg"),
)
_SERIES_3D = (*_SERIES_2D, *both("step_length_m", "stride_length_m"), "step_width_m", "velocity_m_s")
_USED_JOINTS = ("pelvis", "neck", *LEG_JOINTS, *both("shoulder", "heel", "big_toe"))
_MIN_STEP_S = 0.12
_MIN_STRIDE_SHARE = 0.65  # of the median stride time; a shorter stride holds a false heel strike
_SHORT_BOUT_STEPS = 3
_MAX_MISSING_S = 0.3  # a step or stride is left out if a foot is missing for this long during it


@dataclass(frozen=True)
class Walk:
    """A measured walk.

    bouts: the gait events of each straight bout.
    series: each gait parameter's values, one per step, stride, bout or frame.
    reach: each heel's lead over the pelvis, [frame] in body heights, NaN outside the bouts.
    """

    bouts: list[list[Event]]
    series: dict[str, np.ndarray]
    reach: dict[str, np.ndarray]
    fps: float
    stops: Stops
    doubts: tuple[Doubt, ...] = ()

    def features(self) -> dict[str, float]:
        return summarise(self.series, STATISTICS)


def measure_walk(body: PoseSequence) -> Walk:
    """Measure a walk in 3D or from the side. Lengths are given only if the keypoints are in metric units."""
    is_3d = body.keypoints.shape[2] == 3
    in_metres = is_3d or body.units in METRES
    scale = metres_per_unit(body) if in_metres else 1.0
    fps = body.fps
    if len(body) < fps:
        raise PdnetError("it lasts under a second, too short for a stride")
    mended = clean_body(body, _USED_JOINTS)
    walker, doubts = track_walker(mended, scale)
    oblique = [] if is_3d else side_view_doubts(mended, walker)
    heels = {side: walker.end(side, "heel") for side in SIDES}
    unseen = np.cumsum(np.isnan(heels["left"][:, 0] + heels["right"][:, 0]))

    series: dict[str, list[float]] = defaultdict(list)
    bouts = []
    counted = []
    inside = np.zeros(len(body), dtype=bool)
    for bout in walker.bouts():
        steps = walker.steps(bout, fps, bool(oblique))
        events = _drop_duplicate_strikes(walker.events(bout, fps), steps)
        if _add_steps(series, events, heels if in_metres else None, walker.forward, fps, unseen):
            bouts.append(events)
            counted.append(steps)
            inside[bout] = True
            series["cadence_steps_per_min"].append(steps.cadence if steps.match_travel(is_3d) else np.nan)
            series["velocity_m_s"].append(float(np.median(walker.speed[bout])))
    if not bouts:
        raise PdnetError("no straight walking with two successive heel strikes was found")
    # Very short bouts are often the detector's mistakes, and would weigh as much as long ones in the mean.
    longer = np.array([len(steps.times_s) > _SHORT_BOUT_STEPS for steps in counted])
    for name in ("cadence_steps_per_min", "velocity_m_s") if longer.any() else ():
        series[name] = list(np.array(series[name])[longer])
    all_steps = Steps.joined([steps for steps, long in zip(counted, longer, strict=True) if long or not longer.any()])
    doubts += (
        quality.view_doubts(oblique)
        + quality.step_doubts(all_steps, fps, is_3d)
        + _event_doubts(series, bouts, all_steps)
    )
    if MOVING_GROUND in doubts and not is_3d:
        is_facing = faces_camera(mended.pose, runs(inside), mended.size)
        doubts += quality.ground_doubts(is_facing, all_steps.match_travel(is_3d))
    doubts += mended.doubts(both("ankle"), inside) + quality.hesitation_doubts(walker.longest_hesitation_s(inside, fps))

    angles = _angles(walker)
    if not is_3d:
        series["step_width_m"] = []
    names = _SERIES_3D if in_metres else _SERIES_2D
    measured = {name: angles[name][inside] if name in angles else np.array(series[name]) for name in names}
    reach = {side: np.where(inside, walker.ahead(heels[side]), np.nan) for side in SIDES}
    stops = find_stops(walker.tracks["pelvis"][:, :2] / walker.height, fps, mended)
    return Walk(bouts, measured, reach, fps, stops, tuple(doubts))


def _angles(walker: Walker) -> dict[str, np.ndarray]:
    thighs = {side: walker.tracks[f"{side}_knee"] - walker.tracks[f"{side}_hip"] for side in SIDES}
    angles = {"leg_angle_deg": angle_deg(*thighs.values())}
    for side in SIDES:
        ankle = walker.tracks[f"{side}_ankle"]
        shank = walker.tracks[f"{side}_knee"] - ankle
        angles[f"{side}_ankle_angle_deg"] = angle_deg(shank, walker.end(side, "big_toe") - ankle)
        angles[f"{side}_knee_angle_deg"] = angle_deg(-shank, -thighs[side])
        angles[f"{side}_hip_angle_deg"] = angle_deg(thighs[side], np.array([0, 0, -1.0]))
    return angles


def _drop_duplicate_strikes(events: list[Event], steps: Steps) -> list[Event]:
    """Of the heel strikes that fall in one counted step, only the nearest is real."""
    strikes = [event for event in events if event.kind == "heel_strike"]
    false = set()
    for time_s in steps.times_s:
        near = [strike for strike in strikes if abs(strike.time_s - time_s) < steps.period_s / 2]
        false |= set(sorted(near, key=lambda strike: abs(strike.time_s - time_s))[1:])
    return [event for event in events if event not in false]


def _event_doubts(series: dict[str, list[float]], bouts: list[list[Event]], steps: Steps) -> list[Doubt]:
    """Doubts about the order and timing of the heel strikes and toe-offs."""
    strikes = sum(event.kind == "heel_strike" for bout in bouts for event in bout)
    step_s, stride_s, stance_s = (
        np.concatenate([series[name] for name in both(f"{kind}_time_s")]) for kind in ("step", "stride", "stance")
    )
    sides_s = [statistic(series[name], "median") for name in both("step_time_s")]
    usual_s = statistic(sides_s)
    return [
        *quality.heel_strike_doubts(
            len(step_s) / (strikes - len(bouts)), steps.period_s / usual_s, min(sides_s) / usual_s
        ),
        *quality.stance_doubts(statistic(stance_s, "median") / statistic(stride_s, "median")),
    ]


def _add_steps(
    series: dict[str, list[float]],
    events: list[Event],
    heels: dict[str, np.ndarray] | None,
    forward: np.ndarray,
    fps: float,
    unseen: np.ndarray,
) -> bool:
    """Add one bout's gait parameters to `series`, and return whether it had any step.

    Only events in the order of a gait cycle are used, so a missed event corrupts no value.

    unseen: [frame], the cumulative count of frames in which a foot is missing. Whole steps can be lost there.
    """
    strikes = [event for event in events if event.kind == "heel_strike"]
    steps = []

    def footfall(event: Event) -> np.ndarray:
        assert heels is not None
        return heels[event.side][min(round((event.time_s + LANDING_S) * fps), len(forward) - 1)]

    strides = [pair for side in SIDES for pair in pairwise(e.time_s for e in strikes if e.side == side)]
    least_s = _MIN_STRIDE_SHARE * statistic([end - start for start, end in strides], "median")
    false = [(start, end) for start, end in strides if end - start < least_s]

    def is_reliable(first: Event, last: Event) -> bool:
        start, stop = (min(int(event.time_s * fps), len(unseen) - 1) for event in (first, last))
        overlaps = any(start_s < last.time_s and first.time_s < end_s for start_s, end_s in false)
        return unseen[stop] - unseen[start] < _MAX_MISSING_S * fps and not overlaps

    def toe_offs(side: str, first: Event, last: Event) -> list[float]:
        return [
            e.time_s for e in events if (e.kind, e.side) == ("toe_off", side) and first.time_s < e.time_s < last.time_s
        ]

    for index, now in enumerate(strikes[1:], 1):
        before = strikes[index - 1]
        side = now.side
        if before.side == side or now.time_s - before.time_s < _MIN_STEP_S or not is_reliable(before, now):
            continue
        steps.append(now.time_s - before.time_s)
        series[f"{side}_step_time_s"].append(steps[-1])
        if len(lifts := toe_offs(side, before, now)) == 1:
            series["double_support_time_s"].append(lifts[0] - before.time_s)
            series[f"{side}_swing_time_s"].append(now.time_s - lifts[0])
            series[opposite(f"{side}_single_support_time_s")].append(now.time_s - lifts[0])
        if heels is not None:
            heading = forward[round((now.time_s + before.time_s) / 2 * fps)]
            step = footfall(now) - footfall(before)
            series[f"{side}_step_length_m"].append(step @ heading)
            series["step_width_m"].append(abs(np.cross(heading, step)[2]))
        if index > 1 and (last := strikes[index - 2]).side == side and is_reliable(last, now):
            series[f"{side}_stride_time_s"].append(now.time_s - last.time_s)
            if len(lifts := toe_offs(side, last, now)) == 1:
                series[f"{side}_stance_time_s"].append(lifts[0] - last.time_s)
            if heels is not None:
                series[f"{side}_stride_length_m"].append(float(np.linalg.norm((footfall(now) - footfall(last))[:2])))
    return bool(steps)


@settings
@defaults_from("features/gait")
class GaitFeatures(Features):
    revision: ClassVar[int] = 3

    kind: Literal["gait"] = "gait"
    dimensions: Literal[2, 3] = FROM_CONF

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
        walk = measure_walk(body)
        return self._windows([walk.features()], body_height(body), walk.doubts)
