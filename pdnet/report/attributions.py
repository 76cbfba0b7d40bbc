"""The files of signed attributions."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pdnet.evaluation.intervals import show
from pdnet.explain.checks import Checks, intervals
from pdnet.explain.expected import KEY, NAME
from pdnet.explain.signed import Attributions
from pdnet.explain.timelines import Timeline, write_timelines
from pdnet.io.files import safe_name, write_bytes
from pdnet.io.results import write_csv
from pdnet.plotting import to_png, to_svg, words
from pdnet.report.heatmaps import Draft
from pdnet.report.player import player
from pdnet.report.signed import attributions_by_class, checks_figure, recording_figure
from pdnet.training.run import RunFolder


def check_summary(checks: Checks) -> dict[str, Any]:
    names = ("agreement", "within_tolerance", "better_than_chance", "warnings")
    return {"method": NAME, "deletion_gain": checks.gain} | {name: getattr(checks, name) for name in names}


def checks_in_words(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Format a `check_summary` for the template checks.html."""
    agreement = summary["agreement"]
    return {
        "warnings": summary["warnings"],
        "gain": show(summary["deletion_gain"]),
        "agreement": "" if agreement is None or np.isnan(agreement) else f"{agreement:z.2f}",
        "within_tolerance": f"{summary['within_tolerance']:.0%}",
    }


def shown_prediction(prediction: str | float, numeric: bool) -> str:
    return f"{float(prediction):.4g}" if numeric else words(str(prediction))


def write_data(folder: Path, result: Attributions, means: pd.DataFrame, **columns: str) -> None:
    """Write the attributions' tables and arrays. `columns` are added to attributions.csv."""
    table = means.rename_axis(columns="joint").stack().rename("attribution").reset_index()
    write_csv(folder / "attributions.csv", table.assign(**columns))
    write_csv(folder / "deletion.csv", result.checks.deletion.rename(columns={"value": "loss"}).reset_index())
    write_timelines(folder / "over_time.npz", result.by_path.timelines, result.network.parts)


def write_png_and_svg(stem: Path, figure: Figure, simulated: bool, warnings: Sequence[str]) -> bytes:
    """Write a PNG and an SVG, and return the first."""
    write_bytes(stem.with_name(f"{stem.name}.png"), png := to_png(figure, simulated, warnings))
    figure.set_layout_engine("none")  # it is laid out, which is the slow part
    write_bytes(stem.with_name(f"{stem.name}.svg"), to_svg(figure, simulated, warnings))
    return png


def add_attributions(writer: Draft, result: Attributions, predictions: pd.DataFrame) -> None:
    """Add a run's attributions to its explain/ folder."""
    network = result.network
    checks = result.checks
    means = result.by_path.mean()
    simulated = writer.cohort.simulated
    writer.start_attribution()
    write_data(writer.folder, result, means)
    people = {name: rows.index.get_level_values("subject") for name, rows in writer.grouped(means).items()}
    tables = {name: intervals(rows, people[name]) for name, rows in writer.grouped(means).items()}
    by_class = pd.concat(tables, names=["group", "joint"]).rename(columns={"value": "attribution"})
    write_csv(writer.folder / "attribution_by_class.csv", by_class.reset_index())
    counts = {name: subjects.nunique() for name, subjects in people.items()}
    figures = {
        "attribution_by_class": attributions_by_class(tables, counts, network.layout, result.unit),
        "attribution_checks": checks_figure(tables, checks, result.unit),
    }
    for name, figure in figures.items():
        writer.drawing_jobs.append(partial(write_png_and_svg, writer.folder / name, figure, simulated, checks.warnings))

    lines: dict[str, Timeline] = {}

    def draw_pose(stem: str, title: str) -> None:
        figure = recording_figure(lines[title], network.layout, network.parts, title, result.unit)
        write_png_and_svg(writer.folder / "poses" / safe_name(stem), figure, simulated, checks.warnings)

    predicted = predictions.set_index("id")["prediction"]
    for (subject, target), ids in predictions.groupby(KEY)["id"]:
        name = ids.iloc[len(ids) // 2]
        answer = shown_prediction(predicted[name], network.model.task.numeric)
        title = f"{subject}, label {words(target)}, predicted {answer}: {name}"
        lines[title] = result.by_path.timelines[name]
        if result.options.movement and result.options.people:
            writer.drawing_jobs.append(partial(draw_pose, f"{subject}_{target}", title))
    shown = player(lines, network.layout, network.parts, result.options.movement or simulated)
    RunFolder(writer.folder).write("player.json", shown)
    writer.summary["attribution"] = check_summary(checks) | {"pictures": [f"{name}.png" for name in figures]}
