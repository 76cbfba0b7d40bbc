"""The files, pictures and player of expected gradients. Red supports the prediction and blue opposes it."""

import base64
import math
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, to_hex
from matplotlib.figure import Figure

from pdnet.evaluation.intervals import show
from pdnet.explain.checks import SanityChecks, mean_intervals
from pdnet.explain.expected import EXPECTED_GRADIENTS, PERSON_AND_LABEL
from pdnet.explain.signed import Attributions
from pdnet.explain.timelines import Timeline, write_timelines
from pdnet.io.files import safe_name, write_bytes
from pdnet.io.results import write_csv
from pdnet.plotting import colour, new_figure, to_png, to_svg, words
from pdnet.report.body import diagram, draw_outline, grid_for, inches_for
from pdnet.report.heatmaps import ExplainWriter
from pdnet.skeleton import Layout
from pdnet.training.run import RunFolder

DIVERGING = matplotlib.colormaps["RdBu_r"].with_extremes(bad="0.78")
_MAX_NAMED_JOINTS = 3  # in the picture of a pose
_MIN_NAMED_SHARE = 0.25  # of the colour scale's end, which a joint must reach to be named
_WHITE_TEXT_SHARE = 0.6  # of the colour scale's end, beyond which a dot is too dark for black text
_MIN_VISIBLE_SHARE = 0.98  # of the best frame's visible attribution, for a frame to be drawn
_TIME_SCALE_QUANTILE = 0.998
_MIN_FOR_SCALE = 5  # people; a smaller group's noise would wash out the others

MAX_PEOPLE = 200
MAX_FRAMES = 1500
_LEVELS = 50  # of colour, to each side of zero
_CELLS = 400_000  # frames times joints, over everybody


def check_summary(checks: SanityChecks) -> dict[str, Any]:
    names = ("agreement", "within_tolerance", "better_than_chance", "warnings")
    return {"method": EXPECTED_GRADIENTS, "deletion_gain": checks.gain} | {
        name: getattr(checks, name) for name in names
    }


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


def add_attributions(writer: ExplainWriter, result: Attributions, predictions: pd.DataFrame) -> None:
    """Add a run's attributions to its explain/ folder."""
    network = result.network
    checks = result.checks
    means = result.by_path.mean()
    simulated = writer.cohort.simulated
    writer.start_attribution()
    write_data(writer.folder, result, means)
    people = {name: rows.index.get_level_values("subject") for name, rows in writer.grouped(means).items()}
    tables = {name: mean_intervals(rows, people[name]) for name, rows in writer.grouped(means).items()}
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
    for (subject, target), ids in predictions.groupby(PERSON_AND_LABEL)["id"]:
        name = ids.iloc[len(ids) // 2]
        answer = shown_prediction(predicted[name], network.model.task.numeric)
        title = f"{subject}, label {words(target)}, predicted {answer}: {name}"
        lines[title] = result.by_path.timelines[name]
        if result.options.movement and result.options.people:
            writer.drawing_jobs.append(partial(draw_pose, f"{subject}_{target}", title))
    shown = player(lines, network.layout, network.parts, result.options.movement or simulated)
    RunFolder(writer.folder).write("player.json", shown)
    writer.summary["attribution"] = check_summary(checks) | {"pictures": [f"{name}.png" for name in figures]}


def scale_for(values: np.ndarray, quantile: float = 1.0) -> ScalarMappable:
    """A diverging colour scale that is centred on zero and ends at this quantile of the absolute values."""
    top = max(float(np.quantile(np.abs(values[np.isfinite(values)]), quantile)), 1e-9)
    return ScalarMappable(Normalize(-top, top), DIVERGING)


def time_scale(line: Timeline) -> ScalarMappable:
    """The colour scale for attributions per frame. A few extreme frames do not stretch it."""
    return scale_for(line.values, _TIME_SCALE_QUANTILE)


def _digits_for(top: float) -> int:
    return int(np.clip(1 - math.floor(math.log10(max(top, 1e-9))), 0, 6))


def attributions_by_class(
    tables: Mapping[str, pd.DataFrame], people: Mapping[str, int], layout: Layout, unit: str
) -> Figure:
    """A body for each group of labels. Each of `tables` has a row per part, with its value, low and high."""
    width, height = inches_for(layout.joints, layout)
    rows, columns = grid_for(len(tables), width)
    figure = new_figure(max(width * columns + 1.2, 6.6), (height + 0.8) * rows + 1)
    large = [name for name in tables if people[name] >= _MIN_FOR_SCALE]
    scale = scale_for(np.concatenate([tables[name]["value"] for name in large or tables]))
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(len(tables))]
    for axes, (name, table) in zip(panels, tables.items(), strict=True):
        _draw_means(axes, table, layout, scale)
        axes.set_title(f"{words(name)} (n = {people[name]})", fontsize=11)
    figure.colorbar(scale, ax=panels, label=unit, shrink=0.85)
    figure.suptitle(
        f"{EXPECTED_GRADIENTS}: mean over the people of each true label\nA small dot's 95% interval includes zero"
    )
    return figure


