"""The losses of the `loss` config group, and how each task applies one to a head's outputs."""

import logging
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn
from torch.nn import functional

from pdnet.datasets.cohort import TIED_WITH
from pdnet.errors import PdnetError
from pdnet.registry import TARGET, locate
from pdnet.settings import arguments_of, failing_as, instantiate, takes

if TYPE_CHECKING:
    from pdnet.tasks.base import Task
    from pdnet.training.options import LossConfig

log = logging.getLogger(__name__)

LossFunction = Callable[[Tensor, Tensor], Tensor]


class Criterion(nn.Module, ABC):
    """The loss of one network, fitted to its training labels.

    A head may learn standardised labels. Once it is trained, its outputs are multiplied by `spread` and moved by
    `centre`, so that the stored head gives the label's own unit.
    """

    centre = 0.0
    spread = 1.0

    @abstractmethod
    def targets(self, table: pd.DataFrame) -> np.ndarray:
        """The labels in a table of samples, as the loss takes them."""

    @abstractmethod
    def forward(self, outputs: Tensor, targets: Tensor) -> Tensor:
        """The mean loss of the head's outputs [example, output]."""

    @abstractmethod
    def validation_loss(self, activated: Tensor, targets: Tensor) -> Tensor:
        """The same loss, of each recording's mean outputs after `Task.activate`."""


class ClassCriterion(Criterion):
    """A recording whose raters' mean lies between two classes counts half for each."""

    def __init__(self, loss: "LossConfig", task: "Task", train: pd.DataFrame) -> None:
        super().__init__()
        self.task = task
        self.loss = ClassLoss(loss, torch.from_numpy(self.targets(train)).flatten(), task.outputs)

    def targets(self, table: pd.DataFrame) -> np.ndarray:
        """Class indices [sample], or [sample, 2] in a cohort that has such recordings."""
        labels = self.task.indices(table["target"])
        if TIED_WITH not in table:
            return labels
        tied = pd.Index(self.task.classes).get_indexer(table[TIED_WITH])
        return np.stack([labels, np.where(tied < 0, labels, tied)], axis=1)

    def forward(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return self.loss(*_once_per_class(outputs, targets)).mean()

    def validation_loss(self, activated: Tensor, targets: Tensor) -> Tensor:
        return self.loss.weighted_mean(*_once_per_class((activated + 1e-9).log(), targets))


def _once_per_class(outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
    if targets.ndim == 1:
        return outputs, targets
    return outputs.repeat_interleave(2, dim=0), targets.flatten()


class RegressionCriterion(Criterion):
    """The loss sees labels in standard deviations of the training people's."""

    def __init__(self, loss: "LossConfig", centre: float, spread: float) -> None:
        super().__init__()
        self.loss = make_loss(loss)
        self.centre = centre
        self.spread = spread

    def targets(self, table: pd.DataFrame) -> np.ndarray:
        labels = table["target"].to_numpy(dtype=float)
        return ((labels - self.centre) / (self.spread or 1.0)).astype(np.float32)

    def forward(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return self.loss(outputs[:, 0], targets.float()).mean()

    def validation_loss(self, activated: Tensor, targets: Tensor) -> Tensor:
        return self(activated, targets)


class ClassLoss(nn.Module):
    """A loss with classes weighted by their frequency among the training `labels`; the weights average 1 there."""

    weights: Tensor

    def __init__(self, loss: "LossConfig", labels: Tensor, classes: int) -> None:
        super().__init__()
        self.function = make_loss(loss)
        weights = torch.bincount(labels, minlength=classes).clamp(min=1).float() ** -loss.class_weights
        self.register_buffer("weights", weights / weights[labels].mean(), persistent=False)

    def forward(self, logits: Tensor, labels: Tensor) -> Tensor:
        """Each example's weighted loss. If the function gives one value, every example has that."""
        losses = self.function(logits.float(), labels)
        return losses * self.weights[labels] if losses.ndim else losses.expand(len(labels))

    def weighted_mean(self, logits: Tensor, labels: Tensor) -> Tensor:
        losses = self.function(logits.float(), labels)
        weights = self.weights[labels]
        return (losses * weights).sum() / weights.sum()


def cross_entropy(logits: Tensor, labels: Tensor, smoothing: float) -> Tensor:
    return functional.cross_entropy(logits, labels, reduction="none", label_smoothing=smoothing)


def ordinal_loss(logits: Tensor, labels: Tensor, smoothing: float) -> Tensor:
    """One binary question per threshold, "is the class above k?", so a far miss is wrong more often."""
    classes = logits.shape[1]
    above = torch.stack([logits[:, k:].logsumexp(1) - logits[:, :k].logsumexp(1) for k in range(1, classes)], dim=1)
    truth = (labels[:, None] >= torch.arange(1, classes, device=labels.device)).float()
    truth = truth * (1 - smoothing) + smoothing / 2
    return functional.binary_cross_entropy_with_logits(above, truth, reduction="none").sum(1)


def make_loss(config: "LossConfig") -> LossFunction:
    """A new one, which gives each example's loss if it can."""
    if not config.own.get(TARGET):
        return partial(ordinal_loss if config.kind == "ordinal" else cross_entropy, smoothing=config.label_smoothing)
    offered = {"reduction": "none", "label_smoothing": config.label_smoothing}
    target = locate(config.own[TARGET], "loss", trusted=True)
    if isinstance(target, type):
        return instantiate(config.own, Callable, "loss", **offered)  # type: ignore[arg-type]
    taken = {name: value for name, value in offered.items() if takes(config.own, name, "loss")}
    with failing_as("loss"):
        return partial(target, **taken | arguments_of(config.own, "loss"))


def check_class_loss(config: "LossConfig", classes: int) -> None:
    if isinstance(make_loss(config), nn.NLLLoss):
        raise PdnetError("loss: NLLLoss expects log-probabilities, and would get logits; use torch.nn.CrossEntropyLoss")
    labels = torch.arange(classes + 1) % classes
    logits = torch.ones(len(labels), classes)
    losses = _try_loss(config, logits, labels, "logits [batch, class] and class indices [batch]")
    if not losses.ndim and config.class_weights:
        log.warning("Warning: this loss gives one value per batch, so loss.class_weights cannot apply")


def check_regression_loss(config: "LossConfig") -> None:
    labels = torch.tensor([-1.0, 0.5, 2.0])
    low, right, high = (
        _try_loss(config, labels + error, labels, "predictions [batch] and labels [batch]").mean()
        for error in (-3, 0, 3)
    )
    if not (low > right + 1e-4 and high > right + 1e-4):
        raise PdnetError(f"loss: {config.own[TARGET]} does not grow with the error, so it cannot learn a number")


def _try_loss(config: "LossConfig", outputs: Tensor, targets: Tensor, expected: str) -> Tensor:
    """Its value on a made-up batch. `expected` describes those tensors."""
    function = make_loss(config)
    where = f"loss: {config.own.get(TARGET)} does not take {expected}"
    with failing_as(where), warnings.catch_warnings(action="ignore"):
        losses = function(outputs.requires_grad_(), targets)
        losses.sum().backward()
    if losses.shape not in ((), targets.shape):
        raise PdnetError(f"loss: expected one value, or one per example; got the shape {list(losses.shape)}")
    return losses
