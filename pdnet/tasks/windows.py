"""Heatmaps for any task whose model is a network on windows."""

import pandas as pd

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.samples import Samples
from pdnet.explain.contributions import explain_folds, explain_one, usable_methods
from pdnet.explain.markers import cohort_markers, marker_tests
from pdnet.explain.networks import Explainable, ExplainableWindows
from pdnet.explain.options import Explain
from pdnet.inference.method import Method
from pdnet.inference.model import TrainedModel
from pdnet.inference.windows import WindowMethod
from pdnet.report.heatmaps import Draft, write_explanation
from pdnet.tasks.base import Task


class WindowTask(Task):
    def explain(self, draft: Draft, model: TrainedModel, cohort: Cohort, samples: Samples, options: Explain) -> bool:
        method, scoring = model.method, model.method.scoring
        assert isinstance(method, WindowMethod)
        attributed = super().explain(draft, model, cohort, samples, options)
        if not usable_methods(method, options):
            return attributed
        explanation = explain_folds(draft.run, model, samples, options)
        markers = pd.DataFrame()
        side_view = method.preprocess.passes and method.preprocess.dimensions == 2
        if options.markers and side_view and len(passes := cohort_markers(cohort, samples.table["id"])):
            grouped = samples.table.assign(target=scoring.strata(samples.table))
            markers = marker_tests(passes, grouped, scoring.strata_names(samples.table), method.ordered)
        write_explanation(draft, explanation, markers, options.people)
        return True

    def explainable(self, method: Method) -> Explainable | None:
        return ExplainableWindows(method) if isinstance(method, WindowMethod) else None

    def explain_recording(
        self, model: TrainedModel, samples: Samples, predictions: pd.Series
    ) -> tuple[str, dict[str, float]] | None:
        return explain_one(model, samples, predictions) if model.members else None
