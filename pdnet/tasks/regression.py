"""Regression: a number, which is scored in the label's own unit."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from pdnet.datasets.cohort import CLINICAL_SCORE, Cohort
from pdnet.datasets.outliers import with_far_labels_noted
from pdnet.datasets.samples import Samples
from pdnet.errors import PdnetError
from pdnet.evaluation.groups import rank_correlation
from pdnet.evaluation.intervals import ANY, CORRELATION, POSITIVE, Range, Statistics
from pdnet.evaluation.metrics import AGREEMENT, agreement_metrics, agreement_ranges, mean, ratio
from pdnet.evaluation.raters import compare_scores, rater_table, raters_in, with_ratings
from pdnet.evaluation.scoring import UNITS, Level
from pdnet.registry import TARGET
from pdnet.settings import read_conf
from pdnet.tasks.base import RawOutputs, Task

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from torch import Tensor

    from pdnet.tasks.losses import Criterion
    from pdnet.training.options import LossConfig
    from pdnet.transforms.graph import Symbol

log = logging.getLogger(__name__)

_LEAST_SPREAD = 1e-4  # of the labels, as a share of their mean: models answer with seven digits
_SETTINGS_OF_CLASS_LOSSES = ("kind", "class_weights")
LIMITS_OF_AGREEMENT = 1.96  # standard deviations of the error, to each side of the bias
_MAX_SCORE = 10  # whole numbers from 0 to this are a score, on which raters can agree exactly
_RANGES = {"mae": POSITIVE, "rmse": POSITIVE, "spearman": CORRELATION, "icc": CORRELATION}


def numbers(column: pd.Series) -> np.ndarray:
    return column.to_numpy(dtype=float)


def is_score(values: np.ndarray) -> bool:
    return bool(len(values) and np.isin(values, range(_MAX_SCORE + 1)).all())


def variance(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """With n - 1 below, for `weights` [draw, row] that say how often each row counts."""
    centred = values - values.mean()
    count = weights.sum(axis=1)
    return ratio((mean(centred**2, weights) - mean(centred, weights) ** 2).clip(0) * count, count - 1)


def icc(first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """ICC(2,1): the absolute agreement of two raters, from their two-way analysis of variance."""
    count = weights.sum(axis=1)
    rows = variance(first + second, weights) / 2
    error = variance(first - second, weights) / 2
    raters = count * mean(first - second, weights) ** 2 / 2
    return ratio(rows - error, rows + error + 2 * ratio(raters - error, count)).clip(-1, 1)


@dataclass(frozen=True)
class LabelScale:
    """Models learn standardised labels, so that no setting depends on the label's unit."""

    centre: float
    spread: float

    @classmethod
    def of(cls, labels: np.ndarray) -> "LabelScale":
        """Equal labels have no spread, and a model of them gives that label."""
        return cls(float(labels.mean()), float(labels.std()) if np.ptp(labels) else 0.0)

    def apply(self, labels: np.ndarray) -> np.ndarray:
        return (labels - self.centre) / (self.spread or 1.0)

    def undo(self, outputs: np.ndarray) -> np.ndarray:
        return outputs * self.spread + self.centre


