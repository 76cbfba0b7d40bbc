"""The data module of one network: its training and validation examples, in batches that a resumed run repeats."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, Sampler

Batch = tuple[Tensor, ...]
# The indices of a batch's examples, and the random numbers with which to draw them.
BatchKey = tuple[np.ndarray, np.random.Generator]

_VALIDATION_BATCH_FACTOR = 4  # validation keeps no gradients, so more examples fit


class BatchDataset(Dataset[Batch], ABC):
    """Numbered examples that are read a batch at a time, which is much quicker than one by one."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def batch(self, indices: np.ndarray, rng: np.random.Generator) -> Batch: ...

    def __getitem__(self, key: BatchKey) -> Batch:
        return self.batch(*key)


class EpochSampler(Sampler[BatchKey]):
    """This process's share of an epoch. It depends on seed and epoch alone, so a resumed run repeats it."""

    def __init__(self, examples: int, batch_size: int, seed: int, trainer: pl.Trainer) -> None:
        self.examples = examples
        self.batch_size = batch_size
        self.seed = seed
        self.trainer = trainer

    def __len__(self) -> int:
        return math.ceil(self.examples / (self.batch_size * self.trainer.world_size))

    def __iter__(self) -> Iterator[BatchKey]:
        # As a generator, this reads the epoch only once Lightning has restored it from a checkpoint.
        epoch = self.trainer.current_epoch
        rank = self.trainer.global_rank
        order = np.random.default_rng([self.seed, epoch]).permutation(self.examples)
        # The last batch is filled from the first, as batch normalisation needs whole batches.
        steps = np.resize(order, (len(self), self.trainer.world_size, self.batch_size))[:, rank]
        rng = np.random.default_rng([self.seed, epoch, rank + 1])
        for indices in steps:
            yield indices, rng


class _WithIndices(Dataset[Batch]):
    """Each batch is led by the indices of its examples."""

    def __init__(self, examples: BatchDataset) -> None:
        self.examples = examples

    def __getitem__(self, indices: np.ndarray) -> Batch:
        return (torch.from_numpy(indices), *self.examples.batch(indices, np.random.default_rng(0)))


class MemberDataModule(pl.LightningDataModule):
    def __init__(self, train: BatchDataset, validation: BatchDataset, batch_size: int, seed: int) -> None:
        super().__init__()
        self.train = train
        self.validation = validation
        self.batch_size = batch_size
        self.seed = seed

    def train_dataloader(self) -> DataLoader[Batch]:
        assert self.trainer is not None
        return self._loader(self.train, EpochSampler(len(self.train), self.batch_size, self.seed, self.trainer))

    def val_dataloader(self) -> DataLoader[Batch]:
        """Some examples are repeated, to give every process as many batches. `MemberModule` counts each once."""
        assert self.trainer is not None
        processes = self.trainer.world_size
        each = math.ceil(len(self.validation) / processes)
        share = np.resize(np.arange(len(self.validation)), (processes, each))[self.trainer.global_rank]
        steps = np.array_split(share, math.ceil(each / (_VALIDATION_BATCH_FACTOR * self.batch_size)))
        return self._loader(_WithIndices(self.validation), steps)

    def _loader(self, dataset: Dataset[Batch], sampler: Iterable[Any]) -> DataLoader[Batch]:
        assert self.trainer is not None
        return DataLoader(
            dataset,
            batch_size=None,
            sampler=sampler,
            pin_memory=self.trainer.strategy.root_device.type == "cuda",
            # A loader draws a seed each epoch. From torch's own generator, that would change dropout after a resume.
            generator=torch.Generator(),
        )
