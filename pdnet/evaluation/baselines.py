"""What the baselines see of a recording: no movement, or the simplest summary of it. Each task fits its own."""

import numpy as np
import pandas as pd

from pdnet.datasets.samples import SHORTCUTS
from pdnet.preprocess.summary import MEAN_PREFIX, SPREAD_PREFIX


def condition_columns(everybody: pd.DataFrame) -> dict[str, list[str]]:
    """The columns of each shortcut baseline."""
    columns = {"shortcut": SHORTCUTS}
    if everybody["duration_s"].nunique() > 1:  # a slow walk lasts longer, so duration can be movement in disguise
        columns["shortcut_without_duration"] = [name for name in SHORTCUTS if name != "duration_s"]
    return columns


def joint_summaries(train: pd.DataFrame, test: pd.DataFrame) -> dict[str, list[np.ndarray]]:
    """Both tables as [sample, feature], for the posture and the movement baseline; none without keypoints."""
    found = {}
    for name, prefixes in (("posture", (MEAN_PREFIX,)), ("movement", (MEAN_PREFIX, SPREAD_PREFIX))):
        if columns := [column for column in train if column.startswith(prefixes)]:
            found[name] = [
                table.reindex(columns=columns).apply(pd.to_numeric).to_numpy(float) for table in (train, test)
            ]
    return found


def stacked(test: pd.DataFrame, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Rows of baselines.csv, from each baseline's predictions for the `test` samples."""
    rows = test[["id", "subject", "target"]].reset_index(drop=True)
    return pd.concat([rows.assign(baseline=name, **table) for name, table in tables.items()], ignore_index=True)
