"""Gradients integrated along straight paths from references to windows, and shared among joints and frames."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np
import torch
from scipy.signal import savgol_filter
from torch import Tensor

from pdnet.errors import PdnetError
from pdnet.explain.networks import Function
from pdnet.explain.references import from_root

MIN_CHANGE = 1e-4  # in the model's output; a smaller change is rounding error
_BATCH = 32  # windows
_MIN_SMOOTHING_FRAMES = 3
_TRAVEL_S = 1.2  # travel is the root's path smoothed over about one stride


def path_gradients(
    output: Callable[..., Tensor],
    start: Tensor,
    end: Tensor,
    steps: int,
    arguments: tuple[object, ...] | None = None,
    batch_size: int | None = None,
) -> Tensor:
    """The gradient of `output(x, *arguments)` [path], averaged along straight lines from `start` to `end` [path, ...].

    Multiplied by `end - start`, it gives integrated gradients. Their mean over references is expected gradients.
    """
    from captum.attr import IntegratedGradients  # slow to import, and most commands explain nothing

    integrator = IntegratedGradients(output, multiply_by_inputs=False)
    try:
        gradients = integrator.attribute(
            end, start, additional_forward_args=arguments, n_steps=steps, internal_batch_size=batch_size
        )
    except RuntimeError as error:  # a user's backbone need not be differentiable
        raise PdnetError(f"the network has no gradient to its input ({error})") from error
    if not gradients.isfinite().all():
        raise PdnetError("the network's gradient to its input is not finite")
    return gradients.detach()


def class_contrast(predicted: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Weights [class] that turn logits into the log-odds of the `predicted` class against the `others`, both masks."""
    return predicted - others / others.sum()


@dataclass(frozen=True)
class Paths:
    """Straight paths from references (`start`) to windows (`end`), as parallel arrays.

    Each path explains the change in one member's evidence, which is the sum of its outputs under `weights`.

    start, end: [path, view, frame, joint, axis + 1], with the same visibility.
    mirrored: [path, view].
    weights: [path, output].
    member, frame_s: [path].
    """

    start: np.ndarray
    end: np.ndarray
    mirrored: np.ndarray
    weights: np.ndarray
    member: np.ndarray
    frame_s: np.ndarray

    def __len__(self) -> int:
        return len(self.member)

    def __getitem__(self, rows: np.ndarray) -> "Paths":
        return Paths(*(getattr(self, field.name)[rows] for field in fields(self)))

    def evidence(self, members: Sequence[Function], windows: np.ndarray) -> np.ndarray:
        """The evidence [path, ...] at windows [path, ..., view, frame, joint, axis + 1]."""
        flat = windows.reshape(len(self), -1, *self.end.shape[1:])
        found = np.empty(flat.shape[:2])
        for function, rows in self._batches(members, flat.shape[1]):
            each = np.repeat(rows, flat.shape[1])
            with torch.no_grad():
                batch, mirrored, weights = map(torch.from_numpy, (flat[rows], self.mirrored[each], self.weights[each]))
                found[rows] = _evidence(batch.flatten(0, 1), mirrored, weights, function).view(len(rows), -1).numpy()
        return found.reshape(windows.shape[:-4])

    def mean_gradients(self, members: Sequence[Function], steps: int) -> np.ndarray:
        """The gradient of the evidence, averaged along each path: [path, view, frame, joint, axis]."""
        found = np.empty_like(self.end)
        for function, rows in self._batches(members, steps):
            start, end, *more = (torch.from_numpy(a[rows]) for a in (self.start, self.end, self.mirrored, self.weights))
            found[rows] = path_gradients(_evidence, start, end, steps, (*more, function), _BATCH).numpy()
        return found[..., :-1]

    def _batches(self, members: Sequence[Function], each: int) -> Iterator[tuple[Function, np.ndarray]]:
        size = max(1, _BATCH // each)
        for member in np.unique(self.member):
            rows = np.flatnonzero(self.member == member)
            for first in range(0, len(rows), size):
                yield members[member], rows[first : first + size]


def _evidence(windows: Tensor, mirrored: Tensor, weights: Tensor, function: Function) -> Tensor:
    return (function(windows, mirrored) * weights).sum(dim=1)


def differences(paths: Paths, anchor: int) -> np.ndarray:
    """`end` minus `start`, [path, view, frame, joint + 1, axis], and NaN where a joint is hidden.

    Joints are relative to the root. The root's own trajectory is split in two: its smoothed course becomes an extra
    last joint, the travel, and the root keeps the remaining bounce and sway. Both of these move every joint.
    """
    gaps = from_root(paths.end, anchor) - from_root(paths.start, anchor)
    travel = gaps[..., anchor, :].copy()
    for path, view in np.ndindex(travel.shape[:2]):
        length = np.isfinite(travel[path, view, :, 0]).sum()
        span = min(round(_TRAVEL_S / paths.frame_s[path]), length - 1) | 1
        if span >= _MIN_SMOOTHING_FRAMES:
            travel[path, view, :length] = savgol_filter(travel[path, view, :length], span, 1, axis=0)
    root_seen = paths.end[..., anchor, -1:] > 0
    travel = np.where(root_seen, travel, gaps[..., anchor, :])
    gaps[..., anchor, :] = np.where(root_seen, gaps[..., anchor, :] - travel, np.nan)
    return np.concatenate([gaps, travel[..., None, :]], axis=-2)


def shared_out(gradients: np.ndarray, gaps: np.ndarray, anchor: int) -> np.ndarray:
    """Each part's attribution in each frame, [path, view, frame, joint + 1], NaN where hidden."""
    whole = gradients.sum(axis=-2)
    by_part = np.concatenate([gradients, whole[..., None, :]], axis=-2)
    by_part[..., anchor, :] = whole
    values = (by_part * gaps).sum(axis=-1)
    # A difference in speed is a ramp, which would put all of its effect on a window's two ends. Summing by parts
    # keeps the total, and gives it to the frames in which the ground is covered.
    travel = np.nan_to_num(gaps[..., -1, :])
    known = np.isfinite(gaps[..., -1, :])
    count = known.sum(axis=-2, keepdims=True).clip(min=1)
    even = (whole * known).sum(axis=-2, keepdims=True) / count
    later = np.flip(np.flip((whole - even) * known, -2).cumsum(axis=-2), -2)
    by_step = np.diff(travel, axis=-2, prepend=travel[..., :1, :]) * later
    values[..., -1] = np.where(known, by_step + even * travel.sum(axis=-2, keepdims=True) / count, np.nan).sum(axis=-1)
    return values


def replaced(paths: Paths, gaps: np.ndarray, chosen: np.ndarray, anchor: int) -> np.ndarray:
    """[path, choice, view, ...] windows in which the `chosen` parts [path, choice, joint + 1] are the reference's."""
    moves = np.nan_to_num(gaps)[:, None] * chosen[:, :, None, None, :, None]
    whole = moves[..., [anchor, -1], :].sum(axis=-2, keepdims=True)
    moves[..., anchor, :] = 0
    windows = np.repeat(paths.end[:, None], chosen.shape[1], axis=1)
    windows[..., :-1] -= moves[..., :-1, :] + whole
    return windows
