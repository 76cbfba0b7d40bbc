"""Write a model as ONNX."""

from dataclasses import dataclass
from pathlib import Path

from pdnet.inference.export import export_onnx
from pdnet.inference.model import ONNX, SHIPPED, TrainedModel, model_folder
from pdnet.workflows.options import ExportOptions


@dataclass(frozen=True)
class OnnxFile:
    path: Path
    difference: float
    simulated: bool


def export(options: ExportOptions) -> OnnxFile:
    folder = model_folder(options.run)
    model = TrainedModel.load(folder)
    output = options.output or (Path(f"{folder.name}.onnx") if folder.parent == SHIPPED else folder / ONNX)
    return OnnxFile(output, export_onnx(model, output), model.cohort.simulated)
