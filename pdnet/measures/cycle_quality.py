"""Reasons to doubt the measures of finger tapping and of the other repeated movements."""

import numpy as np

from pdnet.doubts import EVERYTHING, Doubt
from pdnet.measures.quality import TIME_COLUMNS

# The columns that a doubt blanks, as regular expressions.
_ALL_BUT_AMPLITUDE = r"^(?!amplitude_(mm|palms)|cycle_amplitude)"
_FINGER_TRAVEL = r"^(amplitude|cycle_|angular|opening|closing)"

# Finger tapping. Distances are in palm lengths.
_MIN_FRAMES_PER_TAP = 4
_MAX_TAP_HZ = 8.0
_MAX_TAP_PALMS = 2.6
_MIN_TAP_PALMS = 0.11
_MAX_JITTER_RATIO = 0.35
# Taps that are both this fast and this wide are rare.
_FAST_TAP_HZ = 6.0
_WIDE_TAP_PALMS = 0.7
# The fingertips do not close if they stay further apart than both of these.
_MAX_CLOSED_SHARE = 0.65  # of their distance when open
_MAX_CLOSED_PALMS = 0.4
_MAX_UNCOUNTED_SHARE = 0.25  # of the fingers' movements

# The other repeated movements.
_MAX_UNEVENNESS = 0.3  # see `Cycles.unevenness`
_MAX_GROWTH_PCT = 50.0
_MIN_TREMOR_HZ = 4.0
_MAX_FIST_PALMS = 1.4  # from the fingertips to the wrist
_MIN_FINGER_SHARE = 0.4  # the travel of the stillest finger, divided by that of the liveliest
_FACE_ON_PALMS = 0.55  # a palm that looks this wide may be facing the camera
_MAX_BENDING_SHARE = 0.7  # the index finger's travel to and from the wrist, divided by the knuckles' as they turn
_MAX_SEATED_THIGH_SHANKS = 0.8  # the hip's height above the knee
_MAX_SEATED_TRAVEL_SHANKS = 0.5  # of the hip in one cycle
_MAX_ANKLE_SHARE = 0.6  # of the toe's lift
_MIN_KNEE_SHARE = 0.3  # of the ankle's lift

NEVER_CLOSES = Doubt("its fingertips never come near each other, so this may be no tapping")


def tap_doubts(frequency_hz: float, amplitude_palms: float, jitter: float, fps: float) -> list[Doubt]:
    """jitter: the noise in the distance between the fingertips, divided by the SD of the smoothed distance."""
    found = []
    if jitter > _MAX_JITTER_RATIO:
        # The amplitude still says how little the fingers move.
        found.append(Doubt("its taps hardly stand out from the detector's noise", _ALL_BUT_AMPLITUDE))
    if frequency_hz > _MAX_TAP_HZ:
        found.append(Doubt("nobody taps so fast: check fps=", TIME_COLUMNS))
    elif frequency_hz > _FAST_TAP_HZ and amplitude_palms > _WIDE_TAP_PALMS:
        found.append(Doubt("few people tap so fast and so wide: check fps="))
    if fps / frequency_hz < _MIN_FRAMES_PER_TAP:
        reason = f"a tap takes under {_MIN_FRAMES_PER_TAP} frames, too few to measure it"
        found.append(Doubt(reason, _FINGER_TRAVEL))
    if amplitude_palms > _MAX_TAP_PALMS:
        found.append(
            Doubt("its fingers open wider than a hand can, or its palm points at the camera", "^(amplitude|cycle_)")
        )
    return found


def finger_closing_doubts(open_palms: float, closed_palms: float, uncounted: float) -> list[Doubt]:
    """Check that the fingers open and close. `uncounted` is the share of movements too small to count as taps."""
    found = []
    if closed_palms > max(_MAX_CLOSED_SHARE * open_palms, _MAX_CLOSED_PALMS):
        found.append(NEVER_CLOSES)
    if uncounted >= _MAX_UNCOUNTED_SHARE or open_palms - closed_palms < _MIN_TAP_PALMS:
        found.append(Doubt("many of its movements are too small to count as taps"))
    return found


