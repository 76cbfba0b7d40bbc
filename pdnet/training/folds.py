"""Splits by person."""

from collections.abc import Callable, Sequence
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from pdnet.errors import PdnetError, listed
from pdnet.settings import FROM_CONF, Count, Index, Share, defaults_from, read_conf, settings

AtLeastTwo = Annotated[int, Field(ge=2)]
_TRIES = 50
_SUBSET_STREAM = 1  # keeps the random order of `train_people` apart from the numbers that deal the folds


@settings
class Split:
    train: tuple[str, ...]
    validation: tuple[str, ...]


@settings
class Fold:
    """One group of test people. Each split of the others trains one member of the ensemble.

    left_out: those who would train or validate, were it not for `folds.train_people`.
    """

    index: int
    repeat: int
    test: tuple[str, ...]
    splits: tuple[Split, ...]
    left_out: tuple[str, ...] = ()

    def check(self) -> None:
        """Refuse a fold in which anybody has two roles."""
        for split in self.splits:
            people = pd.Series([*split.train, *split.validation, *self.test, *self.left_out])
            if people.duplicated().any():
                raise PdnetError(f"fold {self.index} uses {listed(people[people.duplicated()])} in two roles")
            if not (split.train and split.validation and self.test):
                raise PdnetError(f"fold {self.index} has nobody to train, validate or test on")

    @property
    def seen(self) -> tuple[str, ...]:
        """Everybody that a member trains or validates on."""
        return tuple(sorted({person for split in self.splits for person in split.train + split.validation}))


@settings
@defaults_from("folds/kfold")
class Folds:
    """The `folds` config group; conf/folds/kfold.yaml explains each field."""

    protocol: Literal["kfold", "loso", "fixed", "leave_one_site_out"] = FROM_CONF
    k: AtLeastTwo = FROM_CONF
    repeats: Count = FROM_CONF
    test_subjects: tuple[str, ...] | None = None
    test_share: Share = read_conf("folds/fixed")["test_share"]
    inner_k: AtLeastTwo = FROM_CONF
    members: Count = FROM_CONF
    train_people: AtLeastTwo | None = FROM_CONF
    seed: Index = FROM_CONF
    locked_share: Annotated[float, Field(gt=0, lt=1)] | None = FROM_CONF
    locked_subjects: Annotated[tuple[str, ...], Field(min_length=1)] | None = FROM_CONF

    def __post_init__(self) -> None:
        if self.members > self.inner_k:
            raise PdnetError(f"folds.members={self.members} needs folds.inner_k of at least as many")
        if self.train_people and self.members > self.train_people:
            raise PdnetError(
                f"folds.train_people={self.train_people} is too few for folds.members={self.members}, "
                "since each member needs a validation person of its own; lower folds.members"
            )
        if self.test_subjects is not None and self.protocol != "fixed":
            raise PdnetError("folds.test_subjects needs folds=fixed")
        if self.locked_share and self.locked_subjects:
            raise PdnetError("give folds.locked_share or folds.locked_subjects, not both")
        if both := sorted(set(self.test_subjects or ()) & set(self.locked_subjects or ())):
            raise PdnetError(f"{listed(both)} cannot be in both folds.test_subjects and folds.locked_subjects")

    def make(
        self,
        subjects: Sequence[str] | pd.Series,
        strata: Sequence[str] | pd.Series,
        given: pd.Series | None = None,
        strata_among: Callable[[np.ndarray], pd.Series] | None = None,
        sites: pd.Series | None = None,
    ) -> list[Fold]:
        """Each argument has an entry per sample. `given` names each one's fold, and replaces the k dealt ones.

        strata_among: the strata of some samples alone, given their mask. Where strata depend on everybody's labels, it
        keeps a test label from deciding who validates.
        """
        groups = _given_groups(subjects, given) if given is not None and self.protocol == "kfold" else None
        if self.protocol == "leave_one_site_out":
            groups = _site_groups(subjects, sites)
        counts = pd.crosstab(np.asarray(subjects), np.asarray(strata))
        locked = self._locked(counts)
        counts = counts.drop(index=list(locked))
        if groups:
            groups = [left for group in groups if (left := tuple(person for person in group if person not in locked))]
            if not groups:
                raise PdnetError("everybody whom the fold column would test is locked away")
        needed = max(self.k, 4) if self.protocol == "kfold" and not groups else 3
        if len(counts) < needed:
            advice = "; lower folds.k, or use folds=loso" if len(counts) >= 3 else ""
            advice += f" ({len(locked)} more are locked away)" if locked else ""
            raise PdnetError(f"too few people for these folds: {len(counts)}, and they need {needed}{advice}")
        folds: list[Fold] = []
        for repeat in range(self.repeats):
            rng = np.random.default_rng([self.seed, repeat])
            for test in groups or self._test_groups(counts, rng):
                rest = counts.drop(index=list(test))
                if strata_among is not None and len(rest):
                    others = ~np.isin(np.asarray(subjects), test + locked)
                    own = pd.crosstab(np.asarray(subjects)[others], np.asarray(strata_among(others)))
                    rest = own.reindex(columns=rest.columns, fill_value=0) if set(own) <= set(rest) else own
                if len(rest) < max(2, self.members):
                    raise PdnetError(
                        f"too few people for these folds: {len(rest)} remain beside the test people, "
                        f"and training needs {max(2, self.members)}"
                    )
                order = nested_order(rest, np.random.default_rng([self.seed, len(folds), _SUBSET_STREAM]))
                left_out = tuple(sorted(order[self.train_people or len(order) :]))
                rest = rest.drop(index=list(left_out))
                inner = deal(rest, min(self.inner_k, len(rest)), rng)[: self.members]
                splits = tuple(Split(train=tuple(rest.index.drop(list(held))), validation=held) for held in inner)
                folds.append(Fold(index=len(folds), repeat=repeat, test=test, splits=splits, left_out=left_out))
        return folds

    def _test_groups(self, counts: pd.DataFrame, rng: np.random.Generator) -> list[tuple[str, ...]]:
        if self.protocol == "kfold":
            return deal(counts, self.k, rng)
        if self.protocol == "loso":
            return [(person,) for person in counts.index]
        if self.test_subjects is not None:
            return [_named(counts, self.test_subjects, "folds.test_subjects")]
        return [self._drawn(counts, self.test_share)]

    def _locked(self, counts: pd.DataFrame) -> tuple[str, ...]:
        """The people who get no role in any fold."""
        if self.locked_subjects:
            return _named(counts, self.locked_subjects, "folds.locked_subjects")
        if not self.locked_share:
            return ()
        return self._drawn(counts.drop(index=list(self.test_subjects or ()), errors="ignore"), self.locked_share)

    def _drawn(self, counts: pd.DataFrame, share: float) -> tuple[str, ...]:
        """Evenly spaced through the people in order of class, and the same for every repeat."""
        people = _by_class(counts, np.random.default_rng(self.seed))
        size = min(max(1, round(share * len(people))), len(people))
        return tuple(sorted(counts.index[people[((np.arange(size) + 0.5) * len(people) / size).astype(int)]]))


