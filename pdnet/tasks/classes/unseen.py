"""A rare class that is never or always found shows no variance when resampled. So each class gains a person
or two, whose outcomes are drawn at random."""

from collections.abc import Mapping, Sequence

import numpy as np

from pdnet.evaluation.intervals import Widening
from pdnet.evaluation.metrics import confusion, matrix_metrics


def with_unseen(
    target: np.ndarray, prediction: np.ndarray, subjects: np.ndarray, classes: Sequence[str], ordered: bool
) -> Widening:
    """For the metrics that count a rare class as much as a common one."""
    count, rng = len(classes), np.random.default_rng(0)
    people = np.array([len(set(subjects[target == k])) for k in range(count)])
    rows_each = np.bincount(target, minlength=count) / np.maximum(people, 1)
    occurs = np.isin(range(count), [target, prediction])

    def widen(weights: np.ndarray, resampled: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        unseen = rng.gamma(2 / occurs.sum(), size=(len(weights), count, count)) * np.outer(rows_each, occurs)
        scores = matrix_metrics(confusion(target, prediction, count, weights) + unseen, classes, ordered)
        found = {name: values for name, values in scores.items() if name.startswith("macro_") or "kappa" in name}
        for k, name in enumerate(classes):
            area = resampled[f"auc_{name}"]
            for side in (people[k], people.sum() - people[k]):
                weight = rng.gamma(1, size=len(weights))
                area = (side * area + weight * rng.integers(2, size=len(weights))) / (side + weight)
            found[f"auc_{name}"] = area
        return found | ({"auc": found[f"auc_{classes[1]}"]} if count == 2 else {})

    return widen
