"""Turning angles from a lifter: as it is, or as the start of a network that learns from labelled turns."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
import pandas as pd
import torch
from pydantic import Field
from torch import Tensor

from pdnet.datasets.samples import CohortInfo, Samples
from pdnet.errors import PdnetError
from pdnet.inference.model import TrainedModel
from pdnet.measures.turning import Angle
from pdnet.models.lifters import ConvLifter, flip
from pdnet.models.turn import TurnNetwork
from pdnet.preprocess.tracks import Tracks
from pdnet.settings import Count, NonNegative, Share, settings
from pdnet.tasks.angles.method import AnglesMethod, turn_clips
from pdnet.tasks.lifting.method import LiftingMethod, Parts, load_lifter
from pdnet.training.batches import Batch, Examples
from pdnet.training.learner import Fitted, Learner, Member
from pdnet.training.losses import ClassLoss, OpenLoss
from pdnet.training.module import FoldModule
from pdnet.training.networks import NetworkLearner
from pdnet.training.transfer import unexposed_member


@settings
class AnglesLearner(NetworkLearner):
    """conf/model/turn.yaml explains each field."""

    tasks: ClassVar[tuple[str, ...]] = ("angle",)
    groups: ClassVar[tuple[str, ...]] = ("loss", *NetworkLearner.groups)

    lifter: Path
    pretrained: bool = True
    lifter_rate: NonNegative = 0.3
    frames: Annotated[int, Field(ge=4)] = 32
    unmirror: bool = False
    width: Count = 48
    dropout: Share = 0.2
    reverse: Share = 0.0
    warp: Share = 0.3
    distort: Share = 0.1
    noise: NonNegative = 0.03

    loss: OpenLoss

    @cached_property
    def _stored(self) -> tuple[TrainedModel, LiftingMethod]:
        model, lifting = load_lifter(self.lifter)
        if not isinstance(lifting.module().lifter, ConvLifter) or lifting.preprocess.coordinates != "body":
            raise PdnetError(f"model.lifter: {self.lifter} was not trained with model=conv_lifter on body coordinates")
        return model, lifting

    @property
    def preparer(self) -> Tracks:
        """The network reads no ray, and learns for itself what a folded body means."""
        tracks = self._stored[1].preprocess
        return replace(
            tracks, stretch_frames=self.frames, distance_heights=None, tracked_only=False, unmirror=self.unmirror
        )

    @property
    def sources(self) -> tuple[Path, ...]:
        return (self.lifter,) if self.pretrained else ()

    def method(self, cohort: CohortInfo) -> AnglesMethod:
        shape = {"lifter": self._stored[1].network, "width": self.width, "dropout": self.dropout}
        return AnglesMethod(classes=cohort.classes, ordered=True, preprocess=self.preparer, **shape)  # type: ignore[arg-type]

    def check(self, cohort: CohortInfo) -> None:
        super().check(cohort)
        self.loss.check_on_classes(len(cohort.classes))

    def fit(self, member: Member) -> Fitted:
        method, (model, lifting) = self.method(member.train.cohort), self._stored
        torch.manual_seed(member.seed)
        network = method.network()
        if self.pretrained:
            weights = model.members[unexposed_member(model, self.lifter, member, "model.lifter")]
            network.lifter.load_state_dict(lifting.module(weights).lifter.state_dict())
        train, validation = Turns(member.train, method, self.trainer.draws), Turns(member.validation, method, 1)
        return self.fit_network(AnglesModule(network, self, member.seed, train.labels), train, validation, member)


class Turns(Examples):
    def __init__(self, samples: Samples, method: AnglesMethod, draws: int) -> None:
        self.clips, self.draws = torch.from_numpy(turn_clips(samples)), draws
        self.labels = torch.from_numpy(method.scoring.indices(samples.table["target"]))

    def __len__(self) -> int:
        return self.draws * len(self.labels)

    def batch(self, indices: np.ndarray, rng: np.random.Generator) -> Batch:
        return self.clips[indices // self.draws], self.labels[indices // self.draws]


class AnglesModule(FoldModule):
    network: TurnNetwork

    def __init__(self, network: TurnNetwork, learner: AnglesLearner, seed: int, labels: Tensor) -> None:
        super().__init__(network, learner, seed)
        self.learner = learner
        self.loss = ClassLoss(learner.loss, labels, network.direct.out_features)

    def rate_factor(self, name: str) -> float:
        return self.learner.lifter_rate if name.startswith("lifter.") and self.learner.pretrained else 1.0

    def _augment(self, clips: Tensor) -> Tensor:
        """Changes that keep the angle: a mirror, a reversal, uneven time, a slightly other view, and noise."""
        options, (count, frames, joints, _), device = self.learner, clips.shape, self.device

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

    def _losses(self, clips: Tensor, labels: Tensor) -> Tensor:
        return self.loss(self.network(clips.to(self.dtype)), labels)

    def training_loss(self, batch: Batch) -> Tensor:
        return self._losses(self._augment(batch[0]), batch[1]).mean()

    def validation_outputs(self, batch: Batch) -> Tensor:
        return self._losses(*batch)

    def validation_score(self, outputs: pd.DataFrame) -> float:
        return float(outputs.to_numpy().mean())


@settings
class LiftedAnglesLearner(Learner):
    """Measures angles with a lifter that is already trained. It fits nothing, so it reads no label."""

    tasks: ClassVar[tuple[str, ...]] = ("angle",)

    lifter: Path
    parts: Parts | None = None
    angle: Angle | None = None

    @cached_property
    def _stored(self) -> tuple[TrainedModel, LiftingMethod]:
        return load_lifter(self.lifter)

    @property
    def preparer(self) -> Tracks:
        return self._stored[1].preprocess

    @property
    def sources(self) -> tuple[Path, ...]:
        return (self.lifter,)

    def method(self, cohort: CohortInfo) -> LiftingMethod:
        stored = self._stored[1]
        return replace(stored, parts=self.parts or stored.parts, angle=self.angle or stored.angle, scores_poses=False)

    def on_everybody(self, member: Member, history: pd.DataFrame) -> Member:
        raise PdnetError("this run measures with a stored lifter and fits nothing, so it has no final model")

    def fit(self, member: Member) -> Fitted:
        model = self._stored[0]
        return Fitted(model.members[unexposed_member(model, self.lifter, member, "model.lifter")])
