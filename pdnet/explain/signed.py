"""Attributions of a run's held-out people, and of a new recording."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from pdnet.datasets.samples import Samples
from pdnet.devices import networks_can_fork
from pdnet.errors import PdnetError, listed
from pdnet.explain.checks import SanityChecks
from pdnet.explain.contributions import FoldChunk, chunks_of
from pdnet.explain.expected import Attributed, Explainer
from pdnet.explain.networks import Explainable
from pdnet.explain.options import Explain
from pdnet.explain.references import GROUP, References
from pdnet.explain.synthetic import EVERYBODY, StoredReferences, synthesise
from pdnet.models.base import Model
from pdnet.progress import map_with_progress
from pdnet.training.folds import Fold
from pdnet.training.run import RunFolder

# A new recording gets this many times `explain.paths`, since it has the whole ensemble to sample from.
_NEW_RECORDING_PATH_FACTOR = 8
_MIN_HELD_OUT_PEOPLE = 2  # in a group of references


@dataclass(frozen=True)
class Attributions:
    """Expected gradients, with the checks of them and what is needed to draw them."""

    network: Explainable
    by_path: Attributed
    checks: SanityChecks
    options: Explain

    @property
    def unit(self) -> str:
        """What a positive attribution means."""
        if not self.network.model.classes:
            return "Change in the predicted number"
        if self.options.against is None:
            return "Log-odds of the predicted class against the others"
        against = self.options.against.replace("_", " ")
        return f"Log-odds of the predicted class against {against}\n(of {against} itself, against the others)"

    @property
    def legend(self) -> str:
        if self.network.model.classes:
            return "Red speaks for the prediction, and blue against it."
        return "Red raises the predicted number, and blue lowers it."


def check_options(model: Model, options: Explain) -> None:
    if options.against is not None and options.against not in model.classes:
        classes = listed(model.classes) or "none, since it predicts a number"
        raise PdnetError(f"explain.against={options.against} is not one of the model's classes: {classes}")


def grouped_windows(network: Explainable, samples: Samples) -> Samples:
    """The samples as windows, with each one's group of labels in the column `GROUP`."""
    table = samples.table.assign(**{GROUP: network.model.task.strata(samples.table)})
    return network.windowed(replace(samples, table=table))


def store_references(network: Explainable, training: Samples, better_than_chance: bool, folder: Path) -> bool:
    """Save synthetic references in a model's folder. Returns whether there were enough people to make them."""
    references = synthesise(grouped_windows(network, training), network.anchor)
    if references is not None:
        StoredReferences(references, better_than_chance).save(folder)
    return references is not None


def held_out_references(samples: Samples, fold: Fold, validation: Sequence[str], anchor: int) -> References:
    """References from people whom this member was not trained on: the fold's test people, and its `validation`.

    Against its training people, whatever it overfitted would get attributions. Only a group with too few held-out
    people also uses its training people.
    """
    people = [*fold.test, *validation]
    table = samples.table[samples.table["subject"].isin([*fold.test, *fold.seen])]
    held = table[table["subject"].isin(people)].groupby(GROUP)["subject"].nunique()
    scarce = table[GROUP].map(held).fillna(0) < _MIN_HELD_OUT_PEOPLE
    return References.of(
        samples.where(samples.table.index.isin(table.index[scarce | table["subject"].isin(people)])), anchor
    )


def attribute_run(
    network: Explainable, run: RunFolder, model: Model, samples: Samples, options: Explain
) -> Attributions:
    """Each person is explained by the members that never trained on them."""
    predicted = run.predictions().set_index("id")["prediction"]
    member_folds = run.member_folds()
    samples = grouped_windows(network, samples)

    @lru_cache(1)
    def explainer_of(fold: Fold) -> Explainer:
        numbers = [number for number, own in enumerate(member_folds) if own == fold]
        members = [network.function(model.members[number]) for number in numbers]
        held = [() if model.trains_on_validation else split.validation for split in fold.splits]
        references = [held_out_references(samples, fold, people, network.anchor) for people in held]
        alone = len(members) == 1 < len(model.members)
        other_members = [network.function(model.members[(numbers[0] + 1) % len(model.members)])] if alone else []
        return Explainer(network, members, numbers, references, options, other_members=other_members)

    def attributed(chunk: FoldChunk) -> Attributed:
        seed = [chunk.fold.index, chunk.number] if chunk.number else chunk.fold.index
        explainer = replace(explainer_of(chunk.fold), rng=np.random.default_rng(seed))
        test = samples.of(chunk.people)
        each = (test.of([person]) for person in chunk.people)
        return Attributed.joined([explainer.attribute(own, predicted[own.table["id"]], options.paths) for own in each])

    chunks = chunks_of(member_folds)
    found = Attributed.joined(map_with_progress("Attributing", attributed, chunks, networks_can_fork()))
    return Attributions(network, found, SanityChecks.of(found, run.beats_chance(model.task)), options)


def attribute_recording(
    network: Explainable, model: Model, samples: Samples, predictions: pd.Series, options: Explain
) -> Attributions:
    """One new recording, against the model's synthetic references."""
    if not model.members or model.folder is None:
        raise PdnetError("an ONNX export has no gradients to explain with; give the model's directory or its run")
    samples = network.windowed(samples)
    *shape, channels = samples.windows.shape[1:]
    stored = StoredReferences.load(model.folder, (*shape, channels - 1), network.anchor, model.classes)
    if options.against is not None and EVERYBODY in stored.references.group:
        raise PdnetError("explain.against needs references of each class, and this model had too few people for those")
    members = [network.function(weights) for weights in model.members]
    explainer = Explainer(network, members, range(len(members)), [stored.references] * len(members), options)
    paths = _NEW_RECORDING_PATH_FACTOR * options.paths
    found = explainer.attribute(samples, predictions, paths, trials=paths)
    checks = SanityChecks.of(found, stored.better_than_chance, "trial")
    return Attributions(network, found, checks, options)
