"""Explanations of models that read features: a classical model's, and a wrist network's band powers."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.manifold import smacof
from sklearn.metrics import pairwise_distances

from pdnet.evaluation.intervals import show, spread_out
from pdnet.explain.expected import EXPECTED_GRADIENTS
from pdnet.explain.features import FeatureExplanation
from pdnet.explain.wrists import REPLACED, WristMaps
from pdnet.io.files import safe_name, write_bytes
from pdnet.io.results import write_csv
from pdnet.models.wrist_network import EDGES_HZ
from pdnet.plotting import colour, new_figure, to_png, words
from pdnet.report.heatmaps import ExplainWriter
from pdnet.transforms.wrists import WRISTS

_SHOWN = 15

_LEGEND = "Red speaks for the predicted class, and blue against it, whether by more movement or by less."


def feature_summary(explanation: FeatureExplanation) -> Figure:
    top = explanation.table.head(_SHOWN)
    rows = np.arange(len(top))
    figure = new_figure(11.5, 1.6 + 0.3 * len(top))
    stability, groups, *swarm = figure.subplots(1, 2 + (explanation.shap is not None), sharey=True)
    stability.barh(rows, 100 * top["share_of_folds"], color="0.6")
    stability.set_yticks(rows, [words(name)[:60] for name in top["feature"]], fontsize=8)
    stability.set(xlabel="Folds that use it (%)", xlim=(0, 100), ylim=(len(top) - 0.5, -0.5))
    for index, name in enumerate(name for name in explanation.group_names if f"mean_z_{name}" in top):
        groups.plot(top[f"mean_z_{name}"], rows, "o", color=colour(index), label=words(name))
    groups.set_xlabel("Group mean\n(standard deviations)")
    groups.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, fontsize=8, columnspacing=0.5, handletextpad=0)
    if explanation.shap is not None:
        values, scaled = (table[top["feature"]].to_numpy() for table in (explanation.shap, explanation.scaled))
        heights = rows + np.random.default_rng(0).uniform(-0.25, 0.25, values.shape)
        dots = swarm[0].scatter(values, heights, 8, scaled, cmap="coolwarm", vmin=-2, vmax=2)
        swarm[0].set_xlabel(f"SHAP: change in {explanation.last_output}", fontsize=9)
        figure.colorbar(dots, ax=swarm, label="Feature (standard deviations)")
    for axes in (groups, *swarm):
        axes.axvline(0, color="0.8", zorder=0)
    return figure


def scaling_plot(explanation: FeatureExplanation) -> Figure:
    figure = new_figure(9, 4.2)
    rows = np.arange(len(explanation.groups))[:: 1 + len(explanation.groups) // 500]
    panels = {"All features": list(explanation.scaled), "Stable features": explanation.stable}
    for axes, (title, names) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        axes.set(title=f"{title} ({len(names)})", xticks=[], yticks=[])
        if names and (distances := pairwise_distances(explanation.scaled[names].to_numpy()[rows])).any():
            points = smacof(distances, n_init=1, random_state=0)[0]
            for index, name in enumerate(name for name in explanation.group_names if name in explanation.groups):
                axes.plot(*points[explanation.groups[rows] == name].T, "o", color=colour(index), label=words(name))
            axes.legend(fontsize=8)
    figure.suptitle(
        "Multidimensional scaling. Stable features were chosen with these labels, so they always look better.",
        fontsize=10,
    )
    return figure


def write_feature_explanation(writer: ExplainWriter, explanation: FeatureExplanation) -> None:
    method = "Selection stability" if explanation.shap is None else "SHAP"
    writer.start_main(method)
    write_csv(writer.folder / "features.csv", explanation.table)
    writer.add_figure("features.png", feature_summary(explanation))
    if explanation.joints is not None:
        writer.add_shares(
            "joint_contributions.csv", "by_class.png", explanation.joints, f"{method} of the stable features"
        )
    writer.add_figure("scaling.png", scaling_plot(explanation))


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


def write_maps(writer: ExplainWriter, maps: WristMaps, predicted: Mapping[str, str], people: bool) -> None:
    """`predicted` is each subject's class."""
    writer.start_main(EXPECTED_GRADIENTS)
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
    gain = show(maps.gain)
    check = (
        f"Replacing the strongest {REPLACED:.0%} of the cells takes {gain} more log-odds than replacing random ones. "
        f"The cells miss their total by {maps.miss:.0%}."
    )
    means = {f"Predicted {words(name)} (n = {len(rows)})": rows.mean() for name, rows in groups.items()}
    writer.add_figure(
        "by_class.png", spectra(means, f"{EXPECTED_GRADIENTS}, averaged over people.\n{_LEGEND}\n{check}")
    )

    def draw(subject: str, target: str) -> None:
        title = f"{EXPECTED_GRADIENTS}: {subject}, label {words(target)}.\n{_LEGEND}"
        figure = spectra({f"Predicted {words(predicted[subject])}": maps.cells.loc[(subject, target)]}, title)
        png = to_png(figure, writer.cohort.simulated, writer.warnings)
        write_bytes(writer.folder / "people" / f"{safe_name(f'{subject}_{target}')}.png", png)

    writer.drawing_jobs += [partial(draw, *key) for key in maps.cells.index if people]
