"""Predict files, and write the table."""

from typing import Any

from pdnet.devices import using
from pdnet.inference.events import samples_to_predict
from pdnet.inference.limits import Asked, Limits
from pdnet.inference.predictor import Predictions, is_onnx, load_model
from pdnet.io.files import file_digest
from pdnet.io.pieces import Pieces
from pdnet.settings import from_config
from pdnet.workflows.inputs import cohort_at, notes_beside, outputs_of, write_with_notes
from pdnet.workflows.options import PredictOptions


def predict(config: dict[str, Any]) -> Predictions:
    options = from_config(PredictOptions, config)
    # The GPU stays claimed until the end. An export has no need of torch to find one.
    with using("cpu" if is_onnx(options.model) else options.device):
        return _predict(options, config)


def _predict(options: PredictOptions, config: dict[str, Any]) -> Predictions:
    predictor = load_model(options.model, options.device)
    limits = Limits.of(predictor.model, Asked(coverage=options.coverage, calibrated=options.calibrated))
    cohort = cohort_at(config, model=predictor.model)
    outputs = outputs_of("predict", config, cohort.inputs(cohort.recordings(labelled=False)))
    outputs.check(options.output, notes_beside(options.output))
    model = predictor.model
    samples = samples_to_predict(model, cohort, options.find_events)
    stored = model.identity() if model.members else file_digest(options.model)
    folder = options.output.with_name(f".{options.output.name}.parts")
    pieces = Pieces(folder).about(stored, samples.identity())
    predictions = predictor.predict_samples(samples, pieces, limits)
    write_with_notes(outputs, options.output, predictions.table, predictions.notes)
    pieces.clear()
    return predictions
