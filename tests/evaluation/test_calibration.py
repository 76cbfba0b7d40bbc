import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from pdnet.evaluation.calibration import (
    Calibration,
    conformal_limits,
    fit_temperature,
    independent_cases,
    intraclass_correlation,
    person_weights,
)
from pdnet.evaluation.coverage import NEW_PEOPLE, CrossConformal
from pdnet.evaluation.sets import Thresholds
from pdnet.tasks.angles import TurningAngle
from pdnet.tasks.classification import Classification
from pdnet.tasks.regression import Regression

VALUES, CLASSES = Regression(), Classification(tuple("abcd"), True)


def errors(values, subjects=None):
    subjects = np.arange(len(values)) if subjects is None else subjects
    return pd.DataFrame({"subject": subjects, "target": values, "prediction": 0.0, "fold": subjects % 5})


def guesses(scoring, rng, rows=400, sharpness=1.0):
    """Labels that follow the probabilities exactly, before those are sharpened."""
    logits = rng.normal(0, 1.5, (rows, len(scoring.classes)))
    target = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
    table = scoring.best_answers(softmax(sharpness * logits, axis=1))
    return table.assign(target=np.array(scoring.classes)[target], subject=np.arange(rows), fold=np.arange(rows) % 5)


@pytest.mark.parametrize("people", [1, 8, 9, 19, 57])
def test_with_a_row_a_person_the_limits_are_the_textbooks(people):
    values = np.random.default_rng(people).normal(size=people)
    calibration, ordered = Calibration.of(VALUES, errors(values)), [*np.sort(np.abs(values)), np.inf]
    for percent in (1, 50, 80, 90, 95, 99):
        rank = math.ceil((people + 1) * percent / 100)
        assert calibration.allowed(percent / 100).overall == pytest.approx(ordered[rank - 1], rel=1e-5)
    assert calibration.allowed(0.801) == calibration.allowed(0.81) and calibration.allowed(0.995).overall == np.inf


def test_copies_of_a_recording_add_no_certainty_and_no_weight():
    rng = np.random.default_rng(0)
    values, subjects = rng.normal(size=12), np.repeat(np.arange(12), rng.integers(1, 50, 12))
    copied = Calibration.of(VALUES, errors(values[subjects], subjects))
    assert copied.limits == Calibration.of(VALUES, errors(values)).limits


@pytest.mark.parametrize("alike", [0, 0.3, 0.8])
def test_the_intraclass_correlation_is_that_of_the_ranks_within_each_label(alike):
    rng = np.random.default_rng(0)
    people = np.repeat(np.arange(400), 10)
    values = alike**0.5 * rng.normal(size=400)[people] + (1 - alike) ** 0.5 * rng.normal(size=4000)
    found = intraclass_correlation(values + 9 * (people % 2), people, people % 2)
    assert found == pytest.approx(6 / np.pi * np.arcsin(alike / 2), abs=0.04)  # Spearman's, for normal values
    assert [independent_cases(pd.Series(people), share) for share in (0, 1)] == pytest.approx([4000, 400])


@pytest.mark.parametrize("alike", [0, 0.5, 0.95])
def test_a_new_person_is_covered_as_often_as_was_asked(alike):
    rng, covered = np.random.default_rng(0), []
    for _ in range(100):
        subjects = np.repeat(np.arange(12), rng.integers(1, 30, 12))
        values = alike**0.5 * rng.normal(size=12)[subjects] + (1 - alike) ** 0.5 * rng.normal(size=len(subjects))
        estimated = intraclass_correlation(np.abs(values), subjects, np.zeros(len(values)))
        covered.append(math.erf(conformal_limits(np.abs(values), pd.Series(subjects), estimated)[89] / 2**0.5))
    assert 0.89 < np.mean(covered) < 0.95


def uneven(scoring, rng, shares, rows):
    """A model that knows how common each label is, and so neglects the rare ones. Each person has one row."""
    target = rng.choice(len(shares), rows, p=shares)
    evidence = target + rng.normal(0, 0.6, rows)
    with np.errstate(divide="ignore"):
        logits = np.log(shares) - (evidence[:, None] - np.arange(len(shares))) ** 2 / (2 * 0.6**2)
    table = scoring.best_answers(softmax(logits, axis=1))
    return table.assign(target=np.array(scoring.classes)[target], subject=np.arange(rows), fold=np.arange(rows) % 5)


def holds(columns, labels, name="plausible"):
    """Whether the columns that a user sees hold each label."""
    if name not in columns:
        return labels.astype(float).between(columns["low"], columns["high"])
    return pd.Series([label in names.split("|") for label, names in zip(labels, columns[name], strict=True)])


@pytest.mark.parametrize("kind", ["ordered", "unordered", "bins", "between bins", "numbers"])
def test_every_label_of_new_people_is_covered_where_one_limit_fails(kind):
    rng = np.random.default_rng(0)
    if kind == "numbers":
        scoring = VALUES
        rows = errors(rng.normal(size=40_000))
        rows["prediction"] = 0.1 * rows["target"] + rng.normal(0, 0.3, 40_000)
    elif "bins" in kind:
        scoring = TurningAngle()
        rows = uneven(scoring, rng, [0, 0, 0.55, 0.1, 0.35, 0, 0, 0, 0], 40_000)
        rows["target"] = rows["target"].astype(float) + (kind == "between bins") * rng.uniform(-22, 22, 40_000)
    else:
        scoring = Classification(tuple("abcd"), kind == "ordered")
        rows = uneven(scoring, rng, [0.5, 0.1, 0.3, 0.1], 40_000)
    calibration = Calibration.of(scoring, rows[20_000:])
    new = rows[:20_000]
    sets = scoring.sets(new)
    columns = sets.columns(new, calibration.allowed(0.9))
    covered = holds(columns, new["target"])
    assert holds(columns, new["prediction"]).all()
    assert 0.88 < covered.groupby(scoring.strata(new)).mean().min() < 0.94
    assert covered.equals(sets.outcomes(new, calibration.allowed(0.9))["covered"].rename(covered.name))
    together = sets.outcomes(new, replace(calibration, by_label=None).allowed(0.9))["covered"]
    assert together.groupby(scoring.strata(new)).mean().min() < 0.88


