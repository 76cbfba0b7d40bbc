"""The pictures that tasks add to a report."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from sklearn.metrics import roc_curve

from pdnet.evaluation.metrics import confidence_bins, confusion, most_likely, ratio
from pdnet.evaluation.scoring import Scoring
from pdnet.plotting import colour, new_figure, words

if TYPE_CHECKING:
    from pdnet.tasks.classification import Classification


def confusion_matrices(
    tables: dict[str, pd.DataFrame], scoring: "Classification", empty_classes: bool = True
) -> Figure:
    first = next(iter(tables.values()))
    used = np.union1d(scoring.indices(first["target"]), scoring.indices(first["prediction"]))
    shown = list(range(len(scoring.classes))) if empty_classes else list(used)
    count = len(shown)
    figure = new_figure((3 + 0.4 * count) * len(tables), 2.6 + 0.3 * count)
    names = [name.replace("_", "\n", 1).replace("_", " ") for name in np.array(scoring.classes)[shown]]
    crowded = count * max(len(word) for name in names for word in name.split("\n")) > 42  # letters along the axis
    for axes, (title, rows) in zip(figure.subplots(1, len(tables), squeeze=False)[0], tables.items(), strict=True):
        target = scoring.indices(rows["target"])
        prediction = scoring.indices(rows["prediction"])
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


def roc_and_calibration(rows: pd.DataFrame, scoring: "Classification") -> Figure:
    figure = new_figure(9, 4)
    roc, calibration = figure.subplots(1, 2)
    target = scoring.indices(rows["target"])
    probabilities = rows[scoring.probability_columns].to_numpy()
    truth = np.eye(len(scoring.classes))[target]
    ranks = scoring.ranks(rows)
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


def agreement(rows: pd.DataFrame, scoring: Scoring, unit: str) -> Figure:
    """`unit` is what a row stands for."""
    true = rows["target"].to_numpy(dtype=float)
    found = rows["prediction"].to_numpy(dtype=float)
    figure = new_figure(10, 4.4)
    against, bland_altman = figure.subplots(1, 2)
    against.plot(true, found, "o", color=colour(0), alpha=0.6, markersize=5)
    against.axline((true.mean(), true.mean()), slope=1, color="0.6", zorder=0)
    low = min(against.get_xlim()[0], against.get_ylim()[0])
    high = max(against.get_xlim()[1], against.get_ylim()[1])
    against.set(xlabel="Label", ylabel="Prediction", title=f"A dot per {unit}", xlim=(low, high), ylim=(low, high))

    bland_altman.plot((true + found) / 2, found - true, "o", color=colour(0), alpha=0.6, markersize=5)
    scores = scoring.statistics(rows)(np.ones((1, len(rows))))
    for name, style in (("upper_limit_of_agreement", "--"), ("bias", "-"), ("lower_limit_of_agreement", "--")):
        if np.isfinite(value := scores[name][0]):
            bland_altman.axhline(value, color=colour(1), ls=style, lw=1)
            text = f" {words(name.removesuffix('_of_agreement'))} {value:.3g}"
            bland_altman.text(1, value, text, transform=bland_altman.get_yaxis_transform(), va="center", fontsize=9)
    bland_altman.axhline(0, color="0.8", zorder=0)
    bland_altman.set(xlabel="Mean of label and prediction", ylabel="Prediction minus label", title="Bland–Altman")
    return figure


def angle_scatter(rows: pd.DataFrame) -> Figure:
    figure = new_figure(5.5, 4.5)
    axes = figure.subplots()
    true = rows["target"].to_numpy(dtype=float)
    found = rows.get("expected_deg", rows["prediction"]).to_numpy(dtype=float)
    binned = not (true % 45).any()
    spread = np.random.default_rng(0).uniform(-9, 9, len(true)) if binned else 0
    axes.plot(true + spread, found, ".", color=colour(0), alpha=0.3, markersize=4)
    axes.axline((0, 0), slope=1, color="0.6", zorder=0)
    axes.set(xlabel="True degrees, spread sideways" if binned else "True degrees", ylabel="Estimated degrees")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(steps=[4.5, 9]))
    return figure
