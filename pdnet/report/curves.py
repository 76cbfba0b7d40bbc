"""Learning curves."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pdnet.plotting import colour, new_figure


def learning_curves(history: pd.DataFrame) -> Figure:
    figure = new_figure(9, 3.4)
    train, validation = figure.subplots(1, 2, sharey=True)
    for (fold, _), rows in history.groupby(["fold", "member"]):
        train.plot(rows["epoch"], rows["train_loss"], color=colour(fold), lw=1)
        validation.plot(rows["epoch"], rows["validation_loss"], color=colour(fold), lw=1)
        chosen = rows[rows["chosen"] == 1]
        validation.plot(chosen["epoch"], chosen["validation_loss"], "o", color=colour(fold), mec="black")
    train.set(xlabel="Epoch", ylabel="Loss", title="Training people, one colour per fold", ylim=(0, None))
    validation.set(xlabel="Epoch", title="Validation people; a dot marks the epoch kept")
    for axes in (train, validation):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
