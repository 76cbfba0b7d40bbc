"""Rank runs on validation, and set their test scores against each other on the same people."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pdnet.errors import PdnetError, listed
from pdnet.evaluation.intervals import show
from pdnet.evaluation.scoring import UNITS
from pdnet.io.files import file_errors, find_files
from pdnet.io.results import write_csv
from pdnet.plotting import colour, new_figure, to_png
from pdnet.report.curves import Curves, curves_of
from pdnet.report.html import data_uri, write_page
from pdnet.report.search import Search, score_search
from pdnet.report.trials import Size, Trial, distinguishing_settings, read_trials, settings_table
from pdnet.training.run import RunFolder

PAGE = "leaderboard.html"
TABLE = "leaderboard.csv"
SEARCH = "search.json"
CURVE = "curve.csv"
CURVE_PICTURE = "curve.png"
_UNSET_SIZES = {"folds.train_people": "all", "folds.local_people": 0}
_BOUNDS = {"": "value", "_low": "low", "_high": "high"}


@dataclass(frozen=True)
class Leaderboard:
    """`table` is leaderboard.csv, best first. `settings` is what tells its rows apart, as short texts.

    Runs with different numbers of people are ranked apart, those with the most first, and `search` is among those.
    """

    title: str
    table: pd.DataFrame
    settings: pd.DataFrame
    search: Search
    curves: Curves | None
    caption: str
    warnings: list[str]
    simulated: bool

    def shown(self) -> pd.DataFrame:
        """The table as text."""
        table = self.table
        shown = table[["run"]].assign(validation=table["validation"].map("{:.3f}".format))
        if (table["seeds"] > 1).any():
            shown["mean over seeds"] = [f"{row.validation_over_seeds:.3f} of {row.seeds}" for row in table.itertuples()]
        for name, heading in (("test", "test"), ("difference", "test minus reference")):
            if name in table:
                estimates = table[[name + end for end in _BOUNDS]].set_axis(list(_BOUNDS.values()), axis=1)
                shown[heading] = [show(row).replace("undefined", "") for row in estimates.to_dict("records")]
        return shown.assign(**{"training (s)": table["train_s"].map("{:.0f}".format)})

    def with_settings(self) -> pd.DataFrame:
        """`shown`, after the settings. The names come last, since a search's are long."""
        shown = self.shown()
        return pd.concat([self.settings, shown.drop(columns="run"), shown["run"]], axis=1)

    def write(self, folder: Path) -> None:
        write_csv(folder / TABLE, self.table)
        if self.search.scores:
            RunFolder(folder).write(SEARCH, self.search.scores)
        picture = data_uri(to_png(self._figure(), self.simulated))
        values = vars(self) | {"table": self.with_settings(), "picture": picture}
        if self.curves:
            png = to_png(self.curves.figure(self.title), self.simulated)
            write_csv(folder / CURVE, self.curves.table)
            with file_errors(folder / CURVE_PICTURE):
                (folder / CURVE_PICTURE).write_bytes(png)
            values["curve_picture"] = data_uri(png)
        write_page(folder / PAGE, PAGE, **values)

    def _figure(self) -> Figure:
        table = self.table
        rows = np.arange(len(self.table))
        figure = new_figure(10, 1.4 + 0.28 * len(table))
        axes = figure.subplots()
        axes.plot(table["validation"], rows, "D", color=colour(1), label="validation", zorder=3)
        if "test" in table:
            axes.hlines(rows, table["test_low"], table["test_high"], color=colour(0))
            axes.plot(table["test"], rows, "o", color=colour(0), label="test, with 95% interval")
        axes.set_yticks(rows, short_names(list(table["run"])), fontsize=8)
        axes.set(xlabel=self.title, ylim=(len(table) - 0.5, -0.5))
        figure.legend(loc="outside upper right", ncols=2)
        return figure


def short_names(names: list[str], width: int = 90) -> list[str]:
    """Without the words that all share, and without their hashes where they differ otherwise."""
    bare = [re.sub(r"-[0-9a-f]{6}$", "", name) for name in names]
    words = [name.split("_") for name in (bare if len(set(bare)) == len(names) else names)]
    shared = set(words[0]).intersection(*words)
    kept = ["_".join([word for word in own if word not in shared] or own) for own in words]
    return [name if len(name) <= width else f"…{name[-width:]}" for name in kept]


def runs_under(root: Path) -> dict[str, Path]:
    """Finished, unfinished and failed runs at any depth, by name."""
    paths = sorted({file.parent for file in find_files(root, r"folds\.json|error\.txt")})
    if not paths:
        raise PdnetError(f"no finished run under {root}")
    return {path.relative_to(root).as_posix() if path != root else path.resolve().name: path for path in paths}


