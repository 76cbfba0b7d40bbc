"""Whether a walk bears out its frame rate.

Cadence alone cannot tell a slow walker from slow motion. But a swinging leg is a pendulum, timed by gravity: a slow
walker stands longer on both feet, and swings the leg in much the same time as a brisk one.
"""

import math

from pdnet.doubts import Doubt
from pdnet.errors import PdnetError
from pdnet.measures.signals import statistic
from pdnet.measures.steps import Steps
from pdnet.measures.walker import LEG_JOINTS, doubts_of_side_view, walker_of
from pdnet.preprocess.mending import mend
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import both

TIMES = r"_(s2?|hz|per_min)(_|$)"  # the columns that depend on the clock
CHECK_RATE = "check fps=, and give true_fps= for slow motion"
_USUAL_PASSING_S = 0.23
_MOST_OFF = math.sqrt(2)  # times the usual passing: halfway to a rate that is wrong by a factor of two
_SLOW_CADENCE = 70.0  # steps a minute. Over it, a slow swing is a stiff leg's
_LEAST_TIMED_STEPS = 2
_SWUNG_STEP = 0.15  # body heights. A shorter step is a shuffle, which can take any time
_FULL_STEP = 0.25  # body heights
_FULL_STEP_CADENCE = (60.0, 170.0)  # steps a minute


def doubts_of_rate(pose: PoseSequence) -> list[Doubt]:
    """For a body as it was read, in 3D or from the side. Whatever is no such walk gives none."""
    if len(pose) < pose.fps or not all(map(pose.has, LEG_JOINTS)):
        return []
    try:
        mended = mend(pose, ("pelvis", "neck", *LEG_JOINTS, *both("shoulder")))
        walker, _ = walker_of(mended)
    except PdnetError:
        return []
    spatial = pose.keypoints.shape[2] == 3
    steps = Steps.joined([walker.steps(bout, pose.fps) for bout in walker.bouts()])
    doubts = doubts_of_swing(steps, spatial)
    # From the front, the ankles' distance across the picture is not that of a step.
    if doubts and not spatial and doubts_of_side_view(mended, walker):
        return []
    return doubts


def doubts_of_swing(steps: Steps, spatial: bool) -> list[Doubt]:
    """The times are blank only if the cadence is also one that nobody keeps with steps so long."""
    if steps.timed < _LEAST_TIMED_STEPS or not steps.add_up(spatial) or steps.usual_travel < _SWUNG_STEP:
        return []
    if statistic(steps.passing_s, "median") < _USUAL_PASSING_S / _MOST_OFF:
        reason = "its legs swing so fast that the frame rate may be given too high: check fps="
    elif steps.quicker_passing_s > _USUAL_PASSING_S * _MOST_OFF and steps.cadence < _SLOW_CADENCE:
        reason = f"its legs swing so slowly that the frame rate may be given too low: {CHECK_RATE}"
    else:
        return []
    least, most = _FULL_STEP_CADENCE
    certain = steps.usual_travel > _FULL_STEP and not least <= steps.cadence <= most
    return [Doubt(reason, TIMES if certain else None)]
