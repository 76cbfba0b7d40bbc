"""Why a walk's, a hand's or a turn's measures may be wrong, and which of them that leaves blank.

The limits are wide, since severe Parkinson's is slow, short-stepped and sometimes hurried. What is only unusual keeps
its numbers.
"""

from dataclasses import replace

import numpy as np

from pdnet.doubts import EVERYTHING, LENGTHS, Doubt
from pdnet.measures.rate import CHECK_RATE, TIMES, doubts_of_swing
from pdnet.measures.steps import Steps
from pdnet.measures.turning import Heading, Turn
from pdnet.preprocess import orient
from pdnet.preprocess.size import body_height
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import both

# Columns, as regular expressions.
_SUPPORT = r"(stance|swing|support)_time"
_FROM_HEEL_STRIKES = rf"^(left|right)_(step|stride)_|step_width|{_SUPPORT}"
_FROM_STEPS = rf"cadence|step_length|arm_swing|{_FROM_HEEL_STRIKES}"
_ANY_LENGTH = rf"{LENGTHS}|body_heights"
_ALL_BUT_AMPLITUDE = r"^(?!amplitude)"
_FINGER_TRAVEL = r"^(amplitude|angular|opening|closing)"

_CADENCE = (35.0, 260.0)  # steps a minute
_LONGEST_STEP = 0.65  # body heights
_FOREARM = (0.75, 1.33)  # times its usual share of the body
_LEAST_ALTERNATING = 0.5  # a share of the heel strikes
_STRIKES_PER_STEP = (0.8, 1.25)
_SHORTEST_SIDE = 0.5  # a share of the usual step's time
_LEAST_KEPT_UP = 0.7
_LONGEST_HESITATION_S = 3.0
_STANCE_SHARE = (0.45, 0.92)
_LEAST_FRAMES_PER_STEP = _LEAST_FRAMES_PER_TAP = 4
_FASTEST_TAPS_HZ, _WIDEST_TAP_PALMS, _MOST_JITTER = 8.0, 2.6, 0.35
_SMALLEST_TAP_PALMS = 0.11
_FAST_TAPS_HZ, _WIDE_TAP_PALMS = 6.0, 0.7
_FASTEST_TURN_DEG_S, _TURN_MARGIN_S = 500.0, 0.2
_DOUBTED_LOSS_S, _LONGEST_LOSS_S = 0.5, 1.0
_IN_MID_TURN = 0.75  # a share of the peak velocity
_LEGS = (("left_ankle", "pelvis"), ("right_ankle", "pelvis"))


def of_steps(steps: Steps, fps: float, spatial: bool) -> list[Doubt]:
    """`fps` is the recording's own rate."""
    if not len(steps.strides_s):
        return [Doubt("no whole stride is seen, which cadence needs", "cadence")]
    if not steps.add_up(spatial):
        return [Doubt("its steps do not add up to its travel: steps are miscounted, or the camera moves", _FROM_STEPS)]
    found = doubts_of_swing(steps, spatial)
    least, most = _CADENCE
    if not least <= steps.cadence <= most:
        pace = f"under {least:g}" if steps.cadence < least else f"over {most:g}"
        found.append(Doubt(f"a cadence {pace} may mean steps too small to count: {CHECK_RATE}", _FROM_STEPS))
    if steps.period_s * fps < _LEAST_FRAMES_PER_STEP:
        found.append(Doubt(f"a step takes under {_LEAST_FRAMES_PER_STEP} frames, too few to time it", _FROM_STEPS))
    if steps.usual_apart > _LONGEST_STEP:
        found.append(Doubt("its steps are longer than legs allow: check the picture's width and height", _ANY_LENGTH))
    return found


def of_view(oblique: list[Doubt]) -> list[Doubt]:
    """From the doubts that a walk is seen from the side. Times do not depend on that."""
    return [replace(doubt, spoils=f"{_ANY_LENGTH}|angle") for doubt in oblique]


def of_forearm(ratio: float) -> list[Doubt]:
    """ratio: the metres that the forearm gives a length, over those that the trunk and legs give it."""
    if not _FOREARM[0] < ratio < _FOREARM[1]:
        return [Doubt("its forearm, which gives the metres, is out of proportion: leave height_m out", LENGTHS)]
    return []


def of_heel_strikes(alternating: float, per_step: float, shorter: float) -> list[Doubt]:
    """alternating: the share of heel strikes that follow the other foot's.

    per_step: how many fall in the time of a counted step. shorter: the quicker side's step time over the usual one.
    """
    least, most = _STRIKES_PER_STEP
    if alternating < _LEAST_ALTERNATING or per_step < least or per_step > most or shorter < _SHORTEST_SIDE:
        reason = "its left and right steps do not follow in turn: the legs are hidden or mixed up"
        return [Doubt(reason, _FROM_HEEL_STRIKES)]
    return []


def of_hesitation(seconds: float) -> list[Doubt]:
    if seconds > _LONGEST_HESITATION_S:
        return [
            Doubt(f"it stops or slows for over {_LONGEST_HESITATION_S:g} s, and only the brisker walking is measured")
        ]
    return []


def of_pace(kept_up: float) -> list[Doubt]:
    """kept_up: a pass's speed over that of its usual step."""
    if kept_up < _LEAST_KEPT_UP:
        return [Doubt("it stops or slows on the way: the speed includes that, and cadence and step length do not")]
    return []


