"""A walker's body in level axes, and where it is heading."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pdnet.doubts import Doubt
from pdnet.measures.footfalls import Event, Foot, events_of
from pdnet.measures.signals import runs, smooth
from pdnet.measures.steps import Steps, count_steps
from pdnet.measures.travel import on_still_ground
from pdnet.measures.turning import find_vertical
from pdnet.preprocess.mending import Mended
from pdnet.preprocess.passes import MIN_TRAVEL, find_passes
from pdnet.preprocess.plausible import doubts_of_view
from pdnet.preprocess.size import body_height
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import SIDES, both, opposite

_LEAST_SPEED, _MOST_TURNING_DEG_S = 0.04, 40.0  # the speed is in body heights per second
_SAME_WAY = 0.9  # a cosine
_LONGEST_LULL_S = 1.5
_JITTER_S, _STRIDE_S = 0.025, 0.35  # smoothing that takes away a detector's jitter, and a stride's surge
LEG_JOINTS = both("hip", "knee", "ankle")


def upright(body: PoseSequence) -> PoseSequence:
    """3D keypoints with z up and the main line of travel along x. An image's x and y become x and z."""
    points = body.keypoints.astype(float)
    if points.shape[2] == 2:
        return replace(body, keypoints=np.stack([points[..., 0], 0 * points[..., 0], -points[..., 1]], axis=-1))
    up = find_vertical(body)
    if np.abs(up).max() > 0.9:  # people stoop, and laboratories are level
        up = np.where(np.abs(up) > 0.9, np.sign(up), 0.0)
    path = body.joint("pelvis").astype(float)
    seen = np.isfinite(path[:, 0])
    path = path[seen] if seen.any() else path
    path = path - path.mean(axis=0)
    along = np.linalg.svd(np.nan_to_num(path - np.outer(path @ up, up)), full_matrices=False)[2][0]
    if np.ptp(ahead := path @ along) > 2 * MIN_TRAVEL * body_height(body):  # a camera is seldom level, and a floor is
        slope = np.clip(ahead @ (path @ up) / (ahead @ ahead), -0.6, 0.6)
        along, up = (along + slope * up) / np.hypot(1, slope), (up - slope * along) / np.hypot(1, slope)
    return replace(body, keypoints=points @ np.stack([along, np.cross(up, along), up], axis=1))


def side_view(body: PoseSequence) -> PoseSequence:
    """3D keypoints as a distant camera beside the walkway would see them."""
    return replace(body, keypoints=upright(body).keypoints[..., [0, 2]] * [1, -1])


