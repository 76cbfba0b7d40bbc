"""A walker's body in level axes, and where it is heading."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pdnet.doubts import Doubt
from pdnet.measures.footfalls import Event, Foot, find_gait_events
from pdnet.measures.signals import runs, smooth
from pdnet.measures.steps import Steps, count_steps
from pdnet.measures.travel import remove_ground_motion
from pdnet.measures.turning import find_vertical
from pdnet.preprocess.mending import Mended
from pdnet.preprocess.passes import MIN_TRAVEL, find_passes
from pdnet.preprocess.plausible import doubts_of_view
from pdnet.preprocess.size import body_height
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import SIDES, both, opposite

_MIN_SPEED_HEIGHTS_S = 0.04
_MIN_SPEED_SHARE = 0.6  # of the 80th percentile of the person's own speed
_MAX_TURNING_DEG_S = 40.0
_SAME_DIRECTION_COSINE = 0.9
_MAX_LULL_S = 1.5  # a slowdown that is shorter than this does not end a bout
_MIN_BOUT_FRAMES = 4
_JITTER_SIGMA_S = 0.025  # smoothing that removes a detector's jitter
_STRIDE_SIGMA_S = 0.35  # smoothing that removes the change of speed within a stride
_AXIS_SNAP_COSINE = 0.9  # a body this close to an axis is taken to stand along it
_MAX_FLOOR_SLOPE = 0.6  # rise over run
LEG_JOINTS = both("hip", "knee", "ankle")


def upright(body: PoseSequence) -> PoseSequence:
    """3D keypoints with z up and the main line of travel along x. An image's x and y become x and z."""
    points = body.keypoints.astype(float)
    if points.shape[2] == 2:
        return replace(body, keypoints=np.stack([points[..., 0], 0 * points[..., 0], -points[..., 1]], axis=-1))
    up = find_vertical(body)
    if np.abs(up).max() > _AXIS_SNAP_COSINE:  # people stoop, and laboratories are level
        up = np.where(np.abs(up) > _AXIS_SNAP_COSINE, np.sign(up), 0.0)
    path = body.joint("pelvis").astype(float)
    seen = np.isfinite(path[:, 0])
    path = path[seen] if seen.any() else path
    path = path - path.mean(axis=0)
    along = np.linalg.svd(np.nan_to_num(path - np.outer(path @ up, up)), full_matrices=False)[2][0]
    if np.ptp(ahead := path @ along) > 2 * MIN_TRAVEL * body_height(body):  # a camera is seldom level, and a floor is
        slope = np.clip(ahead @ (path @ up) / (ahead @ ahead), -_MAX_FLOOR_SLOPE, _MAX_FLOOR_SLOPE)
        along, up = (along + slope * up) / np.hypot(1, slope), (up - slope * along) / np.hypot(1, slope)
    return replace(body, keypoints=points @ np.stack([along, np.cross(up, along), up], axis=1))


def side_view(body: PoseSequence) -> PoseSequence:
    """3D keypoints as a distant camera beside the walkway would see them."""
    return replace(body, keypoints=upright(body).keypoints[..., [0, 2]] * [1, -1])


