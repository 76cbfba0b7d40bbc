"""Heading and turns from 3D keypoints in any right-handed frame, and from video. A left turn is positive."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal

import numpy as np
import scipy

from pdnet.errors import PdnetError
from pdnet.skeleton import PoseSequence
from pdnet.transforms.gaps import coarse, interpolate_gaps, median_of_five, running_median
from pdnet.transforms.resample import resample
from pdnet.transforms.size import TRUNK_SHARE
from pdnet.transforms.tracks import STEADY_S, trunk_of

Part = Literal["hips", "knees", "shoulders"]
PARTS: tuple[Part, ...] = ("hips", "knees", "shoulders")
PART_CHOICES = [choice for size in (1, 2, 3) for choice in combinations(PARTS, size)]
Angle = Literal["net", "swing"]
BIN_DEG = 45.0

# Every recording is measured at one rate, so that the filters do the same to all.
_RATE_HZ = 60.0
_SAVGOL_WINDOW_S = 0.3
_UNWRAP_SIGMA_S = 0.1
_SWAY_SIGMA_S = 0.25  # smoothing that removes the sway of each stride
_TURNING_DEG_S = 12.0
_MAX_PAUSE_S = 0.5  # within one turn
_EDGE_DEG = 2.0  # a turn starts and ends this far from its first and last heading

# What a turn in a video needs in order to be believed.
_MIN_TURN_DEG = 45.0
_MIN_TURN_S = 0.5
_MIN_TRACKED_SHARE = 0.7  # of its frames
_BESIDE_S = 1.5  # the walking before and after it is judged over this time
# Somebody who walks across the image is seen from a changing side, by about this angle per body height travelled.
_PERSPECTIVE_DEG = 25.0
# A person is crossing the image if they move this fast, and cover this distance in the time around a turn.
_CROSSING_HEIGHTS_S = 0.08
_CROSSED_HEIGHTS = 0.6
_CONTEXT_S = 4.0
_LONG_WALK_HEIGHTS = 1.5  # across the image, which is more than a clip of one turn holds
_SAME_POSE_TOLERANCE = 1e-3  # a share of the body's size

_TRUNK_JOINTS = ("left_shoulder", "right_shoulder", "left_hip", "right_hip")
_FACING_WIDTH_HEIGHTS = 0.08  # a trunk this wide in the image clearly shows its front or its back
_MIN_REVERSAL_HEIGHTS = 0.7  # about one stride
_IDLE_CHANGE_SHARE = 0.15  # of the whole change in the line of the shoulders and hips


@dataclass(frozen=True)
class Turn:
    start_s: float
    end_s: float
    angle_deg: float
    peak_velocity_deg_s: float

    def row(self) -> dict[str, float | str]:
        duration_s = self.end_s - self.start_s
        return {
            "start_s": self.start_s,
            "end_s": self.end_s,
            "duration_s": duration_s,
            "angle_deg": self.angle_deg,
            "direction": "left" if self.angle_deg >= 0 else "right",
            "bin_deg": float(nearest_bin(abs(self.angle_deg))),
            "mean_velocity_deg_s": abs(self.angle_deg) / duration_s if duration_s else 0.0,
            "peak_velocity_deg_s": self.peak_velocity_deg_s,
        }


def nearest_bin(angle_deg: np.ndarray | float) -> np.ndarray:
    return BIN_DEG * np.floor(np.asarray(angle_deg) / BIN_DEG + 0.5)


def find_vertical(body: PoseSequence) -> np.ndarray:
    """The unit vector from the ankles to the neck, or else to the pelvis, averaged over the recording."""
    top = "neck" if body.has("neck") and np.isfinite(body.joint("neck")).any() else "pelvis"
    points = body.select([top, "left_ankle", "right_ankle"]).keypoints.astype(float)
    total = np.nansum(points[:, 0] - points[:, 1:].mean(axis=1), axis=0)
    if not np.linalg.norm(total) > 0:
        raise PdnetError("the trunk and ankles are never seen together, so the vertical is unknown")
    return total / np.linalg.norm(total)


@dataclass(frozen=True)
class Heading:
    """The body's rotation about the vertical since the first frame, in unwrapped degrees at `times_s`."""

    degrees: np.ndarray

    @classmethod
    def of(cls, body: PoseSequence, parts: Sequence[Part] = ("hips", "shoulders")) -> "Heading":
        """The heading of the right-to-left vectors of `parts`, projected onto the floor and weighted equally."""
        return cls.of_each(body, [parts])[0]

    @classmethod
    def of_each(cls, body: PoseSequence, choices: Sequence[Sequence[Part]]) -> list["Heading"]:
        """The same for several choices of parts, which share most of the work."""
        up = find_vertical(body)
        across = np.cross(up, np.eye(3)[np.abs(up).argmin()])
        floor = (across + 1j * np.cross(up, across)) / np.linalg.norm(across)
        unit = {}
        for part in dict.fromkeys(part for parts in choices for part in parts):
            pair = body.select([f"left_{part[:-1]}", f"right_{part[:-1]}"])
            if not pair.visible.all(axis=1).any():
                raise PdnetError(f"both {part} are never seen together")
            # Differences first: filling a gap in one joint alone would turn the vector.
            sideways = interpolate_gaps(pair.keypoints[:, :1] - pair.keypoints[:, 1:])
            vectors = resample(PoseSequence(sideways, [part], body.fps, body.units), _RATE_HZ).keypoints[:, 0] @ floor
            unit[part] = vectors / max(np.median(np.abs(vectors)), 1e-12)
        total = np.array([sum(unit[part] for part in parts) for parts in choices])
        # Unwrapping the raw angle would add a whole turn wherever noise carries the vector round zero.
        reference = scipy.ndimage.gaussian_filter1d(total, _UNWRAP_SIGMA_S * _RATE_HZ, mode="nearest")
        angle = np.degrees(np.unwrap(np.angle(reference)) + np.angle(total * reference.conj()))
        window = min(round(_SAVGOL_WINDOW_S * _RATE_HZ) | 1, angle.shape[1] - 1 | 1, angle.shape[1])
        angle = scipy.signal.savgol_filter(angle, window, 1) if window > 2 else angle
        return [cls(row - row[0]) for row in angle]

    @property
    def times_s(self) -> np.ndarray:
        return np.arange(len(self.degrees)) / _RATE_HZ

    def whole(self) -> Turn:
        """The recording as one turn, for a clip that is already trimmed."""
        return self._turn(0, len(self.degrees) - 1, trim=False)

    def swing(self) -> Turn:
        """The largest rotation in one direction. A trimmed clip's margins often hold part of an opposite turn."""
        first, last = sorted((int(self.degrees.argmin()), int(self.degrees.argmax())))
        return self._turn(first, last, trim=False)

    def drift(self) -> Turn:
        """The change in median heading from the first half to the second, which a stride's sway does not affect."""
        first, second = np.array_split(self.degrees, 2)
        return replace(self.whole(), angle_deg=float(np.median(second) - np.median(first)))

    def turns(self, min_angle_deg: float = BIN_DEG) -> list[Turn]:
        """Stretches of steady rotation one way, joined over short pauses."""
        velocity = _RATE_HZ * scipy.ndimage.gaussian_filter1d(
            self.degrees, _SWAY_SIGMA_S * _RATE_HZ, order=1, mode="nearest"
        )
        way = np.where(np.abs(velocity) > _TURNING_DEG_S, np.sign(velocity), 0)
        moving = np.flatnonzero(way)
        breaks = np.flatnonzero((np.diff(moving) > _MAX_PAUSE_S * _RATE_HZ) | (np.diff(way[moving]) != 0)) + 1
        found = [self._turn(run[0], run[-1], trim=True) for run in np.split(moving, breaks) if len(run)]
        return [turn for turn in found if abs(turn.angle_deg) >= min_angle_deg]

    def _turn(self, first: int, last: int, trim: bool) -> Turn:
        part = self.degrees[first : last + 1] - self.degrees[first]
        progress = part * np.sign(part[-1])
        if trim and progress[-1] > 2 * _EDGE_DEG:
            # The filter that finds a turn also widens it.
            end = np.flatnonzero(progress >= progress[-1] - _EDGE_DEG)[0]
            first, last = first + np.flatnonzero(progress[:end] <= _EDGE_DEG)[-1], first + end
        peak = np.diff(progress).max(initial=0.0) * _RATE_HZ
        return Turn(float(first / _RATE_HZ), float(last / _RATE_HZ), float(part[-1]), float(peak))


