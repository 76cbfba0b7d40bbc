"""Rises from a chair, in keypoints.

In a rise the neck climbs from rest, and the thighs go from level to upright. Walking away from a high camera
lifts the knees as much as the pelvis, and straightening up leaves the thighs as they are. Only numpy is used, since
every prediction of a sit-to-stand looks for its rise.
"""

from dataclasses import dataclass

import numpy as np

from pdnet.preprocess.coarse import around, coarse, median_of_five
from pdnet.preprocess.gaps import bridge
from pdnet.preprocess.proportions import TRUNK_SHARE
from pdnet.skeleton import PoseSequence

JOINTS = ("neck", "pelvis", "left_knee", "right_knee")
_UP_THE_PICTURE = np.array([0.0, -1.0])
_SPANS_S = (1.0, 2.0, 4.0)  # a slow rise shows only over a long one
_REST_S, _MARGIN_S = 1.0, 0.3
# Lengths are shares of standing height.
_NECK, _PELVIS = 0.07, -0.04  # least climbs; a step towards a high camera can cancel that of the pelvis
_THIGH, _OUTGROWN = 0.035, 0.03  # least gain in the height of the pelvis above the knees
_SEATED_THIGH, _UPRIGHT_THIGH = 0.2, 0.12  # that height: at most before, and at least after
_RESTING, _TRAVEL, _JUMP_PER_S, _JITTER = 0.08, 0.6, 2.0, 0.03
_LEAST_SEEN, _LEAST_DIRECT, _NEARER = 0.7, 0.5, 1.5
# People lean forward before they climb. On REMAP, a tenth of the climb is done this long after the labelled start.
_BEGUN, _LEAD_S, _DONE = 0.1, 0.4, 0.95


@dataclass(frozen=True)
class Rise:
    """`start_s` is the estimated start of the forward lean, and is negative if the recording starts after it."""

    start_s: float
    end_s: float


@dataclass(frozen=True)
class _Body:
    """points: [frame, joint, axis], smoothed. height, seen: [frame, joint].
    size: [frame], which follows perspective. jitter: [frame], what smoothing took from the trunk.
    """

    points: np.ndarray
    height: np.ndarray
    seen: np.ndarray
    size: np.ndarray
    jitter: np.ndarray
    rate: float


def find_rises(pose: PoseSequence, up: np.ndarray | None = None) -> list[Rise]:
    """In order of time. `up` is a unit vector, which 3D keypoints need."""
    points, rate = coarse(pose, JOINTS)
    seen = ~np.isnan(points[..., 0])
    if seen[:, :2].all(axis=1).sum() < max(rate, 3):
        return []
    raw = bridge(points)
    points = around(median_of_five(raw), 1).mean(axis=0)
    # Leaning towards the camera shortens the trunk, so its length is the upper quartile of three seconds.
    trunk = np.sort(around(np.linalg.norm(points[:, 0] - points[:, 1], axis=-1), round(1.5 * rate)), axis=0)
    size = trunk[3 * len(trunk) // 4] / TRUNK_SHARE
    height = points @ (_UP_THE_PICTURE if up is None else up)
    jitter = np.linalg.norm((raw - points)[:, :2], axis=-1).max(axis=1)
    body = _Body(points, height, seen, np.where(size > 0, size, np.nan), jitter, rate)

    taken, margin, rises = np.zeros(len(points), dtype=bool), round(_MARGIN_S * rate), []
    for span_s in _SPANS_S:
        for first, last in _climbs(body, max(1, round(span_s * rate))):
            if not taken[first : last + 1].any() and _is_tracked(body, first, last):
                start, stop = max(first - margin, 0), last + margin + 1
                taken[start:stop] = True
                rises.append(_timed(body, start, (first + last) // 2, stop))
    return sorted(rises, key=lambda rise: rise.start_s)


def _climbs(body: _Body, frames: int) -> list[tuple[int, int]]:
    """The first and last frame of each stretch that looks like a rise, the clearest first."""
    centres, end = np.arange(len(body.size)), len(body.size) - 1
    first, last = np.maximum(centres - frames // 2, 0), np.minimum(centres + (frames + 1) // 2, end)
    size, pelvis = body.size[first], body.points[:, 1]
    neck, lift = ((body.height[last, :2] - body.height[first, :2]) / size[:, None]).T
    thighs = body.height[:, 1:2] - body.height[:, 2:]
    thigh = np.fmax(*thighs.T)
    opening = (thigh[last] - thigh[first]) / size
    fits = (neck > _NECK) & (lift > _PELVIS) & (opening > _THIGH) & (thigh[last] > _UPRIGHT_THIGH * size)
    # Coming nearer lengthens the thighs too, but no more than the rest of the body.
    outgrown = thigh[last] / body.size[last] - thigh[first] / size > _OUTGROWN
    fits &= (thigh[first] < _SEATED_THIGH * size) | outgrown
    earlier = np.maximum(first - round(_REST_S * body.rate), 0)
    rested = np.linalg.norm(pelvis[first] - pelvis[earlier], axis=-1) < _RESTING * size
    rested &= body.height[first, 0] - body.height[earlier, 0] < _NECK * size
    # Where a recording starts, no rest can be seen, so the body must at least not grow much.
    rested &= (earlier > 0) | (body.size[last] < _NEARER * size)
    found = np.flatnonzero(fits & rested & (np.linalg.norm(pelvis[last] - pelvis[first], axis=-1) < _TRAVEL * size))
    found = found[np.argsort(-(neck + opening)[found], kind="stable")]
    return list(zip(first[found].tolist(), last[found].tolist(), strict=True))


def _is_tracked(body: _Body, first: int, last: int) -> bool:
    """A detector that loses somebody, or finds only a part of them, also makes joints climb."""
    start = max(first - round(_MARGIN_S * body.rate), 0)
    seen = body.seen[start : last + 1, 0] & body.seen[start : last + 1, 1]
    steps = np.diff(body.height[first : last + 1, 0])
    return bool(
        seen[0]
        and seen.mean() >= _LEAST_SEEN
        and steps.sum() >= _LEAST_DIRECT * np.abs(steps).sum()
        and steps.max() * body.rate < _JUMP_PER_S * body.size[first]
        and body.jitter[start : last + 1].mean() < _JITTER * body.size[first]
    )


def _timed(body: _Body, start: int, middle: int, stop: int) -> Rise:
    path = body.height[start:stop, :2].mean(axis=1)
    low = int(np.argmin(path[: middle - start + 1]))
    climb = np.maximum.accumulate(path[low : low + int(np.argmax(path[low:])) + 1] - path[low])
    begun, done = start + low + np.interp(climb[-1] * np.array([_BEGUN, _DONE]), climb, np.arange(len(climb)))
    return Rise(float(begun / body.rate - _LEAD_S), float(done / body.rate))