def compare_runs(runs: Mapping[str, Path], metric: str | None, reference: str | None, show_test: bool) -> Leaderboard:
    trials, warnings = read_trials(runs)
    level = trials[0].metrics["headline"]["level"]
    if metric is None:
        objectives = sorted({trial.objective for trial in trials})
        metric = objectives[0] if len(objectives) == 1 else trials[0].scoring.headline
        if len(objectives) > 1:
            warnings.append(f"The runs' objectives differ ({listed(objectives)}), so {metric} ranks them; see metric=")
    if lacking := [trial for trial in trials if metric not in trial.metrics["validation"]]:
        raise PdnetError(f"{lacking[0].name} has no {metric}; it has {', '.join(lacking[0].metrics['validation'])}")

    table = pd.DataFrame({"run": [trial.name for trial in trials]})
    table["validation"] = np.array([trial.metrics["validation"][metric]["value"] for trial in trials], dtype=float)
    sizes = sorted({trial.size for trial in trials}, reverse=True)
    table["size"] = [sizes.index(trial.size) for trial in trials]
    seeds = table.groupby(["size", np.array([trial.settings_key for trial in trials])])["validation"]
    table = table.assign(validation_over_seeds=seeds.transform("mean"), seeds=seeds.transform("size"))
    lower = metric in trials[0].scoring.lower_is_better
    table = table.sort_values(["size", "validation_over_seeds", "validation"], ascending=[True, lower, lower])
    trials = [trials[index] for index in table.index]
    table = table.drop(columns="size").reset_index(drop=True)
    rivals = {size: [trial for trial in trials if trial.size == size] for size in sizes}
    base = next((trial for trial in trials if reference in (None, trial.name)), None)
    if base is None:
        raise PdnetError(f"reference={reference} is not one of {listed(table['run'])}")

    # At each size, the reference is the run with the named one's settings, or else the best there.
    bases = {
        size: own[0] if reference is None else max(own, key=partial(_likeness, base)) for size, own in rivals.items()
    }
    warnings += _warnings(trials, base, bases)
    configurations = len({trial.settings_key for trial in trials})
    caption = f"{len(trials)} run(s) of {configurations} configuration(s), ranked on validation people."
    if len(sizes) > 1:
        caption += f" They had {len(sizes)} different numbers of people, and each number is ranked apart."
    curves = None
    if show_test:
        table = table.join(pd.DataFrame([_test_columns(trial, bases[trial.size], metric) for trial in trials]))
        caption += f" The reference is {base.name}"
        caption += f", and at other numbers {'its like' if reference else 'the best there'}." if len(sizes) > 1 else "."
        caption += " A run that is chosen by either column has too good a test score."
        curves = curves_of(trials, metric)
    if len(sizes) > 1:
        caption += f" {CURVE} has the learning curves." if curves else " The learning curves need show_test=true."
    table["train_s"] = [trial.train_s for trial in trials]
    configs = settings_table(_UNSET_SIZES | trial.config for trial in trials)
    configs = configs.rename(columns={name: f"{name}_setting" for name in table})
    return Leaderboard(
        title=f"{base.scoring.name_of(metric)} per {UNITS[level]}",
        table=table.join(configs),
        settings=distinguishing_settings(configs),
        search=_search(rivals, metric, show_test, warnings),
        curves=curves,
        caption=caption,
        warnings=warnings,
        simulated=any(trial.metrics["simulated"] for trial in trials),
    )


def _likeness(base: Trial, trial: Trial) -> tuple[bool, bool, bool]:
    return trial is base, trial.settings_key == base.settings_key, trial.config["seed"] == base.config["seed"]


def _search(rivals: dict[Size, list[Trial]], metric: str, show_test: bool, warnings: list[str]) -> Search:
    """The search among the runs with the most people. Any search with fewer people is scored apart, in a note."""
    most, *fewer = rivals
    search = score_search(rivals[most], metric, show_test, warnings)
    notes = ["Only the runs with the most people took part, since their number is not a setting to tune."] * bool(fewer)
    for size in fewer:
        if show_test and len({trial.settings_key for trial in rivals[size]}) > 1:
            own = score_search(rivals[size], metric, show_test)
            notes.append(f"Among the runs with {size}: {own.score or own.advice}")
    return replace(search, notes=[*search.notes, *notes])


def _warnings(trials: list[Trial], base: Trial, bases: dict[Size, Trial]) -> list[str]:
    """Why some of the runs may not be comparable."""
    warnings = []
    other_data = [trial.name for trial in trials if trial.fingerprint != base.fingerprint]
    other_folds = [
        trial.name for trial in trials if trial.name not in other_data and _other_folds(trial, base, bases[trial.size])
    ]
    if other_data:
        warnings.append(f"Different data from {base.name}, so neither comparable nor paired: {listed(other_data)}")
    if other_folds:
        warnings.append(f"Different folds from {base.name}, which adds to any difference: {listed(other_folds)}")
    if other_code := [trial.name for trial in trials if trial.metrics.get("code") != base.metrics.get("code")]:
        warnings.append(f"Made by other code than {base.name}, which may add to any difference: {listed(other_code)}")
    for caution in dict.fromkeys(text for trial in trials for text in trial.metrics.get("cautions", [])):
        names = [trial.name for trial in trials if caution in trial.metrics.get("cautions", [])]
        warnings.append(f"{listed(names)}: {caution}")
    return warnings


def _other_folds(trial: Trial, base: Trial, rival: Trial) -> bool:
    """Local people cut a site's fold into parts, so such a run is set against the `rival` of its own size."""
    return trial.tests != (base if bool(trial.size.local_people) == bool(base.size.local_people) else rival).tests


def _test_columns(trial: Trial, base: Trial, metric: str) -> dict[str, float]:
    level = trial.metrics["headline"]["level"]
    estimates = {"test": trial.metrics[level][metric], "difference": dict.fromkeys(_BOUNDS.values())}
    if trial is not base and trial.fingerprint == base.fingerprint:
        ours = trial.run.ranked_predictions()
        theirs = base.run.ranked_predictions()
        if ours["id"].isin(theirs["id"]).any():
            estimates["difference"] = trial.scoring.difference(ours, theirs, level, metric, base.scoring)
    return {
        name + end: np.nan if estimate[key] is None else estimate[key]
        for name, estimate in estimates.items()
        for end, key in _BOUNDS.items()
    }
