"""Learning curves: the test score against the number of people who trained, for each model and baseline."""

import json
import math
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdnet.evaluation.intervals import Estimate, jackknife_by_person, show, variance_factor
from pdnet.evaluation.scoring import Scoring
from pdnet.plotting import colour, new_figure
from pdnet.registry import TARGET
from pdnet.report.trials import Size, Trial, distinguishing_settings, settings_table
from pdnet.report.verdict import baseline_name

_LEGEND_SETTINGS = 2  # beyond which a line's name keeps only those that it cannot do without
_AXES = {"train_people": "Labelled people in each fold", "local_people": "Local people in each fold's training"}
_READ_BY_BASELINES = ("data.", "preprocess.", "features.", "folds.")
_MARKERS = "osD^v<>p"
_GREY = "#777777"
_NAME_WIDTH = 45  # characters on a line of the legend
_DODGE = 0.008  # of the x axis, between the bars of neighbouring models


@dataclass(frozen=True)
class Curves:
    """`table` is curve.csv, with a row for each point."""

    table: pd.DataFrame

    def shown(self) -> dict[str, pd.DataFrame]:
        """A table of texts for each kind of curve, with a column for each number of people."""
        tables = {}
        for over, rows in self.table.groupby("over", sort=False):
            cells = rows.assign(text=[show(row) for row in rows.to_dict("records")])
            wide = cells.pivot(index="name", columns="people", values="text").reindex(rows["name"].unique())
            tables[_AXES[str(over)]] = wide.rename(columns="{:g}".format).fillna("").reset_index()
        return tables

    def figure(self, title: str) -> Figure:
        panels = self.table.groupby("over", sort=False)
        legend_lines = max(sum(len(textwrap.wrap(name, _NAME_WIDTH)) for name in set(t["name"])) for _, t in panels)
        figure = new_figure(10, max(4.5, 0.25 * legend_lines) * panels.ngroups)
        for axes, (over, rows) in zip(figure.subplots(panels.ngroups, squeeze=False)[:, 0], panels, strict=True):
            _draw(axes, rows)
            axes.set(xlabel=_AXES[str(over)], ylabel=title)
        return figure


def _draw(axes: Axes, rows: pd.DataFrame) -> None:
    models = rows[rows["kind"] == "model"].groupby("name", sort=False)
    for index, (name, line) in enumerate(models):
        x = line["people"] + (index - (models.ngroups - 1) / 2) * _DODGE * np.ptp(rows["people"])
        axes.plot(x, line["value"], "o-", color=colour(index), label=textwrap.fill(str(name), _NAME_WIDTH), zorder=3)
        axes.vlines(x, line["low"], line["high"], color=colour(index), alpha=0.5)
    for index, (name, line) in enumerate(rows[rows["kind"] == "baseline"].groupby("name", sort=False)):
        style: dict[str, Any] = {"marker": _MARKERS[index % len(_MARKERS)], "mfc": "none", "color": _GREY, "lw": 1}
        axes.plot(line["people"], line["value"], "--", label=textwrap.fill(str(name), _NAME_WIDTH), **style)
    people = sorted(set(rows["people"]))
    axes.set_xticks(people, [f"{count:g}" for count in people])
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, frameon=False)


def curves_of(trials: Sequence[Trial], metric: str) -> Curves | None:
    """A curve over each number of people that differs among the runs, or None if none does."""
    rows = [
        row
        for over in Size._fields
        if len({getattr(trial.size, over) for trial in trials}) > 1
        for row in _points(trials, over, metric)
    ]
    return Curves(pd.DataFrame(rows)) if rows else None


def _points(trials: Sequence[Trial], over: str, metric: str) -> Iterator[dict[str, Any]]:
    """The rows of curve.csv for one of the two numbers of people."""
    for name, line in _lines(trials, over, ("",)).items():
        for people, runs in _by_people(line, over):
            tables = [run.run.ranked_predictions() for run in runs]
            point = {"over": over, "kind": "model", "name": name or "the model", "people": people}
            yield point | _score(runs, tables, metric)
    for name, line in _lines(trials, over, _READ_BY_BASELINES).items():
        points = defaultdict(list)
        for people, runs in _by_people(line, over):
            # Neither the model nor its seed changes a baseline, so one run stands for each draw of the folds.
            runs = list({run.config.get("folds.seed"): run for run in runs}.values())
            stored = [_baselines(run, metric) for run in runs]
            for baseline in set.intersection(*map(set, stored)):
                label = baseline_name(baseline) + (f" ({name})" if name else "")
                point = {"over": over, "kind": "baseline", "name": label, "people": people}
                points[label].append(point | _score(runs, [own[baseline] for own in stored], metric))
        yield from (point for label in sorted(points) for point in points[label])


