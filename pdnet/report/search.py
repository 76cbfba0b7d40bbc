"""The score of a search itself, by nested cross-validation (Varma and Simon 2006).

One fold's validation people are another's test people, so the run that is best over all folds has been chosen for
its test score too. Here each fold picks a run by its own validation people, and the picks' test predictions are pooled.
"""

import shlex
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdnet.errors import PdnetError, listed
from pdnet.evaluation.intervals import show
from pdnet.io.documents import without_nan
from pdnet.report.trials import Trial
from pdnet.report.verdict import digits_for, headline, verdicts
from pdnet.training.folds import Fold
from pdnet.training.run import LOCKED_SUFFIX

_TIE_DIGITS = 9  # validation scores that agree to this many decimals are tied
_DESIGN = ("train_people", "across_sites", "local_people")  # the keys of metrics.json that say who trained


@dataclass(frozen=True)
class Search:
    """The nested cross-validation score of a hyperparameter search, in words.

    scores: the content of search.json, or None if there is no such score.
    advice: which figure to publish, or why there is none.
    score: that score in a sentence.
    verdicts: whether it is clearly better than the strongest baseline and than chance, with a sentence.
    notes: which runs were picked, and any cautions.
    """

    scores: dict[str, Any] | None
    advice: str
    score: str = ""
    verdicts: Sequence[tuple[bool, str]] = ()
    notes: Sequence[str] = ()

    @property
    def lines(self) -> list[str]:
        return [line for line in (self.score, *(text for _, text in self.verdicts), *self.notes, self.advice) if line]


@dataclass(frozen=True)
class Pick:
    """The run that predicts `people`, chosen by the validation scores of the `folds` that test them."""

    people: tuple[str, ...]
    folds: tuple[int, ...]
    trial: Trial
    validation: float


def score_search(trials: Sequence[Trial], metric: str, show_test: bool, warnings: Sequence[str] = ()) -> Search:
    """`trials` are of one size, and best first. That order decides only which run is named for the locked people.

    warnings: the leaderboard's, such as of unfinished runs, which search.json keeps too.
    """
    winner = trials[0]
    trials = sorted(trials, key=lambda trial: trial.name)
    try:
        recordings, cautions = _shared_recordings(trials)
        if not show_test:
            hidden = "The score of the search is a test score, and show_test=true gives it."
            return Search(None, _advice(trials, winner) if _is_biased(trials) else hidden)
        picks = _picks(trials, metric, recordings)
        scores = _pooled_scores(picks, recordings)
    except PdnetError as error:
        return Search(None, f"The search has no score of its own, since {error}. The best run's test score leans high.")

    scores |= {key: winner.metrics[key] for key in _DESIGN if key in winner.metrics}
    scores |= {
        "objective": metric,
        "settings": len({trial.settings_key for trial in trials}),
        "runs": len(trials),
        "picks": [
            {"folds": pick.folds, "people": len(pick.people), "run": pick.trial.name, "validation": pick.validation}
            for pick in picks
        ],
        "adaptive": any(trial.adaptive for trial in trials),
        "unbiased": not _is_biased(trials),
        "simulated": any(trial.metrics["simulated"] for trial in trials),
        "cautions": [*cautions, *_cautions(picks, metric)],
        "warnings": list(warnings),
    }
    return _in_words(without_nan(scores), winner, _advice(trials, winner))


def _shared_recordings(trials: Sequence[Trial]) -> tuple[pd.Index, list[str]]:
    """The ids that every run has, and a caution if some have more. Refuses runs whose predictions cannot be pooled."""
    first = trials[0]
    if others := [trial.name for trial in trials if trial.fingerprint != first.fingerprint]:
        raise PdnetError(f"{listed(others, 3)} had other data than {first.name}")
    labels = pd.concat({trial.name: trial.run.samples().set_index("id")["target"] for trial in trials}, axis=1)
    shared = labels.dropna()
    if others := [
        trial.name
        for trial in trials
        if trial.run.cohort().task != first.run.cohort().task or not shared[trial.name].equals(shared[first.name])
    ]:
        raise PdnetError(f"{listed(others, 3)} had other labels than {first.name}")
    locked = first.run.locked_people()
    if others := [trial.name for trial in trials if trial.tests != first.tests or trial.run.locked_people() != locked]:
        raise PdnetError(f"{listed(others, 3)} had other folds than {first.name}")
    if skipped := len(labels) - len(shared):
        return shared.index, [f"It leaves out {skipped} recording(s) that some of the runs skipped."]
    return shared.index, []


def _picks(trials: Sequence[Trial], metric: str, recordings: pd.Index) -> list[Pick]:
    """Choose the best settings for each fold, by their mean validation score over seeds.

    The run with the lowest seed gives the predictions, and the first by name wins a tie.
    """
    seeds = defaultdict(list)
    for trial in trials:
        seeds[trial.settings_key].append(trial)
    answering = [min(runs, key=lambda trial: trial.config["seed"]) for runs in seeds.values()]
    by_fold = {trial.name: _validation_by_fold(trial, metric, recordings) for trial in trials}
    sign = -1 if metric in trials[0].scoring.lower_is_better else 1

    picks = []
    for folds, people in _tested_together(trials[0].folds).items():
        means = []
        for runs in seeds.values():
            own = [by_fold[run.name][fold.index] for run in runs for fold in run.folds if people[0] in fold.test]
            means.append(pd.Series(own).mean())
        best = np.nan_to_num(sign * np.round(means, _TIE_DIGITS), nan=-np.inf).argmax()
        picks.append(Pick(tuple(people), folds, answering[best], float(means[best])))
    return picks


