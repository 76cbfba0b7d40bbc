"""Why a Timed Up and Go's parameters may be wrong. The limits are what no person does; slowness is never a doubt."""

from collections.abc import Mapping

import numpy as np

from pdnet.io.imu import Imu
from pdnet.measures.tug_phases import Course

_POSSIBLE = {
    "stand_up_duration_s_mean": (0.3, np.inf),
    "sit_down_duration_s_mean": (0.3, np.inf),
    "turn_duration_s_mean": (0.35, np.inf),
    "turn_peak_deg_s_mean": (0, 700),
    "walk_cadence_steps_per_min_mean": (0, 300),
    "walk_swing_pct_mean": (3, 65),
    "walk_stride_length_m_mean": (0, 2.6),
    "walk_speed_m_s_mean": (0, 3.5),
}
_HALF_TURN_DEG, _MOST_FILLED = (110, 260), 0.1


def doubts_of(imu: Imu, course: Course, parameters: Mapping[str, float]) -> tuple[str, ...]:
    doubts = [*imu.doubts, *course.doubts]
    for name, (least, most) in _POSSIBLE.items():
        if parameters[name] < least or parameters[name] > most:
            doubts.append(f"{name} is {parameters[name]:.3g}, which is not humanly possible")
    angles = list(course.angles_deg.values())
    if not angles:
        doubts.append("the recording starts or ends within its turn, so the turn is not measured")
    # The turn before the chair is often smaller, and is finished while sitting down.
    elif angles[0] < _HALF_TURN_DEG[0] or max(angles) > _HALF_TURN_DEG[1]:
        angle = max(angles) if max(angles) > _HALF_TURN_DEG[1] else angles[0]
        doubts.append(
            f"a turn of {angle:.0f} degrees is no half turn, so the rate or the gyroscope's unit may be wrong"
        )
    kinds = {phase.phase for phase in course.phases}
    if len(kinds & {"stand_up", "sit_down"}) == 1:
        doubts.append("it has a stand-up or a sit-down but not both, so total_duration_s is not that of a whole test")
    return (*doubts, *_filled(imu, course))


def _filled(imu: Imu, course: Course) -> list[str]:
    lost = np.zeros(round(imu.duration_s * imu.fps), dtype=bool)
    for start, end in imu.gaps_s:
        lost[round(start * imu.fps) + 1 : round(end * imu.fps)] = True
    share, name = max((lost[phase.samples(imu.fps)].mean(), phase.phase) for phase in course.phases)
    if share > _MOST_FILLED:
        return [f"gaps in the signal hide {share:.0%} of a {name.replace('_', '-')} phase"]
    if imu.missing_share > 0.3:
        return [f"{imu.missing_share:.0%} of the samples are missing"]
    return []
