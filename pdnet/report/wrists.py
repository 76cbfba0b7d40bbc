"""Heatmaps over task, wrist and frequency."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pdnet.evaluation.intervals import show, spread_out
from pdnet.explain.expected import NAME
from pdnet.explain.wrists import REPLACED, WristMaps
from pdnet.io.files import safe_name, write_bytes
from pdnet.io.results import write_csv
from pdnet.models.wrist_network import EDGES_HZ
from pdnet.plotting import new_figure, to_png, words
from pdnet.report.heatmaps import Draft
from pdnet.transforms.wrists import WRISTS

_LEGEND = "Red speaks for the predicted class, and blue against it, whether by more movement or by less."


def spectra(maps: Mapping[str, pd.Series], title: str) -> Figure:
    """A row of two wrists for each map."""
    tasks = next(iter(maps.values())).index.unique("task")
    figure = new_figure(11, 1.2 + (0.9 + 0.24 * len(tasks)) * len(maps))
    panels = figure.subplots(len(maps), 2, sharey=True, squeeze=False)
    most = max(1e-6, *(cells.abs().max() for cells in maps.values()))
    for row, (name, cells) in zip(panels, maps.items(), strict=True):
        grid = cells.to_numpy().reshape(len(tasks), len(WRISTS), -1)
        for index, axes in enumerate(row):
            image = axes.imshow(grid[:, index], cmap="RdBu_r", vmin=-most, vmax=most, aspect="auto")
            axes.set_title(f"{name}: {words(WRISTS[index])}", fontsize=10)
            axes.set_xticks(np.arange(len(EDGES_HZ)) - 0.5, [f"{hz:g}" for hz in EDGES_HZ], fontsize=8)
            axes.set_yticks(range(len(tasks)), tasks, fontsize=9)
    for axes in panels[-1]:
        axes.set_xlabel("Frequency (Hz)")
    figure.colorbar(image, ax=panels, label="Log-odds", shrink=0.8)
    figure.suptitle(title, fontsize=10)
    return figure


def write_maps(writer: Draft, maps: WristMaps, predicted: Mapping[str, str], people: bool) -> None:
    """`predicted` is each subject's class."""
    writer.start_main(NAME)
    long = maps.cells.stack(["task", "wrist", "band"]).rename("attribution").reset_index()
    write_csv(writer.folder / "spectra.csv", long)
    wrists = long.rename(columns={"wrist": "joint"}).assign(contribution=long["attribution"].abs())
    wrists = wrists.groupby(["subject", "target", "joint"])[["attribution", "contribution"]].sum()
    wrists["contribution"] /= wrists["contribution"].groupby("subject").transform("sum").clip(lower=1e-12)
    write_csv(writer.folder / "attributions.csv", wrists["attribution"].reset_index())
    write_csv(writer.folder / "joint_contributions.csv", wrists["contribution"].reset_index())
    write_csv(writer.folder / "checks.csv", pd.DataFrame([{"miss": maps.miss} | spread_out({"gain": maps.gain})]))
    if not maps.gain["low"] > 0:
        writer.warnings.append("Its strongest cells do not clearly matter more than random ones: do not read this map.")

    # People of one label who were given another would cancel each other out.
    answers = maps.cells.index.get_level_values("subject").map(dict(predicted))
    groups = {name: maps.cells[answers == name] for name in writer.group_names if name in answers}
    check = (
        f"Replacing the strongest {REPLACED:.0%} of the cells takes {show(maps.gain)} more log-odds than replacing "
        f"random ones. The cells miss their total by {maps.miss:.0%}."
    )
    means = {f"Predicted {words(name)} (n = {len(rows)})": rows.mean() for name, rows in groups.items()}
    writer.add_figure("by_class.png", spectra(means, f"{NAME}, averaged over people.\n{_LEGEND}\n{check}"))

    def draw(subject: str, target: str) -> None:
        title = f"{NAME}: {subject}, label {words(target)}.\n{_LEGEND}"
        figure = spectra({f"Predicted {words(predicted[subject])}": maps.cells.loc[(subject, target)]}, title)
        png = to_png(figure, writer.cohort.simulated, writer.warnings)
        write_bytes(writer.folder / "people" / f"{safe_name(f'{subject}_{target}')}.png", png)

    writer.drawing_jobs += [partial(draw, *key) for key in maps.cells.index if people]
