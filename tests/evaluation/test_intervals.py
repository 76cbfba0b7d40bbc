import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

from pdnet.evaluation.intervals import CELLS_AT_ONCE, MAX_GROUPS, POSITIVE, PROPORTION, jackknife_by_person
from pdnet.evaluation.metrics import mean
from pdnet.tasks.classification import Classification
from pdnet.tasks.regression import Regression

TWO = Classification(("0", "1"), False)


def scores(scoring, labels, outputs, each=1, folds=5):
    person = np.arange(len(labels)) // each
    rows = pd.DataFrame({"subject": person, "target": labels}).astype(str).assign(fold=person % folds)
    return scoring.estimates(rows.join(scoring.table(outputs)), "sample")


def limits(estimate):
    return estimate["low"], estimate["high"]


def test_a_share_of_many_people_gets_wilsons_interval():
    right = np.arange(400) < 360
    found = jackknife_by_person(lambda w: {"m": mean(right, w)}, np.arange(400), ranges=lambda _: PROPORTION)["m"]
    assert limits(found) == pytest.approx(stats.binomtest(360, 400).proportion_ci(method="wilson"), abs=5e-4)


def test_an_error_gets_students_interval_on_a_log_scale_with_the_variance_doubled():
    errors = np.random.default_rng(0).gamma(2, size=15)
    found = jackknife_by_person(lambda w: {"m": mean(errors, w)}, np.arange(15), ranges=lambda _: POSITIVE, factor=2)[
        "m"
    ]
    expected = stats.t.interval(0.95, 14, np.log(errors.mean()), np.sqrt(2) * stats.sem(errors) / errors.mean())
    assert limits(found) == pytest.approx(np.exp(expected))


@pytest.mark.parametrize("each", [1, 50])
def test_a_perfect_score_rests_on_its_people_however_often_they_were_recorded(each):
    labels = (np.arange(40) % 2).repeat(each)
    found = scores(TWO, labels, np.eye(2)[labels], each)
    for name, people in (("accuracy", 40), ("macro_f1", 40), ("sensitivity", 20)):
        assert limits(found[name]) == pytest.approx(stats.binomtest(people, people).proportion_ci(), abs=0.015)


@pytest.mark.parametrize(("folds", "factor"), [(1, 1), (5, 2)])
def test_an_aucs_limits_solve_newcombes_equation(folds, factor):
    labels = 1 * (np.arange(45) < 15)
    p = np.r_[np.linspace(0.4, 0.9, 15), np.linspace(0.1, 0.55, 30)]
    found = scores(TWO, labels, np.c_[1 - p, p], folds=folds)["auc"]
    assert found["low"] < found["value"] < found["high"]
    for true in limits(found):
        # Hanley and McNeil's variance, with the mean of the two sample sizes in place of each.
        pairs = (true / (2 - true) - true**2) + (2 * true**2 / (1 + true) - true**2)
        variance = (true * (1 - true) + (22.5 - 1) * pairs) / (15 * 30)
        assert abs(found["value"] - true) == pytest.approx(1.96 * np.sqrt(factor * variance), rel=1e-4)


def test_one_swapped_pair_barely_moves_the_interval_of_a_perfect_auc():
    labels = 1 * (np.arange(45) >= 30)
    p = np.linspace(0.1, 0.9, 45)
    perfect = scores(TWO, labels, np.c_[1 - p, p])["auc"]
    p[[29, 30]] = p[[30, 29]]
    swapped = scores(TWO, labels, np.c_[1 - p, p])["auc"]
    assert 0.8 < swapped["low"] < perfect["low"] < swapped["low"] + 0.01


