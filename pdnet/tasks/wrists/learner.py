"""Training the Siamese network on wrist sensors."""

from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
import pandas as pd
import torch
from pydantic import Field
from torch import Tensor

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.samples import CohortInfo, Samples
from pdnet.errors import PdnetError
from pdnet.inference.method import in_batches
from pdnet.measures.wrist_features import WristFeatures
from pdnet.models.wrists import BandPowers, WristNetwork
from pdnet.preprocess.wrists import WristSignals
from pdnet.settings import Count, Share, settings
from pdnet.tasks.wrists.method import WristsMethod
from pdnet.training.batches import Batch, Examples
from pdnet.training.learner import Fitted, Member
from pdnet.training.losses import ClassLoss, OpenLoss
from pdnet.training.module import FoldModule
from pdnet.training.networks import NetworkLearner


def powers_of(samples: Samples) -> Tensor:
    """As `BandPowers` gives them."""
    powers = BandPowers()
    rows = np.arange(len(samples.table))
    return torch.from_numpy(in_batches(lambda part: powers(torch.tensor(samples.rows[part])).numpy(), rows))


@settings
class WristsLearner(NetworkLearner):
    """conf/model/siamese_wrists.yaml explains each field. Of `features`, it takes the tasks and the sensors."""

    tasks: ClassVar[tuple[str, ...]] = ("classes",)
    groups: ClassVar[tuple[str, ...]] = ("features", "loss", *NetworkLearner.groups)

    width: Count = 64
    dropout: Share = 0.3
    moments: Annotated[float, Field(gt=0, le=1)] = 0.6

    features: WristFeatures
    loss: OpenLoss

    @property
    def preparer(self) -> WristSignals:
        return WristSignals(tasks=self.features.tasks, sensors=self.features.sensors)

    def suited_to(self, cohort: Cohort) -> "WristsLearner":
        return replace(self, features=self.features.suited_to(cohort))

    def method(self, cohort: CohortInfo) -> WristsMethod:
        if self.loss.kind == "ordinal" and not cohort.ordered:
            raise PdnetError(f"loss=ordinal needs ordered classes, and {', '.join(cohort.classes)} have no order")
        shape = {"preprocess": self.preparer, "width": self.width, "dropout": self.dropout}
        return WristsMethod(classes=cohort.classes, ordered=cohort.ordered, **shape)  # type: ignore[arg-type]

    def check(self, cohort: CohortInfo) -> None:
        super().check(cohort)
        self.loss.check_on_classes(len(cohort.classes))

    def fit(self, member: Member) -> Fitted:
        torch.manual_seed(member.seed)
        network, powers = self.method(member.train.cohort).network(), powers_of(member.train)
        network.fit_scaling(powers)
        train = _People(*network.scaled(powers), member.train, self.trainer.draws)
        validation = _People(*network.scaled(powers_of(member.validation)), member.validation, 1)
        module = WristsModule(network, self, member.seed, train.labels, validation.labels)
        return self.fit_network(module, train, validation, member)


class _People(Examples):
    def __init__(self, scaled: Tensor, present: Tensor, samples: Samples, draws: int) -> None:
        self.scaled, self.present, self.labels, self.draws = scaled, present, torch.tensor(samples.labels), draws

    def __len__(self) -> int:
        return self.draws * len(self.labels)

    def batch(self, indices: np.ndarray, rng: np.random.Generator) -> Batch:
        return tuple(part[indices // self.draws] for part in (self.scaled, self.present, self.labels))


class WristsModule(FoldModule):
    """Each task's head is trained to answer alone, as a component of an ensemble is."""

    network: WristNetwork

    def __init__(self, network: WristNetwork, learner: WristsLearner, seed: int, labels: Tensor, held: Tensor) -> None:
        super().__init__(network, learner, seed)
        self.moments, self.held = learner.moments, held
        self.loss = ClassLoss(learner.loss, labels, network.offsets.shape[1])

    def training_loss(self, batch: Batch) -> Tensor:
        scaled, present, labels = batch
        kept = torch.randperm(scaled.shape[3], device=self.device)[: max(1, round(self.moments * scaled.shape[3]))]
        logits = self.network.by_task(scaled[:, :, :, kept].to(self.dtype), present)
        return self.loss(logits.flatten(0, 1), labels.repeat_interleave(logits.shape[1])).mean()

    def validation_outputs(self, batch: Batch) -> Tensor:
        return self.network.vote(batch[0].to(self.dtype), batch[1])

    def validation_score(self, outputs: pd.DataFrame) -> float:
        logits, labels = torch.tensor(outputs.to_numpy()), self.held[outputs.index.to_list()]
        return float(self.loss.weighted_mean(logits.to(self.device), labels.to(self.device)))
