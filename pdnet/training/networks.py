"""Fit one network with Lightning, resuming from its checkpoint if there is one."""

import logging
import re
import signal
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import ModelSummary, ProgressBar, StochasticWeightAveraging
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.utilities.exceptions import SIGTERMException
from torch import nn

from pdnet.datasets.samples import CohortInfo
from pdnet.errors import PdnetError
from pdnet.settings import settings
from pdnet.training.callbacks import (
    PREVIOUS,
    AtomicCheckpointIO,
    BestEpoch,
    EpochBar,
    PeriodicCheckpoint,
    fitted_from,
    latest_checkpoint,
)
from pdnet.training.learner import Fitted, Hardware, Learner, Member
from pdnet.training.module import Examples, FoldData, FoldModule
from pdnet.training.optimizing import make_optimizer, make_scheduler
from pdnet.training.options import OpenTraining
from pdnet.training.processes import agree, launched_externally
from pdnet.training.targets import arguments_of, failing_as, instantiate

log = logging.getLogger(__name__)

_CONFIGURED = ("pytorch_lightning", "lightning_fabric", "torch.optim")


@settings
class NetworkLearner(Learner):
    """A learner whose members Lightning trains. Each gets its own optimiser, scheduler and callbacks."""

    groups: ClassVar[tuple[str, ...]] = ("trainer", "optimizer", "scheduler", "callbacks")

    trainer: OpenTraining
    optimizer: dict[str, Any]
    scheduler: dict[str, Any] | None
    callbacks: dict[str, dict[str, Any] | None] | None

    def check(self, cohort: CohortInfo) -> None:
        super().check(cohort)
        optimizer = make_optimizer(self.optimizer, self.trainer, [(1.0, nn.Parameter(torch.zeros(2, 2)))])
        make_scheduler(self.scheduler, optimizer, total_steps=100)

    def hardware(self) -> Hardware:
        """What Lightning makes of the settings, which it checks on the way."""
        with quiet():
            trainer = self._lightning([])
        return Hardware(
            str(trainer.strategy.root_device), trainer.num_devices * trainer.num_nodes, str(trainer.precision)
        )

    def fit_network(self, module: FoldModule, train: Examples, validation: Examples, member: Member) -> Fitted:
        path, state = agree(lambda: latest_checkpoint(member.folder)) or (None, None)
        if state is not None and state["done"]:
            return fitted_from(state)
        if state is not None:
            log.info("Resuming %s after epoch %d", member.name, len(state["history"]))
        best = BestEpoch(self.trainer)
        with quiet(), _plain_errors():
            trainer = self._lightning(
                [best, PeriodicCheckpoint(member.folder, self.trainer.checkpoint_every_s)], member
            )
            data = FoldData(train, validation, self.trainer.batch_size, member.seed)
            trainer.fit(module, datamodule=data, ckpt_path=path, weights_only=True)
        # Spawned processes hand their result over through the final checkpoint.
        final = None if best.state["history"] else latest_checkpoint(member.folder)
        if final is None and not best.state["history"]:
            raise PdnetError("trainer: these settings leave no step to train")
        if trainer.is_global_zero:
            (member.folder / PREVIOUS).unlink(missing_ok=True)
        fitted = fitted_from(final[1] if final else best.state)
        if fitted.history["validation_loss"].isna().all():
            log.warning("Warning: %s stopped before any validation, so its last weights are kept", member.name)
        return fitted

    def _users_callbacks(self) -> list[pl.Callback]:
        found = []
        for name, spec in (self.callbacks or {}).items():
            if spec is not None:
                found.append(instantiate(spec, pl.Callback, f"callbacks.{name}"))
                if isinstance(found[-1], StochasticWeightAveraging):
                    raise PdnetError(
                        f"callbacks.{name}: its average is never validated, so it would not be kept; "
                        "use Lightning's WeightAveraging"
                    )
        return found

    def _lightning(self, own: list[pl.Callback], member: Member | None = None) -> pl.Trainer:
        options, external = self.trainer, launched_externally()
        given, callbacks = arguments_of(options.lightning, "trainer"), own + self._users_callbacks()
        arguments: dict[str, Any] = {
            "enable_progress_bar": any(isinstance(callback, ProgressBar) for callback in callbacks),
            "enable_model_summary": any(isinstance(callback, ModelSummary) for callback in callbacks),
            "num_sanity_val_steps": 0,
            "use_distributed_sampler": False,
        } | given
        if member and options.progress and not arguments["enable_progress_bar"]:
            callbacks.append(EpochBar(member.name))
        plugins = given.get("plugins") or []
        arguments |= {
            "accelerator": options.accelerator,
            "devices": options.devices,
            "num_nodes": options.num_nodes,
            "precision": options.lightning_precision(),
            "max_epochs": options.max_epochs,
            "callbacks": list(callbacks),
            # A lone SLURM job is an ordinary process, whatever Lightning reads from its environment.
            "plugins": [
                AtomicCheckpointIO(),
                *([] if external else [LightningEnvironment()]),
                *(plugins if isinstance(plugins, list) else [plugins]),
            ],
            "logger": list(member.loggers) if member and member.loggers else False,
            "default_root_dir": member.folder if member else None,
        }
        with failing_as("trainer"):
            trainer = pl.Trainer(**arguments)
            if external or not isinstance(trainer.strategy, DDPStrategy):
                return trainer
            # Lightning's plain "ddp" would start the whole command again, sweep and all.
            strategy = given.get("strategy", "auto")
            if isinstance(strategy, str):
                spawning = re.sub("^(auto|ddp)(?=$|_find)", "ddp_spawn", strategy)
                arguments.update(strategy=spawning, callbacks=callbacks)
                trainer = pl.Trainer(**arguments)
        if getattr(trainer.strategy, "_start_method", None) == "popen":
            raise PdnetError(
                "trainer.strategy would start this whole command again; use ddp_spawn, or start it with torchrun"
            )
        return trainer


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except SIGTERMException:
        # Lightning would exit with status 0, as if the run were finished.
        raise SystemExit(128 + signal.SIGTERM) from None
    except SystemExit as stop:
        # Lightning's answer to Ctrl-C would end a notebook's kernel.
        if isinstance(stop.__context__, KeyboardInterrupt):
            raise stop.__context__ from None
        raise
    except torch.multiprocessing.ProcessRaisedException as error:
        kind, _, message = str(error).strip().splitlines()[-1].partition(": ")
        if kind.startswith("pdnet."):
            raise PdnetError(message) from None
        raise
    except Exception as error:
        # What Lightning or an optimiser raises comes from the settings. A fault in other code keeps its traceback.
        modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
        origin = next(name for name in reversed(modules) if not re.match(r"torch\.(?!optim)", name))
        if isinstance(error, PdnetError) or not origin.startswith(_CONFIGURED):
            raise
        cause = " ".join(str(error).split())
        raise PdnetError(f"Lightning cannot train with these settings ({type(error).__name__}: {cause})") from error


@contextmanager
def quiet() -> Iterator[None]:
    """Lightning announces the hardware and gives tips for every network. What a callback or profiler says is kept."""
    loggers = [logging.getLogger(f"{name}.utilities.rank_zero") for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="(pytorch_lightning|lightning_fabric)")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
