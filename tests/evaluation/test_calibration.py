import math

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from pdnet.evaluation.calibration import Calibration, fit_temperature, independent_cases, person_weights
from pdnet.evaluation.coverage import NEW_PEOPLE, Apart
from pdnet.tasks.angles.scoring import AnglesScoring
from pdnet.tasks.classes.scoring import ClassesScoring
from pdnet.tasks.values.scoring import ValuesScoring

VALUES, CLASSES = ValuesScoring(), ClassesScoring(tuple("abcd"), True)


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
        assert calibration.limit(percent / 100) == pytest.approx(ordered[rank - 1], rel=1e-5)
    assert calibration.limit(0.801) == calibration.limit(0.81) and calibration.limit(0.995) == np.inf


def test_copies_of_a_recording_add_no_certainty_and_no_weight():
    rng = np.random.default_rng(0)
    values, subjects = rng.normal(size=12), np.repeat(np.arange(12), rng.integers(1, 50, 12))
    assert Calibration.of(VALUES, errors(values[subjects], subjects)) == Calibration.of(VALUES, errors(values))
    unrelated = pd.Series(np.repeat(np.arange(12), 30))
    assert independent_cases(rng.normal(size=360), unrelated) > 200


@pytest.mark.parametrize("alike", [0, 0.5, 0.95])
def test_a_new_person_is_covered_as_often_as_was_asked(alike):
    rng, covered = np.random.default_rng(0), []
    for _ in range(200):
        subjects = np.repeat(np.arange(12), rng.integers(1, 30, 12))
        values = alike**0.5 * rng.normal(size=12)[subjects] + (1 - alike) ** 0.5 * rng.normal(size=len(subjects))
        covered.append(math.erf(Calibration.of(VALUES, errors(values, subjects)).limit(0.9) / 2**0.5))
    assert 0.89 < np.mean(covered) < 0.95


@pytest.mark.parametrize("scoring", [CLASSES, ClassesScoring(tuple("abcd"), False), AnglesScoring(), VALUES])
@pytest.mark.parametrize("seed", range(3))
def test_a_set_holds_the_prediction_and_just_the_labels_that_calibration_counts(scoring, seed):
    rng = np.random.default_rng(seed)
    rows = errors(rng.normal(size=400)) if scoring is VALUES else guesses(scoring, rng)
    if isinstance(scoring, AnglesScoring):  # half of them between two bins, and some past the last
        rows["target"] = rows["target"].astype(float) + rng.integers(2, size=400) * rng.uniform(0, 45, 400)
    sets, limits = scoring.sets(rows), np.where(rng.random(400) < 0.1, np.inf, rng.random(400))
    found = sets.columns(rows, limits)
    if "plausible" in found:
        held = found["plausible"].str.split("|")
        holds = {
            key: np.array([a in b for a, b in zip(rows[key], held, strict=True)]) for key in ("target", "prediction")
        }
        assert all("".join(names) in "abcd" for names in held) == scoring.ordered
    else:
        holds = {key: rows[key].between(found["low"], found["high"]).to_numpy() for key in ("target", "prediction")}
    assert holds["prediction"].all() and 0.1 < holds["target"].mean() < 0.9
    assert (holds["target"] == (sets.surprise(rows) <= limits)).all()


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
    tables = Apart.of(CLASSES, rows, rows.sample(frac=1, random_state=0)).tables()
    usual = tables["answered"].set_index("coverage").loc[0.9]
    assert 0.88 < usual["covered"] < 0.93 and usual["mean_classes"] > 3.4 and usual["share_answered"] < 0.05
    alone = tables["answered"].set_index("coverage").loc[0]
    assert alone["mean_classes"] == pytest.approx(1) and alone["covered"] == pytest.approx(alone["accuracy"])
    assert tables["calibration"]["log_loss"].iloc[1] == pytest.approx(np.log(4), abs=0.05)


def test_the_table_counts_the_recordings_that_too_few_people_could_calibrate():
    few, many = (errors(np.ones(n)).assign(fold=np.arange(n) % 2) for n in (12, 40))
    assert Apart.of(VALUES, few, None).by_label()["untested"][0] == 12
    assert "untested" not in Apart.of(VALUES, many, None).by_label()


def test_nobody_is_calibrated_on_their_own_fold():
    rows = errors(np.ones(100))
    rows.loc[rows["fold"] == 2, "target"] = 50.0
    assert Apart.of(VALUES, rows, None).by_label()["covered"][0] == pytest.approx(0.8)
    lone = errors(np.array([1.0] * 19 + [50.0])).assign(fold=0)
    assert Apart.of(VALUES, lone, None).by_label()["covered"][0] == pytest.approx(0.95)


def test_new_people_are_judged_by_the_stored_calibration_and_each_counts_once():
    stored, subjects = Calibration.of(VALUES, errors(np.ones(30))), np.array([0] * 9 + [1])
    rows = errors(np.array([0.5] * 9 + [2.0]), subjects).assign(fold=NEW_PEOPLE)
    assert person_weights(rows["subject"]).sum() == pytest.approx(2)
    assert Apart.of(VALUES, rows, None, stored).by_label()["covered"][0] == pytest.approx(0.5)
    assert Apart.of(VALUES, rows, None).tables() == {}
