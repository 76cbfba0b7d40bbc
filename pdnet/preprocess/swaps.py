"""Repair frames in which a detector took the left leg for the right."""

from dataclasses import replace
from itertools import product
from operator import gt

import numpy as np

from pdnet.skeleton import PoseSequence

# A detector can swap the feet and keep the knees, so each group is judged by its first joint.
_GROUPS = (("knee",), ("ankle", "heel", "big_toe", "small_toe"))
# The price of overruling the detector for a second, as a change of velocity in body heights per
# second. Without it, noise at the moment the legs cross could flip the whole rest of the walk.
_OVERRULE_COST = 3.0


def repair_leg_swaps(sequence: PoseSequence, body_height: float) -> tuple[PoseSequence, np.ndarray]:
    """Choose the labelling in which the legs move most smoothly. Also returns which frames changed."""
    order = np.tile(np.arange(len(sequence.joints)), (len(sequence), 1))
    for group in _GROUPS:
        pairs = {
            part: [sequence.joints.index(f"left_{part}"), sequence.joints.index(f"right_{part}")]
            for part in group
            if {f"left_{part}", f"right_{part}"} <= set(sequence.joints)
        }
        if group[0] not in pairs:
            continue
        left, right = pairs[group[0]]
        separation = (sequence.keypoints[:, left] - sequence.keypoints[:, right]) / body_height
        seen = np.flatnonzero(~np.isnan(separation[:, 0]))
        swapped = seen[_smoothest_signs(separation[seen], seen / sequence.fps, 1 / sequence.fps)]
        for left, right in pairs.values():
            order[swapped, left], order[swapped, right] = right, left
    frames = np.arange(len(sequence))[:, None]
    repaired = replace(
        sequence, keypoints=sequence.keypoints[frames, order], confidence=sequence.confidence[frames, order]
    )
    return repaired, (order != np.arange(order.shape[1])).any(axis=1)


def _smoothest_signs(separation: np.ndarray, times_s: np.ndarray, frame_s: float) -> np.ndarray:
    """Which rows to negate for the least total change of velocity: Viterbi over the last two choices."""
    count = len(separation)
    if count < 3:
        return np.zeros(count, dtype=bool)
    steps = np.diff(times_s)[:, None]
    bend = np.empty((count - 2, 2, 2, 2))
    for a, b, c in product((0, 1), repeat=3):
        first, middle, last = (
            (-1) ** a * separation[:-2],
            (-1) ** b * separation[1:-1],
            (-1) ** c * separation[2:],
        )
        bend[:, a, b, c] = np.linalg.norm((last - middle) / steps[1:] - (middle - first) / steps[:-1], axis=-1)
    if (bend[:, 0, 0, 0] == bend.reshape(-1, 8).min(axis=1)).all():  # every moment is smoothest as it is
        return np.zeros(count, dtype=bool)
    overrule = np.array([0.0, _OVERRULE_COST * frame_s])
    # Plain floats, since NumPy is slow on four numbers at a time. A state is 2 × the earlier choice + the later.
    cost, best_earlier = (overrule[:, None] + overrule).ravel().tolist(), []
    for step in (bend + overrule).reshape(-1, 2, 4).tolist():
        (c0, c1, c2, c3), ((k0, k1, k2, k3), (n0, n1, n2, n3)) = cost, step
        kept, negated = (c0 + k0, c0 + k1, c1 + k2, c1 + k3), (c2 + n0, c2 + n1, c3 + n2, c3 + n3)
        best_earlier.append(tuple(map(gt, kept, negated)))
        cost = list(map(min, kept, negated))
    choices = list(divmod(cost.index(min(cost)), 2))[::-1]
    for earlier in best_earlier[::-1]:
        choices.append(earlier[2 * choices[-1] + choices[-2]])
    return np.array(choices[::-1], dtype=bool)
