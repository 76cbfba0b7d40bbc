"""A `VisitModel` as a function of one visit, and the same function as one ONNX graph.

Each activity has two inputs. `NAME` is a batch for that activity's own model, and `NAME.shares` [example] says how much
each example counts. A missing activity is given any one example, with a share of 0.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pdnet.datasets.visit_samples import VisitSamples
from pdnet.errors import PdnetError
from pdnet.models.base import Model, in_batches
from pdnet.models.fusion import Fusion

if TYPE_CHECKING:
    from onnx import ModelProto

Feed = dict[str, np.ndarray]
Parts = Mapping[str, Model[Any]]
MAX_EXPORTED_ACTIVITIES = 12  # the graph holds the head's weights for every subset of them
_TINY = 1e-12


def shares_of(activity: str) -> str:
    """The name of an activity's second input."""
    return f"{activity}.shares"


def _example_shape(part: Any) -> tuple[int, ...]:
    return part.input_shape if hasattr(part, "input_shape") else (len(part.preprocess.names),)


def feed_of(parts: Parts, visit: VisitSamples) -> Feed:
    """The inputs for one visit. Each of an activity's recordings counts equally, however many examples it has."""
    feed: Feed = {}
    for name, part in parts.items():
        values = np.zeros((1, *_example_shape(part)))
        shares: np.ndarray = np.zeros(1)
        if own := visit.activity(name):
            given = part.model_input(own)
            values = given.values
            shares = np.bincount(given.row, 1 / np.bincount(given.sample)[given.sample], len(values))
        feed |= {name: np.ascontiguousarray(values, np.float32), shares_of(name): shares.astype(np.float32)}
    return feed


def visit_runner(activities: Sequence[str], parts: Parts, fusion: Fusion) -> Callable[[Feed], list[np.ndarray]]:
    """The function gives [1, output]. `activities` are the head's, of which `parts` has those that were learnt."""
    runners = {name: part.runner() for name, part in parts.items()}

    def answer(name: str, feed: Feed) -> np.ndarray:
        if name not in runners or not feed[shares_of(name)].any():
            return np.full(len(fusion.centre), np.nan)
        outputs = in_batches(lambda batch: runners[name](batch)[0], feed[name])
        return np.average(outputs.astype(float), axis=0, weights=feed[shares_of(name)])

    return lambda feed: [fusion(np.array([[answer(name, feed) for name in activities]]))]


def visit_graph(activities: Sequence[str], parts: Parts, fusion: Fusion, output: str) -> "ModelProto":
    import onnx

    from pdnet.transforms.graph import RawGraph, stack

    if len(parts) > MAX_EXPORTED_ACTIVITIES:
        raise PdnetError(f"an export holds up to {MAX_EXPORTED_ACTIVITIES} activities, and this model has {len(parts)}")
    graph = RawGraph()
    answers = []
    totals = []
    for place, (name, part) in enumerate(parts.items()):
        batch = graph.input(name, np.float32, (f"{name}_examples", *_example_shape(part)))
        shares = graph.input(shares_of(name), np.float32, (f"{name}_examples",)).real()
        outputs = graph.include(onnx.compose.add_prefix(part.to_onnx(), f"{place}/"), batch)[0].real()
        totals.append(shares.sum())
        answers.append((outputs * shares[:, None]).sum(0) / totals[-1].at_least(_TINY))
    bits = 2 ** np.arange(len(parts))
    is_learnt = np.isin(activities, list(parts))
    subsets = np.zeros((2 ** len(parts), len(activities)), dtype=bool)
    subsets[:, is_learnt] = np.arange(len(subsets))[:, None] & bits
    table = graph.constant([fusion.weights(subset)[is_learnt] for subset in subsets])
    present = stack(totals) > 0
    weights = table.take((present.astype(np.int64) * bits).sum())
    fused = fusion.combine(stack(answers)[None], present[None], weights[None])
    return graph.model({output: (fused.astype(np.float32), (1, len(fusion.centre)))})