def _named(counts: pd.DataFrame, people: Sequence[str], key: str) -> tuple[str, ...]:
    if unknown := sorted(set(people) - set(counts.index)):
        raise PdnetError(f"{key}: no {listed(unknown)} among {listed(counts.index)}")
    return tuple(sorted(set(people)))


def people_in_folds(folds: Sequence[Fold]) -> set[str]:
    """Everybody who is not locked away."""
    return {person for fold in folds for person in (*fold.seen, *fold.test, *fold.left_out)}


def untrained_classes(folds: Sequence[Fold], samples: pd.DataFrame, validation_trains: bool) -> list[tuple[str, str]]:
    """A fold's name and a warning, for each class that some member has nobody to learn from.

    samples: each one's subject and class. validation_trains: a member learns from its validation people too.
    """
    found = []
    people = samples.groupby("target")["subject"].agg(set)
    for fold in folds:
        trained = [fold.seen] if validation_trains else [split.train for split in fold.splits]
        for name, own in people.items():
            lacking = sum(own.isdisjoint(train) for train in trained)
            if lacking:
                who = "it has" if lacking == len(trained) else "some of its members have"
                found.append(
                    (f"fold {fold.index}", f"{who} nobody of class {name} to train on, and cannot learn that class")
                )
    return found


def _given_groups(subjects: Sequence[str] | pd.Series, given: pd.Series) -> list[tuple[str, ...]]:
    """The test people of each named fold. People in the fold `train` are never tested."""
    names = given.groupby(np.asarray(subjects)).unique()
    if unclear := [person for person, found in names.items() if len(found) > 1 or not found[0]]:
        raise PdnetError(f"each person needs exactly one fold in the fold column, unlike {listed(unclear)}")
    folds = names.str[0]
    if (folds == "train").all():
        raise PdnetError("the fold column leaves nobody to test")
    return [tuple(people.index) for name, people in folds.groupby(folds) if name != "train"]


def _site_groups(subjects: Sequence[str] | pd.Series, sites: pd.Series | None) -> list[tuple[str, ...]]:
    if sites is None or sites.nunique() < 2:
        raise PdnetError("folds=leave_one_site_out needs a `site` column with at least two sites")
    names = sites.groupby(np.asarray(subjects)).unique()
    if blank := [person for person, found in names.items() if not all(found)]:
        raise PdnetError(f"the site column is blank for {listed(blank)}")
    if unclear := [person for person, found in names.items() if len(found) > 1]:
        raise PdnetError(
            f"each person needs exactly one site in the site column, unlike {listed(unclear)}; "
            "if two sites use one name for different people, rename them"
        )
    return [tuple(people.index) for _, people in names.groupby(names.str[0])]


def _by_class(counts: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """People's positions, shuffled and then grouped by their most frequent class."""
    shuffled = rng.permutation(len(counts))
    return shuffled[np.argsort(counts.to_numpy().argmax(axis=1)[shuffled], kind="stable")]


def nested_order(counts: pd.DataFrame, rng: np.random.Generator) -> list[str]:
    """People in a random order whose every beginning is a stratified sample, by their most frequent class.

    One of each class comes first. The others are spread evenly from a random start, as in systematic sampling. With a
    fixed start, the class that has just lost a test person would always be the one that is a person short.
    """
    shuffled = rng.permutation(len(counts))
    classes = counts.to_numpy().argmax(axis=1)[shuffled]
    places = np.zeros(len(counts))
    for own in (np.flatnonzero(classes == name) for name in np.unique(classes)):
        start, first = rng.random(2)
        places[own] = (np.arange(len(own)) + start) / len(own)
        places[own[0]] = -first
    return list(counts.index[shuffled[np.argsort(places)]])


def deal(counts: pd.DataFrame, k: int, rng: np.random.Generator) -> list[tuple[str, ...]]:
    """Deal people into k groups like cards, and keep the deal that shares out each class most evenly.

    scikit-learn's StratifiedGroupKFold can leave a group empty, and refuses a class rarer than k.
    """
    shares = (counts / counts.sum()).fillna(0).to_numpy()
    deals = [_by_class(counts, rng) for _ in range(_TRIES)]
    best = min(deals, key=lambda deal: sum(((shares[deal[g::k]].sum(axis=0) - 1 / k) ** 2).sum() for g in range(k)))
    return [tuple(sorted(counts.index[best[group::k]])) for group in rng.permutation(k)]
