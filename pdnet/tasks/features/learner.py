"""Fitting classical models, with every choice made by cross-validation inside the training people."""

import re
import warnings
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import ParameterGrid

from pdnet.datasets.cohort import CLINICAL_SCORE, RATER_PREFIX, TIED_WITH, Cohort
from pdnet.datasets.feature_tables import Measured
from pdnet.datasets.samples import CohortInfo, Samples
from pdnet.errors import PdnetError, import_extra
from pdnet.evaluation.metrics import probability_metrics
from pdnet.measures.features import Features, GivenFeatures
from pdnet.measures.wrist_features import WristFeatures
from pdnet.models.committees import ComponentEnsemble, Voter, bias_matrix
from pdnet.models.scaler import Scaler
from pdnet.models.selectors import LassoSelector, Splits
from pdnet.settings import build, settings
from pdnet.tasks.classes.ranks import place_among
from pdnet.tasks.classes.scoring import ClassesScoring
from pdnet.tasks.features.committee import Committee, FoldModel
from pdnet.tasks.features.method import AnyFeatures, FeaturesMethod, recording_means
from pdnet.training.folds import deal
from pdnet.training.learner import Fitted, Learner, Member


@dataclass(frozen=True)
class Rows:
    """Features [row, feature], with each row's recording in `table`."""

    x: np.ndarray
    sample: np.ndarray
    table: pd.DataFrame
    classes: tuple[str, ...]

    def take(self, rows: np.ndarray) -> "Rows":
        return replace(self, x=self.x[rows], sample=self.sample[rows])

    def column(self, name: str) -> np.ndarray:
        return self.table[name].to_numpy()[self.sample]

    def labels(self, name: str = "target") -> np.ndarray:
        """Class indices, -1 where blank."""
        return pd.Index(self.classes).get_indexer(self.column(name))

    def with_ties(self) -> tuple["Rows", np.ndarray]:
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


