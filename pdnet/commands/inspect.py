"""Show a cohort as training would read it."""

from pathlib import Path
from typing import Any

from pdnet.commands.columns import announce_columns
from pdnet.commands.inputs import log_notes, outputs_of
from pdnet.commands.parts import cohort_in, model_in, samples_of
from pdnet.report.inspection import Inspection, inspect_cohort
from pdnet.settings import from_config, settings


@settings
class InspectOptions:
    output: Path


def inspect_data(config: dict[str, Any]) -> Inspection:
    output = from_config(InspectOptions, config).output
    cohort = cohort_in(config)
    outputs = outputs_of("inspect", config, cohort.inputs(cohort.recordings()))
    outputs.check(output)
    model = model_in(config, cohort)
    samples = samples_of(cohort, model.preprocess)
    inspection = inspect_cohort(cohort, samples, model.task)
    announce_columns(cohort, print)
    log_notes(samples.notes)
    with outputs.file(output) as draft:
        inspection.write(draft)
    return inspection
