"""The fold ensemble as one ONNX file, checked against the stored model before it is kept."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnxruntime

from pdnet import __version__
from pdnet.inference.raw_export import NETWORK_INPUT, RawExport, Tensors
from pdnet.io.documents import without_nan
from pdnet.io.files import FileError, write_bytes, write_text
from pdnet.io.model_folder import EXAMPLE_SUFFIX
from pdnet.migrations.models import MODEL_FORMAT
from pdnet.models.base import Model

TOLERANCE = 1e-4
RAW_TOLERANCE = 1e-3
EXAMPLE_VERSION = 1


def export_onnx(model: Model, path: Path, *, raw: bool = False) -> float:
    """Writes the graph and its example. Returns the largest difference from the stored model, on made-up inputs.

    raw: the graph goes from a recording's keypoints to its answer.
    """
    raw_export = RawExport.of(model) if raw else None
    proto = model.to_onnx()
    run = model.runner()
    errors = []
    interface = {"classes": model.classes, "layout": getattr(model.preprocess, "joints", ())}
    if raw_export:
        proto = raw_export.plan.around(proto)
        cases = raw_export.cases(run)
        tolerance = RAW_TOLERANCE
        interface |= raw_export.metadata()
        errors = _output_errors(raw_export.preprocessing().SerializeToString(), cases)
    else:
        name = proto.graph.input[0].name
        outputs = [each.name for each in proto.graph.output]
        tolerance = TOLERANCE
        cases = [
            (
                batch if isinstance(batch, dict) else {name: batch},
                {output: y.astype(np.float32) for output, y in zip(outputs, run(batch), strict=True)},
            )
            for batch in map(model.example_input, (1, 3))
        ]
    metadata = {
        "format_version": MODEL_FORMAT,
        "pdnet": __version__,
        **interface,
        "model": model.description(),
        "weights": model.identity(),
    }
    onnx.helper.set_model_props(proto, {key: json.dumps(value) for key, value in metadata.items()})
    content = proto.SerializeToString()

    difference = float(np.max(errors + _output_errors(content, cases)))
    if not difference <= tolerance:
        raise FileError(
            path,
            f"the export differs from the stored model by {difference:.1e}, over {tolerance:g}, so it is not kept",
        )
    write_bytes(path, content)
    # onnxruntime-web cannot read a graph's metadata, so the example repeats what a caller needs of it.
    _write_example(path.with_suffix(EXAMPLE_SUFFIX), interface | {"tolerance": tolerance}, *cases[0])
    return difference


def _output_errors(graph: bytes, cases: Sequence[tuple[Tensors, Tensors]]) -> list[float]:
    """The graph's largest error for each case and output. It is absolute, but relative for values beyond 1."""
    session = onnxruntime.InferenceSession(graph, providers=["CPUExecutionProvider"])
    errors = []
    for inputs, expected in cases:
        for output, found in zip(session.get_outputs(), session.run(None, inputs), strict=True):
            wanted = expected[output.name]
            if found.shape != wanted.shape or (np.isnan(found) != np.isnan(wanted)).any():
                errors.append(np.inf)
            else:
                errors.append(float(np.nan_to_num(np.abs(found - wanted) / np.maximum(1, np.abs(wanted))).max()))
    return errors


def _write_example(path: Path, header: dict[str, Any], inputs: Tensors, expected: Tensors) -> None:
    def plain(tensor: np.ndarray) -> dict[str, Any]:
        values = tensor.ravel()
        # By way of text, a float32 keeps its few digits.
        data = values.astype(str).astype(float) if values.dtype == np.float32 else values
        return {"type": tensor.dtype.name, "shape": tensor.shape, "data": without_nan(data.tolist())}

    tensors = {
        "inputs": {name: plain(tensor) for name, tensor in inputs.items()},
        "outputs": {name: plain(tensor) for name, tensor in expected.items() if name != NETWORK_INPUT},
    }
    write_text(path, json.dumps({"format_version": EXAMPLE_VERSION} | header | tensors) + "\n")
