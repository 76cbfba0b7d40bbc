"""Confusion matrices, and ROC and calibration curves."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.metrics import roc_curve

from pdnet.evaluation.metrics import confidence_bins, confusion, most_likely, ratio
from pdnet.report.canvas import colour, new_figure, words
from pdnet.tasks.classes.scoring import ClassesScoring


def confusion_matrices(tables: dict[str, pd.DataFrame], scoring: ClassesScoring, empty_classes: bool = True) -> Figure:
    first = next(iter(tables.values()))
    used = np.union1d(scoring.indices(first["target"]), scoring.indices(first["prediction"]))
    shown = list(range(len(scoring.classes))) if empty_classes else list(used)
    count = len(shown)
    figure = new_figure((3 + 0.4 * count) * len(tables), 2.6 + 0.3 * count)
    names = [name.replace("_", "\n", 1).replace("_", " ") for name in np.array(scoring.classes)[shown]]
    crowded = count * max(len(word) for name in names for word in name.split("\n")) > 42  # letters along the axis
    for axes, (title, rows) in zip(figure.subplots(1, len(tables), squeeze=False)[0], tables.items(), strict=True):
        target, prediction = scoring.indices(rows["target"]), scoring.indices(rows["prediction"])
        matrix = confusion(target, prediction, len(scoring.classes), np.ones((1, len(rows))))[0][np.ix_(shown, shown)]
        shares = ratio(matrix, matrix.sum(axis=1, keepdims=True), 0.0)
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        for (row, column), value in np.ndenumerate(matrix):
            ink = "white" if shares[row, column] > 0.55 else "black"
            axes.text(column, row, f"{value:.0f}", ha="center", va="center", color=ink)
        axes.set_xticks(range(count), names, rotation=90 if crowded else 0)
        axes.set_yticks(range(count), names)
        axes.set(xlabel="Predicted", ylabel="True", title=title)
    return figure


def roc_and_calibration(rows: pd.DataFrame, scoring: ClassesScoring) -> Figure:
    figure = new_figure(9, 4)
    roc, calibration = figure.subplots(1, 2)
    target, probabilities = scoring.indices(rows["target"]), rows[scoring.probability_columns].to_numpy()
    truth, ranks = np.eye(len(scoring.classes))[target], scoring.ranks(rows)
    for index, name in enumerate(scoring.classes):
        if 0 < truth[:, index].sum() < len(rows):
            roc.plot(
                *roc_curve(truth[:, index], ranks[:, index])[:2],
                color=colour(index),
                label=words(name),
            )
    roc.plot(*roc_curve(truth.ravel(), ranks.ravel())[:2], "k--", label="micro average")
    roc.set(xlabel="1 − specificity", ylabel="Sensitivity", title="ROC, each class against the rest")
    roc.legend(loc="lower right")

    answers = pd.DataFrame({"stated": probabilities.max(axis=1), "right": most_likely(probabilities) == target})
    bins = answers.groupby(confidence_bins(answers["stated"].to_numpy()))
    points = bins.mean()
    calibration.plot(points["stated"], points["right"], "o-", color=colour(0))
    for point, size in zip(points.to_numpy(), bins.size(), strict=True):
        calibration.annotate(str(size), point, xytext=(0, 6), textcoords="offset points", ha="center", fontsize=8)
    calibration.set(xlabel="Probability of the top class", ylabel="Share right", title="Calibration, with counts")
    for axes in (roc, calibration):
        axes.plot([0, 1], [0, 1], color="0.8", zorder=0)
        axes.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.1))
    return figure