@pytest.mark.parametrize(("ordered", "expected"), [(True, "a|b|c"), (False, "a|c")])
def test_ordered_classes_leave_no_gap(ordered, expected):
    scoring = Classification(tuple("abcd"), ordered)
    rows = scoring.table(np.array([[0.5, 0.05, 0.4, 0.05]]))
    assert scoring.sets(rows).columns(rows, Thresholds(0.7))["plausible"][0] == expected


@pytest.mark.parametrize("cases", [0, 8])
def test_a_class_too_rare_to_calibrate_is_in_every_set(cases):
    rows = uneven(CLASSES, np.random.default_rng(0), [0.33, 0.33, 0.33, 0.01], 1500)
    rows = rows.drop(rows.index[rows["target"] == "d"][cases:]).reset_index(drop=True)
    allowed = Calibration.of(CLASSES, rows).allowed(0.9)
    columns = CLASSES.sets(rows).columns(rows, allowed)
    assert CLASSES.sets(rows).too_rare(allowed) == ["d"] and columns["plausible"].str.endswith("d").all()
    assert holds(columns, rows["target"], "plausible_if_common").groupby(rows["target"]).mean()[:3].min() >= 0.9
    assert (columns["plausible_if_common"] == "a").mean() > 0.1


def test_a_bin_beyond_the_cohorts_labels_goes_with_the_nearest_one():
    scoring = TurningAngle()
    rows = scoring.best_answers(np.eye(9)[[2, 3, 4]])
    met = dict.fromkeys(("90", "135", "180"), 0.5)
    found = scoring.sets(rows).columns(rows, Thresholds(0.5, met))
    assert found.to_numpy().tolist() == [[0, 90], [135, 135], [180, 360]]
    found = scoring.sets(rows).columns(rows, Thresholds(0.5, met | {"225": np.inf}))
    assert found.to_numpy().tolist() == [["90", 0, 360], ["135", 135, 360], ["180", 180, 360]]


def test_a_class_that_few_people_always_get_right_can_be_ruled_out():
    scoring = Classification(tuple("abc"), False)
    rows = uneven(scoring, np.random.default_rng(0), [0.3, 0.4, 0.3], 300).assign(subject=np.arange(300) % 6)
    rows.loc[rows["target"] == "a", "prediction"] = "a"
    assert Calibration.of(scoring, rows).allowed(0.9).by_label["a"] == 0


@pytest.mark.parametrize("sharpness", [0.5, 1, 3])
def test_the_temperature_undoes_a_known_overconfidence(sharpness):
    rows = guesses(CLASSES, np.random.default_rng(0), 4000, sharpness)
    assert fit_temperature(CLASSES, rows) == pytest.approx(sharpness, rel=0.1)


def test_two_right_answers_do_not_make_a_model_certain():
    rows = CLASSES.table(np.array([[0.7, 0.1, 0.1, 0.1]] * 2)).assign(target="a", subject=["p", "q"])
    assert 0.6 < fit_temperature(CLASSES, rows) < 1


def test_a_model_that_guesses_rules_almost_nothing_out():
    rng = np.random.default_rng(0)
    rows = guesses(CLASSES, rng, 1000, 3).assign(target=rng.choice(CLASSES.classes, 1000))
    tables = CrossConformal.of(CLASSES, rows, rows.sample(frac=1, random_state=0)).tables()
    usual = tables["answered"].set_index("coverage").loc[0.9]
    assert 0.88 < usual["covered"] < 0.96 and usual["mean_classes"] > 3.4 and usual["share_answered"] < 0.05
    alone = tables["answered"].set_index("coverage").loc[0]
    assert alone["mean_classes"] == pytest.approx(1) and alone["covered"] == pytest.approx(alone["accuracy"])
    assert tables["calibration"]["log_loss"].iloc[1] == pytest.approx(np.log(4), abs=0.05)


def test_the_table_counts_the_recordings_that_too_few_people_could_calibrate():
    few, many = (errors(np.ones(n)).assign(fold=np.arange(n) % 2) for n in (12, 40))
    assert CrossConformal.of(VALUES, few, None).by_label()["untested"][0] == 12
    assert "untested" not in CrossConformal.of(VALUES, many, None).by_label()


def test_nobody_is_calibrated_on_their_own_fold():
    rows = errors(np.ones(100))
    rows.loc[rows["fold"] == 2, "target"] = 50.0
    assert CrossConformal.of(VALUES, rows, None).by_label()["covered"][0] == pytest.approx(0.8)
    lone = errors(np.array([1.0] * 19 + [50.0])).assign(fold=0)
    assert CrossConformal.of(VALUES, lone, None).by_label()["covered"][0] == pytest.approx(0.95)


def test_new_people_are_judged_by_the_stored_calibration_and_each_counts_once():
    stored, subjects = Calibration.of(VALUES, errors(np.ones(30))), np.array([0] * 9 + [1])
    rows = errors(np.array([0.5] * 9 + [2.0]), subjects).assign(fold=NEW_PEOPLE)
    assert person_weights(rows["subject"]).sum() == pytest.approx(2)
    assert CrossConformal.of(VALUES, rows, None, stored).by_label()["covered"][0] == pytest.approx(0.5)
    assert CrossConformal.of(VALUES, rows, None).tables() == {}
