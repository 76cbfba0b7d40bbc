"""The hands in a recording, one by one, and which side each is.

A recording may name its hands' joints by side, hold a track for each hand, or show both hands in turn in one track.
"""

from dataclasses import dataclass, replace

import numpy as np

from pdnet.doubts import Doubt
from pdnet.errors import PdnetError
from pdnet.measures.deng import Exam, palm_length
from pdnet.measures.signals import statistic
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import HAND, SIDES, limb
from pdnet.transforms.base import Bundle, LayoutError, Source, pose_of
from pdnet.transforms.gaps import hide
from pdnet.transforms.people import CHOICE_NOTES

HAND_JOINTS = ("wrist", "thumb_tip", "index_finger_tip", "index_finger_mcp", "pinky_mcp")
HAND_COLUMN = "hand"  # of a manifest, and of a table with a row for each hand
UNTOLD = ("first", "second")  # what two hands are called, in order of time, if their sides cannot be told
_CLEAR_SINE = 0.1  # a hand with less of `handedness` is seen edge on, or lies flat
_MIN_RAISED_SINE = 0.3  # of the palm's angle above the horizontal
_MIN_SHOWN_S = 1.5
_MIN_APART_PALMS = 1.5  # between the usual places of two wrists
_MAX_SHARE_TOGETHER = 0.1  # of a track's frames, if it is to continue another
_ASSUMED = {
    2: "left and right are told from the picture, and are swapped if it is mirrored or taken from behind",
    3: "left and right are told from the hands' shapes, and are swapped if the axes are left-handed",
}
_FAR_APART_PALMS = 3.0
_USUAL_PERCENTILES = (15, 85)
_FAR_APART = "its wrist is in places far apart, so it may hold both hands in turn"
_NOT_TOLD = "it is the {} of two hands, whose sides cannot be told"


@dataclass(frozen=True)
class Hand:
    """name: `left` or `right`, one of UNTOLD, or empty for a lone hand whose side nothing states.
    note: what was assumed in telling its side.
    """

    name: str
    pose: PoseSequence
    note: str = ""
    doubts: tuple[Doubt, ...] = ()

    @property
    def side(self) -> str:
        return self.name if self.name in SIDES else ""


def side_named(cell: str) -> str:
    """The side in a table's cell, such as `Left`, `L` or `left hand`. Any other cell names none."""
    word = cell.casefold().removesuffix("hand").strip()
    return next((side for side in SIDES if word in (side, side[0])), "")


def split_hands(source: Source) -> dict[str, PoseSequence]:
    """Each hand by its `Hand.name`."""
    return {hand.name: hand.pose for hand in find_hands(source)}


def find_hands(source: Source) -> list[Hand]:
    """Each hand, or only the one that the source's `side` names."""
    if isinstance(source, Exam):
        if source.hand is None:
            raise PdnetError("it has no recording of a hand")
        source = source.hand
    hands = [Hand(side, pose) for side, pose in named_hands(source).items()]
    if not hands[0].name:
        others = source.other_hands if isinstance(source, Bundle) else ()
        hands = _told_apart([part for track in (hands[0].pose, *others) for part in _in_turn(track)])
    wanted = source.side if isinstance(source, Bundle) else None
    return [_chosen(hands, wanted)] if wanted else hands


def only_named_hand(source: Source) -> Source:
    """The source with just the hand that its `side` names, for a model that does not look for hands itself."""
    if not isinstance(source, Bundle) or not source.side:
        return source
    try:
        hands = find_hands(replace(source, side=None))
    except LayoutError:  # the model says which joints it lacks
        return source
    if not hands[0].name:
        return source
    hand = _chosen(hands, source.side)
    notes = [note for note in (*source.notes, hand.note) if note and not note.startswith(CHOICE_NOTES)]
    doubts = (*source.doubts, *(doubt.reason for doubt in hand.doubts))
    return Bundle(hand.pose, notes=tuple(notes), doubts=doubts, side=source.side)


def named_hands(source: Source) -> dict[str, PoseSequence]:
    """Each visible hand, by the side in its joints' names. The key is "" if they give none."""
    pose = pose_of(source)
    hands = {}
    for side in () if pose.has("thumb_tip") else SIDES:
        hand = replace(pose.select(limb(side, *HAND), allow_missing=True), joints=HAND)
        if hand.select(HAND_JOINTS).visible.all(axis=1).any():
            hands[side] = hand
    return hands or {"": pose_of(source, HAND_JOINTS)}


def handedness(hand: PoseSequence) -> np.ndarray:
    """[frame], from -1 to 1: positive for a left hand, and negative for a right one.

    In a picture it is the sine of the angle across the palm, and holds only while the palm faces the camera. In 3D it
    is the sine of the thumb's angle out of the palm.
    """
    wrist, thumb, _, index, pinky = hand.select(HAND_JOINTS).keypoints.astype(float).transpose(1, 0, 2)
    index, pinky = _unit(index - wrist), _unit(pinky - wrist)
    if wrist.shape[1] == 2:
        return index[:, 0] * pinky[:, 1] - index[:, 1] * pinky[:, 0]
    return (_unit(np.cross(pinky, index)) * _unit(thumb - wrist)).sum(axis=1)


