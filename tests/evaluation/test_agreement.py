"""An ordered score as clinicians read it, against scikit-learn."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import cohen_kappa_score

from pdnet import score
from pdnet.evaluation.metrics import AGREEMENT
from pdnet.report.verdict import agreement_lines, agreement_rows
from pdnet.tasks.classification import Classification
from tests.support import TABLE, document, pdnet, table

RATERS = ["rater_a", "rater_b", "rater_c"]


def rated(people=60):
    rng = np.random.default_rng(0)
    severity = rng.uniform(-0.5, 4.5, people)
    rows = pd.DataFrame({name: np.rint(rng.normal(severity, 0.7)).clip(0, 4).astype(int) for name in RATERS})
    target = rows.median(axis=1).astype(int)
    return rows.assign(subject=[f"P{n}" for n in range(people)], target=target, prediction=rng.normal(severity, 1))


def whole(numbers):
    return np.maximum(np.rint(numbers), 0).astype(int)


def expected(true, found):
    true, given = np.asarray(true, int), whole(found)
    kappa = cohen_kappa_score(true, given, labels=range(11), weights="quadratic")
    return np.array([np.mean(true == given), np.mean(abs(true - given) <= 1), np.mean(abs(true - found)), kappa])


def values(scores):
    return [scores[name]["value"] for name in AGREEMENT]


@pytest.mark.parametrize("task", ["classes", "regression"])
def test_the_model_and_the_raters_are_scored_on_the_same_recordings(task):
    rows = rated()
    if task == "classes":
        rows["prediction"] = whole(rows["prediction"]).clip(upper=4)
    rows.loc[:19, "rater_c"] = np.nan
    rows.loc[:4, "rater_b"] = np.nan
    metrics = score(rows.assign(rater_id=7), task=task)
    assert values(metrics["subject"]) == pytest.approx(expected(rows["target"], rows["prediction"]))

    pairs = [(a, b, rows.dropna(subset=[a, b])) for a, b in combinations(RATERS, 2)]
    sizes = [len(both) for *_, both in pairs]
    between = [expected(both[a], both[b]) for a, b, both in pairs]
    model = [expected(both[a], both["prediction"]) + expected(both[b], both["prediction"]) for a, b, both in pairs]
    found = metrics["rater_agreement"]
    assert found["recordings"] == 55
    assert values(found["raters"]) == pytest.approx(np.average(between, 0, sizes))
    assert values(found["model"]) == pytest.approx(np.average(model, 0, sizes) / 2)
    for scores in (metrics["subject"], found["raters"], found["model"]):
        assert all(scores[name]["low"] < scores[name]["value"] < scores[name]["high"] for name in AGREEMENT)


def test_repeating_a_persons_recordings_does_not_narrow_the_raters_interval():
    once, often = (score(pd.concat([rated()] * n))["rater_agreement"]["raters"]["mae"] for n in (1, 5))
    assert often == pytest.approx(once)


def test_a_point_is_one_of_the_score_and_else_a_step():
    rows = pd.DataFrame({"subject": list("abcd"), "target": [0, 1, 4, 4], "prediction": [1, 4, 1, 4]})
    assert values(score(rows, task="classes")["sample"])[:3] == pytest.approx([0.25, 0.5, 1.75])
    names = {0: "none", 1: "mild", 4: "severe"}
    certain = {f"p_{name}": (rows["prediction"] == number) * 1.0 for number, name in names.items()}
    named = rows.assign(target=rows["target"].map(names), **certain).drop(columns="prediction")
    assert values(score(named, ordered=True)["sample"])[:3] == pytest.approx([0.25, 1, 0.75])


def test_a_rating_that_is_nobodys_label_still_counts():
    rows = pd.DataFrame({"subject": list("abc"), "target": [0, 1, 2], "prediction": [0, 1, 2]})
    found = score(rows.assign(rater_1=[0, 1, 2], rater_2=[0, 1, 4]), task="classes")["rater_agreement"]
    assert found["raters"]["mae"]["value"] == pytest.approx(2 / 3)


def test_only_a_short_scale_of_whole_numbers_has_agreement():
    rows = rated()
    two_classes = rows.assign(target=rows["target"] // 3, prediction=(rows["prediction"] > 2) * 1)
    for metrics in (
        score(rows.assign(target=10 * rows["target"])),
        score(two_classes, task="classes"),
        score(rows.assign(prediction=whole(rows["prediction"])), task="classes", ordered=False),
    ):
        assert "within_one" not in metrics["sample"] and "rater_agreement" not in metrics
        assert agreement_lines(metrics) == agreement_rows(metrics, Classification()) == []
    of_mean = score(rows.assign(target=rows[RATERS].mean(axis=1)))
    assert "within_one" not in of_mean["sample"] and of_mean["rater_agreement"] == score(rows)["rater_agreement"]


@pytest.mark.slow
@pytest.mark.parametrize("settings", [("model=logistic",), ("model=ridge", "data.task=regression")])
def test_a_run_reports_agreement_beside_the_raters(settings, capfd):
    rated(40).rename(columns={"target": "label", "prediction": "feature"}).to_csv("t.csv", index=False)
    pdnet("train", *TABLE, *settings)
    rows = table("run/predictions.csv").merge(table("t.csv"), on="subject")
    pairs = table("run/tables/raters.csv").set_index(["who", "against"])[list(AGREEMENT)]
    assert pairs.loc["model", "rater_b"].tolist() == pytest.approx(expected(rows["rater_b"], rows["prediction"]), 1e-4)
    found = document("run/metrics.json")["rater_agreement"]
    assert found["constant"]["quadratic_kappa"]["value"] == pytest.approx(0, abs=1e-9)
    exact = np.mean([(rows[a] == rows[b]).mean() for a, b in combinations(RATERS, 2)])
    assert f"Between raters: {exact:.0%} exact" in capfd.readouterr().out
    assert f"<td>One rater against another</td><td>{exact:.2f} (" in Path("run/report.html").read_text()
