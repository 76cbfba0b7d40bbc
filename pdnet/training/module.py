"""The Lightning module that every network trains through."""

import math
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import pandas as pd
import pytorch_lightning as pl
import torch
from pytorch_lightning.strategies import SingleDeviceStrategy
from torch import Tensor, nn
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.optim.lr_scheduler import ReduceLROnPlateau

from pdnet.errors import PdnetError
from pdnet.training.cuda_graph import CapturedStep, should_capture
from pdnet.training.data import Batch
from pdnet.training.member import TRAINING_LOSS, VALIDATION_LOSS, derive_seed
from pdnet.training.optimizing import make_optimizer, make_scheduler
from pdnet.training.options import NetworkConfig

_NORM_MOMENTUM = 0.1
_SETTLING_STEPS = 10  # after which batch normalisation has that momentum
_DIVERGED_WEIGHT = 1e3
_CHECK_EVERY = 50  # steps on a GPU, where reading a loss waits for all the work before it


def _deterministic_attention() -> AbstractContextManager[None]:
    """With `warn_only`, CUDA's fused attention keeps a backward pass that is not deterministic. The plain one is."""
    if torch.are_deterministic_algorithms_enabled() and torch.is_deterministic_algorithms_warn_only_enabled():
        return sdpa_kernel(SDPBackend.MATH)
    return nullcontext()


class MemberModule(pl.LightningModule, ABC):
    """One network in training. Subclasses give the losses."""

    def __init__(self, network: nn.Module, config: NetworkConfig, seed: int) -> None:
        super().__init__()
        self.network = network
        self.config = config
        self.seed = seed
        self.train_losses: list[float] = []
        self._unread: list[Tensor] = []
        self.validation_loss = math.nan
        self._outputs: list[tuple[Tensor, Tensor]] = []
        self._captures = False
        self._captured: CapturedStep | None = None

    @abstractmethod
    def training_loss(self, batch: Batch) -> Tensor: ...

    @abstractmethod
    def validation_outputs(self, batch: Batch) -> Tensor:
        """A row per example."""

    @abstractmethod
    def validation_score(self, outputs: pd.DataFrame) -> float:
        """The loss for early stopping, from those rows, indexed by validation example."""

    def rate_factor(self, name: str) -> float:
        """A parameter's share of the learning rate."""
        return 1.0

    def on_train_start(self) -> None:
        is_alone = isinstance(self.trainer.strategy, SingleDeviceStrategy)
        self._captures = self.device.type == "cuda" and should_capture(self, self.config, is_alone)

    def teardown(self, stage: str) -> None:
        self._captured = None  # it holds the GPU memory of a step

    def on_train_epoch_start(self) -> None:
        torch.manual_seed(derive_seed(self.seed, self.current_epoch, self.global_rank))
        self.train_losses = []
        self.validation_loss = math.nan

    def on_train_batch_start(self, batch: Batch, index: int) -> None:
        # A small cohort has few steps, too few to forget the arbitrary initial batch statistics.
        if self.global_step <= _SETTLING_STEPS:
            for layer in self.network.modules():
                if isinstance(layer, nn.BatchNorm1d):
                    layer.momentum = max(_NORM_MOMENTUM, 1 / (self.global_step + 1))

    def training_step(self, batch: Batch, index: int) -> Tensor:
        with _deterministic_attention():
            if self._captures and self._captured is None and self.global_step >= _SETTLING_STEPS:
                self._captured = CapturedStep(self, self.training_loss, batch)
            loss = self._captured.forward(batch) if self._captured else self.training_loss(batch)
        self._unread.append(loss.detach())
        if loss.is_cpu or len(self._unread) >= _CHECK_EVERY:
            self.read_losses(batch)
        self.log(TRAINING_LOSS, loss, on_step=False, on_epoch=True, batch_size=1, sync_dist=True)
        return loss

    def backward(self, loss: Tensor, *arguments: Any, **options: Any) -> None:
        if self._captured:
            self._captured.backward()
        else:
            super().backward(loss, *arguments, **options)

    def read_losses(self, batch: Batch = ()) -> list[float]:
        """The epoch's training losses so far. Stops at one that is not finite."""
        unread = self._unread
        self._unread = []
        for loss in torch.stack(unread).tolist() if unread else ():
            self.train_losses.append(loss)
            if not math.isfinite(loss):
                when = f"epoch {self.current_epoch + 1}, step {len(self.train_losses)}"
                raise PdnetError(f"the loss became {loss} in {when}: {self._cause(batch)}")
        return self.train_losses

    def validation_step(self, batch: Batch, index: int) -> None:
        self._outputs.append((batch[0], self.validation_outputs(batch[1:]).float()))

    def on_validation_epoch_end(self) -> None:
        self.read_losses()
        own = [torch.cat(parts).cpu().numpy() for parts in zip(*self._outputs, strict=True)]
        shares: list[Any] = [own] * self.trainer.world_size
        if len(shares) > 1:
            torch.distributed.all_gather_object(shares, own)
        indices, outputs = map(np.concatenate, zip(*shares, strict=True))
        self._outputs = []
        examples, rows = np.unique(indices, return_index=True)
        finite = np.isfinite(outputs).all()
        self.validation_loss = self.validation_score(pd.DataFrame(outputs[rows], examples)) if finite else math.nan
        if not math.isfinite(self.validation_loss):
            raise PdnetError(f"the validation loss became nan in epoch {self.current_epoch + 1}: {self._cause(())}")
        self.log(VALIDATION_LOSS, self.validation_loss, prog_bar=True)

    def on_train_epoch_end(self) -> None:
        # Lightning would step these after the epoch's checkpoint is saved, and a resumed run would miss that step.
        for schedule in self.trainer.lr_scheduler_configs:
            score = self.trainer.callback_metrics.get(str(schedule.monitor))
            due = (self.current_epoch + 1) % schedule.frequency == 0
            if isinstance(schedule.scheduler, ReduceLROnPlateau) and score is not None and due:
                schedule.scheduler.step(float(score))

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        if not isinstance(scheduler, ReduceLROnPlateau):
            scheduler.step()

    def _cause(self, batch: Batch) -> str:
        if not all(part.isfinite().all() for part in batch):
            return "the batch holds values that are not finite; check the cohort's reader"
        peak = max(float(value.detach().abs().max().nan_to_num(math.inf)) for value in self.network.parameters())
        if peak > _DIVERGED_WEIGHT:
            return f"the weights diverged to {peak:.3g}; lower optimizer.lr ({self.config.optimizer.get('lr')})"
        return (
            "the network overflowed on finite inputs and weights; check loss and augment, or try trainer.precision=fp32"
        )

    def configure_optimizers(self) -> Any:
        named = ((name.removeprefix("network."), value) for name, value in self.named_parameters())
        parameters = [(self.rate_factor(name), value) for name, value in named if value.requires_grad]
        optimizer = make_optimizer(self.config.optimizer, self.config.trainer, parameters)
        scheduler = make_scheduler(self.config.scheduler, optimizer, int(self.trainer.estimated_stepping_batches))
        return optimizer if scheduler is None else {"optimizer": optimizer, "lr_scheduler": scheduler}
