"""Track a walking person: level their keypoints, remove any motion of the ground, and find the straight bouts."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy

from pdnet.doubts import Doubt
from pdnet.measures.gait_events import Event, Foot, Steps, count_steps, find_gait_events
from pdnet.measures.signals import runs, smooth
from pdnet.measures.turning import find_vertical
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import SIDES, both, opposite
from pdnet.transforms.cleaning import Cleaned
from pdnet.transforms.gaps import interpolate_gaps
from pdnet.transforms.passes import MIN_TRAVEL, find_passes
from pdnet.transforms.plausible import doubts_of_view
from pdnet.transforms.size import body_height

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

_STEP_SIGMA_S = 0.06
_SLIP_SIGMA_S = 0.4  # averages over about a stride
_MIN_TOE_VISIBLE_SHARE = 0.95  # of the frames; otherwise the ankles stand in for the toes
# Slip is the velocity of the stance foot. The ground is taken to move if slip exceeds both of these...
_MIN_SLIP_HEIGHTS_S = 0.02
_MIN_SLIP_SHARE = 0.1  # of the walker's speed
# ...and if removing it leaves at most this share of the slower foot's speed.
_MAX_REMAINING_SPEED_SHARE = 0.6
# The ground is also taken to move if slip is larger than noise could make it, and neither foot rests.
_OBVIOUS_SLIP_HEIGHTS_S = 0.15
_OBVIOUS_SLIP_RATIO = 2  # times the walker's speed
_RESTING_FOOT_SHARE = 0.5  # of the walker's speed
# 3D from one camera shortens steps in depth, so the feet seem to slide forwards by up to this share of the speed.
_MAX_DEPTH_SLIP_SHARE = 0.65
_MIN_FORWARD_SLIP_SHARE = 0.25  # of all slip
# Such 3D is recognised by a pelvis that jitters this many times more along the floor than vertically.
_DEPTH_JITTER_RATIO = 2.5
_MIN_JITTER_HEIGHTS = 2e-4

MOVING_GROUND = Doubt(
    "the standing foot slides, as on a treadmill or before a moving camera: speed and lengths come from the feet"
)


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
        tracks = dict(zip(body.joints, body.keypoints.swapaxes(0, 1), strict=True))
        fps = body.fps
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
        longest = 0
        count = len(measured)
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
            ankle = self.tracks[name]
            ends = (self.tracks.get(f"{side}_{part}") for part in ("heel", "big_toe"))
            heel, toe = (None if end is None else self.ahead(end, frames) for end in ends)
            up, above = ((ankle - self.tracks[base])[frames, 2] / self.height for base in ("pelvis", opposite(name)))
            feet[side] = Foot(self.ahead(ankle, frames), heel, toe, up, above)
        pelvis_speed = (np.gradient(self.tracks["pelvis"][frames], axis=0) * self.forward[frames]).sum(axis=1) * fps
        return find_gait_events(feet, pelvis_speed / self.height, self.speed[frames] / self.height, fps, frames.start)


def track_walker(mended: Cleaned, scale: float = 1.0) -> tuple[Walker, list[Doubt]]:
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


def side_view_doubts(mended: Cleaned, walker: Walker) -> list[Doubt]:
    """Doubts that the camera is at the side. Whole passes are used if there are any, since a bout can be too short."""
    passes = [(span.start, span.stop) for span in find_passes(mended.pose, mended.size)]
    return doubts_of_view(mended.pose, passes or runs(walker.walking), mended.size)


def remove_ground_motion(body: PoseSequence, height: float) -> tuple[PoseSequence, list[Doubt]]:
    """Undo the motion of a treadmill or of a camera that follows the walker. `body` is a side view, or 3D with z up."""
    fps = body.fps
    is_3d = body.keypoints.shape[2] == 3
    legs = body.select(["pelvis", *both("hip", "knee", "ankle", "big_toe")], allow_missing=True)
    points = legs.keypoints.astype(float) / height
    visible = legs.visible[:, [0, 5, 6]].all(axis=1)
    if visible.sum() < max(fps, 4):
        return body, []
    # Positions on the floor, as complex numbers.
    floor = np.nan_to_num(interpolate_gaps(points[..., 0])) + (
        1j * np.nan_to_num(interpolate_gaps(points[..., 1])) if is_3d else 0j
    )
    hips, knees, ankles, toes = np.split(floor[:, 1:], 4, axis=1)

    def smoothed(values: np.ndarray, sigma_s: float) -> np.ndarray:
        return scipy.ndimage.gaussian_filter1d(values, sigma_s * fps, axis=0, mode="reflect")

    def rate(places: np.ndarray) -> np.ndarray:
        return np.asarray(np.gradient(places, axis=0)) * fps

    velocity = rate(ankles)
    slow = smoothed(velocity, _STEP_SIGMA_S)
    passing = slow[:, 0] - slow[:, 1]
    # The feet pass each other along the line of travel, and the knees bend towards its front.
    line = np.sqrt(smoothed(passing**2, _SLIP_SIGMA_S))
    bend = smoothed((knees - (hips + ankles) / 2).sum(axis=1), _SLIP_SIGMA_S)
    left_swings = (passing * line.conj()).real * (bend * line.conj()).real > 0
    if legs.visible[visible, 7:].mean() > _MIN_TOE_VISIBLE_SHARE:
        velocity = rate(toes)
        weight = visible + 1e-9
    else:  # an ankle is still only while its foot is flat, which is when the other swings fastest
        weight = np.abs(passing) * visible + 1e-9
    slip = smoothed(weight * np.where(left_swings, velocity[:, 1], velocity[:, 0]), _SLIP_SIGMA_S)
    slip /= smoothed(np.asarray(weight), _SLIP_SIGMA_S)

    travel = smoothed(rate(floor[:, 0]), _SLIP_SIGMA_S)
    moving = (np.abs(travel) + np.abs(line)) * visible + 1e-12
    before, after, slip_speed, speed, forwards = np.average(
        [
            np.abs(slow).min(axis=1),
            np.abs(slow - slip[:, None]).min(axis=1),
            *(np.abs(slip), np.abs(travel), (slip * np.exp(-1j * np.angle(travel))).real),
        ],
        axis=1,
        weights=moving,
    )
    slides_forwards = _MIN_FORWARD_SLIP_SHARE * slip_speed < forwards < _MAX_DEPTH_SLIP_SHARE * speed
    if is_3d and slides_forwards and _has_depth_jitter(points[visible, 0]):
        return body, []
    ground_moves = (
        slip_speed > max(_MIN_SLIP_HEIGHTS_S, _MIN_SLIP_SHARE * speed) and after < _MAX_REMAINING_SPEED_SHARE * before
    )
    slip_is_small = slip_speed < max(_OBVIOUS_SLIP_HEIGHTS_S, _OBVIOUS_SLIP_RATIO * speed)
    # In a backward walk the swinging foot is taken for the stance foot, but the other one still rests.
    one_foot_rests = before < _RESTING_FOOT_SHARE * speed
    if not ground_moves and (slip_is_small or one_foot_rests):
        return body, []
    moved = np.cumsum(slip) * height / fps
    shift = np.stack([moved.real, moved.imag, 0 * moved.real][: body.keypoints.shape[2]], axis=1)
    return replace(body, keypoints=body.keypoints - shift[:, None]), [MOVING_GROUND]


def _has_depth_jitter(path: np.ndarray) -> bool:
    along, _, up = np.median(np.abs(np.diff(path, 2, axis=0)), axis=0)
    return bool(along > _DEPTH_JITTER_RATIO * max(up, _MIN_JITTER_HEIGHTS))
