"""Runs that torchrun or srun starts as several processes. The first one alone writes files."""

import os
import re
from collections.abc import Callable
from typing import Any, TypeVar

import torch
import torch.distributed as distributed
from lightning_fabric.plugins.environments import (
    ClusterEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)

from pdnet.errors import PdnetError
from pdnet.training.options import Training

T = TypeVar("T")


class SrunStep(SLURMEnvironment):
    """Judged by the tasks that srun started. Lightning reads the options of the whole job, which may say otherwise."""

    @staticmethod
    def _validate_srun_variables() -> None:
        """Lightning has no public way to accept `srun -n`, which sets no SLURM_NTASKS_PER_NODE."""

    def validate_settings(self, num_devices: int, num_nodes: int) -> None:
        layout = os.environ.get("SLURM_STEP_TASKS_PER_NODE", str(num_devices))  # such as "2(x3),1"
        counts = {int(count) for count in re.findall(r"(?:^|,)(\d+)", layout)}
        if counts != {num_devices} or self.world_size() != num_devices * num_nodes:
            raise PdnetError(
                f"srun started {self.world_size()} tasks, {layout} per node, but trainer.devices and "
                f"trainer.num_nodes describe those of `srun --nodes={num_nodes} --ntasks-per-node={num_devices}`"
            )


def cluster() -> ClusterEnvironment | None:
    if TorchElasticEnvironment.detect():
        return TorchElasticEnvironment()
    # Only srun sets SLURM_STEP_NUM_TASKS: a batch script itself is one process, however many tasks it may start.
    return SrunStep() if int(os.environ.get("SLURM_STEP_NUM_TASKS", "1")) > 1 else None


def launched_externally() -> bool:
    found = cluster()
    return found is not None and found.world_size() > 1


def is_first() -> bool:
    found = cluster()
    return found is None or found.global_rank() == 0


def join(options: Training) -> None:
    """Connect this run's processes, after checking that the config describes them."""
    found = cluster()
    if found is None:
        if options.num_nodes > 1:
            raise PdnetError("trainer.num_nodes above 1 needs torchrun or srun to start the processes")
        return
    devices = len(options.devices) if isinstance(options.devices, list) else options.devices
    if isinstance(devices, int) and devices > 0:
        if found.world_size() != devices * options.num_nodes:
            raise PdnetError(
                f"{found.world_size()} processes were started, but trainer.devices={options.devices} and "
                f"trainer.num_nodes={options.num_nodes} describe {devices * options.num_nodes}"
            )
        found.validate_settings(devices, options.num_nodes)
    if launched_externally() and not distributed.is_initialized():
        os.environ.update(MASTER_ADDR=found.main_address, MASTER_PORT=str(found.main_port))
        on_gpu = options.accelerator != "cpu" and torch.cuda.is_available()
        backend = "cpu:gloo,cuda:nccl" if on_gpu else "gloo"
        distributed.init_process_group(backend, rank=found.global_rank(), world_size=found.world_size())


def broadcast(decide: Callable[[], T]) -> T:
    """Call `decide` in the first process, and give its result or its error to all."""
    if not launched_externally():
        return decide()
    message: list[Any] = [None]
    if is_first():
        try:
            message[0] = decide()
        except PdnetError as error:
            message[0] = error
    distributed.broadcast_object_list(message, src=0, device=torch.device("cpu"))
    if isinstance(message[0], PdnetError):
        raise message[0]
    return message[0]
