"""Motion markers beside the joint contributions."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pdnet.evaluation.groups import FALSE_DISCOVERY_RATE
from pdnet.measures.markers import CLINICAL
from pdnet.plotting import colour, new_figure, words
from pdnet.report.body import draw_body
from pdnet.skeleton import Layout


def markers_beside_joints(tests: pd.DataFrame, shares: pd.DataFrame, layout: Layout) -> Figure:
    """The clinical markers, then each joint's strongest."""
    ordered = "spearman" in tests
    q = tests["spearman_q" if ordered else "kruskal_q"]
    tests = tests.assign(q=q, bar=tests["spearman"] if ordered else -np.log10(q)).sort_values("q", kind="stable")
    clinical = tests["marker"].str.startswith(tuple(CLINICAL))
    shown = pd.concat([tests[clinical], tests[~clinical].drop_duplicates("joint")])
    figure = new_figure(10, 4.8)
    rows = np.arange(len(shown))
    body, bars = figure.subplots(1, 2, width_ratios=[1, 1.6])
    draw_body(body, shares.mean().to_dict(), max(shares.mean().max(), 1e-6), layout)
    body.set_title("The model's evidence (%)", fontsize=10)
    bars.barh(rows, shown["bar"], color=[colour(0) if value < FALSE_DISCOVERY_RATE else "0.75" for value in shown["q"]])
    if ordered:
        bars.hlines(rows, shown["spearman_low"], shown["spearman_high"], color="black", lw=1)
        bars.set(xlim=(-1, 1), xlabel="Spearman correlation with severity, and 95% interval")
    else:
        bars.set_xlabel("−log10 of the Kruskal-Wallis q value")
    bars.set_yticks(rows, map(words, shown["marker"]), fontsize=8)
    bars.invert_yaxis()
    bars.set_title(f"Clinical markers, then each joint's strongest; blue is q < {FALSE_DISCOVERY_RATE}", fontsize=10)
    return figure
