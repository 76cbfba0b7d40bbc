"""Adapt a model to a new site: recentre it without labels, or fit an offset to a few and cross-validate that."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import softmax

from pdnet.evaluation.calibration import person_weights
from pdnet.models.member_outputs import MemberOutputs
from pdnet.models.site_heads import Change, SiteHead
from pdnet.tasks.base import Task, mean_by_sample

ADAPTED = "adapted"
UNADAPTED = "unadapted"
RECENTRED = "recentred"
OUTER_FOLDS = 10  # with no more labelled people than this, each is left out alone
_INNER_FOLDS = 5
# Gaussian priors that shrink a fit towards the model as it was, given as standard deviations.
_OFFSET_PRIOR = 2.0  # in logits, or in standard deviations of a number's errors
_SLOPE_PRIOR = 0.5
_LEAST_SLOPE = 0.1  # a few labels never turn the model's order of people around
_MOST_LOGIT_OFFSET = 30.0
_LEAST_PROBABILITY = 1e-12


@dataclass(frozen=True)
class Method:
    recentre: bool
    offset: bool = False
    slope: bool = False

    def describe(self) -> str:
        fitted = "an offset and a slope" if self.slope else "an offset"
        if not self.offset:
            return "recentred on the site's mean" if self.recentre else "left as it was"
        return f"{'recentred, and ' if self.recentre else ''}given {fitted} from the site's labels"


def without_labels(head: SiteHead, shares: np.ndarray | None = None, mean_label: float | None = None) -> Change:
    """Recentre on everybody. The site's class `shares` or `mean_label`, if known, then replace those of training."""
    subjects = head.samples.table["subject"]
    shift = head.shift(np.ones(len(subjects), bool)) if head.can_recentre else None
    offset = np.zeros(head.model.task.outputs)
    if shares is not None:
        offset = _offset_for_shares(head.outputs(shift), person_weights(subjects), shares)
    elif mean_label is not None:
        offset += mean_label - head.outputs(shift).by_person(subjects).mean()
    return Change(shift, 1.0, offset)


@dataclass(frozen=True)
class WithLabels:
    """The site's recordings with a `target` are the labelled ones. The others count only for the site's mean."""

    head: SiteHead

    @property
    def _task(self) -> Task:
        return self.head.model.task

    @property
    def _table(self) -> pd.DataFrame:
        return self.head.samples.table

    @cached_property
    def _labelled(self) -> np.ndarray:
        return (self._table["target"] != "").to_numpy()

    @cached_property
    def _as_trained(self) -> MemberOutputs:
        return self.head.outputs(None)

    @cached_property
    def methods(self) -> list[Method]:
        """Those that are compared, the smallest change first."""
        starts = (False, True) if self.head.can_recentre else (False,)
        fits = [(False, False), (True, False)] + ([] if self._task.classes else [(True, True)])
        return [Method(recentre, *fit) for fit, recentre in product(fits, starts)]

    def fit(self) -> tuple[Method, Change]:
        """On everybody."""
        everybody = np.ones(len(self._table), bool)
        shift, starts = self._starts(everybody)
        method = self._choose(starts, self._labelled)
        slope, offset = self._fit(method, starts, self._labelled)
        return method, Change(shift if method.recentre else None, slope, offset)

    def cross_validate(self) -> dict[str, pd.DataFrame]:
        """Predictions for the labelled people, by name of what made them.

        A fold's test people have no part in its mean, its choice of method or its fit.
        """
        task = self._task
        found: dict[str, list[pd.DataFrame]] = {}
        for index, people in enumerate(self._folds(self._labelled, OUTER_FOLDS)):
            test = people & self._labelled
            train = ~people & self._labelled
            _, starts = self._starts(~people)
            method = self._choose(starts, train)
            slope, offset = self._fit(method, starts, train)
            outputs = {ADAPTED: starts[method.recentre].moved(offset, slope), UNADAPTED: starts[False]}
            outputs |= {RECENTRED: starts[True]} if True in starts else {}
            answers = {name: decoded(task, each.where(test)) for name, each in outputs.items()}
            answers[task.constant_baseline] = self._constant(test.sum())
            rows = self._table.loc[test, ["id", "subject", "target"]].reset_index(drop=True)
            rows.insert(2, "fold", index)
            for name, table in answers.items():
                found.setdefault(name, []).append(rows.join(table))
        return {name: pd.concat(tables).sort_values("id", ignore_index=True) for name, tables in found.items()}

    def _starts(self, among: np.ndarray) -> tuple[np.ndarray | None, dict[bool, MemberOutputs]]:
        """These people's shift, and everybody's outputs by whether it is taken off."""
        if not any(method.recentre for method in self.methods):
            return None, {False: self._as_trained}
        shift = self.head.shift(among)
        return shift, {False: self._as_trained, True: self.head.outputs(shift)}

    def _folds(self, among: np.ndarray, most: int) -> list[np.ndarray]:
        """Masks of all the recordings of each fold's people, who are dealt out in the order of their labels."""
        rows = self._table[among]
        order = pd.Series(self._labels(among)).groupby(rows["subject"].to_numpy()).mean()
        people = order.sample(frac=1, random_state=0).sort_values(kind="stable").index
        count = min(most, len(people))
        return [self._table["subject"].isin(people[index::count]).to_numpy() for index in range(count)]

    def _choose(self, starts: dict[bool, MemberOutputs], among: np.ndarray) -> Method:
        """The method with the least log loss or squared error, in a cross-validation of these people."""
        losses = np.zeros((len(self.methods), len(among)))
        for people in self._folds(among, _INNER_FOLDS):
            test = people & among
            labels = self._labels(test)
            for index, method in enumerate(self.methods):
                slope, offset = self._fit(method, starts, among & ~people)
                outputs = starts[method.recentre].where(test).moved(offset, slope)
                means = mean_by_sample(_activated(self._task, outputs).mean(axis=1), outputs.sample)
                if self._task.classes:
                    losses[index, test] = -np.log(means[np.arange(len(labels)), labels] + _LEAST_PROBABILITY)
                else:
                    losses[index, test] = (means[:, 0] - labels) ** 2
        return self.methods[int(np.argmin(losses[:, among] @ self._weights(among)))]

    def _fit(self, method: Method, starts: dict[bool, MemberOutputs], among: np.ndarray) -> tuple[float, np.ndarray]:
        """The slope and the offset."""
        if not method.offset or (self._task.classes and len(set(self._labels(among))) < 2):
            return 1.0, np.zeros(self._task.outputs)
        outputs = starts[method.recentre].where(among)
        if self._task.classes:
            return 1.0, fit_logit_offset(outputs, self._labels(among), self._weights(among))
        predicted = mean_by_sample(outputs.values.mean(axis=1), outputs.sample)[:, 0]
        slope, offset = fit_line(predicted, self._labels(among), self._weights(among), method.slope)
        return slope, np.array([offset])

    def _labels(self, among: np.ndarray) -> np.ndarray:
        """Class indices, or numbers."""
        targets = self._table["target"][among]
        return self._task.indices(targets) if self._task.classes else targets.to_numpy(float)

    def _weights(self, among: np.ndarray) -> np.ndarray:
        """They add up to the number of people. Where the score counts every class alike, so do they."""
        weights = person_weights(self._table["subject"][among])
        if not self._task.balanced:
            return weights
        labels = self._labels(among)
        balanced = weights / np.bincount(labels, weights)[labels]
        return balanced * weights.sum() / balanced.sum()

    def _constant(self, count: int) -> pd.DataFrame:
        """As in a run it comes from all the labelled people, since one fold's answer leans away from its test."""
        labels = self._labels(self._labelled)
        usual = np.bincount(labels, minlength=self._task.outputs) / len(labels) if self._task.classes else labels.mean()
        return self._task.table(np.tile(usual, (count, 1)))


