"""Training a network to give a number for windows."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from pdnet.datasets.samples import CohortInfo, Samples
from pdnet.errors import PdnetError
from pdnet.names import TARGET
from pdnet.settings import settings
from pdnet.tasks.values.method import ValuesMethod
from pdnet.tasks.values.scoring import numbers
from pdnet.tasks.values.standard import Standard
from pdnet.training.examples import Goal
from pdnet.training.learner import Fitted, Member
from pdnet.training.losses import Loss
from pdnet.training.windows import WindowLearner


@settings
class ValuesLearner(WindowLearner):
    tasks: ClassVar[tuple[str, ...]] = ("regression",)

    def method(self, cohort: CohortInfo) -> ValuesMethod:
        return ValuesMethod(**self._shape(cohort))

    def check(self, cohort: CohortInfo) -> None:
        super().check(cohort)
        labels = torch.tensor([-1.0, 0.5, 2.0])
        low, right, high = (
            self.loss.try_on(labels + error, labels, "predictions [batch] and labels [batch]").mean()
            for error in (-3, 0, 3)
        )
        if not (low > right + 1e-4 and high > right + 1e-4):
            raise PdnetError(f"loss: {self.loss.own[TARGET]} does not grow with the error, so it cannot learn a number")

    def goal(self, member: Member) -> "ValuesGoal":
        return ValuesGoal(self.loss, Standard.of(numbers(member.train.table["target"])))

    def fit(self, member: Member) -> Fitted:
        """The stored head gives the label's own unit."""
        fitted, standard = super().fit(member), self.goal(member).standard
        head = {
            "head.1.weight": fitted.weights["head.1.weight"] * standard.spread,
            "head.1.bias": standard.undo(fitted.weights["head.1.bias"]),
        }
        path = {
            name: value * standard.spread for name, value in fitted.weights.items() if name.startswith("linear.out.")
        }
        return replace(fitted, weights=fitted.weights | head | path)


class ValuesGoal(Goal):
    def __init__(self, loss: Loss, standard: Standard) -> None:
        super().__init__()
        self.loss, self.standard = loss.function(), standard

    def targets(self, samples: Samples) -> np.ndarray:
        return self.standard.apply(numbers(samples.table["target"])).astype(np.float32)

    def training_loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return self.loss(outputs[:, 0], targets.float()).mean()

    def answers(self, outputs: Tensor) -> Tensor:
        return outputs

    def validation_loss(self, answers: Tensor, targets: Tensor) -> Tensor:
        return self.training_loss(answers, targets)
