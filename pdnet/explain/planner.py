"""Which paths explain a person: the example, member and reference of each."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdnet.datasets.samples import Samples
from pdnet.errors import PdnetError, listed
from pdnet.explain.gradients import Paths, class_contrast
from pdnet.explain.networks import Explainable
from pdnet.explain.references import GROUP, References
from pdnet.explain.synthetic import EVERYBODY


class Choice(NamedTuple):
    example: int
    member: int
    group: str


class Planner:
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

    def draw(self, example: int, repeats: int) -> list[Choice]:
        """Choose at least `repeats` paths for an example. In regression, each draw has a path to every group."""
        choices: list[Choice] = []
        while len(choices) < repeats:
            self.unused_members = self.unused_members or self.rng.permutation(len(self.references)).tolist()
            member = self.unused_members.pop()
            self.draw_count = self.draw_count + 1
            groups = self._groups(example, member)
            chosen = [groups[self.draw_count % len(groups)]] if self.model.classes else groups
            choices += [Choice(example, member, group) for group in chosen]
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

    def paths(self, rows: Sequence[Choice]) -> Paths:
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
