"""Split a Timed Up and Go into standing up, walks, turns and sitting down."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from pdnet.doubts import Doubt
from pdnet.errors import PdnetError
from pdnet.measures.inertial import Lean, Sensor, find_leans, unit_vector
from pdnet.measures.signals import runs, smooth

# Finding turns in the heading.
MIN_TURN_DEG = 90.0
_SWAY_SIGMA_S = 0.5  # smoothing that removes the sway of each stride
_TURNING_DEG_S = 4.0
# A rotation is split where it slows, if the dip is this many times the remaining speed.
_DEEP_DIP_RATIO = 1.5
_ROTATING_SPEED_SHARE = 0.1  # of a rotation's peak speed; its slower ends are trimmed
_MIN_ROTATION_DEG = 15.0
# Two rotations are joined into one turn by these limits. See `_is_one_turn`.
_PARTIAL_TURN_DEG = 135.0
_QUARTER_TURN_DEG = 1.1 * MIN_TURN_DEG
_MAX_JOINED_DEG = 230.0
_BRIEF_HALT_S = 1
_SHORT_HALT_S = 3
_MAX_HALT_S = 30.0
_MAX_WALKING_SHARE = 0.5  # of a halt
_LOOK_AHEAD_S = 2  # a walk follows a rotation if it fills half of this time
_CUT_OFF_SPEED_SHARE = 0.4  # of the peak speed; a turn this fast at an end of the recording is incomplete
# A turn lasts for at least the first of these ranges of its angle, and at most the second.
_CORE_SHARES = (0.1, 0.9)
_FULL_SHARES = (0.01, 0.99)
_SLOW_SPEED_SHARE = 0.25  # of the mean speed in the first range

Span = tuple[int, int]  # the first and the last sample
_TRUNK = ("waist", "chest")
_THIGH = ("thigh", "unknown")
_TURN_SITES = (*_TRUNK, *_THIGH, "shank", "foot", "wrist")

# Stepping intensity, as a share of that of the person's own walking. See `_stepping_intensity`.
_WALKING_INTENSITY = 0.5
_STEPPING_INTENSITY = 0.25
_STILL_TRUNK_M_S2 = 0.03
_STILL_LIMB_DEG_S = 8.0
_MIN_WALK_S = 1.5
_MIN_WALK_PHASE_S = 0.2

# Sitting down is a separate movement if it starts later after the last turn than the first two allow together.
_SIT_DELAY_S = {"thigh": 2, "trunk": 1}
_SIT_DELAY_TURN_SHARE = 0.15  # of that turn's duration
_MIN_STEPPING_SHARE = 0.6  # of that delay, for it to count as a walk
_MAX_SIT_LEAD_S = 0.5  # after a hesitation, sitting down starts at most this long before the trunk leans

# Transfers from a sensor on the trunk.
_DEEP_LEAN_DEG = 18.0
_MAX_RISE_M = 0.9

# Transfers from a sensor on the thigh.
_MIN_TILT_DEG = 15.0
_SEATED_TILT_DEG = 55.0
_SWING_TILT_FACTOR = 1.1  # a seated thigh tilts this many times further than it does in a stride
_POSTURE_S = 0.2  # a posture is averaged over this time, and must be held for it
_STANDING_WINDOW_S = 3  # before the first turn
_LOW_TILT_SHARE = 0.3  # of the tilt between sitting and standing
_HIGH_TILT_SHARE = 0.7

# Heading drift is doubted if it exceeds what people veer by themselves, and adds this much to a turn.
_MAX_VEER_DEG = 35.0
_MAX_DRIFT_IN_TURN_DEG = 8.0


@dataclass(frozen=True)
class Rotation:
    """A turn within the samples `start` to `stop`, between two steady headings unless the recording cuts it."""

    start: int
    stop: int
    before_deg: float
    after_deg: float
    is_whole: bool

    @property
    def angle_deg(self) -> float:
        return abs(self.after_deg - self.before_deg)

    def bounds(self, heading: np.ndarray, shares: tuple[float, float]) -> tuple[int, int]:
        """The samples at which these shares of the angle are done."""
        done = (heading[self.start : self.stop + 1] - self.before_deg) / (self.after_deg - self.before_deg)
        end = int(np.argmax(done >= min(shares[1], done.max())))
        return self.start + int(np.flatnonzero(done[: end + 1] <= shares[0]).max(initial=0)), self.start + end

    def extent(self, heading: np.ndarray, hz: float) -> tuple[int, int]:
        """The samples that span the middle 80% of the angle, extended on both sides until the rotation slows."""
        first, last = self.bounds(heading, _CORE_SHARES)
        start, stop = self.bounds(heading, _FULL_SHARES)
        pace = (heading[last] - heading[first]) / max(1, last - first)
        slow = np.flatnonzero(np.gradient(smooth(heading, 0.1, hz)) / pace < _SLOW_SPEED_SHARE)
        return int(slow[slow <= first].max(initial=start)), int(slow[slow >= last].min(initial=stop))


def find_turns(heading: np.ndarray, walking: np.ndarray, hz: float) -> list[Rotation]:
    """The turns in a heading [sample] in degrees, from a quick pivot to many small steps with halts between them.

    walking: [sample] bool. It separates a walk between two turns from a halt within one turn.
    """
    smoothed = smooth(heading, _SWAY_SIGMA_S, hz)
    rate = np.gradient(smoothed) * hz
    spans: list[tuple[int, int]] = []
    for start, stop in _rotations(smoothed, rate):
        if spans:
            first, last = spans[-1]
            earlier = smoothed[last] - smoothed[first]
            later = smoothed[stop] - smoothed[start]
            walk_follows = walking[stop : stop + round(_LOOK_AHEAD_S * hz)].sum() > _LOOK_AHEAD_S / 2 * hz
            if _is_one_turn(earlier, later, walking[last:start], walk_follows, hz):
                spans[-1] = (first, stop)
                continue
        spans.append((start, stop))
    spans = [(start, stop) for start, stop in spans if abs(smoothed[stop] - smoothed[start]) > MIN_TURN_DEG / 2]
    borders = [0, *((stop + start) // 2 for (_, stop), (start, _) in pairwise(spans)), len(smoothed) - 1]
    turns = []
    margin = round(_SWAY_SIGMA_S * hz)
    steady = smooth(heading, _SWAY_SIGMA_S / 2, hz)
    for (start, stop), (low, high) in zip(spans, pairwise(borders), strict=False):
        fastest = np.abs(rate[start : stop + 1]).max()
        is_whole = all(
            abs(rate[end]) < _CUT_OFF_SPEED_SHARE * fastest for end in (start, stop) if end in (0, len(smoothed) - 1)
        )
        # Beside another turn, the wider filter would mix the two.
        before = smoothed[start - margin] if start - margin >= low else steady[low]
        after = smoothed[stop + margin] if stop + margin <= high else steady[high]
        turns.append(Rotation(max(low, start - margin), min(high, stop + margin), before, after, is_whole))
    return [turn for turn in turns if turn.angle_deg >= MIN_TURN_DEG]


def _is_one_turn(earlier_deg: float, later_deg: float, walking: np.ndarray, walk_follows: bool, hz: float) -> bool:
    """Whether two consecutive rotations belong to one turn. `walking` [sample] covers the halt between them."""
    partial = sum(abs(angle) < _PARTIAL_TURN_DEG for angle in (earlier_deg, later_deg))
    halt_s = len(walking) / hz
    if earlier_deg * later_deg < 0 or not partial or halt_s > _MAX_HALT_S:
        return False
    if halt_s > _BRIEF_HALT_S and abs(earlier_deg + later_deg) > _MAX_JOINED_DEG:
        return False
    has_quarter_turn = partial == 2 and min(abs(earlier_deg), abs(later_deg)) < _QUARTER_TURN_DEG
    if halt_s < (_SHORT_HALT_S if has_quarter_turn else _BRIEF_HALT_S):
        return True
    # Somebody who has turned and stands waiting may shift again, and that is no part of the turn.
    return walking.mean() < _MAX_WALKING_SHARE and (partial == 2 or halt_s < _SHORT_HALT_S or walk_follows)


def _rotations(smoothed: np.ndarray, rate: np.ndarray) -> list[tuple[int, int]]:
    """The first and last samples of each stretch of rotation one way, cut where it nearly stops."""
    pieces = []
    for way in (rate, -rate):
        for start, stop in runs(way > _TURNING_DEG_S):
            dips, found = scipy.signal.find_peaks(-way[start:stop], prominence=0)
            deep = dips[found["prominences"] > _DEEP_DIP_RATIO * way[start + dips]]
            for first, last in pairwise([start, *(start + deep), stop]):
                fast = first + np.flatnonzero(way[first:last] > _ROTATING_SPEED_SHARE * way[first:last].max())
                pieces.append((int(fast[0]), int(fast[-1])))
    return sorted((first, last) for first, last in pieces if abs(smoothed[last] - smoothed[first]) >= _MIN_ROTATION_DEG)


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
class Segmentation:
    """A test's phases. `angles_deg` has the full angle of each turn that was recorded from start to end."""

    phases: list[Phase]
    angles_deg: dict[Phase, float]
    doubts: list[Doubt]


