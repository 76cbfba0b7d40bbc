"""Classification metrics for many weightings of the rows at once, which makes the jackknife cheap.

Every function takes `weights` [draw, row] and returns one value per draw, NaN where undefined.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from pdnet.evaluation.intervals import MIN_CORRELATION, POSITIVE, Auc, Proportion, Range, effective_size, person_indices

CALIBRATION_BINS = 10
DIGITS = 6  # decimals to which probabilities are compared; stored tables have more, so ties survive storage
# An ordered score as clinicians read it: exact agreement, agreement within one point, mean error and weighted kappa.
AGREEMENT = ("accuracy", "within_one", "mae", "quadratic_kappa")
MIN_PROBABILITY = 1e-7  # keeps logarithms finite


def metric_ranges(target: np.ndarray, subjects: np.ndarray, classes: Sequence[str]) -> Callable[[str], Range]:
    """Each metric's `Range` by name, with its sample size. A class's recall depends only on that class's people."""
    person = person_indices(subjects)
    counts = np.zeros((len(classes), person.max(initial=0) + 1))  # [class, person]
    np.add.at(counts, (target, person), 1)
    sizes = counts.sum(axis=0)
    labels_vary = bool(((counts > 0).sum(axis=0) > 1).any())
    # If each person has one label, their rows are repeats of one trial.
    correlation = MIN_CORRELATION if labels_vary else 1.0
    everybody = effective_size(sizes, correlation)
    people = np.array([effective_size(row, 1.0) for row in counts])
    trials = np.array([effective_size(row, correlation) for row in counts])

    ranges: dict[str, Range] = {"log_loss": POSITIVE, "brier": Proportion(high=2, trials=everybody)}
    ranges["mae"] = Proportion(high=float(np.ptp(class_values(classes))), trials=everybody)
    # A micro AUC has every row on both sides, so each side counts half.
    ranges["micro_auc"] = Auc(positives=everybody / 2, negatives=everybody / 2)
    for k, name in enumerate(classes):
        ranges[f"recall_{name}"] = Proportion(people=people[k], trials=trials[k])
        others = sizes - counts[k]
        ranges[f"auc_{name}"] = Auc(
            people=_balanced_size(np.array([people[k], effective_size(others, 1.0)])),
            positives=trials[k],
            negatives=effective_size(others, correlation),
        )
    ranges["specificity"] = ranges[f"recall_{classes[0]}"]
    ranges["sensitivity"] = ranges[f"recall_{classes[-1]}"]
    ranges["auc"] = ranges[f"auc_{classes[-1]}"]

    def range_of(name: str) -> Range:
        if name in ranges:
            return ranges[name]
        if name.startswith("macro_") or name.endswith("kappa"):
            low = -1.0 if name.endswith("kappa") else 0.0
            return Proportion(low=low, people=_balanced_size(people), trials=min(_balanced_size(trials), everybody))
        return Proportion(trials=everybody)

    return range_of


def _balanced_size(sizes: np.ndarray) -> float:
    """The effective size of a mean over classes of these sizes, which is only as certain as its rare classes."""
    present = sizes[sizes > 0]
    return float(len(present) ** 2 / (1 / present).sum()) if len(present) else 0.0


def class_values(classes: Sequence[str]) -> np.ndarray:
    """[class]: where ordered classes lie on their scale, rising from the first to the last.

    Numbers lie at their values, so that 4 is further from 1 than 0 is; numbers that fall are negated. Other
    classes, and numbers in neither order, lie a step apart.
    """
    with suppress(ValueError):
        numbers = np.array([float(name) for name in classes])
        for values in (numbers, -numbers):
            if np.isfinite(values).all() and (np.diff(values) > 0).all():
                return values
    return np.arange(len(classes), dtype=float)