def side_by_shape(hand: PoseSequence) -> str:
    """The side that `handedness` gives, or an empty text. In a picture, only the frames of a raised hand count."""
    signs = handedness(hand)
    if hand.keypoints.shape[2] == 2:
        palm = hand.select(["index_finger_mcp", "pinky_mcp"]).keypoints.mean(axis=1) - hand.joint("wrist")
        signs = signs[-_unit(palm)[:, 1] > _MIN_RAISED_SINE]
    signs = signs[np.isfinite(signs)]
    if len(signs) < _MIN_SHOWN_S * hand.fps or abs(usual := np.median(signs)) < _CLEAR_SINE:
        return ""
    return "left" if usual > 0 else "right"


def _unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, np.nan)


def _seen(hand: PoseSequence) -> np.ndarray:
    return hand.select(HAND_JOINTS).visible.min(axis=1)


def _place(hand: PoseSequence) -> np.ndarray:
    return np.median(hand.joint("wrist")[_seen(hand)], axis=0)


def _are_apart(first: PoseSequence, second: PoseSequence) -> bool:
    return bool(
        np.linalg.norm(_place(first) - _place(second)) > _MIN_APART_PALMS * statistic(palm_length(first), "median")
    )


def _in_turn(track: PoseSequence) -> list[PoseSequence]:
    """A track holds two hands if it has a left hand's shape in one place, and a right hand's in another.

    One hand that turns over stays in its place, and one that moves keeps its shape.
    """
    signs = handedness(track)
    shapes = [sign * signs > _CLEAR_SINE for sign in (1, -1)]
    if min(shape.sum() for shape in shapes) < _MIN_SHOWN_S * track.fps:
        return [track]
    left, right = (hide(track, ~shape[:, None]) for shape in shapes)
    if not _are_apart(left, right):
        return [track]
    to_left, to_right = (np.linalg.norm(track.joint("wrist") - _place(each), axis=1) for each in (left, right))
    # The frames halfway between belong to neither.
    parts = [hide(track, ~(2 * own < other)[:, None]) for own, other in ((to_left, to_right), (to_right, to_left))]
    return parts if all(_seen(part).sum() >= _MIN_SHOWN_S * track.fps for part in parts) else [track]


def _told_apart(tracks: list[PoseSequence]) -> list[Hand]:
    """The first two hands among tracks, of which the most prominent comes first."""
    poses = tracks[:1]
    for track in tracks[1:]:
        if _seen(track).sum() < _MIN_SHOWN_S * track.fps or not _seen(poses[0]).any():
            continue
        if (same := next((at for at, pose in enumerate(poses) if _continues(pose, track)), None)) is None:
            poses.append(track)
        else:
            poses[same] = _joined(poses[same], track)
    if len(poses) == 1:
        return [Hand("", poses[0], doubts=_of_lone_track(poses[0]))]
    doubts = (Doubt("it shows more than two hands, and the two most prominent are read"),) * (len(poses) > 2)
    poses = sorted(poses[:2], key=lambda pose: (_seen(pose).argmax(), _place(pose)[0]))
    if sides := _sides(*poses):
        note = _ASSUMED[poses[0].keypoints.shape[2]]
        return [Hand(side, pose, note, doubts) for side, pose in zip(sides, poses, strict=True)]
    return [
        Hand(name, pose, "", (Doubt(_NOT_TOLD.format(name)), *doubts)) for name, pose in zip(UNTOLD, poses, strict=True)
    ]


def _of_lone_track(track: PoseSequence) -> tuple[Doubt, ...]:
    """Two hands in turn that are seen edge on show only in how far the wrist travels."""
    if not (seen := _seen(track)).any():
        return ()
    travel = np.linalg.norm(np.subtract(*np.percentile(track.joint("wrist")[seen], _USUAL_PERCENTILES, axis=0)))
    return (Doubt(_FAR_APART),) * bool(travel > _FAR_APART_PALMS * statistic(palm_length(track), "median"))


def _continues(hand: PoseSequence, track: PoseSequence) -> bool:
    """Whether a track is this hand, found again after it was lost."""
    if _seen(hand)[_seen(track)].mean() > _MAX_SHARE_TOGETHER:
        return False
    shapes = {side_by_shape(hand), side_by_shape(track)}
    return len(shapes) == 1 if all(shapes) else not _are_apart(hand, track)


def _joined(hand: PoseSequence, track: PoseSequence) -> PoseSequence:
    own = _seen(hand)[:, None]
    keypoints = np.where(own[..., None], hand.keypoints, track.keypoints)
    return replace(hand, keypoints=keypoints, confidence=np.where(own, hand.confidence, track.confidence))


def _sides(first: PoseSequence, second: PoseSequence) -> tuple[str, str] | None:
    """Each clear shape must agree, and in a picture also the places: a person's right hand is on its left."""
    shapes = (side_by_shape(first), side_by_shape(second))
    orders = [("left", "right"), ("right", "left")]
    if first.keypoints.shape[2] == 2:
        orders = [orders[int(_place(first)[0] < _place(second)[0])]]
    fitting = (order for order in orders if all(shape in ("", side) for shape, side in zip(shapes, order, strict=True)))
    return next(fitting, None) if any(shapes) else None


def _chosen(hands: list[Hand], side: str) -> Hand:
    """A lone hand is taken to be the one that is named."""
    for hand in hands:
        if hand.name == side:
            return hand
        if not hand.name:
            differs = side_by_shape(hand.pose) not in ("", side)
            reason = f"it is given as the {side} hand, and looks like the other one, or like its mirror image"
            return replace(hand, name=side, doubts=hand.doubts + (Doubt(reason),) * differs)
    if hands[0].name in UNTOLD:
        raise PdnetError(f"it shows two hands, and which is the {side} one cannot be told; give each a file of its own")
    raise PdnetError(f"it shows no {side} hand")
