"""Expected gradients (Erion et al. 2021) of one person's recordings."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pdnet.datasets.samples import Samples
from pdnet.explain.contributions import correlations, evenly_spaced
from pdnet.explain.networks import Explainable, Function
from pdnet.explain.options import Explain
from pdnet.explain.paths import MIN_CHANGE, Paths, PathSampler, differences, part_attributions, with_reference_parts
from pdnet.explain.references import References
from pdnet.explain.timelines import Timeline, timeline

EXPECTED_GRADIENTS = "Expected gradients"
PERSON_AND_LABEL = ["subject", "target"]
TOLERANCE = 0.05  # the completeness error that is accepted, as a share of the change in output
_MAX_STEP_FACTOR = 16  # a path with a completeness error gets up to this many times `explain.steps`
_MAX_AGREEMENT_PATHS = 8  # for each person, the paths that a second member integrates too
_MIN_NET_CHANGE = 0.25  # as a share of the paths' mean absolute change


def _error_scale(change: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The denominator of the relative completeness error, from the paths' mean `change` and mean absolute change.

    Changes of opposite sign can cancel, and dividing by a mean near zero would make any error look huge. So the
    denominator is at least a fixed share of the mean absolute change, `size`.
    """
    return np.maximum(np.abs(change), _MIN_NET_CHANGE * size).clip(min=MIN_CHANGE)


@dataclass(frozen=True)
class Attributed:
    """The integrated gradients of each path from a reference to a window. `mean` gives the expected gradients.

    paths: a row per path, indexed by subject, target, id and member, and a column per joint and for the travel.
    weight: each path's share of its (subject, target).
    change: the change in the model's output along each path.
    deletion: a row per trial of the deletion test, with subject, order (map or random), removed (a number of parts) and
        loss.
    agreement: for some paths, the correlation of their attributions with those of another member.
    """

    paths: pd.DataFrame
    weight: np.ndarray
    change: np.ndarray
    deletion: pd.DataFrame
    timelines: dict[str, Timeline]
    agreement: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Attributed"]) -> "Attributed":
        """Concatenate results. If repeated cross-validation explains a recording again, its last timeline is kept."""
        return cls(
            pd.concat([part.paths for part in parts]),
            np.concatenate([part.weight for part in parts]),
            np.concatenate([part.change for part in parts]),
            pd.concat([part.deletion for part in parts], ignore_index=True),
            {name: line for part in parts for name, line in part.timelines.items()},
            np.concatenate([part.agreement for part in parts]),
        )

    def mean(self, values: pd.DataFrame | None = None) -> pd.DataFrame:
        """A row per (subject, target), of the attributions or of other `values` of the paths."""
        sums = (self.paths if values is None else values).mul(self.weight, axis=0).groupby(PERSON_AND_LABEL).sum()
        return sums.div(pd.Series(self.weight, self.paths.index).groupby(PERSON_AND_LABEL).sum(), axis=0)

    def completeness_errors(self) -> pd.Series:
        """The relative completeness error of each (subject, target): how far its sum is from the change in output."""
        each = {"miss": self.paths.sum(axis=1) - self.change, "change": self.change, "size": np.abs(self.change)}
        means = self.mean(pd.DataFrame(each))
        return means["miss"].abs() / _error_scale(means["change"].to_numpy(), means["size"].to_numpy())


