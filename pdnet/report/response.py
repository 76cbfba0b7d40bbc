"""The page for a response to medication."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from pdnet.io.results import write_csv
from pdnet.report.canvas import colour, data_uri, new_figure, to_png, write_page
from pdnet.report.tables import as_text

PAGE = "response.html"
PERSON_FILES = (PAGE, "response.csv", "markers.csv")
COHORT_FILES = (PAGE, "summary.csv", "people.csv", "responsiveness_by_marker.csv", "responsiveness_by_joint.csv")


def write_response(folder: Path, tables: dict[str, pd.DataFrame], warnings: list[str], simulated: bool) -> None:
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table)
    picture = data_uri(to_png(_changes(tables["people"]), simulated)) if "people" in tables else None
    shown = {name.replace("_", " ").capitalize(): as_text(t) for name, t in tables.items() if 0 < len(t) <= 500}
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
    slopes.plot(["Off", "On"], people[["score_off", "score_on"]].T, "o-", color=colour(0), alpha=0.6)
    slopes.set(ylabel="Model's score", title="A line per person", xlim=(-0.3, 1.3))
    scatter.plot(people["clinical_change"], people["change"], "o", color=colour(0))
    scatter.set(
        xlabel="Change in the clinical score", ylabel="Change in the model's score", title="Below zero is better"
    )
    scatter.axhline(0, color="0.8", zorder=0)
    scatter.axvline(0, color="0.8", zorder=0)
    return figure
