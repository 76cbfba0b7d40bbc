"""Detect sit-to-stand transitions (rises) in keypoints.

In a rise the neck climbs from rest, and the thighs go from horizontal to upright. Both are needed: walking away from a
high camera lifts the knees as much as the pelvis, and straightening the back leaves the thighs as they are.
"""

from dataclasses import dataclass

import numpy as np

from pdnet.skeleton import PoseSequence
from pdnet.transforms.gaps import around, coarse, interpolate_gaps, median_of_five
from pdnet.transforms.size import TRUNK_SHARE

JOINTS = ("neck", "pelvis", "left_knee", "right_knee")
_IMAGE_UP = np.array([0.0, -1.0])
_WINDOWS_S = (1.0, 2.0, 4.0)  # a slow rise shows only in a long window
_REST_S = 1.0
_MARGIN_S = 0.3
_TRUNK_HALF_WINDOW_S = 1.5

# What a rise looks like, in standing heights. "Thigh" is the height of the pelvis above the knees.
_MIN_NECK_CLIMB_HEIGHTS = 0.07
_MIN_PELVIS_CLIMB_HEIGHTS = -0.04  # a step towards a high camera can cancel the climb
_MIN_THIGH_GAIN_HEIGHTS = 0.035
_MIN_SCALED_THIGH_GAIN_HEIGHTS = 0.03  # after allowing for the change in the body's apparent size
_MAX_SEATED_THIGH_HEIGHTS = 0.2
_MIN_STANDING_THIGH_HEIGHTS = 0.12
_MAX_RESTING_TRAVEL_HEIGHTS = 0.08
_MAX_RISING_TRAVEL_HEIGHTS = 0.6
_MAX_SIZE_RATIO = 1.5  # the body's apparent size after the rise, divided by that before

# What good tracking looks like.
_MAX_CLIMB_HEIGHTS_S = 2.0
_MAX_JITTER_HEIGHTS = 0.03
_MIN_VISIBLE_SHARE = 0.7  # of the frames
_MIN_NET_CLIMB_SHARE = 0.5  # of the neck's total vertical path

# A rise is timed at these shares of its climb.
_START_SHARE = 0.1
_END_SHARE = 0.95
# People lean forward before they climb. On REMAP, the labelled start is this long before `_START_SHARE` is reached.
_LEAN_S = 0.4


@dataclass(frozen=True)
class Rise:
    """`start_s` is the estimated start of the forward lean, and is negative if the recording starts after it."""

    start_s: float
    end_s: float


@dataclass(frozen=True)
class _Body:
    """The smoothed `JOINTS` of one person.

    points: [frame, joint, axis].
    height, seen: [frame, joint].
    size: [frame], the apparent standing height, which changes with the distance from the camera.
    jitter: [frame], how far smoothing moved the trunk.
    """

    points: np.ndarray
    height: np.ndarray
    seen: np.ndarray
    size: np.ndarray
    jitter: np.ndarray
    rate: float


