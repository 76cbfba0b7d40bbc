"""Fit one member of a `VisitModel`: each activity's own model, and then the head over their held-out answers."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdnet.datasets.activities import ACTIVITY
from pdnet.datasets.samples import Samples, digests_in
from pdnet.datasets.visit_samples import VisitSamples, as_visits
from pdnet.errors import PdnetError
from pdnet.io.model_folder import Weights
from pdnet.models.base import Model
from pdnet.models.fusion import Fusion, cross_fitted
from pdnet.tasks.base import Task
from pdnet.training.member import Fitted, Member

log = logging.getLogger(__name__)

Parts = Mapping[str, Model[Any]]
_MIN_PEOPLE = 3  # with an activity, among a member's training and validation people


def own_weights(member: Weights, activity: str) -> Weights:
    """That activity's part of a member's weights. It is empty if the member has not learnt the activity."""
    prefix = f"{activity}/"
    return {key.removeprefix(prefix): value for key, value in member.items() if key.startswith(prefix)}


def member_for(member: Member, activity: str) -> Member | None:
    """The member with only that activity's recordings, or None if too few of its people have any.

    A network needs validation people. If none of them has the activity, one of its training people stands in.
    """
    pooled = as_visits(member.train.joined(member.validation)).activity(activity)
    if pooled is None or len(people := sorted(set(pooled.table["subject"]))) < _MIN_PEOPLE:
        return None
    validation = sorted(set(people) & set(member.validation.table["subject"]))
    if len(validation) in (0, len(people)):
        validation = [people[member.seed % len(people)]]
    return replace(
        member,
        train=pooled.of([person for person in people if person not in validation]),
        validation=pooled.of(validation),
        folder=member.folder / f"{ACTIVITY}_{activity}",
        test_digests=tuple(digests_in(member.test_digests)),
    )


def outputs_in(predictions: pd.DataFrame, task: Task) -> np.ndarray:
    """[row, output]: the probabilities, or the number."""
    return predictions[task.probabilities_in(predictions) or ["prediction"]].to_numpy(float)


def _by_visit(visits: VisitSamples, recordings: Samples, outputs: np.ndarray) -> np.ndarray:
    """[visit, output]: the mean of each visit's `outputs` [recording, output], or NaN if it has none."""
    means = pd.DataFrame(outputs).groupby(visits.places_of(recordings)).mean()
    return means.reindex(range(len(visits.table))).to_numpy()


def answers_of(
    visits: VisitSamples, parts: Parts, testers: Mapping[str, Callable[[Samples], pd.DataFrame]]
) -> np.ndarray:
    """[visit, activity, output]: each activity's mean answer, or NaN where it has no recording or no tester."""
    task = next(iter(parts.values())).task
    found = np.full((len(visits.table), len(parts), task.outputs), np.nan)
    for place, name in enumerate(parts):
        if name in testers and (own := visits.activity(name)):
            found[:, place] = _by_visit(visits, own, outputs_in(testers[name](own), task))
    return found


def fit_visits(heads: Sequence[tuple[Parts, Member]]) -> list[Fitted]:
    """As `Model.fit_together`, with each label's model given by its parts. The labels share each activity's encoder."""
    fitted: list[dict[str, Fitted]] = [{} for _ in heads]
    for name in heads[0][0]:
        own = {}
        for index, (parts, member) in enumerate(heads):
            if (narrowed := member_for(member, name)) is None:
                log.warning("Warning: %s does without %s, which too few of its people have", member.name, name)
            else:
                own[index] = (parts[name], _with_own_loggers(narrowed, name))
        try:
            results = type(heads[0][0][name]).fit_together(list(own.values())) if own else []
        except PdnetError as error:
            raise PdnetError(f"{name}: {error}") from error
        for (index, (model, member)), result in zip(own.items(), results, strict=True):
            fitted[index][name] = _with_validation(result, model, member)
    return [_fused(parts, member, own) for (parts, member), own in zip(heads, fitted, strict=True)]


def _with_own_loggers(member: Member, activity: str) -> Member:
    from pdnet.training.loggers import for_part  # slow, for it imports Lightning

    return replace(member, loggers=for_part(member, activity))


def _with_validation(fitted: Fitted, model: Model[Any], member: Member) -> Fitted:
    if fitted.validation is not None:
        return fitted
    predicted = replace(model, members=[fitted.weights]).tester()(member.validation)
    return replace(fitted, validation=member.validation.table[["id"]].join(predicted))


def _fused(parts: Parts, member: Member, fitted: Mapping[str, Fitted]) -> Fitted:
    """Its `validation` comes from heads that were fitted without the person."""
    if not fitted:
        raise PdnetError(f"{member.name} has fewer than {_MIN_PEOPLE} people with any one activity")
    model = next(iter(parts.values()))
    task = model.task
    visits = as_visits(member.train.joined(member.validation))
    table = visits.table
    is_held_out = (table["subject"].isin(member.validation.table["subject"]) | model.cross_validates).to_numpy()
    answers = np.full((len(table), len(parts), task.outputs), np.nan)
    for place, name in enumerate(parts):
        if name in fitted and (own := visits.activity(name)) and (held_out := fitted[name].validation) is not None:
            answers[:, place] = _by_visit(
                visits, own, outputs_in(held_out.set_index("id").reindex(own.table["id"]), task)
            )
    labels = np.eye(task.outputs)[task.indices(table["target"])] if task.classes else table[["target"]].to_numpy(float)
    data = (answers, labels, table["subject"], is_held_out)
    weights = Fusion.fit(*data).stored()
    weights |= {f"{name}/{key}": value for name, own in fitted.items() for key, value in own.weights.items()}
    validation = table[["id", "subject", "target"]][is_held_out].reset_index(drop=True)
    history = pd.concat([own.history.assign(**{ACTIVITY: name}) for name, own in fitted.items()], ignore_index=True)
    return Fitted(weights, history, validation.join(task.predictions(cross_fitted(*data))))
