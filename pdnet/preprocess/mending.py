"""The cleaning that comes before every measure."""

from dataclasses import dataclass, replace

import numpy as np

from pdnet.doubts import Doubt
from pdnet.errors import PdnetError
from pdnet.preprocess.crossings import with_legs_passing
from pdnet.preprocess.gaps import MIN_CONFIDENCE, bridge, fill_gaps, hide, remove_jumps, running_median
from pdnet.preprocess.proportions import bones_of, lengths_of, median
from pdnet.preprocess.size import body_height, hand_length
from pdnet.preprocess.swaps import repair_leg_swaps
from pdnet.skeleton import PoseSequence

_STRETCHED = {2: 1.7, 3: 1.5}  # times a bone's usual length, by dimensions
# Body heights from the running median over so many seconds. One camera's depth shakes the whole body, so the pelvis
# gets more room than the joints round it.
_PELVIS_JUMP, _JUMP, _SPIKE = (0.25, 0.3), (0.12, 0.3), (0.05, 0.1)
_LEAP = (0.8, 0.2)  # body heights in so many seconds: faster than a sprinter's pelvis
_FINGER_SPIKE = (0.3, 0.07)  # hand lengths
_LEAST_SPIKE_FPS = 24
_BODY_GAP_S, _HAND_GAP_S = 0.3, 0.1
_MOST_GUESSED = 0.35


@dataclass(frozen=True)
class Mended:
    """size: the body's height or the hand's length. guessed: [frame, joint], filled in and not seen."""

    pose: PoseSequence
    size: float
    guessed: np.ndarray

    def doubts(self, joints: tuple[str, ...], frames: np.ndarray) -> list[Doubt]:
        """Of a measure that reads these joints in these frames, [frame] bool."""
        shares = {j: self.guessed[frames, self.pose.joints.index(j)].mean() for j in joints if frames.any()}
        poor = [joint for joint, share in shares.items() if share > _MOST_GUESSED]
        return [Doubt(f"over {_MOST_GUESSED:.0%} of the {poor[0]}'s points were missing or wild")] if poor else []


def confident(pose: PoseSequence) -> PoseSequence:
    unsure = (pose.confidence < MIN_CONFIDENCE) & pose.visible
    if unsure.any() and not (pose := hide(pose, unsure)).visible.any():
        raise PdnetError(f"no keypoint has a confidence of {MIN_CONFIDENCE:g} or more")
    return pose


def mend(pose: PoseSequence, joints: tuple[str, ...], swaps: bool = True) -> Mended:
    """These joints of a body, with its pelvis, without unsure and wild points, and with short gaps filled.

    swaps: whether legs that change sides are put back, which suits walking only.
    """
    pose = confident(pose).select(joints, allow_missing=True)
    size, root = body_height(pose), joints.index("pelvis")
    pelvis = remove_jumps(pose.select(["pelvis"]), _PELVIS_JUMP[0] * size, _PELVIS_JUMP[1])
    path = np.nan_to_num(bridge(pelvis.keypoints))
    points = pose.keypoints - path
    points[:, root] = 0 * pelvis.keypoints[:, 0]
    local = replace(pose, keypoints=points)
    if swaps:
        local = repair_leg_swaps(local, size)[0]
        local = with_legs_passing(local, size) if points.shape[2] == 2 else local
    local = remove_jumps(hide(local, _stretched(local, size)), _JUMP[0] * size, _JUMP[1])
    if pose.fps >= _LEAST_SPIKE_FPS:
        local = remove_jumps(local, _SPIKE[0] * size, _SPIKE[1])
    # In a picture, a planted foot is stiller than the pelvis. In 3D it may shake with it.
    with_pelvis = path * (points.shape[2] == 3)
    filled = fill_gaps(replace(local, keypoints=local.keypoints + (path - with_pelvis)), _BODY_GAP_S)
    filled = hide(filled, _leaps(pelvis, size)[:, None])
    guessed = ~local.visible & (filled.visible | pose.visible)
    return Mended(replace(filled, keypoints=filled.keypoints + with_pelvis), size, guessed)


def _leaps(pelvis: PoseSequence, size: float) -> np.ndarray:
    """[frame]: where the track passes from one figure to another for good, as from a false detection to the person.

    Left in or filled in, those frames would be a dash across the room.
    """
    path = running_median(pelvis.keypoints[:, 0], _PELVIS_JUMP[1], pelvis.fps)
    frames = np.arange(len(path))
    reach = max(1, round(_LEAP[1] * pelvis.fps / 2))
    moved = path[np.minimum(frames + reach, len(path) - 1)] - path[np.maximum(frames - reach, 0)]
    return np.linalg.norm(moved, axis=1) > _LEAP[0] * size * max(1, 2 * reach / pelvis.fps / _LEAP[1])


def mend_hand(pose: PoseSequence, joints: tuple[str, ...]) -> Mended:
    """As `mend`, for a hand."""
    pose = confident(pose).select(joints, allow_missing=True)
    size = hand_length(pose)
    kept = hide(pose, _stretched(pose, size))
    kept = hide(kept, _finger_spikes(kept, size))
    filled = fill_gaps(kept, _HAND_GAP_S)
    return Mended(filled, size, filled.visible & ~kept.visible)


def _finger_spikes(hand: PoseSequence, size: float) -> np.ndarray:
    """[frame, joint]. Fingers can be as quick as a glitch, so each is judged by its own usual movement."""
    local = hand.keypoints - hand.joint("wrist")[:, None]
    offsets = np.nan_to_num(np.linalg.norm(local - running_median(local, _FINGER_SPIKE[1], hand.fps), axis=-1))
    return offsets > np.maximum(_FINGER_SPIKE[0] * size, 4 * np.percentile(offsets, 90, axis=0))


def _stretched(pose: PoseSequence, size: float) -> np.ndarray:
    """[frame, joint]: the outer end of each bone that is far longer than the others in its frame allow."""
    wild, bones = np.zeros(pose.confidence.shape, dtype=bool), bones_of(pose)
    if len(bones) < 3:
        return wild
    sizes = lengths_of(pose, bones)
    # In a picture the body grows as it nears, and a bone that is usually foreshortened may show its whole length.
    now = np.fmax(median(sizes, 1), size)[:, None]
    longest = _STRETCHED[pose.keypoints.shape[2]] * now * np.fmax(median(sizes / now), 1)
    for bone, over in zip(bones, (sizes > longest).T, strict=True):
        if bone.outer in pose.joints:
            wild[over, pose.joints.index(bone.outer)] = True
    return wild
