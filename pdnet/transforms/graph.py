"""Build an ONNX graph by running NumPy code on symbols.

A `Symbol` takes part in NumPy's dispatch (`__array_ufunc__` and `__array_function__`), so `np.where(x > 0, x, 0)` adds
nodes to the graph of `x`. Whatever has no node here raises TypeError.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, NoReturn

import numpy as np
import onnx
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike
from onnx import helper, numpy_helper

OPSET = 18
IR_VERSION = 8
Shape = Sequence[int | str] | None
_END = np.iinfo(np.int64).max


def _code(dtype: DTypeLike) -> int:
    return helper.np_dtype_to_tensor_dtype(np.dtype(dtype))


class RawGraph:
    """Collects nodes. Numbers are float64 and int64 unless they are cast, so that frames round as in NumPy."""

    def __init__(self) -> None:
        self._nodes: list[onnx.NodeProto] = []
        self._inputs: list[onnx.ValueInfoProto] = []
        self._weights: list[onnx.TensorProto] = []
        self._opsets = {"": OPSET}
        self._constants: dict[tuple[str, tuple[int, ...], bytes], Symbol] = {}
        self._numbers = count()

    def _symbol(self, dtype: DTypeLike) -> "Symbol":
        return Symbol(self, f"raw/{next(self._numbers)}", np.dtype(dtype))

    def input(self, name: str, dtype: DTypeLike, shape: Shape) -> "Symbol":
        self._inputs.append(helper.make_tensor_value_info(name, _code(dtype), shape))
        return Symbol(self, name, np.dtype(dtype))

    def constant(self, value: Any, dtype: DTypeLike = np.float64) -> "Symbol":
        """A symbol is only cast to the type."""
        if isinstance(value, Symbol):
            return value.astype(dtype)
        array: np.ndarray = np.asarray(value, dtype)
        key = (array.dtype.str, array.shape, array.tobytes())
        if key not in self._constants:
            self._constants[key] = self._symbol(dtype)
            self._weights.append(numpy_helper.from_array(array, self._constants[key].name))
        return self._constants[key]

    def nodes(
        self, op: str, inputs: Sequence["Symbol"], dtypes: Sequence[DTypeLike], **attributes: Any
    ) -> list["Symbol"]:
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
        outer = self._nodes
        self._nodes = []
        turn = self._symbol(np.int64)
        going = self._symbol(np.bool_)
        before = [self._symbol(x.dtype) for x in state]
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
        for each in network.opset_import:
            if each.domain:
                self._opsets[each.domain] = max(each.version, self._opsets.get(each.domain, 0))
        return [Symbol(self, output.name, np.dtype(np.float32)) for output in inner.output]

    def model(self, outputs: Mapping[str, tuple["Symbol", Shape]]) -> onnx.ModelProto:
        """With only the nodes that these outputs need."""
        named = [helper.make_node("Identity", [x.name], [name]) for name, (x, _) in outputs.items()]
        needed = set(outputs)
        kept = []
        for node in reversed(self._nodes + named):
            if needed.intersection(node.output):
                kept.append(node)
                needed |= _read_by(node)
        infos = [helper.make_tensor_value_info(name, _code(x.dtype), shape) for name, (x, shape) in outputs.items()]
        weights = [tensor for tensor in self._weights if tensor.name in needed]
        graph = helper.make_graph(kept[::-1], "pdnet", self._inputs, infos, weights)
        opsets = [helper.make_opsetid(domain, version) for domain, version in self._opsets.items()]
        return helper.make_model(graph, opset_imports=opsets, ir_version=IR_VERSION)


def _read_by(node: onnx.NodeProto) -> set[str]:
    return set(node.input).union(*(_read_by(inner) for attribute in node.attribute for inner in attribute.g.node))


Axes = int | tuple[int, ...] | None


@dataclass(frozen=True, eq=False)
class Symbol(NDArrayOperatorsMixin):
    """A tensor in a graph. Its methods are those of an array, and its `shape` is a symbol too."""

    graph: RawGraph
    name: str
    dtype: np.dtype

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> "Symbol":
        out = options.pop("out", None)
        # `mask &= other` only rebinds its name. With numbers, that could miss a change to the keypoints themselves.
        if out is not None and not (out[0] is self and self.dtype == bool):
            raise TypeError("a graph cannot change an array in place; write x = x * 2 for x *= 2")
        if method != "__call__" or options or ufunc not in _UFUNCS:
            raise TypeError(f"a graph has no node for this use of np.{ufunc.__name__}")
        return _UFUNCS[ufunc](*inputs)

    def __array_function__(self, function: Callable[..., Any], types: Any, args: Any, kwargs: Any) -> "Symbol":
        if function is np.arange:  # this symbol is its `like`
            return arange(self.graph.constant(_only_stop(*args, **kwargs), np.int64))
        if function not in _FUNCTIONS:
            raise TypeError(f"a graph has no node for np.{function.__name__}")
        return _FUNCTIONS[function](*args, **kwargs)

    def _has_no_value(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("it needs the values of an array, which are unknown until the graph runs")

    __array__ = __bool__ = __iter__ = __len__ = __index__ = __float__ = _has_no_value

    def __setitem__(self, key: Any, value: Any) -> NoReturn:
        raise TypeError("a graph cannot assign to part of an array; use np.where")

    def __getitem__(self, key: Any) -> "Symbol":
        """Integers, slices, None, an ellipsis, and at most one array of indices."""
        items = key if isinstance(key, tuple) else (key,)
        if sum(isinstance(item, list | tuple | np.ndarray) for item in items) > 1:
            raise TypeError("a graph cannot index by several arrays at once")
        split = next((place for place, item in enumerate(items) if item is ...), len(items))
        result = self
        # From the ellipsis outwards, so that no item moves the axis of one that is still to come.
        for place in reversed(range(split)):
            result = result._indexed(items[place], sum(item is not None for item in items[:place]))
        for place in range(split + 1, len(items)):
            result = result._indexed(items[place], -1 - sum(item is not None for item in items[place + 1 :]))
        return result

    def _indexed(self, item: Any, axis: int) -> "Symbol":
        if item is None:
            return self.op("Unsqueeze", self._integers([axis]))
        if not isinstance(item, slice):
            return self.take(item, axis)
        if item.start is None and item.stop is None and item.step is None:
            return self
        step = 1 if item.step is None else item.step
        first, last = (0, _END) if step > 0 else (-1, -_END)
        start = first if item.start is None else item.start
        stop = last if item.stop is None else item.stop
        return self.op("Slice", *(self._integers([number]) for number in (start, stop, axis, step)))

    def _integers(self, values: Sequence["Symbol | int"]) -> "Symbol":
        if any(isinstance(value, Symbol) for value in values):
            return stack([self.graph.constant(value, np.int64) for value in values])
        return self.graph.constant(values, np.int64)

    def like(self, value: Any) -> "Symbol":
        """A constant in this symbol's graph, and of its type."""
        return self.graph.constant(value, self.dtype)

    def info(self, shape: Shape) -> onnx.ValueInfoProto:
        return helper.make_tensor_value_info(self.name, _code(self.dtype), shape)

    def op(self, op: str, *others: "Symbol", dtype: DTypeLike | None = None, **attributes: Any) -> "Symbol":
        """Any ONNX operator, with this symbol as its first input."""
        return self.graph.nodes(op, [self, *others], [self.dtype if dtype is None else dtype], **attributes)[0]

    def astype(self, dtype: DTypeLike) -> "Symbol":
        return self if self.dtype == dtype else self.op("Cast", dtype=dtype, to=_code(dtype))

    cast = astype

    def real(self) -> "Symbol":
        return self.astype(np.float64)

    def equals(self, other: Any) -> "Symbol":
        return _UFUNCS[np.equal](self, other)

    def at_least(self, other: Any) -> "Symbol":
        return _UFUNCS[np.maximum](self, other)

    def clip(self, min: Any = None, max: Any = None) -> "Symbol":
        raised = self if min is None else self.at_least(min)
        return raised if max is None else _UFUNCS[np.minimum](raised, max)

    def is_finite(self) -> "Symbol":
        return abs(self) < np.inf

    @property
    def shape(self) -> "Symbol":
        return self.op("Shape", dtype=np.int64)

    def length(self) -> "Symbol":
        return self.shape[0]

    def reshape(self, *shape: "Symbol | int") -> "Symbol":
        return self.op("Reshape", self._integers(shape))

    def transpose(self, *axes: int) -> "Symbol":
        return self.op("Transpose", perm=axes)

    def take(self, indices: Any, axis: int = 0) -> "Symbol":
        if _dtype_of(indices).kind == "b":
            raise TypeError("a graph cannot index by a mask; use np.where")
        return self.op("Gather", self.graph.constant(indices, np.int64), axis=axis)

    def _reduced(self, op: str, axis: Axes, keepdims: bool) -> "Symbol":
        numbers = self.astype(np.int64) if self.dtype == bool else self
        axes = [] if axis is None else [self._integers(axis if isinstance(axis, tuple) else [axis])]
        return numbers.op(op, *axes, keepdims=int(keepdims))

    def sum(self, axis: Axes = None, *, keepdims: bool = False) -> "Symbol":
        return self._reduced("ReduceSum", axis, keepdims)

    def mean(self, axis: Axes = None, *, keepdims: bool = False) -> "Symbol":
        return self.astype(_common_type([self], np.float64))._reduced("ReduceMean", axis, keepdims)

    def max(self, axis: Axes = None, *, keepdims: bool = False) -> "Symbol":
        return self._reduced("ReduceMax", axis, keepdims)

    def min(self, axis: Axes = None, *, keepdims: bool = False) -> "Symbol":
        return self._reduced("ReduceMin", axis, keepdims)

    def any(self, axis: Axes = None, *, keepdims: bool = False) -> "Symbol":
        return self.astype(bool).sum(axis, keepdims=keepdims) > 0

    def all(self, axis: Axes = None, *, keepdims: bool = False) -> "Symbol":
        return ~(~self.astype(bool)).any(axis, keepdims=keepdims)

    def argmax(self, axis: int | None = None) -> "Symbol":
        """The first of equals."""
        if axis is None:
            return self.reshape(-1).argmax(0)
        numbers = self.astype(np.int32) if self.dtype == bool else self
        return numbers.op("ArgMax", dtype=np.int64, axis=axis, keepdims=0)

    def cumsum(self, axis: int | None = None) -> "Symbol":
        if axis is None:
            return self.reshape(-1).cumsum(0)
        return self.astype(_common_type([self], np.int64)).op("CumSum", self.graph.constant(axis, np.int64))

    def smallest(self, number: "Symbol", axis: int) -> "Symbol":
        """That many values, rising."""
        return self.graph.nodes("TopK", [self, number[None]], [self.dtype, np.int64], axis=axis, largest=0)[0]

    def nonzero(self) -> "Symbol":
        """The indices at which a vector is true."""
        return self.op("NonZero", dtype=np.int64)[0]

    def nonzero_or_first(self) -> "Symbol":
        """Never empty, so that the rest of the graph can run on a recording that it will not answer."""
        return (self | (arange(self.length()).equals(0) & ~self.any())).nonzero()


