"""Predict files, and write the table."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from pdnet.commands.inputs import cohort_at, notes_beside, outputs_of, write_with_notes
from pdnet.commands.predictor import Predictions, is_onnx, load_model
from pdnet.devices import Device, using
from pdnet.inference.conformal import Conformal, ConformalOptions
from pdnet.inference.events import samples_to_predict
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
    conformal = Conformal.of(
        predictor.model, ConformalOptions(coverage=options.coverage, calibrated=options.calibrated)
    )
    cohort = cohort_at(config, model=predictor.model)
    outputs = outputs_of("predict", config, cohort.inputs(cohort.recordings(labelled=False)))
    outputs.check(options.output, notes_beside(options.output))
    model = predictor.model
    samples = samples_to_predict(model, cohort, options.find_events)
    predictions = predictor.predict_samples(samples, conformal).with_columns_of(cohort)
    write_with_notes(outputs, options.output, predictions.table, predictions.notes)
    return predictions
