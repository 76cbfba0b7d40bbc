"""Train one member of a `WristModel`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pdnet.datasets.samples import Samples
from pdnet.models.wrist_network import WristNetwork, powers_of
from pdnet.tasks.losses import ClassLoss
from pdnet.training.data import Batch, BatchDataset
from pdnet.training.lightning import fit_network
from pdnet.training.member import Fitted, Member
from pdnet.training.module import MemberModule

if TYPE_CHECKING:
    from pdnet.models.wrist_model import WristConfig, WristModel


def fit_member(model: "WristModel", member: Member) -> Fitted:
    torch.manual_seed(member.seed)
    network = model.new_network()
    powers = powers_of(member.train)
    network.fit_scaling(powers)
    train = WristExamples(*network.scaled(powers), member.train, model.config.trainer.draws)
    validation = WristExamples(*network.scaled(powers_of(member.validation)), member.validation, 1)
    module = WristModule(network, model.config, member.seed, train.labels, validation.labels)
    return fit_network(module, train, validation, member)


class WristExamples(BatchDataset):
    def __init__(self, scaled: Tensor, present: Tensor, samples: Samples, draws: int) -> None:
        self.scaled = scaled
        self.present = present
        self.labels = torch.tensor(samples.labels)
        self.draws = draws

    def __len__(self) -> int:
        return self.draws * len(self.labels)

    def batch(self, indices: np.ndarray, rng: np.random.Generator) -> Batch:
        return tuple(part[indices // self.draws] for part in (self.scaled, self.present, self.labels))


class WristModule(MemberModule):
    """Each task's head is trained to answer alone, as a component of an ensemble is."""

    network: WristNetwork

    def __init__(self, network: WristNetwork, config: "WristConfig", seed: int, labels: Tensor, held: Tensor) -> None:
        super().__init__(network, config, seed)
        self.moments = config.moments
        self.held = held
        self.loss = ClassLoss(config.loss, labels, network.offsets.shape[1])

    def training_loss(self, batch: Batch) -> Tensor:
        scaled, present, labels = batch
        kept = torch.randperm(scaled.shape[3], device=self.device)[: max(1, round(self.moments * scaled.shape[3]))]
        logits = self.network.by_task(scaled[:, :, :, kept].to(self.dtype), present)
        return self.loss(logits.flatten(0, 1), labels.repeat_interleave(logits.shape[1])).mean()

    def validation_outputs(self, batch: Batch) -> Tensor:
        return self.network.vote(batch[0].to(self.dtype), batch[1])

    def validation_score(self, outputs: pd.DataFrame) -> float:
        logits = torch.tensor(outputs.to_numpy())
        labels = self.held[outputs.index.to_list()]
        return float(self.loss.weighted_mean(logits.to(self.device), labels.to(self.device)))
