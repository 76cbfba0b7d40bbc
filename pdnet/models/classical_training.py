"""Fit one member of a `ClassicalModel`. Every choice is made by cross-validation inside its training people."""

import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone, is_regressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import ParameterGrid

from pdnet.datasets.cohort import CLINICAL_SCORE, RATER_PREFIX, TIED_WITH
from pdnet.datasets.samples import Samples
from pdnet.errors import PdnetError, import_extra
from pdnet.evaluation.metrics import probability_metrics
from pdnet.evaluation.ranks import place_among
from pdnet.evaluation.scaler import Scaler
from pdnet.models.classical_members import Committee, Regressor
from pdnet.models.committees import ComponentEnsemble, Voter, bias_matrix
from pdnet.models.selectors import AucSelector, LassoSelector, MannWhitneySelector, SpearmanSelector, Splits
from pdnet.settings import build
from pdnet.tasks.base import Task, mean_by_sample
from pdnet.tasks.regression import numbers
from pdnet.training.folds import deal
from pdnet.training.member import Fitted, Member

if TYPE_CHECKING:
    from pdnet.models.classical_model import EstimatorConfig

_TESTS_OF_CLASSES = (AucSelector, MannWhitneySelector, SpearmanSelector)


def search_for(config: "EstimatorConfig", task: Task, names: Sequence[str]) -> "Search":
    kind = ClassifierSearch if task.classes else RegressorSearch
    return kind(config, task, names)


@dataclass(frozen=True)
class FeatureRows:
    """Features [row, feature], with each row's recording in `table`."""

    x: np.ndarray
    sample: np.ndarray
    table: pd.DataFrame
    classes: tuple[str, ...]

    def take(self, rows: np.ndarray) -> "FeatureRows":
        return replace(self, x=self.x[rows], sample=self.sample[rows])

    def column(self, name: str) -> np.ndarray:
        return self.table[name].to_numpy()[self.sample]

    def labels(self, name: str = "target") -> np.ndarray:
        """Class indices, -1 where blank."""
        return pd.Index(self.classes).get_indexer(self.column(name))

    def with_ties(self) -> tuple["FeatureRows", np.ndarray]:
        """The rows to fit, and their classes. One whose raters' mean lies between two classes counts half for each."""
        labels = self.labels()
        if TIED_WITH not in self.table:
            return self, labels
        other = self.labels(TIED_WITH)
        tied = np.flatnonzero(other >= 0)
        return self.take(np.r_[np.arange(len(labels)), tied]), np.r_[labels, other[tied]]

    @property
    def weights(self) -> np.ndarray:
        """Every recording counts once, however many segments it has."""
        return 1 / np.bincount(self.sample)[self.sample]


@dataclass(frozen=True)
class Search(ABC):
    """A grid search over the estimator's settings, with folds by person. `names` are those of the features."""

    config: "EstimatorConfig"
    task: Task
    names: Sequence[str]

    @abstractmethod
    def check(self) -> None:
        """Refuse settings that do not suit the task."""

    @abstractmethod
    def tune(self, samples: Samples, seed: int) -> tuple[Committee | Regressor, dict[str, Any], pd.DataFrame]:
        """The fitted member, the settings that it chose, and their held-out predictions for these samples."""

    @abstractmethod
    def _selection_target(self, rows: FeatureRows) -> np.ndarray:
        """What the LASSO follows."""

    def fit(self, member: Member) -> Fitted:
        """The loop's training and validation people are pooled, and then cross-validated here."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                warnings.filterwarnings("ignore", "Only one sample available")  # LDA, on a class of one
                fitted, chosen, validation = self.tune(member.train.joined(member.validation), member.seed)
        except (ValueError, TypeError) as error:
            raise PdnetError(f"{self.config.name} cannot be fitted to {member.name}: {error}") from None
        return Fitted(fitted.weights(), pd.DataFrame([{"epoch": 0} | chosen]), validation)

    def _rows(self, samples: Samples) -> FeatureRows:
        if self.config.raters != "ignore" and not any(name.startswith(RATER_PREFIX) for name in samples.table):
            raise PdnetError("model.raters needs a cohort with rater columns")
        x = samples.windows
        sample = samples.sample
        if self.config.pool:
            x = samples.recording_means()
            sample = np.arange(len(samples.table))
        return FeatureRows(x, sample, samples.table, samples.cohort.classes)

    def _inner_folds(self, rows: FeatureRows, strata: pd.Series, seed: int) -> tuple[list[tuple[str, ...]], Splits]:
        """Each part's people, and the rows that train and test it."""
        counts = pd.crosstab(rows.table["subject"], strata)
        people = rows.column("subject")
        held = deal(counts, min(self.config.inner_k or len(counts), len(counts)), np.random.default_rng(seed))
        masks = (np.isin(people, group) for group in held)
        return held, [(np.flatnonzero(~mask), np.flatnonzero(mask)) for mask in masks]

    def _parts(self, rows: FeatureRows, splits: Splits, seed: int) -> tuple[Any, Any, dict[str, Any]]:
        """The unfitted estimator and selector, and what was chosen for the selector."""
        template = seeded_estimator(self.config.estimator, "model.estimator", seed)
        selector = self.config.selector and seeded_estimator(self.config.selector, "selector", seed)
        if not isinstance(selector, LassoSelector):
            return template, selector, {}
        selector.search(Scaler.fit(rows.x)(rows.x), self._selection_target(rows), splits)
        return template, selector, {"lasso_penalty": selector.alpha}


