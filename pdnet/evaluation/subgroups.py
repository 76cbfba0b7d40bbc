"""Scores within the groups of each covariate."""

from typing import Any

import numpy as np
import pandas as pd

from pdnet.datasets.cohort import COVARIATE_PREFIX
from pdnet.datasets.covariates import as_numbers, covariates_in
from pdnet.evaluation.intervals import spread_out
from pdnet.evaluation.scoring import Scoring

_MAX_VALUES = 5  # a number with more is cut into thirds
UNKNOWN = "unknown"


def groups_of(cells: pd.Series) -> pd.Series:
    """An ordered category for each cell."""
    cells = cells.fillna("").astype(str)
    numbers = as_numbers(cells)
    if numbers is None:
        names = cells
        order = sorted(set(cells) - {""})
    else:
        values = pd.Series(numbers, cells.index)
        parts = values
        if values.nunique() > _MAX_VALUES:
            edges = values.quantile([1 / 3, 2 / 3], "lower")
            parts = pd.Series(np.searchsorted(edges, values), cells.index).where(values.notna())
        spans = values.groupby(parts).agg(["min", "max"])
        limits = np.unique(spans)
        digits = next((n for n in (6, 10) if len({f"{end:.{n}g}" for end in limits}) == len(limits)), 17)
        labels = {k: " to ".join(f"{end:.{digits}g}" for end in dict.fromkeys(ends)) for k, ends in spans.iterrows()}
        names = parts.map(labels).fillna("")
        order = list(labels.values())
    return names.replace("", UNKNOWN).astype(pd.CategoricalDtype(list(dict.fromkeys([*order, UNKNOWN])), True))


def subgroup_scores(scoring: Scoring, predictions: pd.DataFrame, samples: pd.DataFrame) -> pd.DataFrame:
    """A row per covariate and group. A group that lacks a class gets no score that would average over it."""
    level = scoring.level(predictions)
    facts = samples.set_index("id")
    found = []
    metrics = dict.fromkeys((scoring.baseline_metric, scoring.second_metric, "accuracy"))
    for name in covariates_in(samples):
        for group, rows in predictions.groupby(groups_of(predictions["id"].map(facts[name])), observed=True):
            scores = scoring.estimates(rows, level)
            row: dict[str, Any] = {"covariate": name.removeprefix(COVARIATE_PREFIX), "group": group}
            row |= {"people": rows["subject"].nunique(), "recordings": len(rows)}
            shown = [key for key in metrics if key in scores]
            if not scoring.numeric:
                people = rows.groupby("target")["subject"].nunique()
                row["people_by_class"] = "; ".join(f"{label}: {count}" for label, count in people.items())
                shown = shown if len(people) == predictions["target"].nunique() else ["accuracy"]
            found.append(row | spread_out({key: scores[key] for key in shown}))
    return pd.DataFrame(found)
