"""Learners whose members are networks. Their settings can be checked without importing Lightning, which is slow."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd
import torch
from torch import nn

from pdnet.datasets.samples import CohortInfo
from pdnet.names import TARGET
from pdnet.settings import settings
from pdnet.training.batches import Examples
from pdnet.training.learner import Fitted, Hardware, Learner, Member
from pdnet.training.optimizing import make_optimizer, make_scheduler
from pdnet.training.options import OpenTraining

if TYPE_CHECKING:
    from pdnet.training.module import FoldModule

# Any other callback may act on the validation loss.
_BLIND_CALLBACKS = ("LearningRateMonitor", "ProgressBar", "ModelSummary", "DeviceStatsMonitor", "WeightAveraging")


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
        self._trial_scheduler()

    def _trial_scheduler(self) -> dict[str, Any] | None:
        optimizer = make_optimizer(self.optimizer, self.trainer, [(1.0, nn.Parameter(torch.zeros(2, 2)))])
        return make_scheduler(self.scheduler, optimizer, total_steps=100)

    def on_everybody(self, member: Member, history: pd.DataFrame) -> Member | None:
        """With the median of the epochs that were kept, and the mean of any other choice."""
        callbacks = [spec for spec in (self.callbacks or {}).values() if spec]
        watching = any(not str(spec.get(TARGET)).endswith(_BLIND_CALLBACKS) for spec in callbacks)
        if watching or "monitor" in (self._trial_scheduler() or {}):
            return None
        kept = history[history["chosen"] == 1] if "chosen" in history else history
        chosen = kept.select_dtypes("number").mean().to_dict() | {"epoch": kept["epoch"].quantile(0.5, "higher")}
        return replace(member, train=member.train.joined(member.validation), chosen=chosen)

    def hardware(self) -> Hardware:
        from pdnet.training.lightning import hardware

        return hardware(self)

    def fit_network(self, module: "FoldModule", train: Examples, validation: Examples, member: Member) -> Fitted:
        from pdnet.training.lightning import fit_network

        return fit_network(self, module, train, validation, member)
