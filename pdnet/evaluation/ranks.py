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
    """`rank_<class>` columns: the percentile rank, from 0 to 1, of each `p_<class>` among those of `reference`.

    Ranks put the folds on one scale. Each fold tunes its own model, and leaving out an atypical person makes that model
    more confident of the wrong answer for them. On noise, the AUC of pooled probabilities is therefore well below 0.5.

    reference: predictions for the fold's training people. Its classes are weighted equally.
    """
    ours, theirs = (table[[f"p_{name}" for name in classes]].to_numpy(dtype=float) for table in (tested, reference))
    ranks = place_among(ours, theirs, pd.factorize(reference["target"])[0])
    return pd.DataFrame(ranks, tested.index, [RANK_PREFIX + name for name in classes])


def place_among(probabilities: np.ndarray, reference: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Percentile ranks of `probabilities` among `reference`, both [row, class]. `labels` are the reference's."""
    weights = 1 / np.bincount(labels)[labels]
    ranks = []
    for ours, theirs in zip(probabilities.T.round(DIGITS), reference.T.round(DIGITS), strict=True):
        values, which = np.unique(np.concatenate([[0], theirs, [1]]), return_inverse=True)
        shares = np.bincount(which[1:-1], weights, len(values)) / weights.sum()
        ranks.append(np.interp(ours, values, shares.cumsum() - shares / 2))
    return np.stack(ranks, axis=1)
