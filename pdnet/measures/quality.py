"""Quality checks on walks, repeated movements and turns. Each returns `Doubt`s, which name the columns to leave blank.

The limits are wide, since severe Parkinson's is slow, short-stepped and sometimes hurried. A result that is merely
unusual keeps its numbers.
"""

import math
from dataclasses import replace

import numpy as np

from pdnet.doubts import EVERYTHING, LENGTHS, Doubt
from pdnet.errors import PdnetError
from pdnet.measures.gait_events import Steps
from pdnet.measures.signals import statistic
from pdnet.measures.turning import Heading, Turn
from pdnet.measures.walker import LEG_JOINTS, side_view_doubts, track_walker
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import both
from pdnet.transforms import orient
from pdnet.transforms.cleaning import clean_body
from pdnet.transforms.size import body_height

# The columns that a doubt blanks, as regular expressions.
_SUPPORT = r"(stance|swing|support)_time"
_FROM_HEEL_STRIKES = rf"^(left|right)_(step|stride)_|step_width|{_SUPPORT}"
_FROM_STEPS = rf"cadence|step_length|arm_swing|{_FROM_HEEL_STRIKES}"
_ANY_LENGTH = rf"{LENGTHS}|body_heights"

# Walks.
_CADENCE_PER_MIN = (35.0, 260.0)
_MAX_STEP_HEIGHTS = 0.65
_FOREARM_RATIO = (0.75, 1.33)  # times its usual share of the body
_MIN_ALTERNATING_SHARE = 0.5  # of the heel strikes
_STRIKES_PER_STEP = (0.8, 1.25)
_MIN_SIDE_STEP_RATIO = 0.5  # the quicker side's step time, divided by the mean of both sides
_MIN_SPEED_RATIO = 0.7  # a pass's speed, divided by the speed of its typical step
_MIN_WALKED_HEIGHTS = 0.1  # the shortest pass is over three times as long
_MAX_HESITATION_S = 3.0
_STANCE_SHARE = (0.45, 0.92)  # of the stride
_MIN_FRAMES_PER_STEP = 4

# Turns.
_MAX_TURN_DEG_S = 500.0
_TURN_MARGIN_S = 0.2
_DOUBTED_GAP_S = 0.5
_BLANKING_GAP_S = 1.0
_MAX_FLIP_S = 0.1  # a left-right swap this brief is smoothed away
_MIN_VISIBLE_SHARE = 0.75  # of a turn's frames
_MID_TURN_VELOCITY_SHARE = 0.75  # of the peak velocity
_LEGS = (("left_ankle", "pelvis"), ("right_ankle", "pelvis"))

TIME_COLUMNS = r"_(s2?|hz|per_min)(_|$)"  # the columns that depend on the clock
CHECK_RATE = "check fps=, and give true_fps= for slow motion"
_USUAL_PASSING_S = 0.23  # see `Steps.passing_s`
_MAX_PASSING_RATIO = math.sqrt(2)  # halfway to a frame rate that is wrong by a factor of two
_SLOW_CADENCE_PER_MIN = 70.0  # above this cadence, a slow swing means a stiff leg
_MIN_TIMED_STEPS = 2
_MIN_SWUNG_STEP_HEIGHTS = 0.15  # a shorter step is a shuffle, which can take any time
_FULL_STEP_HEIGHTS = 0.25
_FULL_STEP_CADENCE_PER_MIN = (60.0, 170.0)