def turns_in_video(body: PoseSequence, pose: PoseSequence, tracked: np.ndarray) -> list[Turn]:
    """The turns in a video. `body` is the 2D `pose` lifted to 3D from its `tracked` frames."""
    return confirmed_turns(Heading.of(body), pose, tracked)


def single_turn(headings: Sequence[Heading], pose: PoseSequence) -> list[Turn]:
    """The turn in a clip that should hold just one, for each of several estimates of its heading.

    This is the largest rotation. In a long walk with no confirmed turn, that would be mostly detector noise, so the
    change in median heading is used instead.
    """
    # Before the person appears and after they leave, a prepared track holds its first and last pose.
    tolerance = _SAME_POSE_TOLERANCE * np.ptp(pose.keypoints[0])
    tracked = (np.abs(pose.keypoints[:, None] - pose.keypoints[[0, -1]]) > tolerance).any((2, 3))
    tracked = tracked.all(axis=1)
    if (
        tracked.any()
        and np.ptp(_horizontal_travel(pose, tracked)) > _LONG_WALK_HEIGHTS
        and not confirmed_turns(headings[0], pose, tracked)
    ):
        return [heading.drift() for heading in headings]
    return [heading.swing() for heading in headings]


def _horizontal_travel(pose: PoseSequence, tracked: np.ndarray) -> np.ndarray:
    """[frame]: the body heights travelled to the right."""
    hips, length = (running_median(np.where(tracked, values, np.nan), STEADY_S, pose.fps) for values in trunk_of(pose))
    return np.cumsum(np.diff(hips, prepend=hips[0]) * TRUNK_SHARE / np.maximum(length, 1e-9))


