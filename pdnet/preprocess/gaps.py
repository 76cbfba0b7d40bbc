"""Missing and implausible keypoints."""

from dataclasses import replace

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from pdnet.skeleton import PoseSequence

_WORTH_SCIPY = 5_000_000  # comparisons; for fewer, importing its filter takes longer than it saves


def hide(sequence: PoseSequence, where: np.ndarray) -> PoseSequence:
    """Mark keypoints as missing; `where` broadcasts to [frame, joint]."""
    return replace(sequence, keypoints=np.where(where[..., None], np.nan, sequence.keypoints))


def bridge(values: np.ndarray) -> np.ndarray:
    """Interpolate over every NaN along the first axis and hold the ends. All-NaN columns stay NaN."""
    columns = values.reshape(len(values), -1).copy()
    frames = np.arange(len(values))
    unseen = np.isnan(columns)
    for index in np.flatnonzero(unseen.any(axis=0) & ~unseen.all(axis=0)):
        gaps = unseen[:, index]
        columns[gaps, index] = np.interp(frames[gaps], frames[~gaps], columns[~gaps, index])
    return columns.reshape(values.shape)


def running_median(values: np.ndarray, window_s: float, fps: float) -> np.ndarray:
    """A centred median along the first axis, over bridged gaps."""
    size = 2 * max(1, round(window_s * fps / 2)) + 1
    columns = np.nan_to_num(bridge(values)).reshape(len(values), -1).T
    if columns.size * size > _WORTH_SCIPY:
        medians = np.stack([scipy.ndimage.median_filter(column, size, mode="nearest") for column in columns])
    else:
        medians, used = np.zeros_like(columns), columns.any(axis=1)
        around = sliding_window_view(np.pad(columns[used], ((0, 0), (size // 2, size // 2)), "edge"), size, axis=1)
        medians[used] = np.sort(around)[..., size // 2]
    return np.ascontiguousarray(medians.T).reshape(values.shape)


def fill_gaps(sequence: PoseSequence, max_gap_s: float) -> PoseSequence:
    """Interpolate gaps of up to `max_gap_s`. Longer ones, and those at either end, stay missing."""
    visible, count = sequence.visible, len(sequence)
    frames = np.arange(count)[:, None]
    before = np.maximum.accumulate(np.where(visible, frames, -1))
    after = np.minimum.accumulate(np.where(visible, frames, count)[::-1])[::-1]
    short = (before >= 0) & (after < count) & (after - before - 1 <= max_gap_s * sequence.fps + 1e-6)
    return replace(sequence, keypoints=np.where(short[..., None], bridge(sequence.keypoints), np.nan))


def remove_jumps(sequence: PoseSequence, max_distance: float, window_s: float = 0.3) -> PoseSequence:
    """Hide keypoints further than `max_distance`, in the sequence's units, from their running median."""
    offset = sequence.keypoints - running_median(sequence.keypoints, window_s, sequence.fps)
    return hide(sequence, np.linalg.norm(offset, axis=-1) > max_distance)
