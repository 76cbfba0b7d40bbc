"""Write a model as ONNX."""

from dataclasses import dataclass
from pathlib import Path

from pdnet.inference.export import export_onnx
from pdnet.inference.model import ONNX, RAW, SHIPPED, TrainedModel, model_folder
from pdnet.workflows.options import ExportOptions


@dataclass(frozen=True)
class OnnxFile:
    path: Path
    difference: float
    simulated: bool


def export(options: ExportOptions) -> OnnxFile:
    folder = model_folder(options.run)
    model = TrainedModel.load(folder)
    name, shipped = (RAW, f"{folder.name}.{RAW}") if options.raw else (ONNX, f"{folder.name}.onnx")
    output = options.output or (Path(shipped) if folder.parent == SHIPPED else folder / name)
    return OnnxFile(output, export_onnx(model, output, raw=options.raw), model.cohort.simulated)
