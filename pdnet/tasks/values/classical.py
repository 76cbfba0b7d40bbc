"""Fitting a classical regressor, with every choice made by cross-validation inside the training people."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import clone, is_regressor
from sklearn.model_selection import ParameterGrid

from pdnet.datasets.samples import CohortInfo, Samples
from pdnet.errors import PdnetError
from pdnet.models.scaler import Scaler
from pdnet.models.selectors import AucSelector, MannWhitneySelector, SpearmanSelector
from pdnet.settings import settings
from pdnet.tasks.features.learner import FeaturesLearner, Rows, seeded_estimator
from pdnet.tasks.values.method import FeatureValuesMethod
from pdnet.tasks.values.regressor import Regressor
from pdnet.tasks.values.scoring import ValuesScoring, numbers

_TESTS_OF_CLASSES = (AucSelector, MannWhitneySelector, SpearmanSelector)


@settings
class FeatureValuesLearner(FeaturesLearner):
    """It tunes on the mean absolute error."""

    tasks: ClassVar[tuple[str, ...]] = ("regression",)

    def __post_init__(self) -> None:
        if self.components or self.raters != "ignore" or self.tune_on != "log_loss":
            raise PdnetError("model.components, model.raters and model.tune_on need classes, and this is a regression")
        if not is_regressor(seeded_estimator(self.estimator, "model.estimator", 0)):
            raise PdnetError(
                f"{self.name} cannot learn a number; choose model=ridge, svm, random_forest or another regressor"
            )
        if self.selector and isinstance(seeded_estimator(self.selector, "selector", 0), _TESTS_OF_CLASSES):
            raise PdnetError(
                "this selector tests classes against each other; for a regression choose lasso, prune or none"
            )

    def method(self, cohort: CohortInfo) -> FeatureValuesMethod:
        return FeatureValuesMethod(**vars(super().method(cohort)))

    def tune(self, samples: Samples, seed: int) -> tuple[Regressor, dict[str, Any], pd.DataFrame]:
        rows, scoring = self._rows(samples), ValuesScoring()
        _, splits = self._inner_folds(rows, scoring.strata(samples.table), seed)
        template, selector, chosen = self._parts(rows, splits, seed)
        grid = ParameterGrid(self.grid)
        candidates = [clone(template).set_params(**values) for values in grid]
        found = np.zeros((len(candidates), len(rows.x), 1))
        for train, test in splits:
            for index, regressor in enumerate(self._regressors(rows.take(train), selector, candidates)):
                found[index, test] = regressor(rows.x[test])
        if not np.isfinite(found).all():
            raise ValueError("its predictions are not numbers")
        by_sample = [pd.DataFrame(each).groupby(rows.sample).mean().to_numpy() for each in found]
        best = int(np.argmin([np.abs(each[:, 0] - numbers(samples.table["target"])).mean() for each in by_sample]))
        (regressor,) = self._regressors(rows, selector, [candidates[best]])
        chosen |= grid[best] | {"selected_features": len(regressor.columns)}
        return regressor, chosen, samples.table[["id", "subject", "target"]].join(scoring.table(by_sample[best]))

    def _selection_target(self, rows: Rows) -> np.ndarray:
        return rows.column("target").astype(float)

    def _regressors(self, rows: Rows, selector: Any, candidates: list[Any]) -> list[Regressor]:
        """Scale, select and fit on these rows alone."""
        y, columns = self._selection_target(rows), np.arange(rows.x.shape[1])
        if selector and np.ptp(y):
            columns = clone(selector).fit(Scaler.fit(rows.x)(rows.x), y).get_support(indices=True)
        return [Regressor.fit(estimator, rows.x, y, rows.weights, columns) for estimator in candidates]
