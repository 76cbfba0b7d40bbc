"""Predict files, and write the table."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from pdnet.commands.heads import load_model
from pdnet.commands.inputs import cohort_at, notes_beside, outputs_of, write_with_notes
from pdnet.commands.predictor import Predictions, is_onnx
from pdnet.devices import Device, using
from pdnet.inference.conformal import ConformalOptions
from pdnet.settings import from_config, settings


@settings
class PredictOptions:
    model: Path
    input: Path
    output: Path
    device: Device
    find_events: bool
    coverage: Annotated[float, Field(gt=0, lt=1)] | None
    calibrated: bool


def predict(config: dict[str, Any]) -> Predictions:
    options = from_config(PredictOptions, config)
    # The GPU stays claimed until the end. An export has no need of torch to find one.
    with using("cpu" if is_onnx(options.model) else options.device):
        return _predict(options, config)


def _predict(options: PredictOptions, config: dict[str, Any]) -> Predictions:
    predictor = load_model(options.model, device=options.device)
    conformal = ConformalOptions(coverage=options.coverage, calibrated=options.calibrated)
    cohort = cohort_at(config, model=predictor.model)
    outputs = outputs_of("predict", config, cohort.inputs(cohort.recordings(labelled=False)))
    outputs.check(options.output, notes_beside(options.output))
    predictions = predictor.predict_input(
        lambda model: cohort if model is predictor.model else cohort_at(config, model=model),
        options.find_events,
        conformal,
    )
    write_with_notes(outputs, options.output, predictions.table, predictions.notes)
    return predictions
