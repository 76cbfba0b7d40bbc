"""What the cross-validation loop asks of any kind of model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.samples import CohortInfo, Samples
from pdnet.inference.method import Method, Weights
from pdnet.preprocess.base import Preparer
from pdnet.settings import settings

if TYPE_CHECKING:
    from pytorch_lightning.loggers import Logger


# What a configuration without these groups trains with.
DEFAULT_GROUPS: dict[str, dict[str, Any]] = {
    "optimizer": {"_target_": "torch.optim.AdamW", "lr": None, "weight_decay": None},
    "scheduler": {"_target_": "pdnet:WarmupCosine"},
    "callbacks": {},
}
TRAINING_LOSS, VALIDATION_LOSS = "train_loss", "val_loss"  # what every network logs
LINEAR_SHARE = "linear_share"  # of a member's output, in its history
# The weight of each ridge penalty, in the history of a member that has a head or a linear path fitted exactly.
HEAD_PENALTY, PATH_PENALTY = "head_penalty_", "path_penalty_"


def derive_seed(*parts: int) -> int:
    return int(np.random.SeedSequence(parts).generate_state(1)[0])


@dataclass(frozen=True)
class Hardware:
    """`precision` is as Lightning names it, or None for a learner that trains no network."""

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

    validation: held-out predictions, from a learner that cross-validates inside its training people.
    """

    weights: Weights
    history: pd.DataFrame = field(default_factory=pd.DataFrame)
    validation: pd.DataFrame | None = None


@dataclass(frozen=True)
class Progress:
    """The share of its epochs that the member of this name has trained."""

    name: str
    share: float


@settings
class Learner(ABC):
    """The `_target_` of a model's config. Each of its `groups` is a field that receives that config group.

    tasks: the tasks of the cohorts that it suits.
    trains_on_validation: it pools a member's training and validation people.
    """

    tasks: ClassVar[tuple[str, ...]]
    groups: ClassVar[tuple[str, ...]] = ()
    trains_on_validation: ClassVar[bool] = False

    def suited_to(self, cohort: Cohort) -> "Learner":
        """The learner with any settings that follow from the cohort."""
        return self

    @property
    def groups_read(self) -> tuple[str, ...]:
        """The config groups that make a difference to it."""
        return self.groups

    @property
    def sources(self) -> tuple[Path, ...]:
        """The stored models whose weights it starts from."""
        return ()

    def check_settings(self) -> None:
        """Raise PdnetError for what is wrong whatever the recordings are. It runs first, and must be quick."""
        return None

    def check(self, cohort: CohortInfo) -> None:
        """Raise PdnetError for whatever would fail once training has begun."""
        self.method(cohort)

    def hardware(self) -> Hardware:
        return Hardware()

    def cautions(self, samples: Samples) -> list[tuple[str, str]]:
        """A recording's id and a warning, for each that this learner may get wrong through no fault of its own."""
        return []

    def on_everybody(self, member: Member, history: pd.DataFrame) -> Member | None:
        """The member with which `fit` learns from its validation people too, or None if it cannot do without them.

        history: that of the members whose choices it is to follow.
        """
        return None

    @property
    @abstractmethod
    def preparer(self) -> Preparer: ...

    @abstractmethod
    def method(self, cohort: CohortInfo) -> Method:
        """The model without weights. Raises PdnetError if it does not suit the cohort."""

    @abstractmethod
    def fit(self, member: Member) -> Fitted: ...
