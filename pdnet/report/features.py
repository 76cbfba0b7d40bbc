"""Pictures of a classical model's features."""

import numpy as np
from matplotlib.figure import Figure
from sklearn.manifold import smacof
from sklearn.metrics import pairwise_distances

from pdnet.explain.features import FeatureExplanation
from pdnet.io.results import write_csv
from pdnet.plotting import colour, new_figure, words
from pdnet.report.heatmaps import Draft

_SHOWN = 15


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


def write_feature_explanation(writer: Draft, explanation: FeatureExplanation) -> None:
    method = "Selection stability" if explanation.shap is None else "SHAP"
    writer.start_main(method)
    write_csv(writer.folder / "features.csv", explanation.table)
    writer.add_figure("features.png", feature_summary(explanation))
    if explanation.joints is not None:
        writer.add_shares(
            "joint_contributions.csv", "by_class.png", explanation.joints, f"{method} of the stable features"
        )
    writer.add_figure("scaling.png", scaling_plot(explanation))
