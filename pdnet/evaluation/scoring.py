"""From a table of predictions to scores."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from pdnet.datasets.cohort import RATER_PREFIX
from pdnet.errors import PdnetError, listed
from pdnet.evaluation.chance import Chance, against_chance
from pdnet.evaluation.intervals import Estimate, Range, Statistics, by_person, variance_factor
from pdnet.evaluation.metrics import (
    DIGITS,
    LOWER_IS_BETTER,
    label_metrics,
    macro_f1,
    metric_ranges,
    most_likely,
    probability_metrics,
)
from pdnet.evaluation.ranks import RANK_PREFIX
from pdnet.evaluation.raters import rater_table
from pdnet.evaluation.unseen import with_unseen

Aggregate = Literal["mean", "vote"]
Level = Literal["sample", "subject"]
MAJORITY = "majority"


def decide(probabilities: np.ndarray, votes: np.ndarray, aggregate: Aggregate) -> np.ndarray:
    """Class indices from [row, class] mean probabilities, or from vote counts with ties going to those."""
    return most_likely(probabilities if aggregate == "mean" else votes + probabilities / 2)


@dataclass(frozen=True)
class Scoring:
    """Scores tables of id, subject, target, prediction and p_<class>."""

    balanced: ClassVar[bool] = True  # whether `baseline_metric` counts every class alike

    classes: tuple[str, ...]
    ordered: bool
    aggregate: Aggregate = "mean"

    @property
    def headline(self) -> str:
        return "macro_f1"

    @property
    def baseline_metric(self) -> str:
        """What the model and its baselines are compared on."""
        return self.headline

    @property
    def probability_columns(self) -> list[str]:
        return [f"p_{name}" for name in self.classes]

    @property
    def rank_columns(self) -> list[str]:
        return [RANK_PREFIX + name for name in self.classes]

    def ranks(self, rows: pd.DataFrame) -> np.ndarray:
        """[row, class], by which an AUC orders the rows: their ranks within folds if given, else probabilities."""
        columns = self.rank_columns if self.rank_columns[0] in rows else self.probability_columns
        return rows[columns].to_numpy(float).round(DIGITS)

    def strata(self, samples: pd.DataFrame) -> pd.Series:
        """What folds are balanced on."""
        return samples["target"]

    def indices(self, labels: pd.Series) -> np.ndarray:
        indices = pd.Index(self.classes).get_indexer(labels)
        if (indices < 0).any():
            raise PdnetError(f"expected the classes {listed(self.classes)}, found {listed(set(labels[indices < 0]))}")
        return indices

    def table(self, probabilities: np.ndarray, votes: np.ndarray | None = None) -> pd.DataFrame:
        """The prediction and p_<class> columns."""
        choice = most_likely(probabilities) if votes is None else decide(probabilities, votes, self.aggregate)
        columns = dict(zip(self.probability_columns, probabilities.T, strict=True))
        return pd.DataFrame({"prediction": np.array(self.classes)[choice]} | columns)

    def best_answers(self, probabilities: np.ndarray) -> pd.DataFrame:
        """`table`, with the predictions that suit `baseline_metric`."""
        return self.table(probabilities)

    def merge(self, predictions: pd.DataFrame, by: str) -> pd.DataFrame:
        """One row per value of `by`, from mean probabilities or votes. Its target is its most frequent."""
        groups = predictions.groupby(by, sort=False)

        def counts(column: str) -> np.ndarray:
            rows = pd.DataFrame(np.eye(len(self.classes))[self.indices(predictions[column])])
            return rows.groupby(predictions[by].to_numpy(), sort=False).sum().to_numpy()

        merged = groups.head(1).reset_index(drop=True)
        if self.rank_columns[0] in predictions:
            merged[self.rank_columns] = groups[self.rank_columns].mean().to_numpy()
        decided = self.table(groups[self.probability_columns].mean().to_numpy(), counts("prediction"))
        return merged.assign(**decided, target=np.array(self.classes)[counts("target").argmax(axis=1)])

    def level(self, predictions: pd.DataFrame) -> Level:
        """People are the unit when each has one label; otherwise samples are."""
        return "subject" if predictions.groupby("subject")["target"].nunique().max() == 1 else "sample"

    def at(self, predictions: pd.DataFrame, level: Level) -> pd.DataFrame:
        return predictions if level == "sample" else self.merge(predictions, "subject")

    def statistics(self, rows: pd.DataFrame) -> Statistics:
        target, prediction = self.indices(rows["target"]), self.indices(rows["prediction"])
        probabilities, ranks = rows[self.probability_columns].to_numpy(dtype=float), self.ranks(rows)
        return lambda weights: (
            label_metrics(target, prediction, self.classes, self.ordered, weights)
            | probability_metrics(target, probabilities, self.classes, weights, ranks)
        )

    def relabelled(self, rows: pd.DataFrame) -> Callable[[np.ndarray], np.ndarray]:
        """`baseline_metric`, as a function of the row [draw, row] whose label each row is given."""
        target, prediction = self.indices(rows["target"]), self.indices(rows["prediction"])
        return lambda donors: macro_f1(target[donors], prediction, len(self.classes))

    def ranges(self, rows: pd.DataFrame) -> Callable[[str], Range]:
        return metric_ranges(self.indices(rows["target"]), rows["subject"].to_numpy(), self.classes)

    def intervals(self, rows: pd.DataFrame) -> dict[str, Estimate]:
        """Every metric of these rows as they are."""
        widen = None
        if self.balanced:
            labels = (self.indices(rows["target"]), self.indices(rows["prediction"]))
            widen = with_unseen(*labels, rows["subject"].to_numpy(), self.classes, self.ordered)
        statistics, ranges = self.statistics(rows), self.ranges(rows)
        return by_person(statistics, rows["subject"], ranges=ranges, factor=variance_factor(rows), widen=widen)

    def estimates(self, predictions: pd.DataFrame, level: Level) -> dict[str, Estimate]:
        return self.intervals(self.at(predictions, level))

    def pooled(self, predictions: pd.DataFrame, level: Level) -> dict[str, Estimate]:
        """Estimates over several folds' predictions, in which a person may recur and is not merged."""
        return self.intervals(pd.concat([self.at(table, level) for _, table in predictions.groupby("fold")]))

    def chance(self, predictions: pd.DataFrame, level: Level) -> Chance:
        rows, lower = self.at(predictions, level), self.baseline_metric in LOWER_IS_BETTER
        return against_chance(self.relabelled(rows), rows["subject"], lower, variance_factor(rows))

    def difference(
        self,
        first: pd.DataFrame,
        second: pd.DataFrame,
        level: Level,
        metric: str,
        second_scoring: "Scoring | None" = None,
    ) -> Estimate:
        """First minus second on the samples they share, with the same people drawn for both."""
        shared = np.intersect1d(first["id"].to_numpy(dtype=str), second["id"].to_numpy(dtype=str))
        sides = ((self, first), (second_scoring or self, second))
        rows = [scoring.at(table.set_index("id").loc[shared].reset_index(), level) for scoring, table in sides]
        one, other = (scoring.statistics(table) for (scoring, _), table in zip(sides, rows, strict=True))
        own = self.ranges(rows[0])(metric)
        return by_person(
            lambda weights: {metric: one(weights)[metric] - other(weights)[metric]},
            rows[0]["subject"],
            ranges=lambda _: Range(own.low - own.high, own.high - own.low, own.people),
            factor=max(map(variance_factor, rows)),
        )[metric]

    def verdict(self, predictions: pd.DataFrame, baseline: pd.DataFrame, level: Level, name: str) -> dict[str, Any]:
        """The model against a baseline. To be clearly ahead, either must also be clearly better than chance."""
        gain = self.difference(predictions, baseline, level, self.baseline_metric)
        above, below = gain["low"] > 0, gain["high"] < 0
        better, worse = (below, above) if self.baseline_metric in LOWER_IS_BETTER else (above, below)
        if better:
            better = self.chance(predictions, level)["model_clearly_better"]
        if worse and name != MAJORITY:
            worse = self.chance(baseline, level)["model_clearly_better"]
        elif worse and self.balanced:  # guessing beats a constant here, so only a model below chance can lose to one
            worse = self.chance(predictions, level)["model_clearly_worse"]
        return {"model_minus_baseline": gain, "model_clearly_better": better, "model_clearly_worse": worse}

    def tables(
        self, predictions: pd.DataFrame, samples: pd.DataFrame, majority: pd.DataFrame
    ) -> dict[str, pd.DataFrame]:
        """Further results by name, for the run's tables folder."""
        raters = [name for name in samples if name.startswith(RATER_PREFIX)]
        if not raters:
            return {}
        rows = predictions.join(samples.set_index("id")[raters], on="id").rename(columns={"prediction": "model"})
        return {"raters": rater_table(rows, raters, self.classes, self.ordered)}

    def summary(self, predictions: pd.DataFrame, baselines: dict[str, pd.DataFrame]) -> dict[str, Any]:
        """The content of metrics.json."""
        level = self.level(predictions)

        def sections(table: pd.DataFrame) -> dict[str, Any]:
            return {"sample": self.estimates(table, "sample"), "subject": self.estimates(table, "subject")}

        beside = {}
        for name, table in baselines.items():
            table = table.assign(fold=table["id"].map(predictions.set_index("id")["fold"]))
            scores = sections(table)
            if name == MAJORITY:  # it ranks nobody
                scores = {at: {k: v for k, v in found.items() if "auc" not in k} for at, found in scores.items()}
            beside[name] = scores | self.verdict(predictions, table, level, name)
        return {
            "headline": {"level": level, "metric": self.headline, "baseline_metric": self.baseline_metric},
            "samples": len(predictions),
            "people": int(predictions["subject"].nunique()),
            **sections(predictions),
            "chance": self.chance(predictions, level),
            "baselines": beside,
        }
