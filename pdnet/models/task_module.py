"""What the networks share that learn one answer for each recording, by their task's criterion."""

from typing import Protocol

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from pdnet.models.base import Model
from pdnet.tasks.losses import Criterion
from pdnet.training.data import Batch, BatchDataset
from pdnet.training.module import MemberModule


class ValidationExamples(Protocol):
    def by_recording(self, answers: pd.DataFrame) -> tuple[Tensor, Tensor]:
        """Each recording's mean answer and its target, from rows that are indexed by example."""


class RecordingExamples(BatchDataset):
    """Each recording `draws` times an epoch. A batch is its rows of the `inputs`, and last of the `targets`."""

    def __init__(self, inputs: tuple[Tensor, ...], targets: np.ndarray, draws: int = 1) -> None:
        self.inputs = inputs
        self.targets = torch.tensor(targets)
        self.draws = draws

    def __len__(self) -> int:
        return self.draws * len(self.targets)

    def batch(self, indices: np.ndarray, rng: np.random.Generator) -> Batch:
        return tuple(part[indices // self.draws] for part in (*self.inputs, self.targets))

    def by_recording(self, answers: pd.DataFrame) -> tuple[Tensor, Tensor]:
        return torch.tensor(answers.to_numpy()), self.targets[answers.index.to_list()]


class TaskModule(MemberModule):
    """A subclass's `validation_outputs` have been through the task's `activate`."""

    def __init__(
        self, network: nn.Module, model: Model, criterion: Criterion, validation: ValidationExamples, seed: int
    ) -> None:
        super().__init__(network, model.config, seed)
        self.task = model.task
        self.criterion = criterion
        self.validation_examples = validation

    def validation_score(self, outputs: pd.DataFrame) -> float:
        activated, targets = self.validation_examples.by_recording(outputs)
        return float(self.criterion.validation_loss(activated.to(self.device), targets.to(self.device)))
