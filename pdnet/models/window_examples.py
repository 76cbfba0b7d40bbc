"""The examples that a network on windows is trained and validated on."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pdnet.datasets.pairs import list_examples, memberships, network_input, partners
from pdnet.datasets.samples import Samples
from pdnet.training.data import Batch, BatchDataset

if TYPE_CHECKING:
    from pdnet.models.window_model import WindowModel


# How often a Siamese example is one pass and its mirror image, as for a person with one pass.
_LONE_SHARE = 0.1


class FixedExamples(BatchDataset):
    """The examples that prediction uses."""

    def __init__(self, samples: Samples, targets: np.ndarray, model: "WindowModel") -> None:
        self.windows = samples.rows
        self.options = model.preprocess
        self.examples = list_examples(samples, model.views)
        self.direction = model.directions(samples)
        self.example, self.sample = memberships(samples, self.examples)
        self.targets = targets
        self.people = samples.table["subject"].nunique()

    def __len__(self) -> int:
        return len(self.examples)

    def batch(self, indices: np.ndarray, rng: np.random.Generator) -> Batch:
        return (torch.from_numpy(network_input(self.windows, self.examples[indices], self.options, self.direction)),)

    def by_recording(self, answers: pd.DataFrame) -> tuple[Tensor, Tensor]:
        """Each recording's mean answer and its target, from rows that are indexed by example."""
        means = answers.reindex(self.example).groupby(self.sample).mean().dropna(how="all")
        return torch.tensor(means.to_numpy(np.float32)), torch.tensor(self.targets[means.index])


class DrawnExamples(BatchDataset):
    """`draws` random windows of each recording per epoch, so that a long recording counts no more."""

    def __init__(self, samples: Samples, targets: np.ndarray, model: "WindowModel", draws: int) -> None:
        self.windows = samples.rows
        self.targets = targets
        self.options = model.preprocess
        self.draws = draws
        _, self.first, self.count = np.unique(samples.sample, return_index=True, return_counts=True)
        # An example has one label, so training pairs only recordings that share theirs.
        alike = samples.table.assign(session=samples.table.groupby(["session", "target"]).ngroup())
        self.partners = partners(replace(samples, table=alike)) if model.siamese else None
        self.direction = model.directions(samples)

    def __len__(self) -> int:
        return self.draws * len(self.targets)

    def batch(self, indices: np.ndarray, rng: np.random.Generator) -> Batch:
        examples, targets = self.drawn(indices, rng)
        return self.inputs(examples), targets

    def inputs(self, examples: np.ndarray) -> Tensor:
        return torch.from_numpy(network_input(self.windows, examples, self.options, self.direction))

    def drawn(self, indices: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, Tensor]:
        """[example, view] window indices, and the targets."""
        sample = indices // self.draws
        views = [self.first[sample] + rng.integers(self.count[sample])]
        if self.partners is not None:
            choices = [self.partners[window] if rng.random() >= _LONE_SHARE else () for window in views[0]]
            views.append([c[rng.integers(len(c))] if len(c) else w for c, w in zip(choices, views[0], strict=True)])
        examples = np.stack(views, axis=1)
        if self.direction is not None:
            examples = np.where(self.direction[examples[:, :1]] < 0, examples[:, ::-1], examples)
        return examples, torch.from_numpy(self.targets[sample])
