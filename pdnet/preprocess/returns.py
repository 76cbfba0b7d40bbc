"""Tell whether two tracks are one person, who was lost or out of the picture between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from pdnet.preprocess.proportions import median
from pdnet.preprocess.tracking import extent, reach
from pdnet.skeleton.anatomy import SIDES

# Bones that hang upright keep their length in the picture whichever way a walker faces.
_BONES = (("shoulder", "hip"), ("hip", "knee"), ("knee", "ankle"), ("shoulder", "elbow"))
# Differences as logarithms of ratios. Beyond `_OTHER` times these, a link over a brief gap is cut.
_SAME_SIZE, _SAME_BUILD, _OTHER = 0.1, 0.12, 1.7
_MOMENT_S, _BRIEF_S, _LONGEST_AWAY_S = 0.5, 2.0, 60.0
_SAME_PLACE, _WALKS = 0.3, 0.4  # body sizes
_LEAST_ROWS, _SHARED_FRAMES = 8, 2
_CLEARLY_BETTER = 0.3
_MOST_TRACKS = 100  # every pair is compared, and a crowd has many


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

    def _unlike(self, first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
        """In size and in build, as multiples of what one person can differ by. NaN without two bones in common."""
        before, after = (median(self._bones[rows].reshape(-1, len(_BONES))) for rows in (first, second))
        if (shared := np.isfinite(before + after)).sum() < 2:
            return np.nan, np.nan
        size = np.log(after[shared].sum() / before[shared].sum())
        return abs(size) / _SAME_SIZE, np.abs(np.log(after / before)[shared] - size).max() / _SAME_BUILD

    def _ends(self, first: np.ndarray, second: np.ndarray, span_s: float) -> tuple[np.ndarray, np.ndarray]:
        times = self.times_s
        return first[times[first] >= times[first[-1]] - span_s], second[times[second] <= times[second[0]] + span_s]

    def _difference(self, first: np.ndarray, second: np.ndarray) -> float:
        """Size is also compared where the two meet, since it changes as a person nears the camera."""
        size, build = self._unlike(first, second)
        return float(np.maximum(np.fmin(size, self._unlike(*self._ends(first, second, _MOMENT_S))[0]), build))

    def _walks(self, rows: np.ndarray) -> bool:
        """Across the picture, or towards the camera, which changes the trunk's length in it."""
        trunks = self._bones[rows, :, 0]
        near, far = np.nanpercentile(trunks, [90, 10]) if np.isfinite(trunks).any() else (0, 0)
        return bool(near > 1.3 * far or reach(self.points[rows]) > _WALKS * np.median(extent(self.points[rows])))

    def _speed(self, rows: np.ndarray) -> float:
        """While on the move, from the body's middle every half second."""
        times = self.times_s[rows]
        marks = rows[np.unique((times - times[0]) // _MOMENT_S, return_index=True)[1]]
        steps = np.linalg.norm(np.diff(np.nanmedian(self.points[marks], axis=1), axis=0), axis=1)
        return float(np.percentile(steps / np.diff(self.times_s[marks]), 75)) if len(steps) else 0.0

    def doubt(self, person: np.ndarray, track: np.ndarray) -> float:
        """Below 1 if `track`, which starts later, can be more of `person`. Both are rows in order of time."""
        times = self.times_s
        before = person[times[person] < times[track[0]]]
        if len(before) < _LEAST_ROWS or self.at_once(track, person):
            return np.inf
        if (away := times[track[0]] - times[before[-1]]) > _LONGEST_AWAY_S:
            return np.inf
        if not (difference := self._difference(before, track)) < 1:
            return np.inf
        last, first = (median(np.nanmedian(self.points[rows], axis=1)) for rows in (before[-3:], track[:3]))
        size, apart = float(np.median(extent(self.points[before[-30:]]))), float(np.linalg.norm(first - last))
        walks = self._walks(before), self._walks(track)
        if away <= _MOMENT_S or not any(walks):
            allowed = _SAME_PLACE * size + all(walks) * away * self._speed(before)
        elif all(walks):
            allowed = size + 1.5 * away * max(self._speed(before), self._speed(track))
        else:
            return np.inf
        return max(difference, 0.5 * apart / allowed) if apart <= allowed else np.inf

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

    def at_once(self, first: np.ndarray, second: np.ndarray) -> bool:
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
            if first is second or self._difference(*stays[index : index + 2]) > (_OTHER if away < _BRIEF_S else 1):
                continue
            if not self.at_once(*(np.concatenate([stays[each] for each in person]) for person in (first, second))):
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
            doubts = np.array([*(self.doubt(person, tracks[index]) for person in rows), np.inf])
            best = int(doubts.argmin())
            if doubts[best] < 1:
                rivals = [
                    self.doubt(rows[best], tracks[other])
                    for other in tried
                    if other != index and self.at_once(tracks[other], tracks[index])
                ]
                if min([*np.delete(doubts, best), *rivals]) > doubts[best] + _CLEARLY_BETTER:
                    people[best].append(index)
                    rows[best] = self.rows_of([rows[best], tracks[index]])
                    continue
            people.append([index])
            rows.append(tracks[index])
        return people + [[index] for index in range(len(tracks)) if index not in tried]
