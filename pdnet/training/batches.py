"""The batches of an epoch."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

if TYPE_CHECKING:
    from pytorch_lightning import Trainer

Batch = tuple[Tensor, ...]
_AHEAD = 3  # batches


class Examples(ABC):
    """Numbered examples that can be turned into batches."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def batch(self, indices: np.ndarray, rng: np.random.Generator) -> Batch: ...


class TrainingBatches:
    """This process's share of an epoch. It depends on seed and epoch alone, so a resumed run repeats it."""

    def __init__(self, examples: Examples, batch_size: int, seed: int, trainer: "Trainer") -> None:
        self.examples, self.batch_size, self.seed, self.trainer = examples, batch_size, seed, trainer

    def __len__(self) -> int:
        return math.ceil(len(self.examples) / (self.batch_size * self.trainer.world_size))

    def __iter__(self) -> Iterator[Batch]:
        # As a generator, this reads the epoch only once Lightning has restored it from a checkpoint.
        epoch, rank = self.trainer.current_epoch, self.trainer.global_rank
        order = np.random.default_rng([self.seed, epoch]).permutation(len(self.examples))
        # The last batch is filled from the first, as batch normalisation needs whole batches.
        steps = np.resize(order, (len(self), self.trainer.world_size, self.batch_size))[:, rank]
        rng = np.random.default_rng([self.seed, epoch, rank + 1])
        yield from fed_to(self.trainer.strategy.root_device, (self.examples.batch(indices, rng) for indices in steps))


class ValidationBatches:
    """This process's share of the examples, each batch led by its indices.

    Some are repeated to give every process the same number of batches; `FoldModule` counts each once.
    """

    def __init__(self, examples: Examples, batch_size: int, trainer: "Trainer") -> None:
        self.examples, self.device = examples, trainer.strategy.root_device
        each = math.ceil(len(examples) / trainer.world_size)
        share = np.resize(np.arange(len(examples)), (trainer.world_size, each))[trainer.global_rank]
        self.steps = np.array_split(share, math.ceil(each / batch_size))

    def __len__(self) -> int:
        return len(self.steps)

    def __iter__(self) -> Iterator[Batch]:
        batches = (
            (torch.from_numpy(rows), *self.examples.batch(rows, np.random.default_rng(0))) for rows in self.steps
        )
        yield from fed_to(self.device, batches)


def fed_to(device: torch.device, batches: Iterator[Batch]) -> Iterator[Batch]:
    """For any device but the CPU, a thread makes the next few batches while this one is in use."""
    if device.type == "cpu":
        yield from batches
        return

    def following() -> Batch:
        batch = next(batches, ())
        return tuple(part.pin_memory() for part in batch) if device.type == "cuda" else batch

    # A new thread would pin memory through the first GPU.
    start = (lambda: torch.cuda.set_device(device)) if device.type == "cuda" else None
    with ThreadPoolExecutor(1, initializer=start) as maker:
        coming = deque(maker.submit(following) for _ in range(_AHEAD))
        while batch := coming.popleft().result():
            coming.append(maker.submit(following))
            yield batch
