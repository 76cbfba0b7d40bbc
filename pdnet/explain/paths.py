"""The paths of expected gradients: choosing them, integrating along them, and attributing to joints and frames."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from scipy.signal import savgol_filter
from torch import Tensor

from pdnet.datasets.samples import Samples
from pdnet.errors import PdnetError, listed
from pdnet.explain.networks import Explainable, Function
from pdnet.explain.references import GROUP, References, from_root
from pdnet.explain.synthetic import EVERYBODY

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


def part_attributions(gradients: np.ndarray, gaps: np.ndarray, anchor: int) -> np.ndarray:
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


def with_reference_parts(paths: Paths, gaps: np.ndarray, chosen: np.ndarray, anchor: int) -> np.ndarray:
    """[path, choice, view, ...] windows in which the `chosen` parts [path, choice, joint + 1] are the reference's."""
    moves = np.nan_to_num(gaps)[:, None] * chosen[:, :, None, None, :, None]
    whole = moves[..., [anchor, -1], :].sum(axis=-2, keepdims=True)
    moves[..., anchor, :] = 0
    windows = np.repeat(paths.end[:, None], chosen.shape[1], axis=1)
    windows[..., :-1] -= moves[..., :-1, :] + whole
    return windows


class PathChoice(NamedTuple):
    example: int
    member: int
    group: str


class PathSampler:
    """Chooses the paths that explain one person: the example, ensemble member and reference of each.

    Members and reference groups are used in rotation. A window gets the same reference twice only when there are no
    others.

    references: each member's reference windows.
    min_examples: how many examples to keep, however much they overlap.
    """

    def __init__(
        self,
        network: Explainable,
        references: Sequence[References],
        against: str | None,
        rng: np.random.Generator,
        samples: Samples,
        predictions: pd.Series,
        min_examples: int,
    ) -> None:
        self.model = network.model
        self.references = references
        self.against = against
        self.rng = rng
        self.samples = samples
        self.frame_s = network.frame_s(samples)
        examples, mirrored = network.examples(samples)
        kept = self._covering(examples, min_examples)
        self.examples = examples[kept]
        self.mirrored = mirrored[kept]
        self.owner = samples.sample[self.examples[:, 0]]
        self.predicted = self.model.task.strata(predictions.to_frame("target")) if self.model.classes else None
        self.facts = samples.table.filter(["subject", GROUP]).to_dict("records")
        self.used: Counter[tuple[int, int, str]] = Counter()
        self.draw_count = int(rng.integers(2**16))
        self.unused_members: list[int] = []

    def _covering(self, examples: np.ndarray, min_examples: int) -> np.ndarray:
        """A mask [example] that drops each example whose frames are all in other examples that are kept."""
        samples = self.samples
        kept = np.ones(len(examples), dtype=bool)
        starts = np.round(samples.start_s / self.frame_s[samples.sample]).astype(int)
        shown = samples.windows[..., -1].max(axis=2)
        tracks = list(zip(samples.sample, samples.direction, strict=True))
        frames = [
            Counter((tracks[w], t) for w in row for t in starts[w] + np.flatnonzero(shown[w])) for row in examples
        ]
        held: Counter[object] = Counter()
        for own in frames:
            held.update(own)
        for index, own in enumerate(frames):
            if kept.sum() > min_examples and all(held[frame] > count for frame, count in own.items()):
                kept[index] = False
                held.subtract(own)
        return kept

    def draw(self, example: int, repeats: int) -> list[PathChoice]:
        """Choose at least `repeats` paths for an example. In regression, each draw has a path to every group."""
        choices: list[PathChoice] = []
        while len(choices) < repeats:
            self.unused_members = self.unused_members or self.rng.permutation(len(self.references)).tolist()
            member = self.unused_members.pop()
            self.draw_count = self.draw_count + 1
            groups = self._groups(example, member)
            chosen = [groups[self.draw_count % len(groups)]] if self.model.classes else groups
            choices += [PathChoice(example, member, group) for group in chosen]
        return choices

    def _rows(self, window: int, member: int, group: str) -> np.ndarray:
        """The indices of the references that a window may use, which exclude its own person's with the same label."""
        facts = self.facts[self.samples.sample[window]]
        without = facts["subject"] if facts.get(GROUP) == group else None
        return self.references[member].rows(group, self.samples.direction[window], without)

    def _groups(self, example: int, member: int) -> list[str]:
        window = self.examples[example, 0]
        against = self.against
        own = None if self.predicted is None else self.predicted.iloc[self.samples.sample[window]]
        groups = [g for g in np.unique(self.references[member].group).tolist() if g != own]
        groups = [g for g in groups if all(len(self._rows(w, member, g)) for w in self.examples[example])]
        if against not in (None, own) and against not in groups:
            raise PdnetError(f"explain.against={against} has too few people to compare with; use {listed(groups)}")
        if not groups:
            raise PdnetError("there is nobody else to compare with")
        return [group for group in groups if group == against] or groups

    def paths(self, rows: Sequence[PathChoice]) -> Paths:
        example, member = (np.array(column) for column in list(zip(*rows, strict=True))[:2])
        starts = []
        for row, number, group in rows:
            nearest = {w: self._reference(w, number, group) for w in dict.fromkeys(self.examples[row])}
            starts.append([nearest[window] for window in self.examples[row]])
        owner = self.owner[example]
        weights = np.array([self._contrast(sample, row.group) for sample, row in zip(owner, rows, strict=True)], "f4")
        ends = self.samples.windows[self.examples[example]]
        return Paths(np.array(starts), ends, self.mirrored[example], weights, member, self.frame_s[owner])

    def _reference(self, window: int, member: int, group: str) -> np.ndarray:
        references = self.references[member]
        rank = self.used[key := (window, id(references), group)]
        self.used[key] += 1
        return references.nearest(self.samples.windows[window], self._rows(window, member, group), rank)

    def _contrast(self, sample: int, group: str) -> np.ndarray:
        """The weights on the outputs: the predicted class against the reference's class, or 1 in regression."""
        if self.predicted is None:
            return np.ones(1)
        own = np.array(self.model.classes) == self.predicted.iloc[sample]
        other = ~own if group == EVERYBODY else np.array(self.model.classes) == group
        return class_contrast(own, other)
