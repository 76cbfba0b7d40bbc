"""Write an ONNX graph as if it were NumPy."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

OPSET, IR_VERSION = 18, 8
Shape = Sequence[int | str] | None
_END = np.iinfo(np.int64).max


def _code(dtype: type) -> int:
    return helper.np_dtype_to_tensor_dtype(np.dtype(dtype))


class RawGraph:
    """Collects nodes. Numbers are float64 and int64 unless they are cast, so that frames round as in NumPy."""

    def __init__(self) -> None:
        self._nodes: list[onnx.NodeProto] = []
        self._inputs: list[onnx.ValueInfoProto] = []
        self._weights: list[onnx.TensorProto] = []
        self._constants: dict[tuple[str, tuple[int, ...], bytes], Symbol] = {}
        self._numbers = count()

    def _symbol(self, dtype: type) -> "Symbol":
        return Symbol(self, f"raw/{next(self._numbers)}", dtype)

    def input(self, name: str, dtype: type, shape: Shape) -> "Symbol":
        self._inputs.append(helper.make_tensor_value_info(name, _code(dtype), shape))
        return Symbol(self, name, dtype)

    def constant(self, value: Any, dtype: type = np.float64) -> "Symbol":
        """A symbol is returned as it is."""
        if isinstance(value, Symbol):
            return value
        array: np.ndarray = np.asarray(value, dtype)
        key = (array.dtype.str, array.shape, array.tobytes())
        if key not in self._constants:
            self._constants[key] = self._symbol(dtype)
            self._weights.append(numpy_helper.from_array(array, self._constants[key].name))
        return self._constants[key]

    def nodes(self, op: str, inputs: Sequence["Symbol"], dtypes: Sequence[type], **attributes: Any) -> list["Symbol"]:
        outputs = [self._symbol(dtype) for dtype in dtypes]
        self._nodes.append(helper.make_node(op, [x.name for x in inputs], [y.name for y in outputs], **attributes))
        return outputs

    def loop(
        self,
        times: "Symbol | int",
        state: Sequence["Symbol"],
        step: Callable[..., Sequence["Symbol"]],
    ) -> list["Symbol"]:
        """`step(turn, *state)` gives the next state, then anything else. Returns the last state, then those stacked."""
        outer, self._nodes = self._nodes, []
        turn, going, *before = (self._symbol(dtype) for dtype in (np.int64, np.bool_, *(x.dtype for x in state)))
        after = [x.op("Identity") for x in (going, *step(turn, *before))]
        inputs = [x.info(()) for x in (turn, going)] + [x.info(None) for x in before]
        body = helper.make_graph(self._nodes, turn.name, inputs, [x.info(None) for x in after])
        self._nodes = outer
        given = [self.constant(times, np.int64), self.constant(True, np.bool_), *state]
        return self.nodes("Loop", given, [x.dtype for x in after[1:]], body=body)

    def include(self, network: onnx.ModelProto, batch: "Symbol") -> list["Symbol"]:
        """The outputs of another graph, which has one input."""
        inner = onnx.compose.add_prefix_graph(network.graph, "network/")
        self._nodes += [helper.make_node("Identity", [batch.name], [inner.input[0].name]), *inner.node]
        self._weights += inner.initializer
        return [Symbol(self, output.name, np.float32) for output in inner.output]

    def model(self, outputs: Mapping[str, tuple["Symbol", Shape]]) -> onnx.ModelProto:
        """With only the nodes that these outputs need."""
        named = [helper.make_node("Identity", [x.name], [name]) for name, (x, _) in outputs.items()]
        needed, kept = set(outputs), []
        for node in reversed(self._nodes + named):
            if needed.intersection(node.output):
                kept.append(node)
                needed |= _read_by(node)
        infos = [helper.make_tensor_value_info(name, _code(x.dtype), shape) for name, (x, shape) in outputs.items()]
        weights = [tensor for tensor in self._weights if tensor.name in needed]
        graph = helper.make_graph(kept[::-1], "pdnet", self._inputs, infos, weights)
        return helper.make_model(graph, opset_imports=[helper.make_opsetid("", OPSET)], ir_version=IR_VERSION)


def _read_by(node: onnx.NodeProto) -> set[str]:
    return set(node.input).union(*(_read_by(inner) for attribute in node.attribute for inner in attribute.g.node))


def _binary(op: str, dtype: type | None = None, flipped: bool = False) -> Callable[["Symbol", Any], "Symbol"]:
    def apply(self: "Symbol", other: Any) -> "Symbol":
        pair = [self, self.like(other)]
        return self.graph.nodes(op, pair[::-1] if flipped else pair, [dtype or self.dtype])[0]

    return apply


@dataclass(frozen=True, eq=False)
class Symbol:
    """A tensor in a graph. Types are never promoted: a plain number takes the type of the symbol beside it."""

    graph: RawGraph
    name: str
    dtype: type

    __add__ = __radd__ = _binary("Add")
    __mul__ = __rmul__ = _binary("Mul")
    __sub__, __rsub__ = _binary("Sub"), _binary("Sub", flipped=True)
    __truediv__, __rtruediv__ = _binary("Div"), _binary("Div", flipped=True)
    __floordiv__ = _binary("Div")  # of integers that are not negative
    __matmul__, __and__, __or__ = _binary("MatMul"), _binary("And"), _binary("Or")
    __lt__, __le__ = _binary("Less", np.bool_), _binary("LessOrEqual", np.bool_)
    __gt__, __ge__ = _binary("Greater", np.bool_), _binary("GreaterOrEqual", np.bool_)
    equals, at_least, at_most = _binary("Equal", np.bool_), _binary("Max"), _binary("Min")

    def __bool__(self) -> bool:
        raise TypeError("a symbol has no value until its graph runs")

    def __neg__(self) -> "Symbol":
        return self.op("Neg")

    def __invert__(self) -> "Symbol":
        return self.op("Not")

    def __abs__(self) -> "Symbol":
        return self.op("Abs")

    def __pow__(self, power: float) -> "Symbol":
        return self.op("Pow", self.like(power))

    def __getitem__(self, key: Any) -> "Symbol":
        """Slices without a step, single indices, None and an ellipsis."""
        items = key if isinstance(key, tuple) else (key,)
        split = next((place for place, item in enumerate(items) if item is ...), len(items))
        result = self
        for axis, step, part in ((0, 1, items[:split]), (-1, -1, items[:split:-1])):
            for item in part:
                if item is None:
                    result = result.op("Unsqueeze", self._integers([axis]))
                elif not isinstance(item, slice):
                    result = result.take(item, axis)
                    continue
                elif item.start is not None or item.stop is not None:
                    ends = (0 if item.start is None else item.start, _END if item.stop is None else item.stop, axis)
                    result = result.op("Slice", *(self._integers([end]) for end in ends))
                axis += step
        return result

    def _integers(self, values: Sequence["Symbol | int"]) -> "Symbol":
        if any(isinstance(value, Symbol) for value in values):
            return stack([self.graph.constant(value, np.int64) for value in values])
        return self.graph.constant(values, np.int64)

    def like(self, value: Any) -> "Symbol":
        return self.graph.constant(value, self.dtype)

    def info(self, shape: Shape) -> onnx.ValueInfoProto:
        return helper.make_tensor_value_info(self.name, _code(self.dtype), shape)

    def op(self, op: str, *others: "Symbol", dtype: type | None = None, **attributes: Any) -> "Symbol":
        return self.graph.nodes(op, [self, *others], [dtype or self.dtype], **attributes)[0]

    def cast(self, dtype: type) -> "Symbol":
        return self if dtype is self.dtype else self.op("Cast", dtype=dtype, to=_code(dtype))

    astype = cast

    def clip(self, low: Any, high: Any) -> "Symbol":
        """As in NumPy, None is no limit."""
        raised = self if low is None else self.at_least(low)
        return raised if high is None else raised.at_most(high)

    def real(self) -> "Symbol":
        return self.cast(np.float64)

    def whole(self) -> "Symbol":
        """Cut towards zero."""
        return self.cast(np.int64)

    def rounded(self) -> "Symbol":
        """Halves go to the even integer, as in Python."""
        return self.op("Round").whole()

    def ceiling(self) -> "Symbol":
        return self.whole() + (self > self.whole().real()).whole()

    def is_nan(self) -> "Symbol":
        return self.op("IsNaN", dtype=np.bool_)

    def is_finite(self) -> "Symbol":
        return abs(self) < np.inf

    def nan_to_zero(self) -> "Symbol":
        return where(self.is_nan(), 0, self)

    def shape(self) -> "Symbol":
        return self.op("Shape", dtype=np.int64)

    def length(self) -> "Symbol":
        return self.shape()[0]

    def reshape(self, *shape: "Symbol | int") -> "Symbol":
        return self.op("Reshape", self._integers(shape))

    def transpose(self, *axes: int) -> "Symbol":
        return self.op("Transpose", perm=axes)

    def take(self, indices: Any, axis: int = 0) -> "Symbol":
        return self.op("Gather", self.graph.constant(indices, np.int64), axis=axis)

    def take_along(self, indices: "Symbol", axis: int) -> "Symbol":
        return self.op("GatherElements", indices, axis=axis)

    def _reduced(self, op: str, axis: int | None) -> "Symbol":
        numbers = self.whole() if self.dtype is np.bool_ else self
        return numbers.op(op, *([] if axis is None else [self._integers([axis])]), keepdims=0)

    def sum(self, axis: int | None = None) -> "Symbol":
        return self._reduced("ReduceSum", axis)

    def mean(self, axis: int | None = None) -> "Symbol":
        return self._reduced("ReduceMean", axis)

    def max(self, axis: int | None = None) -> "Symbol":
        return self._reduced("ReduceMax", axis)

    def min(self, axis: int | None = None) -> "Symbol":
        return self._reduced("ReduceMin", axis)

    def any(self, axis: int | None = None) -> "Symbol":
        return self.sum(axis) > 0

    def all(self, axis: int | None = None) -> "Symbol":
        return ~(~self).any(axis)

    def argmax(self, axis: int = 0) -> "Symbol":
        """The first of equals."""
        return (self.cast(np.int32) if self.dtype is np.bool_ else self).op(
            "ArgMax", dtype=np.int64, axis=axis, keepdims=0
        )

    def cumsum(self) -> "Symbol":
        return self.op("CumSum", self.graph.constant(0, np.int64))

    def norm(self) -> "Symbol":
        """Along the last axis."""
        return (self * self).sum(-1).op("Sqrt")

    def smallest(self, number: "Symbol", axis: int) -> "Symbol":
        """That many values, rising."""
        return self.graph.nodes("TopK", [self, number[None]], [self.dtype, np.int64], axis=axis, largest=0)[0]

    def nonzero(self) -> "Symbol":
        """The indices at which a vector is true."""
        return self.op("NonZero", dtype=np.int64)[0]

    def nonzero_or_first(self) -> "Symbol":
        """Never empty, so that the rest of the graph can run on a recording that it will not answer."""
        return (self | (arange(self.length()).equals(0) & ~self.any())).nonzero()


def arange(stop: Symbol) -> Symbol:
    return stop.like(0).op("Range", stop, stop.like(1))


def where(condition: Symbol, yes: Any, no: Any) -> Symbol:
    """Two plain numbers give float64."""
    dtype = next((x.dtype for x in (yes, no) if isinstance(x, Symbol)), np.float64)
    return condition.op("Where", *(condition.graph.constant(x, dtype) for x in (yes, no)), dtype=dtype)


def concatenate(parts: Sequence[Any], axis: int = 0) -> Symbol:
    model = next(part for part in parts if isinstance(part, Symbol))
    first, *others = map(model.like, parts)
    return first.op("Concat", *others, axis=axis)


def stack(parts: Sequence[Symbol], axis: int = 0) -> Symbol:
    return concatenate([part.op("Unsqueeze", part.graph.constant([axis], np.int64)) for part in parts], axis)
