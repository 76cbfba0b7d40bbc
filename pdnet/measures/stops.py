"""The stops in a walk: where the person stands, or steps on the spot, and then walks on the same way."""

from itertools import pairwise

import numpy as np

from pdnet.doubts import Doubt, Row
from pdnet.measures.signals import runs, smooth
from pdnet.transforms.cleaning import Cleaned
from pdnet.transforms.gaps import interpolate_gaps
from pdnet.transforms.plausible import faces_camera

Stops = list[tuple[float, float]] | None  # each one's start and end in seconds, or None if the view hides them

MIN_STOP_S = 1.0  # a slow walker's pelvis rests for less than this at each step
_SIGMA_S = 0.15
_STRIDE_SIGMA_S = 0.35
_MIN_WALKING_HEIGHTS_S = 0.04
_STILL_SHARE = 0.2  # of the person's usual walking speed
_MAX_SWAY_HEIGHTS = 0.1  # a smaller move between two spells of stillness is no walking
_WALKED_HEIGHTS = 0.25  # the distance that must be walked before and after a stop, and that gives the directions
_SAME_DIRECTION_COSINE = 0.7
_CATCH_UP_S = 0.5
_MAX_CATCH_UP_RATIO = 2.5  # times the usual speed. A track that stuck catches up with the walker faster than this


def find_stops(pelvis: np.ndarray, fps: float, filmed: Cleaned) -> Stops:
    """`pelvis` is [frame, axis] over the floor in body heights, and NaN if unseen. `filmed` tells the view."""
    if filmed.pose.keypoints.shape[2] == 2 and faces_camera(filmed.pose, [(0, len(filmed.pose))], filmed.size):
        return None
    seen = np.isfinite(pelvis).all(axis=1)
    if seen.sum() < 2:
        return []
    path = smooth(interpolate_gaps(pelvis), _SIGMA_S, fps)
    speed, stride_speed = (
        np.linalg.norm(np.gradient(each, axis=0), axis=1) * fps for each in (path, smooth(path, _STRIDE_SIGMA_S, fps))
    )
    # The speed at which half of the way is covered, however long the person stands.
    speeds = np.sort(stride_speed[seen])
    usual = speeds[np.searchsorted(speeds.cumsum(), speeds.sum() / 2)]
    if usual < _MIN_WALKING_HEIGHTS_S:
        return []

    still = seen & (speed < _STILL_SHARE * usual)
    spells = [(start, stop) for start, stop in runs(still) if stop - start >= MIN_STOP_S * fps / 2]
    joined = np.zeros(len(path), dtype=bool)
    for start, stop in spells:
        joined[start:stop] = True
    for (_, start), (stop, _) in pairwise(spells):
        moved = np.linalg.norm(path[start : stop + 1] - path[start], axis=1).max()
        # In a longer gap the person may have walked off and come back.
        joined[start:stop] = moved < _MAX_SWAY_HEIGHTS and (~seen[start:stop]).sum() < MIN_STOP_S * fps

    stops = []
    for start, stop in runs(joined):
        longest = max(last - first for first, last in runs(still[start:stop]))
        is_stuck = speed[stop : stop + round(_CATCH_UP_S * fps)].max(initial=0) > _MAX_CATCH_UP_RATIO * usual
        back = _direction(path[start::-1], seen[start::-1])
        onwards = _direction(path[stop - 1 :], seen[stop - 1 :])
        if longest >= MIN_STOP_S * fps and not is_stuck and -back @ onwards > _SAME_DIRECTION_COSINE:
            stops.append((start / fps, stop / fps))
    return stops


def _direction(path: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The unit vector in which a path [frame, axis] leaves its start, or zero if it is not seen to get far."""
    offsets = path - path[0]
    distances = np.linalg.norm(offsets, axis=1)
    far = np.flatnonzero(distances >= _WALKED_HEIGHTS)
    if not len(far) or seen[: far[0]].mean() < 0.5:
        return np.zeros(path.shape[1])
    return np.asarray(offsets[far[0]] / distances[far[0]])


def stop_row(stops: Stops) -> Row:
    if stops is None:
        reason = "it is filmed from the front or the back, where a stop looks like walking on"
        return Row(dict.fromkeys(("stops", "stopped_s", "longest_stop_s"), np.nan), [Doubt(reason)])
    durations_s = [end - start for start, end in stops]
    return Row(
        {"stops": len(stops), "stopped_s": sum(durations_s, 0.0), "longest_stop_s": max(durations_s, default=0.0)}
    )
