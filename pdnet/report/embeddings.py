"""A picture of embeddings by label and by site, and what they tell of the site.

Each function takes `embeddings` [row, feature], and a table as `evaluation/embeddings.py` describes it.
"""

import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdnet.datasets.cohort import SITE
from pdnet.errors import listed
from pdnet.evaluation.embeddings import (
    MIN_SITE_PEOPLE,
    SiteScore,
    groups_in,
    networks_in,
    principal_components,
    site_score,
)
from pdnet.evaluation.intervals import show
from pdnet.plotting import colour, new_figure, to_png
from pdnet.report.html import data_uri

_MIN_ROWS = 3  # fewer points show nothing
_MARKERS = "os^Dv"  # with the seven colours, they tell 35 groups apart
_MAX_LEGEND = 14  # entries
_LEGEND_WIDTH = 24  # characters
_ALPHA = 0.05


@dataclass(frozen=True)
class EmbeddingSection:
    """What the macro `embedded` of templates/embedded.html shows.

    who: sentences on whose embeddings these are. picture: a data URI, or None for too few recordings.
    findings: sentences on the site, each with whether it is a warning.
    """

    who: str
    picture: str | None
    findings: list[tuple[bool, str]]


def embedding_section(embeddings: np.ndarray, table: pd.DataFrame, simulated: bool, who: str = "") -> EmbeddingSection:
    """Blank embeddings are left out."""
    is_known = np.isfinite(embeddings).all(axis=1)
    embeddings = embeddings[is_known]
    table = table[is_known].reset_index(drop=True)
    if len(table) < _MIN_ROWS:
        return EmbeddingSection(f"{who} That leaves too few recordings to show.", None, [])
    picture = data_uri(to_png(embedding_figure(embeddings, table), simulated))
    has_sites = groups_in(table, SITE).notna().any()
    return EmbeddingSection(who, picture, site_findings(site_score(embeddings, table)) if has_sites else [])


def site_findings(score: SiteScore | None) -> list[tuple[bool, str]]:
    """Sentences, each with whether it is a warning."""
    if score is None:
        needed = f"two sites with at least {MIN_SITE_PEOPLE} people each"
        return [(False, f"How well the embeddings tell the site is not scored, since that needs {needed}.")]
    shows = score.accuracy["low"] > score.chance
    text = (
        f"A linear classifier tells the site from the embeddings with a balanced accuracy of {show(score.accuracy)}, "
        f"where chance is {score.chance:.2f} ({score.people} people; sites {listed(score.sites)}). "
    )
    if shows:
        text += "The site shows in the embeddings, so a model that reads them may do worse at a new site."
    else:
        text += "That is not clearly above chance, though with few people a site can go unnoticed."
    findings = [(shows, text)]
    if score.from_label is not None and score.label_p is not None:
        test = "chi-squared test, " + ("p < 0.001" if score.label_p < 0.001 else f"p = {score.label_p:.3f}")
        if score.label_p < _ALPHA:
            text = (
                f"Site and label go together ({test}): the label alone tells the site with a balanced accuracy of up "
                f"to {score.from_label:.2f}. Embeddings that hold only the label would therefore show the site too, "
                "and a model can get the label right by recognising the site."
            )
        else:
            text = f"Site and label do not clearly go together ({test})."
        findings.append((score.label_p < _ALPHA, text))
    return findings


def embedding_figure(embeddings: np.ndarray, table: pd.DataFrame) -> Figure:
    """The first two principal components of each network's embeddings, coloured by label and by site."""
    table = table.reset_index(drop=True)
    colourings = {"Label": groups_in(table, "target"), "Site": groups_in(table, SITE)}
    colourings = {name: groups for name, groups in colourings.items() if groups.notna().any()}
    colourings = colourings or {"": groups_in(table, "target")}
    networks = table.groupby(networks_in(table), sort=False).indices
    if len(networks) == 1:
        figure = new_figure(5 * len(colourings), 3.8)
        panels = figure.subplots(1, len(colourings), squeeze=False).T
    else:
        figure = new_figure(min(10, 1.5 + 3 * len(networks)), 0.4 + 2.3 * len(colourings))
        panels = figure.subplots(len(colourings), len(networks), squeeze=False)
    for column, (network, own) in zip(panels.T, networks.items(), strict=True):
        points = principal_components(embeddings[own])
        people = table["subject"].iloc[own].nunique()
        for axes, groups in zip(column, colourings.values(), strict=True):
            _scatter(axes, points, groups.iloc[own])
            size = f"{people} {'person' if people == 1 else 'people'}"
            axes.set_title(f"{network}: {size}" if network else size, fontsize=10)
    for axes, (name, groups) in zip(panels[:, -1], colourings.items(), strict=True):
        names = [*map(str, groups.cat.categories), *["not given"] * int(groups.isna().any())]
        if name and len(names) <= _MAX_LEGEND:
            names = [textwrap.fill(text, _LEGEND_WIDTH, max_lines=2) for text in names]
            place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
            axes.legend(axes.lines[: len(names)], names, title=name, fontsize=8, frameon=False, **place)
        elif name:
            axes.set_ylabel(f"By {name.lower()}")
    return figure


def _scatter(axes: Axes, points: np.ndarray, groups: pd.Series) -> None:
    """A line of markers for each category, even an absent one, and a last for the rows that have none."""
    codes = groups.cat.codes.to_numpy()
    for code in range(len(groups.cat.categories)):
        marker = _MARKERS[code % len(_MARKERS)]
        axes.plot(*points[codes == code].T, marker, color=colour(code), markersize=5, alpha=0.75)
    axes.plot(*points[codes < 0].T, ".", color="grey")
    axes.set(xticks=[], yticks=[])
