"""Repair frames in which a detector took the left leg for the right."""

from dataclasses import dataclass, replace
from itertools import product
from operator import gt

import numpy as np

from pdnet.preprocess.steps import Array, State, Step, in_graph
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import both, opposite

# A detector can swap the feet and keep the knees, so each group is judged by its first joint.
_GROUPS = (("knee",), ("ankle", "heel", "big_toe", "small_toe"))
# The price of overruling the detector for a second, as a change of velocity in body heights per
# second. Without it, noise at the moment the legs cross could flip the whole rest of the walk.
_OVERRULE_COST_PER_S = 3.0


@dataclass(frozen=True)
class RepairLegSwaps(Step):
    """Choose the labelling in which the legs move most smoothly."""

    def apply(self, state: State) -> None:
        state.pose, changed = repair_leg_swaps(state.pose, state.size)
        state.count(changed, "frames with swapped legs repaired")


def repair_leg_swaps(pose: PoseSequence, body_height: float) -> tuple[PoseSequence, Array]:
    """The repaired pose, and [frame] bool, where it changed."""
    changed = pose.visible[:, 0] & False
    for group in _GROUPS:
        parts = [part for part in group if set(both(part)) <= set(pose.joints)]
        if group[0] not in parts:
            continue
        left, right = map(pose.joint, both(group[0]))
        swapped = _swapped_frames((left - right) / body_height, pose.fps)
        order = [pose.joints.index(opposite(joint) if joint in both(*parts) else joint) for joint in pose.joints]
        keypoints = np.where(swapped[:, None, None], pose.keypoints[:, order], pose.keypoints)
        confidence = np.where(swapped[:, None], pose.confidence[:, order], pose.confidence)
        pose = replace(pose, keypoints=keypoints, confidence=confidence)
        changed = changed | swapped
    return pose, changed


def _swapped_frames(separation: Array, fps: float) -> Array:
    """[frame] bool, from the offset [frame, axis] of a left joint from the right one."""
    seen = ~np.isnan(separation[:, 0])
    rows = np.flatnonzero(seen)
    if not in_graph(separation):
        swapped = np.zeros(len(seen), dtype=bool)
        swapped[rows] = _smoothest_signs(separation[rows], rows / fps, 1 / fps)
        return swapped
    # The search needs three rows. With fewer it runs on the first frame thrice, and is ignored.
    count = seen.sum()
    rows = np.concatenate([rows, [0, 0, 0]])[: np.maximum(count, 3)]
    steps_s = np.maximum(rows[1:] - rows[:-1], 1) / fps
    negated = _smoothest_signs_in_graph(np.nan_to_num(separation[rows]), steps_s[:, None], 1 / fps)
    return seen & (count >= 3) & (negated[np.maximum(seen.cumsum() - 1, 0)] > 0)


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
    overrule = np.array([0.0, _OVERRULE_COST_PER_S * frame_s])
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


def _smoothest_signs_in_graph(separation: Array, steps_s: Array, frame_s: Array) -> Array:
    """As `_smoothest_signs`, with 1 for each row to negate."""
    graph = separation.graph
    signs = np.array(list(product((1, -1), repeat=3)))[:, :, None, None]
    first = separation[:-2] * signs[:, 0]
    middle = separation[1:-1] * signs[:, 1]
    last = separation[2:] * signs[:, 2]
    bend = np.linalg.norm((last - middle) / steps_s[1:] - (middle - first) / steps_s[:-1], axis=-1)
    overrule = graph.constant([0, _OVERRULE_COST_PER_S]) * frame_s
    prices = bend.transpose(1, 0).reshape(-1, 2, 2, 2) + overrule
    steps = prices.shape[0]

    def forward(step: Array, cost: Array) -> list[Array]:
        total = cost[..., None] + prices[step]
        return [np.minimum(total[0], total[1]), total[0] > total[1]]

    cost, earlier = graph.loop(steps, [overrule[:, None] + overrule], forward)
    previous = (2 * earlier.reshape(-1, 4) + [0, 0, 1, 1])[::-1]
    final = (-cost).reshape(4).argmax()
    states = graph.loop(steps, [final], lambda step, state: [previous[step][state]] * 2)[1]
    return np.concatenate([states[::-1] // 2, np.stack([final // 2, final - final // 2 * 2])])
