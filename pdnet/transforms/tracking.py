"""Follow each person or hand through a scene."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy

from pdnet.skeleton.anatomy import SIDES
from pdnet.transforms.size import median

# Distances are in body sizes: the diagonal of the box round the keypoints.
_NEAR_SIZES = 0.3  # from where a track was expected, for a body to continue it
_DRIFT_SIZES_PER_S = 0.4  # further, for each second that it was not seen
_LONGEST_DRIFT_S = 1.0
_DUPLICATE_SIZES = 0.2  # a body that is this near to another is the same one, found twice
_LOST_S = 3.0
_ESTABLISHED_S = 0.3
_MEMORY_S = 0.3  # of a track's velocity and size
_COST_OF_SIZE = 0.25  # for each unit of the logarithm of the sizes' ratio
_COST_PER_S = 0.1
# A track's prominence grows with its range of movement from the first of these, up to the second.
_STILL_SIZES = 0.5
_FARTHEST_SIZES = 3.0
_TOO_FAR = 1e6

# Bones that hang upright keep their length in the picture whichever way a walker faces.
_BONES = (("shoulder", "hip"), ("hip", "knee"), ("knee", "ankle"), ("shoulder", "elbow"))
# What one person can differ by, as logarithms of ratios. Beyond so many times that, a link over a brief gap is cut.
_SAME_SIZE_LOG = 0.1
_SAME_BUILD_LOG = 0.12
_CLEARLY_OTHER_TIMES = 1.7
_MOMENT_S = 0.5
_BRIEF_S = 2.0
_LONGEST_AWAY_S = 60.0
_SAME_PLACE_SIZES = 0.3
# Somebody walks if they range this far, or their trunk grows this many times in the picture.
_WALKS_SIZES = 0.4
_NEARING_TIMES = 1.3
_FASTEST_UNSEEN_TIMES = 1.5  # their speed while seen
_LEAST_ROWS = 8
_SHARED_FRAMES = 2
_PLACE_ROWS = 3  # at the end of a track, that give its place
_SIZE_ROWS = 30  # likewise its size
_COST_OF_PLACE = 0.5  # at the farthest place that is allowed
_CLEARLY_BETTER_COST = 0.3
_MOST_TRACKS = 100  # every pair is compared, and a crowd has many


# A hand's side is known from so many labels that agree so well. Fewer, or less agreement, can be a flicker.
_SURE_ROWS = 15
_SURE_SHARE = 0.75
_CENTRED_HAND_SIZES = 0.6  # from the origin
# Two tracks are two hands if they share more frames than either of these.
_MOST_SHARED_FRAMES = 2
_MOST_SHARED_SHARE = 0.1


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
        away = min(time_s - self.time_s, _LONGEST_DRIFT_S)
        cost = _distance(pose, self.pose + self.velocity * away) / self.size
        cost += _COST_OF_SIZE * abs(np.log(size / self.size))
        return cost + _COST_PER_S * away if cost < _NEAR_SIZES + _DRIFT_SIZES_PER_S * away else _TOO_FAR

    def extend(self, row: int, pose: np.ndarray, size: float, time_s: float) -> None:
        away = time_s - self.time_s
        shift = np.nanmedian(pose - self.pose, axis=0)
        share = min(1.0, away / _MEMORY_S)
        self.velocity = (1 - share) * self.velocity + share * shift / away
        self.pose = np.where(np.isnan(pose), self.pose + shift, pose)
        self.time_s = time_s
        self.size += share * (size - self.size)
        self.rows.append(row)


def link_people(points: np.ndarray, times_s: np.ndarray) -> list[np.ndarray]:
    """Each person's rows of bodies [row, joint, axis], whatever their order within a frame."""
    tracks: list[_Track] = []
    live: list[_Track] = []
    sizes = extent(points)
    order = np.argsort(times_s, kind="stable")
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
            free = [
                row
                for row in free
                if all(_distance(points[row], points[o]) > _DUPLICATE_SIZES * sizes[o] for o in taken)
            ]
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
    return len(points) * size * (_STILL_SIZES + min(reach(points) / size, _FARTHEST_SIZES))


