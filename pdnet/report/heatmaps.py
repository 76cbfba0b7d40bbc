"""A run's explain/ folder, and the tables and pictures of joint contributions in it."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from pdnet.datasets.samples import Samples
from pdnet.evaluation.groups import FALSE_DISCOVERY_RATE
from pdnet.evaluation.scoring import Scoring
from pdnet.explain.checks import AT_CHANCE
from pdnet.explain.contributions import OCCLUSION, Explanation, TimeMap
from pdnet.explain.expected import EXPECTED_GRADIENTS
from pdnet.io.files import safe_name, write_bytes
from pdnet.io.outputs import Outputs, written_by
from pdnet.io.results import read_csv, write_csv
from pdnet.measures.markers import CLINICAL
from pdnet.plotting import captioned, colour, new_figure, to_png, with_warnings, words
from pdnet.progress import map_with_progress
from pdnet.report.body import COLOUR_MAP, SHARE, draw_body, draw_outline, draw_shares, grid_for, inches_for
from pdnet.skeleton import Layout
from pdnet.training.run import RunFolder

# The files of each method. Those of the main one are Grad-CAM's, or occlusion's where that stands alone.
_ATTRIBUTION_FILES = (
    *("attributions.csv", "deletion.csv", "over_time.npz", "player.json", "attribution_by_class.csv"),
    *(f"attribution_{name}.{kind}" for name in ("by_class", "checks") for kind in ("png", "svg")),
)
_SHARES = "joint_contributions.csv"
_OCCLUSION_SHARES = "occlusion.csv"
_OCCLUSION_PICTURE = "occlusion_by_class.png"
_MAIN_FILES = (_SHARES, "by_class.png", "by_person.png", "markers.csv", "markers.png")
SUMMARY = "summary.json"
EXPLAIN_RUN = "explain run=RUN"  # the kind of output of a run's heatmaps, whichever command draws them


def _of_people(run: RunFolder, *patterns: str) -> list[str]:
    keys = run.predictions()[["subject", "target"]].drop_duplicates().to_numpy()
    return [pattern.format(safe_name("_".join(key))) for pattern in patterns for key in keys]


def _attribution_files(run: RunFolder) -> list[str]:
    return [*_ATTRIBUTION_FILES, *_of_people(run, "poses/{}.png", "poses/{}.svg")]


def _main_files(run: RunFolder) -> list[str]:
    return [*_MAIN_FILES, *_of_people(run, "people/{}.png")]


def explain_files(run: RunFolder) -> list[str]:
    """All that the methods in this module may write into the run's explain/."""
    names = [SUMMARY, *_attribution_files(run), *_main_files(run), _OCCLUSION_SHARES, _OCCLUSION_PICTURE]
    return list(dict.fromkeys(names))


@contextmanager
def drafting(run: RunFolder, samples: Samples, scoring: Scoring, outputs: Outputs) -> Iterator["ExplainWriter"]:
    """Yield a writer whose files enter the run's explain/ folder only if the block ends without an error."""
    outdated: list[str] = []
    with outputs.into(run.heatmaps, outdated) as folder:
        writer = ExplainWriter(run, samples, scoring, folder, outdated)
        yield writer
        writer.finish()