class ClassifierSearch(Search):
    def check(self) -> None:
        if is_regressor(seeded_estimator(self.config.estimator, "model.estimator", 0)):
            raise PdnetError(
                f"{self.config.name} does not suit classes; add data.task=regression, or choose model=logistic"
            )
        self._components()

    def tune(self, samples: Samples, seed: int) -> tuple[Committee, dict[str, Any], pd.DataFrame]:
        rows = self._rows(samples)
        held, splits = self._inner_folds(rows, samples.table["target"], seed)
        template, selector, chosen = self._parts(rows, splits, seed)

        candidates = [clone(template).set_params(**values) for values in ParameterGrid(self.config.grid)]
        labels = rows.labels()
        found, ranks = np.zeros((2, len(candidates), len(rows.x), len(rows.classes)))
        for train, test in splits:
            for index, committee in enumerate(self._committees(rows.take(train), selector, candidates)):
                p = committee(rows.x)
                if not np.isfinite(p).all():
                    raise ValueError("its probabilities are not numbers, as when no feature varies between people")
                found[index, test] = p[test]
                ranks[index, test] = place_among(p[test], p[train], labels[train])
        by_sample = [mean_by_sample(each, rows.sample) for each in found]
        best = int(self._best(samples, by_sample, np.ones((1, len(samples.table))))[0])
        # The AUC of the best settings would favour some grids, so each part is ranked by the others' choice.
        others = np.array([~samples.table["subject"].isin(group) for group in held])
        for (_, test), choice in zip(splits, self._best(samples, by_sample, others), strict=True):
            ranks[best, test] = ranks[choice, test]

        (committee,) = self._committees(rows, selector, [candidates[best]])
        chosen |= ParameterGrid(self.config.grid)[best] | {"selected_features": len(committee.columns)}
        if self.config.components:
            names = self._components()
            chosen |= {f"weight_{names[voter.columns[0]]}": voter.matrix.max() for voter in committee.voters}
        validation = samples.table[["id", "subject", "target"]].join(self.task.predictions(by_sample[best]))
        validation[self.task.rank_columns] = mean_by_sample(ranks[best], rows.sample).astype(np.float32)
        return committee, chosen, validation

    def _best(self, samples: Samples, candidates: list[np.ndarray], counted: np.ndarray) -> np.ndarray:
        """The best candidate's index for each choice [choice, sample] of samples. Classes count equally."""
        weights = counted / np.bincount(samples.labels)[samples.labels]
        classes = samples.cohort.classes
        scores = np.array(
            [probability_metrics(samples.labels, p, classes, weights)[self.config.tune_on] for p in candidates]
        )
        return scores.argmin(axis=0) if self.config.tune_on == "log_loss" else scores.argmax(axis=0)

    def _components(self) -> np.ndarray:
        patterns = self.config.components or {"all": ""}
        try:
            found = [next((k for k, v in patterns.items() if re.search(v, name)), "") for name in self.names]
        except re.error as error:
            raise PdnetError(f"model.components: {error}") from None
        if "" in found:
            raise PdnetError(f"model.components has no pattern for the feature {self.names[found.index('')]}")
        return np.array(found)

    def _selection_target(self, rows: FeatureRows) -> np.ndarray:
        if self.config.select_on_score and CLINICAL_SCORE in rows.table:
            return rows.column(CLINICAL_SCORE).astype(float)
        return rows.labels().astype(float)

    def _committees(self, rows: FeatureRows, selector: Any, candidates: list[Any]) -> list[Committee]:
        """Scale, select and fit on these rows alone."""
        scaler = Scaler.fit(rows.x)
        y = rows.labels()
        count = len(rows.classes)
        x = scaler(rows.x)
        columns = np.arange(rows.x.shape[1])
        if selector and len(set(y)) > 1:
            target = self._selection_target(rows) if isinstance(selector, LassoSelector) else y
            columns = clone(selector).fit(x, target).get_support(indices=True)
        components = self._components()
        rows, y = rows.with_ties()
        x = scaler(rows.x)

        def voters(estimator: Any) -> list[Voter]:
            if self.config.components and len(set(y)) > 1:
                ensemble = ComponentEnsemble(
                    estimator, components[columns].tolist(), weights=self.config.component_weights
                )
                ensemble.fit(x[:, columns], y, rows.column("subject"))
                return [
                    Voter(v.estimator, columns[v.columns], v.matrix @ np.eye(count)[ensemble.classes_])
                    for v in ensemble.voters_
                ]
            if self.config.raters == "ignore":
                return [Voter.fit(estimator, x, y, columns, count, rows.weights)]
            found = []
            for ratings in (rows.labels(name) for name in rows.table if name.startswith(RATER_PREFIX)):
                if (rated := ratings >= 0).any():
                    voter = Voter.fit(estimator, x[rated], ratings[rated], columns, count, rows.weights[rated])
                    found.append(
                        voter.then(bias_matrix(ratings[rated], y[rated], count))
                        if self.config.raters == "correct"
                        else voter
                    )
            return found

        return [Committee(scaler, voters(estimator)) for estimator in candidates]


