"""Predictions against labels, and their Bland–Altman plot."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pdnet.report.canvas import colour, new_figure, words
from pdnet.tasks.values.scoring import ValuesScoring, numbers


def agreement(rows: pd.DataFrame, unit: str) -> Figure:
    """`unit` is what a row stands for."""
    true, found = numbers(rows["target"]), numbers(rows["prediction"])
    figure = new_figure(10, 4.4)
    against, bland_altman = figure.subplots(1, 2)
    against.plot(true, found, "o", color=colour(0), alpha=0.6, markersize=5)
    against.axline((true.mean(), true.mean()), slope=1, color="0.6", zorder=0)
    low, high = min(against.get_xlim()[0], against.get_ylim()[0]), max(against.get_xlim()[1], against.get_ylim()[1])
    against.set(xlabel="Label", ylabel="Prediction", title=f"A dot per {unit}", xlim=(low, high), ylim=(low, high))

    bland_altman.plot((true + found) / 2, found - true, "o", color=colour(0), alpha=0.6, markersize=5)
    scores = ValuesScoring().statistics(rows)(np.ones((1, len(rows))))
    for name, style in (("upper_limit_of_agreement", "--"), ("bias", "-"), ("lower_limit_of_agreement", "--")):
        if np.isfinite(value := scores[name][0]):
            bland_altman.axhline(value, color=colour(1), ls=style, lw=1)
            text = f" {words(name.removesuffix('_of_agreement'))} {value:.3g}"
            bland_altman.text(1, value, text, transform=bland_altman.get_yaxis_transform(), va="center", fontsize=9)
    bland_altman.axhline(0, color="0.8", zorder=0)
    bland_altman.set(xlabel="Mean of label and prediction", ylabel="Prediction minus label", title="Bland–Altman")
    return figure
