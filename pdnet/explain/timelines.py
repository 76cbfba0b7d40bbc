"""Attributions of windows, laid along their recording's clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

from pdnet.datasets.samples import Samples
from pdnet.evaluation.metrics import ratio
from pdnet.io.npz import write_npz

FORMAT_VERSION = 1
_SMOOTH_S = 0.15


@dataclass(frozen=True)
class Timeline:
    """One recording's attributions over time. They are NaN where a joint is hidden or the model reads nothing.

    by_direction: for each direction of its windows, attributions [frame, joint + 1]. For hands, 1 is the right one.
    pose: [frame, joint, 2] as the network saw it, relative to the root, with y up.
    """

    by_direction: Mapping[int, np.ndarray]
    pose: np.ndarray
    frame_s: float

    @property
    def values(self) -> np.ndarray:
        each = np.stack(list(self.by_direction.values()))
        return np.where(np.isnan(each).all(axis=0), np.nan, np.nansum(each, axis=0))

    @property
    def time_s(self) -> np.ndarray:
        return np.arange(len(self.pose)) * self.frame_s


def timeline(samples: Samples, sample: int, values: Mapping[int, np.ndarray], frame_s: float, anchor: int) -> Timeline:
    """`values` has the attributions [frame, joint + 1] of the sample's windows. Where they overlap, they add up."""
    _, width, joints, _ = samples.windows.shape
    starts = {window: round(samples.start_s[window] / frame_s) for window in values}
    duration = round(samples.table["duration_s"].iloc[sample] / frame_s)
    frames = max(duration, max(starts.values()) + width)
    pose = np.full((frames, joints, 2), np.nan, dtype=np.float32)
    sums: dict[int, np.ndarray] = {}
    for window, start in starts.items():
        span = slice(start, start + width)
        found = samples.windows[window]
        total = sums.setdefault(int(samples.direction[window]), np.full((frames, joints + 1), np.nan, np.float32))
        total[span] = np.where(np.isnan(values[window]), total[span], np.nan_to_num(total[span]) + values[window])
        flat = np.where(found[..., -1:] > 0, _flattened(found[..., :-1] - found[:, [anchor], :-1]), np.nan)
        pose[span] = np.where(found[..., -1].any(axis=1)[:, None, None], flat, pose[span])
    end = max(duration, 1 + np.flatnonzero(np.isfinite(pose).any(axis=(1, 2))).max())
    smooth = {key: _smoothed(total[:end], _SMOOTH_S / frame_s) for key, total in sums.items()}
    return Timeline(smooth, pose[:end], frame_s)


def _flattened(points: np.ndarray) -> np.ndarray:
    """Project 3D points as seen from the right and a little from the front, so that the two sides do not overlap."""
    return points if points.shape[-1] == 2 else points @ np.array([[0.8, 0], [0, 1], [-0.6, 0]])


def _smoothed(values: np.ndarray, frames: float) -> np.ndarray:
    """Each value is spread over the known frames near it, so that every column keeps its sum."""
    known = np.isfinite(values)
    reach = gaussian_filter1d(known.astype(float), frames, axis=0, mode="constant")
    spread = gaussian_filter1d(ratio(np.nan_to_num(values), reach, 0.0), frames, axis=0, mode="constant")
    return np.where(known, spread, np.nan).astype(np.float32)


def write_timelines(path: Path, timelines: Mapping[str, Timeline], parts: Sequence[str]) -> None:
    lines = list(timelines.values())
    arrays = {
        "format_version": FORMAT_VERSION,
        "ids": np.array(list(timelines), dtype=str),
        "joints": np.array(parts, dtype=str),
        "recording": np.repeat(np.arange(len(lines)), [len(line.pose) for line in lines]),
        "time_s": np.concatenate([line.time_s for line in lines]),
        "attribution": np.concatenate([line.values for line in lines]),
    }
    write_npz(path, arrays)
