"""How many members train at once, and on what."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch

from pdnet.devices import networks_can_fork
from pdnet.names import TARGET
from pdnet.training.learner import Hardware
from pdnet.training.options import Training
from pdnet.workers import can_start, workers_for

# Their callbacks and loggers write to files. Another's may fill a list that its program reads afterwards.
_KNOWN = ("pytorch_lightning.", "pdnet.")


@dataclass(frozen=True)
class Crew:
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
        cls, training: Training, hardware: Hardware, members: int, cores: int, jobs: int = 1, in_process: bool = False
    ) -> "Crew":
        """`jobs` share this machine's GPUs. With `in_process`, there are workers only if the settings ask for them."""
        on_cpu = hardware.device == "cpu"
        chooses = hardware.device.startswith("cuda") and hardware.processes == 1 and training.devices in (1, "1")
        gpus = torch.cuda.device_count() if chooses else 0
        if hardware.processes > 1 or not can_start() or (in_process and training.workers is None):
            return cls(1, cores, gpus)
        usual = workers_for(members, cores) if on_cpu else max(1, min(members, gpus // jobs))
        threads = max(1, cores // (members if on_cpu else usual))
        return cls(min(training.workers or usual, members), threads, gpus, on_cpu and networks_can_fork())

    def __str__(self) -> str:
        return f", {self.workers} members at once" if self.workers > 1 else ""


def has_own_hooks(config: Mapping[str, Any]) -> bool:
    """Whether a callback or the logger is the user's own."""
    specs = [*(config.get("callbacks") or {}).values(), config["logger"]]
    return any(spec and spec.get(TARGET) and not str(spec[TARGET]).startswith(_KNOWN) for spec in specs)
