"""Predict files, and write the table."""

from typing import Any

from pdnet.inference.predictor import Predictions, load_model
from pdnet.io.results import write_csv
from pdnet.settings import from_config
from pdnet.workflows.inputs import cohort_at, log_notes, refuse_overwriting
from pdnet.workflows.options import PredictOptions


def predict(config: dict[str, Any]) -> Predictions:
    options = from_config(PredictOptions, config)
    predictor = load_model(options.model)
    cohort = cohort_at(config, model=predictor.model)
    refuse_overwriting([options.output], cohort.recordings(labelled=False))
    predictions = predictor.predict_cohort(cohort)
    write_csv(options.output, predictions.table)
    log_notes(predictions.notes, options.output)
    return predictions
