from collections import Counter

import numpy as np
import pandas as pd
import pytest

from pdnet.errors import PdnetError
from pdnet.models.base import Model
from pdnet.training.folds import Fold, Folds, Split, untrained_classes
from pdnet.training.loop import Head, train_folds
from tests.support import document, pdnet, table


@pytest.mark.parametrize("seed", range(12))
def test_nobody_has_two_roles_and_everybody_is_tested_once_per_repeat(seed):
    rng = np.random.default_rng(seed)
    subjects = [f"p{n}" for n in range(rng.integers(8, 25)) for _ in range(rng.integers(1, 5))]
    options = Folds(protocol=("kfold", "loso")[seed % 4 == 0], k=rng.integers(2, 6), repeats=2, members=2, seed=seed)
    folds = options.make(subjects, rng.choice(list("abc"), len(subjects)))
    for fold in folds:
        assert len(fold.splits) == 2
        for split in fold.splits:
            assert sorted(split.train + split.validation + fold.test) == sorted(set(subjects))
    assert Counter(person for fold in folds for person in fold.test) == dict.fromkeys(subjects, 2)


def test_classes_are_shared_out_evenly():
    labels = dict(zip(map(str, range(40)), "a" * 25 + "b" * 10 + "c" * 5, strict=True))
    folds = Folds().make(list(labels), list(labels.values()))
    assert [Counter(labels[person] for person in fold.test) for fold in folds] == [{"a": 5, "b": 2, "c": 1}] * 5


def test_fixed_test_set():
    (fold,) = Folds(protocol="fixed", test_subjects=("b", "d"), members=3).make(list("abcdefg"), list("xyxyxyx"))
    assert (fold.test, fold.seen, len(fold.splits)) == (("b", "d"), tuple("acefg"), 3)


def test_the_loop_refuses_a_shared_person():
    fold = Fold(index=0, repeat=0, test=("a",), splits=(Split(train=("a", "b"), validation=("c",)),))
    with pytest.raises(PdnetError, match="uses a in two roles"):
        train_folds([Head(None, None, Model)], [fold], 0, None)


def test_a_class_that_a_fold_cannot_learn_is_warned_of(capfd):
    labels = ["rare", *["common", "usual"] * 5]
    rows = {"subject": [f"p{n}" for n in range(11)], "label": labels, "a": np.random.default_rng(0).normal(size=11)}
    pd.DataFrame(rows).to_csv("t.csv", index=False)
    cohort = ("data=feature_table", "data.root=t.csv", "data.order=[common,usual,rare,unseen]")
    pdnet("train", *cohort, "model=logistic", "model.inner_k=2", "debug=fast", "explain=none", "output_dir=run")
    (fold,) = (fold["index"] for fold in document("run/folds.json")["folds"] if "p0" in fold["test"])
    notes = table("run/notes.csv").set_index("id")["reason"]
    assert notes.index.tolist() == [f"fold {fold}", "every fold"]
    assert "class rare" in notes.iloc[0] and "class unseen" in notes.iloc[1]
    assert f"fold {fold}: it has nobody of class rare" in capfd.readouterr().err


def test_a_network_cannot_learn_a_class_that_only_validates():
    samples = pd.DataFrame({"subject": list("abcde"), "target": list("xxyxy")})
    splits = (Split(train=("a", "b"), validation=("c",)), Split(train=("a", "c"), validation=("b",)))
    folds = [Fold(index=0, repeat=0, test=("d", "e"), splits=splits)]
    assert not untrained_classes(folds, samples, validation_trains=True)
    ((name, why),) = untrained_classes(folds, samples, validation_trains=False)
    assert name == "fold 0" and "some of its members have nobody of class y" in why
