"""What a task adds to a raw graph. It registers its method with `raw_plan` in a `raw.py` beside its `method.py`."""

import importlib
import importlib.util
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import singledispatch

import numpy as np
import onnx
import pandas as pd

from pdnet.errors import PdnetError
from pdnet.inference.method import Method
from pdnet.inference.raw.graph import Shape, Symbol, where
from pdnet.inference.raw.recording import RawRecording, RawStatus
from pdnet.preprocess.pipeline import Preprocessing
from pdnet.preprocess.tracks import Tracks

Answers = Mapping[str, tuple[Symbol, Shape]]


@dataclass(frozen=True)
class RawPlan:
    """
    batch: the network's input, made from the `recording`.
    pool: from the network's outputs to the graph's, by name and with their shapes.
    expected: the values of those, from a row of the method's own predictions.
    """

    recording: RawRecording
    batch: Symbol
    pool: Callable[[list[Symbol]], Answers]
    expected: Callable[[pd.Series], Mapping[str, np.ndarray | float]]

    def around(self, network: onnx.ModelProto) -> onnx.ModelProto:
        """The whole graph. Every answer is NaN unless `status` is 0."""
        recording = self.recording
        answers = self.pool([output.real() for output in recording.graph.include(network, self.batch)])
        for answer, _ in answers.values():
            recording.require(answer.cast(np.float32).real().is_finite().reshape(-1).all(), RawStatus.NOT_FINITE)
        outputs: dict[str, tuple[Symbol, Shape]] = {"status": (recording.status, ())}
        for name, (answer, shape) in answers.items():
            outputs[name] = (where(recording.usable, answer, np.nan).cast(np.float32), shape)
        return recording.graph.model(outputs)


@singledispatch
def raw_plan(method: Method) -> RawPlan:
    step = "its lifting and the measuring of a turn" if method.lifter_shape else type(method.preprocess).__name__
    raise PdnetError(
        f"raw=true cannot export this model ({method.describe()}): {step} cannot go into a graph. "
        "It exports networks on windows and the turn network; export this one without raw=true."
    )


def plan_for(method: Method) -> RawPlan:
    preparer = type(method.preprocess)
    if issubclass(preparer, Preprocessing | Tracks) and preparer not in (Preprocessing, Tracks):
        raise PdnetError(f"raw=true cannot put {preparer.__name__}, a preprocessing class of your own, into a graph")
    for kind in type(method).__mro__:
        module = f"{kind.__module__.rpartition('.')[0]}.raw"
        if module.startswith("pdnet.") and importlib.util.find_spec(module):
            importlib.import_module(module)
    return raw_plan(method)
