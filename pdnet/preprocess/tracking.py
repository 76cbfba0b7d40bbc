"""Follow each person through a scene."""

from dataclasses import dataclass

import numpy as np
import scipy

# Distances are in body sizes: the diagonal of the box round the keypoints.
_NEAR, _DRIFT_PER_S, _TWICE = 0.3, 0.4, 0.2
_LOST_S, _ESTABLISHED_S = 3.0, 0.3
_TOO_FAR = 1e6


def extent(points: np.ndarray) -> np.ndarray:
    """The size of bodies [..., joint, axis], each with at least one joint seen."""
    return np.maximum(np.linalg.norm(np.nanmax(points, axis=-2) - np.nanmin(points, axis=-2), axis=-1), 1e-9)


def _distance(first: np.ndarray, second: np.ndarray) -> float:
    offsets = np.linalg.norm(first - second, axis=-1)
    return np.inf if np.isnan(offsets).all() else float(np.nanmean(offsets))


@dataclass
class _Track:
    pose: np.ndarray
    size: float
    time_s: float
    rows: list[int]
    velocity: np.ndarray | float = 0.0

    def cost(self, pose: np.ndarray, size: float, time_s: float) -> float:
        """How unlike this person a body is, or _TOO_FAR."""
        away = min(time_s - self.time_s, 1.0)
        cost = _distance(pose, self.pose + self.velocity * away) / self.size + 0.25 * abs(np.log(size / self.size))
        return cost + 0.1 * away if cost < _NEAR + _DRIFT_PER_S * away else _TOO_FAR

    def extend(self, row: int, pose: np.ndarray, size: float, time_s: float) -> None:
        away = time_s - self.time_s
        shift = np.nanmedian(pose - self.pose, axis=0)
        share = min(1.0, away / 0.3)
        self.velocity = (1 - share) * self.velocity + share * shift / away
        self.pose, self.time_s = np.where(np.isnan(pose), self.pose + shift, pose), time_s
        self.size += share * (size - self.size)
        self.rows.append(row)


def link_people(points: np.ndarray, times_s: np.ndarray) -> list[np.ndarray]:
    """Each person's rows of bodies [row, joint, axis], whatever their order within a frame."""
    tracks: list[_Track] = []
    live: list[_Track] = []
    sizes, order = extent(points), np.argsort(times_s, kind="stable")
    frame_s = float(np.median(np.diff(np.unique(times_s), prepend=-np.inf)))
    for rows in np.split(order, np.flatnonzero(np.diff(times_s[order])) + 1):
        now = times_s[rows[0]]
        # A detector's false body is brief, so a track is kept waiting no longer than it has been seen.
        live = [track for track in live if now - track.time_s <= min(_LOST_S, (2 + 2 * len(track.rows)) * frame_s)]
        free = list(rows)
        for established in (True, False):
            group = [t for t in live if t.time_s < now and (len(t.rows) * frame_s >= _ESTABLISHED_S) == established]
            costs = np.array([[t.cost(points[row], sizes[row], now) for row in free] for t in group])
            pairs = zip(
                *scipy.optimize.linear_sum_assignment(np.minimum(costs, 1).reshape(len(group), len(free))), strict=True
            )
            for track, row in [(group[i], free[j]) for i, j in pairs if costs[i, j] < _TOO_FAR]:
                track.extend(row, points[row], sizes[row], now)
                free.remove(row)
            # Detectors often find one person twice.
            taken = [row for row in rows if row not in free]
            free = [row for row in free if all(_distance(points[row], points[o]) > _TWICE * sizes[o] for o in taken)]
        for row in free:
            tracks.append(_Track(points[row], sizes[row], now, [row]))
            live.append(tracks[-1])
    return [np.array(track.rows) for track in tracks]


def reach(points: np.ndarray) -> float:
    """How far the typical joint of a track [row, joint, axis] ranges."""
    seen = points[:, ~np.isnan(points[..., 0]).all(axis=0)]
    return float(np.median(np.linalg.norm(np.subtract(*np.nanpercentile(seen, [95, 5], axis=0)), axis=-1)))


def prominence(points: np.ndarray) -> float:
    """How likely a track [row, joint, axis] is the subject: present for long, large, and moving."""
    size = float(np.median(extent(points)))
    return len(points) * size * (0.5 + min(reach(points) / size, 3.0))
