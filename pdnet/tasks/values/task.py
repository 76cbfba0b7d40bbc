"""The task of regression."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pdnet.datasets.cache import load_samples
from pdnet.datasets.cohort import CLINICAL_SCORE, Cohort
from pdnet.datasets.outliers import with_far_labels_noted
from pdnet.datasets.samples import Samples
from pdnet.errors import PdnetError
from pdnet.preprocess.base import Preparer
from pdnet.report.verdict import UNITS
from pdnet.tasks.base import Task
from pdnet.tasks.features.task import ExplainedByFeatures
from pdnet.tasks.values.baselines import value_baselines
from pdnet.tasks.values.counterparts import for_regression
from pdnet.tasks.values.figures import agreement
from pdnet.tasks.values.method import FeatureValuesMethod, ValuesMethod
from pdnet.tasks.values.scoring import ValuesScoring
from pdnet.tasks.windows import WindowTask

_LEAST_SPREAD = 1e-4  # as a share of the mean label: models answer with seven digits


class LabelledByValue(Task):
    """What any model of a number is set beside."""

    baseline_notes: ClassVar[Mapping[str, str]] = {
        "mean": "The mean baseline always gives the mean label of everybody whom any fold trains on.",
        **Task.baseline_notes,
    }

    def baselines(
        self, train: pd.DataFrame, test: pd.DataFrame, scoring: ValuesScoring, everybody: pd.DataFrame, ranked: bool
    ) -> pd.DataFrame:
        return value_baselines(train, test, everybody)

    def figures(self, predictions: pd.DataFrame, scoring: ValuesScoring) -> dict[str, Figure]:
        level = scoring.level(predictions)
        return {"Agreement, and Bland–Altman plot": agreement(scoring.at(predictions, level), UNITS[level])}


class ValuesTask(LabelledByValue, WindowTask):
    name = "regression"
    models = "a number, such as model=stgcn or model=ridge"
    methods = (ValuesMethod,)

    def configure(self, config: dict[str, Any]) -> dict[str, Any]:
        return for_regression(config)

    def samples(self, cohort: Cohort, preparer: Preparer) -> Samples:
        """The target is the score behind the cohort's classes if it has one, and otherwise its label."""
        samples = load_samples(cohort, preparer)
        labels = samples.table.get(CLINICAL_SCORE, samples.table["target"])
        values = pd.to_numeric(labels, errors="coerce")
        if len(wrong := samples.table["id"][~np.isfinite(values)]):
            found = f"{wrong.iloc[0]} is labelled {labels[wrong.index[0]]!r}"
            raise PdnetError(f"data.task=regression needs a number for each recording of {cohort.name}, and {found}")
        if len(values) > 1 and values.nunique() == 1:
            raise PdnetError(f"every label is {labels.iloc[0]}, so there is no number to learn or to score")
        if len(values) > 1 and values.std() < _LEAST_SPREAD * abs(values.mean()):
            raise PdnetError(f"the labels differ only in their last digits; subtract {values.mean():.6g} from them all")
        table = samples.table.assign(target=values.map("{:.15g}".format))
        return with_far_labels_noted(samples.but(table=table, cohort=replace(samples.cohort, classes=(), ordered=True)))


class FeatureValuesTask(LabelledByValue, ExplainedByFeatures):
    methods = (FeatureValuesMethod,)