def _draw_means(axes: Axes, table: pd.DataFrame, layout: Layout, scale: ScalarMappable) -> None:
    places = dict(draw_outline(axes, layout.joints, layout))
    top = scale.get_clim()[1]
    floor = axes.get_ylim()[0] - 0.07
    travel = table.index[-1]
    places[travel] = (float(np.mean(axes.get_xlim())), floor)
    axes.annotate(travel, places[travel], (-16, 0), textcoords="offset points", ha="right", va="center", color="0.4")
    axes.set_ylim(bottom=floor - 0.07)
    clear = (table["low"] > 0) | (table["high"] < 0)
    x, y = zip(*(places[part] for part in table.index), strict=True)
    axes.scatter(x, y, np.where(clear, 420, 90), scale.to_rgba(table["value"].to_numpy()), edgecolors="0.3", zorder=2)
    for part, value in table["value"][clear].items():
        text = f"{value:z.{_digits_for(top)}f}"
        ink = "white" if abs(value) > _WHITE_TEXT_SHARE * top else "black"
        axes.text(*places[part], text, ha="center", va="center_baseline", fontsize=7, color=ink)


def checks_figure(tables: Mapping[str, pd.DataFrame], checks: SanityChecks, unit: str) -> Figure:
    """Each part's mean attribution with its interval, beside the deletion curves."""
    parts = next(iter(tables.values())).index
    figure = new_figure(10, 2.2 + len(parts) * (0.12 + 0.035 * len(tables)))
    joints, curves = figure.subplots(1, 2)
    for index, (name, table) in enumerate(tables.items()):
        rows = np.arange(len(parts)) + 0.8 * ((index + 0.5) / len(tables) - 0.5)
        joints.hlines(rows, table["low"], table["high"], color=colour(index), lw=1)
        joints.plot(table["value"], rows, "osD^v<>"[index % 7], ms=3.5, color=colour(index), label=words(name))
    joints.axvline(0, color="0.5", lw=0.8)
    joints.set_yticks(range(len(parts)), map(words, parts), fontsize=9)
    joints.set(ylim=(len(parts) - 0.5, -0.5), xlabel=unit)
    joints.set_title("Mean attribution, and 95% interval over people", fontsize=10)
    figure.legend(loc="outside upper left", ncols=min(len(tables), 7), fontsize=9, frameon=False)
    draw_deletion(curves, checks)
    return figure


def draw_deletion(axes: Axes, checks: SanityChecks) -> None:
    for order, label, ink in (("map", "the map's strongest", colour(1)), ("random", "at random", "0.4")):
        curve = checks.deletion.loc[order]
        removed = [0, *curve.index]
        (value, low, high) = np.pad(curve.to_numpy(), ((1, 0), (0, 0))).T
        axes.plot(removed, value, "o-", ms=4, color=ink, label=label)
        axes.fill_between(removed, low, high, color=ink, alpha=0.15, lw=0)
    axes.set(xticks=removed, xlabel="Joints given a reference's movement", ylabel="Evidence lost")
    axes.set_title(f"Deletion: the map leads by {show(checks.gain)}", fontsize=10)
    axes.legend(fontsize=8)


def recording_figure(line: Timeline, layout: Layout, parts: tuple[str, ...], title: str, unit: str) -> Figure:
    """The person's own pose, their joint × time map, and each part's total."""
    values = line.values
    totals = np.nansum(values, axis=0)
    figure = new_figure(11.5, max(4.9, 1.9 + 0.17 * len(parts)))
    body, times, bars = figure.subplots(1, 3, width_ratios=[2.7, 5.5, 1.5])
    scale = scale_for(totals)
    over_time = time_scale(line)
    _draw_pose(body, line, layout, totals, scale)
    extent = (0, len(values) * line.frame_s, len(parts) - 0.5, -0.5)
    per_s = Normalize(*np.array(over_time.get_clim()) / line.frame_s)
    image = times.imshow(
        values.T / line.frame_s, DIVERGING, per_s, aspect="auto", interpolation="nearest", extent=extent
    )
    read = np.flatnonzero(np.isfinite(values).any(axis=1))
    margin = len(read) // 4  # a model may read a few seconds of a long recording
    times.set_xlim(np.clip([read[0] - margin, read[-1] + 1 + margin], 0, len(values)) * line.frame_s)
    times.set_yticks(range(len(parts)), map(words, parts), fontsize=8)
    times.set_xlabel("Time (s); grey is hidden, or not read by the model", fontsize=9)
    figure.colorbar(image, ax=times, location="top", aspect=45, pad=0.02).set_label(f"{unit}, per second", fontsize=9)
    bars.barh(range(len(parts)), totals, color=scale.to_rgba(totals), edgecolor="0.3", lw=0.5)
    bars.set(ylim=extent[2:], yticks=[])
    bars.set_xlabel("In all", fontsize=9)
    figure.suptitle(title)
    return figure


