"""Put the probabilities of different folds on one scale, so that an AUC can compare them.

Each fold tunes its own model. Leaving out a person who goes against the trend makes that model surer, and so surer
of the wrong answer for them: on noise, an AUC of pooled probabilities is well below 0.5.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pdnet.evaluation.metrics import DIGITS

RANK_PREFIX = "rank_"


def ranks_among(tested: pd.DataFrame, reference: pd.DataFrame, classes: Sequence[str]) -> pd.DataFrame:
    """`rank_<class>` columns: where each `p_<class>` lies, from 0 to 1, among those of `reference`.

    reference: predictions for the fold's training people. Its classes count equally.
    """
    ours, theirs = (table[[f"p_{name}" for name in classes]].to_numpy(dtype=float) for table in (tested, reference))
    ranks = place_among(ours, theirs, pd.factorize(reference["target"])[0])
    return pd.DataFrame(ranks, tested.index, [RANK_PREFIX + name for name in classes])


def place_among(probabilities: np.ndarray, reference: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The same for arrays [row, class], with the reference's class indices."""
    weights = 1 / np.bincount(labels)[labels]
    ranks = []
    for ours, theirs in zip(probabilities.T.round(DIGITS), reference.T.round(DIGITS), strict=True):
        values, which = np.unique(np.concatenate([[0], theirs, [1]]), return_inverse=True)
        shares = np.bincount(which[1:-1], weights, len(values)) / weights.sum()
        ranks.append(np.interp(ours, values, shares.cumsum() - shares / 2))
    return np.stack(ranks, axis=1)