def step_doubts(steps: Steps, fps: float, is_3d: bool) -> list[Doubt]:
    """Check the step count, cadence and step length. `fps` is the frame rate before any resampling."""
    if not len(steps.strides_s):
        return [Doubt("no whole stride is seen, which cadence needs", "cadence")]
    if not steps.match_travel(is_3d):
        return [Doubt("its steps do not add up to its travel: steps are miscounted, or the camera moves", _FROM_STEPS)]
    found = swing_time_doubts(steps, is_3d)
    least, most = _CADENCE_PER_MIN
    if not least <= steps.cadence <= most:
        pace = f"under {least:g}" if steps.cadence < least else f"over {most:g}"
        found.append(Doubt(f"a cadence {pace} may mean steps too small to count: {CHECK_RATE}", _FROM_STEPS))
    if steps.period_s * fps < _MIN_FRAMES_PER_STEP:
        found.append(Doubt(f"a step takes under {_MIN_FRAMES_PER_STEP} frames, too few to time it", _FROM_STEPS))
    if steps.usual_length > _MAX_STEP_HEIGHTS:
        found.append(Doubt("its steps are longer than legs allow: check the picture's width and height", _ANY_LENGTH))
    return found


def view_doubts(oblique: list[Doubt]) -> list[Doubt]:
    """Make the doubts about an oblique view blank the lengths and angles. Times do not depend on the view."""
    return [replace(doubt, spoils=f"{_ANY_LENGTH}|angle") for doubt in oblique]


def ground_doubts(is_facing: bool, steps_match_travel: bool) -> list[Doubt]:
    """Check a walk whose travel comes from its feet, as on a treadmill. That needs a side view and sound steps."""
    if is_facing:
        return [Doubt("it is filmed from the front or the back, and this task needs a side view", EVERYTHING)]
    if not steps_match_travel:
        return [Doubt("its speed comes from its feet, and their steps do not bear it out", _ANY_LENGTH)]
    return []


def crossing_doubts(walked_heights: float) -> list[Doubt]:
    """walked_heights: a pass's measured speed times its duration."""
    if walked_heights < _MIN_WALKED_HEIGHTS:
        return [Doubt("it crosses the image by a jump of the track, and not by its steps", EVERYTHING)]
    return []


def forearm_doubts(ratio: float) -> list[Doubt]:
    """ratio: the scale that the forearm gives, divided by the scale that the trunk and legs give."""
    if not _FOREARM_RATIO[0] < ratio < _FOREARM_RATIO[1]:
        return [Doubt("its forearm, which gives the metres, is out of proportion: leave height_m out", LENGTHS)]
    return []


def heel_strike_doubts(alternating: float, per_step: float, shorter: float) -> list[Doubt]:
    """Check that left and right heel strikes alternate evenly.

    alternating: the share of heel strikes that follow one of the other foot.
    per_step: the number of heel strikes per counted step.
    shorter: the quicker side's step time, divided by the mean of both sides.
    """
    least, most = _STRIKES_PER_STEP
    if alternating < _MIN_ALTERNATING_SHARE or per_step < least or per_step > most or shorter < _MIN_SIDE_STEP_RATIO:
        reason = "its left and right steps do not follow in turn: the legs are hidden or mixed up"
        return [Doubt(reason, _FROM_HEEL_STRIKES)]
    return []


def hesitation_doubts(seconds: float) -> list[Doubt]:
    if seconds > _MAX_HESITATION_S:
        return [Doubt(f"it stops or slows for over {_MAX_HESITATION_S:g} s, and only the brisker walking is measured")]
    return []


def speed_doubts(speed_ratio: float) -> list[Doubt]:
    """speed_ratio: a pass's mean speed, divided by the speed of its typical step."""
    if speed_ratio < _MIN_SPEED_RATIO:
        return [Doubt("it stops or slows on the way: the speed includes that, and cadence and step length do not")]
    return []


def stance_doubts(share: float) -> list[Doubt]:
    if share < _STANCE_SHARE[0] or share > _STANCE_SHARE[1]:
        return [Doubt("its feet are not on the ground for a walker's share of the stride", _SUPPORT)]
    return []


