import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import f1_score

from benchmarks.statistics import Study, scores_on_noise, verdicts_and_coverage
from pdnet.evaluation.intervals import jackknife_by_person
from pdnet.evaluation.metrics import macro_f1, mean
from pdnet.evaluation.permutation import permute_people
from pdnet.evaluation.ranks import ranks_among
from pdnet.io.documents import without_nan
from pdnet.report.verdict import summary_lines
from pdnet.tasks.angles import TurningAngle
from pdnet.tasks.classification import Classification
from pdnet.tasks.regression import Regression

TWO = Classification(("0", "1"), False)


def answers(labels, guesses, folds=5, each=1):
    people = np.arange(len(labels)).repeat(each)
    rows = pd.DataFrame({"id": np.arange(len(people)), "subject": people, "target": np.asarray(labels)[people]})
    return rows.astype(str).assign(fold=people % folds).join(TWO.table(np.eye(2)[np.asarray(guesses)[people]]))


def lines(scoring, predictions, **baselines):
    return summary_lines(without_nan(scoring.summary(predictions, baselines)) | {"simulated": False}, scoring)


def test_equal_values_and_equal_models_give_no_false_certainty():
    assert np.isnan(jackknife_by_person(lambda w: {"m": mean(np.full(6, 45.0), w)}, np.arange(6))["m"]["low"])
    rows = answers(np.arange(20) % 2, np.arange(20) % 3 % 2)
    same = TWO.verdict(rows, rows, "sample", "same")
    assert np.isnan(same["model_minus_baseline"]["low"]) and same["p"] == 1


@pytest.mark.parametrize("seed", range(3))
def test_permuting_gives_each_person_the_labels_of_one_other(seed):
    rng = np.random.default_rng(seed)
    people = rng.permutation(np.arange(7).repeat(rng.integers(1, 6, 7)))
    drawn = permute_people(people, 200, rng)
    for donors in people[drawn]:
        pairs = set(zip(people, donors, strict=True))
        assert len(pairs) == len({donor for _, donor in pairs}) == 7
    assert set(drawn.ravel()) == set(range(len(people)))
    target, guess = rng.integers(3, size=(2, len(people)))
    expected = [f1_score(target[rows], guess, average="macro") for rows in drawn[:5]]
    np.testing.assert_allclose(macro_f1(target[drawn[:5]], guess, 3), expected)


