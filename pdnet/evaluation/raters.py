"""The model beside each rater and their consensus."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from pdnet.datasets.cohort import RATER_PREFIX
from pdnet.datasets.raters import holds_ratings
from pdnet.evaluation.intervals import Estimate, jackknife_by_person, spread_out, variance_factor
from pdnet.evaluation.metrics import AGREEMENT, agreement_metrics, agreement_ranges, label_metrics, metric_ranges, ratio

# Scores [row] of the reference and of the one who is judged, their people and the variance's factor, to estimates.
Compare = Callable[[np.ndarray, np.ndarray, np.ndarray, float], Mapping[str, Estimate]]


def raters_in(table: pd.DataFrame) -> list[str]:
    return [name for name in map(str, table) if name.startswith(RATER_PREFIX) and holds_ratings(name)]


def with_ratings(predictions: pd.DataFrame, samples: pd.DataFrame) -> pd.DataFrame:
    return predictions.join(samples.set_index("id")[raters_in(samples)], on="id")


def rater_table(rows: pd.DataFrame, answers: Callable[[pd.Series], np.ndarray], compare: Compare) -> pd.DataFrame:
    """Agreement of every pair among the model, the raters and the consensus, on the recordings that both answered.

    rows: predictions with the raters' columns. answers: turns a column into numbers, with NaN for no answer.

    A rater is part of the consensus, which flatters that row; rater against rater is the fair bar for the model.
    """
    columns = {"model": "prediction", **{name: name for name in raters_in(rows)}, "consensus": "target"}
    given = {name: answers(rows[column]) for name, column in columns.items()}
    names = list(given)
    table = []
    for place, first in enumerate(names):
        for second in reversed(names[place + 1 :]):
            if (both := np.isfinite(given[first] + given[second])).any():
                factor = variance_factor(rows) if first == "model" else 1.0
                scores = compare(given[second][both], given[first][both], rows["subject"].to_numpy()[both], factor)
                table.append({"who": first, "against": second, "recordings": int(both.sum())} | spread_out(scores))
    return pd.DataFrame(table)


def compare_classes(
    ordered: bool, true: np.ndarray, found: np.ndarray, people: np.ndarray, factor: float
) -> dict[str, Estimate]:
    """A `Compare` for classes, each of which is given as a number."""
    values = np.unique([true, found])
    target, prediction = np.searchsorted(values, [true, found])
    classes = list(map(str, values))
    statistics = partial(label_metrics, target, prediction, classes, ordered)
    scores = jackknife_by_person(statistics, people, ranges=metric_ranges(target, people, classes), factor=factor)
    return {name: scores[name] for name in ("accuracy", "macro_f1", "quadratic_kappa" if ordered else "kappa")}


def compare_scores(
    rounded: bool, true: np.ndarray, found: np.ndarray, people: np.ndarray, factor: float
) -> dict[str, Estimate]:
    """A `Compare` for classes on a scale, or for numbers that are to be `rounded` to it."""
    statistics = partial(agreement_metrics, true, found, rounded=rounded)
    scores = jackknife_by_person(statistics, people, ranges=agreement_ranges(true, people), factor=factor)
    if not rounded:
        return scores | compare_classes(True, true, found, people, factor)
    # The raters' mean may lie between two scores, and nobody can then agree with it exactly.
    return {"mae": scores["mae"]} if (true % 1).any() else scores


def rater_agreement(
    rows: pd.DataFrame, ratings: np.ndarray, answers: Mapping[str, np.ndarray], rounded: bool
) -> dict[str, Any] | None:
    """How well one rater agrees with another, and how well each of `answers` [row] agrees with a rater.

    ratings: [rater, row], NaN where there is none. The result is None unless some row has two.

    Each pair of raters is scored on the recordings that both rated, and the answers against both of them on those
    same recordings. The pairs are then averaged by their numbers of recordings, which for kappa is Light's.
    """
    shared = np.isfinite(ratings).sum(axis=0) > 1
    if not shared.any():
        return None
    ratings = ratings[:, shared]
    pairs = [pair for pair in combinations(ratings, 2) if np.isfinite(pair[0] + pair[1]).any()]
    people = rows["subject"].to_numpy()[shared]

    def statistics(answer: np.ndarray | None, weights: np.ndarray) -> dict[str, np.ndarray]:
        totals, sizes = np.zeros((2, len(AGREEMENT), len(weights)))
        for first, second in pairs:
            both = np.isfinite(first + second)
            for true, found in [(first, second)] if answer is None else [(first, answer), (second, answer)]:
                scores = np.array(list(agreement_metrics(true[both], found[both], weights[:, both], rounded).values()))
                size = np.isfinite(scores) * weights[:, both].sum(axis=1)
                totals += size * np.nan_to_num(scores)
                sizes += size
        return dict(zip(AGREEMENT, ratio(totals, sizes), strict=True))

    ranges = agreement_ranges(np.nanquantile(ratings, 0.5, axis=0, method="lower"), people)
    found = {"raters": jackknife_by_person(partial(statistics, None), people, ranges=ranges)}
    for name, answer in answers.items():
        judged = partial(statistics, answer[shared])
        found[name] = jackknife_by_person(judged, people, ranges=ranges, factor=variance_factor(rows))
    return {"recordings": int(shared.sum()), **found}
