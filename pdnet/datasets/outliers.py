"""Numeric labels that lie so far from the rest that they are likely mistakes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pdnet.datasets.samples import NOTE_COLUMNS, Samples

# Dixon's ratio is the gap that sets a label apart, over the range from it to the far end of the others. Its tabled
# limits are for normal data, and clinical scores are skewed, so these are far higher. A few scores hardly show their
# scale, and need more.
_MOST_RATIO = 0.8
_MOST_RATIO_OF_FEW = 0.9
# distinct values among the others
_FEW_VALUES = 10
_LEAST_VALUES = 3
_MOST_FAR = 0.1  # a share of the labels. More than that are a group of their own, and no slip


def far_from_the_rest(labels: np.ndarray) -> np.ndarray:
    """[label] bool, by Dixon's gap ratio.

    Unlike a rule on quartiles or on the median deviation, it still works where most labels are the same.
    """
    return _far_above(labels) | _far_above(-labels)


def _far_above(labels: np.ndarray) -> np.ndarray:
    values, counts = np.unique(labels, return_counts=True)
    at_or_above = counts[::-1].cumsum()[::-1]
    # A slip at the other end must not widen the range.
    lowest = np.sort(labels)[int(_MOST_FAR * len(labels))]
    for index in np.flatnonzero(at_or_above <= max(1, _MOST_FAR * len(labels))):
        if index >= _LEAST_VALUES:
            ratio = (values[index] - values[index - 1]) / (values[index] - lowest)
            if ratio > (_MOST_RATIO if index >= _FEW_VALUES else _MOST_RATIO_OF_FEW):
                return labels >= values[index]
    return np.zeros(len(labels), dtype=bool)


def with_far_labels_noted(samples: Samples) -> Samples:
    """For samples whose targets are numbers. Each far one gets a warning, and is still used."""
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
