"""The head that joins activities, against weights that are known from how its inputs were made."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from pdnet.models.fusion import PRIOR_PEOPLE, Fusion, cross_fitted

BOTH, FIRST, SECOND = np.array([[True, True], [True, False], [False, True]])


def data(label, *answers):
    return np.stack(answers, axis=1)[..., None], label[:, None], pd.Series(range(len(label))), np.ones(len(label), bool)


def parts(people=2000):
    return np.random.default_rng(0).normal(size=(3, people))


def test_activities_that_hold_different_parts_of_a_number_add_up():
    a, b, _ = parts()
    head = Fusion.fit(*data(30 + 5 * a + 5 * b, 30 + 5 * a, 30 + 5 * b))
    assert head.weights(BOTH) == pytest.approx([1, 1], abs=0.02)
    found = head(np.array([[35, 40], [35, np.nan], [np.nan, np.nan]])[..., None])
    assert found.ravel() == pytest.approx([45, 35, 30], abs=0.5)


def test_activities_that_repeat_each_other_share_a_weight_and_have_it_all_alone():
    a, b, _ = parts()
    holes = np.where(np.arange(len(a)) % 3, a, np.nan)
    head = Fusion.fit(*data(a + 0.5 * b, a, holes))
    assert head.weights(BOTH).sum() == pytest.approx(1, abs=0.05)
    assert [head.weights(FIRST)[0], head.weights(SECOND)[1]] == pytest.approx([1, 1], abs=0.05)


def test_an_activity_of_noise_is_ignored_unless_people_are_too_few_to_tell():
    a, _, noise = parts()
    assert Fusion.fit(*data(a, a, noise)).weights(BOTH) == pytest.approx([1, 0], abs=0.02)
    answers, labels, people, _ = data(a, a, noise)
    assert Fusion.fit(answers, labels, people, people.to_numpy() < 0).weights(BOTH) == pytest.approx([0.5, 0.5])


def test_it_is_a_ridge_regression_towards_the_mean_of_the_activities():
    a, b, c = parts(20)
    label = a + b + c
    x = (np.c_[a, b] - label.mean()) / label.std()
    y = (label - label.mean()) / label.std()
    expected = 0.5 + Ridge(PRIOR_PEOPLE, fit_intercept=False).fit(x, y - x.mean(axis=1)).coef_
    head = Fusion.fit(*data(label, a, b))
    assert head.weights(BOTH) == pytest.approx(expected)
    assert Fusion.of([head.stored()] * 5).weights(BOTH) == pytest.approx(expected)  # the same people count once


def test_agreeing_probabilities_become_surer_and_stay_probabilities():
    a, b, _ = parts()
    p = np.stack([1 / (1 + np.exp(-1.7 * a)), 1 / (1 + np.exp(-1.7 * b))], axis=1)
    _, _, people, held_out = data(a, a)
    head = Fusion.fit(np.stack([1 - p, p], axis=2), np.eye(2)[(a + b > 0).astype(int)], people, held_out)
    found = head(np.array([[[0.3, 0.7], [0.3, 0.7]], [[0.01, 0.99], [0.01, 0.99]]]))
    assert found[0, 1] > 0.8
    assert 0 < found[1, 0] < 0.01
    assert found.sum(axis=1) == pytest.approx(1)


def test_no_validation_answer_depends_on_its_own_label():
    a, b, c = parts(12)
    other = np.r_[50, (a + c)[1:]]
    first, second = (cross_fitted(*data(label, a, b)) for label in (a + c, other))
    assert first[0] == second[0]
    assert (first[1:10] != second[1:10]).all()
