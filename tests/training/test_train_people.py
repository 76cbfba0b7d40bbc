"""`folds.train_people`: who trains, and what the other commands make of those who do not."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from pdnet import PdnetError
from pdnet.training.folds import Folds, people_in_folds

PEOPLE = pd.Series([f"p{index:02d}" for index in range(24)])
LABELS = pd.Series(list("aaabbc") * 4)
SITES = pd.Series(list("x" * 8 + "y" * 8 + "z" * 8))


def made(labels=LABELS, given=None, **settings):
    return Folds(**settings).make(PEOPLE, labels, given, lambda rows: labels[rows], SITES)


@pytest.mark.parametrize("protocol", ["kfold", "loso", "fixed", "leave_one_site_out", "given"])
def test_subsets_are_nested_and_keep_the_test_people(protocol):
    settings = {"protocol": protocol.replace("given", "kfold"), "members": 2, "locked_subjects": ("p00",)}
    settings["given"] = SITES if protocol == "given" else None
    whole = larger = made(**settings)
    assert made(**settings, train_people=24) == whole
    for size in (9, 3, 2):
        folds = made(**settings, train_people=size)
        assert set(PEOPLE) - people_in_folds(folds) == {"p00"}
        for fold, before, full in zip(folds, larger, whole, strict=True):
            fold.check()
            assert (fold.test, len(fold.seen), len(fold.splits)) == (full.test, size, 2)
            assert set(fold.seen) < set(before.seen)
            assert sorted(fold.seen + fold.left_out) == list(full.seen)
        larger = folds


@pytest.mark.parametrize("seed", range(5))
def test_a_subset_has_every_class_and_then_their_shares(seed):
    def classes(size):
        (fold,) = made(protocol="fixed", test_subjects=tuple(PEOPLE[:6]), train_people=size, seed=seed)
        return Counter(LABELS[PEOPLE.isin(fold.seen)])

    assert classes(3) == {"a": 1, "b": 1, "c": 1}
    assert classes(6) == {"a": 3, "b": 2, "c": 1}
    assert classes(12) == {"a": 6, "b": 4, "c": 2}


def test_test_labels_do_not_decide_who_trains():
    settings = {"protocol": "fixed", "test_subjects": tuple(PEOPLE[:6]), "train_people": 7}
    assert made(LABELS.mask(LABELS.index < 6, "0"), **settings) == made(**settings)


def test_the_tested_persons_class_is_not_always_the_one_that_is_short():
    labels = pd.Series(list("ab") * 12)
    folds = made(labels, protocol="loso", train_people=3, repeats=3)
    label = dict(zip(PEOPLE, labels, strict=True))
    own = [sum(label[person] == label[fold.test[0]] for person in fold.seen) for fold in folds]
    assert np.mean(own) == pytest.approx(1.45, abs=0.2)


def test_too_few_people_for_the_members_are_refused():
    with pytest.raises(PdnetError, match=r"train_people=3 is too few for folds.members=4"):
        Folds(train_people=3, members=4)