def of_stance(share: float) -> list[Doubt]:
    if share < _STANCE_SHARE[0] or share > _STANCE_SHARE[1]:
        return [Doubt("its feet are not on the ground for a walker's share of the stride", _SUPPORT)]
    return []


def of_taps(frequency_hz: float, amplitude_palms: float, jitter: float, fps: float) -> list[Doubt]:
    """jitter: what smoothing takes from the distance between the fingertips, over the spread that it leaves."""
    found = []
    if jitter > _MOST_JITTER:
        # The amplitude still says how little the fingers move.
        found.append(Doubt("its taps hardly stand out from the detector's noise", _ALL_BUT_AMPLITUDE))
    if frequency_hz > _FASTEST_TAPS_HZ:
        found.append(Doubt("nobody taps so fast: check fps=", TIMES))
    elif frequency_hz > _FAST_TAPS_HZ and amplitude_palms > _WIDE_TAP_PALMS:
        found.append(Doubt("few people tap so fast and so wide: check fps="))
    if fps / frequency_hz < _LEAST_FRAMES_PER_TAP:
        reason = f"a tap takes under {_LEAST_FRAMES_PER_TAP} frames, too few to measure it"
        found.append(Doubt(reason, _FINGER_TRAVEL))
    if amplitude_palms > _WIDEST_TAP_PALMS:
        found.append(Doubt("its fingers open wider than a hand can, or its palm points at the camera", "^amplitude"))
    return found


def of_closing(open_palms: float, closed_palms: float, uncounted: float) -> list[Doubt]:
    """From the fingertips' usual distances, and the share of their movements that are too small to be taps."""
    found = []
    if closed_palms > max(0.65 * open_palms, 0.4):
        found.append("its fingertips never come near each other, so this may be no tapping")
    if uncounted >= 0.25 or open_palms - closed_palms < _SMALLEST_TAP_PALMS:
        found.append("many of its movements are too small to count as taps")
    return list(map(Doubt, found))


def of_handedness(body: PoseSequence) -> list[Doubt]:
    """For a 3D body."""
    height = body_height(body)
    levelled = replace(body, keypoints=body.keypoints @ orient.level(body, _LEGS, "pelvis", height))
    if orient.is_mirrored(levelled, height):
        reason = "its knees bend backwards: its axes are left-handed or its sides swapped, so left may be right"
        return [Doubt(reason, "^(angle_deg|direction)$")]
    return []


def of_flips(body: PoseSequence) -> list[Doubt]:
    """For a 3D body, before it is cleaned: hips and shoulders that both reverse from one frame to the next."""
    points = body.select(both("hip", "shoulder"), allow_missing=True).keypoints
    across = points[:, ::2] - points[:, 1::2]
    flipped = np.fmax.reduce((across[1:] * across[:-1]).sum(axis=-1), axis=1) < 0
    # A single frame flips there and back, and is smoothed away.
    if len(frames := np.flatnonzero(flipped)) % 2 or (frames[1::2] - frames[::2] > 0.1 * body.fps).any():
        return [Doubt("its left and right sides change places, which makes false turns", EVERYTHING)]
    return []


def of_lost_body(seen: np.ndarray, fps: float, start_s: float = 0.0, end_s: float = np.inf) -> list[Doubt]:
    """For a turn between these times. Across a gap in `seen` [frame], the body is taken to turn the shortest way."""
    times_s = np.flatnonzero(seen) / fps
    touches = (times_s[1:] > start_s - _TURN_MARGIN_S) & (times_s[:-1] < end_s + _TURN_MARGIN_S)
    if (lost_s := np.diff(times_s)[touches].max(initial=0) - 1 / fps) <= _DOUBTED_LOSS_S:
        return []
    reason = f"the body is lost for {lost_s:.1f} s, in which it may have turned further"
    return [Doubt(reason, "_deg|direction|duration" if lost_s > _LONGEST_LOSS_S else None)]


def of_turn(turn: Turn, heading: Heading, seen: np.ndarray, fps: float, trimmed: bool, lifted: bool) -> list[Doubt]:
    """seen: [frame] bool, for the whole recording."""
    start = int(turn.start_s * fps)
    stop = min(int(turn.end_s * fps) + 1, len(seen))
    margin = round(_TURN_MARGIN_S * fps)
    cut = ~np.pad(seen, margin)[[start, stop - 1 + 2 * margin]]
    if lifted:
        # A lifted heading seldom comes to rest, and its error is larger than the slow end of a turn.
        times_s = [turn.start_s, turn.start_s + _TURN_MARGIN_S, turn.end_s - _TURN_MARGIN_S, turn.end_s]
        ends_deg_s = np.abs(np.diff(np.interp(times_s, heading.times_s, heading.degrees)))[::2] / _TURN_MARGIN_S
        cut &= ends_deg_s > _IN_MID_TURN * turn.peak_velocity_deg_s
    found = []
    if turn.peak_velocity_deg_s > _FASTEST_TURN_DEG_S:
        reason = "nobody turns so fast: the detector may have swapped left and right, or fps= is wrong"
        found.append(Doubt(reason, "_deg|direction|duration"))
    if seen[start:stop].mean() < 0.75:
        found.append(Doubt("the body is not seen for over a quarter of this turn", "^peak_"))
    elif not trimmed and cut.any():
        found.append(Doubt("this turn begins or ends out of sight, and may be larger"))
    return found
