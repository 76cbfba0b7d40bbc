"""Train one member of a `WristModel`."""

from typing import TYPE_CHECKING

import torch
from torch import Tensor

from pdnet.models.task_module import RecordingExamples, TaskModule
from pdnet.models.wrist_network import WristNetwork, powers_of
from pdnet.training.data import Batch
from pdnet.training.lightning import fit_network
from pdnet.training.member import Fitted, Member

if TYPE_CHECKING:
    from pdnet.models.wrist_model import WristConfig, WristModel


def fit_member(model: "WristModel", member: Member) -> Fitted:
    torch.manual_seed(member.seed)
    network = model.new_network()
    powers = powers_of(member.train)
    network.fit_scaling(powers)
    criterion = model.task.criterion(model.config.loss, member.train.table)
    train = RecordingExamples(network.scaled(powers), criterion.targets(member.train.table), model.config.trainer.draws)
    validation_inputs = network.scaled(powers_of(member.validation))
    validation = RecordingExamples(validation_inputs, criterion.targets(member.validation.table))
    return fit_network(WristModule(network, model, criterion, validation, member.seed), train, validation, member)


class WristModule(TaskModule):
    """Each activity's head is trained to answer alone, as a component of an ensemble is."""

    network: WristNetwork
    config: "WristConfig"

    def training_loss(self, batch: Batch) -> Tensor:
        scaled, present, labels = batch
        kept = torch.randperm(scaled.shape[3], device=self.device)[
            : max(1, round(self.config.moments * scaled.shape[3]))
        ]
        logits = self.network.by_task(scaled[:, :, :, kept].to(self.dtype), present)
        return self.criterion(logits.flatten(0, 1).float(), labels.repeat_interleave(logits.shape[1], dim=0))

    def validation_outputs(self, batch: Batch) -> Tensor:
        return self.task.activate(self.network.vote(batch[0].to(self.dtype), batch[1]).float())
