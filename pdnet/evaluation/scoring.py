"""From a table of predictions to scores. Each task says what it measures; intervals and verdicts are shared."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from pdnet.evaluation.intervals import Estimate, Range, Statistics, jackknife_by_person, variance_factor
from pdnet.evaluation.metrics import ratio
from pdnet.evaluation.permutation import PermutationResult, label_permutation_test, sign_flip_level, sign_flip_test
from pdnet.evaluation.raters import rater_agreement, raters_in
from pdnet.evaluation.sets import Residuals, Sets
from pdnet.workers import parallel_map

Level = Literal["sample", "subject"]
UNITS = {"subject": "person", "sample": "recording"}
TURN_CONDITIONS = ("diagnosis", "medication", "clinical_assessment", "action")  # each gets a table of angle errors
_MIN_ROWS_FOR_WORKERS = 300  # with fewer recordings, starting workers costs more than it saves


class Scoring(ABC):
    """Scores tables of id, subject, target and prediction.

    baseline_metric: what the model and its baselines are compared on, in `baseline_unit`.
    second_metric: shown beside the headline, where it is defined.
    constant_baseline: the name of the baseline that always gives one answer.
    balanced: whether `baseline_metric` counts every label alike, however rare.
    numeric: whether targets and predictions are numbers.
    names: metrics and table columns in words, where their keys do not serve.
    """

    headline: ClassVar[str]
    baseline_metric: ClassVar[str]
    baseline_unit: ClassVar[str] = ""
    second_metric: ClassVar[str]
    constant_baseline: ClassVar[str]
    lower_is_better: ClassVar[frozenset[str]]
    balanced: ClassVar[bool] = False
    numeric: ClassVar[bool] = False
    names: ClassVar[Mapping[str, str]] = {}

    def name_of(self, key: str) -> str:
        return self.names.get(key, key.replace("_", " ").capitalize())

    def note_on_people(self, level: Level) -> str:
        """What a reader must know of the scores per person, given the headline's level."""
        return "The same recordings, weighted so that every person counts equally."

    @abstractmethod
    def strata(self, samples: pd.DataFrame) -> pd.Series:
        """Each sample's group, on which folds are balanced and by which pictures are arranged."""

    @abstractmethod
    def strata_names(self, samples: pd.DataFrame) -> tuple[str, ...]:
        """The names of the `strata`, in order."""

    @abstractmethod
    def table(self, outputs: np.ndarray) -> pd.DataFrame:
        """The prediction and its further columns, from a model's outputs [row, output]."""

    @abstractmethod
    def merge(self, predictions: pd.DataFrame, by: str) -> pd.DataFrame:
        """Merge the predictions into one row for each value of the column `by`."""

    @abstractmethod
    def level(self, predictions: pd.DataFrame) -> Level:
        """The unit of the headline score."""

    @abstractmethod
    def at(self, predictions: pd.DataFrame, level: Level) -> pd.DataFrame:
        """The rows that are scored at a level."""

    @abstractmethod
    def statistics(self, rows: pd.DataFrame) -> Statistics:
        """A function from row weights [draw, row] to each metric's values [draw]."""

    @abstractmethod
    def relabelled(self, rows: pd.DataFrame) -> Callable[[np.ndarray], np.ndarray]:
        """A function that gives `baseline_metric` under permuted labels, from the output of `permute_people`."""

    @abstractmethod
    def tallies(self, rows: pd.DataFrame) -> np.ndarray:
        """Sufficient statistics [row, tally], whose sums over the rows determine `baseline_metric`."""

    def from_totals(self, totals: np.ndarray) -> np.ndarray:
        """`baseline_metric` from such sums, [draw, tally]. For a mean they are a sum of errors and of weights."""
        return ratio(totals[:, 0], totals[:, 1])

    @abstractmethod
    def ranges(self, rows: pd.DataFrame) -> Callable[[str], Range]:
        """A function from a metric's name to its `Range`, which chooses the kind of interval."""

    @property
    def measures_severity(self) -> bool:
        return False

    def severity(self, predictions: pd.DataFrame) -> np.ndarray:
        """A fine-grained score for each row, higher for worse, if it `measures_severity`."""
        raise NotImplementedError

    @property
    def severity_scale(self) -> tuple[float, float]:
        """The lowest and the highest `severity`."""
        raise NotImplementedError

    def grades(self, labels: pd.Series) -> np.ndarray:
        """Labels on the scale of `severity`."""
        return labels.to_numpy(dtype=float)

    def rated_on_scale(self, rows: pd.DataFrame) -> bool:
        """Whether the raters' columns of these predictions hold an ordered score, which has `AGREEMENT` metrics."""
        return False

    def points(self, cells: pd.Series) -> np.ndarray:
        """Labels, ratings or predictions on such a scale, with NaN for a blank."""
        return pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float)

    def sets(self, rows: pd.DataFrame) -> Sets:
        """The kind of conformal prediction set that `coverage=` adds to such predictions."""
        return Residuals()

    def probabilities_in(self, rows: pd.DataFrame) -> list[str]:
        """The columns that hold probabilities, if any do."""
        return []

    def indices(self, labels: pd.Series) -> np.ndarray:
        """Each label's place among those columns."""
        raise NotImplementedError

    @property
    def rank_columns(self) -> list[str]:
        """The columns that `ranked` adds."""
        return []

    def ranked(self, rows: pd.DataFrame, reference: pd.DataFrame) -> pd.DataFrame:
        """Add the columns that make folds comparable. `reference` holds predictions for the fold's training people."""
        return rows

    def tables(
        self, predictions: pd.DataFrame, samples: pd.DataFrame, constant: pd.DataFrame
    ) -> dict[str, pd.DataFrame]:
        """Further results by name, for the run's tables folder. `constant` is that baseline's predictions."""
        return {}

    def intervals(self, rows: pd.DataFrame) -> dict[str, Estimate]:
        """Every metric with its interval, without merging any rows."""
        return jackknife_by_person(
            self.statistics(rows), rows["subject"], ranges=self.ranges(rows), factor=variance_factor(rows)
        )

    def estimates(self, predictions: pd.DataFrame, level: Level) -> dict[str, Estimate]:
        return self.intervals(self.at(predictions, level))

    def pooled(self, predictions: pd.DataFrame, level: Level) -> dict[str, Estimate]:
        """Estimates over several folds' predictions, in which a person may recur and is not merged."""
        return self.intervals(pd.concat([self.at(table, level) for _, table in predictions.groupby("fold")]))

    def chance(self, predictions: pd.DataFrame, level: Level) -> PermutationResult:
        """A permutation test of `baseline_metric` against chance."""
        rows = self.at(predictions, level)
        lower = self.baseline_metric in self.lower_is_better
        return label_permutation_test(self.relabelled(rows), rows["subject"], lower, variance_factor(rows) > 1)

    def difference(
        self,
        first: pd.DataFrame,
        second: pd.DataFrame,
        level: Level,
        metric: str,
        second_scoring: "Scoring | None" = None,
    ) -> Estimate:
        """First minus second on the samples they share, with the same person left out of both."""
        second_scoring = second_scoring or self
        first, second = _shared_samples(first, second)
        ours = self.at(first, level)
        theirs = second_scoring.at(second, level)
        one = self.statistics(ours)
        other = second_scoring.statistics(theirs)
        own = self.ranges(ours)(metric)
        return jackknife_by_person(
            lambda weights: {metric: one(weights)[metric] - other(weights)[metric]},
            ours["subject"],
            ranges=lambda _: Range(own.low - own.high, own.high - own.low, own.people),
            factor=max(variance_factor(ours), variance_factor(theirs)),
        )[metric]

    def paired_test(self, predictions: pd.DataFrame, baseline: pd.DataFrame, level: Level, name: str) -> dict[str, Any]:
        """The model against a baseline by a sign-flip test, whose two-sided `p` must be under `p_needed`.

        To be clearly ahead, either must also be clearly better than chance: guessing beats a constant on macro-F1.
        """
        ours, theirs = (self.at(table, level) for table in _shared_samples(predictions, baseline))
        lead, p = sign_flip_test(self.from_totals, self.tallies(ours), self.tallies(theirs), ours["subject"])
        is_error = self.baseline_metric in self.lower_is_better
        needed = sign_flip_level(variance_factor(ours) > 1, is_error)
        ahead = lead < 0 if is_error else lead > 0
        better = p < needed and ahead and self.chance(predictions, level)["model_clearly_better"]
        worse = p < needed and not ahead
        if worse and name != self.constant_baseline:
            worse = self.chance(baseline, level)["model_clearly_better"]
        elif worse and self.balanced:  # guessing beats a constant here, so only a model below chance can lose to one
            worse = self.chance(predictions, level)["model_clearly_worse"]
        return {"p": p, "p_needed": needed, "model_clearly_better": better, "model_clearly_worse": worse}

    def verdict(self, predictions: pd.DataFrame, baseline: pd.DataFrame, level: Level, name: str) -> dict[str, Any]:
        """The model's difference from a baseline, and the `paired_test` of it."""
        gain = self.difference(predictions, baseline, level, self.baseline_metric)
        return {"model_minus_baseline": gain} | self.paired_test(predictions, baseline, level, name)

    def beside_raters(self, predictions: pd.DataFrame, baselines: dict[str, pd.DataFrame]) -> dict[str, Any]:
        """The `rater_agreement` of the model and of the constant baseline, if several raters gave an ordered score."""
        if len(raters := raters_in(predictions)) < 2 or not self.rated_on_scale(predictions):
            return {}
        answers = {"model": self.points(predictions["prediction"])}
        if (constant := baselines.get(self.constant_baseline)) is not None:
            answers["constant"] = self.points(predictions["id"].map(constant.set_index("id")["prediction"]))
        ratings = np.array([self.points(predictions[name]) for name in raters])
        found = rater_agreement(predictions, ratings, answers, self.numeric)
        return {"rater_agreement": found} if found else {}

    def summary(self, predictions: pd.DataFrame, baselines: dict[str, pd.DataFrame]) -> dict[str, Any]:
        """The content of metrics.json. The `predictions` may have the raters' columns."""
        level = self.level(predictions)

        def sections(table: pd.DataFrame) -> dict[str, Any]:
            return {"sample": self.estimates(table, "sample"), "subject": self.estimates(table, "subject")}

        def beside(name: str) -> dict[str, Any]:
            table = baselines[name].assign(fold=baselines[name]["id"].map(predictions.set_index("id")["fold"]))
            scores = sections(table)
            if name == self.constant_baseline:  # it ranks nobody
                scores = {at: {k: v for k, v in found.items() if "auc" not in k} for at, found in scores.items()}
            return scores | self.verdict(predictions, table, level, name)

        each = parallel_map if len(predictions) >= _MIN_ROWS_FOR_WORKERS else map
        return {
            "headline": {"level": level, "metric": self.headline, "baseline_metric": self.baseline_metric},
            "samples": len(predictions),
            "people": int(predictions["subject"].nunique()),
            **sections(predictions),
            "chance": self.chance(predictions, level),
            "baselines": dict(zip(baselines, each(beside, list(baselines)), strict=True)),
            **self.beside_raters(predictions, baselines),
        }


def _shared_samples(first: pd.DataFrame, second: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both tables' rows for the ids that they share, in one order."""
    ids = (table["id"].to_numpy(dtype=str) for table in (first, second))
    _, ours, theirs = np.intersect1d(*ids, return_indices=True)
    return first.take(ours).reset_index(drop=True), second.take(theirs).reset_index(drop=True)