@dataclass(frozen=True)
class Walker:
    """Tracks [frame, 3] with z up, in the units of `height`. A heel or toe that is mostly hidden is absent.

    forward: the unit vector of travel. speed: [frame]. walking: [frame] bool, briskly and straight.
    """

    tracks: dict[str, np.ndarray]
    height: float
    forward: np.ndarray
    speed: np.ndarray
    walking: np.ndarray

    @classmethod
    def of(cls, body: PoseSequence, height: float) -> "Walker":
        tracks, fps = dict(zip(body.joints, body.keypoints.swapaxes(0, 1), strict=True)), body.fps
        pelvis = tracks["pelvis"]
        for name, seen in zip(body.joints, body.visible.sum(axis=0), strict=True):
            if name.endswith(("heel", "toe")) and seen <= np.isfinite(pelvis[:, 0]).sum() / 2:
                del tracks[name]
        # Each stretch is taken alone, since nothing says that an unseen walker stood still, or went straight on.
        travel = np.zeros(len(body), dtype=complex)
        seen = np.isfinite(pelvis[:, 0])
        for start, stop in runs(seen):
            if stop - start > 1:
                travel[start:stop] = np.gradient(smooth(pelvis[start:stop, :2], _STRIDE_S, fps) @ [1, 1j]) * fps
        speed = np.abs(travel)
        turning = np.degrees(np.abs(np.angle(travel * np.roll(travel, 1).conj()))) * fps
        brisk = speed > max(_LEAST_SPEED * height, 0.6 * np.percentile(speed[seen] if seen.any() else 0, 80))
        forward = np.stack([travel.real, travel.imag, 0 * speed], axis=1) / np.maximum(speed, 1e-9)[:, None]
        walking = brisk & (turning < _MOST_TURNING_DEG_S)
        # A slow walker's pelvis nearly rests at each step, which does not end the bout.
        for (_, start), (stop, _) in pairwise(runs(walking)):
            brief = stop - start < _LONGEST_LULL_S * fps and seen[start:stop].all()
            if brief and forward[start - 1] @ forward[stop] > _SAME_WAY:
                walking[start:stop] = True
                forward[start:stop] = forward[stop]
        return cls(tracks, height, forward, speed, walking)

    def bouts(self) -> list[slice]:
        return [slice(start, stop) for start, stop in runs(self.walking) if stop - start > 3]

    def steps(self, bout: slice, fps: float, oblique: bool = False) -> Steps:
        separation = self.ahead(self.tracks["left_ankle"]) - self.ahead(self.tracks["right_ankle"])
        return count_steps(separation, self.tracks["pelvis"][:, :2] / self.height, fps, bout, oblique)

    def end(self, side: str, part: str) -> np.ndarray:
        """A heel or toe, or else the ankle."""
        return self.tracks.get(f"{side}_{part}", self.tracks[f"{side}_ankle"])

    def ahead(self, track: np.ndarray, frames: slice = slice(None)) -> np.ndarray:
        """Of the pelvis, in body heights."""
        return ((track[frames] - self.tracks["pelvis"][frames]) * self.forward[frames]).sum(axis=1) / self.height

    def longest_hesitation_s(self, measured: np.ndarray, fps: float) -> float:
        """The longest stretch outside the `measured` frames that is no turn: a stop on the way, or a creep onwards."""
        longest, count = 0, len(measured)
        for start, stop in runs(~measured):
            sides = self.forward[[frame for frame in (start - 1, stop) if 0 <= frame < count]]
            if len(sides) == 2 and sides[0] @ sides[1] > _SAME_WAY:
                longest = max(longest, np.isfinite(self.tracks["pelvis"][start:stop, 0]).sum())
            onwards = np.abs(self.forward[start:stop] @ sides[0]) > _SAME_WAY
            creeps = onwards & (self.speed[start:stop] > _LEAST_SPEED * self.height) & ~self.walking[start:stop]
            longest = max([longest, *(last - first for first, last in runs(creeps))])
        return longest / fps

    def events(self, frames: slice, fps: float) -> list[Event]:
        feet = {}
        for side in SIDES:
            name = f"{side}_ankle"
            ankle, ends = self.tracks[name], (self.tracks.get(f"{side}_{part}") for part in ("heel", "big_toe"))
            heel, toe = (None if end is None else self.ahead(end, frames) for end in ends)
            up, above = ((ankle - self.tracks[base])[frames, 2] / self.height for base in ("pelvis", opposite(name)))
            feet[side] = Foot(self.ahead(ankle, frames), heel, toe, up, above)
        surge = (np.gradient(self.tracks["pelvis"][frames], axis=0) * self.forward[frames]).sum(axis=1) * fps
        return events_of(feet, surge / self.height, self.speed[frames] / self.height, fps, frames.start)


def walker_of(mended: Mended, scale: float = 1.0) -> tuple[Walker, list[Doubt]]:
    """From a side view or a 3D body, on still ground. Its lengths are multiplied by `scale`."""
    if mended.pose.keypoints.shape[2] == 3:
        body, doubts = on_still_ground(upright(mended.pose), mended.size)
    else:
        body, doubts = on_still_ground(mended.pose, mended.size)
        body = upright(body)
    points = np.full(body.keypoints.shape, np.nan)
    # Smoothing into empty frames would hold the walker back at their edge.
    for start, stop in runs(np.isfinite(body.joint("pelvis")[:, 0])):
        points[start:stop] = scale * smooth(body.keypoints[start:stop], _JITTER_S, body.fps)
    return Walker.of(replace(body, keypoints=points), scale * mended.size), doubts


def doubts_of_side_view(mended: Mended, walker: Walker) -> list[Doubt]:
    """Judged on whole passes, since a short bout shows too little, or on the bouts of a walk that makes none."""
    passes = [(span.start, span.stop) for span in find_passes(mended.pose, mended.size)]
    return doubts_of_view(mended.pose, passes or runs(walker.walking), mended.size)
