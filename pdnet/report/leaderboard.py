"""Rank runs on validation, and set their test scores against each other on the same people."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pdnet.errors import PdnetError, listed
from pdnet.evaluation.intervals import show
from pdnet.evaluation.scoring import UNITS
from pdnet.io.files import find_files
from pdnet.io.results import write_csv
from pdnet.plotting import colour, new_figure, to_png
from pdnet.registry import TARGET
from pdnet.report.html import data_uri, write_page
from pdnet.report.search import Search, Trial, read_trials, score_search
from pdnet.training.run import RunFolder

PAGE = "leaderboard.html"
TABLE = "leaderboard.csv"
SEARCH = "search.json"
_BOUNDS = {"": "value", "_low": "low", "_high": "high"}


@dataclass(frozen=True)
class Leaderboard:
    """`table` is leaderboard.csv, best first. `settings` is what tells its rows apart, as short texts."""

    title: str
    table: pd.DataFrame
    settings: pd.DataFrame
    search: Search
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
    seeds = table.groupby(np.array([trial.settings_key for trial in trials]))["validation"]
    table = table.assign(validation_over_seeds=seeds.transform("mean"), seeds=seeds.transform("size"))
    table = table.sort_values(
        ["validation_over_seeds", "validation"], ascending=metric in trials[0].scoring.lower_is_better
    )
    trials = [trials[index] for index in table.index]
    table = table.reset_index(drop=True)
    base = next((trial for trial in trials if reference in (None, trial.name)), None)
    if base is None:
        raise PdnetError(f"reference={reference} is not one of {listed(table['run'])}")

    other_data = [trial.name for trial in trials if trial.fingerprint != base.fingerprint]
    other_folds = [trial.name for trial in trials if trial.tests != base.tests and trial.name not in other_data]
    if other_data:
        warnings.append(f"Different data from {base.name}, so neither comparable nor paired: {listed(other_data)}")
    if other_folds:
        warnings.append(f"Different folds from {base.name}, which adds to any difference: {listed(other_folds)}")
    if other_code := [trial.name for trial in trials if trial.metrics.get("code") != base.metrics.get("code")]:
        warnings.append(f"Made by other code than {base.name}, which may add to any difference: {listed(other_code)}")
    for caution in dict.fromkeys(text for trial in trials for text in trial.metrics.get("cautions", [])):
        names = [trial.name for trial in trials if caution in trial.metrics.get("cautions", [])]
        warnings.append(f"{listed(names)}: {caution}")
    caption = f"{len(trials)} run(s) of {seeds.ngroups} configuration(s), ranked on validation people."
    if show_test:
        table = table.join(pd.DataFrame([_test_columns(trial, base, metric) for trial in trials]))
        caption += f" The reference is {base.name}. A run that is chosen by either column has too good a test score."
    table["train_s"] = [trial.train_s for trial in trials]
    configs = pd.DataFrame([{key: str(value) for key, value in trial.config.items()} for trial in trials]).fillna("")
    configs = configs.rename(columns={name: f"{name}_setting" for name in table})
    configs = configs.loc[:, configs.nunique() > 1]
    return Leaderboard(
        title=f"{base.scoring.name_of(metric)} per {UNITS[level]}",
        table=table.join(configs),
        settings=distinguishing_settings(configs),
        search=score_search(trials, metric, show_test, warnings),
        caption=caption,
        warnings=warnings,
        simulated=any(trial.metrics["simulated"] for trial in trials),
    )


def distinguishing_settings(configs: pd.DataFrame) -> pd.DataFrame:
    """Of the settings that differ, those worth a column on the console. A run that lacks a setting has a blank.

    Left out are a setting that merely comes with another, as a model's own arguments do, and a group's copy of one.
    """
    varying = {key for key in configs if configs[key][configs[key] != ""].nunique() > 1}
    kept: list[str] = []
    for key in sorted(configs, key=lambda key: (key not in varying, key.count("."), not key.endswith(TARGET))):
        is_copy = any(key.endswith(f".{other}") and configs[key].equals(configs[other]) for other in kept)
        follows = len(configs[[*kept, key]].drop_duplicates()) == (len(configs[kept].drop_duplicates()) if kept else 1)
        if not is_copy and (key in varying or not follows):
            kept.append(key)
    return pd.DataFrame({key: _shortened(key, list(configs[key])) for key in kept}, index=configs.index)


def _shortened(key: str, values: Sequence[str]) -> Sequence[str]:
    """A class without its module, or numbers to three digits, if they still differ."""
    if key.endswith(TARGET):
        short = [value.rpartition(".")[2] for value in values]
    else:
        short = [f"{float(value):.3g}" if re.fullmatch(r"-?\d+\.\d+(e-?\d+)?", value) else value for value in values]
    return short if len(set(short)) == len(set(values)) else values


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