@dataclass(frozen=True)
class Walker:
    """A walking person's joint trajectories and direction of travel.

    tracks: each joint's [frame, 3] with z up, in the units of `height`. A heel or toe that is mostly hidden is absent.
    forward: [frame, 3], the unit vector of travel.
    speed: [frame], in those units per second.
    walking: [frame] bool, true where the person walks briskly and straight.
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
        # Each visible stretch is handled separately, since what the person did in a gap is unknown.
        travel = np.zeros(len(body), dtype=complex)
        seen = np.isfinite(pelvis[:, 0])
        for start, stop in runs(seen):
            if stop - start > 1:
                travel[start:stop] = np.gradient(smooth(pelvis[start:stop, :2], _STRIDE_SIGMA_S, fps) @ [1, 1j]) * fps
        speed = np.abs(travel)
        turning = np.degrees(np.abs(np.angle(travel * np.roll(travel, 1).conj()))) * fps
        brisk = speed > max(
            _MIN_SPEED_HEIGHTS_S * height, _MIN_SPEED_SHARE * np.percentile(speed[seen] if seen.any() else 0, 80)
        )
        forward = np.stack([travel.real, travel.imag, 0 * speed], axis=1) / np.maximum(speed, 1e-9)[:, None]
        walking = brisk & (turning < _MAX_TURNING_DEG_S)
        # A slow walker's pelvis nearly rests at each step, which does not end the bout.
        for (_, start), (stop, _) in pairwise(runs(walking)):
            brief = stop - start < _MAX_LULL_S * fps and seen[start:stop].all()
            if brief and forward[start - 1] @ forward[stop] > _SAME_DIRECTION_COSINE:
                walking[start:stop] = True
                forward[start:stop] = forward[stop]
        return cls(tracks, height, forward, speed, walking)

    def bouts(self) -> list[slice]:
        return [slice(start, stop) for start, stop in runs(self.walking) if stop - start >= _MIN_BOUT_FRAMES]

    def steps(self, bout: slice, fps: float, oblique: bool = False) -> Steps:
        separation = self.ahead(self.tracks["left_ankle"]) - self.ahead(self.tracks["right_ankle"])
        return count_steps(separation, self.tracks["pelvis"][:, :2] / self.height, fps, bout, oblique)

    def end(self, side: str, part: str) -> np.ndarray:
        """The trajectory of a heel or a toe, or of the ankle if that joint is absent."""
        return self.tracks.get(f"{side}_{part}", self.tracks[f"{side}_ankle"])

    def ahead(self, track: np.ndarray, frames: slice = slice(None)) -> np.ndarray:
        """How far a joint is ahead of the pelvis, [frame] in body heights."""
        return ((track[frames] - self.tracks["pelvis"][frames]) * self.forward[frames]).sum(axis=1) / self.height

    def longest_hesitation_s(self, measured: np.ndarray, fps: float) -> float:
        """The longest stop or slow shuffle outside the `measured` frames. Turns do not count."""
        longest, count = 0, len(measured)
        for start, stop in runs(~measured):
            sides = self.forward[[frame for frame in (start - 1, stop) if 0 <= frame < count]]
            if len(sides) == 2 and sides[0] @ sides[1] > _SAME_DIRECTION_COSINE:
                longest = max(longest, np.isfinite(self.tracks["pelvis"][start:stop, 0]).sum())
            onwards = np.abs(self.forward[start:stop] @ sides[0]) > _SAME_DIRECTION_COSINE
            creeps = onwards & (self.speed[start:stop] > _MIN_SPEED_HEIGHTS_S * self.height) & ~self.walking[start:stop]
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
        pelvis_speed = (np.gradient(self.tracks["pelvis"][frames], axis=0) * self.forward[frames]).sum(axis=1) * fps
        return find_gait_events(feet, pelvis_speed / self.height, self.speed[frames] / self.height, fps, frames.start)


def track_walker(mended: Mended, scale: float = 1.0) -> tuple[Walker, list[Doubt]]:
    """Level and smooth a side view or a 3D body, and remove any ground motion. Lengths are multiplied by `scale`."""
    if mended.pose.keypoints.shape[2] == 3:
        body, doubts = remove_ground_motion(upright(mended.pose), mended.size)
    else:
        body, doubts = remove_ground_motion(mended.pose, mended.size)
        body = upright(body)
    points = np.full(body.keypoints.shape, np.nan)
    # Smoothing into empty frames would hold the walker back at their edge.
    for start, stop in runs(np.isfinite(body.joint("pelvis")[:, 0])):
        points[start:stop] = scale * smooth(body.keypoints[start:stop], _JITTER_SIGMA_S, body.fps)
    return Walker.of(replace(body, keypoints=points), scale * mended.size), doubts


def side_view_doubts(mended: Mended, walker: Walker) -> list[Doubt]:
    """Doubts that the camera is at the side. Whole passes are used if there are any, since a bout can be too short."""
    passes = [(span.start, span.stop) for span in find_passes(mended.pose, mended.size)]
    return doubts_of_view(mended.pose, passes or runs(walker.walking), mended.size)