def test_on_one_test_set_the_p_value_is_fishers():
    labels, guesses = np.arange(20) // 10, np.r_[[0] * 7, [1] * 10, [0] * 3]
    chance = TWO.chance(answers(labels, guesses, folds=1), "sample")
    assert chance["p"] == pytest.approx(stats.fisher_exact([[7, 3], [3, 7]], "greater").pvalue, abs=0.02)
    assert chance["value"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("each", [1, 18])
def test_the_sign_flip_test_is_what_swapping_each_persons_predictions_gives(each):
    labels = np.arange(14) % 2
    ours = np.where(np.arange(14) < 1, 1 - labels, labels)
    theirs = np.where((np.arange(14) + 1) % 14 > 7, 1 - labels, labels)
    differ = np.flatnonzero(ours != theirs)

    def lead(swaps):
        swapped = np.isin(np.arange(14), differ[list(swaps)])
        first, second = np.where(swapped, [theirs, ours], [ours, theirs])
        return f1_score(labels, first, average="macro") - f1_score(labels, second, average="macro")

    leads = np.array([lead(swaps) for swaps in product([False, True], repeat=len(differ))])
    shuffled = answers(labels, theirs, each=each).sample(frac=1, random_state=0)
    found = TWO.verdict(answers(labels, ours, each=each), shuffled, "sample", "other")
    assert found["p"] == pytest.approx(np.mean(np.abs(leads) >= leads[0] - 1e-9))
    assert found["model_minus_baseline"]["value"] == pytest.approx(leads[0])


@pytest.mark.parametrize("scoring", [Regression(), TurningAngle()])
@pytest.mark.parametrize(("people", "p", "clear"), [(6, 2 / 2**6, False), (8, 2 / 2**8, True)])
def test_a_small_lead_in_every_person_has_the_least_p_that_so_few_allow(scoring, people, p, clear):
    true = np.random.default_rng(0).uniform(45, 180, 10 * people)
    rows = pd.DataFrame({"id": range(len(true)), "subject": np.arange(len(true)) // 10, "target": true}).astype(str)
    rows = rows.assign(fold=np.arange(len(true)) // 10 % 2)
    found = scoring.verdict(rows.assign(prediction=true + 9), rows.assign(prediction=true + 9.001), "sample", "other")
    assert found["p"] == pytest.approx(p) and found["model_clearly_better"] == clear


def test_guessing_outscores_the_majority_answer_but_does_not_beat_it():
    labels = np.arange(200) % 2
    summary = TWO.summary(answers(labels, np.arange(200) // 2 % 2), {"majority": answers(labels, 0 * labels)})
    assert summary["baselines"]["majority"]["p"] < 0.01 and not summary["baselines"]["majority"]["model_clearly_better"]
    assert "That lead does not count" in summary_lines(without_nan(summary) | {"simulated": False}, TWO)[1]


@pytest.mark.parametrize(
    ("people", "missed", "words"),
    [
        (60, 0, r"NOT clearly better.* is 0.00, two-sided p = 1\.$"),
        (60, 6, r"NOT clearly better.*\(-0.\d+ to 0.\d+\), two-sided p = 0.031. A clear lead needs p under 0.03\.$"),
        (200, 7, r"is clearly better.*\(-?0.00 to 0.\d+\), two-sided p = 0.016. The verdict rests on the test"),
        (60, 20, r"is clearly better.*\(0.\d+ to 0.\d+\), two-sided p < 0.001\.$"),
    ],
)
def test_a_verdict_gives_its_p_and_explains_an_interval_that_disagrees(people, missed, words):
    labels = np.arange(people) % 2
    baseline = answers(labels, np.where(np.arange(people) < missed, 1 - labels, labels))
    _, first, chance = lines(TWO, answers(labels, labels), movement=baseline)
    assert re.search(words, first) and chance.endswith("one-sided p < 0.001.")


def test_stored_metrics_without_p_values_are_put_in_words():
    labels = np.arange(40) % 2
    summary = without_nan(TWO.summary(answers(labels, labels), {"majority": answers(labels, 0 * labels)}))
    for verdict in (summary["chance"], summary["baselines"]["majority"]):
        for key in ("p", "p_needed", "p_worse"):
            verdict.pop(key, None)
    found = summary_lines(summary | {"simulated": False}, TWO)[1:]
    assert len(found) == 2 and all("is clearly better" in line and "sided" not in line for line in found)


def test_many_recordings_of_few_people_are_no_evidence():
    labels = np.arange(4) % 2
    assert not TWO.chance(answers(labels, labels, folds=1, each=100), "sample")["model_clearly_better"]


def test_the_words_for_better_worse_and_guessing():
    labels, guesses = np.arange(120) % 2, np.arange(120) // 2 % 2
    right, guessing, wrong, constant = (answers(labels, each) for each in (labels, guesses, 1 - labels, 0 * labels))
    _, first, chance, majority = lines(TWO, guessing, majority=constant, movement=right)
    assert "clearly WORSE than the movement baseline, the strongest" in first
    assert "NOT clearly better than chance" in chance and "NOT clearly better than the majority" in majority
    assert all("is clearly better than" in line for line in lines(TWO, right, majority=constant, shortcut=guessing)[1:])
    assert "clearly WORSE than chance" in lines(TWO, wrong, shortcut=guessing)[2]


def test_angles_that_follow_the_labels_can_still_lose_to_a_constant():
    true = np.random.default_rng(0).normal(90, 8, 200)
    rows = pd.DataFrame({"id": range(200), "subject": np.arange(200) // 10, "target": true}).astype(str).assign(fold=0)
    found = lines(TurningAngle(), rows.assign(prediction=90 + 3 * (true - 90)), majority=rows.assign(prediction=90.0))
    assert "clearly WORSE than the majority" in found[1] and "is clearly better than chance" in found[2]


def test_ranks_count_the_classes_equally_and_keep_the_order():
    def rows(p):
        return TWO.table(np.c_[1 - np.array(p), p])

    reference = rows([0.1, 0.2, 0.3, 0.8]).assign(target=list("0001"))
    ranks = ranks_among(rows([0.2, 0.8, 0.9, 0.95]), reference, TWO.classes)
    np.testing.assert_allclose(ranks["rank_1"], [0.25, 0.75, 0.875, 0.9375])
    np.testing.assert_allclose(ranks.sum(axis=1), 1)


@pytest.mark.parametrize("protocol", ["kfold", "loso"])
@pytest.mark.slow
def test_noise_seldom_earns_a_verdict_and_intervals_cover(protocol):
    found = verdicts_and_coverage(Study(protocol, 2, 20), 60)
    assert max(found[f"false_win_{name}"] for name in ("chance", "constant", "equal")) <= 0.05
    assert min(found["covers_macro_f1"], found["covers_auc"]) >= 0.93


@pytest.mark.slow
def test_noise_has_an_auc_of_a_half_though_each_fold_tunes_its_own_model():
    trials = pd.DataFrame(scores_on_noise("lda", Study("loso", 2, 24), 12))
    assert trials["auc"].mean() == pytest.approx(0.5, abs=0.05)
    assert trials["auc"].mean() > trials["auc_of_pooled_probabilities"].mean()


@pytest.mark.parametrize("classes", [2, 3])
def test_rounding_errors_that_follow_the_labels_earn_no_score(classes):
    scoring, labels = Study("loso", classes, 24).scoring, np.arange(24) % classes
    rows = pd.DataFrame({"id": np.arange(24), "subject": np.arange(24), "target": labels}).astype(str)
    rows = rows.join(scoring.table(1 / classes + 3e-8 * (np.eye(classes)[labels] - 1 / classes)))
    for level in ("sample", "subject"):
        scores = scoring.estimates(rows, level)
        found = [scores[name]["value"] for name in ("accuracy", "auc_1", "calibration_error")]
        assert found == pytest.approx([1 / classes, 0.5, 0], abs=1e-6)


@pytest.mark.slow
def test_a_booster_that_cannot_split_so_few_people_earns_no_verdict():
    pytest.importorskip("lightgbm")
    assert not any(trial["any_verdict"] for trial in scores_on_noise("lightgbm", Study("loso", 3, 20), 2))


def test_a_rare_class_that_was_never_found_leaves_its_doubt_in_the_interval():
    """Three people are all missed one time in eight by a model that finds half of them."""
    scoring, labels = Classification(("0", "1"), False), np.arange(30) < 3
    rows = pd.DataFrame({"id": range(30), "subject": range(30), "fold": np.arange(30) % 5, "target": 1 * labels})
    rows = rows.astype(str).join(scoring.table(np.c_[1 - 0.1 * ~labels, 0.1 * ~labels]))
    found = scoring.estimates(rows, "subject")
    assert found["macro_f1"]["high"] > 0.72 and found["kappa"]["high"] > 0.45 and found["auc"]["high"] > 0.25