@dataclass(frozen=True)
class Explainer:
    """Computes expected gradients with some members of an ensemble.

    numbers, references: each member's index in the ensemble, and its reference windows.
    other_members: further members, which only serve to measure how well members agree.
    """

    network: Explainable
    members: Sequence[Function]
    numbers: Sequence[int]
    references: Sequence[References]
    options: Explain
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    other_members: Sequence[Function] = ()

    def attribute(self, samples: Samples, predictions: pd.Series, min_paths: int, trials: int = 1) -> Attributed:
        """Explain one person's windows. Each label gets about `min_paths` paths, and `trials` deletion trials."""
        table = samples.table
        anchor = self.network.anchor
        sampler = PathSampler(
            self.network, self.references, self.options.against, self.rng, samples, predictions, min_paths
        )
        owner = sampler.owner
        label = table["target"].to_numpy()[sampler.owner]
        rows = []
        weight = []
        checked = []
        for examples in pd.Series(owner).groupby(label).indices.values():
            repeats = max(1, round(min_paths / len(examples)))
            owners = np.unique(owner[examples])
            for sample in owners:
                own = [row for example in examples[owner[examples] == sample] for row in sampler.draw(example, repeats)]
                rows += own
                weight += [1 / len(own) / len(owners)] * len(own)
            checked += [sampler.draw(example, 1)[-1] for example in evenly_spaced(examples, trials)]
        example = np.array([row.example for row in rows])
        paths = sampler.paths(rows)
        labels = label[example]
        change = np.diff(paths.evidence(self.members, np.stack([paths.start, paths.end], axis=1)))[:, 0]
        values = self._integrated(paths, change, np.array(weight), labels)

        names = table.iloc[owner[example]][[*PERSON_AND_LABEL, "id"]].assign(
            member=np.array(self.numbers)[paths.member]
        )
        totals = pd.DataFrame(np.nansum(values, (1, 2), float), pd.MultiIndex.from_frame(names), self.network.parts)
        maps = totals.mul(weight, axis=0).groupby("target").sum()
        ranked = maps.loc[label[[row.example for row in checked]]].to_numpy()
        deletion = self._deletion(sampler.paths(checked), ranked).assign(subject=table["subject"].iloc[0])

        windows = sampler.examples[example]
        timelines = {}
        for sample, name in enumerate(table["id"]):
            own = samples.sample[windows] == sample
            sums = {int(w): values[windows == w].sum(axis=0) / own.any(axis=1).sum() for w in np.unique(windows[own])}
            timelines[name] = timeline(samples, sample, sums, sampler.frame_s[sample], anchor)
        compared = evenly_spaced(np.arange(len(paths)), min(trials, _MAX_AGREEMENT_PATHS, len(paths)))
        agreement = self._agreement(paths[compared], totals.to_numpy()[compared])
        return Attributed(totals, np.array(weight), change, deletion, timelines, agreement)

    def _agreement(self, paths: Paths, totals: np.ndarray) -> np.ndarray:
        """Correlate `totals` with another member's on the same paths, so that the references make no difference."""
        members = [*self.members, *self.other_members]
        if (count := len(members)) < 2:
            return np.empty(0)
        others = replace(paths, member=(paths.member + self.rng.integers(1, count, len(paths))) % count)
        gradients = others.mean_gradients(members, self.options.steps)
        anchor = self.network.anchor
        theirs = np.nansum(part_attributions(gradients, differences(paths, anchor), anchor), (1, 2), float)
        return correlations(totals, theirs)

    def _integrated(self, paths: Paths, change: np.ndarray, weight: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Integrate the paths. While a label's completeness error is too large, double its worst path's steps."""
        anchor = self.network.anchor
        steps = np.full(len(paths), self.options.steps)
        gaps = differences(paths, anchor)
        values = part_attributions(paths.mean_gradients(self.members, self.options.steps), gaps, anchor)
        for rows in pd.Series(weight).groupby(labels).indices.values():
            allowed = TOLERANCE * _error_scale(weight[rows] @ change[rows], weight[rows] @ np.abs(change[rows]))
            while (
                abs((miss := weight[rows] * (np.nansum(values[rows], (1, 2, 3), float) - change[rows])).sum()) > allowed
            ):
                excess = np.sign(miss.sum()) * miss * (steps[rows] < _MAX_STEP_FACTOR * self.options.steps)
                if excess.max() <= 0:
                    break
                worst = rows[[excess.argmax()]]
                steps[worst] *= 2
                finer = paths[worst].mean_gradients(self.members, int(steps[worst[0]]))
                values[worst] = part_attributions(finer, gaps[worst], anchor)
        return values

    def _deletion(self, paths: Paths, maps: np.ndarray) -> pd.DataFrame:
        """The deletion test: replace the map's strongest parts, or random ones, with those of a fresh reference."""
        count = maps.shape[1]
        positive_only = bool(self.network.model.classes)
        sizes = np.unique(np.geomspace(1, count // 2, 4).round().astype(int))
        strongest = (-(maps if positive_only else np.abs(maps))).argsort(axis=1).argsort(axis=1)
        gaps = differences(paths, self.network.anchor)
        hidden = np.isnan(gaps[..., 0]).all(axis=(1, 2))  # a random choice of those would be too easy to beat
        places = {"map": strongest, "random": (self.rng.random(maps.shape) + hidden).argsort(axis=1).argsort(axis=1)}
        trials = [(order, size) for order in places for size in sizes]
        chosen = np.stack([np.zeros(maps.shape, bool), *(places[order] < size for order, size in trials)], axis=1)
        evidence = paths.evidence(self.members, with_reference_parts(paths, gaps, chosen, self.network.anchor))
        loss = evidence[:, :1] - evidence[:, 1:]
        rows = pd.DataFrame(trials * len(paths), columns=["order", "removed"])
        return rows.assign(
            trial=np.repeat(np.arange(len(paths)), len(trials)), loss=(loss if positive_only else np.abs(loss)).ravel()
        )
