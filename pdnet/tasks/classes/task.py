"""The task of classes."""

from collections.abc import Mapping
from typing import ClassVar

import pandas as pd
from matplotlib.figure import Figure

from pdnet.evaluation.scoring import Level
from pdnet.report.verdict import UNITS
from pdnet.tasks.base import Task
from pdnet.tasks.classes.baselines import class_baselines
from pdnet.tasks.classes.figures import confusion_matrices, roc_and_calibration
from pdnet.tasks.classes.method import ClassesMethod
from pdnet.tasks.classes.scoring import ClassesScoring
from pdnet.tasks.windows import WindowTask


class LabelledByClass(Task):
    """What any model of classes is set beside."""

    baseline_notes: ClassVar[Mapping[str, str]] = {
        "majority": "The majority baseline always gives the most frequent training answer.",
        **Task.baseline_notes,
    }

    def baselines(
        self, train: pd.DataFrame, test: pd.DataFrame, scoring: ClassesScoring, everybody: pd.DataFrame, ranked: bool
    ) -> pd.DataFrame:
        return class_baselines(train, test, scoring, everybody, ranked)

    def figures(self, predictions: pd.DataFrame, scoring: ClassesScoring) -> dict[str, Figure]:
        level = scoring.level(predictions)
        levels: list[Level] = ["subject", "sample"] if level == "subject" else ["sample"]
        tables = {f"Per {UNITS[name]}": scoring.at(predictions, name) for name in levels}
        return {
            "Confusion matrices": confusion_matrices(tables, scoring),
            "ROC and calibration": roc_and_calibration(scoring.at(predictions, level), scoring),
        }


class ClassesTask(LabelledByClass, WindowTask):
    name = "classes"
    models = "classes, such as model=stgcn or model=logistic"
    methods = (ClassesMethod,)
