"""Fit one network with Lightning, resuming from its checkpoint if there is one."""

import logging
import multiprocessing
import os
import re
import signal
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import ModelSummary, ProgressBar, StochasticWeightAveraging
from pytorch_lightning.plugins.environments import ClusterEnvironment, LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.trainer.connectors import accelerator_connector
from pytorch_lightning.utilities.exceptions import SIGTERMException

from pdnet.devices import full_precision_matmul, unfilled_memory
from pdnet.errors import PdnetError
from pdnet.settings import arguments_of, failing_as, instantiate
from pdnet.training.callbacks import (
    PREVIOUS,
    AtomicCheckpointIO,
    BestEpoch,
    EpochBar,
    EpochReport,
    IgnoreSigterm,
    PeriodicCheckpoint,
    fitted_from,
    latest_checkpoint,
)
from pdnet.training.data import BatchDataset, MemberDataModule
from pdnet.training.member import Fitted, Hardware, Member
from pdnet.training.module import MemberModule
from pdnet.training.options import NetworkConfig
from pdnet.training.processes import broadcast, cluster, launched_externally
from pdnet.workers import in_worker

log = logging.getLogger(__name__)

_CONFIGURED = ("pytorch_lightning", "lightning_fabric", "torch.optim")
_ANNOUNCERS = (
    "lightning_fabric.utilities.rank_zero",
    "pytorch_lightning.utilities.rank_zero",
    "pytorch_lightning.accelerators.cuda",
)


def hardware(config: NetworkConfig) -> Hardware:
    """What Lightning makes of the settings, which it checks on the way."""
    with quiet():
        trainer = _trainer(config, [])
    return Hardware(str(trainer.strategy.root_device), trainer.num_devices * trainer.num_nodes, str(trainer.precision))


def fit_network(module: MemberModule, train: BatchDataset, validation: BatchDataset, member: Member) -> Fitted:
    config = module.config
    path, state = broadcast(lambda: latest_checkpoint(member.folder)) or (None, None)
    if state is not None and state["done"]:
        return fitted_from(state)
    if state is not None:
        log.info("Resuming %s after epoch %d", member.name, len(state["history"]))
    best = BestEpoch(config.trainer, int(member.chosen["epoch"]) if member.chosen else None)
    # Fresh workers do not inherit a caller's TF32, and Lightning's check of it raises after torch's newer flags.
    with quiet(), _plain_errors(), _able_to_spawn(), full_precision_matmul(), unfilled_memory():
        trainer = _trainer(config, [best, PeriodicCheckpoint(member.folder, config.trainer.checkpoint_every_s)], member)
        data = MemberDataModule(train, validation, config.trainer.batch_size, member.seed)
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


def _users_callbacks(config: NetworkConfig) -> list[pl.Callback]:
    found = []
    for name, spec in (config.callbacks or {}).items():
        if spec is not None:
            found.append(instantiate(spec, pl.Callback, f"callbacks.{name}"))
            if isinstance(found[-1], StochasticWeightAveraging):
                raise PdnetError(
                    f"callbacks.{name}: its average is never validated, so it would not be kept; "
                    "use Lightning's WeightAveraging"
                )
    return found


def _trainer(config: NetworkConfig, own: list[pl.Callback], member: Member | None = None) -> pl.Trainer:
    options = config.trainer
    external = launched_externally()
    given = arguments_of(options.lightning, "trainer")
    callbacks = own + _users_callbacks(config)
    arguments: dict[str, Any] = {
        "enable_progress_bar": any(isinstance(callback, ProgressBar) for callback in callbacks),
        "enable_model_summary": any(isinstance(callback, ModelSummary) for callback in callbacks),
        "num_sanity_val_steps": 0,
        "use_distributed_sampler": False,
    } | given
    if member and options.progress and not arguments["enable_progress_bar"]:
        callbacks.append((EpochReport if in_worker() else EpochBar)(member.name))
    # submitit outlives a SIGTERM, to requeue the job at the signal that follows.
    if "SUBMITIT_EXECUTOR" in os.environ or signal.getsignal(signal.SIGTERM) is signal.SIG_IGN:
        callbacks.insert(1, IgnoreSigterm())
    plugins = given.get("plugins") or []
    plugins = plugins if isinstance(plugins, list) else [plugins]
    chosen = any(isinstance(plugin, ClusterEnvironment) for plugin in plugins)
    if options.accelerator != "cpu" and torch.cuda.is_available() and not given.get("benchmark"):
        arguments.setdefault("deterministic", "warn")  # or a resumed run would not repeat its steps exactly
    arguments |= {
        "accelerator": options.accelerator,
        "devices": options.devices if member is None or member.gpu is None else [member.gpu],
        "num_nodes": options.num_nodes,
        "precision": options.lightning_precision(),
        "max_epochs": options.max_epochs,
        "callbacks": list(callbacks),
        # Lightning would guess otherwise: it takes a lone SLURM job for a cluster, and srun inside salloc for none.
        "plugins": [
            AtomicCheckpointIO(),
            *([] if chosen and external else [cluster() if external else LightningEnvironment()]),
            *plugins,
        ],
        "logger": list(member.loggers) if member and member.loggers else False,
        "default_root_dir": member.folder if member else None,
    }
    with failing_as("trainer"), _as_in_a_script():
        trainer = pl.Trainer(**arguments)
        if external or not isinstance(trainer.strategy, DDPStrategy):
            return trainer
        # Lightning's plain "ddp" would start the whole command again, sweep and all.
        strategy = given.get("strategy", "auto")
        if isinstance(strategy, str):
            spawning = re.sub("^(auto|ddp)(?=$|_find)", "ddp_spawn", strategy)
            arguments.update(strategy=spawning, callbacks=callbacks)
            trainer = pl.Trainer(**arguments)
    if isinstance(trainer.strategy, DDPStrategy) and _would_run_command_again(trainer.strategy):
        raise PdnetError(
            "trainer.strategy would start this whole command again; use ddp_spawn, or start it with torchrun"
        )
    return trainer


@contextmanager
def _as_in_a_script() -> Iterator[None]:
    """In a notebook Lightning refuses to spawn, and has no public way to allow it.

    It would fork, which fails once torch has used a GPU. Spawning works there, for classes that are in a module.
    """
    interactive = accelerator_connector._IS_INTERACTIVE
    accelerator_connector._IS_INTERACTIVE = False
    try:
        yield
    finally:
        accelerator_connector._IS_INTERACTIVE = interactive


@contextmanager
def _able_to_spawn() -> Iterator[None]:
    """A process that DDP spawns is told its parent's way of starting processes, and does not know joblib's."""
    method = multiprocessing.get_start_method(allow_none=True)
    # From Python 3.14, get_all_start_methods() lists joblib's too.
    foreign = method not in (None, "fork", "forkserver", "spawn")
    try:
        if foreign:
            multiprocessing.set_start_method("spawn", force=True)
        yield
    finally:
        if foreign:
            multiprocessing.set_start_method(method, force=True)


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
    loggers = list(map(logging.getLogger, _ANNOUNCERS))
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


def _would_run_command_again(strategy: DDPStrategy) -> bool:
    """Lightning takes `start_method` as an argument, but has no public way to read it back."""
    return strategy._start_method == "popen"
