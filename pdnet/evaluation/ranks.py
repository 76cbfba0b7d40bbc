"""Put the probabilities of different folds on one scale, so that an AUC can compare them.

Each fold tunes its own model. Leaving out a person who goes against the trend makes that model surer, and so surer
of the wrong answer for them: on noise, an AUC of pooled probabilities is well below 0.5.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

RANK_PREFIX = "rank_"
_DIGITS = 6  # fewer than the stored tables have, so that equal probabilities stay equal


def ranks_among(tested: pd.DataFrame, reference: pd.DataFrame, classes: Sequence[str]) -> pd.DataFrame:
    """`rank_<class>` columns: where each `p_<class>` lies, from 0 to 1, among those of `reference`.

    reference: held-out predictions for the fold's training people. Its classes count equally.
    """
    weights = 1 / reference.groupby("target")["target"].transform("size").to_numpy(dtype=float)
    ranks = {}
    for name in classes:
        theirs, ours = (table[f"p_{name}"].to_numpy(dtype=float).round(_DIGITS) for table in (reference, tested))
        values, which = np.unique(np.r_[0, theirs, 1], return_inverse=True)
        shares = np.bincount(which, np.r_[0, weights, 0]) / weights.sum()
        ranks[RANK_PREFIX + name] = np.interp(ours, values, shares.cumsum() - shares / 2)
    return pd.DataFrame(ranks, tested.index)
