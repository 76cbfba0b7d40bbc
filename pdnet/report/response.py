"""The page for a response to medication."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from pdnet.doubts import DOUBTS
from pdnet.explain.response import CANNOT_TELL, IMPROVED, NO_REPEATS, UNCLEAR, WORSE
from pdnet.io.results import write_csv
from pdnet.plotting import colour, new_figure, to_png
from pdnet.report.html import data_uri, write_page
from pdnet.report.tables import as_text

PAGE = "response.html"
PERSON_FILES = (PAGE, "response.csv", "markers.csv")
COHORT_FILES = (
    PAGE,
    "summary.csv",
    "people.csv",
    "markers.csv",
    "responsiveness_by_marker.csv",
    "responsiveness_by_joint.csv",
)
_MAX_ROWS = 500  # a longer table is only in its file


def main_doubts(tables: dict[str, pd.DataFrame]) -> list[str]:
    """The doubts in the first table, and for a cohort without repeated recordings a note of that."""
    found = list(next(iter(tables.values()))[DOUBTS])
    if "people" in tables and tables["people"][DOUBTS].str.contains(NO_REPEATS, regex=False).any():
        found.append(NO_REPEATS)
    return [doubt for doubt in dict.fromkeys(found) if doubt]


def write_response(folder: Path, tables: dict[str, pd.DataFrame], warnings: list[str], simulated: bool) -> None:
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table)
    picture = data_uri(to_png(_changes(tables["people"]), simulated)) if "people" in tables else None
    warnings = [*main_doubts(tables), *warnings]
    shown = {}
    for name, table in tables.items():
        if not 0 < len(table) <= _MAX_ROWS:
            continue
        heading = name.replace("_", " ").capitalize()
        # Doubts that every row shares are said once, and a column with no answers is left out.
        if table[DOUBTS].nunique() == 1:
            doubts = table[DOUBTS].iloc[0]
            table = table.drop(columns=DOUBTS)
            if doubts and doubts not in warnings:
                warnings.append(f"{heading}: {doubts}")
        shown[heading] = as_text(table.loc[:, table.notna().any()])
    title = "Response to medication: the score on it, minus the score off it"
    write_page(
        folder / PAGE,
        "tables.html",
        title=title,
        tables=shown,
        warnings=warnings,
        picture=picture,
        simulated=simulated,
    )


def _changes(people: pd.DataFrame) -> Figure:
    figure = new_figure(9, 3.8)
    slopes, scatter = figure.subplots(1, 2)
    colours = {IMPROVED: colour(0), WORSE: colour(1), UNCLEAR: "0.45", CANNOT_TELL: "0.7"}
    for outcome, own in people.groupby("outcome"):
        shade = colours[str(outcome)]
        slopes.plot(["Off", "On"], own[["score_off", "score_on"]].T, "o-", color=shade, alpha=0.7)
        reach = own["detectable_change"].fillna(0)
        scatter.errorbar(own["clinical_change"], own["change"], reach, fmt="o", color=shade, lw=1, label=str(outcome))
    scatter.legend(fontsize=8, title="Bars: the detectable change", title_fontsize=8)
    slopes.set(ylabel="Model's score", title="A line per person", xlim=(-0.3, 1.3))
    scatter.set(
        xlabel="Change in the clinical score",
        ylabel="Change in the model's score",
        title="Below zero is better",
    )
    scatter.axhline(0, color="0.8", zorder=0)
    scatter.axvline(0, color="0.8", zorder=0)
    return figure
