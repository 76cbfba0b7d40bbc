"""The cleaning that comes before every measure."""

from dataclasses import dataclass, replace

import numpy as np

from pdnet.doubts import Doubt
from pdnet.errors import PdnetError
from pdnet.skeleton import PoseSequence
from pdnet.transforms.gaps import MIN_CONFIDENCE, fill_gaps, hide, interpolate_gaps, remove_jumps, running_median
from pdnet.transforms.sides import repair_leg_swaps, with_legs_passing
from pdnet.transforms.size import body_height, bones_of, hand_length, lengths_of, median

_STRETCHED_TIMES = {2: 1.7, 3: 1.5}  # a bone's usual length, by dimensions
# Distances from the running median. One camera's depth shakes the whole body, so the pelvis gets more room than the
# joints round it.
_JUMP_WINDOW_S = 0.3
_PELVIS_JUMP_HEIGHTS = 0.25
_JUMP_HEIGHTS = 0.12
_SPIKE_WINDOW_S = 0.1
_SPIKE_HEIGHTS = 0.05
_LEAST_SPIKE_FPS = 24
_FINGER_SPIKE_WINDOW_S = 0.07
_FINGER_SPIKE_HAND_LENGTHS = 0.3
_FINGER_SPIKE_TIMES = 4  # the 90th percentile of that finger's own distances
# So far in so little time is faster than a sprinter's pelvis.
_LEAP_HEIGHTS = 0.8
_LEAP_S = 0.2
_BODY_GAP_S = 0.3
_HAND_GAP_S = 0.1
_MOST_SHARE_FILLED = 0.35


@dataclass(frozen=True)
class Cleaned:
    """size: the body's height or the hand's length. guessed: [frame, joint], filled in and not seen."""

    pose: PoseSequence
    size: float
    guessed: np.ndarray

    def doubts(self, joints: tuple[str, ...], frames: np.ndarray) -> list[Doubt]:
        """Of a measure that reads these joints in these frames, [frame] bool."""
        shares = {j: self.guessed[frames, self.pose.joints.index(j)].mean() for j in joints if frames.any()}
        poor = [joint for joint, share in shares.items() if share > _MOST_SHARE_FILLED]
        return [Doubt(f"over {_MOST_SHARE_FILLED:.0%} of the {poor[0]}'s points were missing or wild")] if poor else []


def confident(pose: PoseSequence) -> PoseSequence:
    unsure = (pose.confidence < MIN_CONFIDENCE) & pose.visible
    if unsure.any() and not (pose := hide(pose, unsure)).visible.any():
        raise PdnetError(f"no keypoint has a confidence of {MIN_CONFIDENCE:g} or more")
    return pose


def clean_body(pose: PoseSequence, joints: tuple[str, ...], swaps: bool = True) -> Cleaned:
    """These joints of a body, with its pelvis, without unsure and wild points, and with short gaps filled.

    swaps: whether legs that change sides are put back, which suits walking only.
    """
    pose = confident(pose).select(joints, allow_missing=True)
    size = body_height(pose)
    root = joints.index("pelvis")
    pelvis = remove_jumps(pose.select(["pelvis"]), _PELVIS_JUMP_HEIGHTS * size, _JUMP_WINDOW_S)
    path = np.nan_to_num(interpolate_gaps(pelvis.keypoints))
    points = pose.keypoints - path
    points[:, root] = 0 * pelvis.keypoints[:, 0]
    local = replace(pose, keypoints=points)
    if swaps:
        local = repair_leg_swaps(local, size)[0]
        local = with_legs_passing(local, size) if points.shape[2] == 2 else local
    local = remove_jumps(hide(local, _stretched(local, size)), _JUMP_HEIGHTS * size, _JUMP_WINDOW_S)
    if pose.fps >= _LEAST_SPIKE_FPS:
        local = remove_jumps(local, _SPIKE_HEIGHTS * size, _SPIKE_WINDOW_S)
    # In a picture, a planted foot is stiller than the pelvis. In 3D it may shake with it.
    with_pelvis = path * (points.shape[2] == 3)
    filled = fill_gaps(replace(local, keypoints=local.keypoints + (path - with_pelvis)), _BODY_GAP_S)
    filled = hide(filled, _leaps(pelvis, size)[:, None])
    guessed = ~local.visible & (filled.visible | pose.visible)
    return Cleaned(replace(filled, keypoints=filled.keypoints + with_pelvis), size, guessed)


def _leaps(pelvis: PoseSequence, size: float) -> np.ndarray:
    """[frame]: where the track passes from one figure to another for good, as from a false detection to the person.

    Left in or filled in, those frames would be a dash across the room.
    """
    path = running_median(pelvis.keypoints[:, 0], _JUMP_WINDOW_S, pelvis.fps)
    frames = np.arange(len(path))
    reach = max(1, round(_LEAP_S * pelvis.fps / 2))
    moved = path[np.minimum(frames + reach, len(path) - 1)] - path[np.maximum(frames - reach, 0)]
    return np.linalg.norm(moved, axis=1) > _LEAP_HEIGHTS * size * max(1, 2 * reach / pelvis.fps / _LEAP_S)


def clean_hand(pose: PoseSequence, joints: tuple[str, ...]) -> Cleaned:
    """As `clean_body`, for a hand."""
    pose = confident(pose).select(joints, allow_missing=True)
    size = hand_length(pose)
    kept = hide(pose, _stretched(pose, size))
    kept = hide(kept, _spikes(kept.keypoints - kept.joint("wrist")[:, None], kept.fps, size))
    filled = fill_gaps(kept, _HAND_GAP_S)
    return Cleaned(filled, size, filled.visible & ~kept.visible)


def clean_limb(pose: PoseSequence, joints: tuple[str, ...], size: float) -> Cleaned:
    """As `clean_hand`, for any joints that move quickly on the spot. `size` is the length of a bone between them."""
    pose = confident(pose).select(joints, allow_missing=True)
    kept = hide(pose, _spikes(pose.keypoints, pose.fps, size / 2))
    filled = fill_gaps(kept, _HAND_GAP_S)
    return Cleaned(filled, size, filled.visible & ~kept.visible)


def _spikes(local: np.ndarray, fps: float, size: float) -> np.ndarray:
    """[frame, joint]. Fingers and toes can be as quick as a glitch, so each is judged by its own usual movement."""
    steady = running_median(local, _FINGER_SPIKE_WINDOW_S, fps)
    offsets = np.nan_to_num(np.linalg.norm(local - steady, axis=-1))
    usual = np.percentile(offsets, 90, axis=0)
    return offsets > np.maximum(_FINGER_SPIKE_HAND_LENGTHS * size, _FINGER_SPIKE_TIMES * usual)


def _stretched(pose: PoseSequence, size: float) -> np.ndarray:
    """[frame, joint]: the outer end of each bone that is far longer than the others in its frame allow."""
    wild = np.zeros(pose.confidence.shape, dtype=bool)
    bones = bones_of(pose)
    if len(bones) < 3:
        return wild
    sizes = lengths_of(pose, bones)
    # In a picture the body grows as it nears, and a bone that is usually foreshortened may show its whole length.
    now = np.fmax(median(sizes, 1), size)[:, None]
    longest = _STRETCHED_TIMES[pose.keypoints.shape[2]] * now * np.fmax(median(sizes / now), 1)
    for bone, over in zip(bones, (sizes > longest).T, strict=True):
        if bone.outer in pose.joints:
            wild[over, pose.joints.index(bone.outer)] = True
    return wild
