import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics as reference

from pdnet.evaluation.intervals import jackknife_by_person, show
from pdnet.evaluation.metrics import class_values, label_metrics, mean, probability_metrics
from pdnet.tasks.classification import Classification

CLASSES = ("a", "b", "c")


@pytest.mark.parametrize("seed", range(5))
def test_metrics_equal_scikit_learns(seed):
    rng = np.random.default_rng(seed)
    target, weights = rng.integers(3, size=60), rng.integers(1, 4, size=(1, 60)).astype(float)
    counts = rng.integers(1, 5, size=(60, 3)) + 2 * np.eye(3)[target]
    p = counts / counts.sum(axis=1, keepdims=True)
    guess, truth, w = p.argmax(axis=1), np.eye(3)[target], {"sample_weight": weights[0]}
    ours = label_metrics(target, guess, CLASSES, True, weights) | probability_metrics(target, p, CLASSES, weights)
    expected = {
        "accuracy": reference.accuracy_score(target, guess, **w),
        "macro_f1": reference.f1_score(target, guess, average="macro", **w),
        "macro_precision": reference.precision_score(target, guess, average="macro", **w),
        "macro_recall": reference.recall_score(target, guess, average="macro", **w),
        "macro_specificity": np.mean([reference.recall_score(target != k, guess != k, **w) for k in range(3)]),
        "weighted_precision": reference.precision_score(target, guess, average="weighted", **w),
        "kappa": reference.cohen_kappa_score(target, guess, **w),
        "quadratic_kappa": reference.cohen_kappa_score(target, guess, weights="quadratic", **w),
        "micro_auc": reference.roc_auc_score(truth, p, average="micro", **w),
        "auc_b": reference.roc_auc_score(target == 1, p[:, 1], **w),
        "log_loss": reference.log_loss(target, p, **w),
        "brier": reference.brier_score_loss(target, p, **w),
    }
    assert {name: ours[name][0] for name in expected} == pytest.approx(expected)


def test_calibration_error_of_a_known_overconfidence():
    scores = probability_metrics(np.array([0, 0, 0, 1]), np.tile([0.95, 0.05], (4, 1)), "ab", np.ones((1, 4)))
    assert scores["calibration_error"] == pytest.approx(0.2)


def test_copying_a_persons_rows_does_not_narrow_the_interval():
    values, people = np.random.default_rng(0).normal(size=40), np.arange(40)
    once = jackknife_by_person(lambda w: {"m": mean(values, w)}, people)["m"]
    copied = jackknife_by_person(lambda w: {"m": mean(values.repeat(30), w)}, people.repeat(30))["m"]
    assert copied == pytest.approx(once)
    assert (once["low"], once["high"]) == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_weighted_kappa_keeps_the_gap_of_a_skipped_score():
    rng = np.random.default_rng(0)
    true = rng.choice([0, 1, 4], 90)
    said, rated = (np.where(rng.random(90) < 0.6, true, rng.choice([0, 1, 4], 90)) for _ in range(2))
    classes = ("0", "1", "4")
    rows = pd.DataFrame(
        {"id": range(90), "subject": range(90), "target": true, "model": said, "rater_a": rated}
    ).astype(str)
    scoring = Classification(classes, ordered=True)
    predictions = rows.join(scoring.table(np.eye(3)[scoring.indices(rows["model"])]))

    def expected(first, second):
        return reference.cohen_kappa_score(first, second, labels=range(5), weights="quadratic")

    assert abs(expected(true, said) - reference.cohen_kappa_score(true, said, weights="quadratic")) > 0.005
    assert scoring.estimates(predictions, "sample")["quadratic_kappa"]["value"] == pytest.approx(expected(true, said))
    pairs = scoring.tables(predictions.drop(columns="rater_a"), rows, predictions)["raters"]["quadratic_kappa"]
    assert pairs.tolist() == pytest.approx([expected(true, said), expected(rated, said), expected(true, rated)])
    assert scoring.severity(predictions).tolist() == said.tolist()
    assert scoring.grades(rows["target"]).tolist() == true.tolist()


@pytest.mark.parametrize(
    ("classes", "values"),
    [("1 1.5 3", [1, 1.5, 3]), ("4 1 0", [-4, -1, 0]), ("0 4 1", [0, 1, 2]), ("0 1 severe", [0, 1, 2])],
)
def test_ordered_classes_always_rise(classes, values):
    assert class_values(classes.split()).tolist() == values


@pytest.mark.parametrize(("aggregate", "answer"), [("mean", "b"), ("vote", "a")])
def test_votes_and_mean_probability_can_differ(aggregate, answer):
    rows = pd.DataFrame({"subject": "x", "target": "a", "prediction": list("aab"), "p_a": [0.6, 0.6, 0.0]})
    merged = Classification(("a", "b"), False, aggregate).merge(rows.assign(p_b=1 - rows["p_a"]), "subject")
    assert merged["prediction"].tolist() == [answer]


def test_zero_has_no_sign():
    assert show({"value": -0.001, "low": -0.2, "high": 0.2}) == "0.00 (-0.20 to 0.20)"
