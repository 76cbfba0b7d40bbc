"""Why a Timed Up and Go's parameters may be wrong, and which of them that leaves blank. Slowness is never a doubt."""

from collections.abc import Mapping

import numpy as np

from pdnet.doubts import Doubt
from pdnet.io.imu import Imu
from pdnet.measures.possible import doubts_of_values
from pdnet.measures.rate import TIME_COLUMNS
from pdnet.measures.tug_phases import Segmentation

_HALF_TURN_DEG = (110, 260)
_MAX_CERTAIN_HALF_TURN_DEG = 210
_QUICK_TEST_S = 7.0
_MAX_FILLED_SHARE = 0.1  # of a phase
_MAX_MISSING_SHARE = 0.3  # of all samples
_FROM_RATE_OR_GYROSCOPE = rf"{TIME_COLUMNS}|_deg|_m(_|$)"


def tug_doubts(imu: Imu, segmentation: Segmentation, parameters: Mapping[str, float]) -> tuple[Doubt, ...]:
    """Why a test's parameters may be wrong, and which of them to blank. Slowness is never a reason."""
    doubts = [*map(Doubt, imu.doubts), *segmentation.doubts, *doubts_of_values(parameters)]
    angles = list(segmentation.angles_deg.values())
    if not angles:
        doubts.append(Doubt("the recording starts or ends within its turn, so the turn is not measured", "^total_"))
    # The turn before the chair is often smaller, and is finished while sitting down.
    elif angles[0] < _HALF_TURN_DEG[0] or max(angles) > _HALF_TURN_DEG[1]:
        angle = max(angles) if max(angles) > _HALF_TURN_DEG[1] else angles[0]
        reason = f"a turn of {angle:.0f} degrees is no half turn, so the rate or the gyroscope's unit may be wrong"
        # One clear half turn confirms the rate and the unit, and the other turn is then merely unusual.
        confirmed = any(_HALF_TURN_DEG[0] <= each <= _MAX_CERTAIN_HALF_TURN_DEG for each in angles)
        doubts.append(Doubt(reason, None if confirmed else _FROM_RATE_OR_GYROSCOPE))
    kinds = {phase.phase for phase in segmentation.phases}
    if len(kinds & {"stand_up", "sit_down"}) == 1:
        reason = "it has a stand-up or a sit-down but not both, so total_duration_s is not that of a whole test"
        doubts.append(Doubt(reason, "^total_"))
    # At twice the rate, each half turn is a quarter turn, and the two are taken for the parts of one.
    if {"stand_up", "sit_down"} <= kinds and sum(phase.phase == "turn" for phase in segmentation.phases) == 1:
        reason = "it has one turn where a whole test has two, so the rate or the gyroscope's unit may be wrong"
        hurried = parameters["total_duration_s"] < _QUICK_TEST_S
        doubts.append(Doubt(reason, _FROM_RATE_OR_GYROSCOPE if hurried else None))
    return (*doubts, *_gap_doubts(imu, segmentation))


def _gap_doubts(imu: Imu, segmentation: Segmentation) -> list[Doubt]:
    lost = np.zeros(round(imu.duration_s * imu.fps), dtype=bool)
    for start, end in imu.gaps_s:
        lost[round(start * imu.fps) + 1 : round(end * imu.fps)] = True
    share, name = max((lost[phase.samples(imu.fps)].mean(), phase.phase) for phase in segmentation.phases)
    if share > _MAX_FILLED_SHARE:
        return [Doubt(f"gaps in the signal hide {share:.0%} of a {name.replace('_', '-')} phase", f"^{name}_")]
    if imu.missing_share > _MAX_MISSING_SHARE:
        return [Doubt(f"{imu.missing_share:.0%} of the samples are missing")]
    return []
