"""A few numbers that say what kind of movement a window holds.

They use only arithmetic that NumPy arrays share with the symbols of a raw ONNX graph, so the graph runs this same code.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from pdnet.skeleton.anatomy import MIDPOINTS, both
from pdnet.transforms.pipeline import Preprocessing
from pdnet.transforms.size import BODY, HAND, Bone
from pdnet.transforms.steps import Array

Movement = Mapping[str, Array]

NECK_HEIGHT = "neck height"
DURATION = "duration (s)"
_PARTS = 8  # of a window. The mean over each part takes out a detector's jitter
_KNOWN_SHARE = 0.45  # of a part's frames: a half, with room for rounding
_TINY = 1e-9
_FAR = 1e3  # beyond any length here


def divide(top: Array, bottom: Array) -> Array:
    """Zero where both are."""
    return top / bottom.clip(_TINY, None)


def length(vectors: Array) -> Array:
    return (vectors * vectors).sum(-1) ** 0.5


@dataclass(frozen=True)
class Track:
    """values: [window, time, axis]. seen: [window, time], 1 where they are known and else 0."""

    values: Array
    seen: Array

    def __sub__(self, other: "Track") -> "Track":
        return Track(self.values - other.values, self.seen * other.seen)

    def over(self, size: "Track") -> "Track":
        return Track(divide(self.values, size.values), self.seen * size.seen)

    def mean(self) -> Array:
        """[window, axis]"""
        return divide((self.values * self.seen[..., None]).sum(1), self.seen.sum(1)[:, None])

    def in_parts(self, frames: int) -> "Track":
        """The mean of each part. It is known if half of its frames are."""
        count = min(_PARTS, frames)
        member = np.eye(count)[np.arange(frames) * count // frames]
        share = member / member.sum(axis=0)
        seen = self.seen @ share
        sums = (self.values * self.seen[..., None]).transpose(0, 2, 1) @ share
        return Track(divide(sums.transpose(0, 2, 1), seen[..., None]), (seen > _KNOWN_SHARE).astype(np.float64))

    def changes(self) -> Array:
        """[window, from, to, axis], and zero where either is unknown."""
        known = self.seen[:, None] * self.seen[:, :, None]
        return (self.values[:, None] - self.values[:, :, None]) * known[..., None]

    def extent(self) -> Array:
        """[window]: the distance between its two farthest values."""
        return length(self.changes()).max(2).max(1)

    def steps(self) -> "Track":
        """The distance from each time to the next."""
        earlier = Track(self.values[:, :-1], self.seen[:, :-1])
        return (Track(self.values[:, 1:], self.seen[:, 1:]) - earlier).lengths()

    def lengths(self) -> "Track":
        return Track(length(self.values)[..., None], self.seen)

    def highest(self) -> Array:
        """[window], of a track with one axis. Zero if it is never known."""
        return (self.values[..., 0] - _FAR * (1 - self.seen)).max(1) * self.seen.max(1)

    def lowest(self) -> Array:
        return -Track(-self.values, self.seen).highest()


def mean_of(tracks: Sequence[Track]) -> Track:
    """Of those that are seen at each time."""
    count: Array = sum(track.seen for track in tracks)
    total: Array = sum(track.values * track.seen[..., None] for track in tracks)
    return Track(divide(total, count[..., None]), count.clip(None, 1))


@dataclass(frozen=True)
class Clips:
    """Windows of keypoints, with y pointing up.

    points: [window, frame, joint, axis], finite everywhere. visible: [window, frame, joint], 1 or 0.
    """

    points: Array
    visible: Array
    joints: tuple[str, ...]
    frames: int

    def has(self, *names: str) -> bool:
        return all(name in self.joints or (name in MIDPOINTS and self.has(*MIDPOINTS[name])) for name in names)

    def joint(self, name: str) -> Track:
        if name in self.joints:
            index = self.joints.index(name)
            return Track(self.points[:, :, index], self.visible[:, :, index])
        first, second = map(self.joint, MIDPOINTS[name])
        return Track((first.values + second.values) / 2, first.seen * second.seen)

    def size_by(self, bone: Bone) -> Track:
        """The body's height or the hand's length that this bone implies."""
        lengths = (self.joint(bone.outer) - self.joint(bone.inner)).lengths()
        return Track(lengths.values / bone.usual, lengths.seen)


def describe_windows(windows: Array, options: Preprocessing) -> dict[str, Array]:
    """A value for each of the windows [window, frame, joint, axis + 1], by name. docs/doubts.md defines each."""
    clips = Clips(windows[..., :-1], windows[..., -1], options.joints, options.window_frames)
    if options.kind != "own":
        return _describe(clips, BODY if options.kind == "body" else HAND)
    bones = [Bone(options.joints[inner], options.joints[outer], 1.0) for inner, outer in options.layout.edges]
    return _motion(clips) | {"misfit": _stretch(clips, bones)}


def describe_tracks(tracks: Array, joints: tuple[str, ...], frames: int) -> dict[str, Array]:
    """The same for bodies [clip, frame, joint, 2] in a picture, with no gaps."""
    return _describe(Clips(tracks * [1, -1], tracks[..., 0] * 0 + 1, joints, frames), BODY)


def _describe(clips: Clips, known: Sequence[Bone]) -> dict[str, Array]:
    """Lengths are in body heights, or in hand lengths."""
    found = _motion(clips)
    bones = [bone for bone in known if clips.has(bone.inner, bone.outer)]
    if not (firm := [bone for bone in bones if not bone.loose]):
        return found
    size = mean_of([clips.size_by(bone) for bone in firm])
    found["motion"] = divide(found["motion"], size.mean()[:, 0])
    found |= _misfit(clips, bones)
    if clips.has("pelvis", "neck", *both("shoulder", "hip", "knee")):
        found |= _of_body(clips, size)
    return found


def _motion(clips: Clips) -> dict[str, Array]:
    """`roughness` is von Neumann's ratio: 2 for white noise, and near 0 for a smooth movement."""
    points = clips.points
    seen = clips.visible[..., None]
    centre = divide((points * seen).sum(1), seen.sum(1))[:, None]
    stepped = seen[:, 1:] * seen[:, :-1]
    spread = divide(((points - centre) ** 2 * seen).sum(3).sum(2).sum(1), seen.sum(3).sum(2).sum(1))
    steps = divide(((points[:, 1:] - points[:, :-1]) ** 2 * stepped).sum(3).sum(2).sum(1), stepped.sum(3).sum(2).sum(1))
    return {"motion": spread**0.5, "roughness": divide(steps, spread), "share seen": clips.visible.max(2).mean(1)}