class RegressorSearch(Search):
    """It tunes on the mean absolute error."""

    def check(self) -> None:
        if self.config.components or self.config.raters != "ignore" or self.config.tune_on != "log_loss":
            raise PdnetError("model.components, model.raters and model.tune_on need classes, and this is a regression")
        if not is_regressor(seeded_estimator(self.config.estimator, "model.estimator", 0)):
            raise PdnetError(
                f"{self.config.name} cannot learn a number; choose model=ridge, svm, random_forest or another regressor"
            )
        if self.config.selector and isinstance(
            seeded_estimator(self.config.selector, "selector", 0), _TESTS_OF_CLASSES
        ):
            raise PdnetError(
                "this selector tests classes against each other; for a regression choose lasso, prune or none"
            )

    def tune(self, samples: Samples, seed: int) -> tuple[Regressor, dict[str, Any], pd.DataFrame]:
        rows = self._rows(samples)
        _, splits = self._inner_folds(rows, self.task.strata(samples.table), seed)
        template, selector, chosen = self._parts(rows, splits, seed)
        grid = ParameterGrid(self.config.grid)
        candidates = [clone(template).set_params(**values) for values in grid]
        found = np.zeros((len(candidates), len(rows.x), 1))
        for train, test in splits:
            for index, regressor in enumerate(self._regressors(rows.take(train), selector, candidates)):
                found[index, test] = regressor(rows.x[test])
        if not np.isfinite(found).all():
            raise ValueError("its predictions are not numbers")
        by_sample = [mean_by_sample(each, rows.sample) for each in found]
        best = int(np.argmin([np.abs(each[:, 0] - numbers(samples.table["target"])).mean() for each in by_sample]))
        (regressor,) = self._regressors(rows, selector, [candidates[best]])
        chosen |= grid[best] | {"selected_features": len(regressor.columns)}
        return (
            regressor,
            chosen,
            samples.table[["id", "subject", "target"]].join(self.task.predictions(by_sample[best])),
        )

    def _selection_target(self, rows: FeatureRows) -> np.ndarray:
        return rows.column("target").astype(float)

    def _regressors(self, rows: FeatureRows, selector: Any, candidates: list[Any]) -> list[Regressor]:
        """Scale, select and fit on these rows alone."""
        y = self._selection_target(rows)
        columns = np.arange(rows.x.shape[1])
        if selector and np.ptp(y):
            columns = clone(selector).fit(Scaler.fit(rows.x)(rows.x), y).get_support(indices=True)
        return [Regressor.fit(estimator, rows.x, y, rows.weights, columns) for estimator in candidates]


def seeded_estimator(spec: dict[str, Any], where: str, seed: int) -> Any:
    library = str(spec.get("_target_")).partition(".")[0]
    if library in ("xgboost", "lightgbm"):
        import_extra(library, "classical")
    made = build(spec, BaseEstimator, where, trusted=True)
    return made.set_params(random_state=seed % 2**31) if made.get_params().get("random_state", 0) is None else made
