"""The inputs of the baseline models, and how their hyperparameters are chosen. Each task fits its own."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold

from pdnet.datasets.covariates import as_numbers, covariates_in
from pdnet.datasets.prepared import SHORTCUTS
from pdnet.datasets.visit_samples import SHORTCUT_PREFIX
from pdnet.transforms.base import BAND_PREFIX, MEAN_PREFIX, SPREAD_PREFIX

COVARIATES = "covariates"
_SUMMARIES = {"posture": (MEAN_PREFIX,), "movement": (MEAN_PREFIX, SPREAD_PREFIX), "band_powers": (BAND_PREFIX,)}
# The summaries that get a forest beside their linear model, with that baseline's name.
FORESTS = {"movement": "movement_forest", "band_powers": "band_powers_forest"}

TREES = 100
TRIAL_TREES = 25  # enough to compare leaf sizes, at a quarter of the time
LEAF_SIZES = (1, 5)  # the fewest recordings in a leaf
INNER_FOLDS = 3  # of the cross-validation among the training people
MIN_PEOPLE_TO_TUNE = 6  # two for each part; with fewer, the choice is luck

Candidate = TypeVar("Candidate")
Splits = list[tuple[np.ndarray, np.ndarray]]  # for each part, the indices of the rows to fit and of those held out


def splits_by_person(subjects: pd.Series) -> Splits:
    """Cross-validation splits of these rows that keep each person's rows together."""
    return list(GroupKFold(min(INNER_FOLDS, subjects.nunique())).split(subjects, groups=subjects))


def tuned(
    candidates: Sequence[Candidate], losses: Callable[[Candidate, Splits], np.ndarray], subjects: pd.Series
) -> Candidate:
    """Choose a hyperparameter by the one-standard-error rule.

    The first candidate is kept unless another's cross-validated `losses` [row] are lower by more than a standard error.
    Among so few people the lowest loss is often luck, and taking it would make the baseline weaker than an untuned one.
    """
    if subjects.nunique() < MIN_PEOPLE_TO_TUNE:
        return candidates[0]
    splits = splits_by_person(subjects)
    by_person = pd.DataFrame([losses(each, splits) for each in candidates]).T.groupby(subjects.to_numpy()).sum()
    gains = by_person.rsub(by_person[0], axis=0)
    return candidates[int(np.argmax(gains.mean() - gains.sem()))]


def condition_columns(everybody: pd.DataFrame) -> dict[str, list[str]]:
    """The columns of each shortcut baseline. For visits they are each activity's, and show which are missing."""
    names = [name for name in everybody if name.startswith(SHORTCUT_PREFIX)] or SHORTCUTS
    columns = {"shortcut": names}
    if everybody["duration_s"].nunique() > 1:  # a slow walk lasts longer, so duration can be movement in disguise
        columns["shortcut_without_duration"] = [name for name in names if not name.endswith("duration_s")]
    return columns


def joint_summaries(train: pd.DataFrame, test: pd.DataFrame) -> dict[str, list[np.ndarray]]:
    """Both tables as [sample, feature], for each simple model of the movement that their columns allow."""
    found = {}
    for name, prefixes in _SUMMARIES.items():
        if columns := [column for column in train if column.startswith(prefixes)]:
            found[name] = [
                table.reindex(columns=columns).apply(pd.to_numeric).to_numpy(float) for table in (train, test)
            ]
    return found


def linear_inputs(train: pd.DataFrame, test: pd.DataFrame) -> dict[str, list[np.ndarray]]:
    """The `joint_summaries`, plus the covariates if the test samples have every covariate of the training samples."""
    found = joint_summaries(train, test)
    names = covariates_in(train)
    if names and set(names) <= set(test):
        columns = [_encoded(train[name], test[name]) for name in names]
        found[COVARIATES] = np.split(np.hstack(columns), [len(train)])
    return found


def _encoded(train: pd.Series, test: pd.Series) -> np.ndarray:
    """Encode one covariate as [sample, column], training rows first. Categories are one-hot, and numbers stay.

    A blank is a category of its own, since controls often have no value at all.
    """
    cells = pd.concat([train, test]).fillna("").astype(str).str.casefold()
    if (numbers := as_numbers(cells)) is not None:
        blank = np.isnan(numbers)
        return np.c_[numbers, blank] if blank[: len(train)].any() else numbers[:, None]
    texts = cells.to_numpy(dtype=str)
    return (texts[:, None] == np.unique(texts[: len(train)])).astype(float)


def stacked(test: pd.DataFrame, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Rows of baselines.csv, from each baseline's predictions for the `test` samples."""
    rows = test[["id", "subject", "target"]].reset_index(drop=True)
    return pd.concat([rows.assign(baseline=name, **table) for name, table in tables.items()], ignore_index=True)