class Regression(Task):
    """A joint matters in a heatmap whether it raises the number or lowers it."""

    name = "regression"
    example_models = "a number, such as model=stgcn or model=ridge"
    output_names = ("value", "member_values")
    evidence_has_sign = False
    baseline_notes: ClassVar[Mapping[str, str]] = {
        "mean": "The mean baseline always gives the mean label of everybody whom any fold trains on.",
        **Task.baseline_notes,
    }
    headline = baseline_metric = "mae"
    baseline_unit = "in mean absolute error"
    second_metric = "spearman"
    constant_baseline = "mean"
    lower_is_better = frozenset({"mae", "rmse"})
    numeric = True
    names: ClassVar[Mapping[str, str]] = {
        "mae": "Mean absolute error",
        "rmse": "Root mean squared error",
        "spearman": "Spearman correlation",
        "icc": "ICC(2,1)",
        "accuracy": "Exact agreement",
        "within_one": "Within one point",
        "quadratic_kappa": "Quadratic weighted kappa",
        "bias": "Bias: prediction minus label",
    }

    # Targets

    @classmethod
    def for_cohort(cls, cohort: Cohort) -> Self:
        return cls()

    def with_targets(self, samples: Samples) -> Samples:
        """The target is the score behind the cohort's classes if it has one, and otherwise its label."""
        cohort = samples.cohort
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
        return with_far_labels_noted(replace(samples, table=table, cohort=replace(cohort, classes=(), ordered=True)))

    def describe(self) -> str:
        return "Gives: one number, in the unit of its training labels"

    # Head and loss

    @property
    def outputs(self) -> int:
        return 1

    def loss_settings(self, given: dict[str, Any]) -> dict[str, Any]:
        settings = {key: value for key, value in given.items() if key not in _SETTINGS_OF_CLASS_LOSSES}
        if given.get(TARGET):
            return settings
        if given.get("kind") == "ordinal":
            log.warning("Warning: loss=ordinal needs classes, so this regression uses loss=huber")
        settings.pop("label_smoothing", None)
        return settings | read_conf("loss/huber")

    def check_loss(self, loss: "LossConfig") -> None:
        from pdnet.tasks.losses import check_regression_loss

        check_regression_loss(loss)

    def criterion(self, loss: "LossConfig", train: pd.DataFrame) -> "Criterion":
        from pdnet.tasks.losses import RegressionCriterion

        scale = LabelScale.of(numbers(train["target"]))
        return RegressionCriterion(loss, scale.centre, scale.spread)

    def activate(self, outputs: "Tensor") -> "Tensor":
        return outputs

    # Decoding

    def decode_in_graph(self, outputs: "Symbol") -> RawOutputs:
        return {"prediction": (outputs[..., 0].mean(), ())}

    def evidence(self, predictions: pd.Series) -> np.ndarray:
        return np.ones((len(predictions), 1))

    # Baselines, figures and metrics

    def baselines(self, train: pd.DataFrame, test: pd.DataFrame, everybody: pd.DataFrame, ranked: bool) -> pd.DataFrame:
        from pdnet.tasks.baselines import value_baselines

        return value_baselines(train, test, everybody)

    def figures(self, predictions: pd.DataFrame) -> dict[str, "Figure"]:
        from pdnet.tasks.figures import agreement

        level = self.level(predictions)
        return {"Agreement, and Bland–Altman plot": agreement(self.at(predictions, level), self, UNITS[level])}

    def note_on_people(self, level: Level) -> str:
        if level == "subject":
            return ""
        return "Labels vary within a person here, so these scores compare their mean label and mean prediction."

    def _thirds(self, samples: pd.DataFrame) -> np.ndarray:
        """The upper limits of all groups but the last. Tied labels make fewer groups."""
        values = numbers(samples["target"])
        limits = np.unique(np.quantile(values, [1 / 3, 2 / 3], method="lower"))
        return limits[limits < values.max()]

    def strata_names(self, samples: pd.DataFrame) -> tuple[str, ...]:
        limits = self._thirds(samples)
        shown = [f"{limit:.4g}" for limit in limits]
        shown = shown if len(set(shown)) == len(shown) else list(map(str, limits))
        if not shown:
            return ("all",)
        return (f"up_to_{shown[0]}", *(f"{low}_to_{high}" for low, high in pairwise(shown)), f"above_{shown[-1]}")

    def strata(self, samples: pd.DataFrame) -> pd.Series:
        group = np.searchsorted(self._thirds(samples), numbers(samples["target"]))
        return pd.Series(np.array(self.strata_names(samples))[group], samples.index)

    def table(self, outputs: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame({"prediction": outputs[:, 0].astype(float)})

    def merge(self, predictions: pd.DataFrame, by: str) -> pd.DataFrame:
        """With the mean prediction. The label stays as it was written unless it varies, and is then the mean."""
        groups = predictions.astype({"prediction": float}).groupby(by, sort=False)
        merged = groups.head(1).reset_index(drop=True).assign(prediction=groups["prediction"].mean().to_numpy())
        if groups["target"].nunique().max() > 1:
            merged["target"] = predictions.astype({"target": float}).groupby(by, sort=False)["target"].mean().to_numpy()
        return merged

    def level(self, predictions: pd.DataFrame) -> Level:
        return "subject" if predictions.groupby("subject")["target"].nunique().max() == 1 else "sample"

    def at(self, predictions: pd.DataFrame, level: Level) -> pd.DataFrame:
        return predictions if level == "sample" else self.merge(predictions, "subject")

    def statistics(self, rows: pd.DataFrame) -> Statistics:
        true = numbers(rows["target"])
        found = numbers(rows["prediction"])
        error = found - true

        def compute(weights: np.ndarray) -> dict[str, np.ndarray]:
            bias = mean(error, weights)
            reach = LIMITS_OF_AGREEMENT * np.sqrt(variance(error, weights))
            return {
                "mae": mean(np.abs(error), weights),
                "rmse": np.sqrt(mean(error**2, weights)),
                "spearman": rank_correlation(true, found, weights),
                "icc": icc(true, found, weights),
                "bias": bias,
                "lower_limit_of_agreement": bias - reach,
                "upper_limit_of_agreement": bias + reach,
            } | (agreement_metrics(true, found, weights, rounded=True) if is_score(true) else {})

        return compute

    def relabelled(self, rows: pd.DataFrame) -> Callable[[np.ndarray], np.ndarray]:
        true = numbers(rows["target"])
        found = numbers(rows["prediction"])
        return lambda donors: np.abs(found - true[donors]).mean(axis=1)

    def tallies(self, rows: pd.DataFrame) -> np.ndarray:
        errors = np.abs(numbers(rows["prediction"]) - numbers(rows["target"]))
        return np.stack([errors, np.ones(len(rows))], axis=1)

    def ranges(self, rows: pd.DataFrame) -> Callable[[str], Range]:
        if not is_score(true := numbers(rows["target"])):
            return lambda name: _RANGES.get(name, ANY)
        of_agreement = agreement_ranges(true, rows["subject"].to_numpy())
        return lambda name: of_agreement(name) if name in AGREEMENT else _RANGES.get(name, ANY)

    def rated_on_scale(self, rows: pd.DataFrame) -> bool:
        """The label may be the raters' mean, and so need not be whole."""
        ratings = np.array([self.points(rows[name]) for name in raters_in(rows)])
        return is_score(ratings[np.isfinite(ratings)]) and is_score(np.rint(numbers(rows["target"])))

    def tables(
        self, predictions: pd.DataFrame, samples: pd.DataFrame, constant: pd.DataFrame
    ) -> dict[str, pd.DataFrame]:
        if not self.rated_on_scale(rows := with_ratings(predictions, samples)):
            return {}
        return {"raters": rater_table(rows, self.points, partial(compare_scores, True))}
