"""Make the legs of a side-view walk pass each other."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy

from pdnet.preprocess.gaps import bridge, running_median
from pdnet.skeleton import PoseSequence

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
    middle = bridge((left + right) / 2)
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
        swapped[frames] = bridge(votes) < 0
    order = np.where([joint.endswith(_LEG) for joint in local.joints], local.layout.mirror, range(len(local.joints)))
    return replace(local, keypoints=np.where(swapped[:, None, None], local.keypoints[:, order], local.keypoints))
