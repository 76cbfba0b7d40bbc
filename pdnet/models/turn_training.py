"""Train one member of a `TurnModel`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pdnet.datasets.samples import Samples
from pdnet.models.lifter_model import load_lifter
from pdnet.models.lifters import flip
from pdnet.models.transfer import unexposed_weights
from pdnet.models.turn_network import TurnNetwork
from pdnet.tasks.losses import Criterion
from pdnet.training.data import Batch, BatchDataset
from pdnet.training.lightning import fit_network
from pdnet.training.member import Fitted, Member
from pdnet.training.module import MemberModule

if TYPE_CHECKING:
    from pdnet.models.turn_model import TurnConfig, TurnModel


def fit_member(model: "TurnModel", member: Member) -> Fitted:
    config = model.config
    lifter = load_lifter(config.lifter)
    torch.manual_seed(member.seed)
    network = model.new_network()
    if config.pretrained:
        weights = unexposed_weights(lifter, config.lifter, member, "model.lifter")
        network.lifter.load_state_dict(lifter.network(weights).lifter.state_dict())
    criterion = model.task.criterion(config.loss, member.train.table)
    train = TurnExamples(member.train, model, criterion, config.trainer.draws)
    validation = TurnExamples(member.validation, model, criterion, 1)
    module = TurnModule(network, model, criterion, validation.labels, member.seed)
    return fit_network(module, train, validation, member)


class TurnExamples(BatchDataset):
    def __init__(self, samples: Samples, model: "TurnModel", criterion: Criterion, draws: int) -> None:
        self.clips = torch.from_numpy(model.clips(samples))
        self.draws = draws
        self.labels = torch.from_numpy(criterion.targets(samples.table))

    def __len__(self) -> int:
        return self.draws * len(self.labels)

    def batch(self, indices: np.ndarray, rng: np.random.Generator) -> Batch:
        return self.clips[indices // self.draws], self.labels[indices // self.draws]


class TurnModule(MemberModule):
    network: TurnNetwork
    config: "TurnConfig"

    def __init__(
        self, network: TurnNetwork, model: "TurnModel", criterion: Criterion, validation_labels: Tensor, seed: int
    ) -> None:
        super().__init__(network, model.config, seed)
        self.task = model.task
        self.criterion = criterion
        self.validation_labels = validation_labels

    def rate_factor(self, name: str) -> float:
        return self.config.lifter_rate if name.startswith("lifter.") and self.config.pretrained else 1.0

    def _augment(self, clips: Tensor) -> Tensor:
        """Changes that keep the angle: a mirror, a reversal, uneven time, a slightly other view, and noise."""
        options = self.config
        (count, frames, joints, _) = clips.shape
        device = self.device

        def chance(share: float) -> Tensor:
            return torch.rand(count, 1, 1, 1, device=device) < share

        clips = torch.where(chance(0.5), flip(clips, self.network.mirror), clips)
        clips = torch.where(chance(options.reverse), clips.flip(1), clips)
        time = torch.linspace(0, 1, frames, device=device)
        bends = options.warp * (2 * torch.rand(count, 2, device=device) - 1)
        time = time + bends[:, :1] * time * (1 - time) + bends[:, 1:] * torch.sin(2 * torch.pi * time) / (4 * torch.pi)
        at = (time.clamp(0, 1) * (frames - 1))[..., None, None]
        clips = torch.lerp(clips.take_along_dim(at.long(), 1), clips.take_along_dim(at.ceil().long(), 1), at % 1)
        view = torch.eye(2, device=device) + options.distort * torch.randn(count, 1, 1, 2, 2, device=device)
        clips = (clips[..., None, :] * view).sum(-1)
        size = (clips - clips[:, :, :1]).square().mean(dim=(1, 2, 3), keepdim=True).sqrt()
        error = torch.randn_like(clips) + torch.randn(count, 1, joints, 2, device=device)
        return clips + options.noise * size * error

    def training_loss(self, batch: Batch) -> Tensor:
        clips, labels = batch
        return self.criterion(self.network(self._augment(clips).to(self.dtype)).float(), labels)

    def validation_outputs(self, batch: Batch) -> Tensor:
        return self.task.activate(self.network(batch[0].to(self.dtype)).float())

    def validation_score(self, outputs: pd.DataFrame) -> float:
        activated = torch.tensor(outputs.to_numpy(), device=self.device)
        labels = self.validation_labels[outputs.index.to_list()]
        return float(self.criterion.validation_loss(activated, labels.to(self.device)))
