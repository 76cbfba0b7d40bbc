"""Which explanations a run gets, by the kind of its model."""

import logging

import pandas as pd

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.samples import Samples
from pdnet.errors import PdnetError
from pdnet.explain.contributions import explain_folds, usable_methods
from pdnet.explain.features import explain_features
from pdnet.explain.markers import cohort_markers, marker_tests
from pdnet.explain.networks import explainable
from pdnet.explain.options import Explain
from pdnet.explain.signed import attribute_run
from pdnet.explain.wrists import wrist_maps
from pdnet.models.base import Model
from pdnet.models.classical_model import ClassicalModel
from pdnet.models.window_model import WindowModel
from pdnet.models.wrist_model import WristModel
from pdnet.report.attributions import add_attributions
from pdnet.report.features import write_feature_explanation, write_maps
from pdnet.report.heatmaps import ExplainWriter, write_explanation
from pdnet.workers import WorkerError

log = logging.getLogger(__name__)

# What these models write into RUN/explain/ beyond the usual heatmaps.
OWN_FILES: dict[type[Model], tuple[str, ...]] = {
    ClassicalModel: ("features.csv", "features.png", "scaling.png"),
    WristModel: ("spectra.csv", "checks.csv"),
}


def add_explanations(writer: ExplainWriter, model: Model, cohort: Cohort, samples: Samples, options: Explain) -> bool:
    """Add the explanations to RUN/explain/. Returns whether any of the chosen methods suits the model."""
    if isinstance(model, ClassicalModel):
        if options.features:
            write_feature_explanation(writer, explain_features(model, samples, writer.run.member_folds()))
        return options.features
    if isinstance(model, WristModel):
        if options.attribution:
            _add_wrist_maps(writer, model, samples, options)
        return options.attribution
    attributed = options.attribution and _add_expected_gradients(writer, model, samples, options)
    if isinstance(model, WindowModel) and usable_methods(model, options):
        _add_joint_contributions(writer, model, cohort, samples, options)
        return True
    return attributed


def _add_expected_gradients(writer: ExplainWriter, model: Model, samples: Samples, options: Explain) -> bool:
    if (network := explainable(model)) is None:
        return False
    try:
        attributions = attribute_run(network, writer.run, model, samples, options)
    except WorkerError:
        raise
    except PdnetError as error:  # the run and its other heatmaps are still good
        log.warning("Warning: %s gets no expected gradients: %s", writer.run.path, error)
        return False
    add_attributions(writer, attributions, writer.run.predictions())
    return True


def _add_joint_contributions(
    writer: ExplainWriter, model: WindowModel, cohort: Cohort, samples: Samples, options: Explain
) -> None:
    """Grad-CAM and occlusion, and for a walk from the side its gait markers."""
    explanation = explain_folds(writer.run, model, samples, options)
    markers = pd.DataFrame()
    side_view = model.preprocess.passes and model.preprocess.dimensions == 2
    if options.markers and side_view and len(passes := cohort_markers(cohort, samples.table["id"])):
        grouped = samples.table.assign(target=model.task.strata(samples.table))
        markers = marker_tests(passes, grouped, model.task.strata_names(samples.table), model.task.ordered)
    write_explanation(writer, explanation, markers, options.people)


def _add_wrist_maps(writer: ExplainWriter, model: WristModel, samples: Samples, options: Explain) -> None:
    predicted = writer.run.predictions().set_index("subject")["prediction"].to_dict()
    write_maps(writer, wrist_maps(writer.run, model, samples, options), predicted, options.people)