class ExplainWriter:
    """Collects new results for a run's explain/ folder. Results of methods that do not run again are kept.

    outdated: a list to which each method adds the names of its earlier files, so that those are deleted.
    """

    def __init__(self, run: RunFolder, samples: Samples, scoring: Scoring, folder: Path, outdated: list[str]) -> None:
        self.run = run
        self.folder = folder
        self.cohort = samples.cohort
        self.group_names = scoring.strata_names(samples.table)
        self.group_of = dict(zip(samples.table["target"], scoring.strata(samples.table), strict=True))
        self.warnings = [] if run.beats_chance(scoring) else [AT_CHANCE]
        self.drawing_jobs: list[Callable[[], object]] = []  # `finish` runs them in parallel
        self.outdated = outdated
        self.summary: dict[str, Any] = {
            "method": EXPECTED_GRADIENTS,
            "agreement_with_occlusion": None,
            "simulated": self.cohort.simulated,
            "pictures": [],
            "examples": [],
            "attribution": None,
        }
        self._earlier = run.heatmaps
        if written_by(self._earlier / SUMMARY):
            self.summary |= RunFolder(self._earlier).read(SUMMARY)

    def start_attribution(self) -> None:
        self.outdated += _attribution_files(self.run)

    def start_main(self, method: str) -> None:
        """Begin the main method, whose pictures the report shows beside the expected gradients."""
        self.outdated += _main_files(self.run)
        self.summary |= {"method": method, "agreement_with_occlusion": None, "pictures": [], "examples": []}

    def earlier_shares(self) -> dict[str, pd.DataFrame]:
        """Grad-CAM's and occlusion's tables from before, as `Explanation.shares` has them."""
        files = {OCCLUSION: _OCCLUSION_SHARES} | {self.summary["method"]: _SHARES}
        shares = {}
        for method, name in files.items():
            if written_by(self._earlier / name):
                rows = read_csv(self._earlier / name, ("subject", "target", "joint"))
                table = rows.pivot(index=["subject", "target"], columns="joint", values="contribution")
                shares[method] = table[rows["joint"].unique()]
        return shares

    def add_figure(self, name: str, figure: Figure) -> None:
        """Save a picture that the report includes."""
        self.drawing_jobs.append(
            lambda: write_bytes(self.folder / name, to_png(figure, self.cohort.simulated, self.warnings))
        )
        if name not in self.summary["pictures"]:
            self.summary["pictures"].append(name)

    def grouped(self, shares: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """The rows of each group of labels that has any."""
        groups = shares.index.get_level_values("target").map(self.group_of)
        return {name: shares[groups == name] for name in self.group_names if name in groups}

    def add_shares(
        self, table: str, picture: str, shares: pd.DataFrame, method: str, layout: Layout | None = None
    ) -> None:
        write_csv(self.folder / table, shares.rename_axis(columns="joint").stack().rename("contribution").reset_index())
        self.add_figure(picture, shares_by_class(self.grouped(shares), method, layout))

    def finish(self) -> None:
        if self.outdated:
            map_with_progress("Drawing", lambda draw: bool(draw()), self.drawing_jobs)
            RunFolder(self.folder).write(SUMMARY, self.summary)


def write_explanation(writer: ExplainWriter, explanation: Explanation, markers: pd.DataFrame, people: bool) -> None:
    """A method that did not run this time is taken from its earlier table, to set the two side by side."""
    every = writer.earlier_shares() | explanation.shares
    main = next((method for method in every if method != OCCLUSION), OCCLUSION)
    if main in explanation.shares:
        _write_main(writer, main, explanation, markers, people)
    if OCCLUSION in every and main != OCCLUSION:
        writer.outdated += [_OCCLUSION_SHARES, _OCCLUSION_PICTURE]
        writer.add_shares(_OCCLUSION_SHARES, _OCCLUSION_PICTURE, every[OCCLUSION], OCCLUSION, explanation.layout)
    both = {method: table.reindex_like(every[main]) for method, table in every.items()}
    writer.summary["agreement_with_occlusion"] = replace(explanation, shares=both).agreement()


def _write_main(
    writer: ExplainWriter, main: str, explanation: Explanation, markers: pd.DataFrame, people: bool
) -> None:
    shares = explanation.shares[main]
    writer.start_main(main)
    writer.add_shares(_SHARES, "by_class.png", shares, main, explanation.layout)
    writer.add_figure("by_person.png", shares_by_person(writer.grouped(shares), main))
    if len(markers):
        write_csv(writer.folder / "markers.csv", markers)
        writer.add_figure("markers.png", markers_beside_joints(markers, shares, explanation.layout))

    typical = [((rows - rows.mean()) ** 2).sum(axis=1).idxmin() for rows in writer.grouped(shares).values()]
    names = {key: f"people/{safe_name('_'.join(key))}.png" for key in (shares.index if people else typical)}
    picture = cache(lambda views: PersonPicture(explanation.layout, views, writer.cohort.simulated, writer.warnings))

    def draw(key: tuple[str, str]) -> None:
        title = f"{main}: {key[0]}, label {words(key[1])}"
        time_map = explanation.time_maps.get(key)
        png = picture(len(time_map.captions) if time_map else 0).png(shares.loc[key], time_map, title)
        write_bytes(writer.folder / names[key], png)

    writer.drawing_jobs += [partial(draw, key) for key in names]
    writer.summary["examples"] = [names[key] for key in typical if main != OCCLUSION]


def shares_by_class(groups: dict[str, pd.DataFrame], method: str, layout: Layout | None) -> Figure:
    people = {name: rows.groupby(level="subject").mean() for name, rows in groups.items()}
    means = pd.DataFrame({name: rows.mean() for name, rows in people.items()}).T
    width, height = inches_for(means.columns, layout)
    rows, columns = grid_for(len(means), width)
    figure = new_figure(width * columns + 1, (height + 0.3) * rows + 0.3)
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(len(means))]
    for axes, (name, row) in zip(panels, means.iterrows(), strict=True):
        dots = draw_body(axes, row.to_dict(), max(means.max(axis=None), 1e-6), layout)
        axes.set_title(f"{words(name)} (n = {len(people[name])})", fontsize=11)
    figure.colorbar(dots, ax=panels, label=SHARE, shrink=0.8)
    figure.suptitle(f"{method}: mean over the people of each true label", wrap=True)
    return figure


