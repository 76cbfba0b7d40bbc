"""Start from a trained network without leaking test people through it."""

from collections.abc import Iterable
from pathlib import Path

from pdnet.datasets.samples import Samples, people_in
from pdnet.errors import PdnetError, listed
from pdnet.io.model_folder import Weights, model_folder
from pdnet.models.base import Model
from pdnet.training.member import Member
from pdnet.training.run import RunFolder


def unexposed_weights(model: Model, path: Path, member: Member, key: str) -> Weights:
    """Those of the first stored network that trained on none of the member's test people.

    key: the setting that named the model.
    A person is known by a recording's keypoints under any name, and by name in a cohort of the same kind.
    """
    if not model.inherited.isdisjoint(member.test_digests):
        raise PdnetError(
            f"{key}: {path} started from a network that has trained on some of the test people "
            f"{listed(member.test_subjects, 3)}. Start from a model that never trained on this cohort."
        )
    run = RunFolder(model_folder(path).parent)
    same_names = model.cohort.name == member.train.cohort.name
    if model.final and not member.test_subjects:
        return model.members[0]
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


def inherited_digests(sources: Iterable[Path], samples: Samples) -> frozenset[str]:
    """The recordings that the sources trained on. The cohort's own are left out, since each fold checks those."""
    known = [model.seen | model.inherited for model in map(Model.read, sources)]
    return frozenset[str]().union(*known) - set(samples.table["digest"])
