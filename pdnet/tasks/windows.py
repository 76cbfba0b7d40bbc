"""Heatmaps for any task whose model is a network on windows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.samples import Samples
from pdnet.datasets.simulator.hand import draw_taps, tap
from pdnet.datasets.simulator.shuttle import draw_gait, shuttle
from pdnet.errors import PdnetError, listed
from pdnet.explain.contributions import explain_folds, explain_one, usable_methods
from pdnet.explain.markers import cohort_markers, marker_tests
from pdnet.explain.networks import Explainable, ExplainableWindows
from pdnet.explain.options import Explain
from pdnet.inference.method import Method
from pdnet.inference.model import TrainedModel
from pdnet.inference.windows import WindowMethod
from pdnet.preprocess.pipeline import Preprocessing
from pdnet.report.heatmaps import Draft, write_explanation
from pdnet.skeleton import PoseSequence
from pdnet.tasks.base import Task
from pdnet.training.run import RunFolder

_FPS = 30.0


class WindowTask(Task):
    def explain(self, run: RunFolder, model: TrainedModel, cohort: Cohort, samples: Samples, options: Explain) -> bool:
        method, scoring = model.method, model.method.scoring
        assert isinstance(method, WindowMethod)
        if not usable_methods(method, options):
            return super().explain(run, model, cohort, samples, options)
        draft = self._attributed(run, model, samples, options) or Draft(run, samples, scoring, method.layout)
        explanation = explain_folds(run, model, samples, options)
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

    def example(self, method: Method, index: int) -> PoseSequence:
        options, rng = method.preprocess, np.random.default_rng(99)
        if not isinstance(options, Preprocessing):
            return super().example(method, index)
        if options.kind == "hand":
            hand = tap(draw_taps(1.5 * index, rng), _FPS, rng)[0]
            seen = replace(hand, keypoints=hand.keypoints[..., [0, 2]] * [1000, -1000], units="px")
            pose = hand if options.dimensions == 3 else seen
        elif options.dimensions == 3:
            pose = shuttle(draw_gait(index, rng), 2, 5.0, _FPS)[0].sequence
        else:
            pose = super().example(method, index)
        if absent := [joint for joint in options.joints if not pose.has(joint)]:
            raise PdnetError(f"there is no simulated sample with this model's joints, such as {listed(absent, 3)}")
        return pose
