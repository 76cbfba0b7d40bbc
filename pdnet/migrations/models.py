"""model.json, and the copy of it in an ONNX export."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdnet.errors import PdnetError
from pdnet.io.documents import read_with_version
from pdnet.io.files import file_errors
from pdnet.io.model_folder import CHECKED, DESCRIPTION, run_around
from pdnet.io.results import read_csv
from pdnet.migrations.runs import read_config
from pdnet.migrations.settings import (
    COHORT_SETTINGS,
    WINDOW_SETTINGS,
    class_name,
    current_target,
    with_network_settings,
)
from pdnet.registry import TARGET, with_targets
from pdnet.settings import in_words

if TYPE_CHECKING:
    from pdnet.evaluation.calibration import Calibration
    from pdnet.models.base import Model

MODEL_FORMAT = 4


def read_description(folder: Path) -> dict[str, Any]:
    """The model.json in a folder, in today's format."""
    content, version = read_with_version(folder / DESCRIPTION, MODEL_FORMAT)
    with file_errors(folder / DESCRIPTION):
        return upgrade_description(content, version, folder)


def upgrade_description(content: dict[str, Any], version: int, folder: Path | None = None) -> dict[str, Any]:
    """`folder` is the model folder that holds it, if one does."""
    try:
        if version < 3:  # format 3 only allowed more values than format 2, which only added fields to format 1
            content = _with_later_fields(content, folder)
        if version < 4:
            content = _with_task(content)
    except (KeyError, TypeError, AttributeError) as error:
        raise PdnetError(f"the file is damaged ({error!r})") from None
    return content


def upgrade_export(metadata: dict[str, Any]) -> dict[str, Any]:
    """The metadata of an ONNX export, in today's format."""
    version = metadata["format_version"]
    if version >= 4 or "model" not in metadata:
        return metadata
    upgraded = metadata | {"model": upgrade_description(metadata["model"], version)}
    if "weights" in metadata:  # a digest that depended on the classes of its time
        upgraded["weights"] = None
    return upgraded


def has_same_training(export: "Model", model: "Model") -> bool:
    """For an export without a digest of its weights. Other weights would have made other held-out mistakes."""
    same_mistakes = model.calibration is None or export.calibration == model.calibration
    return same_mistakes and (export.cohort, export.seen, export.final) == (model.cohort, model.seen, model.final)


def _with_later_fields(content: dict[str, Any], folder: Path | None) -> dict[str, Any]:
    reader_settings = content.get("reader_settings")
    if reader_settings is None:
        reader_settings = _reader_settings_in_run(folder, content["reader"]) if folder else {}
    return {"revision": 1} | content | {"reader_settings": reader_settings}


def _reader_settings_in_run(folder: Path, reader: str) -> dict[str, Any]:
    with suppress(PdnetError, KeyError):
        data = read_config(folder.resolve().parent)["data"]
        if data[TARGET] == current_target(reader):
            places = (TARGET, "task", "root", "manifest", "calibration")
            return {key: value for key, value in data.items() if key not in places}
    return {}


def _with_task(content: dict[str, Any]) -> dict[str, Any]:
    """Before format 4, one class stood for a model and its task together."""
    old_name = content["method"][TARGET]
    model = with_network_settings(with_targets(content["method"], current_target))
    kind = class_name(old_name)
    task = {key: model.pop(key) for key in ("classes", "ordered", "aggregate") if key in model}
    task_name = "Regression" if old_name.endswith("ValuesMethod") else "Classification"
    if kind == "WindowModel":
        model["preprocess"] = WINDOW_SETTINGS | model["preprocess"]
        model = {"fusion": "mean_difference", "linear": False, "lifter": None} | model
    elif kind == "TurnModel":
        task_name = "TurningAngle"
    elif kind == "LifterModel":
        task_name = "PoseLifting" if model.pop("scores_poses", False) else "TurningAngle"
        model["lifter"] = model.pop("network")
        model = {"parts": ["hips", "shoulders"], "angle": "net"} | model
        if content["cohort"].get("task") == "angle":
            model[TARGET] = "pdnet:PretrainedLifter"
    reader_settings = content["reader_settings"]
    if class_name(content["reader"]) == "RemapTurns":  # today's defaults must not change how it reads that folder
        reader_settings = COHORT_SETTINGS["RemapTurns"] | reader_settings
    rest = {key: value for key, value in content.items() if key not in ("method", "corrected_readers")}
    return rest | {
        "model": model,
        "task": {TARGET: f"pdnet:{task_name}"} | task,
        "reader": current_target(content["reader"]),
        "reader_settings": reader_settings,
    }


def is_by_label(calibration: "Calibration | None") -> bool:
    """Before format 3, conformal limits were for all labels together, if a model had any."""
    return calibration is not None and calibration.by_label is not None


def calibration_of(model: "Model") -> "Calibration | None":
    """The model's own. An older model gets one from the run around it, where there is one.

    That takes a moment, so it is done when a calibration is needed, and not whenever the model is opened.
    """
    if is_by_label(model.calibration) or model.folder is None or model.adaptation:
        return model.calibration
    run = _run_of_final(model) if model.final else run_around(model.folder)
    if run is None:
        return model.calibration
    # A final model that was never checked is calibrated on the folds' ensembles, the nearest to it that the run holds.
    predictions = model.folder / CHECKED if (model.folder / CHECKED).is_file() else run / "predictions.csv"
    files = (predictions, run / "validation.csv", run / "samples.csv")
    if not all(file.is_file() for file in files):
        return model.calibration
    tested, validated = (read_csv(file, ("id", "subject", "target", "prediction")) for file in files[:2])
    samples = read_csv(files[2], ("id", "subject", "target", "digest"))
    try:
        return model.calibrate(tested, validated, samples)
    except (KeyError, ValueError) as error:
        with file_errors(predictions):
            raise PdnetError(f"it, validation.csv or samples.csv is not this model's ({in_words(error)})") from None


def with_calibration_of_run(export: "Model", folder: Path) -> "Model":
    """An older ONNX export, with its run's conformal limits for each label if `folder` holds the same model."""
    if export.calibration is None or is_by_label(export.calibration) or _described_in(folder, export) != export:
        return export
    with suppress(PdnetError):  # an export must predict whatever has become of its run
        return replace(export, calibration=calibration_of(replace(export, folder=folder)))
    return export


def _run_of_final(model: "Model") -> Path | None:
    assert model.folder is not None
    run = model.folder.resolve().parent
    stored = _described_in(run / "model", model)
    is_its_own = stored is not None and stored.architecture() == model.architecture() and stored.cohort == model.cohort
    return run if is_its_own else None


def _described_in(folder: Path, like: "Model") -> "Model | None":
    """The model in a folder without its weights, if there is one that can be read."""
    with suppress(PdnetError):
        return like.from_description(read_description(folder))
    return None