def _activated(task: Task, outputs: MemberOutputs) -> np.ndarray:
    return softmax(outputs.values, axis=2) if task.classes else outputs.values


def decoded(task: Task, outputs: MemberOutputs) -> pd.DataFrame:
    """What `Model.predict` gives for a model with these outputs."""
    return task.decode(_activated(task, outputs), np.arange(len(outputs.sample)), outputs.sample)


def fit_logit_offset(outputs: MemberOutputs, labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """[class]: the penalised maximum-likelihood offset, for each recording's mean over examples and members."""
    sample = outputs.sample
    sizes = np.bincount(sample)
    is_label = np.eye(outputs.values.shape[2])[labels[sample]]

    def loss(offset: np.ndarray) -> tuple[float, np.ndarray]:
        each = softmax(outputs.moved(offset).values, axis=2)
        right = np.einsum("rmk,rk->rm", each, is_label)
        likelihood = np.bincount(sample, right.mean(axis=1)) / sizes + _LEAST_PROBABILITY
        slopes = (right[..., None] * (is_label[:, None] - each)).mean(axis=1)
        gradient = -((weights / sizes / likelihood)[sample] * outputs.reach) @ slopes
        penalty = offset @ offset / (2 * _OFFSET_PRIOR**2)
        return penalty - weights @ np.log(likelihood), gradient + offset / _OFFSET_PRIOR**2

    return minimize(loss, np.zeros(is_label.shape[1]), jac=True, method="L-BFGS-B").x


def fit_line(predicted: np.ndarray, labels: np.ndarray, weights: np.ndarray, with_slope: bool) -> tuple[float, float]:
    """The slope and offset that take predictions to labels, by a ridge regression towards 1 and 0."""
    people = weights.sum()
    centre = weights @ predicted / people
    bias = weights @ (labels - predicted) / people
    errors = labels - predicted - bias
    spread = predicted - centre
    slope = 1.0
    if with_slope and (precision := weights @ spread**2 + weights @ errors**2 / people / _SLOPE_PRIOR**2):
        slope = max(1 + weights @ (spread * errors) / precision, _LEAST_SLOPE)
    return float(slope), float((1 - slope) * centre + bias * people / (people + _OFFSET_PRIOR**-2))


def _offset_for_shares(outputs: MemberOutputs, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """[class]: the offset under which the people's mean probabilities are these shares."""
    rows = (weights / np.bincount(outputs.sample) / weights.sum())[outputs.sample]

    def mismatch(offset: np.ndarray) -> tuple[float, np.ndarray]:
        """A convex function, whose gradient is the mean probabilities less the shares."""
        logits = outputs.moved(offset).values
        total = (rows / outputs.reach) @ np.logaddexp.reduce(logits, axis=2).mean(axis=1)
        return total - shares @ offset, rows @ softmax(logits, axis=2).mean(axis=1) - shares

    bounds = [(-_MOST_LOGIT_OFFSET, _MOST_LOGIT_OFFSET)] * len(shares)
    return minimize(mismatch, np.zeros(len(shares)), jac=True, method="L-BFGS-B", bounds=bounds).x
