"""One member of the ensemble: what it is fitted on, and what comes of that."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pdnet.datasets.samples import Samples
from pdnet.io.model_folder import Weights

if TYPE_CHECKING:
    from pytorch_lightning.loggers import Logger


# what every network logs
TRAINING_LOSS = "train_loss"
VALIDATION_LOSS = "val_loss"
LINEAR_SHARE = "linear_share"  # of a member's output, in its history
# The weight of each ridge penalty, in the history of a member that has a head or a linear path fitted exactly.
HEAD_PENALTY = "head_penalty_"
PATH_PENALTY = "path_penalty_"


def derive_seed(*parts: int) -> int:
    return int(np.random.SeedSequence(parts).generate_state(1)[0])


@dataclass(frozen=True)
class Hardware:
    """`precision` is as Lightning names it, or None for a model that trains no network."""

    device: str = "cpu"
    processes: int = 1
    precision: str | None = None

    def __str__(self) -> str:
        where = self.device if self.processes == 1 else f"{self.device} in {self.processes} processes"
        return f"{where}, precision {self.precision}" if self.precision else where


@dataclass(frozen=True)
class Member:
    """One model to fit. `folder` is its own, for checkpoints.

    Of the test people it is given only their names and their recordings' digests, to check a network it starts from.
    gpu: the one to train on, where the settings leave that open.
    chosen: set if the validation people also train it, and so must choose nothing. It holds what other members chose,
    by the columns of their history.
    """

    train: Samples
    validation: Samples
    folder: Path
    name: str
    seed: int
    test_subjects: tuple[str, ...] = ()
    test_digests: tuple[str, ...] = ()
    loggers: tuple["Logger", ...] = ()
    gpu: int | None = None
    chosen: Mapping[str, float] | None = None


@dataclass(frozen=True)
class Fitted:
    """`history` has a row per epoch, or one row of the settings that were chosen.

    validation: held-out predictions, from a model that cross-validates inside its training people.
    """

    weights: Weights
    history: pd.DataFrame = field(default_factory=pd.DataFrame)
    validation: pd.DataFrame | None = None


@dataclass(frozen=True)
class Progress:
    """The share of its epochs that the member of this name has trained."""

    name: str
    share: float
