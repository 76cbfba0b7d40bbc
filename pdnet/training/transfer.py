"""Start from a trained network without leaking test people through it."""

from collections.abc import Iterable
from pathlib import Path

from pdnet.datasets.samples import Samples, people_in
from pdnet.errors import PdnetError, listed
from pdnet.inference.method import LifterShape
from pdnet.inference.model import TrainedModel, model_folder, read_method
from pdnet.inference.windows import WindowMethod
from pdnet.models.lifted import NEEDED
from pdnet.models.state import load_state
from pdnet.models.windows import WindowNetwork
from pdnet.preprocess.pipeline import Preprocessing
from pdnet.preprocess.tracks import Tracks
from pdnet.training.learner import Member
from pdnet.training.run import RunFolder


def load_backbone(network: WindowNetwork, method: WindowMethod, path: Path, member: Member) -> None:
    """Copy the input scaling and backbone of the first stored network that trained on none of the test people."""
    model = TrainedModel.load(path)
    source = model.method
    if not isinstance(source, WindowMethod):
        raise PdnetError(f"model.init_from: {path} holds a {source.describe()}, which has no backbone")
    for name, ours, theirs in (
        ("preprocess.joints", method.preprocess.joints, source.preprocess.joints),
        ("preprocess.dimensions", method.preprocess.dimensions, source.preprocess.dimensions),
        ("preprocess.root", method.preprocess.root, source.preprocess.root),
        ("preprocess.edges", method.preprocess.edges, source.preprocess.edges),
        ("model.lifter", method.lifter, source.lifter),
        ("model.inputs", method.inputs, source.inputs),
        ("model.backbone", method.backbone, source.backbone),
    ):
        if ours != theirs:
            raise PdnetError(f"model.init_from: {path} was trained with {name}={theirs}, and this run has {ours}")
    trained = source.network(model.members[unexposed_member(model, path, member, "model.init_from")])
    network.features.load_state_dict(trained.features.state_dict())
    network.backbone.load_state_dict(trained.backbone.state_dict())


def lifter_shape(path: Path, options: Preprocessing) -> LifterShape:
    """The shape of the stored lifter, which must suit these windows."""
    source = read_method(path)
    tracks = source.preprocess
    if source.lifter_shape is None or not isinstance(tracks, Tracks):
        raise PdnetError(f"model.lifter: {path} holds a {source.describe()}, and a lifter is needed")
    if tracks.coordinates != "body" or not set(NEEDED) <= set(tracks.joints):
        raise PdnetError(
            f"model.lifter: {path} cannot stand before a network; "
            f"that needs a lifter trained with preprocess.coordinates=body, whose joints include {listed(NEEDED)}"
        )
    wanted = {"joints": tracks.joints, "fps": tracks.fps, "dimensions": 2, "passes": False, "root": "pelvis"}
    if any(getattr(options, name) != value for name, value in wanted.items()):
        raise PdnetError(
            f"model.lifter: {path} reads whole 2D bodies. It needs preprocess=lifted, and if it is not the shipped "
            f"lifter also preprocess.fps={tracks.fps:g} 'preprocess.joints=[{','.join(tracks.joints)}]'"
        )
    return source.lifter_shape


def load_lifter(network: WindowNetwork, path: Path, member: Member) -> None:
    assert network.lifter is not None
    model = TrainedModel.load(path)
    load_state(network.lifter.lifter, model.members[unexposed_member(model, path, member, "model.lifter")])


def unexposed_member(model: TrainedModel, path: Path, member: Member, key: str) -> int:
    """The first stored network that trained on none of the member's test people. `key` is the setting that named it.

    A person is known by a recording's keypoints under any name, and by name in a cohort of the same kind.
    """
    if not model.inherited.isdisjoint(member.test_digests):
        raise PdnetError(
            f"{key}: {path} started from a network that has trained on some of the test people "
            f"{listed(member.test_subjects, 3)}. Start from a model that never trained on this cohort."
        )
    run, same_names = RunFolder(model_folder(path).parent), model.cohort.name == member.train.cohort.name
    if model.final and not member.test_subjects:
        return 0
    if model.final or not run.exists:
        digests = {*member.train.table["digest"], *member.validation.table["digest"], *member.test_digests}
        # Simulated cohorts share their name, but with other seeds they are other people.
        if (same_names and not model.cohort.simulated) or not model.seen.isdisjoint(digests):
            raise PdnetError(
                f"{key}: {path} was trained on this cohort, and nothing tells on which people. "
                f"Give its whole run{' instead of its final model' * model.final}, made with the same data and folds."
            )
        return 0
    tested = people_in(run.samples(), member.test_digests, member.test_subjects if same_names else ())
    for index, fold in enumerate(run.member_folds()):
        if tested.isdisjoint(fold.seen):
            return index
    raise PdnetError(
        f"{key}: every network of {path} has trained on some of the test people "
        f"{listed(member.test_subjects, 3)}. Use the same folds as that run, or another cohort."
    )


def inherited_digests(sources: Iterable[Path], samples: Samples) -> frozenset[str]:
    """The recordings that the sources trained on. The cohort's own are left out, since each fold checks those."""
    known = [model.seen | model.inherited for model in map(TrainedModel.read, sources)]
    return frozenset[str]().union(*known) - set(samples.table["digest"])
