"""Whether a walk bears out its frame rate.

Cadence alone cannot tell a slow walker from slow motion. But a swinging leg is a pendulum, timed by gravity: a slow
walker stands longer on both feet, and swings the leg in much the same time as a brisk one.
"""

import math

from pdnet.doubts import Doubt
from pdnet.errors import PdnetError
from pdnet.measures.gait_events import Steps
from pdnet.measures.signals import statistic
from pdnet.measures.walker import LEG_JOINTS, side_view_doubts, track_walker
from pdnet.preprocess.mending import mend
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import both

TIME_COLUMNS = r"_(s2?|hz|per_min)(_|$)"  # the columns that depend on the clock
CHECK_RATE = "check fps=, and give true_fps= for slow motion"
_USUAL_PASSING_S = 0.23  # see `Steps.passing_s`
_MAX_PASSING_RATIO = math.sqrt(2)  # halfway to a frame rate that is wrong by a factor of two
_SLOW_CADENCE_PER_MIN = 70.0  # above this cadence, a slow swing means a stiff leg
_MIN_TIMED_STEPS = 2
_MIN_SWUNG_STEP_HEIGHTS = 0.15  # a shorter step is a shuffle, which can take any time
_FULL_STEP_HEIGHTS = 0.25
_FULL_STEP_CADENCE_PER_MIN = (60.0, 170.0)


def doubts_of_rate(pose: PoseSequence) -> list[Doubt]:
    """Check the frame rate of a raw recording of a walk, in 3D or from the side. Any other recording passes."""
    if len(pose) < pose.fps or not all(map(pose.has, LEG_JOINTS)):
        return []
    try:
        mended = mend(pose, ("pelvis", "neck", *LEG_JOINTS, *both("shoulder")))
        walker, _ = track_walker(mended)
    except PdnetError:
        return []
    is_3d = pose.keypoints.shape[2] == 3
    steps = Steps.joined([walker.steps(bout, pose.fps) for bout in walker.bouts()])
    doubts = swing_time_doubts(steps, is_3d)
    # From the front, the ankles' distance across the picture is not that of a step.
    if doubts and not is_3d and side_view_doubts(mended, walker):
        return []
    return doubts


def swing_time_doubts(steps: Steps, is_3d: bool) -> list[Doubt]:
    """Doubt the frame rate if the legs swing too fast or too slowly.

    Cadence alone cannot tell a slow walker from slow motion. But a swinging leg is a pendulum: a slow walker stands
    longer on both feet, and swings the leg in much the same time as a brisk one. The time columns are blanked only if
    the cadence is also implausible for steps of this length.
    """
    if steps.timed < _MIN_TIMED_STEPS or not steps.match_travel(is_3d) or steps.usual_travel < _MIN_SWUNG_STEP_HEIGHTS:
        return []
    if statistic(steps.passing_s, "median") < _USUAL_PASSING_S / _MAX_PASSING_RATIO:
        reason = "its legs swing so fast that the frame rate may be given too high: check fps="
    elif steps.quicker_passing_s > _USUAL_PASSING_S * _MAX_PASSING_RATIO and steps.cadence < _SLOW_CADENCE_PER_MIN:
        reason = f"its legs swing so slowly that the frame rate may be given too low: {CHECK_RATE}"
    else:
        return []
    least, most = _FULL_STEP_CADENCE_PER_MIN
    certain = steps.usual_travel > _FULL_STEP_HEIGHTS and not least <= steps.cadence <= most
    return [Doubt(reason, TIME_COLUMNS if certain else None)]