def _tested_together(folds: Sequence[Fold]) -> dict[tuple[int, ...], list[str]]:
    """People, by the folds that test them.

    A run with repeats stores one prediction for a recording, joined from a fold of each repeat. So those folds pick
    together; the person is among the validation people of none of them.
    """
    testing = defaultdict(list)
    for fold in folds:
        for person in fold.test:
            testing[person].append(fold.index)
    together = defaultdict(list)
    for person, indices in testing.items():
        together[tuple(indices)].append(person)
    return together


def _validation_by_fold(trial: Trial, metric: str, recordings: pd.Index) -> dict[int, float]:
    """NaN where a fold's validation people cannot give the metric, as one class gives no AUC."""
    validation = trial.run.predictions("validation.csv")
    validation = validation[validation["id"].isin(recordings)]
    found = {fold.index: np.nan for fold in trial.folds}
    for index in validation["fold"].unique():
        rows = trial.scoring.at(validation[validation["fold"] == index], trial.metrics["headline"]["level"])
        values = trial.scoring.statistics(rows)(np.ones((1, len(rows))))
        if metric in values:
            found[index] = float(values[metric][0])
    return found


def _pooled_scores(picks: Sequence[Pick], recordings: pd.Index) -> dict[str, Any]:
    """As metrics.json, of each pick's predictions and baselines for its own people."""
    picked = {pick.trial.name: pick.trial for pick in picks}

    def pooled(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
        parts = []
        for name, table in tables.items():
            people = [person for pick in picks if pick.trial.name == name for person in pick.people]
            parts.append(table[table["subject"].isin(people) & table["id"].isin(recordings)])
        # Only a column that every run has is kept, so that ranks are never mixed with probabilities.
        return pd.concat(parts, join="inner").sort_values("id", ignore_index=True)

    predictions = pooled({name: trial.run.ranked_predictions() for name, trial in picked.items()})
    if predictions.empty:
        raise PdnetError("no recording was tested by all of the runs")
    stored = {name: trial.run.baselines() for name, trial in picked.items()}
    shared = sorted(set.intersection(*map(set, stored.values())))
    baselines = {baseline: pooled({name: own[baseline] for name, own in stored.items()}) for baseline in shared}
    return picked[min(picked)].scoring.summary(predictions, baselines)


def _cautions(picks: Sequence[Pick], metric: str) -> list[str]:
    found = []
    if blind := sorted({index for pick in picks if np.isnan(pick.validation) for index in pick.folds}):
        found.append(f"The validation people of fold(s) {listed(blind)} give no {metric}, so the first run was taken.")
    first = min((pick.trial for pick in picks), key=lambda trial: trial.name)
    if any(vars(pick.trial.scoring) != vars(first.scoring) for pick in picks):
        found.append(f"The runs join a person's recordings in different ways; this score does so as {first.name} does.")
    return found


def _is_biased(trials: Sequence[Trial]) -> bool:
    """Whether a test person's label helped to decide which settings were tried at all."""
    tested = {person for test in trials[0].tests for person in test}
    return any(not tested.isdisjoint(fold.seen) for trial in trials if trial.adaptive for fold in trial.folds)


def _advice(trials: Sequence[Trial], winner: Trial) -> str:
    if _is_biased(trials):
        text = (
            "This search was adaptive: every fold's people helped to decide which settings were tried. "
            "So even the score of the search leans high, and is not one to publish."
        )
    else:
        text = "Publish the score of the search, with the number of settings, and not a run's own test score."
    if locked := winner.run.locked_people():
        command = f"pdnet evaluate {shlex.quote(f'run={winner.run.path}')} locked=true"
        text += f" Score the best run, and no other, on the {len(locked)} people who were locked away: {command}"
        opened = [trial.name for trial in trials if any(trial.run.path.glob(f"evaluation/*{LOCKED_SUFFIX}"))]
        if others := [name for name in opened if name != winner.name]:
            text += f" (They have already scored {listed(others, 3)}; report that too.)"
    elif _is_biased(trials):
        text += " Search again with folds.locked_share=0.2, which locks people away from all trials."
    return text


def _in_words(scores: dict[str, Any], winner: Trial, advice: str) -> Search:
    scoring = winner.scoring
    metric = scores["objective"]
    sentence = f"The search compared {scores['settings']} setting(s). {headline(scores, scoring)}"
    section = scores[scores["headline"]["level"]]
    if metric in section and metric not in (scoring.headline, scoring.second_metric):
        sentence += f" {scoring.name_of(metric)}: {show(section[metric], digits_for(scores, scoring))}."
    people = Counter[str]()
    for pick in scores["picks"]:
        people[pick["run"]] += pick["people"]
    picked = listed((f"{name} for {count} of the people" for name, count in people.most_common()), 5)
    notes = [f"Each fold picked by its own validation people: {picked}."]
    if scores["runs"] > scores["settings"]:
        notes.append("A seed is not picked: a setting is judged by its mean over seeds, and its lowest seed is scored.")
    leading = verdicts(scores, scoring)[:2] if scores["unbiased"] else []
    return Search(scores, advice, sentence, leading, [*notes, *scores["cautions"]])
