"""Estimated angles against true ones."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pdnet.report.canvas import colour, new_figure
from pdnet.tasks.angles.scoring import degrees


def angle_scatter(rows: pd.DataFrame) -> Figure:
    figure = new_figure(5.5, 4.5)
    axes = figure.subplots()
    true, found = degrees(rows["target"]), degrees(rows.get("expected_deg", rows["prediction"]))
    binned = not (true % 45).any()
    spread = np.random.default_rng(0).uniform(-9, 9, len(true)) if binned else 0
    axes.plot(true + spread, found, ".", color=colour(0), alpha=0.3, markersize=4)
    axes.axline((0, 0), slope=1, color="0.6", zorder=0)
    axes.set(xlabel="True degrees, spread sideways" if binned else "True degrees", ylabel="Estimated degrees")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(steps=[4.5, 9]))
    return figure
