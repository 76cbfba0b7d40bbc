"""Repair swapped legs, as in `pdnet.preprocess.swaps`."""

from itertools import product

import numpy as np

from pdnet.inference.raw.graph import Symbol, arange, concatenate, stack, where
from pdnet.inference.raw.pose import RawPose, visible
from pdnet.preprocess.swaps import _GROUPS, _OVERRULE_COST
from pdnet.skeleton.anatomy import both, opposite


def repair_leg_swaps(pose: RawPose, height: Symbol) -> RawPose:
    for group in _GROUPS:
        pairs = {part: both(part) for part in group if set(both(part)) <= set(pose.joints)}
        if group[0] not in pairs:
            continue
        moved = both(*pairs)
        left, right = map(pose.joint, pairs[group[0]])
        swapped = _swapped_frames((left - right) / height, pose.fps)
        exchanged = pose.select([opposite(joint) if joint in moved else joint for joint in pose.joints])
        pose = pose.but(where(swapped[:, None, None], exchanged.points, pose.points))
    return pose


def _swapped_frames(separation: Symbol, fps: Symbol) -> Symbol:
    """[frame] bool, from [frame, axis]."""
    seen = visible(separation)
    count = seen.sum()
    # The search needs three rows. With fewer it runs on the first frame thrice, and is ignored.
    rows = concatenate([seen.nonzero(), [0, 0, 0]])[: count.at_least(3)]
    steps_s = (rows[1:] - rows[:-1]).at_least(1).real() / fps
    negated = _smoothest_signs(separation.take(rows).nan_to_zero(), steps_s[:, None], 1 / fps)
    return seen & (count >= 3) & (negated.take((seen.whole().cumsum() - 1).at_least(0)) > 0)


def _smoothest_signs(separation: Symbol, steps_s: Symbol, frame_s: Symbol) -> Symbol:
    """1 for each row to negate, by Viterbi. A state is 2 × the earlier choice + the later."""
    graph, signs = separation.graph, np.array(list(product((1, -1), repeat=3)))[:, :, None, None]
    first, middle, last = separation[:-2] * signs[:, 0], separation[1:-1] * signs[:, 1], separation[2:] * signs[:, 2]
    bend = ((last - middle) / steps_s[1:] - (middle - first) / steps_s[:-1]).norm()
    overrule = frame_s * [0, _OVERRULE_COST]
    prices = bend.transpose(1, 0).reshape(-1, 2, 2, 2) + overrule
    steps = prices.length()

    def forward(step: Symbol, cost: Symbol) -> list[Symbol]:
        total = cost[..., None] + prices[step]
        kept, negated = total[0], total[1]
        return [kept.at_most(negated), kept > negated]

    cost, earlier = graph.loop(steps, [overrule[:, None] + overrule], forward)
    backwards = steps - 1 - arange(steps)
    previous = (2 * earlier.whole().reshape(-1, 4) + [0, 0, 1, 1]).take(backwards)
    final = (-cost).reshape(4).argmax()
    states = graph.loop(steps, [final], lambda step, state: [previous[step, state]] * 2)[1]
    return concatenate([states.take(backwards) // 2, stack([final // 2, final - final // 2 * 2])])
