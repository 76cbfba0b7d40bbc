"""Numeric labels that lie so far from the rest that they are likely mistakes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pdnet.datasets.samples import NOTE_COLUMNS, Samples

# Dixon's ratio is the gap between a label and its nearest neighbour, divided by the range of the labels. Its published
# limits are for normal data. Clinical scores are skewed, so these limits are far higher.
_MAX_GAP_RATIO = 0.8
_MAX_GAP_RATIO_OF_FEW = 0.9  # a few distinct labels hardly show their scale
_FEW_DISTINCT_LABELS = 10
_MIN_DISTINCT_LABELS = 3  # besides the outliers
_MAX_OUTLIER_SHARE = 0.1  # a larger share of the labels is a group of its own, and not a typing mistake


def far_from_the_rest(labels: np.ndarray) -> np.ndarray:
    """A mask [label] of the outliers, by Dixon's gap ratio.

    Unlike a rule on quartiles or on the median deviation, it still works where most labels are the same.
    """
    return _high_outliers(labels) | _high_outliers(-labels)


def _high_outliers(labels: np.ndarray) -> np.ndarray:
    values, counts = np.unique(labels, return_counts=True)
    at_or_above = counts[::-1].cumsum()[::-1]
    # An outlier at the other end must not widen the range.
    lowest = np.sort(labels)[int(_MAX_OUTLIER_SHARE * len(labels))]
    for index in np.flatnonzero(at_or_above <= max(1, _MAX_OUTLIER_SHARE * len(labels))):
        if index >= _MIN_DISTINCT_LABELS:
            ratio = (values[index] - values[index - 1]) / (values[index] - lowest)
            if ratio > (_MAX_GAP_RATIO if index >= _FEW_DISTINCT_LABELS else _MAX_GAP_RATIO_OF_FEW):
                return labels >= values[index]
    return np.zeros(len(labels), dtype=bool)


def with_far_labels_noted(samples: Samples) -> Samples:
    """Add a warning for each sample whose numeric label is an outlier. The sample is still used."""
    labels = pd.to_numeric(samples.table["target"], errors="coerce").dropna()
    if labels.empty or not (far := far_from_the_rest(labels.to_numpy(float))).any():
        return samples
    rest = f"the others ({labels[~far].min():.4g} to {labels[~far].max():.4g})"
    rows = [
        (samples.table["id"][row], "warning", f"its label, {label:.4g}, is far from {rest}: check it")
        for row, label in labels[far].items()
    ]
    notes = pd.DataFrame(rows, columns=NOTE_COLUMNS).drop_duplicates()
    return replace(samples, notes=pd.concat([samples.notes, notes], ignore_index=True))
