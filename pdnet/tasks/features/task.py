"""The task of classical models."""

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.samples import Samples
from pdnet.explain.options import Explain
from pdnet.inference.model import TrainedModel
from pdnet.report.heatmaps import Draft
from pdnet.tasks.base import Task
from pdnet.tasks.classes.task import LabelledByClass
from pdnet.tasks.features.explanation import explain_features
from pdnet.tasks.features.figures import write_feature_explanation
from pdnet.tasks.features.method import FeaturesMethod


class ExplainedByFeatures(Task):
    own_explain_files = ("features.csv", "features.png", "scaling.png")

    def explain(self, draft: Draft, model: TrainedModel, cohort: Cohort, samples: Samples, options: Explain) -> bool:
        if options.features:
            explanation = explain_features(model, samples, draft.run.member_folds())
            write_feature_explanation(draft, explanation)
        return options.features


class FeaturesTask(LabelledByClass, ExplainedByFeatures):
    methods = (FeaturesMethod,)
