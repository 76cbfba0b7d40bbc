"""Start from a trained network without leaking test people through it."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pdnet.datasets.samples import people_in
from pdnet.errors import PdnetError, listed
from pdnet.io.model_folder import SHIPPED, Weights
from pdnet.models.base import Model
from pdnet.models.encoders import Origin
from pdnet.models.lineage import earlier_people, run_of, unlabelled_digests
from pdnet.training.member import Member


def unexposed_weights(model: Model, path: Path, member: Member, key: str) -> Weights:
    """Those of the first stored network that trained on none of the member's test people.

    key: the setting that named the model.
    A person is known by a recording's keypoints under any name, and by name in a cohort of the same study.
    An encoder that saw no labels is never refused, since `exposure` reports whom it saw.
    """
    if not member.test_subjects:
        return model.members[0]
    run = run_of(model)
    same_names = model.cohort.study == member.train.cohort.study
    earlier = earlier_people(model)
    tested = people_in(run.samples(), member.test_digests, member.test_subjects if same_names else ()) if run else set()
    # Of these people, a member's own start is known to have left out only the test people of that member's fold.
    upstream = earlier.labelled_in(member.train.cohort).intersection(member.test_subjects)
    upstream |= earlier.labelled_in(model.cohort) & tested
    has_folds = run is not None and model.is_supervised and not model.final
    if not model.inherited.isdisjoint(member.test_digests) or (upstream and not (has_folds and upstream <= tested)):
        raise PdnetError(
            f"{key}: {path} started from a network that has trained on some of the test people "
            f"{listed(member.test_subjects, 3)}. Start from a model that never trained on this cohort."
        )
    if not model.is_supervised:
        return model.members[_least_exposed(model, member.test_digests, member.test_subjects)[0]]
    if run is None or model.final:
        digests = {*member.train.table["digest"], *member.validation.table["digest"], *member.test_digests}
        # Simulated cohorts share their name, but with other seeds they are other people.
        if (same_names and not model.cohort.simulated) or not model.seen.isdisjoint(digests):
            raise PdnetError(
                f"{key}: {path} was trained on this cohort, and nothing tells on which people. "
                f"Give its whole run{' instead of its final model' * model.final}, made with the same data and folds."
            )
        return model.members[0]
    for index, fold in enumerate(run.member_folds()):
        if tested.isdisjoint(fold.seen) and upstream <= set(fold.test):
            return model.members[index]
    raise PdnetError(
        f"{key}: every network of {path} has trained on some of the test people "
        f"{listed(member.test_subjects, 3)}. Use the same folds as that run, or another cohort."
    )


def _least_exposed(model: Model, digests: Collection[str], names: Collection[str]) -> tuple[int, pd.DataFrame | None]:
    """The member of a pretraining run that saw the fewest of these people, and the samples that it saw.

    Without its run, a model folder does not tell.
    """
    if (run := run_of(model)) is None:
        return 0, None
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
    stored = [Model.read(path, weights=False) for path in sources]
    source = next((model for model in stored if model.pretrained_on or not model.is_supervised), None)
    if source is None:
        return None
    earlier = earlier_people(source).unlabelled
    tested = set[str]()
    seen = set[str]()
    for people in tests:
        rows = table[table["subject"].isin(people)]
        own = None if source.is_supervised else _least_exposed(source, set(rows["digest"]), people)[1]
        digests = unlabelled_digests(source) if own is None else source.pretrained_on | set(own["digest"])
        tested |= set(people)
        seen |= people_in(rows, digests, earlier if own is None else earlier | set(own["subject"]))
    has_names = bool(earlier) if source.is_supervised else run_of(source) is not None
    return Exposure(frozenset(tested), frozenset(seen), has_names)


def origin_of(source: Model) -> Origin:
    """Of a model that starts from this one."""
    cohort = source.cohort
    assert source.folder is not None
    how = {"pretraining": "without labels", "lifting": "to lift poses"}.get(cohort.task, "with labels")
    kind = "simulated data" if cohort.simulated else {"imported": "its authors' data"}.get(cohort.name, cohort.name)
    own = f"{kind}, {how} ({cohort.credit or 'no licence is recorded'})"
    earlier = getattr(source, "origin", None)
    name = source.folder.name if source.folder.parent == SHIPPED else source.encoder_name
    return Origin(name=name, cohorts=(own, *(earlier.cohorts if earlier else ())))