def _dtype_of(value: Any) -> np.dtype:
    return value.dtype if isinstance(value, Symbol) else np.asarray(value).dtype


def _common_type(values: Sequence[Any], least: DTypeLike = bool) -> np.dtype:
    """The symbols' own type, unless a constant or `least` is of a higher kind: bool, then integer, then float."""
    own = np.result_type(bool, *(value.dtype for value in values if isinstance(value, Symbol)))
    wanted = np.result_type(least, *map(_dtype_of, values))
    return own if own.kind == wanted.kind else wanted


def _as_symbols(values: Sequence[Any], least: DTypeLike = bool, graph: RawGraph | None = None) -> list[Symbol]:
    graph = graph or next(value.graph for value in values if isinstance(value, Symbol))
    dtype = _common_type(values, least)
    return [graph.constant(value, dtype) for value in values]


def _elementwise(op: str, least: DTypeLike = np.int64, gives: DTypeLike | None = None) -> Callable[..., Symbol]:
    def add_node(*values: Any) -> Symbol:
        first, *others = _as_symbols(values, least)
        return first.op(op, *others, dtype=gives)

    return add_node


def _floor(values: Symbol) -> Symbol:
    """ONNX's own Floor has no kernel for float64 in every runtime."""
    nearest = _UFUNCS[np.rint](values)
    return nearest - (nearest > values)


