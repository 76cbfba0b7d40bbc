"""Scores of numbers, in the label's own unit."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import ClassVar

import numpy as np
import pandas as pd

from pdnet.evaluation.groups import rank_correlation
from pdnet.evaluation.intervals import ANY, CORRELATION, POSITIVE, Range, Statistics
from pdnet.evaluation.metrics import mean, ratio
from pdnet.evaluation.scoring import Level, Scoring

LIMITS_OF_AGREEMENT = 1.96  # standard deviations of the error, to each side of the bias
_RANGES = {"mae": POSITIVE, "rmse": POSITIVE, "spearman": CORRELATION, "icc": CORRELATION}


def numbers(column: pd.Series) -> np.ndarray:
    return column.to_numpy(dtype=float)


def variance(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """With n - 1 below, for `weights` [draw, row] that say how often each row counts."""
    centred, count = values - values.mean(), weights.sum(axis=1)
    return ratio((mean(centred**2, weights) - mean(centred, weights) ** 2).clip(0) * count, count - 1)


def icc(first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """ICC(2,1): the absolute agreement of two raters, from their two-way analysis of variance."""
    count = weights.sum(axis=1)
    rows, error = variance(first + second, weights) / 2, variance(first - second, weights) / 2
    raters = count * mean(first - second, weights) ** 2 / 2
    return ratio(rows - error, rows + error + 2 * ratio(raters - error, count)).clip(-1, 1)


class ValuesScoring(Scoring):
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
        "bias": "Bias: prediction minus label",
    }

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
        true, found = numbers(rows["target"]), numbers(rows["prediction"])
        error = found - true

        def compute(weights: np.ndarray) -> dict[str, np.ndarray]:
            bias, reach = mean(error, weights), LIMITS_OF_AGREEMENT * np.sqrt(variance(error, weights))
            return {
                "mae": mean(np.abs(error), weights),
                "rmse": np.sqrt(mean(error**2, weights)),
                "spearman": rank_correlation(true, found, weights),
                "icc": icc(true, found, weights),
                "bias": bias,
                "lower_limit_of_agreement": bias - reach,
                "upper_limit_of_agreement": bias + reach,
            }

        return compute

    def relabelled(self, rows: pd.DataFrame) -> Callable[[np.ndarray], np.ndarray]:
        true, found = numbers(rows["target"]), numbers(rows["prediction"])
        return lambda donors: np.abs(found - true[donors]).mean(axis=1)

    def tallies(self, rows: pd.DataFrame) -> np.ndarray:
        errors = np.abs(numbers(rows["prediction"]) - numbers(rows["target"]))
        return np.stack([errors, np.ones(len(rows))], axis=1)

    def ranges(self, rows: pd.DataFrame) -> Callable[[str], Range]:
        return lambda name: _RANGES.get(name, ANY)
