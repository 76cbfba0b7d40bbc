"""The Lightning module of a network on windows."""

from typing import TYPE_CHECKING

import pandas as pd
from torch import Tensor

from pdnet.models.windows import WindowNetwork
from pdnet.training.batches import Batch
from pdnet.training.examples import FixedExamples, Goal
from pdnet.training.module import FoldModule

if TYPE_CHECKING:
    from pdnet.training.windows import WindowLearner


class WindowModule(FoldModule):
    def __init__(
        self, network: WindowNetwork, learner: "WindowLearner", goal: Goal, validation: FixedExamples, seed: int
    ) -> None:
        super().__init__(network, learner, seed)
        self.learner, self.goal, self.held = learner, goal, validation

    def training_loss(self, batch: Batch) -> Tensor:
        windows, targets = batch
        ordered_views = self.learner.fusion == "concatenate"
        outputs = self.network(self.learner.augment(windows, self.learner.preprocess, ordered_views).to(self.dtype))
        return self.goal.training_loss(outputs.float(), targets)

    def validation_outputs(self, batch: Batch) -> Tensor:
        return self.goal.answers(self.network(batch[0]).float())

    def validation_score(self, outputs: pd.DataFrame) -> float:
        return float(self.goal.validation_loss(*(part.to(self.device) for part in self.held.by_recording(outputs))))
