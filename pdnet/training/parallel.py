"""How many members train at once, and on what."""

import logging
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch

from pdnet.devices import networks_can_fork
from pdnet.errors import PdnetError, listed
from pdnet.registry import TARGET, is_importable
from pdnet.settings import flattened
from pdnet.training.member import Hardware
from pdnet.training.options import Training
from pdnet.training.processes import launched_externally
from pdnet.workers import can_start_workers, worker_count

log = logging.getLogger(__name__)

# Their callbacks and loggers write to files. Another's may fill a list that its program reads afterwards.
_KNOWN = ("pytorch_lightning.", "pdnet.")


@dataclass(frozen=True)
class Parallelism:
    """threads: of each member. They follow from the cores and the members, never from the workers.
    gpus: how many there are to choose among, if pdnet chooses.
    fork: whether a worker can be a copy of this process.
    """

    workers: int = 1
    threads: int = 1
    gpus: int = 0
    fork: bool = True

    @classmethod
    def of(
        cls,
        training: Training,
        hardware: Hardware,
        members: int,
        cores: int,
        jobs: int = 1,
        targets: Mapping[str, str] | None = None,
    ) -> "Parallelism":
        """`jobs` share this machine's GPUs. `targets` are as `targets_in` gives them."""
        on_cpu = hardware.device == "cpu"
        targets = targets or {}
        if hardware.processes > 1:
            _check_spawning(training, targets)
        chooses = hardware.device.startswith("cuda") and hardware.processes == 1 and training.devices in (1, "1")
        gpus = torch.cuda.device_count() if chooses else 0
        fork = on_cpu and networks_can_fork()
        hooks = [name for key, name in targets.items() if key.startswith(("callbacks.", "logger."))]
        watched = training.workers is None and not all(name.startswith(_KNOWN) for name in hooks)
        reachable = can_start_workers() and (fork or all(map(is_importable, targets.values())))
        if hardware.processes > 1 or watched or not reachable:
            if (training.workers or 1) > 1:
                log.warning(
                    "Warning: trainer.workers does not apply, so members train one by one; see docs/training.md"
                )
            return cls(1, cores, gpus)
        usual = worker_count(members, cores) if on_cpu else max(1, min(members, gpus // jobs))
        threads = max(1, cores // (members if on_cpu else usual))
        return cls(min(training.workers or usual, members), threads, gpus, fork)

    def __str__(self) -> str:
        return f", {self.workers} members at once" if self.workers > 1 else ""


def _check_spawning(training: Training, targets: Mapping[str, str]) -> None:
    """The processes that DDP spawns run a script again, but cannot run a notebook's cells."""
    forks = str(training.lightning.get("strategy")).startswith(("ddp_fork", "ddp_notebook"))
    if forks or launched_externally() or hasattr(sys.modules["__main__"], "__file__"):
        return
    if absent := [name for name in targets.values() if not is_importable(name)]:
        raise PdnetError(
            f"the processes of DDP cannot import {listed(absent)}; put it in a module, or use trainer.devices=1"
        )


def targets_in(config: Mapping[str, Any]) -> dict[str, str]:
    """The classes and functions that a member's training names, by their keys."""
    used = flattened({key: value for key, value in config.items() if key != "data"})
    return {key: str(name) for key, name in used.items() if key.endswith(f".{TARGET}") and name}
