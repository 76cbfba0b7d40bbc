"""How a stored model is run: by itself, or where torch is absent by onnxruntime."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdnet.devices import check_session, device, onnx_providers
from pdnet.errors import PdnetError, installed, is_light, needs_extra
from pdnet.io.documents import check_version, read_document
from pdnet.io.files import FileError, check_size, digest, file_errors
from pdnet.io.model_folder import DESCRIPTION, MAX_WEIGHTS_BYTES, ONNX, Weights
from pdnet.migrations.models import MODEL_FORMAT, has_same_training, upgrade_export
from pdnet.models.base import Model, Runner
from pdnet.models.classical_additive import AdditiveModel
from pdnet.models.neural_model import NeuralModel
from pdnet.models.visit_model import VisitModel

if TYPE_CHECKING:
    from onnxruntime import InferenceSession

# One member's network, whose weights are inputs. scripts/ship_graphs.py writes it for each shipped model.
MEMBER_GRAPH = "member.onnx"


def runner_of(model: Model) -> Runner:
    """The function that runs a stored model on a batch. The light install runs networks by onnxruntime."""
    parts = model.parts.values() if isinstance(model, VisitModel) else [model]
    is_network = any(isinstance(part, NeuralModel) for part in parts)
    runs_itself = isinstance(model, AdditiveModel) or (not is_network and installed("skops"))
    if not is_light() or model.folder is None or runs_itself:
        return model.runner()
    if (model.folder / MEMBER_GRAPH).is_file():
        return member_runner(model.folder, model.members)
    advice = f"run `pdnet export run={model.folder}` with the full install"
    if not (file := model.folder / ONNX).is_file():
        otherwise = "" if is_network else f". Without that, {needs_extra('classical', 'a classical model')}"
        raise PdnetError(f"the light install runs a model from its {ONNX}, and this one has none: {advice}{otherwise}")
    session, metadata = open_export(file, device())
    if "weights" not in metadata:
        raise FileError(file, f"it does not say which weights it holds; {advice}, or give this file as the model")
    if metadata.get("raw"):
        raise FileError(file, f"it is a raw export, which runs without pdnet; {advice}")
    if not _is_export_of(model, metadata):
        raise FileError(file, f"it is not an export of the model beside it, as that is now; {advice}")
    return session_runner(session)


def session_runner(session: "InferenceSession") -> Runner:
    """A model with several inputs is given them by name."""
    name = session.get_inputs()[0].name
    return lambda batch: session.run(None, batch if isinstance(batch, dict) else {name: batch})


def _is_export_of(model: Model, metadata: dict[str, Any]) -> bool:
    exported = Model.from_description(metadata["model"])
    if exported.architecture() != model.architecture():
        return False
    if metadata["weights"] is not None:
        return metadata["weights"] == model.identity()
    return has_same_training(exported, model)


def architecture_digest(folder: Path) -> str:
    """A hash of the architecture as it is stored, so that settings which a later pdnet adds do not change it."""
    content = read_document(folder / DESCRIPTION, MODEL_FORMAT)
    return digest(json.dumps([content.get("model"), content.get("task")], sort_keys=True).encode())


def member_runner(folder: Path, members: Sequence[Weights]) -> Runner:
    """Run an ensemble by onnxruntime. The first output is the members' mean, and any other has an axis of members."""
    session, metadata = open_export(folder / MEMBER_GRAPH, device())
    first, *needed = session.get_inputs()
    shapes = {each.name: tuple(each.shape) for each in needed}
    fits = all(name in member and member[name].shape == shape for member in members for name, shape in shapes.items())
    if not fits or metadata.get("architecture") != architecture_digest(folder):
        raise FileError(folder / MEMBER_GRAPH, "it was made for another model than the one beside it")
    feeds = [{name: member[name].astype(np.float32) for name in shapes} for member in members]

    def run(batch: np.ndarray) -> list[np.ndarray]:
        answers, *each = zip(*(session.run(None, feed | {first.name: batch}) for feed in feeds), strict=True)
        return [np.mean(answers, axis=0), *(np.concatenate(outputs, axis=1) for outputs in each)]

    return run


def open_export(file: Path, on: str) -> tuple["InferenceSession", dict[str, Any]]:
    """An onnxruntime session for this file on the device `on`, and the file's metadata."""
    import onnxruntime

    check_size(file, MAX_WEIGHTS_BYTES)
    providers = onnx_providers(on)
    with file_errors(file):
        content = file.read_bytes()
        try:
            session = onnxruntime.InferenceSession(content, providers=providers)
            metadata = {key: json.loads(value) for key, value in session.get_modelmeta().custom_metadata_map.items()}
        except Exception as error:  # onnxruntime's errors share no narrower base
            raise PdnetError(f"it is not an ONNX model that pdnet exported ({type(error).__name__})") from None
        check_version(file, metadata.get("format_version"), MODEL_FORMAT)
        metadata = upgrade_export(metadata)
    check_session(session, on)
    return session, metadata