@dataclass(frozen=True)
class Scene:
    """Every body seen: `points` [row, joint, axis] and each row's time."""

    points: np.ndarray
    times_s: np.ndarray
    joints: Sequence[str]

    @cached_property
    def _bones(self) -> np.ndarray:
        """[row, side, bone] lengths, NaN for those that the layout lacks."""
        place = {name: index for index, name in enumerate(self.joints)}
        lengths = np.full((len(self.points), len(SIDES), len(_BONES)), np.nan)
        for side, bone in np.ndindex(*lengths.shape[1:]):
            ends = [place.get(f"{SIDES[side]}_{part}") for part in _BONES[bone]]
            if None not in ends:
                lengths[:, side, bone] = np.linalg.norm(self.points[:, ends[0]] - self.points[:, ends[1]], axis=-1)
        return np.where(lengths > 0, lengths, np.nan)

    def _differences(self, first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
        """In size and in build, as multiples of what one person can differ by. NaN without two bones in common."""
        before, after = (median(self._bones[rows].reshape(-1, len(_BONES))) for rows in (first, second))
        if (shared := np.isfinite(before + after)).sum() < 2:
            return np.nan, np.nan
        size = np.log(after[shared].sum() / before[shared].sum())
        return abs(size) / _SAME_SIZE_LOG, np.abs(np.log(after / before)[shared] - size).max() / _SAME_BUILD_LOG

    def _ends(self, first: np.ndarray, second: np.ndarray, span_s: float) -> tuple[np.ndarray, np.ndarray]:
        times = self.times_s
        return first[times[first] >= times[first[-1]] - span_s], second[times[second] <= times[second[0]] + span_s]

    def _difference(self, first: np.ndarray, second: np.ndarray) -> float:
        """Size is also compared where the two meet, since it changes as a person nears the camera."""
        size, build = self._differences(first, second)
        return float(np.maximum(np.fmin(size, self._differences(*self._ends(first, second, _MOMENT_S))[0]), build))

    def _walks(self, rows: np.ndarray) -> bool:
        """Across the picture, or towards the camera, which changes the trunk's length in it."""
        trunks = self._bones[rows, :, 0]
        near, far = np.nanpercentile(trunks, [90, 10]) if np.isfinite(trunks).any() else (0, 0)
        points = self.points[rows]
        return bool(near > _NEARING_TIMES * far or reach(points) > _WALKS_SIZES * np.median(extent(points)))

    def _speed(self, rows: np.ndarray) -> float:
        """While on the move, from the body's middle every half second."""
        times = self.times_s[rows]
        marks = rows[np.unique((times - times[0]) // _MOMENT_S, return_index=True)[1]]
        steps = np.linalg.norm(np.diff(np.nanmedian(self.points[marks], axis=1), axis=0), axis=1)
        return float(np.percentile(steps / np.diff(self.times_s[marks]), 75)) if len(steps) else 0.0

    def link_cost(self, person: np.ndarray, track: np.ndarray) -> float:
        """Below 1 if `track`, which starts later, can be more of `person`. Both are rows in order of time."""
        times = self.times_s
        before = person[times[person] < times[track[0]]]
        if len(before) < _LEAST_ROWS or self.overlap(track, person):
            return np.inf
        if (away := times[track[0]] - times[before[-1]]) > _LONGEST_AWAY_S:
            return np.inf
        if not (difference := self._difference(before, track)) < 1:
            return np.inf
        last = median(np.nanmedian(self.points[before[-_PLACE_ROWS:]], axis=1))
        first = median(np.nanmedian(self.points[track[:_PLACE_ROWS]], axis=1))
        size = float(np.median(extent(self.points[before[-_SIZE_ROWS:]])))
        apart = float(np.linalg.norm(first - last))
        walks = self._walks(before), self._walks(track)
        if away <= _MOMENT_S or not any(walks):
            allowed = _SAME_PLACE_SIZES * size + all(walks) * away * self._speed(before)
        elif all(walks):
            allowed = size + _FASTEST_UNSEEN_TIMES * away * max(self._speed(before), self._speed(track))
        else:
            return np.inf
        return max(difference, _COST_OF_PLACE * apart / allowed) if apart <= allowed else np.inf

    def stays(self, track: np.ndarray) -> list[np.ndarray]:
        """A track cut where its person was out of sight, since whoever appears next may be somebody else."""
        first, *others = np.split(track, np.flatnonzero(np.diff(self.times_s[track]) > _MOMENT_S) + 1)
        pieces = [first]
        for piece in others:
            if min(len(pieces[-1]), len(piece)) >= 2 * _LEAST_ROWS:
                pieces.append(piece)
            else:
                pieces[-1] = np.r_[pieces[-1], piece]
        return pieces

    def differ(self, first: np.ndarray, second: np.ndarray) -> bool:
        """In size or build, by more than one person does."""
        return self._difference(first, second) > 1

    def overlap(self, first: np.ndarray, second: np.ndarray) -> bool:
        return bool(np.isin(self.times_s[first], self.times_s[second]).sum() > _SHARED_FRAMES)

    def join_linked(self, linked: Sequence[np.ndarray]) -> list[list[np.ndarray]]:
        """Each person's stays. A link by place holds over a gap unless the body changed, or another fits better."""
        cut = [self.stays(track) for track in linked]
        stays = [stay for pieces in cut for stay in pieces]
        people = self.join(stays)
        starts = np.cumsum([0, *map(len, cut)])
        for index in (index for start, stop in pairwise(starts) for index in range(start, stop - 1)):
            first, second = (next(person for person in people if each in person) for each in (index, index + 1))
            away = self.times_s[stays[index + 1][0]] - self.times_s[stays[index][-1]]
            allowed = _CLEARLY_OTHER_TIMES if away < _BRIEF_S else 1
            if first is second or self._difference(*stays[index : index + 2]) > allowed:
                continue
            if not self.overlap(*(np.concatenate([stays[each] for each in person]) for person in (first, second))):
                people.remove(second)
                first[:] = sorted(first + second, key=lambda each: self.times_s[stays[each][0]])
        return [[stays[index] for index in person] for person in sorted(people)]

    def rows_of(self, tracks: Sequence[np.ndarray]) -> np.ndarray:
        """These tracks as one, in order of time. Where two share a frame, the earlier in the list has it."""
        rows = np.concatenate(tracks)
        return rows[np.unique(self.times_s[rows], return_index=True)[1]]

    def join(self, tracks: Sequence[np.ndarray]) -> list[list[int]]:
        """Each person's tracks, in order of time. Where either of two people could have returned, neither has."""
        longest = sorted(range(len(tracks)), key=lambda index: -len(tracks[index]))[:_MOST_TRACKS]
        tried = sorted((i for i in longest if len(tracks[i]) >= _LEAST_ROWS), key=lambda i: self.times_s[tracks[i][0]])
        people: list[list[int]] = []
        rows: list[np.ndarray] = []
        for index in tried:
            costs = np.array([*(self.link_cost(person, tracks[index]) for person in rows), np.inf])
            best = int(costs.argmin())
            if costs[best] < 1:
                rivals = [
                    self.link_cost(rows[best], tracks[other])
                    for other in tried
                    if other != index and self.overlap(tracks[other], tracks[index])
                ]
                if min([*np.delete(costs, best), *rivals]) > costs[best] + _CLEARLY_BETTER_COST:
                    people[best].append(index)
                    rows[best] = self.rows_of([rows[best], tracks[index]])
                    continue
            people.append([index])
            rows.append(tracks[index])
        return people + [[index] for index in range(len(tracks)) if index not in tried]


def usual_side(labels: np.ndarray) -> tuple[str, float]:
    """The commoner of `left` and `right` and its share of the two, or no side."""
    left = (labels == "left").sum()
    right = (labels == "right").sum()
    return ("left" if left > right else "right", max(left, right) / (left + right)) if left + right else ("", 0.0)


def follow_hands(scene: Scene, rows: np.ndarray, labels: np.ndarray) -> list[list[np.ndarray]]:
    """Each hand's tracks among `rows`. One that was lost is known again by a steady label, or else by its place.

    A detector numbers hands in the order that it finds them, and its left and right flicker.
    """
    points = scene.points[rows]
    from_origin = np.linalg.norm(np.nanmean(points, axis=1), axis=1) / extent(points)
    centred = points.shape[2] == 3 and np.median(from_origin) < _CENTRED_HAND_SIZES
    if centred and len(set(scene.times_s[rows])) < len(rows) and len(set(labels[rows])) > 1:
        # World landmarks put both hands at the origin, so only their labels tell them apart.
        return [[scene.rows_of([rows[labels[rows] == label]])] for label in dict.fromkeys(labels[rows])]
    linked = link_people(points, scene.times_s[rows])
    tracks = sorted((stay for each in linked for stay in scene.stays(rows[each])), key=lambda t: scene.times_s[t[0]])

    def sure_side(track: np.ndarray) -> str:
        side, share = usual_side(labels[track])
        return side if len(track) >= _SURE_ROWS and share >= _SURE_SHARE else ""

    def link_cost(hand: np.ndarray, track: np.ndarray) -> float:
        shared = np.isin(scene.times_s[track], scene.times_s[hand]).sum()
        if shared > min(_MOST_SHARED_FRAMES, _MOST_SHARED_SHARE * len(track)):
            return np.inf
        last = scene.points[hand[-1]]
        first = scene.points[track[0]]
        apart = float(np.linalg.norm(np.nanmedian(last, axis=0) - np.nanmedian(first, axis=0)) / extent(last))
        if all(sides := (sure_side(hand), sure_side(track))):
            return apart if sides[0] == sides[1] else np.inf
        return apart if apart < 1 else np.inf

    hands: list[list[np.ndarray]] = []
    whole: list[np.ndarray] = []
    for track in tracks:
        costs = np.array([*(link_cost(hand, track) for hand in whole), np.inf])
        if np.isfinite(costs[best := int(costs.argmin())]):
            hands[best].append(track)
            whole[best] = scene.rows_of([whole[best], track])
        else:
            hands.append([track])
            whole.append(track)
    return hands
