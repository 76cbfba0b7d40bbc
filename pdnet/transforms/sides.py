"""Repair left and right: legs that a detector swapped, and a picture that was flipped."""

from dataclasses import dataclass, replace
from itertools import pairwise, product
from operator import gt

import numpy as np
import scipy

from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import both, opposite
from pdnet.transforms.gaps import interpolate_gaps, running_median
from pdnet.transforms.steps import Array, State, Step, in_graph

# A detector can swap the feet and keep the knees, so each group is judged by its first joint.
_GROUPS = (("knee",), ("ankle", "heel", "big_toe", "small_toe"))
# The price of overruling the detector for a second, as a change of velocity in body heights per
# second. Without it, noise at the moment the legs cross could flip the whole rest of the walk.
_OVERRULE_COST_PER_S = 3.0

_LEG = ("knee", "ankle", "heel", "toe")
_LEAST_STEP_HEIGHTS = 0.07  # between the ankles
_SHORTEST_STEP_S = 0.2
_MEDIAN_WINDOW_S = 0.1  # of the two filters on the ankles' distance
_SMOOTH_S = 0.04
_CLOSE_SHARE = 0.5  # of a step's length
# Ankles that pass are close for about a third of a step. A foot that is only drawn up to the other stays for longer.
_MOST_TIME_CLOSE = 0.45
_MOST_TIME_CLOSE_IF_ONE_LEADS = 0.36
_ONE_LEADS_MEAN_SIGN = 0.8
_OVERLAP_HEIGHTS = 0.05
_LONGEST_GAP_S = 0.3
_BEYOND_CROSSINGS_STEPS = 0.8  # how far before the first crossing, and after the last, legs are put right

_CONFIDENCE_WEIGHT_HEIGHTS = 0.1  # of drop, that a confidence of 1 against 0 counts as
_FACING_WEIGHT_HEIGHTS = 0.004
_FARTHEST_HEIGHTS = 0.25  # a stray keypoint must not outweigh the rest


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
        first = (-1) ** a * separation[:-2]
        middle = (-1) ** b * separation[1:-1]
        last = (-1) ** c * separation[2:]
        bend[:, a, b, c] = np.linalg.norm((last - middle) / steps[1:] - (middle - first) / steps[:-1], axis=-1)
    if (bend[:, 0, 0, 0] == bend.reshape(-1, 8).min(axis=1)).all():  # every moment is smoothest as it is
        return np.zeros(count, dtype=bool)
    overrule = np.array([0.0, _OVERRULE_COST_PER_S * frame_s])
    # Plain floats, since NumPy is slow on four numbers at a time. A state is 2 × the earlier choice + the later.
    cost = (overrule[:, None] + overrule).ravel().tolist()
    best_earlier = []
    for step in (bend + overrule).reshape(-1, 2, 4).tolist():
        (c0, c1, c2, c3) = cost
        ((k0, k1, k2, k3), (n0, n1, n2, n3)) = step
        kept = (c0 + k0, c0 + k1, c1 + k2, c1 + k3)
        negated = (c2 + n0, c2 + n1, c3 + n2, c3 + n3)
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


def one_foot_leads(separations: np.ndarray) -> bool:
    """From the ankles' signed distance at each step."""
    return bool(len(separations) > 2 and abs(np.sign(separations).mean()) > _ONE_LEADS_MEAN_SIGN)