def spoilt_in_turn(good, bad, each, rng):
    """From the `good` outputs to the `bad`, spoiling a person at a time or rows at random."""
    order = rng.permutation(len(good)) if rng.integers(2) else np.arange(len(good))
    for count in sorted({0, 1, 2, 3, each, 2 * each, len(good) // 4, len(good) // 2, len(good)}):
        yield np.where((order < count)[:, None], bad, good)


def assert_no_far_reversal(scoring, found, names):
    """No model's pessimistic limit falls far short of that of a later, worse model."""
    for name in names:
        value, low, high = np.array([[each[name][end] for end in ("value", "low", "high")] for each in found]).T
        # These have twice the range of a share.
        allowed = 0.3 if name in ("kappa", "quadratic_kappa", "brier", "spearman", "icc") else 0.2
        if name in scoring.lower_is_better:
            value = -value
            low = -high
        if name in ("log_loss", "mae", "rmse"):  # they have no upper end, and one gross error leaves them uncertain
            low = -np.log(high)
            allowed = np.log(2.5)
        assert np.where(np.triu(value[:, None] >= value), low - low[:, None], 0).max() < allowed, name


@pytest.mark.parametrize(("people", "each"), [(20, 1), (45, 1), (8, 18), (20, 18)])
@pytest.mark.parametrize("seed", range(4))
def test_a_better_classifier_never_gets_a_far_lower_limit(people, each, seed):
    rng = np.random.default_rng(seed)
    scoring = Classification(("0", "1", "2")[: 2 + seed % 2], ordered=True)
    count = len(scoring.classes)
    labels = (np.arange(people).repeat(each) + (np.arange(people * each) % each > 11)) % count
    if seed == 3:  # the last class is one person's
        labels = np.where(np.arange(len(labels)) < each, 2, labels % 2)
    good = softmax(4 * np.eye(count)[labels] + rng.normal(0, 0.5, (len(labels), count)), axis=1)
    bad = softmax(rng.normal(0, 2, good.shape), axis=1)
    found = [scores(scoring, labels, outputs, each) for outputs in spoilt_in_turn(good, bad, each, rng)]
    assert found[0]["accuracy"]["value"] == 1
    assert_no_far_reversal(scoring, found, found[0])


@pytest.mark.parametrize(("people", "each"), [(20, 1), (45, 1), (20, 18)])
@pytest.mark.parametrize("seed", range(4))
def test_a_better_regression_never_gets_a_far_worse_limit(people, each, seed):
    rng = np.random.default_rng(seed)
    scoring = Regression()
    labels = rng.normal(size=people).repeat(each)
    good = labels[:, None] + rng.normal(0, 0.1, (len(labels), 1))
    bad = good + rng.normal(0, 0.7, good.shape)
    found = [scores(scoring, labels, outputs, each) for outputs in spoilt_in_turn(good, bad, each, rng)]
    assert_no_far_reversal(scoring, found, ("mae", "rmse", "spearman", "icc"))


def test_a_class_of_one_person_has_an_almost_unknown_recall():
    labels = np.r_[2, np.arange(39) % 2]
    found = scores(Classification(("0", "1", "2"), False), labels, np.eye(3)[labels])
    assert found["recall_2"]["low"] < 0.05 and found["auc_2"]["low"] < 0.3
    assert found["macro_f1"]["low"] < 2 / 3 < 0.9 < found["accuracy"]["low"]


def test_one_false_alarm_for_a_class_of_one_person_does_not_ruin_the_interval():
    labels = np.r_[2, np.arange(19) % 2].repeat(18)
    said = np.r_[labels[:-1], 2]
    scoring = Classification(("0", "1", "2"), False)
    perfect, nearly = (scores(scoring, labels, np.eye(3)[each], 18)["macro_f1"] for each in (labels, said))
    assert nearly["low"] == pytest.approx(perfect["low"], abs=0.03)


def test_thousands_of_people_are_left_out_in_groups_a_few_at_a_time():
    values = np.sort(np.random.default_rng(0).normal(size=20_000))
    shapes = []

    def statistics(weights):
        shapes.append(weights.shape)
        return {"m": mean(values, weights)}

    found = jackknife_by_person(statistics, np.arange(len(values)))["m"]
    assert sum(draws for draws, _ in shapes) == 1 + MAX_GROUPS and max(map(np.prod, shapes)) <= CELLS_AT_ONCE
    assert found["high"] - found["low"] == pytest.approx(2 * 1.96 * stats.sem(values), rel=0.1)