def confirmed_turns(
    heading: Heading, pose: PoseSequence, tracked: np.ndarray, min_angle_deg: float = _MIN_TURN_DEG
) -> list[Turn]:
    """The turns of a lifted heading that the 2D `pose` confirms. Perspective alone can make a straight walk turn."""
    times_s = np.arange(len(pose)) / pose.fps
    across = _horizontal_travel(pose, tracked)
    degrees = np.interp(times_s, heading.times_s, heading.degrees)

    def frames(start_s: float, end_s: float) -> np.ndarray:
        first, stop = np.searchsorted(times_s, [start_s, end_s])
        return first + np.flatnonzero(tracked[first:stop])

    def speed(part: np.ndarray) -> float:
        return (across[part[-1]] - across[part[0]]) * pose.fps / max(part[-1] - part[0], 1)

    def required_deg(first: int, last: int) -> float:
        return min_angle_deg + _PERSPECTIVE_DEG * abs(across[last] - across[first])

    def is_real(turn: Turn) -> bool:
        during = frames(turn.start_s, turn.end_s)
        duration_s = turn.end_s - turn.start_s
        if duration_s < _MIN_TURN_S or len(during) < max(1, _MIN_TRACKED_SHARE * duration_s * pose.fps):
            return False
        if abs(turn.angle_deg) < required_deg(during[0], during[-1]):
            return False
        beside = frames(turn.start_s - _BESIDE_S, turn.start_s), frames(turn.end_s, turn.end_s + _BESIDE_S)
        seen = [part for part in beside if len(part) > max(1, _MIN_TURN_S * pose.fps)]
        speeds = np.array([speed(part) for part in seen or [during]])
        crossed = np.ptp(across[frames(turn.start_s - _CONTEXT_S, turn.end_s + _CONTEXT_S)]) > _CROSSED_HEIGHTS
        if not (crossed and ((speeds > _CROSSING_HEIGHTS_S).all() or (speeds < -_CROSSING_HEIGHTS_S).all())):
            return True
        # If the person keeps crossing the image in one direction, their heading must differ before and after.
        if len(seen) < 2:
            return False
        before, after = seen
        return abs(np.median(degrees[after]) - np.median(degrees[before])) >= required_deg(before[0], after[-1])

    return [turn for turn in heading.turns(min_angle_deg) if is_real(turn)]


