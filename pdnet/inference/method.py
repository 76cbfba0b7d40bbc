"""How recordings and trained weights become predictions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import safetensors
import safetensors.numpy

from pdnet.datasets.samples import Samples
from pdnet.devices import device
from pdnet.errors import PdnetError
from pdnet.evaluation.scoring import Scoring
from pdnet.io.files import MIB, FileError, check_size, digest, naming, write_bytes
from pdnet.preprocess.base import Preparer
from pdnet.preprocess.events import Events
from pdnet.settings import Count, settings

if TYPE_CHECKING:
    from onnx import ModelProto

    from pdnet.models.ensemble import Ensemble

Weights = dict[str, np.ndarray]
Runner = Callable[[np.ndarray], list[np.ndarray]]
BATCH = 64
PART = 1024  # windows that are predicted in one piece
MAX_WEIGHTS_BYTES = 16_384 * MIB
MISSING = "share of missing keypoints"
_LEAST_MARGIN = 0.1


@dataclass(frozen=True)
class Exported:
    """`example` makes an input of any batch size, for checking the graph."""

    graph: "ModelProto"
    example: Callable[[int], np.ndarray]


@dataclass(frozen=True)
class Batch:
    """A graph's input. The parallel arrays `row` and `sample` say which rows of `values` count for which sample."""

    values: np.ndarray
    row: np.ndarray
    sample: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, sample: np.ndarray | None = None) -> "Batch":
        """Each row counts for one `sample`, by default that of its own number."""
        rows = np.arange(len(values))
        return cls(values, rows, rows if sample is None else sample)


@settings
class LifterShape:
    """What builds a lifter again, inside a model that holds its weights."""

    network: dict[str, Any]
    frames: Count


@settings
class Method(ABC):
    """Everything about a model but its weights. Its fields are stored in model.json.

    reads_task: in a folder that holds several cohorts, it predicts the one whose usual task this is.
    """

    reads_task: ClassVar[str] = "classes"

    classes: tuple[str, ...]
    ordered: bool
    preprocess: Preparer

    @property
    @abstractmethod
    def scoring(self) -> Scoring: ...

    @property
    def lifter_shape(self) -> LifterShape | None:
        """Set if each member is a lifter."""
        return None

    def describe_answer(self) -> str:
        """A line for the model card."""
        return f"Classes: {', '.join(self.classes)}{', from least to most' if self.ordered else ''}"

    @abstractmethod
    def describe(self) -> str:
        """A few words for reports."""

    @abstractmethod
    def runner(self, members: Sequence[Weights]) -> Runner:
        """The ensemble, as a function from a batch to its outputs. A network runs on the chosen `device`."""

    @abstractmethod
    def export(self, members: Sequence[Weights]) -> Exported:
        """The same function in ONNX."""

    @abstractmethod
    def predict_with(self, samples: Samples, run: Runner) -> pd.DataFrame:
        """`prediction` and the task's further columns, a row per sample. `run` is the runner or its export."""

    def batch(self, samples: Samples) -> Batch:
        """Everything that `predict_with` gives to `run`."""
        raise PdnetError(f"prepare() needs {type(self).__name__}.batch, which says what its graph takes")

    def predict(self, samples: Samples, members: Sequence[Weights]) -> pd.DataFrame:
        return self.predict_with(samples, self.runner(members))

    def probe(self, members: Sequence[Weights]) -> tuple[float, ...]:
        """A few outputs for a fixed, made-up input."""
        return ()

    def holds_training_rows(self, members: Sequence[Weights]) -> bool:
        """Whether its training people's features can be read back from these weights."""
        return False

    def events(self, ranges: Mapping[str, tuple[float, float]]) -> Events | None:
        """What any such model's clips are trimmed to, if anything. `ranges` are those of its `traits`."""
        return None

    def movement(self, samples: Samples) -> pd.DataFrame:
        """A row per sample of the numbers in `pdnet.preprocess.movement`, if the model reads keypoints."""
        return pd.DataFrame(index=samples.table.index)

    def traits(self, samples: Samples) -> pd.DataFrame:
        """A row per sample of the numbers by which a recording can be unlike those of training."""
        return pd.DataFrame({MISSING: samples.table["missing_share"]})

    def margin(self, trait: str, width: float, recordings: int) -> float:
        """How far a trait may lie beyond its range over so many training recordings, which has this width."""
        return max(width / 2, _LEAST_MARGIN)


@settings
class NetworkMethod(Method):
    """A method whose members are torch modules."""

    @abstractmethod
    def graph(self, members: Sequence[Weights]) -> "Ensemble": ...

    def runner(self, members: Sequence[Weights]) -> Runner:
        return self.graph(members).to(device()).run

    def probe(self, members: Sequence[Weights]) -> tuple[float, ...]:
        graph = self.graph(members[:1])
        return tuple(graph.run(graph.example(4))[0].ravel()[:16].tolist())

    def export(self, members: Sequence[Weights]) -> Exported:
        graph = self.graph(members)
        return Exported(graph.to_onnx(), graph.example)


def in_batches(function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
    return np.concatenate([function(rows[start : start + BATCH]) for start in range(0, len(rows), BATCH)])


def weights_digest(weights: Weights) -> str:
    return digest(*(name.encode() + weights[name].tobytes() for name in sorted(weights)))


def write_weights(path: Path, weights: Weights) -> None:
    write_bytes(path, safetensors.numpy.save({name: np.array(value, order="C") for name, value in weights.items()}))


def read_weights(path: Path) -> Weights:
    check_size(path, MAX_WEIGHTS_BYTES)
    try:
        with naming(path):
            return safetensors.numpy.load(path.read_bytes())
    except safetensors.SafetensorError as error:
        raise FileError(path, f"the weights are damaged ({error})") from None
