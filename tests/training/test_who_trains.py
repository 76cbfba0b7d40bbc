"""`folds.train_people`, `folds.local_people` and `folds=across_sites`: who trains and who is tested."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdnet import PdnetError, datamodule
from pdnet.io.model_folder import CHECKED
from pdnet.training.folds import Folds, people_in_folds
from tests.support import TRAIN_ON_TABLE, document, pdnet, probabilities, refusal, table

PEOPLE = pd.Series([f"p{index:02d}" for index in range(24)])
LABELS = pd.Series(list("aaabbc") * 4)
SITES = pd.Series(list("x" * 8 + "y" * 8 + "z" * 8))


def made(labels=LABELS, given=None, **settings):
    return Folds(**settings).make(PEOPLE, labels, given, lambda rows: labels[rows], SITES)


@pytest.mark.parametrize("protocol", ["kfold", "loso", "fixed", "leave_one_site_out", "across_sites", "given"])
def test_subsets_are_nested_and_keep_the_test_people(protocol):
    settings = {"protocol": protocol.replace("given", "kfold"), "members": 2, "locked_subjects": ("p00",)}
    settings["given"] = SITES if protocol == "given" else None
    settings["train_sites"] = ("x", "y") if protocol == "across_sites" else None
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


def test_a_subset_has_a_class_that_is_nobodys_most_frequent():
    labels = ["a", "a", "rare"] + ["a"] * 33
    folds = Folds(protocol="fixed", test_subjects=("p11",), train_people=2, repeats=5).make(
        PEOPLE[:12].repeat(3), labels
    )
    assert ["p00" in fold.seen for fold in folds] == [True] * 5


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


@pytest.mark.parametrize("train_people", [None, 5])
def test_local_people_are_nested_and_everybody_is_tested_once_at_any_number(train_people):
    settings = {"protocol": "leave_one_site_out", "k": 4, "members": 2, "train_people": train_people}
    site = dict(zip(PEOPLE, SITES, strict=True))
    plain = {site[fold.test[0]]: fold for fold in made(**settings)}
    assert made(**settings, local_people=0) == list(plain.values())
    larger = made(**settings, local_people="all")
    assert {len(fold.local) for fold in larger} == {6}
    for size in (3, 1):
        folds = made(**settings, local_people=size)
        assert sorted(person for fold in folds for person in fold.test) == list(PEOPLE)
        assert [fold.index for fold in folds] == list(range(12))
        for fold, before in zip(folds, larger, strict=True):
            fold.check()
            (own,) = {site[person] for person in fold.test + fold.local}
            assert fold.test == before.test and len(fold.local) == size and set(fold.local) < set(before.local)
            classes = [LABELS[PEOPLE.isin(each.local)].nunique() for each in (fold, before)]
            assert classes[0] == min(size, classes[1])
            for split, without in zip(fold.splits, plain[own].splits, strict=True):
                assert split.validation == without.validation and set(split.train) == {*without.train, *fold.local}
        larger = folds


def test_test_labels_do_not_decide_who_is_local():
    settings = {"protocol": "leave_one_site_out", "k": 2, "local_people": 2}
    for fold in made(**settings):
        assert made(LABELS.mask(PEOPLE.isin(fold.test), "c"), **settings)[fold.index] == fold


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"local_people": 2}, "needs folds=leave_one_site_out"),
        ({"protocol": "leave_one_site_out", "local_people": 7}, "site x is too small.*8 people, 6 can.*raise folds.k"),
        (
            {"protocol": "leave_one_site_out", "local_people": "all", "locked_subjects": tuple(PEOPLE[9:16])},
            "site y is too small.*leave that site out",
        ),
        ({"train_sites": ("x",)}, "needs folds=across_sites"),
        ({"protocol": "across_sites"}, "one or more of x, y"),
        ({"protocol": "across_sites", "train_sites": ("X",)}, "no X among x, y"),
        ({"protocol": "across_sites", "train_sites": tuple("xyz")}, "leaves none to test"),
    ],
)
def test_sites_that_cannot_serve_are_refused(settings, message):
    with pytest.raises(PdnetError, match=message):
        made(**settings)


@pytest.mark.slow
def test_people_who_are_left_out_shape_nothing_and_are_not_locked_away(capfd):
    rows = pd.DataFrame({"subject": PEOPLE, "label": list("ab") * 12, "site": SITES})
    rows["size"] = np.random.default_rng(0).normal(size=24) + 2 * (rows["label"] == "b")
    rows.to_csv("t.csv", index=False)
    settings = (*TRAIN_ON_TABLE, "folds=across_sites", "folds.train_sites=[x,y]", "folds.train_people=4")
    pdnet(*(setting for setting in settings if setting != "debug=fast"))
    (fold,) = document("run/folds.json")["folds"]
    assert fold["test"] == list(PEOPLE[16:]) and len(fold["left_out"]) == 12
    console = capfd.readouterr().out
    pdnet("evaluate", "run=run", "output_dir=again")
    pages = [Path(name).read_text() for name in ("run/report.html", "run/model/README.md", "again/report.html")]
    for text in (console, *pages):
        assert "across sites, with no local people" in text and "only 4 labelled people" in text
        assert "locked away" not in text
    assert table("again/notes.csv")["reason"].str.contains("train_people left").sum() == 12
    assert "locked nobody away" in refusal("evaluate", "run=run", "locked=true")
    assert "folds.train_people=4; train a run without" in refusal("export", "run=run", "final=true")

    rows.assign(size=rows["size"].mask(PEOPLE.isin(fold["left_out"]), 99)).to_csv("t.csv", index=False)
    pdnet(*(setting.replace("=run", "=spoiled") for setting in settings if setting != "debug=fast"))
    for name in ("predictions.csv", "validation.csv", "baselines.csv"):
        assert Path("run", name).read_bytes() == Path("spoiled", name).read_bytes()


def test_a_data_module_has_the_same_few_people():
    module = datamodule("data.people=6", "data.passes=2", "folds.k=2", "folds.train_people=2")
    people = [part.samples.table["subject"].nunique() for part in (module.train_set, module.val_set, module.test_set)]
    assert people == [1, 1, 3]


@pytest.mark.slow
def test_the_check_of_a_final_model_gets_no_more_local_people_than_its_fold():
    rows = pd.DataFrame({"subject": PEOPLE, "label": list("ab") * 12, "site": SITES})[:16]
    rows.assign(size=np.random.default_rng(0).normal(size=16)).to_csv("t.csv", index=False)
    settings = ("folds=leave_one_site_out", "folds.k=2", "folds.local_people=1", "model.grid={C:[1]}")
    pdnet(*(setting for setting in TRAIN_ON_TABLE if setting != "debug=fast"), *settings)
    pdnet("export", "run=run", "final=true", "check=true")
    checked = probabilities(Path("run/final", CHECKED))
    np.testing.assert_allclose(checked, probabilities("run/predictions.csv"), atol=1e-5)
    assert "with 1 local person" in Path("run/final/README.md").read_text()
