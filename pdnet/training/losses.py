"""The `loss` config group: one of pdnet's losses on softmax logits, or any `_target_`."""

import logging
import warnings
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal

import pydantic
import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from pdnet.errors import PdnetError
from pdnet.names import TARGET
from pdnet.settings import Share, locate, settings, with_rest
from pdnet.training.targets import arguments_of, failing_as, instantiate, takes

log = logging.getLogger(__name__)

LossFunction = Callable[[Tensor, Tensor], Tensor]


@settings
class Loss:
    """conf/loss/cross_entropy.yaml explains each field. `own` holds `_target_` and its arguments."""

    kind: Literal["cross_entropy", "ordinal"] = "cross_entropy"
    class_weights: Share = 1.0
    label_smoothing: Share = 0.0
    own: dict[str, Any] = Field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.own.get(TARGET) and (unknown := set(self.own) - {TARGET}):
            raise PdnetError(f"nothing reads loss.{min(unknown)}, since there is no loss._target_")

    def function(self) -> LossFunction:
        """A new one, which gives each example's loss if it can."""
        if not self.own.get(TARGET):
            return partial(ordinal_loss if self.kind == "ordinal" else cross_entropy, smoothing=self.label_smoothing)
        offered = {"reduction": "none", "label_smoothing": self.label_smoothing}
        target = locate(self.own[TARGET], "loss", trusted=True)
        if isinstance(target, type):
            return instantiate(self.own, Callable, "loss", **offered)  # type: ignore[arg-type]
        taken = {name: value for name, value in offered.items() if takes(self.own, name, "loss")}
        with failing_as("loss"):
            return partial(target, **taken | arguments_of(self.own, "loss"))

    def try_on(self, outputs: Tensor, targets: Tensor, expected: str) -> Tensor:
        """Its value on a made-up batch. `expected` describes those tensors."""
        function = self.function()
        with (
            failing_as(f"loss: {self.own.get(TARGET)} does not take {expected}"),
            warnings.catch_warnings(action="ignore"),
        ):
            losses = function(outputs.requires_grad_(), targets)
            losses.sum().backward()
        if losses.shape not in ((), targets.shape):
            raise PdnetError(f"loss: expected one value, or one per example; got the shape {list(losses.shape)}")
        return losses

    def check_on_classes(self, classes: int) -> None:
        if isinstance(self.function(), nn.NLLLoss):
            raise PdnetError(
                "loss: NLLLoss expects log-probabilities, and would get logits; use torch.nn.CrossEntropyLoss"
            )
        labels = torch.arange(classes + 1) % classes
        losses = self.try_on(
            torch.ones(len(labels), classes), labels, "logits [batch, class] and class indices [batch]"
        )
        if not losses.ndim and self.class_weights:
            log.warning("Warning: this loss gives one value per batch, so loss.class_weights cannot apply")


OpenLoss = Annotated[Loss, pydantic.BeforeValidator(with_rest(Loss, "own"))]


class ClassLoss(nn.Module):
    """A loss with classes weighted by their frequency among the training `labels`; the weights average 1 there."""

    weights: Tensor

    def __init__(self, loss: Loss, labels: Tensor, classes: int) -> None:
        super().__init__()
        self.function = loss.function()
        weights = torch.bincount(labels, minlength=classes).clamp(min=1).float() ** -loss.class_weights
        self.register_buffer("weights", weights / weights[labels].mean(), persistent=False)

    def forward(self, logits: Tensor, labels: Tensor) -> Tensor:
        """Each example's weighted loss. If the function gives one value, every example has that."""
        losses = self.function(logits.float(), labels)
        return losses * self.weights[labels] if losses.ndim else losses.expand(len(labels))

    def weighted_mean(self, logits: Tensor, labels: Tensor) -> Tensor:
        losses, weights = self.function(logits.float(), labels), self.weights[labels]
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