def sensors_at(sensors: Mapping[str, Sensor], places: tuple[str, ...]) -> list[Sensor]:
    """The sensors, left and right, at the first of `places` that has any."""
    return next(filter(None, ([s for site, s in sensors.items() if site.endswith(place)] for place in places)), [])


def body_heading(sensors: Mapping[str, Sensor]) -> np.ndarray:
    return np.mean([sensor.heading_deg for sensor in sensors_at(sensors, _TURN_SITES)], axis=0)


def segment_phases(sensors: Mapping[str, Sensor], limits: Thresholds = Thresholds()) -> Segmentation:
    """Split a test into its phases. Standing up and sitting down are left out if the sensors do not show them."""
    hz = next(iter(sensors.values())).rate_hz
    heading = body_heading(sensors)
    intensity = _stepping_intensity(sensors)
    turns = find_turns(heading, intensity > _WALKING_INTENSITY, hz)
    if not turns:
        raise PdnetError(f"no turn of {MIN_TURN_DEG:g} degrees or more was found, so it is not a Timed Up and Go")
    heading = smooth(heading, 0.1, hz)
    trunks = sensors_at(sensors, _TRUNK)
    thighs = sensors_at(sensors, _THIGH)
    shares = (limits.turn_start, limits.turn_end)
    spans = [turn.extent(heading, hz) if trunks else turn.bounds(heading, shares) for turn in turns]
    final = turns[-1].bounds(heading, (limits.last_turn_start, limits.last_turn_end))
    if thighs:
        rise = _thigh_stand_up(thighs, spans[0][0], limits)
        descent = _thigh_sit_down(thighs, final[1], rise is not None, limits)
        doubts = _thigh_doubts(thighs, spans[0][1], final[0])
    else:
        leans = find_leans(trunks[0]) if trunks else []
        rise, descent, doubts = _trunk_transfers(leans, sum(spans[0]) // 2, final[1], hz)

    walks = [
        (start, stop - 1) for start, stop in runs(intensity > _STEPPING_INTENSITY) if stop - start > _MIN_WALK_S * hz
    ]
    if rise:
        edges = [("stand_up", rise[0]), ("walk", min(rise[1], spans[0][0]))]
    else:
        edges = [("walk", min([spans[0], *walks])[0])]
    for start, end in spans:
        edges += [("turn", start), ("walk", end)]
    turn_start, turn_end = spans[-1]
    max_delay = _SIT_DELAY_S["thigh" if thighs else "trunk"] * hz + _SIT_DELAY_TURN_SHARE * (turn_end - turn_start)
    if descent is None:
        edges.append(("", max(stop for _, stop in [spans[-1], *walks])))
    elif descent[0] - turn_end > max_delay:
        stepped = np.mean(intensity[turn_end : descent[0]] > _STEPPING_INTENSITY) > _MIN_STEPPING_SHARE
        edges[-1:] = [("walk" if stepped else "", turn_end), ("sit_down", descent[0]), ("", descent[1])]
    else:
        # People begin to sit while they still turn, or hesitate in between.
        turned = max(turn_end, descent[0] - round(_MAX_SIT_LEAD_S * hz))
        sitting = final[1] if thighs else int(np.clip(descent[0], final[1], turned))
        edges[-2:] = [("turn", turn_start if trunks else final[0]), ("sit_down", sitting), ("", descent[1])]
    phases = [Phase(name, float(start / hz), float(end / hz)) for (name, start), (_, end) in pairwise(edges) if name]
    turning = (phase for phase in phases if phase.phase == "turn")
    angles = {p: t.angle_deg for p, t in zip(turning, turns, strict=True) if t.is_whole and p.end_s > p.start_s}
    phases = [
        phase for phase in phases if phase.end_s - phase.start_s > (_MIN_WALK_PHASE_S if phase.phase == "walk" else 0)
    ]
    return Segmentation(phases, angles, doubts + _drift_doubts(sensors, turns, hz))


def _stepping_intensity(sensors: Mapping[str, Sensor]) -> np.ndarray:
    """How hard the person steps [sample], as a share of their own walking."""
    if trunks := sensors_at(sensors, _TRUNK):
        effort = trunks[0].bounce_m_s2
        still = _STILL_TRUNK_M_S2
    else:
        limbs = sensors_at(sensors, _TURN_SITES)
        effort = smooth(np.max([s.activity_deg_s for s in limbs], axis=0), 0.15, limbs[0].rate_hz)
        still = _STILL_LIMB_DEG_S
    # A slow walker's foot rests for up to a second.
    effort = scipy.ndimage.grey_closing(effort, round(next(iter(sensors.values())).rate_hz))
    moving = effort[effort > still]
    return effort / max(np.percentile(moving, 75) if len(moving) else 0, 2 * still)


def _drift_doubts(sensors: Mapping[str, Sensor], turns: list[Rotation], hz: float) -> list[Doubt]:
    if all(sensor.bias_rad_s is not None for sensor in sensors_at(sensors, _TURN_SITES)):
        return []
    rate = np.gradient(smooth(body_heading(sensors), 0.5, hz)) * hz
    straight = np.ones(len(rate), dtype=bool)
    for turn in turns:
        straight[turn.start : turn.stop] = False
    drift = abs(np.median(rate[straight])) if straight.sum() > hz else 0
    turn_s = np.median([turn.stop - turn.start for turn in turns]) / hz
    if drift * straight.sum() / hz < _MAX_VEER_DEG or drift * turn_s < _MAX_DRIFT_IN_TURN_DEG:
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
    descent = next((lean for lean in after if lean.is_transfer and lean.rise_m < 0), None)
    doubts = []
    transfers = (("stand_up", "standing up", rise, before), ("sit_down", "sitting down", descent, after))
    for phase, name, found, near in transfers:
        if found and abs(found.rise_m) > _MAX_RISE_M:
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
    return (rise.start, rise.stop) if rise else None, (descent.start, descent.stop) if descent else None, doubts


def _several_tests(time_s: float) -> Doubt:
    reason = f"the person seems to sit between turns, at {time_s:.1f} s, so the file may hold more than one test"
    return Doubt(reason, "^(total|walk)_duration")


def _thigh_doubts(thighs: list[Sensor], start: int, stop: int) -> list[Doubt]:
    hz = thighs[0].rate_hz
    tilt = thighs[0].tilt_deg(thighs[0].upright)[start:stop]
    return [_several_tests((start + a) / hz) for a, b in runs(tilt > _SEATED_TILT_DEG) if b - a > hz][:1]


def _thigh_stand_up(thighs: list[Sensor], first_turn: int, limits: Thresholds) -> Span | None:
    for sensor in thighs:
        tilt = sensor.tilt_deg(unit_vector(sensor.up[: round(_POSTURE_S * sensor.rate_hz)].mean(axis=0)))[
            : first_turn + 1
        ]
        # A long wait on the chair must not count as the standing posture.
        standing = float(np.median(tilt[max(len(tilt) // 2, len(tilt) - round(_STANDING_WINDOW_S * sensor.rate_hz)) :]))
        if standing > _seated_tilt(sensor, first_turn):
            halfway, end = (int(np.argmax(tilt >= share * standing)) for share in (_LOW_TILT_SHARE, limits.risen))
            quiet = np.flatnonzero(sensor.activity_deg_s[:halfway] < limits.onset_deg_s)
            return int(quiet.max(initial=0)), end
    return None


def _seated_tilt(thigh: Sensor, walking_until: int) -> float:
    """The thigh's tilt in degrees above which the person must be seated, judged from the stride before a turn."""
    stride = slice(max(0, walking_until - round(thigh.rate_hz)), walking_until + 1)
    return max(_MIN_TILT_DEG, _SWING_TILT_FACTOR * float(thigh.tilt_deg(thigh.upright)[stride].max()))


def _thigh_sit_down(thighs: list[Sensor], start: int, stood_up: bool, limits: Thresholds) -> Span | None:
    """The samples from the thigh's last upright moment until it has settled, or None if nobody sits after `start`."""
    for sensor in thighs:
        hz = sensor.rate_hz
        tilt = sensor.tilt_deg(sensor.upright)[start:]
        seated = float(np.median(tilt[-round(_POSTURE_S * hz) :]))
        if seated > (_MIN_TILT_DEG if stood_up else _seated_tilt(sensor, start)):
            low = int(np.flatnonzero(tilt < _HIGH_TILT_SHARE * seated).max(initial=0))
            upright = (tilt < _LOW_TILT_SHARE * seated) & (np.diff(tilt, prepend=tilt[0]) * hz < limits.onset_deg_s / 2)
            quiet = runs(sensor.activity_deg_s[start + low :] < limits.settled_deg_s)
            settled = low + next((a for a, b in quiet if b - a > _POSTURE_S * hz), len(tilt) - 1 - low)
            return start + int(np.flatnonzero(upright[:low]).max(initial=0)), start + settled
    return None
