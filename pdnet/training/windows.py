"""Training a backbone and its head on windows, whatever the head predicts."""

from abc import ABC, abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
import pandas as pd
import torch
from pydantic import Field
from torch import Tensor, nn

from pdnet.datasets.pairs import list_examples, memberships, mirror, network_input, partners
from pdnet.datasets.samples import CohortInfo, Samples
from pdnet.errors import PdnetError
from pdnet.inference.windows import Fusion, WindowMethod
from pdnet.models.inputs import Input
from pdnet.models.windows import WindowNetwork
from pdnet.preprocess.pipeline import Preprocessing
from pdnet.settings import Share, settings
from pdnet.training.augment import Augment
from pdnet.training.learner import Fitted, Member
from pdnet.training.losses import OpenLoss
from pdnet.training.module import Batch, Examples, FoldModule
from pdnet.training.networks import NetworkLearner
from pdnet.training.transfer import load_backbone

# How often a Siamese example is one pass and its mirror image, as for a person with one pass.
_LONE_SHARE = 0.1
_SCALING_WINDOWS = 2000


@settings
class WindowLearner(NetworkLearner):
    """conf/model/classifier.yaml explains each field."""

    groups: ClassVar[tuple[str, ...]] = ("preprocess", "loss", "augment", *NetworkLearner.groups)

    backbone: dict[str, Any]
    siamese: bool = False
    fusion: Fusion = "mean_difference"
    inputs: Annotated[tuple[Input, ...], Field(min_length=1)] = ("joint", "bone", "velocity")
    dropout: Share = 0.2
    init_from: Path | None = None
    freeze_backbone: bool = False

    preprocess: Preprocessing
    loss: OpenLoss
    augment: Augment

    @property
    def preparer(self) -> Preprocessing:
        return self.preprocess

    @property
    def sources(self) -> tuple[Path, ...]:
        return () if self.init_from is None else (self.init_from,)

    def cautions(self, samples: Samples) -> list[tuple[str, str]]:
        if not self.siamese:
            return []
        paired = samples.table.iloc[np.unique(samples.sample[[len(others) > 0 for others in partners(samples)]])]
        mixed = paired.groupby("session")["target"].transform("nunique") > 1
        reason = (
            "it is paired with a recording of the same person that has another label; "
            "give each visit its own value in a `session` column"
        )
        return [(name, reason) for name in paired["id"][mixed]]

    def __post_init__(self) -> None:
        if self.freeze_backbone and self.init_from is None:
            raise PdnetError("model.freeze_backbone needs model.init_from, or it would freeze random weights")
        if self.fusion == "concatenate" and not self.siamese:
            raise PdnetError("model.fusion=concatenate needs a Siamese model, with two branches to join")

    def _shape(self, cohort: CohortInfo) -> dict[str, Any]:
        """The fields of a `WindowMethod`."""
        names = ("preprocess", "backbone", "siamese", "fusion", "inputs", "dropout")
        return {"classes": cohort.classes, "ordered": cohort.ordered} | {name: getattr(self, name) for name in names}

    @abstractmethod
    def method(self, cohort: CohortInfo) -> WindowMethod: ...

    @abstractmethod
    def goal(self, member: Member) -> "Goal": ...

    def check(self, cohort: CohortInfo) -> None:
        """A user's backbone meets a made-up batch here, so that its mistakes end in a message."""
        super().check(cohort)
        method = self.method(cohort)
        network = method.network(trusted=True).eval()
        try:
            with torch.no_grad():
                network(torch.ones(2, *method.input_shape))
        except Exception as error:  # a user's code can fail in any way
            raise PdnetError(
                f"model.backbone: {self.backbone['_target_']} does not turn features [batch, frame, joint, channel] "
                f"and present [batch, frame] into [batch, out_features] ({type(error).__name__}: {error})"
            ) from error

    def fit(self, member: Member) -> Fitted:
        method = self.method(member.train.cohort)
        torch.manual_seed(member.seed)
        network = method.network(trusted=True)
        if self.init_from is not None:
            load_backbone(network, method, self.init_from, member)
        else:
            windows = member.train.windows[:: 1 + len(member.train.windows) // _SCALING_WINDOWS]
            if self.augment.mirror:
                windows = np.concatenate([windows, mirror(windows, self.preprocess)])
            network.features.fit(torch.from_numpy(windows))
        if self.freeze_backbone:
            # Lightning keeps each submodule's mode, so batch normalisation stays frozen too.
            network.backbone.requires_grad_(False).eval()
        validation = FixedExamples(member.validation, method)
        goal = self.goal(member)
        train = DrawnExamples(member.train, goal.targets(member.train), method, self.trainer.draws)
        return self.fit_network(
            WindowModule(network, self, goal, member, validation.examples), train, validation, member
        )


class Goal(nn.Module, ABC):
    """What the head's outputs [example, output] should be."""

    @abstractmethod
    def targets(self, samples: Samples) -> np.ndarray:
        """[sample], as the loss takes them."""

    @abstractmethod
    def training_loss(self, outputs: Tensor, targets: Tensor) -> Tensor: ...

    @abstractmethod
    def answers(self, outputs: Tensor) -> Tensor:
        """The outputs in the form that is averaged over a recording."""

    @abstractmethod
    def validation_loss(self, answers: Tensor, targets: Tensor) -> Tensor:
        """The same loss, on each recording's mean answer."""


class FixedExamples(Examples):
    """The examples that prediction uses."""

    def __init__(self, samples: Samples, method: WindowMethod) -> None:
        self.windows, self.options = samples.windows, method.preprocess
        self.examples, self.direction = list_examples(samples, method.views), method.directions(samples)

    def __len__(self) -> int:
        return len(self.examples)

    def batch(self, indices: np.ndarray, rng: np.random.Generator) -> Batch:
        return (torch.from_numpy(network_input(self.windows, self.examples[indices], self.options, self.direction)),)


class DrawnExamples(Examples):
    """`draws` random windows of each recording per epoch, so that a long recording counts no more."""

    def __init__(self, samples: Samples, targets: np.ndarray, method: WindowMethod, draws: int) -> None:
        self.windows, self.targets, self.options, self.draws = samples.windows, targets, method.preprocess, draws
        _, self.first, self.count = np.unique(samples.sample, return_index=True, return_counts=True)
        # An example has one label, so training pairs only recordings that share theirs.
        alike = samples.table.assign(session=samples.table.groupby(["session", "target"]).ngroup())
        self.partners = partners(replace(samples, table=alike)) if method.siamese else None
        self.direction = method.directions(samples)

    def __len__(self) -> int:
        return self.draws * len(self.targets)

    def batch(self, indices: np.ndarray, rng: np.random.Generator) -> Batch:
        sample = indices // self.draws
        views = [self.first[sample] + rng.integers(self.count[sample])]
        if self.partners is not None:
            choices = [self.partners[window] if rng.random() >= _LONE_SHARE else () for window in views[0]]
            views.append([c[rng.integers(len(c))] if len(c) else w for c, w in zip(choices, views[0], strict=True)])
        examples = np.stack(views, axis=1)
        if self.direction is not None:
            examples = np.where(self.direction[examples[:, :1]] < 0, examples[:, ::-1], examples)
        windows = network_input(self.windows, examples, self.options, self.direction)
        return torch.from_numpy(windows), torch.from_numpy(self.targets[sample])


class WindowModule(FoldModule):
    def __init__(
        self, network: WindowNetwork, learner: WindowLearner, goal: Goal, member: Member, examples: np.ndarray
    ) -> None:
        super().__init__(network, learner, member.seed)
        self.learner, self.goal = learner, goal
        self.example, self.sample = memberships(member.validation, examples)
        self.validation_targets = goal.targets(member.validation)

    def training_loss(self, batch: Batch) -> Tensor:
        windows, targets = batch
        ordered_views = self.learner.fusion == "concatenate"
        outputs = self.network(self.learner.augment(windows, self.learner.preprocess, ordered_views).to(self.dtype))
        return self.goal.training_loss(outputs.float(), targets)

    def validation_outputs(self, batch: Batch) -> Tensor:
        return self.goal.answers(self.network(batch[0]).float())

    def validation_score(self, outputs: pd.DataFrame) -> float:
        means = outputs.reindex(self.example).groupby(self.sample).mean().dropna(how="all")
        answers, targets = means.to_numpy(np.float32), self.validation_targets[means.index]
        return float(
            self.goal.validation_loss(*(torch.tensor(part, device=self.device) for part in (answers, targets)))
        )