def with_legs_passing(local: PoseSequence, height: float) -> PoseSequence:
    """A detector often takes one leg for the other from the moment they cross, for a whole step.

    That is too smooth for `repair_leg_swaps`. Here the leading foot changes at each crossing, as most frames have it.
    `local` is relative to the pelvis.
    """
    left, right = (local.joint(f"{side}_ankle")[:, 0].astype(float) / height for side in ("left", "right"))
    if not (seen := np.isfinite(left - right)).any():
        return local
    middle = interpolate_gaps((left + right) / 2)
    separation = np.nan_to_num(left - middle) - np.nan_to_num(right - middle)
    apart = running_median(np.abs(left - right), _MEDIAN_WINDOW_S, local.fps)
    apart = scipy.ndimage.gaussian_filter1d(apart, _SMOOTH_S * local.fps)
    shortest = max(1, _SHORTEST_STEP_S * local.fps)
    peaks = scipy.signal.find_peaks(apart, prominence=_LEAST_STEP_HEIGHTS, distance=shortest)[0]
    most_close = _MOST_TIME_CLOSE_IF_ONE_LEADS if one_foot_leads(separation[peaks]) else _MOST_TIME_CLOSE
    chains: list[list[int]] = [[]]
    for first, last in pairwise(peaks):
        close = np.flatnonzero(apart[first:last] < _CLOSE_SHARE * min(apart[first], apart[last]))
        brief = len(close) and close[-1] - close[0] < most_close * (last - first)
        if brief and (~seen[first:last]).sum() < _LONGEST_GAP_S * local.fps:
            chains[-1].append(first + int(apart[first:last].argmin()))
        else:
            chains.append([])
    swapped = np.zeros(len(local), dtype=bool)
    for crossings in (chain for chain in chains if len(chain) > 1):
        step = round(_BEYOND_CROSSINGS_STEPS * np.median(np.diff(crossings)))
        frames = np.arange(max(0, crossings[0] - step), min(len(local), crossings[-1] + step))
        agreement = separation[frames] * (-1) ** np.searchsorted(crossings, frames)
        # Ankles that overlap cannot tell, and follow the frames round them.
        votes = np.where(np.abs(agreement) > _OVERLAP_HEIGHTS, np.sign(agreement * agreement.sum()), np.nan)
        swapped[frames] = interpolate_gaps(votes) < 0
    order = np.where([joint.endswith(_LEG) for joint in local.joints], local.layout.mirror, range(len(local.joints)))
    return replace(local, keypoints=np.where(swapped[:, None, None], local.keypoints[:, order], local.keypoints))


@dataclass(frozen=True)
class Unmirror(Step):
    """Undo a picture whose x was flipped while its joints kept their names.

    Whoever faces right has their right side nearer to the camera, so it is lower in the picture and better seen.
    Whoever faces the camera, as most people do, has their left side on the right. A flip reverses the sum of those
    signs exactly, so a recording and its flip come out the same. A true mirror image, with its sides renamed, stays.
    """

    def apply(self, state: State) -> None:
        pose = state.pose
        points = np.nan_to_num(pose.keypoints).astype(float) / state.size
        is_flipped = _handedness(points, pose.confidence, pose.joints) < 0
        state.pose = replace(pose, keypoints=pose.keypoints * np.where(is_flipped, [-1, 1], [1, 1]))
        state.note(is_flipped, "read with x flipped, which fits the names of its sides better")


def unmirrored(pose: PoseSequence, height: float) -> tuple[PoseSequence, list[str]]:
    """With a note if it was flipped."""
    state = State(pose, height)
    Unmirror().apply(state)
    return state.pose, state.repairs


def _handedness(points: Array, confidence: Array, joints: tuple[str, ...]) -> Array:
    """Negative for a flipped picture.

    points: [frame, joint, 2] in body heights, with y down. confidence: [frame, joint], and 0 where one is missing.
    """
    seen = (confidence > 0).astype(np.float64)

    def offset(joint: str, start: str, axis: int) -> Array:
        """[frame], and zero where either is missing."""
        if joint not in joints or start not in joints:
            return seen[:, 0] * 0
        to = joints.index(joint)
        fro = joints.index(start)
        difference = points[:, to, axis] - points[:, fro, axis]
        return difference.clip(-_FARTHEST_HEIGHTS, _FARTHEST_HEIGHTS) * seen[:, to] * seen[:, fro]

    def drop(part: str) -> Array:
        return offset(f"right_{part}", f"left_{part}", 1)

    def clearer(part: str) -> Array:
        left, right = (confidence[:, joints.index(joint)] for joint in both(part))
        return right - left

    # The nose is ahead of the shoulders, and a knee ahead of its hip and ankle.
    forward = sum(offset("nose", shoulder, 0) for shoulder in both("shoulder")) / 2
    for hip, knee, ankle in zip(both("hip"), both("knee"), both("ankle"), strict=True):
        forward = forward + (offset(knee, hip, 0) + offset(knee, ankle, 0)) / 4
    nearer = drop("hip") + drop("knee") + drop("ankle")
    for part in ("elbow", "wrist"):
        if set(both(part)) <= set(joints):
            nearer = nearer + _CONFIDENCE_WEIGHT_HEIGHTS * clearer(part) / 2
    return (forward * nearer + _FACING_WEIGHT_HEIGHTS * offset("left_shoulder", "right_shoulder", 0)).sum()
