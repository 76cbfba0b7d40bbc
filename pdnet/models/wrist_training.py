"""Train one member of a `WristModel`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pdnet.models.wrist_network import WristNetwork, powers_of
from pdnet.tasks.losses import Criterion
from pdnet.training.data import Batch, BatchDataset
from pdnet.training.lightning import fit_network
from pdnet.training.member import Fitted, Member
from pdnet.training.module import MemberModule

if TYPE_CHECKING:
    from pdnet.models.wrist_model import WristModel


def fit_member(model: "WristModel", member: Member) -> Fitted:
    torch.manual_seed(member.seed)
    network = model.new_network()
    powers = powers_of(member.train)
    network.fit_scaling(powers)
    criterion = model.task.criterion(model.config.loss, member.train.table)
    train = WristExamples(*network.scaled(powers), criterion.targets(member.train.table), model.config.trainer.draws)
    validation_labels = criterion.targets(member.validation.table)
    validation = WristExamples(*network.scaled(powers_of(member.validation)), validation_labels, 1)
    module = WristModule(network, model, criterion, validation.labels, member.seed)
    return fit_network(module, train, validation, member)


class WristExamples(BatchDataset):
    def __init__(self, scaled: Tensor, present: Tensor, labels: np.ndarray, draws: int) -> None:
        self.scaled = scaled
        self.present = present
        self.labels = torch.tensor(labels)
        self.draws = draws

    def __len__(self) -> int:
        return self.draws * len(self.labels)

    def batch(self, indices: np.ndarray, rng: np.random.Generator) -> Batch:
        return tuple(part[indices // self.draws] for part in (self.scaled, self.present, self.labels))


class WristModule(MemberModule):
    """Each activity's head is trained to answer alone, as a component of an ensemble is."""

    network: WristNetwork

    def __init__(
        self, network: WristNetwork, model: "WristModel", criterion: Criterion, validation_labels: Tensor, seed: int
    ) -> None:
        super().__init__(network, model.config, seed)
        self.task = model.task
        self.moments = model.config.moments
        self.criterion = criterion
        self.validation_labels = validation_labels

    def training_loss(self, batch: Batch) -> Tensor:
        scaled, present, labels = batch
        kept = torch.randperm(scaled.shape[3], device=self.device)[: max(1, round(self.moments * scaled.shape[3]))]
        logits = self.network.by_task(scaled[:, :, :, kept].to(self.dtype), present)
        return self.criterion(logits.flatten(0, 1).float(), labels.repeat_interleave(logits.shape[1], dim=0))

    def validation_outputs(self, batch: Batch) -> Tensor:
        return self.task.activate(self.network.vote(batch[0].to(self.dtype), batch[1]).float())

    def validation_score(self, outputs: pd.DataFrame) -> float:
        activated = torch.tensor(outputs.to_numpy(), device=self.device)
        labels = self.validation_labels[outputs.index.to_list()]
        return float(self.criterion.validation_loss(activated, labels.to(self.device)))
