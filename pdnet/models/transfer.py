"""Start from a trained network without leaking test people through it."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from pdnet.datasets.samples import people_in
from pdnet.errors import PdnetError, listed
from pdnet.io.model_folder import SHIPPED, Weights, model_folder, run_around
from pdnet.models.base import Model
from pdnet.models.encoders import Origin
from pdnet.training.member import Member
from pdnet.training.run import RunFolder

Trained = TypeVar("Trained", bound=Model[Any])

EARLIER_PEOPLE = "earlier_people"  # in the metrics of a pretraining run


def unexposed_weights(model: Model, path: Path, member: Member, key: str) -> Weights:
    """Those of the first stored network that trained on none of the member's test people.

    key: the setting that named the model.
    A person is known by a recording's keypoints under any name, and by name in a cohort of the same study.
    An encoder that saw no labels is never refused, since `exposure` reports whom it saw.
    """
    if not model.inherited.isdisjoint(member.test_digests):
        raise PdnetError(
            f"{key}: {path} started from a network that has trained on some of the test people "
            f"{listed(member.test_subjects, 3)}. Start from a model that never trained on this cohort."
        )
    if not member.test_subjects:
        return model.members[0]
    if not model.is_supervised:
        return model.members[_least_exposed(path, member.test_digests, member.test_subjects)[0]]
    run = RunFolder(model_folder(path).parent)
    same_names = model.cohort.has_people_of(member.train.cohort)
    if model.final or not run.exists:
        digests = {*member.train.table["digest"], *member.validation.table["digest"], *member.test_digests}
        # Simulated cohorts share their name, but with other seeds they are other people.
        if (same_names and not model.cohort.simulated) or not model.seen.isdisjoint(digests):
            raise PdnetError(
                f"{key}: {path} was trained on this cohort, and nothing tells on which people. "
                f"Give its whole run{' instead of its final model' * model.final}, made with the same data and folds."
            )
        return model.members[0]
    tested = people_in(run.samples(), member.test_digests, member.test_subjects if same_names else ())
    for index, fold in enumerate(run.member_folds()):
        if tested.isdisjoint(fold.seen):
            return model.members[index]
    raise PdnetError(
        f"{key}: every network of {path} has trained on some of the test people "
        f"{listed(member.test_subjects, 3)}. Use the same folds as that run, or another cohort."
    )


def _least_exposed(path: Path, digests: Collection[str], names: Collection[str]) -> tuple[int, pd.DataFrame | None]:
    """The member of a pretraining run that saw the fewest of these people, and the samples that it saw.

    Without its run, a model folder does not tell.
    """
    if (folder := run_around(model_folder(path))) is None:
        return 0, None
    run = RunFolder(folder)
    table = run.samples()
    tested = people_in(table, digests, names)
    folds = run.member_folds()
    index = min(range(len(folds)), key=lambda index: len(tested.intersection(folds[index].seen)))
    return index, table[table["subject"].isin(folds[index].seen)]


@dataclass(frozen=True)
class Exposure:
    """Which of the `tested` people an encoder had `seen` in pretraining, without their labels.

    by_name: its run was at hand, so that other recordings of the same people could be recognised too.
    """

    tested: frozenset[str]
    seen: frozenset[str]
    by_name: bool

    def counts(self) -> dict[str, int]:
        return {"tested": len(self.tested), "seen": len(self.seen), "by_name": self.by_name}


def exposure(sources: Iterable[Path], table: pd.DataFrame, tests: Iterable[Collection[str]]) -> Exposure | None:
    """Of each fold's test people in a table of samples, to the stored model among these that was pretrained, if any."""
    stored = {path: Model.read(path, weights=False) for path in sources}
    path = next((path for path, model in stored.items() if model.pretrained_on or not model.is_supervised), None)
    if path is None:
        return None
    source = stored[path]
    tested = set[str]()
    seen = set[str]()
    by_name = False
    for people in tests:
        rows = table[table["subject"].isin(people)]
        own = None if source.is_supervised else _least_exposed(path, set(rows["digest"]), people)[1]
        by_name = own is not None
        digests = unlabelled_digests(source) if own is None else source.pretrained_on | set(own["digest"])
        names = set() if own is None else {*own["subject"], *earlier_people(path)}
        tested |= set(people)
        seen |= people_in(rows, digests, names)
    return Exposure(frozenset(tested), frozenset(seen), by_name)


def earlier_people(path: Path) -> list[str]:
    """For a pretraining run, the people of the pretraining runs that it went on from."""
    folder = run_around(model_folder(path))
    return [] if folder is None else RunFolder(folder).read("metrics.json").get(EARLIER_PEOPLE, [])


def labelled_digests(model: Model) -> frozenset[str]:
    """The recordings whose labels have shaped its weights."""
    return model.inherited | model.seen if model.is_supervised else model.inherited


def unlabelled_digests(model: Model) -> frozenset[str]:
    return model.pretrained_on if model.is_supervised else model.pretrained_on | model.seen


def with_history_of(sources: Iterable[Path], model: Trained, checked: Collection[str] = ()) -> Trained:
    """The model, with the recordings that its sources saw. `checked` are left out, since each fold checks those."""
    stored = [Model.read(path, weights=False) for path in sources]
    inherited = frozenset[str]().union(*map(labelled_digests, stored)).difference(checked)
    return replace(model, inherited=inherited, pretrained_on=frozenset[str]().union(*map(unlabelled_digests, stored)))


def origin_of(source: Model) -> Origin:
    """Of a model that starts from this one."""
    cohort = source.cohort
    assert source.folder is not None
    how = "with labels" if source.is_supervised and cohort.task != "lifting" else "without labels"
    kind = "simulated data" if cohort.simulated else cohort.name
    own = f"{kind}, {how} ({cohort.credit or 'no licence is recorded'})"
    earlier = getattr(source, "origin", None)
    name = source.folder.name if source.folder.parent == SHIPPED else source.encoder_name
    return Origin(name=name, cohorts=(own, *(earlier.cohorts if earlier else ())))
