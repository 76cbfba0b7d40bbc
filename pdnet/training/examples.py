"""The examples that a network on windows trains and is validated on, and what it should answer."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from pdnet.datasets.pairs import list_examples, memberships, network_input, partners
from pdnet.datasets.samples import Samples
from pdnet.inference.windows import WindowMethod
from pdnet.training.batches import Batch, Examples

# How often a Siamese example is one pass and its mirror image, as for a person with one pass.
_LONE_SHARE = 0.1


class Goal(nn.Module, ABC):
    """What the head's outputs [example, output] should be."""

    @abstractmethod
    def targets(self, samples: Samples) -> np.ndarray:
        """[sample], as the loss takes them."""

    @abstractmethod
    def training_loss(self, outputs: Tensor, targets: Tensor) -> Tensor: ...

    @abstractmethod
    def answers(self, outputs: Tensor) -> Tensor:
        """The outputs in the form that is averaged over a recording."""

    @abstractmethod
    def validation_loss(self, answers: Tensor, targets: Tensor) -> Tensor:
        """The same loss, on each recording's mean answer."""


class FixedExamples(Examples):
    """The examples that prediction uses."""

    def __init__(self, samples: Samples, targets: np.ndarray, method: WindowMethod) -> None:
        self.windows, self.options = samples.rows, method.preprocess
        self.examples, self.direction = list_examples(samples, method.views), method.directions(samples)
        self.example, self.sample = memberships(samples, self.examples)
        self.targets, self.people = targets, samples.table["subject"].nunique()

    def __len__(self) -> int:
        return len(self.examples)

    def batch(self, indices: np.ndarray, rng: np.random.Generator) -> Batch:
        return (torch.from_numpy(network_input(self.windows, self.examples[indices], self.options, self.direction)),)

    def by_recording(self, answers: pd.DataFrame) -> tuple[Tensor, Tensor]:
        """Each recording's mean answer and its target, from rows that are indexed by example."""
        means = answers.reindex(self.example).groupby(self.sample).mean().dropna(how="all")
        return torch.tensor(means.to_numpy(np.float32)), torch.tensor(self.targets[means.index])


class DrawnExamples(Examples):
    """`draws` random windows of each recording per epoch, so that a long recording counts no more."""

    def __init__(self, samples: Samples, targets: np.ndarray, method: WindowMethod, draws: int) -> None:
        self.windows, self.targets, self.options, self.draws = samples.rows, targets, method.preprocess, draws
        _, self.first, self.count = np.unique(samples.sample, return_index=True, return_counts=True)
        # An example has one label, so training pairs only recordings that share theirs.
        alike = samples.table.assign(session=samples.table.groupby(["session", "target"]).ngroup())
        self.partners = partners(samples.but(table=alike)) if method.siamese else None
        self.direction = method.directions(samples)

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
