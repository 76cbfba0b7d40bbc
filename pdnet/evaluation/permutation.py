"""Permutation tests over people: of a model against chance, and of one model against another."""

from collections.abc import Callable
from typing import TypedDict

import numpy as np
import pandas as pd
import scipy

from pdnet.evaluation.intervals import CELLS_AT_ONCE, TAIL, person_indices

PERMUTATIONS = 2000
# Two-sided levels. Both tests take the predictions as given, which is exact for one test set. In cross-validation
# people also train each other's models, and 0.05 would give over 5% of false wins in simulated studies.
SIGNIFICANCE_LEVEL = 0.05
CROSS_VALIDATION_LEVEL = 0.03
# Stricter for a difference of mean errors, which never tie and so reflect all the randomness of training.
CROSS_VALIDATION_LEVEL_FOR_ERRORS = 0.02
# A model fitted to noise is biased against the people who were left out, so its scores have a long tail below chance.
CROSS_VALIDATION_LEVEL_BELOW_CHANCE = 0.001  # one-sided
_ROUNDING = 1e-9


class PermutationResult(TypedDict):
    """The result of a permutation test against chance.

    value: the mean score under permuted labels. 95% of such scores lie from `low` to `high`.
    p: one-sided, for a model that is better than chance. It is significant below `p_needed`.
    p_worse: one-sided, for a model that is worse than chance.
    """

    value: float
    low: float
    high: float
    p: float
    p_needed: float
    p_worse: float
    model_clearly_better: bool
    model_clearly_worse: bool


def permute_people(subjects: pd.Series | np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Permute labels between people. Returns [draw, row], the index of the row whose label each row receives.

    A person receives all their labels from one other person, evenly spaced from a random start, which preserves the
    correlation between one person's labels.
    """
    person = person_indices(subjects)
    sizes = np.bincount(person)
    order = np.argsort(person, kind="stable")
    first = np.cumsum(sizes) - sizes
    donor = rng.permuted(np.tile(np.arange(len(sizes)), (draws, 1)), axis=1)
    if len(sizes) == len(person):
        return order[donor[:, person]]
    place = (np.argsort(order) - first[person]) / sizes[person]
    place = place + rng.random((draws, len(sizes)))[:, person]
    place -= place >= 1
    return order[first[donor][:, person] + (place * sizes[donor][:, person]).astype(int)]


def label_permutation_test(
    score: Callable[[np.ndarray], np.ndarray],
    subjects: pd.Series | np.ndarray,
    lower_is_better: bool,
    cross_validated: bool,
) -> PermutationResult:
    """A permutation test of the labels among people. `score` takes [draw, row] as from `permute_people`."""
    rng = np.random.default_rng(0)
    observed = score(np.arange(len(subjects))[None])[0]
    chunks = np.array_split(
        np.arange(PERMUTATIONS), min(PERMUTATIONS, 1 + PERMUTATIONS * len(subjects) // CELLS_AT_ONCE)
    )
    scores = np.concatenate([score(permute_people(subjects, len(chunk), rng)) for chunk in chunks])
    scores = scores[~np.isnan(scores)]
    value = low = high = p_better = p_worse = np.nan
    if len(set(subjects)) > 1 and len(scores) and not np.isnan(observed):
        lead = (scores - observed) if lower_is_better else (observed - scores)
        tie = _ROUNDING * np.abs(scores).max()
        p_better, p_worse = ((1 + (side <= tie).sum()) / (1 + len(scores)) for side in (lead, -lead))
        value = scores.mean()
        low, high = np.quantile(scores, [TAIL, 1 - TAIL])
    needed = (CROSS_VALIDATION_LEVEL if cross_validated else SIGNIFICANCE_LEVEL) / 2
    return PermutationResult(
        value=float(value),
        low=float(low),
        high=float(high),
        p=float(p_better),
        p_needed=needed,
        p_worse=float(p_worse),
        model_clearly_better=bool(p_better < needed),
        model_clearly_worse=bool(p_worse < (CROSS_VALIDATION_LEVEL_BELOW_CHANCE if cross_validated else needed)),
    )


def sign_flip_level(cross_validated: bool, of_errors: bool) -> float:
    """The significance level for the two-sided p-value of a difference between two models."""
    if not cross_validated:
        return SIGNIFICANCE_LEVEL
    return CROSS_VALIDATION_LEVEL_FOR_ERRORS if of_errors else CROSS_VALIDATION_LEVEL


def sign_flip_test(
    score: Callable[[np.ndarray], np.ndarray], first: np.ndarray, second: np.ndarray, subjects: pd.Series | np.ndarray
) -> tuple[float, float]:
    """The first model's score less the second's, and its two-sided p-value from swapping each person's predictions.

    first, second: each model's [row, tally]. `score` takes their sums, [draw, tally].
    """
    person = person_indices(subjects)
    middle = (first + second).sum(axis=0) / 2
    halves = np.zeros((person.max() + 1, first.shape[1]))
    np.add.at(halves, person, (first - second) / 2)
    # Swapping changes nothing where the models agree. If few people are left, every swap is tried.
    halves = halves[halves.any(axis=1)]
    ours, theirs = score(np.stack([first.sum(axis=0), second.sum(axis=0)]))
    observed = float(ours - theirs)
    if np.isnan(observed):
        return np.nan, np.nan

    def lead(signs: np.ndarray, axis: int = -1) -> np.ndarray:
        """The difference in score, rounded so that equal differences tie despite floating-point error."""
        shift = np.atleast_2d(signs) @ halves
        leads = score(middle + shift) - score(middle - shift)
        return np.round(leads / (_ROUNDING * (ours + theirs or 1))).reshape(signs.shape[:-1])

    if len(halves) < 2:
        return observed, 1.0
    test = scipy.stats.permutation_test(
        (np.ones(len(halves)),),
        lead,
        permutation_type="samples",
        vectorized=True,
        n_resamples=PERMUTATIONS,
        batch=1 + CELLS_AT_ONCE // len(halves),
        random_state=np.random.default_rng(0),
    )
    return observed, float(test.pvalue)
