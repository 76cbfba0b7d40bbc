"""The task of classes, for a network on wrist sensors."""

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.samples import Samples
from pdnet.explain.options import Explain
from pdnet.inference.model import TrainedModel
from pdnet.report.heatmaps import Draft
from pdnet.tasks.classes.task import LabelledByClass
from pdnet.tasks.wrists.method import WristsMethod


class WristsTask(LabelledByClass):
    methods = (WristsMethod,)
    own_explain_files = ("spectra.csv", "checks.csv")

    def explain(self, draft: Draft, model: TrainedModel, cohort: Cohort, samples: Samples, options: Explain) -> bool:
        if options.attributes:
            from pdnet.tasks.wrists.explanation import wrist_maps
            from pdnet.tasks.wrists.figures import write_maps

            predicted = draft.run.predictions().set_index("subject")["prediction"].to_dict()
            write_maps(draft, wrist_maps(draft.run, model, samples, options), predicted, options.people)
        return options.attributes