def most_likely(probabilities: np.ndarray) -> np.ndarray:
    """The index of the most probable class, from [row, class]. A tie goes to the first class.

    Rounding errors must not break a tie. In a model that learnt nothing they follow the class sizes, and so reveal the
    class of the person who was left out.
    """
    return (probabilities >= probabilities.max(axis=1, keepdims=True) - 10.0**-DIGITS).argmax(axis=1)


def ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float = np.nan) -> np.ndarray:
    """`top / bottom`, and `otherwise` where `bottom` is zero."""
    return np.divide(top, bottom, out=np.full(np.broadcast(top, bottom).shape, otherwise), where=bottom != 0)


def mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return ratio(weights @ values, weights.sum(axis=1))


def confusion(target: np.ndarray, prediction: np.ndarray, classes: int, weights: np.ndarray) -> np.ndarray:
    """[draw, true class, predicted class]."""
    return (weights @ np.eye(classes**2)[target * classes + prediction]).reshape(-1, classes, classes)


def class_tallies(target: np.ndarray, prediction: np.ndarray, classes: int) -> np.ndarray:
    """[row, 2 * class]: whether the row is a hit for each class, then how often it has or is given each."""
    true = np.eye(classes)[target]
    called = np.eye(classes)[prediction]
    return np.concatenate([true * called, true + called], axis=1)


def macro_f1_of(totals: np.ndarray) -> np.ndarray:
    """From sums of `class_tallies`, [draw, 2 * class]."""
    hits, rows = np.split(totals, 2, axis=1)
    return ratio(2 * hits, rows, 0.0).sum(axis=1) / (rows > 0).sum(axis=1)


def macro_f1(targets: np.ndarray, prediction: np.ndarray, classes: int) -> np.ndarray:
    """Macro-F1 for many labellings of the rows, `targets` [draw, row]."""
    hits, rows = np.zeros((2, len(targets), classes))
    for k in range(classes):
        true = targets == k
        hits[:, k] = true[:, prediction == k].sum(axis=1)
        rows[:, k] = true.sum(axis=1) + (prediction == k).sum()
    return macro_f1_of(np.concatenate([hits, rows], axis=1))


