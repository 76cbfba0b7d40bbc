"""The score of a search, on simulated run folders whose models answer at random."""

import json
import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import f1_score, log_loss

from pdnet import compare
from pdnet.report.leaderboard import runs_under
from pdnet.report.search import score_search
from pdnet.report.trials import read_trials
from pdnet.training.folds import Folds
from tests.support import ROOT, document, pdnet, table

TEMPLATE = ROOT / "tests/stored/v1_tasks/features"
CONFIG = {"format_version": 2, "seed": 0, "model": {}, "adaptive": False}
FOLDS = Folds(k=3, inner_k=2)


def macro_f1(rows):
    return f1_score(rows["target"], rows["prediction"], average="macro")


@cache
def folds_of(protocol, names):
    return protocol.make(names, np.arange(len(names)) % 2, sites=pd.Series(np.arange(len(names)) // 12 + 1))


def write_run(path, p, protocol=FOLDS, **config):
    """A run that gives each person their probability `p` of class 1, in whichever fold. Labels alternate."""
    path = Path(path)
    (path / "model").mkdir(parents=True)
    shutil.copy(TEMPLATE / "model/model.json", path / "model")
    shutil.copy(TEMPLATE / "history.csv", path)
    names = [f"p{index:03}" for index in range(len(p))]
    rows = pd.DataFrame({"id": names, "subject": names, "target": np.arange(len(p)) % 2}, index=names)
    rows.assign(digest=names).to_csv(path / "samples.csv", index=False)
    folds = folds_of(protocol, tuple(names))
    rows = rows.assign(prediction=(p > 0.5).astype(int), p_0=1 - p, p_1=p)
    tested = pd.concat(rows.loc[list(fold.test)].assign(fold=fold.index) for fold in folds).drop_duplicates("id")
    validated = pd.concat(rows.loc[list(fold.seen)].assign(fold=fold.index) for fold in folds)
    tested.to_csv(path / "predictions.csv", index=False)
    validated.to_csv(path / "validation.csv", index=False)
    guess = tested.drop(columns="fold").assign(prediction=0, p_0=0.5, p_1=0.5)
    baselines = pd.concat(guess.assign(baseline=name) for name in ("majority", "shortcut"))
    baselines.to_csv(path / "baselines.csv", index=False)

    def section(rows):
        scores = {
            "macro_f1": macro_f1(rows),
            "log_loss": -np.log(np.choose(rows["target"], [rows.p_0, rows.p_1])).mean(),
        }
        return {name: dict.fromkeys(("value", "low", "high"), value) for name, value in scores.items()}

    metrics = document(TEMPLATE / "metrics.json") | {"chance": {}}
    metrics |= {"validation": section(validated), "subject": section(tested)}
    (path / "metrics.json").write_text(json.dumps(metrics))
    entries = [
        {key: value for key, value in vars(fold).items() if key != "splits"}
        | {"other_members": [], **vars(fold.splits[0])}
        for fold in folds
    ]
    (path / "folds.json").write_text(json.dumps(document(TEMPLATE / "folds.json") | {"folds": entries}))
    (path / "config.yaml").write_text(json.dumps(CONFIG | {"width": path.name} | config))


def write_sweep(folder="sweep", runs=4, people=24, seed=0, **options):
    for index, p in enumerate(np.random.default_rng(seed).uniform(0.01, 0.99, (runs, people))):
        write_run(f"{folder}/{index}", p, **options)


def search_of(folder="sweep", metric="macro_f1"):
    return score_search(read_trials(runs_under(Path(folder)))[0], metric, show_test=True)


def picked(search):
    return {tuple(pick["folds"]): pick["run"] for pick in search.scores["picks"]}


def test_on_noise_the_winner_is_inflated_and_the_search_is_not():
    """Chance is 0.5, and the mean of three sweeps has a standard error of 0.04."""
    winners = []
    searches = []
    for seed in range(3):
        write_sweep(f"sweep{seed}", runs=10, people=60, seed=seed, protocol=replace(FOLDS, k=2))
        runs = [document(path) for path in Path(f"sweep{seed}").glob("*/metrics.json")]
        best = max(runs, key=lambda metrics: metrics["validation"]["macro_f1"]["value"])
        winners.append(best["subject"]["macro_f1"]["value"])
        searches.append(search_of(f"sweep{seed}").scores["subject"]["macro_f1"]["value"])
    assert np.mean(winners) > 0.57 and np.mean(searches) == pytest.approx(0.5, abs=0.05)


def test_compare_follows_the_objective_and_pools_each_folds_pick(capsys):
    write_sweep(objective="log_loss")
    pdnet("compare", "runs=sweep")
    best, pooled = [], []
    for fold in range(3):
        validated = [table(f"sweep/{run}/validation.csv").query(f"fold == {fold}") for run in range(4)]
        best.append(str(np.argmin([log_loss(rows["target"], rows["p_1"]) for rows in validated])))
        pooled.append(table(f"sweep/{best[-1]}/predictions.csv").query(f"fold == {fold}"))
    search = document("sweep/search.json")
    assert [pick["run"] for pick in search["picks"]] == best and len(set(best)) > 1
    assert (search["objective"], search["settings"], search["unbiased"]) == ("log_loss", 4, True)
    for level in ("sample", "subject"):
        assert search[level]["macro_f1"]["value"] == pytest.approx(macro_f1(pd.concat(pooled)))
    assert table("sweep/leaderboard.csv")["validation"].is_monotonic_increasing
    sentence = f"The search compared 4 setting(s). Macro-F1 per person: {macro_f1(pd.concat(pooled)):.2f}"
    shown = capsys.readouterr().out
    assert shown.startswith("Log loss per person") and shown.splitlines()[1].split()[0] == "width"
    assert sentence in shown and sentence in Path("sweep/leaderboard.html").read_text()
    assert compare([f"sweep/{run}" for run in range(4)]).attrs["search"]["subject"] == search["subject"]

    assert compare("sweep", show_test=False).attrs["search"] is None
    assert not Path("sweep/search.json").exists() and sentence not in Path("sweep/leaderboard.html").read_text()


@pytest.mark.parametrize("repeats", [1, 2])
def test_a_test_label_changes_no_pick_that_answers_for_that_person(repeats):
    write_sweep(protocol=replace(FOLDS, repeats=repeats))
    before = picked(search_of())
    own = next(iter(before))
    people = set.intersection(*(set(document("sweep/0/folds.json")["folds"][index]["test"]) for index in own))
    for path in Path("sweep").glob("*/*.csv"):
        if "target" in (rows := table(path)):
            rows.assign(target=(rows["target"] + rows["subject"].isin(people)) % 2).to_csv(path, index=False)
    after = picked(search_of())
    assert len(own) == repeats and after[own] == before[own] and after != before


def test_a_seed_is_not_picked_and_a_tie_is_not_settled_by_the_leaderboard():
    right = 0.1 + 0.8 * (np.arange(12) % 2)
    mostly = np.r_[1 - right[:2], right[2:]]
    write_run("sweep/lucky_0", 1 - right, width=1, seed=0)
    write_run("sweep/lucky_1", right, width=1, seed=1)
    write_run("sweep/steady_a", right, width=2, seed=1)
    write_run("sweep/steady_b", mostly, width=2, seed=0)
    search = search_of()
    assert set(picked(search).values()) == {"steady_b"} and (search.scores["settings"], search.scores["runs"]) == (2, 4)

    write_run("tied/a", mostly)
    write_run("tied/b", mostly)
    entries, _ = read_trials(runs_under(Path("tied")))
    assert set(picked(score_search(entries[::-1], "macro_f1", show_test=True)).values()) == {"a"}


@pytest.mark.parametrize("kind", ["folds", "data", "labels"])
def test_runs_that_cannot_be_pooled_get_a_reason_and_no_score(kind):
    write_sweep(runs=1)
    write_run("sweep/odd", np.full(24, 0.4), replace(FOLDS, seed=int(kind == "folds")))
    if kind == "data":
        folds = document("sweep/odd/folds.json")
        folds["cohort"]["fingerprint"] = "other"
        Path("sweep/odd/folds.json").write_text(json.dumps(folds))
    if kind == "labels":
        table("sweep/odd/samples.csv").assign(target=0).to_csv("sweep/odd/samples.csv", index=False)
    search = search_of()
    assert search.scores is None and f"odd had other {kind} than 0" in search.advice


def test_unfinished_runs_and_skipped_recordings_are_left_out_and_named():
    write_sweep(runs=3)
    Path("sweep/2/metrics.json").unlink()
    for path in Path("sweep/1").glob("*.csv"):
        if "id" in (rows := table(path)):
            rows[rows["id"] != "p000"].to_csv(path, index=False)
    search = compare("sweep").attrs["search"]
    assert (search["runs"], search["samples"]) == (2, 23)
    assert "leaves out 1 recording" in search["cautions"][0] and "Left out 2" in search["warnings"][0]


@pytest.mark.parametrize(
    ("folds", "stored", "unbiased", "advice"),
    [
        ({}, False, False, "Search again with folds.locked_share"),
        ({}, True, False, "Search again with folds.locked_share"),
        ({"locked_share": 0.25}, False, False, "the 6 people who were locked away: pdnet evaluate run=sweep/0"),
        ({"protocol": "fixed"}, False, True, "Publish"),
    ],
)
def test_an_adaptive_search_is_unbiased_only_on_people_that_no_trial_validated_on(folds, stored, unbiased, advice):
    write_sweep(runs=2, protocol=replace(FOLDS, **folds), **({} if stored else {"adaptive": True}))
    for config in Path("sweep").glob("*/config.yaml") if stored else ():  # format 1 did not always say
        config.write_text((TEMPLATE / "config.yaml").read_text() + f"width: {config.parent.name}\n")
    Path("sweep/optimization_results.yaml" if stored else "sweep/notes.txt").touch()
    search = search_of()
    assert search.scores["adaptive"] and search.scores["unbiased"] == unbiased
    assert advice in search.advice and ("Publish" in search.advice) == unbiased