def _lines(trials: Sequence[Trial], over: str, prefixes: tuple[str, ...]) -> dict[str, list[Trial]]:
    """The runs that agree in the settings with these prefixes, but for seeds and the number `over`, by a name."""
    lines = defaultdict(list)
    for trial in sorted(trials, key=lambda trial: trial.name):
        own = {key: value for key, value in trial.settings.items() if key.startswith(prefixes) and key != "folds.seed"}
        for field, count in trial.size._asdict().items():
            if field != over:
                own[f"folds.{field}"] = "all" if math.isinf(count) else f"{count:.3g}"
        lines[json.dumps([own, trial.fingerprint], sort_keys=True)].append(trial)
    settings = distinguishing_settings(settings_table(json.loads(key)[0] for key in lines))
    for key in reversed(list(settings)):  # a legend has room for few settings
        if settings.shape[1] > _LEGEND_SETTINGS and not settings.drop(columns=key).duplicated().any():
            settings = settings.drop(columns=key)
    names = [_in_words(settings.loc[index].to_dict()) for index in range(len(lines))]
    if len(set(names)) < len(names):  # the same settings, on files that changed in between
        names = [f"{name} as in {runs[0].name}".strip() for name, runs in zip(names, lines.values(), strict=True)]
    return dict(zip(names, lines.values(), strict=True))


def _in_words(settings: Mapping[Any, str]) -> str:
    """A class or a model's name speaks for itself."""
    named = (TARGET, "model.name")
    return ", ".join(value if key.endswith(named) else f"{key}={value}" for key, value in settings.items() if value)


def _by_people(line: Sequence[Trial], over: str) -> list[tuple[float, list[Trial]]]:
    """The runs at each point, by the mean number of people that their folds really had."""
    by_size = defaultdict(list)
    for trial in line:
        by_size[trial.size].append(trial)
    points: dict[float, list[Trial]] = defaultdict(list)
    for runs in by_size.values():
        folds = [fold for run in runs for fold in run.folds]
        counts = [len(fold.local) if over == "local_people" else len(fold.seen) - len(fold.local) for fold in folds]
        points[round(fmean(counts), 2)] += runs
    return sorted(points.items())


def _baselines(trial: Trial, metric: str) -> dict[str, pd.DataFrame]:
    """The predictions of the baselines that have this metric, with the folds that widen their intervals."""
    level = trial.metrics["headline"]["level"]
    folds = trial.run.predictions().set_index("id")["fold"]
    return {
        name: table.assign(fold=table["id"].map(folds))
        for name, table in trial.run.baselines().items()
        if metric in trial.metrics["baselines"].get(name, {}).get(level, {})
    }


def _score(runs: Sequence[Trial], tables: Sequence[pd.DataFrame], metric: str) -> dict[str, Any]:
    """`tables` has the test predictions of each run."""
    scoring = runs[0].scoring
    scored = [scoring.at(table, runs[0].metrics["headline"]["level"]) for table in tables]
    return {"metric": metric, **mean_score(scoring, scored, metric), "runs": len(runs)}


def mean_score(scoring: Scoring, tables: Sequence[pd.DataFrame], metric: str) -> Estimate:
    """The mean of several runs' scores, with a jackknife that leaves each person out of all of them at once.

    A person counts once however many runs tested them, so more seeds do not pass for more people.
    """
    everybody = pd.concat(tables, keys=range(len(tables)), names=["table", None]).reset_index("table")
    once = everybody[everybody["table"] == everybody.groupby("subject")["table"].transform("min")]
    row_of = {person: row for row, person in enumerate(once["subject"])}
    parts = [(scoring.statistics(table), table["subject"].map(row_of).to_numpy(int)) for table in tables]

    def statistics(weights: np.ndarray) -> dict[str, np.ndarray]:
        undefined = np.full(len(weights), np.nan)
        return {metric: np.mean([own(weights[:, rows]).get(metric, undefined) for own, rows in parts], axis=0)}

    factor = max(map(variance_factor, tables))
    return jackknife_by_person(statistics, once["subject"], ranges=scoring.ranges(once), factor=factor)[metric]