def kappa(matrix: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    """Cohen's kappa of confusion matrices [draw, true, predicted], weighted by `penalty` [true, predicted]."""
    total = matrix.sum(axis=(1, 2))
    chance = matrix.sum(axis=2)[:, :, None] * matrix.sum(axis=1)[:, None, :]
    return 1 - ratio((matrix * penalty).sum(axis=(1, 2)) * total, (chance * penalty).sum(axis=(1, 2)))


def agreement_metrics(
    true: np.ndarray, found: np.ndarray, weights: np.ndarray, rounded: bool = False
) -> dict[str, np.ndarray]:
    """The `AGREEMENT` of two scores [row]. If `rounded`, all but the error take `found` to a whole score from 0 up."""
    given = np.floor(found + 0.5).clip(min=0) if rounded else found
    apart = np.abs(given - true).round(DIGITS)
    # Kappa's chance disagreement, the mean squared distance of all pairs, follows from the two scores' moments.
    first, second = true - true[0], given - true[0]
    chance = mean(first**2 + second**2, weights) - 2 * mean(first, weights) * mean(second, weights)
    return {
        "accuracy": mean(apart == 0, weights),
        "within_one": mean(apart <= 1, weights),
        "mae": mean(np.abs(found - true), weights),
        "quadratic_kappa": 1 - ratio(mean((given - true) ** 2, weights), chance),
    }


def agreement_ranges(true: np.ndarray, subjects: np.ndarray) -> Callable[[str], Range]:
    """`metric_ranges` for `agreement_metrics`, with each score that occurs as a class. Errors have no limit."""
    scores, target = np.unique(true, return_inverse=True)
    of_classes = metric_ranges(target, subjects, list(map(str, scores)))
    return lambda name: POSITIVE if name == "mae" else of_classes(name)


def auc(positive: np.ndarray, score: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The area under the ROC curve; ties count half. `positive` and `score` are [row], or [row, class] to pool."""
    row = np.indices(score.shape)[0].ravel()
    positive = positive.ravel()
    score = score.ravel()
    order = np.argsort(score)
    hits = order[positive[order]]
    others = order[~positive[order]]
    by_row = np.ascontiguousarray(weights.T)
    below = np.zeros((len(others) + 1, len(weights)))
    np.cumsum(by_row[row[others]], axis=0, out=below[1:])
    first, last = (np.searchsorted(score[others], score[hits], side) for side in ("left", "right"))
    own = by_row[row[hits]]
    return ratio(np.einsum("rd,rd->d", own, below[first] + below[last]) / 2, own.sum(axis=0) * below[-1])


def confidence_bins(confidence: np.ndarray) -> np.ndarray:
    return np.minimum((confidence * CALIBRATION_BINS).astype(int), CALIBRATION_BINS - 1)


def label_metrics(
    target: np.ndarray, prediction: np.ndarray, classes: Sequence[str], ordered: bool, weights: np.ndarray
) -> dict[str, np.ndarray]:
    """Macro averages run over the classes that are true or predicted at least once."""
    matrix = confusion(target, prediction, len(classes), weights)
    hits = np.einsum("dii->di", matrix)
    true = matrix.sum(axis=2)
    called = matrix.sum(axis=1)
    total = true.sum(axis=1, keepdims=True)
    occurs = true + called > 0
    per_class = {
        "precision": ratio(hits, called, 0.0),
        "recall": ratio(hits, true, 0.0),
        "specificity": ratio(total - true - called + hits, total - true, 0.0),
        "f1": ratio(2 * hits, true + called, 0.0),
    }
    values = class_values(classes)
    distance = np.subtract.outer(values, values)
    result = {"accuracy": ratio(hits.sum(axis=1), total[:, 0])}
    result |= {f"macro_{name}": ratio((v * occurs).sum(axis=1), occurs.sum(axis=1)) for name, v in per_class.items()}
    result["weighted_precision"] = ratio((per_class["precision"] * true).sum(axis=1), total[:, 0])
    result["kappa"] = kappa(matrix, distance != 0)
    if ordered:
        result["quadratic_kappa"] = kappa(matrix, distance**2)
    if len(classes) == 2:  # the second class is the positive one
        result |= {"sensitivity": ratio(hits[:, 1], true[:, 1]), "specificity": ratio(hits[:, 0], true[:, 0])}
    return result | {f"recall_{name}": ratio(hits[:, k], true[:, k]) for k, name in enumerate(classes)}


def probability_metrics(
    target: np.ndarray,
    probabilities: np.ndarray,
    classes: Sequence[str],
    weights: np.ndarray,
    ranks: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """AUCs and calibration metrics. If `ranks` [row, class] are given, the AUCs use them and not the probabilities."""
    truth = np.eye(len(classes), dtype=bool)[target]
    ranks = probabilities if ranks is None else ranks
    result = {"micro_auc": auc(truth, ranks, weights)}
    result |= {f"auc_{name}": auc(truth[:, k], ranks[:, k], weights) for k, name in enumerate(classes)}
    if len(classes) == 2:
        result["auc"] = result[f"auc_{classes[1]}"]
    return result | calibration_metrics(target, probabilities, weights)


def calibration_metrics(target: np.ndarray, probabilities: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    """`calibration_error` is the expected gap between the top probability and how often it is right."""
    truth = np.eye(probabilities.shape[1], dtype=bool)[target]
    confidence = probabilities.max(axis=1)
    gaps = np.eye(CALIBRATION_BINS)[confidence_bins(confidence)]
    gaps *= (confidence - (most_likely(probabilities) == target))[:, None]
    return {
        "calibration_error": ratio(np.abs(weights @ gaps).sum(axis=1), weights.sum(axis=1)),
        "brier": mean(((probabilities - truth) ** 2).sum(axis=1), weights),
        "log_loss": mean(-np.log(np.maximum(probabilities[truth], MIN_PROBABILITY)), weights),
    }
