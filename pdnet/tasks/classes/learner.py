"""Training a network to classify windows."""

from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from pdnet.datasets.cohort import TIED_WITH
from pdnet.datasets.samples import CohortInfo, Samples
from pdnet.errors import PdnetError
from pdnet.settings import settings
from pdnet.tasks.classes.method import ClassesMethod
from pdnet.tasks.classes.scoring import Aggregate
from pdnet.training.examples import Goal
from pdnet.training.learner import Member
from pdnet.training.losses import ClassLoss
from pdnet.training.windows import WindowLearner


@settings
class ClassesLearner(WindowLearner):
    tasks: ClassVar[tuple[str, ...]] = ("classes",)

    aggregate: Aggregate = "mean"

    def method(self, cohort: CohortInfo) -> ClassesMethod:
        if self.loss.kind == "ordinal" and not cohort.ordered:
            raise PdnetError(f"loss=ordinal needs ordered classes, and {', '.join(cohort.classes)} have no order")
        return ClassesMethod(**self._shape(cohort), aggregate=self.aggregate)

    def check(self, cohort: CohortInfo) -> None:
        super().check(cohort)
        self.loss.check_on_classes(len(cohort.classes))

    def goal(self, member: Member) -> "ClassesGoal":
        labels = torch.from_numpy(_targets(member.train)).flatten()
        return ClassesGoal(ClassLoss(self.loss, labels, len(member.train.cohort.classes)))


def _targets(samples: Samples) -> np.ndarray:
    """[sample] class indices, or [sample, 2] in a cohort whose raters' mean can lie between two classes."""
    if TIED_WITH not in samples.table:
        return samples.labels
    return np.stack([samples.labels, samples.tied_labels], axis=1)


def _each_class(outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
    """An example with two classes counts half for each."""
    if targets.ndim == 1:
        return outputs, targets
    return outputs.repeat_interleave(2, dim=0), targets.flatten()


class ClassesGoal(Goal):
    def __init__(self, loss: ClassLoss) -> None:
        super().__init__()
        self.loss = loss

    def targets(self, samples: Samples) -> np.ndarray:
        return _targets(samples)

    def training_loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return self.loss(*_each_class(outputs, targets)).mean()

    def answers(self, outputs: Tensor) -> Tensor:
        return outputs.softmax(dim=-1)

    def validation_loss(self, answers: Tensor, targets: Tensor) -> Tensor:
        return self.loss.weighted_mean(*_each_class((answers + 1e-9).log(), targets))