def _misfit(clips: Clips, bones: Sequence[Bone]) -> dict[str, Array]:
    """How far a bone is from its usual share of the size: on average, and the worst. A loose one is never too short."""
    if any(not (bone.loose or bone.inner in both("hip")) for bone in bones):
        # A seated person's thighs can point straight at the camera.
        bones = [replace(bone, loose=True) if bone.inner in both("hip") else bone for bone in bones]
    size = mean_of([clips.size_by(bone) for bone in bones if not bone.loose])
    errors = []
    for bone in bones:
        share = clips.size_by(bone).over(size)
        excess = share.values - 1
        errors.append(Track(excess.clip(0, None) if bone.loose else abs(excess), share.seen))
    worst = reduce(lambda most, error: most.clip(error, None), [error.mean()[:, 0] for error in errors])
    return {"misfit": mean_of(errors).mean()[:, 0], "worst misfit": worst}


def _stretch(clips: Clips, bones: Sequence[Bone]) -> Array:
    """For a skeleton whose proportions are unknown: how far a bone is from its own mean length, as a share of it."""
    errors = []
    for bone in bones:
        size = clips.size_by(bone)
        usual = size.mean()[:, None]
        errors.append(Track(divide(abs(size.values - usual), usual), size.seen))
    return mean_of(errors).mean()[:, 0]


def _of_body(clips: Clips, size: Track) -> dict[str, Array]:
    height = size.mean()[:, None]
    size_now = size.in_parts(clips.frames)

    def in_heights(track: Track) -> Track:
        return Track(divide(track.values, height), track.seen).in_parts(clips.frames)

    def in_heights_now(track: Track) -> Track:
        """Coming nearer to the camera does not change it."""
        return track.in_parts(clips.frames).over(size_now)

    def upward(track: Track) -> Track:
        return Track(track.values[..., 1:2], track.seen)

    neck, pelvis = map(clips.joint, ("neck", "pelvis"))
    knees = mean_of([clips.joint(name) for name in both("knee")])
    sides = mean_of([clips.joint(f"left_{part}") - clips.joint(f"right_{part}") for part in ("shoulder", "hip")])
    thigh = in_heights_now(upward(pelvis - knees))
    path = in_heights(pelvis)
    climb = in_heights(upward(neck)).changes()[..., 0]
    unfolding = in_heights(upward(neck - knees)).changes()[..., 0]
    later = np.triu(np.ones((min(_PARTS, clips.frames),) * 2))
    sideways = Track(path.values[..., :1], path.seen)
    width = (clips.joint("left_shoulder") - clips.joint("right_shoulder")).lengths().in_parts(clips.frames)
    shape = upward(neck - knees).in_parts(clips.frames).over(width)
    return {
        NECK_HEIGHT: divide((neck - pelvis).mean()[:, 1], height[:, 0, 0]),
        "travel": path.extent(),
        "sideways travel": sideways.extent(),
        "least sideways step": sideways.steps().lowest(),
        "growth": divide(size_now.extent(), height[:, 0, 0]),
        "approach": divide(width.extent(), width.highest()),
        "change of shape": divide(shape.extent(), shape.highest()),
        "turning": in_heights_now(sides).extent(),
        "rise": (climb.clip(None, unfolding) * later).max(2).max(1),
        "lift": (path.changes()[..., 1].clip(None, climb) * later).max(2).max(1),
        "lowest thigh": thigh.lowest(),
        "highest thigh": thigh.highest(),
    }
