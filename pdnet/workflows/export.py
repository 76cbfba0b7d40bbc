"""Write a model as ONNX."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pdnet.datasets.memory import ManifestRows
from pdnet.errors import PdnetError
from pdnet.inference.export import export_onnx
from pdnet.inference.limits import calibration_of
from pdnet.inference.model import ONNX, RAW, SHIPPED, TrainedModel, model_folder
from pdnet.settings import from_config
from pdnet.workflows.options import ExportOptions

_OF_FINAL = ("data", "model", "trainer")


@dataclass(frozen=True)
class OnnxFile:
    path: Path
    difference: float
    simulated: bool


def export(config: dict[str, Any], recordings: ManifestRows | None = None) -> OnnxFile:
    options = from_config(ExportOptions, config)
    folder = model_folder(options.run)
    if options.final:
        from pdnet.workflows.final import final_model  # slow, for it imports Lightning

        folder = final_model(options.run, options.check, config, recordings)
    elif options.check or any(value is not None for group in _OF_FINAL for value in config[group].values()):
        raise PdnetError("check=, data., model. and trainer. are settings of final=true")
    model = TrainedModel.load(folder)
    model = replace(model, calibration=calibration_of(model))
    name, shipped = (RAW, f"{folder.name}.{RAW}") if options.raw else (ONNX, f"{folder.name}.onnx")
    output = options.output or (Path(shipped) if folder.parent == SHIPPED else folder / name)
    if options.final and output != folder / ONNX:
        export_onnx(model, folder / ONNX)
    return OnnxFile(output, export_onnx(model, output, raw=options.raw), model.cohort.simulated)
