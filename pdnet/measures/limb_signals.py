"""The signal of each repeated movement of the motor exam, and of a distance or an angle that the user names."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdnet.doubts import Doubt
from pdnet.errors import PdnetError
from pdnet.measures import cycle_quality
from pdnet.measures.deng import palm_length
from pdnet.measures.forearm import roll_deg, roll_in_picture
from pdnet.measures.repeated import Cycles, Signal, measure_repeats
from pdnet.measures.signals import angle_deg, statistic
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import FINGERS, HAND, KNUCKLES, SIDES, is_hand, limb
from pdnet.transforms.base import Source, pose_of
from pdnet.transforms.cleaning import Cleaned, clean_hand, clean_limb, shows_spikes
from pdnet.transforms.plausible import METRES
from pdnet.transforms.size import body_height, median

_FINGERTIPS = tuple(f"{finger}_tip" for finger in FINGERS if finger != "thumb")
_LEG = ("hip", "knee", "ankle", "big_toe")
# The smallest movement that counts as a cycle.
_MIN_OPENING_PALMS = 0.1
_MIN_ROLL_DEG = 10.0
_MIN_ROLL_PALMS = 0.04
_MIN_LIFT_SHANKS = 0.02
_MIN_ANGLE_DEG = 5.0
_MIN_DISTANCE_SHARE = 0.05  # of the median distance
_MIN_TURNING_PALMS = 0.1  # by which the line of the knuckles must change in a picture
_MAX_TAPPING_PINKY_PALMS = 0.6
_MAX_RESTING_SHARE = 0.2  # of the other side's amplitude


def _in_unit(pose: PoseSequence, size: float, unit: str) -> tuple[float, str]:
    """The factor and unit for lengths: millimetres for metric 3D keypoints, and otherwise this `size`."""
    if pose.keypoints.shape[2] == 3 and pose.units in METRES:
        return 1000 * METRES[pose.units], "mm"
    return 1 / size, unit


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors.astype(float), axis=-1)


def _travel(values: np.ndarray, cycles: Cycles) -> float:
    """The usual range of values [frame] or [frame, axis] within one cycle."""
    frames = np.rint(cycles.peaks_s * cycles.signal.fps).astype(int)
    whole = np.flatnonzero(np.isfinite(cycles.periods_s))
    ranges = [np.ptp(values[frames[k - 1] : frames[k] + 1], axis=0) for k in whole]
    return statistic([float(np.linalg.norm(each)) for each in ranges], "median")


def _doubted(cycles: Cycles, mended: Cleaned, joints: Sequence[str], doubts: Sequence[Doubt] = ()) -> Cycles:
    return replace(cycles, doubts=(*cycles.doubts, *doubts, *mended.doubts(tuple(joints), cycles.moving)))


def _reach(hand: PoseSequence) -> np.ndarray:
    """[frame, finger]: how far each fingertip is from the wrist."""
    return _length(hand.select(_FINGERTIPS).keypoints - hand.joint("wrist")[:, None])


def measure_hand_opening(hand: PoseSequence) -> Cycles:
    """Item 3.5, from the mean distance of the four fingertips from the wrist."""
    mended = clean_hand(pose_of(hand, _FINGERTIPS), HAND, shows_spikes(hand))
    palm = statistic(palm_length(mended.pose), "median")
    scale, unit = _in_unit(hand, palm, "palms")
    reach = _reach(mended.pose)
    smallest = _MIN_OPENING_PALMS * palm * scale
    cycles = measure_repeats(Signal(scale * reach.mean(axis=1), hand.fps, unit, smallest, "fingertips to wrist"))
    travels = [_travel(finger, cycles) for finger in reach.T]
    closed = float(np.percentile(reach[cycles.moving].mean(axis=1), 10)) / palm
    return _doubted(cycles, mended, _FINGERTIPS, cycle_quality.fist_doubts(closed, min(travels) / max(travels)))


def whole_hand_doubts(hand: PoseSequence, taps: Cycles) -> list[Doubt]:
    """Check that finger tapping is no hand opening, in which the thumb and index finger part as well."""
    if not all(map(hand.has, _FINGERTIPS)):
        return []
    if _travel(_reach(hand)[:, -1], taps) > _MAX_TAPPING_PINKY_PALMS * statistic(palm_length(hand), "median"):
        return [Doubt("its little finger opens and closes too, so this may be hand opening")]
    return []


def measure_pronation(hand: PoseSequence) -> Cycles:
    """Item 3.6, from the hand's rotation about its long axis. A picture gives no angle, only the keypoints' travel."""
    mended = clean_hand(hand, HAND, shows_spikes(hand))
    hand = mended.pose
    palm = statistic(palm_length(hand), "median")
    across = (hand.joint(KNUCKLES[0]) - hand.joint(KNUCKLES[1])).astype(float) / palm
    doubts = []
    if hand.keypoints.shape[2] == 3:
        cycles = measure_repeats(Signal(roll_deg(hand), hand.fps, "deg", _MIN_ROLL_DEG, "rotation of the hand"))
    else:
        travel, is_unfolded = roll_in_picture(hand)
        cycles = measure_repeats(Signal(travel / palm, hand.fps, "palms", _MIN_ROLL_PALMS, "rotation of the hand"))
        if not _travel(across, cycles) >= _MIN_TURNING_PALMS:
            raise PdnetError("its knuckles hardly turn in the picture, so no pronation can be measured")
        doubts = [] if is_unfolded else cycle_quality.fold_doubts(across[cycles.moving])
    if all(map(hand.has, _FINGERTIPS)):
        doubts += cycle_quality.bending_doubts(_travel(_reach(hand)[:, 0], cycles) / palm, _travel(across, cycles))
    return _doubted(cycles, mended, KNUCKLES, doubts)


def split_legs(source: Source, parts: Sequence[str]) -> dict[str, PoseSequence]:
    """Each leg that has these parts, by its side."""
    pose = pose_of(source)
    sides = [side for side in SIDES if not pose.lacking(limb(side, *parts))]
    if not sides:
        pose_of(source, limb(SIDES[0], *parts))  # which names the joints that it lacks
    return {side: pose.select(limb(side, *_LEG), allow_missing=True) for side in sides}


def _measure_lift(leg: PoseSequence, part: str, above: str, name: str) -> Cycles:
    """From the height of one `part` of a leg `above` another. Up is the shank's usual direction, whatever the axes."""
    joints = dict(zip(_LEG, leg.joints, strict=True))
    shank = median(leg.joint(joints["knee"]) - leg.joint(joints["ankle"])).astype(float)
    if not (size := float(_length(shank))) > 0:
        raise PdnetError("its knee and ankle are never seen together")
    mended = clean_limb(leg, leg.joints, size)
    tracks = {name: mended.pose.joint(joint).astype(float) / size for name, joint in joints.items()}
    heights = {name: track @ shank / size for name, track in tracks.items()}
    scale, unit = _in_unit(leg, size, "shanks")
    lift = size * scale * (heights[part] - heights[above])
    cycles = measure_repeats(Signal(lift, leg.fps, unit, _MIN_LIFT_SHANKS * size * scale, name))
    doubts = cycle_quality.seated_doubts(
        statistic((heights["hip"] - heights["knee"])[cycles.moving], "median"), _travel(tracks["hip"], cycles)
    )
    if part == "big_toe":
        doubts += cycle_quality.heel_doubts(_travel(heights["ankle"], cycles) / _travel(heights[part], cycles))
    else:
        doubts += cycle_quality.stamping_doubts(_travel(heights["knee"], cycles) / _travel(heights[part], cycles))
    return _doubted(cycles, mended, [joints[part], joints[above]], doubts)


