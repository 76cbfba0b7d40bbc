"""Turn keypoints to common axes, whichever they were recorded in: x forward, y up and z to the right.

Each function gives a matrix for `keypoints @ matrix`.
"""

from collections.abc import Sequence

import numpy as np

from pdnet.errors import PdnetError
from pdnet.preprocess.gaps import running_median
from pdnet.preprocess.passes import MIN_TRAVEL
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import KNUCKLES, SIDES, limb

Segments = Sequence[tuple[str, str]]

BODY_UP = (("left_ankle", "neck"), ("right_ankle", "neck"))
TRUNK = (("pelvis", "neck"),)
BODY_ACROSS = (("left_hip", "right_hip"), ("left_shoulder", "right_shoulder"))
# In body heights. A walker's knees are on average about 0.04 ahead of the line from hip to ankle.
_BACKWARD_KNEES = -0.01
_STANDING = 0.66  # body heights from ankle to neck: about 0.78 when standing, and 0.6 when seated
_STEEPEST_FLOOR = 0.5  # the sine of its angle to the body's own horizontal


def _vectors(sequence: PoseSequence, segments: Segments) -> np.ndarray:
    """[frame, axis]: the sum of the segments that are seen."""
    ends = [sequence.select(segment, allow_missing=True).keypoints.astype(float) for segment in segments]
    return np.nansum([points[:, 1] - points[:, 0] for points in ends], axis=0)


def _unit(vector: np.ndarray, segments: Segments, what: str) -> np.ndarray:
    if not (length := np.linalg.norm(vector)) > 1e-12:
        raise PdnetError(f"{' and '.join(segments[0])} are never seen apart, so {what} is unknown")
    return vector / length


def _without(vector: np.ndarray, direction: np.ndarray) -> np.ndarray:
    return vector - (vector @ direction) * direction


def is_flat(sequence: PoseSequence) -> bool:
    """Whether 3D keypoints all lie in one plane."""
    points = sequence.keypoints[sequence.visible].astype(float)
    spreads = np.linalg.eigvalsh(np.cov(points.T)) if len(points) > 3 else np.ones(3)
    return bool(spreads[0] < 1e-9 * spreads[1])


def standing(body: PoseSequence, height: float) -> np.ndarray:
    """[frame] bool: the line from the ankles to the neck is about vertical only then."""
    lengths = [np.linalg.norm(_vectors(body, [segment]), axis=1) for segment in BODY_UP]
    return np.max(lengths, axis=0) > _STANDING * height


def level(
    sequence: PoseSequence, upward: Segments, root: str, size: float, frames: np.ndarray | slice = slice(None)
) -> np.ndarray:
    """A rotation of 3D keypoints that puts y up, and x along the main line of travel.

    Up is the mean of the `upward` segments in these `frames`. Where the root travels, the floor corrects it, so that a
    stoop is kept.
    """
    up = _unit(_vectors(sequence, upward)[frames].sum(axis=0), upward, "the vertical")
    path = running_median(sequence.joint(root).astype(float), 0.5, sequence.fps)
    along = np.linalg.svd(np.pad(path - path.mean(axis=0), ((0, 2), (0, 0))), full_matrices=False)[2][0]
    if np.ptp(path @ along) < MIN_TRAVEL * size or abs(along @ up) > _STEEPEST_FLOOR:
        along = _without(np.eye(3)[np.abs(up).argmin()], up)
        along /= np.linalg.norm(along)
    elif (path[-1] - path[0]) @ along < 0:
        along = -along
    up = _unit(_without(up, along), upward, "the vertical")
    return np.stack([along, up, np.cross(along, up)], axis=1)


def facing(levelled: PoseSequence, across: Segments) -> np.ndarray:
    """The rotation about y after which the `across` segments, from left to right, point along z on average."""
    right = _unit(_vectors(levelled, across).sum(axis=0) * [1, 0, 1], across, "the heading")
    return np.stack([np.cross([0, 1, 0], right), [0, 1, 0], right], axis=1)


def is_mirrored(levelled: PoseSequence, height: float) -> bool:
    """Whether a body's knees bend backwards, as they do in left-handed axes."""
    forward = np.cross([0, 1, 0], _vectors(levelled, BODY_ACROSS))
    legs = np.stack(
        [levelled.select(limb(side, "hip", "knee", "ankle"), allow_missing=True).keypoints for side in SIDES]
    )
    bend = legs[:, :, 1] - (legs[:, :, 0] + legs[:, :, 2]) / 2
    ahead = (bend * forward).sum(axis=-1) / np.linalg.norm(forward, axis=-1).clip(min=1e-12)
    return bool(np.isfinite(ahead).any() and np.nanmean(ahead) < _BACKWARD_KNEES * height)


def hand_axes(hand: PoseSequence) -> np.ndarray:
    """Axes in which the knuckles are above the wrist, the thumb is towards x and, in 3D, the fingers curl towards z.

    Every hand then looks like the same one. The determinant is 1 for one hand, and -1 for the other.
    """
    palm = [("wrist", knuckle) for knuckle in KNUCKLES]
    up = _unit(_vectors(hand, palm).sum(axis=0), palm, "the hand's direction")
    thumb = _vectors(hand, [("wrist", "thumb_mcp"), ("wrist", "thumb_tip")]).sum(axis=0)
    if len(up) == 2:
        side = np.array([-up[1], up[0]])
        return np.stack([side if thumb @ side >= 0 else -side, up], axis=1)
    across = [(KNUCKLES[1], KNUCKLES[0])]
    side = _unit(_without(_vectors(hand, across).sum(axis=0), up), across, "the hand's direction")
    curl = _vectors(hand, [("wrist", joint) for joint in hand.joints if joint.endswith("_tip")]).sum(axis=0)
    front = np.cross(side, up)
    return np.stack([side, up, front if curl @ front >= 0 else -front], axis=1)
