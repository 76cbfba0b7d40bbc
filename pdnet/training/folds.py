"""Splits by person."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from pdnet.errors import PdnetError, listed
from pdnet.settings import FROM_CONF, Count, Index, Share, defaults_from, read_conf, settings
from pdnet.training.sites import SITE_PROTOCOLS, site_groups

AtLeastTwo = Annotated[int, Field(ge=2)]
_TRIES = 50
# `train_people` and `local_people` draw random numbers of their own, so that neither changes who is tested.
_SUBSET_STREAM = 1
_LOCAL_STREAM = 2


@settings
class Split:
    train: tuple[str, ...]
    validation: tuple[str, ...]


@settings
class Fold:
    """One group of test people. Each split of the others trains one member of the ensemble.

    left_out: those who would train or validate, were it not for `folds.train_people`.
    local: the people of the test site whom `folds.local_people` added to each split's training.
    """

    index: int
    repeat: int
    test: tuple[str, ...]
    splits: tuple[Split, ...]
    left_out: tuple[str, ...] = ()
    local: tuple[str, ...] = ()

    def check(self, needs_test: bool = True) -> None:
        """Refuse a fold in which anybody has two roles."""
        for split in self.splits:
            people = pd.Series([*split.train, *split.validation, *self.test, *self.left_out])
            if people.duplicated().any():
                raise PdnetError(f"fold {self.index} uses {listed(people[people.duplicated()])} in two roles")
            if not (split.train and split.validation and (self.test or not needs_test)):
                raise PdnetError(f"fold {self.index} has nobody to train, validate or test on")

    @property
    def seen(self) -> tuple[str, ...]:
        """Everybody that a member trains or validates on."""
        return tuple(sorted({person for split in self.splits for person in split.train + split.validation}))


@settings
@defaults_from("folds/kfold")
class Folds:
    """The `folds` config group; conf/folds/kfold.yaml explains each field."""

    protocol: Literal["kfold", "loso", "fixed", "leave_one_site_out", "across_sites"] = FROM_CONF
    k: AtLeastTwo = FROM_CONF
    repeats: Count = FROM_CONF
    test_subjects: tuple[str, ...] | None = None
    test_share: Share = read_conf("folds/fixed")["test_share"]
    train_sites: tuple[str, ...] | None = None
    inner_k: AtLeastTwo = FROM_CONF
    members: Count = FROM_CONF
    train_people: AtLeastTwo | None = FROM_CONF
    local_people: Index | Literal["all"] | None = FROM_CONF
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
        if self.train_sites is not None and self.protocol != "across_sites":
            raise PdnetError("folds.train_sites needs folds=across_sites")
        if self.local_people is not None and self.protocol != "leave_one_site_out":
            raise PdnetError("folds.local_people adds people of the test site, so it needs folds=leave_one_site_out")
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
        if self.protocol in SITE_PROTOCOLS:
            groups = site_groups(subjects, sites, self.protocol, self.train_sites)
        counts = pd.crosstab(np.asarray(subjects), np.asarray(strata))
        locked = self._locked(counts)
        counts = counts.drop(index=list(locked))
        if groups:
            groups = [left for group in groups if (left := tuple(person for person in group if person not in locked))]
            if not groups:
                raise PdnetError("everybody whom these folds would test is locked away")
        needed = max(self.k, 4) if self.protocol == "kfold" and not groups else 3
        if len(counts) < needed:
            advice = "; lower folds.k, or use folds=loso" if len(counts) >= 3 else ""
            advice += f" ({len(locked)} more are locked away)" if locked else ""
            raise PdnetError(f"too few people for these folds: {len(counts)}, and they need {needed}{advice}")
        if self.local_people and groups and sites is not None:
            self._check_local_people(groups, dict(zip(subjects, sites, strict=True)))

        def counts_of(people: pd.Index) -> pd.DataFrame:
            """From these people's own labels alone."""
            if strata_among is None or people.empty:
                return counts.loc[people]
            rows = np.isin(np.asarray(subjects), people)
            own = pd.crosstab(np.asarray(subjects)[rows], np.asarray(strata_among(rows)))
            return own.reindex(columns=counts.columns, fill_value=0) if set(own) <= set(counts) else own

        folds: list[Fold] = []
        for repeat in range(self.repeats):
            rng = np.random.default_rng([self.seed, repeat])
            for test in groups or self._test_groups(counts, rng):
                folds.append(self._fold(len(folds), repeat, test, counts_of(counts.index.drop(list(test))), rng))
        if self.local_people:
            parts = [part for fold in folds for part in self._with_local_people(fold, counts_of)]
            folds = [replace(part, index=index) for index, part in enumerate(parts)]
        return folds

    def _fold(
        self, index: int, repeat: int, test: tuple[str, ...], rest: pd.DataFrame, rng: np.random.Generator
    ) -> Fold:
        """`rest` are the counts of those who may train."""
        if len(rest) < max(2, self.members):
            raise PdnetError(
                f"too few people for these folds: {len(rest)} remain beside the test people, "
                f"and training needs {max(2, self.members)}"
            )
        order = nested_order(rest, np.random.default_rng([self.seed, index, _SUBSET_STREAM]))
        left_out = tuple(sorted(order[self.train_people or len(order) :]))
        rest = rest.drop(index=list(left_out))
        inner = deal(rest, min(self.inner_k, len(rest)), rng)[: self.members]
        splits = tuple(Split(train=tuple(rest.index.drop(list(held))), validation=held) for held in inner)
        return Fold(index=index, repeat=repeat, test=test, splits=splits, left_out=left_out)

    def _check_local_people(self, groups: list[tuple[str, ...]], site_of: dict[str, str]) -> None:
        smallest = min(groups, key=len)
        spare = len(smallest) - math.ceil(len(smallest) / self.k)
        if spare < (self.local_people if isinstance(self.local_people, int) else 1):
            advice = "lower folds.local_people" + (", or raise folds.k" if self.k < len(smallest) else "")
            raise PdnetError(
                f"the site {site_of[smallest[0]]} is too small for folds.local_people={self.local_people}: of its "
                f"{len(smallest)} people, {spare} can train while the others are tested; "
                f"{advice if spare else 'leave that site out of the cohort'}"
            )

    def _with_local_people(self, fold: Fold, counts_of: Callable[[pd.Index], pd.DataFrame]) -> Iterator[Fold]:
        """Test a site in k parts, each with local people from the other parts. So any number of them tests everybody.

        The parts are drawn without labels, and the other sites' people train and validate as they do without them.
        """
        rng = np.random.default_rng([self.seed, fold.index, _LOCAL_STREAM])
        site = pd.Index(fold.test)
        parts = np.array_split(rng.permutation(len(site)), min(self.k, len(site)))
        for part, own_rng in zip(parts, rng.spawn(len(parts)), strict=True):
            order = nested_order(counts_of(site.delete(part)), own_rng)
            local = tuple(sorted(order[: self.local_people] if isinstance(self.local_people, int) else order))
            splits = tuple(replace(split, train=tuple(sorted(split.train + local))) for split in fold.splits)
            yield replace(fold, test=tuple(sorted(site[part])), splits=splits, local=local)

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


def _by_class(counts: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """People's positions, shuffled and then grouped by their most frequent class."""
    shuffled = rng.permutation(len(counts))
    return shuffled[np.argsort(counts.to_numpy().argmax(axis=1)[shuffled], kind="stable")]


def nested_order(counts: pd.DataFrame, rng: np.random.Generator) -> list[str]:
    """People in a random order whose every beginning is a stratified sample.

    A person counts for the class of whose samples they hold the largest share, so that a rare class has people too.
    One of each class comes first. The others are spread evenly from a random start, as in systematic sampling. With a
    fixed start, the class that has just lost a test person would always be the one that is a person short.
    """
    shuffled = rng.permutation(len(counts))
    classes = (counts / counts.sum()).fillna(0).to_numpy().argmax(axis=1)[shuffled]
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