@settings
class FeaturesLearner(Learner):
    """conf/model/classical.yaml explains each field."""

    tasks: ClassVar[tuple[str, ...]] = ("classes",)
    groups: ClassVar[tuple[str, ...]] = ("features",)
    trains_on_validation: ClassVar[bool] = True

    name: str
    estimator: dict[str, Any]
    grid: dict[str, list[Any]] = Field(default_factory=dict)
    pool: bool = True
    inner_k: Annotated[int, Field(ge=2)] | None = None
    tune_on: Literal["log_loss", "micro_auc"] = "log_loss"
    select_on_score: bool = True
    raters: Literal["ignore", "average", "correct"] = "ignore"
    components: dict[str, str] | None = None
    component_weights: Literal["stacked", "equal"] = "stacked"
    selector: dict[str, Any] | None = None

    features: AnyFeatures

    @property
    def preparer(self) -> Features:
        return self.features

    @property
    def groups_read(self) -> tuple[str, ...]:
        return ("selector",) if isinstance(self.features, GivenFeatures) else ("selector", "features")

    def suited_to(self, cohort: Cohort) -> "FeaturesLearner":
        if isinstance(self.features, WristFeatures):
            return replace(self, features=self.features.suited_to(cohort))
        return (
            replace(self, features=GivenFeatures(columns=cohort.feature_names))
            if isinstance(cohort, Measured)
            else self
        )

    def method(self, cohort: CohortInfo) -> FeaturesMethod:
        if self.components and self.raters != "ignore":
            raise PdnetError("model.components and model.raters cannot be combined")
        if not self.features.names:
            raise PdnetError("the cohort has no feature columns")
        self._components()
        name = self.name
        if self.components:
            name += " per component"
        elif self.raters != "ignore":
            name += " per rater"
        return FeaturesMethod(
            classes=cohort.classes, ordered=cohort.ordered, preprocess=self.features, name=name, pool=self.pool
        )

    def _components(self) -> np.ndarray:
        patterns = self.components or {"all": ""}
        try:
            found = [next((k for k, v in patterns.items() if re.search(v, name)), "") for name in self.features.names]
        except re.error as error:
            raise PdnetError(f"model.components: {error}") from None
        if "" in found:
            raise PdnetError(f"model.components has no pattern for the feature {self.features.names[found.index('')]}")
        return np.array(found)

    def fit(self, member: Member) -> Fitted:
        """The loop's training and validation people are pooled, and then cross-validated here."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                warnings.filterwarnings("ignore", "Only one sample available")  # LDA, on a class of one
                committee, chosen, validation = self.tune(member.train.joined(member.validation), member.seed)
        except (ValueError, TypeError) as error:
            raise PdnetError(f"{self.name} cannot be fitted to {member.name}: {error}") from None
        return Fitted(committee.weights(), pd.DataFrame([{"epoch": 0} | chosen]), validation)

    def on_everybody(self, member: Member, history: pd.DataFrame) -> Member:
        return member

    def _rows(self, samples: Samples) -> Rows:
        if self.raters != "ignore" and not any(name.startswith(RATER_PREFIX) for name in samples.table):
            raise PdnetError("model.raters needs a cohort with rater columns")
        x, sample = samples.windows, samples.sample
        if self.pool:
            x, sample = recording_means(x, sample), np.arange(len(samples.table))
        return Rows(x, sample, samples.table, samples.cohort.classes)

    def _inner_folds(self, rows: Rows, strata: pd.Series, seed: int) -> tuple[list[tuple[str, ...]], Splits]:
        """Each part's people, and the rows that train and test it."""
        counts, people = pd.crosstab(rows.table["subject"], strata), rows.column("subject")
        held = deal(counts, min(self.inner_k or len(counts), len(counts)), np.random.default_rng(seed))
        masks = (np.isin(people, group) for group in held)
        return held, [(np.flatnonzero(~mask), np.flatnonzero(mask)) for mask in masks]

    def _parts(self, rows: Rows, splits: Splits, seed: int) -> tuple[Any, Any, dict[str, Any]]:
        """The unfitted estimator and selector, and what was chosen for the selector."""
        template = seeded_estimator(self.estimator, "model.estimator", seed)
        selector = self.selector and seeded_estimator(self.selector, "selector", seed)
        if not isinstance(selector, LassoSelector):
            return template, selector, {}
        selector.search(Scaler.fit(rows.x)(rows.x), self._selection_target(rows), splits)
        return template, selector, {"lasso_penalty": selector.alpha}

    def tune(self, samples: Samples, seed: int) -> tuple[FoldModel, dict[str, Any], pd.DataFrame]:
        """The fitted model, the settings that it chose, and their held-out predictions for these samples."""
        rows = self._rows(samples)
        held, splits = self._inner_folds(rows, samples.table["target"], seed)
        template, selector, chosen = self._parts(rows, splits, seed)

        candidates = [clone(template).set_params(**values) for values in ParameterGrid(self.grid)]
        labels = rows.labels()
        found, ranks = np.zeros((2, len(candidates), len(rows.x), len(rows.classes)))
        for train, test in splits:
            for index, committee in enumerate(self._committees(rows.take(train), selector, candidates)):
                p = committee(rows.x)
                if not np.isfinite(p).all():
                    raise ValueError("its probabilities are not numbers, as when no feature varies between people")
                found[index, test], ranks[index, test] = p[test], place_among(p[test], p[train], labels[train])
        by_sample = [pd.DataFrame(each).groupby(rows.sample).mean().to_numpy() for each in found]
        best = int(self._best(samples, by_sample, np.ones((1, len(samples.table))))[0])
        # The AUC of the best settings would favour some grids, so each part is ranked by the others' choice.
        others = np.array([~samples.table["subject"].isin(group) for group in held])
        for (_, test), choice in zip(splits, self._best(samples, by_sample, others), strict=True):
            ranks[best, test] = ranks[choice, test]

        (committee,) = self._committees(rows, selector, [candidates[best]])
        chosen |= ParameterGrid(self.grid)[best] | {"selected_features": len(committee.columns)}
        if self.components:
            names = self._components()
            chosen |= {f"weight_{names[voter.columns[0]]}": voter.matrix.max() for voter in committee.voters}
        scoring = ClassesScoring(samples.cohort.classes, samples.cohort.ordered)
        validation = samples.table[["id", "subject", "target"]].join(scoring.table(by_sample[best]))
        validation[scoring.rank_columns] = recording_means(ranks[best], rows.sample)
        return committee, chosen, validation

    def _best(self, samples: Samples, candidates: list[np.ndarray], counted: np.ndarray) -> np.ndarray:
        """The best candidate's index for each choice [choice, sample] of samples. Classes count equally."""
        weights, classes = counted / np.bincount(samples.labels)[samples.labels], samples.cohort.classes
        scores = np.array([probability_metrics(samples.labels, p, classes, weights)[self.tune_on] for p in candidates])
        return scores.argmin(axis=0) if self.tune_on == "log_loss" else scores.argmax(axis=0)

    def _selection_target(self, rows: Rows) -> np.ndarray:
        if self.select_on_score and CLINICAL_SCORE in rows.table:
            return rows.column(CLINICAL_SCORE).astype(float)
        return rows.labels().astype(float)

    def _committees(self, rows: Rows, selector: Any, candidates: list[Any]) -> list[Committee]:
        """Scale, select and fit on these rows alone."""
        scaler, y, count = Scaler.fit(rows.x), rows.labels(), len(rows.classes)
        x, columns = scaler(rows.x), np.arange(rows.x.shape[1])
        if selector and len(set(y)) > 1:
            target = self._selection_target(rows) if isinstance(selector, LassoSelector) else y
            columns = clone(selector).fit(x, target).get_support(indices=True)
        components = self._components()
        rows, y = rows.with_ties()
        x = scaler(rows.x)

        def voters(estimator: Any) -> list[Voter]:
            if self.components and len(set(y)) > 1:
                ensemble = ComponentEnsemble(estimator, components[columns].tolist(), weights=self.component_weights)
                ensemble.fit(x[:, columns], y, rows.column("subject"))
                return [
                    Voter(v.estimator, columns[v.columns], v.matrix @ np.eye(count)[ensemble.classes_])
                    for v in ensemble.voters_
                ]
            if self.raters == "ignore":
                return [Voter.fit(estimator, x, y, columns, count, rows.weights)]
            found = []
            for ratings in (rows.labels(name) for name in rows.table if name.startswith(RATER_PREFIX)):
                if (rated := ratings >= 0).any():
                    voter = Voter.fit(estimator, x[rated], ratings[rated], columns, count, rows.weights[rated])
                    found.append(
                        voter.then(bias_matrix(ratings[rated], y[rated], count)) if self.raters == "correct" else voter
                    )
            return found

        return [Committee(scaler, voters(estimator)) for estimator in candidates]


def seeded_estimator(spec: dict[str, Any], where: str, seed: int) -> Any:
    library = str(spec.get("_target_")).partition(".")[0]
    if library in ("xgboost", "lightgbm"):
        import_extra(library, "classical")
    made = build(spec, BaseEstimator, where, trusted=True)
    return made.set_params(random_state=seed % 2**31) if made.get_params().get("random_state", 0) is None else made
