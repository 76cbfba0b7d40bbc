"""Turns in a sensor's heading, from a quick pivot to many small steps with halts between them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from pdnet.measures.signals import runs, smooth

MIN_TURN_DEG = 90.0
_SWAY_SIGMA_S = 0.5  # smoothing that removes the sway of each stride
_TURNING_DEG_S = 4.0
# A rotation is split where it slows, if the dip is this many times the remaining speed.
_DEEP_DIP_RATIO = 1.5
_ROTATING_SPEED_SHARE = 0.1  # of a rotation's peak speed; its slower ends are trimmed
_MIN_ROTATION_DEG = 15.0
# Two rotations are joined into one turn by these limits. See `_is_one_turn`.
_PARTIAL_TURN_DEG = 135.0
_QUARTER_TURN_DEG = 1.1 * MIN_TURN_DEG
_MAX_JOINED_DEG = 230.0
_BRIEF_HALT_S = 1
_SHORT_HALT_S = 3
_MAX_HALT_S = 30.0
_MAX_WALKING_SHARE = 0.5  # of a halt
_LOOK_AHEAD_S = 2  # a walk follows a rotation if it fills half of this time
_CUT_OFF_SPEED_SHARE = 0.4  # of the peak speed; a turn this fast at an end of the recording is incomplete
# A turn lasts for at least the first of these ranges of its angle, and at most the second.
_CORE_SHARES = (0.1, 0.9)
_FULL_SHARES = (0.01, 0.99)
_SLOW_SPEED_SHARE = 0.25  # of the mean speed in the first range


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
        """The samples that span the middle 80% of the angle, extended on both sides until the rotation slows."""
        first, last = self.bounds(heading, _CORE_SHARES)
        start, stop = self.bounds(heading, _FULL_SHARES)
        pace = (heading[last] - heading[first]) / max(1, last - first)
        slow = np.flatnonzero(np.gradient(smooth(heading, 0.1, hz)) / pace < _SLOW_SPEED_SHARE)
        return int(slow[slow <= first].max(initial=start)), int(slow[slow >= last].min(initial=stop))


def find_turns(heading: np.ndarray, walking: np.ndarray, hz: float) -> list[Rotation]:
    """The turns in a heading [sample] in degrees, from a quick pivot to many small steps with halts between them.

    walking: [sample] bool. It separates a walk between two turns from a halt within one turn.
    """
    smoothed = smooth(heading, _SWAY_SIGMA_S, hz)
    rate = np.gradient(smoothed) * hz
    spans: list[tuple[int, int]] = []
    for start, stop in _rotations(smoothed, rate):
        if spans:
            first, last = spans[-1]
            earlier, later = smoothed[last] - smoothed[first], smoothed[stop] - smoothed[start]
            walk_follows = walking[stop : stop + round(_LOOK_AHEAD_S * hz)].sum() > _LOOK_AHEAD_S / 2 * hz
            if _is_one_turn(earlier, later, walking[last:start], walk_follows, hz):
                spans[-1] = (first, stop)
                continue
        spans.append((start, stop))
    spans = [(start, stop) for start, stop in spans if abs(smoothed[stop] - smoothed[start]) > MIN_TURN_DEG / 2]
    borders = [0, *((stop + start) // 2 for (_, stop), (start, _) in pairwise(spans)), len(smoothed) - 1]
    turns, margin, steady = [], round(_SWAY_SIGMA_S * hz), smooth(heading, _SWAY_SIGMA_S / 2, hz)
    for (start, stop), (low, high) in zip(spans, pairwise(borders), strict=False):
        fastest = np.abs(rate[start : stop + 1]).max()
        is_whole = all(
            abs(rate[end]) < _CUT_OFF_SPEED_SHARE * fastest for end in (start, stop) if end in (0, len(smoothed) - 1)
        )
        # Beside another turn, the wider filter would mix the two.
        before = smoothed[start - margin] if start - margin >= low else steady[low]
        after = smoothed[stop + margin] if stop + margin <= high else steady[high]
        turns.append(Rotation(max(low, start - margin), min(high, stop + margin), before, after, is_whole))
    return [turn for turn in turns if turn.angle_deg >= MIN_TURN_DEG]


def _is_one_turn(earlier_deg: float, later_deg: float, walking: np.ndarray, walk_follows: bool, hz: float) -> bool:
    """Whether two consecutive rotations belong to one turn. `walking` [sample] covers the halt between them."""
    partial, halt_s = sum(abs(angle) < _PARTIAL_TURN_DEG for angle in (earlier_deg, later_deg)), len(walking) / hz
    if earlier_deg * later_deg < 0 or not partial or halt_s > _MAX_HALT_S:
        return False
    if halt_s > _BRIEF_HALT_S and abs(earlier_deg + later_deg) > _MAX_JOINED_DEG:
        return False
    has_quarter_turn = partial == 2 and min(abs(earlier_deg), abs(later_deg)) < _QUARTER_TURN_DEG
    if halt_s < (_SHORT_HALT_S if has_quarter_turn else _BRIEF_HALT_S):
        return True
    # Somebody who has turned and stands waiting may shift again, and that is no part of the turn.
    return walking.mean() < _MAX_WALKING_SHARE and (partial == 2 or halt_s < _SHORT_HALT_S or walk_follows)


def _rotations(smoothed: np.ndarray, rate: np.ndarray) -> list[tuple[int, int]]:
    """The first and last samples of each stretch of rotation one way, cut where it nearly stops."""
    pieces = []
    for way in (rate, -rate):
        for start, stop in runs(way > _TURNING_DEG_S):
            dips, found = scipy.signal.find_peaks(-way[start:stop], prominence=0)
            deep = dips[found["prominences"] > _DEEP_DIP_RATIO * way[start + dips]]
            for first, last in pairwise([start, *(start + deep), stop]):
                fast = first + np.flatnonzero(way[first:last] > _ROTATING_SPEED_SHARE * way[first:last].max())
                pieces.append((int(fast[0]), int(fast[-1])))
    return sorted((first, last) for first, last in pieces if abs(smoothed[last] - smoothed[first]) >= _MIN_ROTATION_DEG)
