"""Make the legs of a side-view walk pass each other."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy

from pdnet.preprocess.gaps import bridge, running_median
from pdnet.skeleton import PoseSequence

_LEG = ("knee", "ankle", "heel", "toe")
_LEAST_STEP, _CLOSE = 0.07, 0.5  # body heights between the ankles; a share of a step's
# Ankles that pass are close for about a third of a step. A foot that is only drawn up to the other stays for longer.
_MOST_CLOSE, _MOST_CLOSE_IF_ONE_LEADS = 0.45, 0.36
_OVERLAP, _LONGEST_GAP_S = 0.05, 0.3


def one_foot_leads(separations: np.ndarray) -> bool:
    """From the ankles' signed distance at each step."""
    return bool(len(separations) > 2 and abs(np.sign(separations).mean()) > 0.8)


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
    apart = scipy.ndimage.gaussian_filter1d(running_median(np.abs(left - right), 0.1, local.fps), 0.04 * local.fps)
    peaks = scipy.signal.find_peaks(apart, prominence=_LEAST_STEP, distance=max(1, 0.2 * local.fps))[0]
    most_close = _MOST_CLOSE_IF_ONE_LEADS if one_foot_leads(separation[peaks]) else _MOST_CLOSE
    chains: list[list[int]] = [[]]
    for first, last in pairwise(peaks):
        close = np.flatnonzero(apart[first:last] < _CLOSE * min(apart[first], apart[last]))
        brief = len(close) and close[-1] - close[0] < most_close * (last - first)
        if brief and (~seen[first:last]).sum() < _LONGEST_GAP_S * local.fps:
            chains[-1].append(first + int(apart[first:last].argmin()))
        else:
            chains.append([])
    swapped = np.zeros(len(local), dtype=bool)
    for crossings in (chain for chain in chains if len(chain) > 1):
        step = round(0.8 * np.median(np.diff(crossings)))
        frames = np.arange(max(0, crossings[0] - step), min(len(local), crossings[-1] + step))
        agreement = separation[frames] * (-1) ** np.searchsorted(crossings, frames)
        # Ankles that overlap cannot tell, and follow the frames round them.
        votes = np.where(np.abs(agreement) > _OVERLAP, np.sign(agreement * agreement.sum()), np.nan)
        swapped[frames] = bridge(votes) < 0
    order = np.where([joint.endswith(_LEG) for joint in local.joints], local.layout.mirror, range(len(local.joints)))
    return replace(local, keypoints=np.where(swapped[:, None, None], local.keypoints[:, order], local.keypoints))
