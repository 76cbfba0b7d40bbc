"""The explain/ folder: tables of joint contributions, and their pictures."""

import shutil
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pdnet.datasets.samples import Samples
from pdnet.evaluation.intervals import Estimate
from pdnet.evaluation.scoring import Scoring
from pdnet.explain.checks import AT_CHANCE
from pdnet.explain.contributions import OCCLUSION, Explanation
from pdnet.io.files import safe_name, write_bytes
from pdnet.io.pieces import Pieces
from pdnet.io.results import write_csv
from pdnet.report.body import COLOUR_MAP, SHARE, draw_body, grid_for, inches_for
from pdnet.report.canvas import new_figure, to_png, words
from pdnet.report.markers import markers_beside_joints
from pdnet.report.people import PersonPicture
from pdnet.skeleton import Layout
from pdnet.training.run import RunFolder


class Draft:
    """A new explain/ folder, which replaces the earlier one only once it is whole."""

    def __init__(self, run: RunFolder, samples: Samples, scoring: Scoring, layout: Layout | None = None) -> None:
        self.layout = layout
        self.final, self.folder, self.cohort = run.path / "explain", run.path / ".explain", samples.cohort
        self.group_names = scoring.strata_names(samples.table)
        self.group_of = dict(zip(samples.table["target"], scoring.strata(samples.table), strict=True))
        self.pictures: list[str] = []
        self.waiting: list[Callable[[], object]] = []  # drawing, which `finish` shares among the cores
        self.attribution: dict[str, Any] | None = None
        self.warnings = [] if run.beats_chance(scoring) else [AT_CHANCE]
        shutil.rmtree(self.folder, ignore_errors=True)

    def show(self, name: str, figure: Figure) -> None:
        """Save a picture that the report includes."""
        self.waiting.append(
            lambda: write_bytes(self.folder / name, to_png(figure, self.cohort.simulated, self.warnings))
        )
        self.pictures.append(name)

    def grouped(self, shares: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """The rows of each group of labels that has any."""
        groups = shares.index.get_level_values("target").map(self.group_of)
        return {name: shares[groups == name] for name in self.group_names if name in groups}

    def add_shares(self, table: str, picture: str, shares: pd.DataFrame, method: str) -> None:
        write_csv(self.folder / table, shares.rename_axis(columns="joint").stack().rename("contribution").reset_index())
        self.show(picture, by_class(self.grouped(shares), method, self.layout))

    def finish(self, method: str, agreement: Estimate | None = None, examples: Sequence[str] = ()) -> None:
        Pieces().map("Drawing", lambda draw: bool(draw()), self.waiting)
        summary: dict[str, Any] = {
            "method": method,
            "agreement_with_occlusion": agreement,
            "simulated": self.cohort.simulated,
        }
        summary |= {"pictures": self.pictures, "examples": examples, "attribution": self.attribution}
        RunFolder(self.folder).write("summary.json", summary)
        shutil.rmtree(self.final, ignore_errors=True)
        self.folder.rename(self.final)


def write_explanation(draft: Draft, explanation: Explanation, markers: pd.DataFrame, people: bool) -> None:
    (main, shares), *checks = explanation.shares.items()
    draft.add_shares("joint_contributions.csv", "by_class.png", shares, main)
    for name, table in checks:
        draft.add_shares("occlusion.csv", "occlusion_by_class.png", table, name)
    draft.show("by_person.png", by_person(draft.grouped(shares), main))
    if len(markers):
        write_csv(draft.folder / "markers.csv", markers)
        draft.show("markers.png", markers_beside_joints(markers, shares, explanation.layout))

    typical = [((rows - rows.mean()) ** 2).sum(axis=1).idxmin() for rows in draft.grouped(shares).values()]
    names = {key: f"people/{safe_name('_'.join(key))}.png" for key in (shares.index if people else typical)}
    picture = cache(lambda views: PersonPicture(explanation.layout, views, draft.cohort.simulated, draft.warnings))

    def draw(key: tuple[str, str]) -> None:
        title, time_map = f"{main}: {key[0]}, label {words(key[1])}", explanation.time_maps.get(key)
        png = picture(len(time_map.captions) if time_map else 0).png(shares.loc[key], time_map, title)
        write_bytes(draft.folder / names[key], png)

    draft.waiting += [partial(draw, key) for key in names]
    draft.finish(main, explanation.agreement(), [names[key] for key in typical if main != OCCLUSION])


def by_class(groups: dict[str, pd.DataFrame], method: str, layout: Layout | None) -> Figure:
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


def by_person(groups: dict[str, pd.DataFrame], method: str) -> Figure:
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
