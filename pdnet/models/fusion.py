"""The head that joins a visit's activities: stacked regression (Breiman 1996), for any subset of them.

An answer is the `centre` plus a weighted sum of how far each present activity's answer lies from it. For classes the
answers are probabilities, and the labels one-hot. The head keeps the second moments of held-out answers and labels.
From those it solves for the weights of whichever activities a visit has, so that two which repeat each other share a
weight, and either has all of it alone. The weights are never negative, and a ridge penalty draws them towards a mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy

from pdnet.evaluation.calibration import person_weights
from pdnet.evaluation.metrics import ratio
from pdnet.io.model_folder import Weights

# The penalty, in people. It is a prior with a standard deviation of about 0.35 on each weight.
PRIOR_PEOPLE = 4.0
# No class gets less than this share of its lowest probability from any one activity, though weights may sum beyond 1.
_FLOOR = 0.5
_HELD_OUT_PARTS = 10
_PREFIX = "fusion."


@dataclass(frozen=True)
class Fusion:
    """centre: [output], the answer where nothing is known.
    products: [activity + 1, activity + 1], sums over people of the products of two answers, with the label last. They
        are taken from the centre, in units of the label's variance.
    people: the number of people in each of those sums.
    most_people: how many different people there were to draw on.
    """

    centre: np.ndarray
    products: np.ndarray
    people: np.ndarray
    most_people: np.ndarray

    @classmethod
    def fit(cls, answers: np.ndarray, labels: np.ndarray, subjects: pd.Series, is_held_out: np.ndarray) -> Self:
        """answers: [visit, activity, output], NaN where an activity is missing. labels: [visit, output].

        is_held_out: [visit], whether the activities' models gave its answers without having learnt from it. The other
        visits only give the label's mean and variance.
        """
        counts = person_weights(subjects)
        if labels.shape[1] > 1:  # every class counts equally, as it does for the activities' own models
            counts = counts / (labels @ (counts @ labels))
            counts *= subjects.nunique() / counts.sum()
        centre = np.average(labels, axis=0, weights=counts)
        variance = np.average(((labels - centre) ** 2).sum(axis=1), weights=counts) or 1.0
        values = np.concatenate([answers, labels[:, None]], axis=1)[is_held_out] - centre
        present = np.isfinite(values[..., 0]).astype(float)
        values = np.nan_to_num(values)
        return cls(
            centre,
            np.einsum("v,vao,vbo->ab", counts[is_held_out], values, values) / variance,
            np.einsum("v,va,vb->ab", counts[is_held_out], present, present),
            np.array([float(subjects.nunique())]),
        )

    def stored(self) -> Weights:
        return {_PREFIX + name: np.ascontiguousarray(value) for name, value in vars(self).items()}

    @classmethod
    def of(cls, members: Sequence[Weights]) -> Self:
        """One head for an ensemble, from all its members' held-out people."""
        centre, products, people, most = (
            np.array([member[_PREFIX + name] for member in members], dtype=float)
            for name in ("centre", "products", "people", "most_people")
        )
        # Members share people, who must not count more than once against the prior.
        share = min(1.0, most.max() / max(people[:, -1, -1].sum(), 1.0))
        return cls(centre.mean(axis=0), share * products.sum(axis=0), share * people.sum(axis=0), most.max(axis=0))

    def weights(self, present: np.ndarray) -> np.ndarray:
        """[activity], for a visit that has the activities at which `present` is true."""
        found = np.zeros(len(present))
        if not present.any():
            return found
        chosen = np.ix_(*[np.append(present, True)] * 2)
        # Each moment comes from the people who have both activities, so together they may fit no real data.
        values, vectors = np.linalg.eigh(ratio(self.products, self.people, 0.0)[chosen])
        root = np.sqrt(self.people[chosen].min() * values.clip(0))[:, None] * vectors.T
        count = present.sum()
        penalty = np.sqrt(PRIOR_PEOPLE)
        design = np.vstack([root[:, :-1], penalty * np.eye(count)])
        found[present] = scipy.optimize.nnls(design, np.append(root[:, -1], np.full(count, penalty / count)))[0]
        return found

    @property
    def spreads(self) -> np.ndarray:
        """[activity]: how far its held-out answers lie from the centre, in standard deviations of the label."""
        return np.sqrt(ratio(self.products, self.people, 0.0).diagonal()[:-1])

    def __call__(self, answers: np.ndarray) -> np.ndarray:
        """[visit, output] from [visit, activity, output], which is NaN where an activity is missing."""
        present = np.isfinite(answers[..., 0])
        patterns, which = np.unique(present, axis=0, return_inverse=True)
        weights = np.array([self.weights(pattern) for pattern in patterns])[which.ravel()]
        return self.combine(answers, present, weights)

    def combine(self, answers: Any, present: Any, weights: Any) -> Any:
        """`present` and `weights` are [visit, activity]. The arguments may be the symbols of an ONNX graph."""
        known = np.where(present[..., None], answers, self.centre)
        fused = ((known - self.centre) * weights[..., None]).sum(1) + self.centre
        if len(self.centre) == 1:
            return fused
        fused = np.maximum(fused, _FLOOR * known.min(1))
        return fused / fused.sum(1, keepdims=True)


def cross_fitted(answers: np.ndarray, labels: np.ndarray, subjects: pd.Series, is_held_out: np.ndarray) -> np.ndarray:
    """[held-out visit, output], each from a head that was fitted without its person. `Fusion.fit` has the arguments."""
    parts = np.full(len(subjects), -1)
    parts[is_held_out] = pd.factorize(subjects[is_held_out])[0] % _HELD_OUT_PARTS
    found = np.zeros(labels.shape)
    for part in np.unique(parts[is_held_out]):
        others = ~subjects.isin(subjects[parts == part]).to_numpy()
        head = Fusion.fit(answers[others], labels[others], subjects[others], is_held_out[others])
        found[parts == part] = head(answers[parts == part])
    return found[is_held_out]
