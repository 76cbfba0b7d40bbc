"""What pdnet understood of a cohort, before any training."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.samples import Samples
from pdnet.errors import listed
from pdnet.evaluation.confounds import confounds
from pdnet.evaluation.groups import FALSE_DISCOVERY_RATE
from pdnet.evaluation.scoring import Scoring
from pdnet.plotting import SIDE_COLOURS, new_figure, to_png
from pdnet.report.html import data_uri, write_page
from pdnet.report.tables import as_text
from pdnet.skeleton import PoseSequence
from pdnet.transforms.base import Bundle, pose_of
from pdnet.transforms.tracking import extent

_PREVIEWS = 12
_POSES = 8


@dataclass(frozen=True)
class Inspection:
    samples: Samples
    tables: dict[str, pd.DataFrame]
    warnings: list[str]
    previews: dict[str, PoseSequence]

    def write(self, path: Path) -> None:
        cohort = self.samples.cohort
        picture = data_uri(to_png(_strips(self.previews), cohort.simulated)) if self.previews else None
        tables = self.tables | {"Skipped, repaired and warned of": self.samples.notes}
        values = {"tables": tables, "warnings": self.warnings, "picture": picture, "simulated": cohort.simulated}
        write_page(path, "tables.html", title=f"The cohort {cohort.name}, as pdnet reads it", **values)


def inspect_cohort(cohort: Cohort, samples: Samples, scoring: Scoring) -> Inspection:
    table = samples.table.assign(target=scoring.strata(samples.table))
    classes = table.groupby("target")
    tested = confounds(table)
    missing = table["unseen_joints"].str.split(" ").explode().loc[lambda names: names != ""].value_counts()
    tables = {
        "Classes, least to most" if samples.cohort.ordered else "Classes": pd.DataFrame(
            {"people": classes["subject"].nunique(), "recordings": classes.size()}
        )
        .reindex([name for name in scoring.strata_names(samples.table) if name in classes.groups])
        .reset_index(names="class"),
        "Files": table.groupby(["layout", "fps"])
        .agg(
            recordings=("id", "size"),
            median_duration_s=("duration_s", "median"),
            missing_share=("missing_share", "mean"),
        )
        .reset_index(),
        "Joints that a recording never shows": missing.rename_axis("joint").reset_index(name="recordings"),
        "Recording conditions against the labels": tested,
    }
    texts = {name: as_text(content) for name, content in tables.items() if len(content)}
    people = table.groupby("subject").agg(
        recordings=("id", "size"), classes=("target", lambda t: listed(sorted(set(t))))
    )
    texts["People"] = people.reset_index().astype(str)
    warnings = [
        f"The classes differ in {row.condition} ({row.usual_by_class}). A model can use that instead of the movement."
        for row in tested[tested["q"] < FALSE_DISCOVERY_RATE].itertuples()
    ]
    shown = set(classes.head(max(1, _PREVIEWS // classes.ngroups))["id"])
    sources = {f"{r.id}, {r.label}": cohort.read(r) for r in cohort.recordings() if r.id in shown}
    previews = {name: pose_of(s) for name, s in sources.items() if isinstance(s, PoseSequence | Bundle)}
    return Inspection(samples, texts, warnings, previews)


def _strips(previews: dict[str, PoseSequence]) -> Figure:
    rows = (len(previews) + 1) // 2
    figure = new_figure(10, 0.4 + 1.5 * rows)
    figure.suptitle("Poses over time: the left side is blue, the right orange", fontsize=10)
    for index, (name, pose) in enumerate(previews.items(), 1):
        axes = figure.add_subplot(rows, 2, index)
        layout = pose.layout
        seen = pose.keypoints[pose.visible.any(axis=1), :, :2]
        for place, points in enumerate(seen[np.linspace(0, len(seen) - 1, _POSES + 2).astype(int)[1:-1]]):
            x, y = ((points - np.nanmean(points, axis=0)) / np.median(extent(seen))).T
            for edge in map(list, layout.edges):
                axes.plot(x[edge] + 0.55 * place, -y[edge], color=SIDE_COLOURS[layout.sides[edge[1]]], lw=1.2)
        axes.set_title(name, fontsize=9)
        axes.set_aspect("equal")
        axes.set_axis_off()
    return figure
