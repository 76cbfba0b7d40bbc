"""Split a Timed Up and Go into standing up, walks, turns and sitting down."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from pdnet.doubts import Doubt
from pdnet.errors import PdnetError
from pdnet.measures.inertial import Sensor, unit
from pdnet.measures.signals import runs, smooth
from pdnet.measures.transfers import Lean, find_leans
from pdnet.measures.tug_turns import LEAST_TURN_DEG, Rotation, find_turns

Span = tuple[int, int]
_TRUNK, _THIGH = ("waist", "chest"), ("thigh", "unknown")
_TURN_SITES = (*_TRUNK, *_THIGH, "shank", "foot", "wrist")
_LEAST_TILT_DEG, _SEATED_DEG, _DEEP_LEAN_DEG, _HIGHEST_RISE_M = 15.0, 55.0, 18.0, 0.9
_STILL_M_S2, _STILL_DEG_S, _SHORTEST_WALK_S = 0.03, 8.0, 1.5
# People veer this much by themselves, and a bias matters once it adds this much to a turn.
_VEER_DEG, _DRIFT_IN_TURN_DEG = 35.0, 8.0


@dataclass(frozen=True)
class Thresholds:
    """Where phases begin and end: as shares of a turn's angle or of the thigh's rise, or as rates of movement.

    The shares are for limbs, whose twist with each step hides a turn's two ends.
    """

    turn_start: float = 0.1
    turn_end: float = 0.9
    last_turn_start: float = 0.1
    last_turn_end: float = 0.85
    onset_deg_s: float = 12.0
    risen: float = 0.9
    settled_deg_s: float = 12.0


@dataclass(frozen=True)
class Phase:
    phase: str
    start_s: float
    end_s: float

    def samples(self, rate_hz: float) -> slice:
        return slice(round(self.start_s * rate_hz), round(self.end_s * rate_hz) + 1)


@dataclass(frozen=True)
class Course:
    """`angles_deg` has the full angle of each turn that the recording holds from start to end."""

    phases: list[Phase]
    angles_deg: dict[Phase, float]
    doubts: list[Doubt]


def pick(sensors: Mapping[str, Sensor], places: tuple[str, ...]) -> list[Sensor]:
    """The sensors, left and right, at the first of `places` that has any."""
    return next(filter(None, ([s for site, s in sensors.items() if site.endswith(place)] for place in places)), [])


def body_heading(sensors: Mapping[str, Sensor]) -> np.ndarray:
    return np.mean([sensor.heading_deg for sensor in pick(sensors, _TURN_SITES)], axis=0)


def find_course(sensors: Mapping[str, Sensor], limits: Thresholds = Thresholds()) -> Course:
    """Standing up and sitting down are left out where the sensors do not show them."""
    hz, heading, vigour = next(iter(sensors.values())).rate_hz, body_heading(sensors), _vigour(sensors)
    turns = find_turns(heading, vigour > 0.5, hz)
    if not turns:
        raise PdnetError(f"no turn of {LEAST_TURN_DEG:g} degrees or more was found, so it is not a Timed Up and Go")
    heading, trunks, thighs = smooth(heading, 0.1, hz), pick(sensors, _TRUNK), pick(sensors, _THIGH)
    shares = (limits.turn_start, limits.turn_end)
    spans = [turn.extent(heading, hz) if trunks else turn.bounds(heading, shares) for turn in turns]
    final = turns[-1].bounds(heading, (limits.last_turn_start, limits.last_turn_end))
    if thighs:
        rise = _thigh_rise(thighs, spans[0][0], limits)
        fall = _thigh_fall(thighs, final[1], rise is not None, limits)
        doubts = _thigh_doubts(thighs, spans[0][1], final[0])
    else:
        leans = find_leans(trunks[0]) if trunks else []
        rise, fall, doubts = _trunk_transfers(leans, sum(spans[0]) // 2, final[1], hz)

    walks = [(start, stop - 1) for start, stop in runs(vigour > 0.25) if stop - start > _SHORTEST_WALK_S * hz]
    if rise:
        edges = [("stand_up", rise[0]), ("walk", min(rise[1], spans[0][0]))]
    else:
        edges = [("walk", min([spans[0], *walks])[0])]
    for start, end in spans:
        edges += [("turn", start), ("walk", end)]
    if fall is None:
        edges.append(("", max(stop for _, stop in [spans[-1], *walks])))
    elif fall[0] - spans[-1][1] > (2 if thighs else 1) * hz + 0.15 * (spans[-1][1] - spans[-1][0]):
        stepped = np.mean(vigour[spans[-1][1] : fall[0]] > 0.25) > 0.6
        edges[-1:] = [("walk" if stepped else "", spans[-1][1]), ("sit_down", fall[0]), ("", fall[1])]
    else:
        # People begin to sit while they still turn, or hesitate in between.
        turned = max(spans[-1][1], fall[0] - round(0.5 * hz))
        sitting = final[1] if thighs else int(np.clip(fall[0], final[1], turned))
        edges[-2:] = [("turn", spans[-1][0] if trunks else final[0]), ("sit_down", sitting), ("", fall[1])]
    phases = [Phase(name, float(start / hz), float(end / hz)) for (name, start), (_, end) in pairwise(edges) if name]
    turning = (phase for phase in phases if phase.phase == "turn")
    angles = {p: t.angle_deg for p, t in zip(turning, turns, strict=True) if t.is_whole and p.end_s > p.start_s}
    phases = [phase for phase in phases if phase.end_s - phase.start_s > (0.2 if phase.phase == "walk" else 0)]
    return Course(phases, angles, doubts + _drift_doubts(sensors, turns, hz))


def _vigour(sensors: Mapping[str, Sensor]) -> np.ndarray:
    """How hard the person steps [sample], as a share of their own walking."""
    if trunks := pick(sensors, _TRUNK):
        effort, still = trunks[0].bounce_m_s2, _STILL_M_S2
    else:
        limbs = pick(sensors, _TURN_SITES)
        effort, still = smooth(np.max([s.activity_deg_s for s in limbs], axis=0), 0.15, limbs[0].rate_hz), _STILL_DEG_S
    # A slow walker's foot rests for up to a second.
    effort = scipy.ndimage.grey_closing(effort, round(next(iter(sensors.values())).rate_hz))
    moving = effort[effort > still]
    return effort / max(np.percentile(moving, 75) if len(moving) else 0, 2 * still)


def _drift_doubts(sensors: Mapping[str, Sensor], turns: list[Rotation], hz: float) -> list[Doubt]:
    if all(sensor.bias_rad_s is not None for sensor in pick(sensors, _TURN_SITES)):
        return []
    rate = np.gradient(smooth(body_heading(sensors), 0.5, hz)) * hz
    straight = np.ones(len(rate), dtype=bool)
    for turn in turns:
        straight[turn.start : turn.stop] = False
    drift = abs(np.median(rate[straight])) if straight.sum() > hz else 0
    turn_s = np.median([turn.stop - turn.start for turn in turns]) / hz
    if drift * straight.sum() / hz < _VEER_DEG or drift * turn_s < _DRIFT_IN_TURN_DEG:
        return []
    reason = "the heading drifts between turns and the sensor never rests, so a gyroscope's bias may be in the angles"
    return [Doubt(reason, "^turn_.*deg")]


def _trunk_transfers(
    leans: list[Lean], first_turn: int, last_turn: int, hz: float
) -> tuple[Span | None, Span | None, list[Doubt]]:
    """The last rise before the first turn, the first descent that ends after the last one, and doubts."""
    before = [lean for lean in leans if lean.start < first_turn and lean.stop <= last_turn]
    after = [lean for lean in leans if lean.stop > last_turn]
    rise = next((lean for lean in reversed(before) if lean.is_transfer and lean.rise_m > 0), None)
    fall = next((lean for lean in after if lean.is_transfer and lean.rise_m < 0), None)
    doubts = []
    transfers = (("stand_up", "standing up", rise, before), ("sit_down", "sitting down", fall, after))
    for phase, name, found, near in transfers:
        if found and abs(found.rise_m) > _HIGHEST_RISE_M:
            reason = f"the trunk moves {abs(found.rise_m):.1f} m in {name}, which is not humanly possible"
            doubts.append(Doubt(reason, f"^({phase}|total)_"))
        elif not found and (deep := [lean for lean in near if lean.angle_deg > _DEEP_LEAN_DEG]):
            reason = (
                f"the trunk leans by {deep[0].angle_deg:.0f} degrees at {deep[0].start / hz:.1f} s with no clear "
                f"change of height, so {name} may have been missed"
            )
            doubts.append(Doubt(reason, "^total_"))
    if within := [lean for lean in leans if lean.is_transfer and lean not in before + after]:
        doubts.append(_several_tests(within[0].start / hz))
    return (rise.start, rise.stop) if rise else None, (fall.start, fall.stop) if fall else None, doubts


def _several_tests(time_s: float) -> Doubt:
    reason = f"the person seems to sit between turns, at {time_s:.1f} s, so the file may hold more than one test"
    return Doubt(reason, "^(total|walk)_duration")


def _thigh_doubts(thighs: list[Sensor], start: int, stop: int) -> list[Doubt]:
    hz, tilt = thighs[0].rate_hz, thighs[0].tilt_deg(thighs[0].upright)[start:stop]
    return [_several_tests((start + a) / hz) for a, b in runs(tilt > _SEATED_DEG) if b - a > hz][:1]


def _thigh_rise(thighs: list[Sensor], first_turn: int, limits: Thresholds) -> Span | None:
    for sensor in thighs:
        tilt = sensor.tilt_deg(unit(sensor.up[: round(0.2 * sensor.rate_hz)].mean(axis=0)))[: first_turn + 1]
        # A long wait on the chair must not count as the standing posture.
        standing = float(np.median(tilt[max(len(tilt) // 2, len(tilt) - round(3 * sensor.rate_hz)) :]))
        if standing > _seated_tilt(sensor, first_turn):
            halfway, end = (int(np.argmax(tilt >= share * standing)) for share in (0.3, limits.risen))
            quiet = np.flatnonzero(sensor.activity_deg_s[:halfway] < limits.onset_deg_s)
            return int(quiet.max(initial=0)), end
    return None


def _seated_tilt(thigh: Sensor, walking_until: int) -> float:
    """A tilt that only sitting explains: one past the thigh's swing in the stride before a turn."""
    stride = slice(max(0, walking_until - round(thigh.rate_hz)), walking_until + 1)
    return max(_LEAST_TILT_DEG, 1.1 * float(thigh.tilt_deg(thigh.upright)[stride].max()))


def _thigh_fall(thighs: list[Sensor], start: int, stood_up: bool, limits: Thresholds) -> Span | None:
    """From the thigh's last upright moment until it has settled, if it sits after the turn that ends at `start`."""
    for sensor in thighs:
        hz, tilt = sensor.rate_hz, sensor.tilt_deg(sensor.upright)[start:]
        seated = float(np.median(tilt[-round(0.2 * hz) :]))
        if seated > (_LEAST_TILT_DEG if stood_up else _seated_tilt(sensor, start)):
            low = int(np.flatnonzero(tilt < 0.7 * seated).max(initial=0))
            upright = (tilt < 0.3 * seated) & (np.diff(tilt, prepend=tilt[0]) * hz < limits.onset_deg_s / 2)
            quiet = runs(sensor.activity_deg_s[start + low :] < limits.settled_deg_s)
            settled = low + next((a for a, b in quiet if b - a > 0.2 * hz), len(tilt) - 1 - low)
            return start + int(np.flatnonzero(upright[:low]).max(initial=0)), start + settled
    return None
