"""Training a network to classify windows."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from pdnet.datasets.pairs import gather, list_examples, memberships, mirror, partners
from pdnet.datasets.samples import CohortInfo, Samples
from pdnet.errors import PdnetError
from pdnet.evaluation.scoring import Aggregate
from pdnet.inference.classifier import Fusion, NetworkClassifier
from pdnet.models.classifier import Classifier
from pdnet.models.inputs import Input
from pdnet.models.losses import Loss
from pdnet.preprocess.pipeline import Preprocessing
from pdnet.settings import Share, settings
from pdnet.training.augment import Augment
from pdnet.training.fit import fit_network
from pdnet.training.learner import Fitted, Learner, Member
from pdnet.training.module import Batch, Examples, FoldModule
from pdnet.training.options import Training
from pdnet.training.transfer import load_backbone

# How often a Siamese example is one pass and its mirror image, as for a person with one pass.
_LONE_SHARE = 0.1
_SCALING_WINDOWS = 2000


@settings
class ClassifierLearner(Learner):
    """conf/model/classifier.yaml explains each field."""

    groups: ClassVar[tuple[str, ...]] = ("preprocess", "loss", "augment", "trainer")

    backbone: dict[str, Any]
    siamese: bool = False
    fusion: Fusion = "mean_difference"
    inputs: Annotated[tuple[Input, ...], Field(min_length=1)] = ("joint", "bone", "velocity")
    dropout: Share = 0.2
    aggregate: Aggregate = "mean"
    init_from: Path | None = None
    freeze_backbone: bool = False

    preprocess: Preprocessing
    loss: Loss
    augment: Augment
    trainer: Training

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

    def method(self, cohort: CohortInfo) -> NetworkClassifier:
        if self.loss.kind == "ordinal" and not cohort.ordered:
            raise PdnetError(f"loss=ordinal needs ordered classes, and {', '.join(cohort.classes)} have no order")
        if self.freeze_backbone and self.init_from is None:
            raise PdnetError("model.freeze_backbone needs model.init_from, or it would freeze random weights")
        if self.fusion == "concatenate" and not self.siamese:
            raise PdnetError("model.fusion=concatenate needs a Siamese model, with two branches to join")
        method = NetworkClassifier(
            classes=cohort.classes,
            ordered=cohort.ordered,
            preprocess=self.preprocess,
            backbone=self.backbone,
            siamese=self.siamese,
            fusion=self.fusion,
            inputs=self.inputs,
            dropout=self.dropout,
            aggregate=self.aggregate,
        )
        method.network(trusted=True)
        return method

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
        module = ClassifierModule(network, self, member, validation.examples)
        return fit_network(module, DrawnExamples(member.train, method, self.trainer.draws), validation, member)


class FixedExamples(Examples):
    """The examples that prediction uses."""

    def __init__(self, samples: Samples, method: NetworkClassifier) -> None:
        self.windows, self.options = samples.windows, method.preprocess
        self.examples, self.direction = list_examples(samples, method.views), method.directions(samples)

    def __len__(self) -> int:
        return len(self.examples)

    def batch(self, indices: np.ndarray, rng: np.random.Generator) -> Batch:
        return (torch.from_numpy(gather(self.windows, self.examples[indices], self.options, self.direction)),)


class DrawnExamples(Examples):
    """`draws` random windows of each recording per epoch, so that a long recording counts no more."""

    def __init__(self, samples: Samples, method: NetworkClassifier, draws: int) -> None:
        self.windows, self.labels, self.options, self.draws = (
            samples.windows,
            samples.labels,
            method.preprocess,
            draws,
        )
        _, self.first, self.count = np.unique(samples.sample, return_index=True, return_counts=True)
        # An example has one label, so training pairs only recordings that share theirs.
        alike = samples.table.assign(session=samples.table.groupby(["session", "target"]).ngroup())
        self.partners = partners(replace(samples, table=alike)) if method.siamese else None
        self.direction = method.directions(samples)

    def __len__(self) -> int:
        return self.draws * len(self.labels)

    def batch(self, indices: np.ndarray, rng: np.random.Generator) -> Batch:
        sample = indices // self.draws
        views = [self.first[sample] + rng.integers(self.count[sample])]
        if self.partners is not None:
            choices = [self.partners[window] if rng.random() >= _LONE_SHARE else () for window in views[0]]
            views.append([c[rng.integers(len(c))] if len(c) else w for c, w in zip(choices, views[0], strict=True)])
        examples = np.stack(views, axis=1)
        if self.direction is not None:
            examples = np.where(self.direction[examples[:, :1]] < 0, examples[:, ::-1], examples)
        windows = gather(self.windows, examples, self.options, self.direction)
        return torch.from_numpy(windows), torch.from_numpy(self.labels[sample])


class ClassifierModule(FoldModule):
    class_weights: Tensor

    def __init__(self, network: Classifier, learner: ClassifierLearner, member: Member, examples: np.ndarray) -> None:
        super().__init__(network, learner.trainer, member.seed)
        self.learner = learner
        weights = learner.loss.weights(torch.from_numpy(member.train.labels), len(member.train.cohort.classes))
        self.register_buffer("class_weights", weights, persistent=False)
        self.example, self.sample = memberships(member.validation, examples)
        self.validation_labels = torch.from_numpy(member.validation.labels)

    def training_loss(self, batch: Batch) -> Tensor:
        windows, labels = batch
        ordered_views = self.learner.fusion == "concatenate"
        logits = self.network(self.learner.augment(windows, self.learner.preprocess, ordered_views))
        return (self.learner.loss(logits, labels) * self.class_weights[labels]).mean()

    def validation_outputs(self, batch: Batch) -> Tensor:
        return self.network(batch[0]).float().softmax(dim=-1)

    def validation_score(self, outputs: np.ndarray) -> float:
        """The training loss, on each validation recording's mean probabilities."""
        sums = np.zeros((len(self.validation_labels), outputs.shape[1]))
        np.add.at(sums, self.sample, outputs[self.example])
        losses = self.learner.loss(torch.from_numpy(np.log(sums + 1e-9)), self.validation_labels)
        weights = self.class_weights.cpu()[self.validation_labels]
        return float((losses * weights).sum() / weights.sum())