def _floor_divide(top: Any, bottom: Any) -> Symbol:
    top, bottom = _as_symbols([top, bottom], np.int64)
    if top.dtype.kind == "f":
        return _floor(top / bottom)
    return (top - top.op("Mod", bottom)).op("Div", bottom)


def _only_stop(stop: Symbol | int) -> Symbol | int:
    """A graph's `np.arange` takes no start and no step."""
    return stop


def arange(stop: Symbol) -> Symbol:
    return stop.like(0).op("Range", stop, stop.like(1))


def where(condition: Any, yes: Any, no: Any) -> Symbol:
    graph = next(value.graph for value in (condition, yes, no) if isinstance(value, Symbol))
    chosen = graph.constant(condition, bool)
    yes, no = _as_symbols([yes, no], graph=graph)
    if yes.dtype == bool:  # onnxruntime's Where takes no such values
        return (chosen & yes) | (~chosen & no)
    return chosen.op("Where", yes, no, dtype=yes.dtype)


def concatenate(parts: Sequence[Any], axis: int = 0) -> Symbol:
    first, *others = _as_symbols(parts)
    return first.op("Concat", *others, axis=axis)


def stack(parts: Sequence[Any], axis: int = 0) -> Symbol:
    return concatenate([part._indexed(None, axis) for part in _as_symbols(parts)], axis)