def cycle_doubts(rate_hz: float, fps: float, is_clear: bool, unevenness: float, uncounted: float) -> list[Doubt]:
    """Check any repeated movement. It `is_clear` if it is several times the smallest that can be measured."""
    found = []
    if rate_hz > _MAX_TAP_HZ:
        found.append(Doubt("nobody repeats a movement so fast: check fps=", TIME_COLUMNS))
    if fps / rate_hz < _MIN_FRAMES_PER_TAP:
        reason = f"a cycle takes under {_MIN_FRAMES_PER_TAP} frames, too few to measure it"
        found.append(Doubt(reason, f"{_FINGER_TRAVEL}|irregularity"))
    if not is_clear:
        cause = "may be a tremor" if rate_hz >= _MIN_TREMOR_HZ else "pauses may be miscounted"
        found.append(Doubt(f"its movement is hardly larger than the detector's noise, and {cause}"))
    if unevenness > _MAX_UNEVENNESS:
        found.append(Doubt("its movements have no steady rhythm, so this may be no repeated movement"))
    if uncounted >= _MAX_UNCOUNTED_SHARE:
        found.append(Doubt("many of its movements are too small to count as cycles"))
    return found


def growth_doubts(decrement_pct: float) -> list[Doubt]:
    """A movement that seems to grow this much has mostly false starts at its beginning, or is two attempts."""
    reason = "its first movements are far smaller than its last, so it may be no single attempt"
    return [Doubt(reason, "decrement")] if -decrement_pct > _MAX_GROWTH_PCT else []


def lost_cycle_doubts(lost_s: float, rate_hz: float) -> list[Doubt]:
    """lost_s: for how long the joints are not seen between the first cycle and the last."""
    if lost_s * rate_hz >= 1:
        return [Doubt(f"it is lost for {lost_s:.1f} s, in which no cycle or pause is counted")]
    return []


def fist_doubts(closed_palms: float, finger_share: float) -> list[Doubt]:
    """Check that all four fingers open and close."""
    if finger_share < _MIN_FINGER_SHARE:
        return [Doubt("only some of its fingers move, so this may be finger tapping")]
    if closed_palms > _MAX_FIST_PALMS:
        return [Doubt("its fingers never close to a fist, so this may be no hand opening")]
    return []


def fold_doubts(across: np.ndarray) -> list[Doubt]:
    """Check a flat hand in a picture. `across` [frame, 2] is the line of its knuckles, in palm lengths.

    It looks the same on both sides of facing the camera, so one swing through that position looks like two.
    """
    widest = across[np.linalg.norm(across, axis=1).argmax()]
    least, most = np.percentile(across @ widest / np.linalg.norm(widest), [5, 95])
    if most > _FACE_ON_PALMS and least > -most / 2:
        reason = "its palm may swing past facing the camera, which would double the rate: film it from another side"
        return [Doubt(reason, "^(cycle|rate|amplitude)")]
    return []


def bending_doubts(finger_palms: float, knuckles_palms: float) -> list[Doubt]:
    """Check that a hand turns more than its fingers bend, from the travel of each in one cycle."""
    if finger_palms > _MAX_BENDING_SHARE * knuckles_palms:
        return [Doubt("its fingers bend more than its palm turns, so this may be no pronation")]
    return []


def seated_doubts(thigh_shanks: float, travel_shanks: float) -> list[Doubt]:
    """Check that a person sits, from the hip's height above the knee and its travel in one cycle."""
    if travel_shanks > _MAX_SEATED_TRAVEL_SHANKS:
        return [Doubt("the person walks or rises, and this movement is made while seated", EVERYTHING)]
    if thigh_shanks > _MAX_SEATED_THIGH_SHANKS:
        return [Doubt("the person seems to stand or walk, and this movement is made while seated")]
    return []


def heel_doubts(ankle_share: float) -> list[Doubt]:
    if ankle_share > _MAX_ANKLE_SHARE:
        return [Doubt("its heel leaves the floor, so this may be no toe tapping")]
    return []


def stamping_doubts(knee_share: float) -> list[Doubt]:
    if knee_share < _MIN_KNEE_SHARE:
        return [Doubt("its knee does not rise with its foot, so this may be no leg agility")]
    return []
