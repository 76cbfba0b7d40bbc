"""Learners whose members are networks. Their settings can be checked without importing Lightning, which is slow."""

from typing import TYPE_CHECKING, Any, ClassVar

import torch
from torch import nn

from pdnet.datasets.samples import CohortInfo
from pdnet.settings import settings
from pdnet.training.batches import Examples
from pdnet.training.learner import Fitted, Hardware, Learner, Member
from pdnet.training.optimizing import make_optimizer, make_scheduler
from pdnet.training.options import OpenTraining

if TYPE_CHECKING:
    from pdnet.training.module import FoldModule


@settings
class NetworkLearner(Learner):
    """A learner whose members Lightning trains. Each gets its own optimiser, scheduler and callbacks."""

    groups: ClassVar[tuple[str, ...]] = ("trainer", "optimizer", "scheduler", "callbacks")

    trainer: OpenTraining
    optimizer: dict[str, Any]
    scheduler: dict[str, Any] | None
    callbacks: dict[str, dict[str, Any] | None] | None

    def check(self, cohort: CohortInfo) -> None:
        super().check(cohort)
        optimizer = make_optimizer(self.optimizer, self.trainer, [(1.0, nn.Parameter(torch.zeros(2, 2)))])
        make_scheduler(self.scheduler, optimizer, total_steps=100)

    def hardware(self) -> Hardware:
        from pdnet.training.lightning import hardware

        return hardware(self)

    def fit_network(self, module: "FoldModule", train: Examples, validation: Examples, member: Member) -> Fitted:
        from pdnet.training.lightning import fit_network

        return fit_network(self, module, train, validation, member)
