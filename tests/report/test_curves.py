"""Learning curves, from runs whose predictions are made up."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pdnet import compare
from pdnet.report.curves import mean_score
from pdnet.tasks.regression import Regression
from pdnet.training.folds import Folds
from tests.report.test_search import FOLDS, macro_f1, write_run
from tests.support import document, table

PEOPLE = 24


def write_point(name, wrong, protocol=FOLDS, width=1, seed=0, **people):
    """A run that is wrong for its first `wrong` people."""
    is_one = (np.arange(PEOPLE) % 2 == 1) ^ (np.arange(PEOPLE) < wrong)
    write_run(
        f"sweep/{name}", np.where(is_one, 0.9, 0.1), replace(protocol, **people), width=width, seed=seed, folds=people
    )
    return macro_f1(table(f"sweep/{name}/predictions.csv"))


def test_numbers_of_people_are_a_curve_and_not_rivals():
    few = [write_point(f"few_{seed}", wrong, seed=seed, train_people=4) for seed, wrong in enumerate((0, 4))]
    whole = write_point("all", 6, train_people=None)
    write_point("above", 6, train_people=99)
    wide = [write_point("wide_few", 10, width=2, train_people=4), write_point("wide_all", 8, width=2)]
    board = compare("sweep")

    assert board["run"].tolist() == ["all", "wide_all", "few_0", "few_1", "wide_few"]
    assert board["seeds"].tolist() == [1, 1, 2, 2, 1]
    assert board["difference"].tolist()[3:] == pytest.approx([few[1] - few[0], wide[0] - few[0]])
    search = document("sweep/search.json")
    assert search["settings"] == 2 and {pick["run"] for pick in search["picks"]} <= {"all", "wide_all"}
    assert search["warnings"] == ["Left out above: it had the same people and settings as all"]
    assert "Among the runs with 4 labelled people: The search compared 2" in board.attrs["summary"]

    curve = table("sweep/curve.csv").set_index(["name", "people"])
    expected = {("width=1", 4): np.mean(few), ("width=1", 16): whole, ("width=2", 4): wide[0], ("width=2", 16): wide[1]}
    expected |= {(f"{name} baseline", people): 1 / 3 for name in ("majority", "shortcut") for people in (4, 16)}
    assert curve["value"].to_dict() == pytest.approx(expected)
    assert len(board.attrs["curve"]) == len(curve) and "Learning curves" in Path("sweep/leaderboard.html").read_text()

    assert compare("sweep", show_test=False).attrs["curve"] is None
    assert not list(Path("sweep").glob("curve.*"))


@pytest.mark.slow
def test_local_people_are_a_curve_too():
    protocol = Folds(protocol="leave_one_site_out", k=2)
    scores = [write_point(f"n{size}", wrong, protocol, local_people=size) for size, wrong in ((None, 2), ("all", 6))]
    curve = pd.DataFrame(compare("sweep").attrs["curve"]).query("kind == 'model'")
    assert curve[["over", "people"]].to_numpy().tolist() == [["local_people", 0], ["local_people", 6]]
    assert curve["value"].tolist() == pytest.approx(scores)
    assert document("sweep/search.json")["warnings"] == []


def test_the_interval_of_a_mean_over_seeds_is_that_of_each_persons_mean():
    errors = np.random.default_rng(0).gamma(4, size=(3, 15))
    rows = pd.DataFrame({"subject": [f"p{index}" for index in range(15)], "target": 0.0})
    tables = [rows.assign(prediction=own).sample(frac=1, random_state=seed) for seed, own in enumerate(errors)]
    found = mean_score(Regression(), tables, "mae")
    mean = errors.mean()
    margin = stats.t.ppf(0.975, 14) * stats.sem(errors.mean(axis=0)) / mean  # errors get their interval on a log scale
    assert found == pytest.approx({"value": mean, "low": mean * np.exp(-margin), "high": mean * np.exp(margin)})
