"""Train one member of a `TurnModel`."""

from typing import TYPE_CHECKING

import torch
from torch import Tensor

from pdnet.datasets.samples import Samples
from pdnet.models.lifter_model import load_lifter
from pdnet.models.lifters import flip
from pdnet.models.task_module import RecordingExamples, TaskModule
from pdnet.models.transfer import unexposed_weights
from pdnet.models.turn_network import TurnNetwork
from pdnet.training.data import Batch
from pdnet.training.lightning import fit_network
from pdnet.training.member import Fitted, Member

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

    def examples(samples: Samples, draws: int) -> RecordingExamples:
        return RecordingExamples((torch.from_numpy(model.clips(samples)),), criterion.targets(samples.table), draws)

    validation = examples(member.validation, 1)
    module = TurnModule(network, model, criterion, validation, member.seed)
    return fit_network(module, examples(member.train, config.trainer.draws), validation, member)


class TurnModule(TaskModule):
    network: TurnNetwork
    config: "TurnConfig"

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