def _draw_pose(axes: Axes, line: Timeline, layout: Layout, totals: np.ndarray, scale: ScalarMappable) -> None:
    """Draw a frame in which the important joints are visible and the limbs are well apart."""
    seen = np.isfinite(line.pose[..., 0])
    weights = np.abs(totals[:-1])
    shown = seen @ (weights + 0.1 * weights.mean() + 1e-12)
    frames = np.flatnonzero(shown >= _MIN_VISIBLE_SHARE * shown.max())
    widths = np.nanstd(line.pose[frames, :, 0], axis=1)
    frame = frames[np.argsort(widths)[int(0.8 * len(frames))]]
    points = line.pose[frame]
    inks = ["0.75" if layout.sides[outer] == "left" else "0.4" for _, outer in layout.edges]
    axes.add_collection(LineCollection(list(points[list(layout.edges)]), colors=inks, linewidths=3, zorder=1))
    order = weights.argsort()
    sizes = 50 + 200 * weights[order] / scale.get_clim()[1]
    axes.scatter(points[order, 0], points[order, 1], sizes, scale.to_rgba(totals[order]), edgecolors="0.2", zorder=2)
    for joint in order[-_MAX_NAMED_JOINTS:]:
        if seen[frame, joint] and weights[joint] >= _MIN_NAMED_SHARE * scale.get_clim()[1]:
            box = {"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1}
            shift, side = (12, "left") if points[joint, 0] >= np.nanmean(points[:, 0]) else (-12, "right")
            name = words(layout.joints[joint])
            axes.annotate(name, points[joint], (shift, 0), textcoords="offset points", ha=side, fontsize=8, bbox=box)
    sides = "; left is pale" if "left" in layout.sides else ""
    axes.set_title(f"The pose at {frame * line.frame_s:.1f} s{sides}", fontsize=9)
    axes.margins(0.12)
    axes.set_aspect("equal", "datalim")
    axes.set_axis_off()


def player(lines: Mapping[str, Timeline], layout: Layout, parts: tuple[str, ...], movement: bool) -> dict[str, Any]:
    """The data for the report's animated player. `lines` maps each title to its timeline.

    Without `movement`, a standard figure is shown in place of the person's own poses.
    """
    outline, places = diagram(layout.joints, layout)
    shown = list(lines.items())[:: 1 + (len(lines) - 1) // MAX_PEOPLE]
    frames = int(np.clip(_CELLS // (len(shown) * len(parts)), 100, MAX_FRAMES))
    people = []
    for name, line in shown:
        top = time_scale(line).get_clim()[1]
        step = 1 + (len(line.pose) - 1) // frames
        person = {"name": name, "frame_s": step * line.frame_s, "top_per_s": top / line.frame_s}
        person["levels"] = _packed(_LEVELS * (1 + (line.values[::step] / top).clip(-1, 1)), "i1")
        people.append(person | {"pose": _packed(1000 * line.pose[::step], "<i2") if movement else None})
    return {
        "parts": list(map(words, parts)),
        "sides": layout.sides,
        "edges": layout.edges,
        "figure": {"places": [places[joint] for joint in outline.joints], "edges": outline.edges},
        "colours": [to_hex(DIVERGING(share)) for share in np.linspace(0, 1, 2 * _LEVELS + 1)],
        "people": people,
        "left_out": len(lines) - len(shown),
    }


def _packed(values: np.ndarray, kind: str) -> str:
    """Whole numbers in base64, with the lowest for NaN."""
    limits = np.iinfo(np.dtype(kind))
    whole = np.nan_to_num(values.round().clip(-limits.max, limits.max), nan=limits.min).astype(kind)
    return base64.b64encode(whole.tobytes()).decode()
