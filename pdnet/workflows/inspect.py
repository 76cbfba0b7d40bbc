"""Show a cohort as training would read it."""

from typing import Any

from pdnet.report.inspection import Inspection, inspect_cohort
from pdnet.settings import from_config
from pdnet.workflows.columns import announce_columns
from pdnet.workflows.inputs import log_notes, outputs_of
from pdnet.workflows.options import InspectOptions
from pdnet.workflows.parts import cohort_in, learner_in, samples_of


def inspect_data(config: dict[str, Any]) -> Inspection:
    output, cohort = from_config(InspectOptions, config).output, cohort_in(config)
    outputs = outputs_of("inspect", config, cohort.inputs(cohort.recordings()))
    outputs.check(output)
    learner = learner_in(config, cohort)
    samples = samples_of(cohort, learner.preparer)
    inspection = inspect_cohort(cohort, samples, learner.method(samples.cohort).scoring)
    announce_columns(cohort, print)
    log_notes(samples.notes)
    with outputs.file(output) as draft:
        inspection.write(draft)
    return inspection
