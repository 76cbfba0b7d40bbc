"""Expected gradients (Erion et al. 2021) of one person's recordings."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pdnet.datasets.samples import Samples
from pdnet.explain.contributions import correlations, evenly
from pdnet.explain.gradients import MIN_CHANGE, Paths, differences, replaced, shared_out
from pdnet.explain.networks import Explainable, Function
from pdnet.explain.options import Explain
from pdnet.explain.planner import Planner
from pdnet.explain.references import References
from pdnet.explain.timelines import Timeline, timeline

NAME = "Expected gradients"
KEY = ["subject", "target"]
TOLERANCE = 0.05
_MOST_FINER = 16  # times as many steps, for a path whose sum misses
_MOST_TWICE = 8  # paths of a person that a second member takes too
_CANCELLED = 0.25  # of the paths' mean size: the least that their mean change counts as, where they cancel


def _scale(change: np.ndarray, size: np.ndarray) -> np.ndarray:
    """What a miss is a share of, given the mean of the paths' changes and of their sizes."""
    return np.maximum(np.abs(change), _CANCELLED * size).clip(min=MIN_CHANGE)


@dataclass(frozen=True)
class Attributed:
    """paths: a row per path, indexed by subject, target, id and member, and a column per part.
    weight: each path's share of its (subject, target). change: in the output along each path.
    deletion: a row per trial, with subject, order (map or random), removed (a number of parts) and loss.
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
        """Repeats of the folds explain a person again; the last of their timelines is kept."""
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
        sums = (self.paths if values is None else values).mul(self.weight, axis=0).groupby(KEY).sum()
        return sums.div(pd.Series(self.weight, self.paths.index).groupby(KEY).sum(), axis=0)

    def misses(self) -> pd.Series:
        """How far each (subject, target)'s attributions are from summing to the change in output, as a share."""
        each = {"miss": self.paths.sum(axis=1) - self.change, "change": self.change, "size": np.abs(self.change)}
        means = self.mean(pd.DataFrame(each))
        return means["miss"].abs() / _scale(means["change"].to_numpy(), means["size"].to_numpy())


