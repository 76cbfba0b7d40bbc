"""Write a model as ONNX."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pdnet.commands.parts import stored_cohort
from pdnet.datasets.memory import ManifestRows
from pdnet.errors import PdnetError
from pdnet.inference.export import export_onnx
from pdnet.inference.runners import open_export
from pdnet.io.files import FileError, digest
from pdnet.io.model_folder import (
    DESCRIPTION,
    EXAMPLE_SUFFIX,
    FINAL,
    ONNX,
    RAW,
    SHIPPED,
    heads_of,
    model_folder,
    require_one_item,
)
from pdnet.io.outputs import Outputs, has_record, written_by
from pdnet.migrations.models import calibration_of
from pdnet.models.base import Model
from pdnet.settings import from_config, settings
from pdnet.training.run import RunFolder

_OF_FINAL = ("data", "model", "trainer")


@settings
class ExportOptions:
    run: Path
    output: Path | None
    raw: bool
    training_rows: bool
    final: bool
    check: bool
    overwrite: bool


@dataclass(frozen=True)
class OnnxFile:
    path: Path
    difference: float
    simulated: bool


def export(config: dict[str, Any], recordings: ManifestRows | None = None) -> list[OnnxFile]:
    """A file for each of the model's labels. With several, an `output` of NAME.onnx gives NAME.ITEM.onnx."""
    options = from_config(ExportOptions, config)
    heads = heads_of(options.run)
    if "" in heads:
        return [_export(options, config, recordings)]
    if options.final:
        require_one_item(options.run)
    output = options.output
    return [
        _export(replace(options, run=head, output=output and output.with_stem(f"{output.stem}.{head.name}")), config)
        for head in heads.values()
    ]


def _export(options: ExportOptions, config: dict[str, Any], recordings: ManifestRows | None = None) -> OnnxFile:
    source = model_folder(options.run)
    changes = [value for group in _OF_FINAL for value in config[group].values() if value is not None]
    if not options.final and (options.check or changes):
        raise PdnetError("check=, data., model. and trainer. are settings of final=true")
    model = Model.load(source)
    is_plain = options.final or not options.raw  # no such model has a raw export, which has its own message
    if is_plain and not options.training_rows and model.holds_training_rows():
        raise PdnetError(
            f"{options.run} holds training rows: the features and labels of its training people, which anybody could "
            "read back from the export. Add training_rows=true if it will be kept as their data is, or train a model "
            "that holds none, such as model=logistic."
        )
    folder = source.parent / FINAL if options.final and not model.final else source
    name, shipped = (RAW, f"{folder.name}.{RAW}") if options.raw else (ONNX, f"{folder.name}.onnx")
    output = options.output or (Path(shipped) if source.parent == SHIPPED else folder / name)
    # A final model always comes with its plain export.
    is_raw = ({folder / ONNX: False} if options.final else {}) | {output: options.raw}
    inputs = _cohort_files(source, config)
    outputs = {path: _checked(path, raw, folder, inputs, options.overwrite) for path, raw in is_raw.items()}
    if options.final:
        from pdnet.commands.final import final_model  # slow, for it imports Lightning

        model = Model.load(final_model(options.run, options.check, config, recordings))
    model = replace(model, calibration=calibration_of(model))
    differences = {}
    for path, raw in is_raw.items():
        with outputs[path].file(path) as draft:
            differences[path] = export_onnx(model, draft, raw=raw)
    return OnnxFile(output, differences[output], model.cohort.simulated)


def _checked(path: Path, raw: bool, model: Path, inputs: list[Path], overwrite: bool) -> Outputs:
    """An export is a model too. It gives way only to the same kind of export, by default of the same model folder."""
    is_at_home = path.parent.resolve() == model.resolve()
    if path.exists() and (path.parent / DESCRIPTION).is_file() and not is_at_home:
        raise FileError(path, f"it belongs to the model {path.parent}, which is not the one to export")
    source = digest(os.fsencode(os.path.relpath(model.resolve(), path.parent.resolve())))[:6]
    outputs = Outputs(f"export {'raw=true ' if raw else ''}(of the model {source})", inputs, overwrite)
    example = path.parent / f"{path.stem}{EXAMPLE_SUFFIX}"
    if written_by(path) != outputs.kind and _is_export(path, raw):
        if not (overwrite or (is_at_home and not has_record(path))):
            what = "it was changed since it was exported" if is_at_home else "it may be another model's export"
            raise FileError(path, f"{what}; choose another output, or add overwrite=true")
        outputs.adopt([path, example])
    outputs.check(path, example)
    return outputs


def _is_export(path: Path, raw: bool) -> bool:
    with suppress(PdnetError):
        return bool(open_export(path, "cpu")[1].get("raw")) == raw
    return False


def _cohort_files(model: Path, config: dict[str, Any]) -> list[Path]:
    """Where `final=true` reads the run's cohort."""
    run = RunFolder(model.resolve().parent)
    if not (config["final"] and run.exists):
        return []
    with suppress(PdnetError):  # fitting will say what is wrong with it
        cohort = stored_cohort(run, config["data"])
        return cohort.inputs(cohort.recordings())
    return []
