"""The fold ensemble as one ONNX file, checked against the stored model before it is kept."""

import json
from pathlib import Path

import numpy as np
import onnx
import onnxruntime

from pdnet import __version__
from pdnet.errors import PdnetError
from pdnet.inference.model import FORMAT_VERSION, TrainedModel
from pdnet.io.files import write_bytes

TOLERANCE = 1e-4


def export_onnx(model: TrainedModel, path: Path, *, raw: bool = False) -> float:
    """Returns the largest difference from the stored model, at batch sizes 1 and 3."""
    exported, run = model.method.export(model.members), model.method.runner(model.members)
    proto = exported.graph
    metadata = {
        "format_version": FORMAT_VERSION,
        "pdnet": __version__,
        "classes": model.method.classes,
        "layout": getattr(model.method.preprocess, "joints", ()),
        "model": model.description(),
        "weights": model.identity(),
    }
    onnx.helper.set_model_props(proto, {key: json.dumps(value) for key, value in metadata.items()})
    content = proto.SerializeToString()

    session = onnxruntime.InferenceSession(content, providers=["CPUExecutionProvider"])
    gaps = []
    for batch in map(exported.example, (1, 3)):
        for found, wanted in zip(session.run(None, {proto.graph.input[0].name: batch}), run(batch), strict=True):
            gaps.append((np.abs(found - wanted) / np.maximum(1, np.abs(wanted))).max())
    difference = float(np.max(gaps))
    if not difference <= TOLERANCE:
        raise PdnetError(
            f"the export differs from the stored model by {difference:.1e}, over {TOLERANCE:g}; {path} was not written"
        )
    write_bytes(path, content)
    return difference
