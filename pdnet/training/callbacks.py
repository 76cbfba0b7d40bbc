"""Early stopping, checkpoints that survive a kill, and the progress bar."""

import io
import logging
import math
import signal
import threading
import time
from pathlib import Path
from typing import Any

import pandas as pd
import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.io import TorchCheckpointIO
from tqdm import tqdm

from pdnet.io.files import write_bytes
from pdnet.migrations.runs import CHECKPOINT_FORMAT, upgrade_checkpoint
from pdnet.training.member import Fitted, Progress
from pdnet.training.options import Training
from pdnet.workers import send_to_parent

log = logging.getLogger(__name__)

LAST = "last.ckpt"
PREVIOUS = "previous.ckpt"


class BestEpoch(pl.Callback):
    """Keeps the weights with the lowest validation loss, and stops when it no longer falls.

    With a handful of validation people an early epoch can win by luck, so those are not candidates.
    If something else stops training before any is, the last weights are kept.
    Given an `epoch`, it stops there and keeps those.
    """

    def __init__(self, options: Training, epoch: int | None = None) -> None:
        self.options = options
        self.epoch = epoch
        self.state: dict[str, Any] = {
            "history": [],
            "loss": math.inf,
            "epoch": 0,
            "weights": {},
            "done": False,
        }

    def on_validation_epoch_end(self, trainer: pl.Trainer, module: Any) -> None:
        # This callback comes first, so it sees the weights that were validated, even if another swaps them afterwards.
        self.validated = _weights_of(module)

    def on_validation_end(self, trainer: pl.Trainer, module: Any) -> None:
        epoch = trainer.current_epoch + 1
        loss = module.validation_loss
        eligible = epoch >= self.options.min_epochs_share * self.options.max_epochs
        better = epoch == self.epoch if self.epoch else eligible and loss < self.state["loss"]
        if better and not trainer.sanity_checking:
            self.state.update(loss=loss, epoch=epoch, weights=self.validated)

    def on_train_epoch_end(self, trainer: pl.Trainer, module: Any) -> None:
        epoch = trainer.current_epoch + 1
        state = self.state
        losses = module.read_losses()
        train_loss = sum(losses) / len(losses)
        state["history"].append({"epoch": epoch, "train_loss": train_loss, "validation_loss": module.validation_loss})
        if epoch == self.epoch or (state["weights"] and epoch - state["epoch"] >= self.options.patience):
            trainer.should_stop = True

    def on_train_end(self, trainer: pl.Trainer, module: Any) -> None:
        if not self.state["weights"]:
            self.state.update(epoch=len(self.state["history"]), weights=_weights_of(module))
        self.state["done"] = True

    def state_dict(self) -> dict[str, Any]:
        return self.state

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.state = state


def _weights_of(module: Any) -> dict[str, torch.Tensor]:
    """A copy in single precision, whatever it trains in."""
    state = module.network.state_dict().items()
    return {name: (value.float() if value.is_floating_point() else value).cpu().clone() for name, value in state}


def fitted_from(state: dict[str, Any]) -> Fitted:
    history = pd.DataFrame(state["history"]).assign(chosen=lambda table: (table["epoch"] == state["epoch"]).astype(int))
    return Fitted({name: value.numpy() for name, value in state["weights"].items()}, history)


class AtomicCheckpointIO(TorchCheckpointIO):
    """Keeps the checkpoint before as well, in case the newest is damaged later."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        content = io.BytesIO()
        path = Path(path)
        torch.save(checkpoint | {"format_version": CHECKPOINT_FORMAT}, content)
        if path.name == LAST and path.exists():
            path.replace(path.with_name(PREVIOUS))
        write_bytes(path, content.getvalue())

    def load_checkpoint(self, *arguments: Any, **options: Any) -> dict[str, Any]:
        return upgrade_checkpoint(super().load_checkpoint(*arguments, **options))


class PeriodicCheckpoint(pl.callbacks.Checkpoint):
    """Saves at the end of an epoch once `every_s` have passed, and when training is done.

    Lightning's ModelCheckpoint saves by the clock only in the middle of an epoch, from where a run cannot resume to
    the same weights.
    """

    def __init__(self, folder: Path, every_s: float) -> None:
        self.folder = folder
        self.every_s = every_s
        self.saved = time.monotonic()

    def on_train_epoch_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        # A checkpoint does not hold the decision to stop, so none is saved between that and the end.
        ending = (
            trainer.should_stop
            or trainer.current_epoch + 1 == trainer.max_epochs
            or trainer.global_step == trainer.max_steps
        )
        if trainer.strategy.broadcast(not ending and time.monotonic() - self.saved >= self.every_s):
            self._save(trainer)

    def on_train_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._save(trainer)

    def _save(self, trainer: pl.Trainer) -> None:
        trainer.save_checkpoint(self.folder / LAST, weights_only=False)
        self.saved = time.monotonic()


def latest_checkpoint(folder: Path) -> tuple[Path, dict[str, Any]] | None:
    """The newest checkpoint that loads, with its `BestEpoch` state."""
    for path in (folder / LAST, folder / PREVIOUS):
        if path.exists():
            try:
                return path, torch.load(path, map_location="cpu", weights_only=True)["callbacks"]["BestEpoch"]
            except Exception as error:  # torch raises a different type for each kind of damage
                log.warning("Ignoring the damaged checkpoint %s (%s)", path, type(error).__name__)
    return None


class IgnoreSigterm(pl.Callback):
    """Lightning stops at SIGTERM, even in a process that ignored it before. It restores that handler at the end."""

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, signal.SIG_IGN)


class EpochReport(pl.Callback):
    """From a worker, which has no bar of its own."""

    def __init__(self, name: str) -> None:
        self.name = name

    def on_train_epoch_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        send_to_parent(Progress(self.name, (trainer.current_epoch + 1) / (trainer.max_epochs or math.inf)))


class EpochBar(pl.Callback):
    """One bar per network, shown on a terminal."""

    def __init__(self, name: str) -> None:
        self.name = name

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self.bar = tqdm(
            desc=self.name,
            total=trainer.max_epochs,
            initial=trainer.current_epoch,
            unit="epoch",
            leave=False,
            disable=None if trainer.is_global_zero else True,
        )

    def on_train_epoch_end(self, trainer: pl.Trainer, module: Any) -> None:
        self.bar.set_postfix(validation_loss=f"{module.validation_loss:.3f}", refresh=False)
        self.bar.update()

    def on_train_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self.bar.close()
