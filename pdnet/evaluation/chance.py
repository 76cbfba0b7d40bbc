"""What the same predictions would score if they had nothing to do with the labels."""

from collections.abc import Callable
from typing import TypedDict

import numpy as np
import pandas as pd

from pdnet.evaluation.intervals import DRAWS, TAIL

_CELLS_AT_ONCE = 2_000_000
# A model of noise leans away from whoever was left out, so cross-validated scores have a long tail below chance.
_TAIL_BELOW = TAIL / 10


class Chance(TypedDict):
    """`value` is the mean score by chance, and 95% of such scores lie from `low` to `high`. `p` is one-sided."""

    value: float
    low: float
    high: float
    p: float
    model_clearly_better: bool
    model_clearly_worse: bool


def permute_people(subjects: pd.Series | np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """[draw, row]: the row whose label each row is given.

    A person takes all their labels from one person, spread evenly from a random start, so that labels which
    go together stay together.
    """
    _, person, sizes = np.unique(np.asarray(subjects, dtype=str), return_inverse=True, return_counts=True)
    order, first = np.argsort(person, kind="stable"), np.cumsum(sizes) - sizes
    place = (np.argsort(order) - first[person]) / sizes[person]
    donor = rng.permuted(np.tile(np.arange(len(sizes)), (draws, 1)), axis=1)[:, person]
    start = rng.random((draws, len(sizes)))[:, person]
    return order[first[donor] + ((place + start) % 1 * sizes[donor]).astype(int)]


def against_chance(
    score: Callable[[np.ndarray], np.ndarray], subjects: pd.Series | np.ndarray, lower_is_better: bool, factor: float
) -> Chance:
    """`score` takes [draw, row] as from `permute_people`. The variance of its values is multiplied by `factor`."""
    rng, rows = np.random.default_rng(0), len(subjects)
    observed = score(np.arange(rows)[None])[0]
    chunks = np.array_split(np.arange(DRAWS), min(DRAWS, 1 + DRAWS * rows // _CELLS_AT_ONCE))
    scores = np.concatenate([score(permute_people(subjects, len(chunk), rng)) for chunk in chunks])
    scores = scores[~np.isnan(scores)]
    if len(set(subjects)) < 2 or np.isnan(observed) or not len(scores):
        nothing = np.nan
        return Chance(
            value=nothing, low=nothing, high=nothing, p=nothing, model_clearly_better=False, model_clearly_worse=False
        )
    scores = scores.mean() + np.sqrt(factor) * (scores - scores.mean())
    lead = (scores - observed) if lower_is_better else (observed - scores)
    tie = 1e-9 * np.abs(scores).max()
    p_better, p_worse = ((1 + (side <= tie).sum()) / (1 + len(scores)) for side in (lead, -lead))
    low, high = np.quantile(scores, [TAIL, 1 - TAIL]).clip(0, None if lower_is_better else 1)
    return Chance(
        value=float(scores.mean()),
        low=float(low),
        high=float(high),
        p=float(p_better),
        model_clearly_better=bool(p_better < TAIL),
        model_clearly_worse=bool(p_worse < (TAIL if factor == 1 else _TAIL_BELOW)),
    )
