"""The explain/ folder: tables of joint contributions, and their pictures."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pdnet.datasets.samples import Samples
from pdnet.evaluation.scoring import Scoring
from pdnet.explain.checks import AT_CHANCE
from pdnet.explain.contributions import OCCLUSION, Explanation
from pdnet.explain.expected import NAME
from pdnet.io.files import safe_name, write_bytes
from pdnet.io.outputs import Outputs, written_by
from pdnet.io.results import read_csv, write_csv
from pdnet.plotting import new_figure, to_png, words
from pdnet.progress import map_with_progress
from pdnet.report.body import COLOUR_MAP, SHARE, draw_body, grid_for, inches_for
from pdnet.report.markers import markers_beside_joints
from pdnet.report.people import PersonPicture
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
def drafting(run: RunFolder, samples: Samples, scoring: Scoring, outputs: Outputs) -> Iterator["Draft"]:
    """Yield a writer whose files enter the run's explain/ folder only if the block ends without an error."""
    outdated: list[str] = []
    with outputs.into(run.path / "explain", outdated) as folder:
        writer = Draft(run, samples, scoring, folder, outdated)
        yield writer
        writer.finish()


class Draft:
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
            "method": NAME,
            "agreement_with_occlusion": None,
            "simulated": self.cohort.simulated,
            "pictures": [],
            "examples": [],
            "attribution": None,
        }
        self._earlier = run.path / "explain"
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


def write_explanation(writer: Draft, explanation: Explanation, markers: pd.DataFrame, people: bool) -> None:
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


def _write_main(writer: Draft, main: str, explanation: Explanation, markers: pd.DataFrame, people: bool) -> None:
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
