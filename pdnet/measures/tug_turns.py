"""Turns in a sensor's heading, from a quick pivot to many small steps with halts between them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from pdnet.measures.signals import runs, smooth

LEAST_TURN_DEG = 90.0
# Half a second evens out the sway of each stride.
_SWAY_S, _TURNING_DEG_S, _LEAST_PIECE_DEG = 0.5, 4.0, 15.0
_PART_DEG, _MOST_JOINED_DEG, _LONGEST_HALT_S = 135.0, 230.0, 30.0


@dataclass(frozen=True)
class Rotation:
    """A turn within the samples `start` to `stop`, between two steady headings unless the recording cuts it."""

    start: int
    stop: int
    before_deg: float
    after_deg: float
    is_whole: bool

    @property
    def angle_deg(self) -> float:
        return abs(self.after_deg - self.before_deg)

    def bounds(self, heading: np.ndarray, shares: tuple[float, float]) -> tuple[int, int]:
        """The samples at which these shares of the angle are done."""
        done = (heading[self.start : self.stop + 1] - self.before_deg) / (self.after_deg - self.before_deg)
        end = int(np.argmax(done >= min(shares[1], done.max())))
        return self.start + int(np.flatnonzero(done[: end + 1] <= shares[0]).max(initial=0)), self.start + end

    def extent(self, heading: np.ndarray, hz: float) -> tuple[int, int]:
        """The middle 80% of the angle, and on either side for as long as the rotation keeps up."""
        first, last = self.bounds(heading, (0.1, 0.9))
        start, stop = self.bounds(heading, (0.01, 0.99))
        pace = (heading[last] - heading[first]) / max(1, last - first)
        slow = np.flatnonzero(np.gradient(smooth(heading, 0.1, hz)) / pace < 0.25)
        return int(slow[slow <= first].max(initial=start)), int(slow[slow >= last].min(initial=stop))


def find_turns(heading: np.ndarray, walking: np.ndarray, hz: float) -> list[Rotation]:
    """`walking` [sample] tells a walk between two turns from a halt within one."""
    level = smooth(heading, _SWAY_S, hz)
    rate = np.gradient(level) * hz
    spans: list[tuple[int, int]] = []
    for start, stop in _pieces(level, rate):
        if spans:
            first, last = spans[-1]
            earlier, later = level[last] - level[first], level[stop] - level[start]
            goes_on = walking[stop : stop + round(2 * hz)].sum() > hz
            if _is_one_turn(earlier, later, walking[last:start], goes_on, hz):
                spans[-1] = (first, stop)
                continue
        spans.append((start, stop))
    spans = [(start, stop) for start, stop in spans if abs(level[stop] - level[start]) > LEAST_TURN_DEG / 2]
    fences = [0, *((stop + start) // 2 for (_, stop), (start, _) in pairwise(spans)), len(level) - 1]
    turns, margin, steady = [], round(_SWAY_S * hz), smooth(heading, _SWAY_S / 2, hz)
    for (start, stop), (low, high) in zip(spans, pairwise(fences), strict=False):
        fastest = np.abs(rate[start : stop + 1]).max()
        is_whole = all(abs(rate[end]) < 0.4 * fastest for end in (start, stop) if end in (0, len(level) - 1))
        # Beside another turn, the wider filter would mix the two.
        before = level[start - margin] if start - margin >= low else steady[low]
        after = level[stop + margin] if stop + margin <= high else steady[high]
        turns.append(Rotation(max(low, start - margin), min(high, stop + margin), before, after, is_whole))
    return [turn for turn in turns if turn.angle_deg >= LEAST_TURN_DEG]


def _is_one_turn(earlier_deg: float, later_deg: float, walking: np.ndarray, goes_on: bool, hz: float) -> bool:
    """`walking` covers the time between two rotations, and `goes_on` says whether a walk follows them."""
    parts, apart_s = sum(abs(angle) < _PART_DEG for angle in (earlier_deg, later_deg)), len(walking) / hz
    if earlier_deg * later_deg < 0 or not parts or apart_s > _LONGEST_HALT_S:
        return False
    if apart_s > 1 and abs(earlier_deg + later_deg) > _MOST_JOINED_DEG:
        return False
    if apart_s < (3 if parts == 2 and min(abs(earlier_deg), abs(later_deg)) < 1.1 * LEAST_TURN_DEG else 1):
        return True
    # Somebody who has turned and stands waiting may shift again, and that is no part of the turn.
    return walking.mean() < 0.5 and (parts == 2 or apart_s < 3 or goes_on)


def _pieces(level: np.ndarray, rate: np.ndarray) -> list[tuple[int, int]]:
    """The first and last samples of each stretch of rotation one way, cut where it nearly stops."""
    pieces = []
    for way in (rate, -rate):
        for start, stop in runs(way > _TURNING_DEG_S):
            dips, found = scipy.signal.find_peaks(-way[start:stop], prominence=0)
            deep = dips[found["prominences"] > 1.5 * way[start + dips]]
            for first, last in pairwise([start, *(start + deep), stop]):
                fast = first + np.flatnonzero(way[first:last] > 0.1 * way[first:last].max())
                pieces.append((int(fast[0]), int(fast[-1])))
    return sorted((first, last) for first, last in pieces if abs(level[last] - level[first]) >= _LEAST_PIECE_DEG)