@dataclass(frozen=True)
class TurnCues:
    """Rough evidence of turning in 2D keypoints, found without a 3D lifter. Lengths are in standing heights.

    sides_s: the times at which the view changes from the person's front to their back, or the reverse.
    reversals: how often travel across the picture changes direction.
    change: how much the line of the shoulders and hips changes, which is little without a turn.
    jitter: how much that line shakes from one moment to the next.
    idle_s: the time before it begins to change, and after it ends.
    """

    sides_s: np.ndarray
    reversals: int
    change: float
    jitter: float
    idle_s: float


def turn_cues(pose: PoseSequence) -> TurnCues | None:
    """Returns None if the trunk is visible in too few frames."""
    points, rate = coarse(pose, _TRUNK_JOINTS)
    if (~np.isnan(points).any(axis=(1, 2))).sum() < 3:
        return None
    shoulders = points[:, :2].mean(axis=1)
    hips = points[:, 2:].mean(axis=1)
    across = (points[:, 0] - points[:, 1] + points[:, 2] - points[:, 3]) / 2
    rough = interpolate_gaps(
        np.column_stack([across, hips[:, 0], np.linalg.norm(shoulders - hips, axis=1) / TRUNK_SHARE])
    )
    signals = median_of_five(rough)
    if not (size := signals[:, 3]).all():
        return None
    across = signals[:, :2] / size[:, None]
    clear = np.flatnonzero(np.abs(across[:, 0]) > _FACING_WIDTH_HEIGHTS)
    sides = clear[1:][np.diff(across[clear, 0] > 0)]
    path = np.cumsum(np.diff(signals[:, 2]) / size[1:])
    change = float(np.hypot(*np.ptp(across, axis=0)))
    jitter = float(np.median(np.linalg.norm(np.diff(rough[:, :2] / size[:, None], 2, axis=0), axis=1)))
    idle = sum(_frames_within(line, _IDLE_CHANGE_SHARE * change) for line in (across, across[::-1]))
    return TurnCues(sides / rate, _count_reversals(path), change, jitter, idle / rate)


def _frames_within(line: np.ndarray, reach: float) -> int:
    """For how many frames `line` [frame, axis] stays within `reach` of where it starts."""
    far = np.linalg.norm(line[2:] - np.median(line[:5], axis=0), axis=1) > reach
    return 2 + int(np.argmax(far)) if far.any() else len(line)


def _count_reversals(path: np.ndarray) -> int:
    legs = 0
    way = 0
    low = 0.0
    high = 0.0
    for place in path.tolist():
        low = min(low, place)
        high = max(high, place)
        if way <= 0 and place > low + _MIN_REVERSAL_HEIGHTS:
            legs = legs + 1
            way = 1
            high = place
        elif way >= 0 and place < high - _MIN_REVERSAL_HEIGHTS:
            legs = legs + 1
            way = -1
            low = place
    return max(legs - 1, 0)