def measure_toe_tapping(leg: PoseSequence) -> Cycles:
    """Item 3.7, on one of `split_legs`."""
    return _measure_lift(leg, "big_toe", "ankle", "toe above ankle")


def measure_leg_agility(leg: PoseSequence) -> Cycles:
    """Item 3.8, on one of `split_legs`."""
    return _measure_lift(leg, "ankle", "hip", "ankle above hip")


def measure_own(source: Source, joints: tuple[str, ...]) -> Cycles:
    """From the distance between two joints, or the angle at the middle one of three."""
    pose = pose_of(source, joints)
    points = pose.select(joints).keypoints
    if not (apart := statistic(_length(points[:, 0] - points[:, 1]), "median")) > 0:
        raise PdnetError(f"{joints[0]} and {joints[1]} are seldom or never seen apart")
    mended = clean_limb(pose, joints, apart)
    first, second, *third = mended.pose.keypoints.astype(float).swapaxes(0, 1)
    if third:
        values = angle_deg(first - second, third[0] - second)
        signal = Signal(values, pose.fps, "deg", _MIN_ANGLE_DEG, f"angle at {joints[1]}")
    else:
        scale, unit = _in_unit(pose, *_own_size(pose))
        values = scale * _length(first - second)
        smallest = _MIN_DISTANCE_SHARE * statistic(values, "median")
        signal = Signal(values, pose.fps, unit, smallest, " to ".join(joints))
    return _doubted(measure_repeats(signal), mended, joints)


def _own_size(pose: PoseSequence) -> tuple[float, str]:
    """A hand's palm or a body's height, with its unit. Any other skeleton keeps the units of its keypoints."""
    if is_hand(pose.joints) and not pose.lacking(("wrist", *KNUCKLES)):
        size, unit = statistic(palm_length(pose), "median"), "palms"
    else:
        try:
            size, unit = body_height(pose), "body_heights"
        except PdnetError:
            size, unit = np.nan, ""
    return (size, unit) if size > 0 else (1.0, "px" if pose.units == "px" else "units")


def only_follows(cycles: Cycles, other: Cycles) -> bool:
    """Whether a limb moves far less than the other, and mostly at the same time, as a resting limb does."""
    at_once = other.moving[cycles.moving].mean() > 0.5
    return bool(at_once and cycles.amplitude < _MAX_RESTING_SHARE * other.amplitude)
