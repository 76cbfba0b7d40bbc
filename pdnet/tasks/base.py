"""The base of all tasks, and how `data.task` finds one.

A task's module must import without torch, scikit-learn or Matplotlib, since prediction from ONNX uses it too.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.samples import Samples
from pdnet.errors import PdnetError, listed
from pdnet.evaluation.scoring import Scoring
from pdnet.registry import TASKS, resolve

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from torch import Tensor

    from pdnet.tasks.losses import Criterion
    from pdnet.training.options import LossConfig
    from pdnet.transforms.graph import Symbol

Aggregate = Literal["mean", "vote"]
# The outputs of a raw ONNX graph by name, each with its shape.
RawOutputs = Mapping[str, tuple["Symbol", tuple[int, ...]]]


@dataclass(frozen=True)
class Task(Scoring):
    """What is predicted: the targets, the head, the loss, the decoding and the baselines. `Scoring` has the metrics.

    classes: the names of the head's outputs, or none if it gives a number.
    ordered: whether the classes run from least to most.
    aggregate: how the members and windows of a recording come to one answer.

    name: the kind of label that it needs, as a cohort's `usual_task` names it.
    example_models: advice for a message about a model that does not suit it.
    output_names: of an ONNX export's two outputs, the ensemble's mean and each member's.
    evidence_has_sign: a joint counts in a heatmap only if it raises the `evidence`. Otherwise any effect counts.
    baseline_notes: a sentence for the report on each baseline.
    """

    name: ClassVar[str]
    example_models: ClassVar[str]
    output_names: ClassVar[tuple[str, str]]
    evidence_has_sign: ClassVar[bool] = True

    baseline_notes: ClassVar[Mapping[str, str]] = {
        "shortcut": "The shortcut baseline sees no joint: only duration, frame rate, size in the picture and the share "
        "of missing joints. When it scores well, the labels may go with how people were recorded, and the model may be "
        "using that too.",
        "shortcut_without_duration": "A slow movement takes longer, so it is also scored without duration.",
        "posture": "The posture baseline is a linear model of each joint's mean position. The movement baseline adds "
        "how far each joint moves.",
        "band_powers": "The band powers baseline is a linear model of each task's power in five bands, at both wrists.",
        "movement_forest": "The movement forest is a forest of decision trees on the movement baseline's numbers.",
        "band_powers_forest": "The band powers forest is a forest of decision trees on the same powers.",
        "covariates": "The covariates baseline is a linear model of facts about the people, which the model never "
        "sees; Subgroups lists them. When it scores well, the model may be telling those apart and not the disease.",
    }

    classes: tuple[str, ...] = ()
    ordered: bool = True
    aggregate: Aggregate = "mean"

    # Targets

    @classmethod
    def for_cohort(cls, cohort: Cohort) -> Self:
        if cohort.usual_task != cls.name:
            raise PdnetError(
                f"{cohort.name} has no labels for data.task={cls.name}; its own task is {cohort.usual_task}"
            )
        return cls(tuple(map(str, cohort.classes)), cohort.ordered)

    def with_targets(self, samples: Samples) -> Samples:
        """The samples, with what is to be learnt in their `target` column."""
        return samples

    def describe(self) -> str:
        """A line for the model card."""
        return f"Classes: {', '.join(self.classes)}{', from least to most' if self.ordered else ''}"

    # Head and loss

    @property
    @abstractmethod
    def outputs(self) -> int:
        """The width of the head."""

    def loss_settings(self, given: dict[str, Any]) -> dict[str, Any]:
        """The `loss` config group, with this task's own default if the user chose no loss that suits it."""
        return given

    def check_loss(self, loss: "LossConfig") -> None:
        """Try the loss on a made-up batch, so that a mistake in it ends in a message before any training."""

    @abstractmethod
    def criterion(self, loss: "LossConfig", train: pd.DataFrame) -> "Criterion":
        """The loss for one network. `train` is its table of training samples, for class weights or label scaling."""

    @abstractmethod
    def activate(self, outputs: "Tensor") -> "Tensor":
        """The head's outputs [example, output] in the form that is averaged, such as probabilities."""

    # Decoding

    def predictions(self, outputs: np.ndarray) -> pd.DataFrame:
        """`prediction` and its further columns, from each recording's mean activated outputs [recording, output]."""
        return self.table(outputs)

    def decode(self, outputs: np.ndarray, example: np.ndarray, sample: np.ndarray) -> pd.DataFrame:
        """`predictions` from activated outputs [example, member, output].

        The parallel arrays `example` and `sample` say which examples count for which recording.
        """
        return self.predictions(mean_by_sample(outputs.mean(axis=1, dtype=float)[example], sample))

    def decode_in_graph(self, outputs: "Symbol") -> RawOutputs:
        """`decode` for one recording, inside a raw ONNX graph."""
        raise PdnetError(f"raw=true needs {type(self).__name__}.decode_in_graph; export without raw=true")

    def graph_outputs(self, prediction: pd.Series) -> dict[str, Any]:
        """What `decode_in_graph` must give for a recording with this row of predictions. Every export checks that."""
        return {"prediction": prediction["prediction"]}

    @abstractmethod
    def evidence(self, predictions: pd.Series) -> np.ndarray:
        """Weights [recording, output]. A heatmap explains that weighted sum of the head's outputs."""

    # What the scores are shown with

    @abstractmethod
    def baselines(self, train: pd.DataFrame, test: pd.DataFrame, everybody: pd.DataFrame, ranked: bool) -> pd.DataFrame:
        """Predictions for the `test` samples from the `train` samples, with a `baseline` column.

        everybody: the samples that any fold trains on. The constant answer and the choice of baselines come from
        them: one fold's own answer leans away from its test people, down to a score of zero.
        ranked: the model's predictions went through `ranked`, so these must too.
        """

    @abstractmethod
    def figures(self, predictions: pd.DataFrame) -> dict[str, "Figure"]:
        """The report's pictures by title."""


def mean_by_sample(values: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """[sample, column] from [row, column], given each row's sample."""
    return pd.DataFrame(values).groupby(sample).mean().to_numpy()


def task_class(name: str, *, trusted: bool = False) -> type[Task]:
    """The task that `data.task` names: one of pdnet's, or a class by its import path."""
    if name not in TASKS and "." not in name:
        raise PdnetError(f"data.task={name} is not one of {listed(TASKS)}, nor the import path of a class")
    return resolve(TASKS.get(name, name), Task, "data.task", trusted=trusted)