def shares_by_person(groups: dict[str, pd.DataFrame], method: str) -> Figure:
    shares = pd.concat(groups.values())
    figure = new_figure(10, 1.4 + 0.2 * shares.shape[1])
    widths = [max(len(rows), 0.25 * len(shares)) for rows in groups.values()]
    panels = figure.subplots(1, len(groups), sharey=True, width_ratios=widths, squeeze=False)[0]
    top = 100 * max(float(np.quantile(shares, 0.995)), 1e-6)
    for axes, (name, rows) in zip(panels, groups.items(), strict=True):
        image = axes.imshow(100 * rows.T, aspect="auto", cmap=COLOUR_MAP, vmin=0, vmax=top, interpolation="nearest")
        axes.set(xticks=[], xlabel=words(name))
    panels[0].set_yticks(range(shares.shape[1]), map(words, shares.columns), fontsize=9)
    figure.colorbar(image, ax=panels, label=SHARE)
    figure.suptitle(f"{method}: one column per person")
    return figure


class PersonPicture:
    """A reusable figure for people with this many time maps. Its fixed parts are drawn once, for speed."""

    def __init__(self, layout: Layout, views: int, simulated: bool, warnings: Sequence[str]) -> None:
        joints = layout.joints
        (left, height) = inches_for(layout.joints, layout)
        width = left + 1.7 + 3.4 * views
        foot = 0.7 + 0.17 * len(captioned(simulated, warnings)) * (1 if views else 2)
        height = max(height, 0.16 * len(joints) * bool(views)) - 0.2 + foot
        self.figure = Figure((width, height), dpi=90)
        top = 1 - 0.68 / height
        self.canvas, self.title = FigureCanvasAgg(self.figure), self.figure.suptitle(" ", fontsize=11)
        low = (foot - 0.5) / height
        self.body = self.figure.add_axes((0.0, low, (left if views else width) / width, top - low))
        self.places = draw_outline(self.body, joints, layout)
        self.body.set_title(SHARE, fontsize=9)
        self.panels = []
        colours = matplotlib.colormaps[COLOUR_MAP].with_extremes(bad="0.85")
        for view in range(views):
            box = ((left + 1.4 + 3.4 * view) / width, foot / height, 3.2 / width, top - foot / height)
            axes = self.figure.add_axes(box)
            axes.imshow(np.zeros((len(joints), 1)), colours, aspect="auto", interpolation="nearest")
            axes.set_title(" ", fontsize=9)
            axes.set_xlabel("Time (s); red is more, grey is unseen", fontsize=9)
            axes.xaxis.set_label_coords(0.5, -0.3 / (box[3] * height))
            axes.xaxis.set_animated(True)
            axes.locator_params("x", nbins=3)
            names = [] if view else list(map(words, joints))
            axes.set_yticks(range(len(names)), names, fontsize=8)
            self.panels.append(axes)
        with_warnings(self.figure, simulated, warnings)
        self.canvas.draw()
        self.background = self.canvas.copy_from_bbox(self.figure.bbox)

    def png(self, shares: pd.Series, time_map: TimeMap | None, title: str) -> bytes:
        self.title.set_text(title)
        dots, numbers = draw_shares(self.body, self.places, shares.to_dict(), max(shares.max(), 1e-6))
        changed = [self.title, dots, *numbers]
        for view, axes in enumerate(self.panels):
            assert time_map is not None
            values = time_map.values[view]
            start = time_map.start_s[view]
            extent = (start, start + len(values) / time_map.fps, len(shares) - 0.5, -0.5)
            top = max(float(np.nan_to_num(time_map.values).max()), 1e-12)
            axes.images[0].set(data=values.T, extent=extent, clim=(0, top))
            axes.title.set_text(time_map.captions[view])
            changed += [axes.images[0], axes.title, axes.xaxis, *axes.spines.values()]
        self.canvas.restore_region(self.background)
        for artist in changed:
            self.figure.draw_artist(artist)
        for artist in (dots, *numbers):
            artist.remove()
        content = io.BytesIO()
        Image.fromarray(np.asarray(self.canvas.buffer_rgba())[..., :3]).save(content, "png", compress_level=2)
        return content.getvalue()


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
