"""NumPy code gives the same on a graph's symbols as on arrays, or raises TypeError."""

import operator

import numpy as np
import onnxruntime
import pytest
from scipy.ndimage import uniform_filter1d

from pdnet.transforms.graph import RawGraph

X = np.random.default_rng(0).normal(0, 3, (7, 4, 3))
X[2, 1] = np.nan


SAME = {
    "arithmetic": lambda x: (1 - x) * np.arange(3) / 2 + abs(-x) ** 1.5 + np.sqrt(np.exp(x)),
    "product": lambda x: x @ np.diag([1, 2, 3]),
    "mask in place": lambda x: operator.iand(x > 0, x < 2),
    "rounding": lambda x: np.stack([np.floor(x), np.ceil(x), np.rint(x), x // 2], axis=-1),
    "integers": lambda x: np.nan_to_num(x).astype(int) // 2 / x.shape[0],
    "comparisons": lambda x: ((x > 0) & (x <= 2)) | ~(x != x[0]) | (x == x[1]) | np.isnan(x),
    "limits": lambda x: np.clip(np.maximum(np.nan_to_num(x), -1), None, np.minimum(2, x[0])),
    "choice of masks": lambda x: np.where([True, False, True], x > 0, np.isfinite(x)),
    "slices": lambda x: x[::-1][1:-1:2, ::-2, None, -1],
    "indices": lambda x: x[[0, 3], :, 1][..., None, [2, 0]],
    "reductions": lambda x: np.mean(x[3:], axis=(0, 1), keepdims=True) + x[3:].max() - np.min(x[3:], axis=0),
    "counts": lambda x: np.sum(x > 0, axis=0) + (x > 0).mean(axis=0) + np.any(x > 3, axis=0) + np.all(x > -3, axis=0),
    "running sum": lambda x: x.cumsum(axis=0).transpose(1, 0, 2).reshape(4, -1),
    "vectors": lambda x: np.cross(x, [0, 1, 0]) / np.linalg.norm(x, axis=-1, keepdims=True),
    "frames": lambda x: np.concatenate([np.arange(x.shape[0], like=x), np.flatnonzero(x > 0), [5]]),
}
REFUSED = {
    "branch": lambda x: x if x.max() > 0 else -x,
    "loop": lambda x: [frame for frame in x],  # noqa: C416
    "length": len,
    "assignment": lambda x: x.__setitem__(0, 1),
    "in place": lambda x: operator.imul(x, 2),
    "output array": lambda x: np.add(x, 1, out=np.zeros(X.shape)),
    "mask": lambda x: x[x > 0],
    "constant mask": lambda x: x[:, np.array([True, False, True, False])],
    "two lists of indices": lambda x: x[[0, 1], [1, 2]],
    "unknown function": np.fft.fft,
    "unknown ufunc": np.arctanh,
    "accumulation": np.maximum.accumulate,
    "scipy": lambda x: uniform_filter1d(x, 3),
}


@pytest.mark.parametrize("name", SAME)
def test_a_graph_computes_what_numpy_does(name):
    graph = RawGraph()
    result = SAME[name](graph.input("x", np.float64, ("frame", 4, 3)))
    session = onnxruntime.InferenceSession(graph.model({"y": (result, None)}).SerializeToString())
    np.testing.assert_allclose(session.run(None, {"x": X})[0], SAME[name](X), atol=1e-12, strict=True)


@pytest.mark.parametrize("name", REFUSED)
def test_what_a_graph_cannot_do_is_an_error(name):
    with pytest.raises(TypeError):
        REFUSED[name](RawGraph().input("x", np.float64, ("frame", 4, 3)))
