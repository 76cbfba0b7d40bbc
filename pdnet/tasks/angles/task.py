"""The task of turning angles."""

from typing import ClassVar

import pandas as pd
from matplotlib.figure import Figure

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.outliers import with_far_labels_noted
from pdnet.datasets.samples import Samples
from pdnet.explain.networks import Explainable
from pdnet.inference.method import Method
from pdnet.preprocess.base import Preparer
from pdnet.tasks.angles.explanation import ExplainableTurns
from pdnet.tasks.angles.figures import angle_scatter
from pdnet.tasks.angles.method import AnglesMethod
from pdnet.tasks.classes.figures import confusion_matrices
from pdnet.tasks.classes.scoring import ClassesScoring
from pdnet.tasks.classes.task import LabelledByClass


class AnglesTask(LabelledByClass):
    name = "angle"
    models = "turning angles: model=turn or model=lifted_turns"
    methods: ClassVar[tuple[type[Method], ...]] = (AnglesMethod,)

    def samples(self, cohort: Cohort, preparer: Preparer) -> Samples:
        return with_far_labels_noted(super().samples(cohort, preparer))

    def figures(self, predictions: pd.DataFrame, scoring: ClassesScoring) -> dict[str, Figure]:
        return {
            "Confusion matrices": confusion_matrices({"Per recording": predictions}, scoring, empty_classes=False),
            "Angles": angle_scatter(predictions),
        }

    def explainable(self, method: Method) -> Explainable | None:
        return ExplainableTurns(method) if isinstance(method, AnglesMethod) else None