def _norm(vectors: Symbol, *, axis: Axes = None, keepdims: bool = False) -> Symbol:
    return _UFUNCS[np.sqrt]((vectors * vectors).sum(axis, keepdims=keepdims))


def _cross(first: Any, second: Any) -> Symbol:
    a, b = _as_symbols([first, second])
    return a[..., [1, 2, 0]] * b[..., [2, 0, 1]] - a[..., [2, 0, 1]] * b[..., [1, 2, 0]]


_UFUNCS: dict[np.ufunc, Callable[..., Symbol]] = {
    np.add: _elementwise("Add"),
    np.subtract: _elementwise("Sub"),
    np.multiply: _elementwise("Mul"),
    np.matmul: _elementwise("MatMul"),
    np.negative: _elementwise("Neg"),
    np.absolute: _elementwise("Abs"),
    np.maximum: _elementwise("Max"),
    np.minimum: _elementwise("Min"),
    np.divide: _elementwise("Div", np.float64),
    np.power: _elementwise("Pow", np.float64),
    np.sqrt: _elementwise("Sqrt", np.float64),
    np.exp: _elementwise("Exp", np.float64),
    np.rint: _elementwise("Round", np.float64),
    np.floor: _floor,
    np.ceil: lambda values: -_floor(-values),
    np.floor_divide: _floor_divide,
    np.less: _elementwise("Less", gives=bool),
    np.less_equal: _elementwise("LessOrEqual", gives=bool),
    np.greater: _elementwise("Greater", gives=bool),
    np.greater_equal: _elementwise("GreaterOrEqual", gives=bool),
    np.equal: _elementwise("Equal", gives=bool),
    np.not_equal: lambda first, second: ~_UFUNCS[np.equal](first, second),
    np.isnan: _elementwise("IsNaN", np.float64, gives=bool),
    np.isfinite: Symbol.is_finite,
    np.bitwise_and: _elementwise("And", bool),
    np.bitwise_or: _elementwise("Or", bool),
    np.invert: _elementwise("Not", bool),
}
_FUNCTIONS: dict[Callable[..., Any], Callable[..., Symbol]] = {
    np.where: where,
    np.concatenate: concatenate,
    np.stack: stack,
    np.clip: Symbol.clip,
    np.sum: Symbol.sum,
    np.mean: Symbol.mean,
    np.max: Symbol.max,
    np.min: Symbol.min,
    np.any: Symbol.any,
    np.all: Symbol.all,
    np.cross: _cross,
    np.linalg.norm: _norm,
    np.flatnonzero: lambda values: values.reshape(-1).nonzero(),
    np.nan_to_num: lambda values: where(np.isnan(values), 0, values),
    np.broadcast_to: lambda values, shape: values.op("Expand", values.graph.constant(shape, np.int64)),
    np.take_along_axis: lambda values, indices, axis: values.op("GatherElements", indices, axis=axis),
}
