import numpy as np
import pandas as pd
import pytest

from pdnet.evaluation.retest import MIN_SHARED, Repeats, Retest, arcsine_transform


def repeats(values, paired=False, **facts):
    ids = np.arange(len(values)).astype(str)
    samples = pd.DataFrame({"id": ids, "digest": ids, "session": ids, "target": "0"} | facts)
    return Repeats.of(pd.DataFrame({"score": values}, ids), samples, paired)


def test_pairs_give_bland_and_altmans_coefficient():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(500, 2)) + rng.normal(0, 10, (500, 1))
    found = repeats(values.ravel(), subject=np.repeat(np.arange(500), 2)).retest()
    assert found.sd == pytest.approx(np.sqrt((np.diff(values) ** 2).mean() / 2))
    assert found.error() == pytest.approx(2.77 * found.sd, rel=0.005)


@pytest.mark.parametrize("people", [3, 20])
def test_a_new_persons_difference_exceeds_it_once_in_twenty(people):
    rng = np.random.default_rng(0)
    sds = np.sqrt(rng.normal(size=(4000, people, 2)).var(axis=2, ddof=1).mean(axis=1))
    called = np.abs(rng.normal(0, 2**0.5, 4000)) > sds * Retest(sd=1, people=people).error()
    assert called.mean() == pytest.approx(0.05, abs=0.012)


@pytest.mark.parametrize(
    ("facts", "are_repeats"),
    [
        ({"medication": ["On", "on medication"] * 3}, True),
        ({"medication": [None] * 6}, True),
        ({"session": list("aabbcc")}, True),
        ({"session": list("aabbcc"), "paired": True}, False),
        ({"medication": ["off", "on"] * 3}, False),
        ({"target": ["0", "1"] * 3}, False),
        ({"clinical_score": [10, 30] * 3}, False),
        ({"digest": list("aabbcc")}, False),
    ],
)
def test_what_counts_as_a_repeat(facts, are_repeats):
    found = repeats(np.arange(6.0), subject=list("ppqqrr"), **facts)
    assert (found.retest() is not None) == are_repeats and found.retest(without="p") is None


def test_averaging_one_visits_recordings_does_not_remove_what_they_share():
    rng = np.random.default_rng(0)
    session = np.repeat(np.arange(1200), 3)
    values = rng.normal(0, 0.8**0.5, 1200)[session] + rng.normal(0, 0.2**0.5, 3600)
    found = repeats(values, subject=session // 2, session=session).retest()
    assert (found.sd, found.shared) == pytest.approx((1, 0.8), abs=0.06)
    means = values.reshape(600, 2, 3).mean(axis=2)
    assert (np.abs(np.diff(means)) > found.error(3, 3)).mean() == pytest.approx(0.05, abs=0.02)
    assert repeats(rng.normal(size=3600), subject=session // 2, session=session).retest().shared == MIN_SHARED


def test_the_error_in_classes_gives_the_verdict_of_the_arcsine_scale():
    retest = Retest(sd=0.1, people=10)
    pairs = np.random.default_rng(0).uniform(0, 4, (300, 2))
    called = [abs(first - second) > retest.error_between((first, second), (0, 4)) for first, second in pairs]
    assert called == list(np.abs(np.diff(arcsine_transform(pairs, (0, 4))))[:, 0] > retest.error())
