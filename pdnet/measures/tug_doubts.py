"""Why a Timed Up and Go's parameters may be wrong, and which of them that leaves blank. Slowness is never a doubt."""

from collections.abc import Mapping

import numpy as np

from pdnet.doubts import Doubt
from pdnet.io.imu import Imu
from pdnet.measures.possible import doubts_of_values
from pdnet.measures.rate import TIMES
from pdnet.measures.tug_phases import Course

_HALF_TURN_DEG = (110, 260)
_SURE_HALF_TURN_DEG = 210
_QUICK_TEST_S = 7.0
_MOST_FILLED, _MOST_MISSING = 0.1, 0.3  # shares of a phase, and of all samples
_FROM_RATE_OR_GYROSCOPE = rf"{TIMES}|_deg|_m(_|$)"


def doubts_of(imu: Imu, course: Course, parameters: Mapping[str, float]) -> tuple[Doubt, ...]:
    doubts = [*map(Doubt, imu.doubts), *course.doubts, *doubts_of_values(parameters)]
    angles = list(course.angles_deg.values())
    if not angles:
        doubts.append(Doubt("the recording starts or ends within its turn, so the turn is not measured", "^total_"))
    # The turn before the chair is often smaller, and is finished while sitting down.
    elif angles[0] < _HALF_TURN_DEG[0] or max(angles) > _HALF_TURN_DEG[1]:
        angle = max(angles) if max(angles) > _HALF_TURN_DEG[1] else angles[0]
        reason = f"a turn of {angle:.0f} degrees is no half turn, so the rate or the gyroscope's unit may be wrong"
        # One half turn bears both out, and then the other is only an odd turn.
        confirmed = any(_HALF_TURN_DEG[0] <= each <= _SURE_HALF_TURN_DEG for each in angles)
        doubts.append(Doubt(reason, None if confirmed else _FROM_RATE_OR_GYROSCOPE))
    kinds = {phase.phase for phase in course.phases}
    if len(kinds & {"stand_up", "sit_down"}) == 1:
        reason = "it has a stand-up or a sit-down but not both, so total_duration_s is not that of a whole test"
        doubts.append(Doubt(reason, "^total_"))
    # At twice the rate, each half turn is a quarter turn, and the two are taken for the parts of one.
    if {"stand_up", "sit_down"} <= kinds and sum(phase.phase == "turn" for phase in course.phases) == 1:
        reason = "it has one turn where a whole test has two, so the rate or the gyroscope's unit may be wrong"
        hurried = parameters["total_duration_s"] < _QUICK_TEST_S
        doubts.append(Doubt(reason, _FROM_RATE_OR_GYROSCOPE if hurried else None))
    return (*doubts, *_filled(imu, course))


def _filled(imu: Imu, course: Course) -> list[Doubt]:
    lost = np.zeros(round(imu.duration_s * imu.fps), dtype=bool)
    for start, end in imu.gaps_s:
        lost[round(start * imu.fps) + 1 : round(end * imu.fps)] = True
    share, name = max((lost[phase.samples(imu.fps)].mean(), phase.phase) for phase in course.phases)
    if share > _MOST_FILLED:
        return [Doubt(f"gaps in the signal hide {share:.0%} of a {name.replace('_', '-')} phase", f"^{name}_")]
    if imu.missing_share > _MOST_MISSING:
        return [Doubt(f"{imu.missing_share:.0%} of the samples are missing")]
    return []