def find_rises(pose: PoseSequence, up: np.ndarray | None = None) -> list[Rise]:
    """The rises in a recording, in order of time. 3D keypoints need `up`, the vertical as a unit vector."""
    points, rate = coarse(pose, JOINTS)
    seen = ~np.isnan(points[..., 0])
    if seen[:, :2].all(axis=1).sum() < max(rate, 3):
        return []
    raw = interpolate_gaps(points)
    # These filters avoid scipy.ndimage, whose import would add 0.2 s to every prediction of a sit-to-stand.
    points = around(median_of_five(raw), 1).mean(axis=0)
    # Leaning towards the camera shortens the trunk, so its length is the upper quartile of three seconds.
    trunk = np.sort(
        around(np.linalg.norm(points[:, 0] - points[:, 1], axis=-1), round(_TRUNK_HALF_WINDOW_S * rate)), axis=0
    )
    size = trunk[3 * len(trunk) // 4] / TRUNK_SHARE
    height = points @ (_IMAGE_UP if up is None else up)
    jitter = np.linalg.norm((raw - points)[:, :2], axis=-1).max(axis=1)
    body = _Body(points, height, seen, np.where(size > 0, size, np.nan), jitter, rate)

    taken = np.zeros(len(points), dtype=bool)
    margin = round(_MARGIN_S * rate)
    rises = []
    for span_s in _WINDOWS_S:
        for first, last in _candidate_rises(body, max(1, round(span_s * rate))):
            if not taken[first : last + 1].any() and _is_tracked(body, first, last):
                start = max(first - margin, 0)
                stop = last + margin + 1
                taken[start:stop] = True
                rises.append(_time_rise(body, start, (first + last) // 2, stop))
    return sorted(rises, key=lambda rise: rise.start_s)


def _candidate_rises(body: _Body, frames: int) -> list[tuple[int, int]]:
    """The first and last frame of each stretch that looks like a rise, the clearest first."""
    centres = np.arange(len(body.size))
    end = len(body.size) - 1
    first = np.maximum(centres - frames // 2, 0)
    last = np.minimum(centres + (frames + 1) // 2, end)
    size = body.size[first]
    pelvis = body.points[:, 1]
    neck, lift = ((body.height[last, :2] - body.height[first, :2]) / size[:, None]).T
    thighs = body.height[:, 1:2] - body.height[:, 2:]
    thigh = np.fmax(*thighs.T)
    opening = (thigh[last] - thigh[first]) / size
    fits = (
        (neck > _MIN_NECK_CLIMB_HEIGHTS)
        & (lift > _MIN_PELVIS_CLIMB_HEIGHTS)
        & (opening > _MIN_THIGH_GAIN_HEIGHTS)
        & (thigh[last] > _MIN_STANDING_THIGH_HEIGHTS * size)
    )
    # Coming nearer lengthens the thighs too, but no more than the rest of the body.
    thigh_gained = thigh[last] / body.size[last] - thigh[first] / size > _MIN_SCALED_THIGH_GAIN_HEIGHTS
    fits &= (thigh[first] < _MAX_SEATED_THIGH_HEIGHTS * size) | thigh_gained
    earlier = np.maximum(first - round(_REST_S * body.rate), 0)
    rested = np.linalg.norm(pelvis[first] - pelvis[earlier], axis=-1) < _MAX_RESTING_TRAVEL_HEIGHTS * size
    rested &= body.height[first, 0] - body.height[earlier, 0] < _MIN_NECK_CLIMB_HEIGHTS * size
    # Where a recording starts, no rest can be seen, so the body must at least not grow much.
    rested &= (earlier > 0) | (body.size[last] < _MAX_SIZE_RATIO * size)
    found = np.flatnonzero(
        fits & rested & (np.linalg.norm(pelvis[last] - pelvis[first], axis=-1) < _MAX_RISING_TRAVEL_HEIGHTS * size)
    )
    found = found[np.argsort(-(neck + opening)[found], kind="stable")]
    return list(zip(first[found].tolist(), last[found].tolist(), strict=True))


def _is_tracked(body: _Body, first: int, last: int) -> bool:
    """Whether tracking is good in these frames. A detector that loses part of a body also makes joints climb."""
    start = max(first - round(_MARGIN_S * body.rate), 0)
    seen = body.seen[start : last + 1, 0] & body.seen[start : last + 1, 1]
    steps = np.diff(body.height[first : last + 1, 0])
    return bool(
        seen[0]
        and seen.mean() >= _MIN_VISIBLE_SHARE
        and steps.sum() >= _MIN_NET_CLIMB_SHARE * np.abs(steps).sum()
        and steps.max() * body.rate < _MAX_CLIMB_HEIGHTS_S * body.size[first]
        and body.jitter[start : last + 1].mean() < _MAX_JITTER_HEIGHTS * body.size[first]
    )


def _time_rise(body: _Body, start: int, middle: int, stop: int) -> Rise:
    path = body.height[start:stop, :2].mean(axis=1)
    low = int(np.argmin(path[: middle - start + 1]))
    climb = np.maximum.accumulate(path[low : low + int(np.argmax(path[low:])) + 1] - path[low])
    begun, done = (
        start + low + np.interp(climb[-1] * np.array([_START_SHARE, _END_SHARE]), climb, np.arange(len(climb)))
    )
    return Rise(float(begun / body.rate - _LEAN_S), float(done / body.rate))
