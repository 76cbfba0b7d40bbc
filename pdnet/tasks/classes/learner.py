"""Training a network to classify windows."""

from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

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
        return ClassesGoal(
            ClassLoss(self.loss, torch.from_numpy(member.train.labels), len(member.train.cohort.classes))
        )


class ClassesGoal(Goal):
    def __init__(self, loss: ClassLoss) -> None:
        super().__init__()
        self.loss = loss

    def targets(self, samples: Samples) -> np.ndarray:
        return samples.labels

    def training_loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return self.loss(outputs, targets).mean()

    def answers(self, outputs: Tensor) -> Tensor:
        return outputs.softmax(dim=-1)

    def validation_loss(self, answers: Tensor, targets: Tensor) -> Tensor:
        return self.loss.weighted_mean((answers + 1e-9).log(), targets)
