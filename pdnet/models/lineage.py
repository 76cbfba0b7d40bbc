"""Who shaped a model's weights, through every model that it started from.

A model keeps digests of recordings, since it may be passed on. Only its run keeps names, by which another recording of
the same person is known.
"""

from collections.abc import Collection, Iterable
from dataclasses import field, replace
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from pdnet.datasets.samples import CohortInfo, Samples, digests_in, people_in
from pdnet.io.model_folder import run_around
from pdnet.io.outputs import EARLIER_PEOPLE
from pdnet.models.base import Model
from pdnet.settings import parse, settings
from pdnet.training.run import RunFolder

Trained = TypeVar("Trained", bound=Model[Any])


@settings
class People:
    """labelled: the names of those whose labels were learnt, by their `CohortInfo.study`.
    unlabelled: the names of those who were seen in pretraining, in whichever cohort.
    """

    labelled: dict[str, frozenset[str]] = field(default_factory=dict)
    unlabelled: frozenset[str] = frozenset()

    def __or__(self, other: "People") -> "People":
        more = {study: self.labelled.get(study, frozenset()) | names for study, names in other.labelled.items()}
        return People(labelled=self.labelled | more, unlabelled=self.unlabelled | other.unlabelled)

    def labelled_in(self, cohort: CohortInfo) -> frozenset[str]:
        return self.labelled.get(cohort.study, frozenset())


def run_of(model: Model) -> RunFolder | None:
    """The run that made it, if it still lies there."""
    if model.folder is None:
        return None
    around = model.folder.resolve().parent if model.final else run_around(model.folder)
    if around is None or not (run := RunFolder(around)).exists:
        return None
    return run if run.cohort().fingerprint == model.cohort.fingerprint else None


def earlier_people(model: Model) -> People:
    """Those of the models that it started from, as far as its run tells."""
    run = run_of(model)
    if run is None or not (run.path / EARLIER_PEOPLE).is_file():
        return People()
    content = run.read(EARLIER_PEOPLE)
    return parse(People, {key: content.get(key) for key in ("labelled", "unlabelled")}, str(run.path / EARLIER_PEOPLE))


def all_people(model: Model) -> People:
    """Those of all its members, and the `earlier_people`."""
    if (run := run_of(model)) is None:
        return People()
    own = frozenset(run.samples()["subject"] if model.final else (name for fold in run.folds() for name in fold.seen))
    return earlier_people(model) | (
        People(labelled={model.cohort.study: own}) if model.is_supervised else People(unlabelled=own)
    )


def labelled_digests(model: Model) -> frozenset[str]:
    """The recordings whose labels have shaped its weights."""
    return model.inherited | model.seen if model.is_supervised else model.inherited


def unlabelled_digests(model: Model) -> frozenset[str]:
    return model.pretrained_on if model.is_supervised else model.pretrained_on | model.seen


def record_sources(
    run: RunFolder,
    sources: Iterable[Path],
    model: Trained,
    samples: Samples,
    checked: Collection[str] = (),
    shared: pd.DataFrame | None = None,
) -> Trained:
    """Write the sources' people into the run, and return its model with their recordings.

    checked: recordings that the model need not keep, since each of its folds has checked them.
    shared: the samples whose other labels trained its encoder.
    """
    stored = [Model.read(path, weights=False) for path in sources]
    labelled = frozenset[str]().union(*map(labelled_digests, stored))
    # This cohort may have the same recordings under other names.
    renamed = people_in(samples.table, labelled, ())
    if shared is not None:
        labelled |= digests_in(shared["digest"])
        renamed |= set(shared["subject"]) - set(samples.table["subject"])
    people = People(labelled={samples.cohort.study: frozenset(renamed)} if renamed else {})
    for source in stored:
        people |= all_people(source)
    if people != People():
        names = {study: sorted(names) for study, names in people.labelled.items()}
        run.write(EARLIER_PEOPLE, {"labelled": names, "unlabelled": sorted(people.unlabelled)})
    unlabelled = frozenset[str]().union(*map(unlabelled_digests, stored))
    return replace(model, inherited=labelled - digests_in(checked), pretrained_on=unlabelled)
