"""What a person can do. The limits are wide, since severe Parkinson's is slow, short-stepped and sometimes hurried."""

from dataclasses import replace

import numpy as np

from pdnet.doubts import Doubt
from pdnet.measures.turning import Turn
from pdnet.preprocess import orient
from pdnet.preprocess.size import body_height
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import both

_RATE = "check fps=, and give true_fps= for slow motion"
_CADENCE = (35.0, 260.0)  # steps a minute
_LONGEST_STEP = 0.65  # body heights
# A step of over _FULL_STEP body heights is a fall onto the other foot, which takes a time that gravity sets.
_FULL_STEP, _FULL_CADENCE = 0.3, (65.0, 190.0)
# The pelvis's travel in a step over the ankles' distance: in 2D, and in 3D, where one camera shortens the second.
_TRAVEL_PER_STEP = {False: (0.7, 1.45), True: (0.6, 2.2)}
_LONGEST_HESITATION_S = 3.0
_STANCE_SHARE = (0.45, 0.92)
_LEAST_FRAMES_PER_STEP = _LEAST_FRAMES_PER_TAP = 4
_FASTEST_TAPS_HZ, _WIDEST_TAP_PALMS, _MOST_JITTER = 8.0, 2.6, 0.35
_SMALLEST_TAP_PALMS = 0.11
_FASTEST_TURN_DEG_S, _TURN_MARGIN_S = 500.0, 0.2
_LEGS = (("left_ankle", "pelvis"), ("right_ankle", "pelvis"))


def of_steps(cadence: float, apart: float, travel: float, fps: float, spatial: bool) -> list[Doubt]:
    """From steps a minute, and in body heights the ankles' distance and the pelvis's travel at a usual step."""
    low, high = _FULL_CADENCE if apart > _FULL_STEP else _CADENCE
    found = []
    if cadence < low or cadence > high:
        pace = f"under {low:g}" if cadence < low else f"over {high:g}"
        cause = "is odd for steps so long" if apart > _FULL_STEP else "may mean steps too small to count"
        found.append(f"a cadence {pace} {cause}: {_RATE}")
    if 60 * fps / cadence < _LEAST_FRAMES_PER_STEP:
        found.append(f"a step takes under {_LEAST_FRAMES_PER_STEP} frames, too few to time it")
    if apart > _LONGEST_STEP:
        found.append("its steps are longer than legs allow: check the picture's width and height")
    least, most = _TRAVEL_PER_STEP[spatial]
    if travel < least * apart or travel > most * apart:
        found.append("its steps do not add up to its travel: steps are miscounted, or the camera moves")
    return list(map(Doubt, found))


def of_forearm(ratio: float) -> list[Doubt]:
    """ratio: the metres that the forearm gives a length, over those that the trunk and legs give it."""
    if not 0.75 < ratio < 1.33:
        return [Doubt("its forearm, which gives the metres, is out of proportion: leave height_m out")]
    return []


def of_count(alternating: float, haste: float, shorter: float) -> list[Doubt]:
    """alternating: the share of heel strikes that follow the other foot's.

    haste, shorter: the cadence, and the quicker side's step time, over those of a usual step.
    """
    if alternating < 0.5 or haste > 1.12 or shorter < 0.5:
        return [Doubt("its left and right steps do not follow in turn: the legs are hidden or mixed up")]
    return []


def of_hesitation(seconds: float) -> list[Doubt]:
    if seconds > _LONGEST_HESITATION_S:
        return [
            Doubt(f"it stops or slows for over {_LONGEST_HESITATION_S:g} s, and only the brisker walking is measured")
        ]
    return []


def of_pace(kept_up: float) -> list[Doubt]:
    """kept_up: a pass's speed over that of its usual step."""
    if kept_up < 0.7:
        return [Doubt("it stops or slows on the way: the speed includes that, and cadence and step length do not")]
    return []


def of_stance(share: float) -> list[Doubt]:
    if share < _STANCE_SHARE[0] or share > _STANCE_SHARE[1]:
        return [Doubt("its feet are not on the ground for a walker's share of the stride")]
    return []


def of_taps(frequency_hz: float, amplitude_palms: float, jitter: float, fps: float) -> list[Doubt]:
    """jitter: what smoothing takes from the distance between the fingertips, over the spread that it leaves."""
    found = []
    if jitter > _MOST_JITTER:
        found.append("its taps hardly stand out from the detector's noise")
    if frequency_hz > _FASTEST_TAPS_HZ:
        found.append("nobody taps so fast: check fps=")
    if fps / frequency_hz < _LEAST_FRAMES_PER_TAP:
        found.append(f"a tap takes under {_LEAST_FRAMES_PER_TAP} frames, too few to measure it")
    if amplitude_palms > _WIDEST_TAP_PALMS:
        found.append("its fingers open wider than a hand can, or its palm points at the camera")
    return list(map(Doubt, found))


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
        return [Doubt("its knees bend backwards: its axes are left-handed or its sides swapped, so left may be right")]
    return []


def of_flips(body: PoseSequence) -> list[Doubt]:
    """For a 3D body, before it is cleaned: hips and shoulders that both reverse from one frame to the next."""
    points = body.select(both("hip", "shoulder"), allow_missing=True).keypoints
    across = points[:, ::2] - points[:, 1::2]
    flipped = np.fmax.reduce((across[1:] * across[:-1]).sum(axis=-1), axis=1) < 0
    # A single frame flips there and back, and is smoothed away.
    if len(frames := np.flatnonzero(flipped)) % 2 or (frames[1::2] - frames[::2] > 0.1 * body.fps).any():
        return [Doubt("its left and right sides change places, which makes false turns")]
    return []


def of_turn(turn: Turn, seen: np.ndarray, fps: float, trimmed: bool) -> list[Doubt]:
    """seen: [frame] bool, for the whole recording."""
    start, stop, margin = int(turn.start_s * fps), int(turn.end_s * fps) + 1, round(_TURN_MARGIN_S * fps)
    found = []
    if turn.peak_velocity_deg_s > _FASTEST_TURN_DEG_S:
        found.append("nobody turns so fast: the detector may have swapped left and right, or fps= is wrong")
    if seen[start:stop].mean() < 0.75:
        found.append("the body is not seen for over a quarter of this turn")
    elif not trimmed and not np.pad(seen, margin)[[start, min(stop, len(seen)) - 1 + 2 * margin]].all():
        found.append("this turn begins or ends out of sight, and may be larger")
    return list(map(Doubt, found))