def mirroring_doubts(body: PoseSequence) -> list[Doubt]:
    """Check that a 3D body is not mirrored, by the way in which its knees bend."""
    height = body_height(body)
    levelled = replace(body, keypoints=body.keypoints @ orient.level(body, _LEGS, "pelvis", height))
    if orient.is_mirrored(levelled, height):
        reason = "its knees bend backwards: its axes are left-handed or its sides swapped, so left may be right"
        return [Doubt(reason, "^(angle_deg|direction)$")]
    return []


def side_swap_doubts(body: PoseSequence) -> list[Doubt]:
    """Check a raw 3D body for left-right swaps, in which hips and shoulders both reverse within one frame."""
    points = body.select(both("hip", "shoulder"), allow_missing=True).keypoints
    across = points[:, ::2] - points[:, 1::2]
    flipped = np.fmax.reduce((across[1:] * across[:-1]).sum(axis=-1), axis=1) < 0
    # A single frame flips there and back, and is smoothed away.
    if len(frames := np.flatnonzero(flipped)) % 2 or (frames[1::2] - frames[::2] > _MAX_FLIP_S * body.fps).any():
        return [Doubt("its left and right sides change places, which makes false turns", EVERYTHING)]
    return []


def tracking_gap_doubts(seen: np.ndarray, fps: float, start_s: float = 0.0, end_s: float = np.inf) -> list[Doubt]:
    """Check for gaps in `seen` [frame] during a turn. A rotation of over 180° in a gap cannot be detected."""
    times_s = np.flatnonzero(seen) / fps
    touches = (times_s[1:] > start_s - _TURN_MARGIN_S) & (times_s[:-1] < end_s + _TURN_MARGIN_S)
    if (lost_s := np.diff(times_s)[touches].max(initial=0) - 1 / fps) <= _DOUBTED_GAP_S:
        return []
    reason = f"the body is lost for {lost_s:.1f} s, in which it may have turned further"
    return [Doubt(reason, "_deg|direction|duration" if lost_s > _BLANKING_GAP_S else None)]


def turn_doubts(turn: Turn, heading: Heading, seen: np.ndarray, fps: float, trimmed: bool, lifted: bool) -> list[Doubt]:
    """Check a turn's speed, and that all of it is visible. `seen` is [frame] bool, for the whole recording."""
    start = int(turn.start_s * fps)
    stop = min(int(turn.end_s * fps) + 1, len(seen))
    margin = round(_TURN_MARGIN_S * fps)
    cut = ~np.pad(seen, margin)[[start, stop - 1 + 2 * margin]]
    if lifted:
        # A lifted heading seldom comes to rest, and its error is larger than the slow end of a turn.
        times_s = [turn.start_s, turn.start_s + _TURN_MARGIN_S, turn.end_s - _TURN_MARGIN_S, turn.end_s]
        ends_deg_s = np.abs(np.diff(np.interp(times_s, heading.times_s, heading.degrees)))[::2] / _TURN_MARGIN_S
        cut &= ends_deg_s > _MID_TURN_VELOCITY_SHARE * turn.peak_velocity_deg_s
    found = []
    if turn.peak_velocity_deg_s > _MAX_TURN_DEG_S:
        reason = "nobody turns so fast: the detector may have swapped left and right, or fps= is wrong"
        found.append(Doubt(reason, "_deg|direction|duration"))
    if seen[start:stop].mean() < _MIN_VISIBLE_SHARE:
        found.append(Doubt("the body is not seen for over a quarter of this turn", "^peak_"))
    elif not trimmed and cut.any():
        found.append(Doubt("this turn begins or ends out of sight, and may be larger"))
    return found


def frame_rate_doubts(pose: PoseSequence) -> list[Doubt]:
    """Check the frame rate of a raw recording of a walk, in 3D or from the side. Any other recording passes."""
    if len(pose) < pose.fps or not all(map(pose.has, LEG_JOINTS)):
        return []
    try:
        mended = clean_body(pose, ("pelvis", "neck", *LEG_JOINTS, *both("shoulder")))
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
