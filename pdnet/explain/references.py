"""The windows that a recording is compared with, and how the nearest is chosen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.fft import irfft, rfft

from pdnet.datasets.samples import Samples
from pdnet.evaluation.metrics import ratio
from pdnet.transforms.gaps import interpolate_gaps

GROUP = "group"  # the column of a table of samples that holds each one's class, or third of the labels
_MAX_PER_GROUP = 64  # windows for each group and direction
_NEAREST = 8  # how many of the nearest references a window uses in rotation
_FULL_LENGTH_QUANTILE = 0.6  # of a group's window lengths; shorter windows count as cut short
_MIN_CYCLES = 2  # per window, for a movement to count as periodic
_MIN_SQUARED_DISTANCE = 1e-6  # in body sizes; two joints that are closer count as being in the same place


def from_root(windows: np.ndarray, anchor: int) -> np.ndarray:
    """[..., frame, joint, axis + 1] to [..., frame, joint, axis]: each joint from the root, which keeps its path.

    It is NaN where a joint is hidden. The root counts as seen up to the last frame that shows anything.
    """
    points = windows[..., :-1]
    seen = windows[..., -1] > 0
    offsets = points - points[..., [anchor], :]
    offsets[..., anchor, :] = points[..., anchor, :]
    seen[..., anchor] = np.flip(np.flip(seen.max(axis=-1), -1).cumsum(axis=-1), -1) > 0
    return np.where(seen[..., None], offsets, np.nan)


def known_mean(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """The mean of the values that are not NaN, with the reduced axes kept."""
    return ratio(np.nansum(values, axis, keepdims=True), np.isfinite(values).sum(axis, keepdims=True))


@dataclass(frozen=True)
class References:
    """Parallel arrays over windows.

    offsets: [window, frame, joint, axis], as `from_root` gives, but NaN only for a joint that is never seen.
    group: the class or range of labels. subject: empty for a synthetic window.
    """

    offsets: np.ndarray
    group: np.ndarray
    direction: np.ndarray
    subject: np.ndarray
    anchor: int

    @classmethod
    def of(cls, samples: Samples, anchor: int, most: int = _MAX_PER_GROUP, people: int = 2) -> "References":
        """Take up to `most` evenly spaced windows of each group and walking direction.

        Windows that are cut short are used only where the group would otherwise have fewer than `people` people.
        """
        group, subject = (samples.table[name].to_numpy(dtype=str)[samples.sample] for name in (GROUP, "subject"))
        length = samples.rows.mapped(lambda windows: windows[..., -1].max(axis=2).sum(axis=1))
        chosen = []
        for name, direction in sorted(set(zip(group, samples.direction, strict=True))):
            rows = np.flatnonzero((group == name) & (samples.direction == direction))
            longest = np.sort(pd.Series(length[rows]).groupby(subject[rows]).max())[-people:]
            full_length = np.quantile(length[rows], _FULL_LENGTH_QUANTILE, method="lower")
            rows = rows[length[rows] >= min(full_length, longest[0])]
            chosen.append(rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(int)])
        rows = np.concatenate(chosen)
        offsets = np.stack([interpolate_gaps(window) for window in from_root(samples.rows[rows], anchor)])
        return cls(offsets, group[rows], samples.direction[rows], subject[rows], anchor)

    def rows(self, group: str, direction: int, without: str | None) -> np.ndarray:
        """The group's windows, except those of the subject `without`. They run in this direction if any does."""
        allowed = (self.group == group) & (self.subject != without)
        alike = allowed & (self.direction == direction)
        return np.flatnonzero(alike if alike.any() else allowed)

    def nearest(self, window: np.ndarray, rows: np.ndarray, rank: int) -> np.ndarray:
        """The `rank`th nearest of these rows, as a window [frame, joint, axis + 1] with the visibility of `window`.

        Ranks wrap around after the nearest few, so that more paths refine a map and do not use more distant references.
        The distance is a sum of logarithms over the joints. That favours a reference which resembles the window in most
        joints, however much it differs in a few, so the symptom itself hardly affects the choice.
        """
        own = from_root(window, self.anchor)
        gaps = self._phase_aligned(own, rows) - own
        gaps[:, :, self.anchor] -= known_mean(gaps[:, :, self.anchor], 1)
        gaps[np.isnan(gaps)] = 0
        frames = np.isfinite(own[..., 0]).sum(axis=0).clip(min=1)
        squared = np.einsum("ntvc,ntvc->nv", gaps, gaps) / (frames * own.shape[-1])
        distances = np.log(squared + _MIN_SQUARED_DISTANCE).sum(axis=1)
        gap = gaps[distances.argsort(kind="stable")[rank % min(len(rows), _NEAREST)]]
        shift = gap + gap[:, [self.anchor]]
        shift[:, self.anchor] = gap[:, self.anchor]
        return np.concatenate([window[..., :-1] + shift, window[..., -1:]], axis=-1).astype(np.float32)

    @cached_property
    def _spectra(self) -> np.ndarray:
        return self._low_frequencies(self.offsets)

    def _low_frequencies(self, offsets: np.ndarray) -> np.ndarray:
        """The limbs' spectra [..., cycles per window, joint, axis], up to an eighth of the frame rate."""
        moves = np.nan_to_num(offsets - known_mean(offsets, -3))
        moves[..., self.anchor, :] = 0
        return rfft(moves.astype(np.float32), axis=-3)[..., : offsets.shape[-3] // 8 + 1, :, :]

    def _phase_aligned(self, own: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """These rows, with each low frequency shifted into phase with `own`.

        All joints are shifted alike, which preserves their amplitudes and relative timing. A window without periodic
        movement is not changed.
        """
        waves = self._spectra[rows]
        delays = np.angle((waves.conj() * self._low_frequencies(own)).sum(axis=(2, 3), keepdims=True))
        repeats = (np.abs(waves) ** 2).sum(axis=(2, 3)).argmax(axis=1) >= _MIN_CYCLES
        change = waves * (np.exp(1j * delays) - 1) * repeats[:, None, None, None]
        return self.offsets[rows] + irfft(change, len(own), axis=1)