@dataclass(frozen=True)
class Explainer:
    """Some members of an ensemble, with each one's number and references. `rivals` serve only to measure agreement."""

    network: Explainable
    members: Sequence[Function]
    numbers: Sequence[int]
    references: Sequence[References]
    options: Explain
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    rivals: Sequence[Function] = ()

    def attribute(self, samples: Samples, predictions: pd.Series, least: int, trials: int = 1) -> Attributed:
        """`samples` are one person's, in windows. Each label gets about `least` paths, and `trials` of deletion."""
        table = samples.table
        anchor = self.network.anchor
        planner = Planner(self.network, self.references, self.options.against, self.rng, samples, predictions, least)
        owner = planner.owner
        label = table["target"].to_numpy()[planner.owner]
        rows = []
        weight = []
        checked = []
        for examples in pd.Series(owner).groupby(label).indices.values():
            repeats = max(1, round(least / len(examples)))
            owners = np.unique(owner[examples])
            for sample in owners:
                own = [
                    row for example in examples[owner[examples] == sample] for row in planner.dealt(example, repeats)
                ]
                rows += own
                weight += [1 / len(own) / len(owners)] * len(own)
            checked += [planner.dealt(example, 1)[-1] for example in evenly(examples, trials)]
        example = np.array([row.example for row in rows])
        paths = planner.paths(rows)
        labels = label[example]
        change = np.diff(paths.evidence(self.members, np.stack([paths.start, paths.end], axis=1)))[:, 0]
        values = self._integrated(paths, change, np.array(weight), labels)

        names = table.iloc[owner[example]][[*KEY, "id"]].assign(member=np.array(self.numbers)[paths.member])
        totals = pd.DataFrame(np.nansum(values, (1, 2), float), pd.MultiIndex.from_frame(names), self.network.parts)
        maps = totals.mul(weight, axis=0).groupby("target").sum()
        ranked = maps.loc[label[[row.example for row in checked]]].to_numpy()
        deletion = self._deletion(planner.paths(checked), ranked).assign(subject=table["subject"].iloc[0])

        windows = planner.examples[example]
        timelines = {}
        for sample, name in enumerate(table["id"]):
            own = samples.sample[windows] == sample
            sums = {int(w): values[windows == w].sum(axis=0) / own.any(axis=1).sum() for w in np.unique(windows[own])}
            timelines[name] = timeline(samples, sample, sums, planner.frame_s[sample], anchor)
        twice = evenly(np.arange(len(paths)), min(trials, _MOST_TWICE, len(paths)))
        agreement = self._agreement(paths[twice], totals.to_numpy()[twice])
        return Attributed(totals, np.array(weight), change, deletion, timelines, agreement)

    def _agreement(self, paths: Paths, totals: np.ndarray) -> np.ndarray:
        """Another member takes the very same paths, so that the references play no part in a difference."""
        members = [*self.members, *self.rivals]
        if (count := len(members)) < 2:
            return np.empty(0)
        others = replace(paths, member=(paths.member + self.rng.integers(1, count, len(paths))) % count)
        gradients = others.mean_gradients(members, self.options.steps)
        anchor = self.network.anchor
        theirs = np.nansum(shared_out(gradients, differences(paths, anchor), anchor), (1, 2), float)
        return correlations(totals, theirs)

    def _integrated(self, paths: Paths, change: np.ndarray, weight: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """While a label's attributions miss its change in output, its worst path is taken again in finer steps."""
        anchor = self.network.anchor
        steps = np.full(len(paths), self.options.steps)
        gaps = differences(paths, anchor)
        values = shared_out(paths.mean_gradients(self.members, self.options.steps), gaps, anchor)
        for rows in pd.Series(weight).groupby(labels).indices.values():
            allowed = TOLERANCE * _scale(weight[rows] @ change[rows], weight[rows] @ np.abs(change[rows]))
            while (
                abs((miss := weight[rows] * (np.nansum(values[rows], (1, 2, 3), float) - change[rows])).sum()) > allowed
            ):
                excess = np.sign(miss.sum()) * miss * (steps[rows] < _MOST_FINER * self.options.steps)
                if excess.max() <= 0:
                    break
                worst = rows[[excess.argmax()]]
                steps[worst] *= 2
                finer = paths[worst].mean_gradients(self.members, int(steps[worst[0]]))
                values[worst] = shared_out(finer, gaps[worst], anchor)
        return values

    def _deletion(self, paths: Paths, maps: np.ndarray) -> pd.DataFrame:
        """Give the map's strongest parts, or random ones, the movement of a reference that did not make the map."""
        count = maps.shape[1]
        signed = bool(self.network.model.classes)
        sizes = np.unique(np.geomspace(1, count // 2, 4).round().astype(int))
        strongest = (-(maps if signed else np.abs(maps))).argsort(axis=1).argsort(axis=1)
        gaps = differences(paths, self.network.anchor)
        hidden = np.isnan(gaps[..., 0]).all(axis=(1, 2))  # a random choice of those would be too easy to beat
        places = {"map": strongest, "random": (self.rng.random(maps.shape) + hidden).argsort(axis=1).argsort(axis=1)}
        trials = [(order, size) for order in places for size in sizes]
        chosen = np.stack([np.zeros(maps.shape, bool), *(places[order] < size for order, size in trials)], axis=1)
        evidence = paths.evidence(self.members, replaced(paths, gaps, chosen, self.network.anchor))
        loss = evidence[:, :1] - evidence[:, 1:]
        rows = pd.DataFrame(trials * len(paths), columns=["order", "removed"])
        return rows.assign(
            trial=np.repeat(np.arange(len(paths)), len(trials)), loss=(loss if signed else np.abs(loss)).ravel()
        )
