"""Expected gradients (Erion et al. 2021) of one person's recordings."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pdnet.datasets.samples import Samples
from pdnet.errors import PdnetError, listed
from pdnet.explain.contributions import Explain, evenly
from pdnet.explain.gradients import Paths, differences, replaced, shared_out
from pdnet.explain.networks import Explainable, Function
from pdnet.explain.references import GROUP, References
from pdnet.explain.synthetic import EVERYBODY
from pdnet.explain.timelines import Timeline, timeline

NAME = "Expected gradients"
KEY = ["subject", "target"]
TOLERANCE = 0.05
_MOST_FINER = 16  # times as many steps, for a path whose sum misses
_NO_CHANGE = 1e-4  # less than this is rounding


@dataclass(frozen=True)
class Attributed:
    """paths: a row per path, indexed by subject, target, id and member, and a column per part.
    weight: each path's share of its (subject, target). change: in the output along each path.
    deletion: a row per trial, with subject, order (map or random), removed (a number of parts) and loss.
    """

    paths: pd.DataFrame
    weight: np.ndarray
    change: np.ndarray
    deletion: pd.DataFrame
    timelines: dict[str, Timeline]

    @classmethod
    def joined(cls, parts: Sequence["Attributed"]) -> "Attributed":
        """Repeats of the folds explain a person again; the last of their timelines is kept."""
        return cls(
            pd.concat([part.paths for part in parts]),
            np.concatenate([part.weight for part in parts]),
            np.concatenate([part.change for part in parts]),
            pd.concat([part.deletion for part in parts], ignore_index=True),
            {name: line for part in parts for name, line in part.timelines.items()},
        )

    def mean(self, values: pd.DataFrame | None = None) -> pd.DataFrame:
        """A row per (subject, target), of the attributions or of other `values` of the paths."""
        sums = (self.paths if values is None else values).mul(self.weight, axis=0).groupby(KEY).sum()
        return sums.div(pd.Series(self.weight, self.paths.index).groupby(KEY).sum(), axis=0)

    def misses(self) -> pd.Series:
        """How far each (subject, target)'s attributions are from summing to the change in output, as a share."""
        each = {"miss": self.paths.sum(axis=1) - self.change, "size": np.abs(self.change)}
        means = self.mean(pd.DataFrame(each))
        return means["miss"].abs() / means["size"].clip(lower=_NO_CHANGE)


@dataclass(frozen=True)
class Explainer:
    """Some members of an ensemble, with each one's number and references."""

    network: Explainable
    members: Sequence[Function]
    numbers: Sequence[int]
    references: Sequence[References]
    options: Explain
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def attribute(self, samples: Samples, predictions: pd.Series, least: int, trials: int = 1) -> Attributed:
        """`samples` are one person's, in windows. Each label gets about `least` paths, and `trials` of deletion."""
        table, anchor = samples.table, self.network.anchor
        planner = _Planner(self, samples, predictions)
        owner = samples.sample[planner.examples[:, 0]]
        rows, weight, checked = [], [], []
        for owners in pd.Series(np.unique(owner)).groupby(table["target"].to_numpy()[np.unique(owner)]).agg(list):
            examples = np.flatnonzero(np.isin(owner, owners))
            for sample in owners:
                own = planner.dealt(np.flatnonzero(owner == sample), max(1, round(least / len(examples))))
                rows += own
                weight += [1 / len(own) / len(owners)] * len(own)
            checked += [planner.dealt(np.array([example]), 1)[-1] for example in evenly(examples, trials)]
        example = np.array([row[0] for row in rows])
        paths, labels = planner.paths(rows), table["target"].to_numpy()[owner[example]]
        change = np.diff(paths.evidence(self.members, np.stack([paths.start, paths.end], axis=1)))[:, 0]
        values = self._integrated(paths, change, np.array(weight), labels)

        names = table.iloc[owner[example]][[*KEY, "id"]].assign(member=np.array(self.numbers)[paths.member])
        totals = pd.DataFrame(np.nansum(values, (1, 2), float), pd.MultiIndex.from_frame(names), self.network.parts)
        maps = totals.mul(weight, axis=0).groupby("target").sum()
        ranked = maps.loc[table["target"].to_numpy()[owner[[row[0] for row in checked]]]].to_numpy()
        deletion = self._deletion(planner.paths(checked), ranked).assign(subject=table["subject"].iloc[0])

        windows, timelines = planner.examples[example], {}
        for sample, name in enumerate(table["id"]):
            own = samples.sample[windows] == sample
            sums = {int(w): values[windows == w].sum(axis=0) / own.any(axis=1).sum() for w in np.unique(windows[own])}
            timelines[name] = timeline(samples, sample, sums, planner.frame_s[sample], anchor)
        return Attributed(totals, np.array(weight), change, deletion, timelines)

    def _integrated(self, paths: Paths, change: np.ndarray, weight: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """While a label's attributions miss its change in output, its worst path is taken again in finer steps."""
        anchor, steps = self.network.anchor, np.full(len(paths), self.options.steps)
        gaps = differences(paths, anchor)
        values = shared_out(paths.mean_gradients(self.members, self.options.steps), gaps, anchor)
        for rows in pd.Series(weight).groupby(labels).indices.values():
            allowed = TOLERANCE * max(weight[rows] @ np.abs(change[rows]), _NO_CHANGE)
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
        count, signed = maps.shape[1], bool(self.network.method.classes)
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


class _Planner:
    """Chooses each path's member and reference. No window meets a reference twice while there are others."""

    def __init__(self, explainer: Explainer, samples: Samples, predictions: pd.Series) -> None:
        self.explainer, self.samples, self.method = explainer, samples, explainer.network.method
        self.examples, self.mirrored = explainer.network.examples(samples)
        self.frame_s = explainer.network.frame_s(samples)
        self.predicted = self.method.scoring.strata(predictions.to_frame("target")) if self.method.classes else None
        self.facts = samples.table.filter(["subject", GROUP]).to_dict("records")
        self.used: Counter[tuple[int, int, str]] = Counter()
        self.turn = int(explainer.rng.integers(2**16))
        self.members: list[int] = []

    def dealt(self, examples: np.ndarray, repeats: int) -> list[tuple[int, int, str]]:
        """(example, member, group) for `repeats` paths to each example. For a number, it is to each group too."""
        rows = []
        for example in examples:
            groups = self._groups(example, self._peek())
            for _ in range(repeats if self.method.classes else len(groups) * math.ceil(repeats / len(groups))):
                member, self.turn = self._peek(), self.turn + 1
                groups = self._groups(example, self.members.pop())
                rows.append((example, member, groups[self.turn % len(groups)]))
        return rows

    def _peek(self) -> int:
        self.members = self.members or self.explainer.rng.permutation(len(self.explainer.members)).tolist()
        return self.members[-1]

    def _rows(self, window: int, member: int, group: str) -> np.ndarray:
        """Nobody is compared with their own windows of the same label."""
        facts = self.facts[self.samples.sample[window]]
        without = facts["subject"] if facts.get(GROUP) == group else None
        return self.explainer.references[member].rows(group, self.samples.direction[window], without)

    def _groups(self, example: int, member: int) -> list[str]:
        window, against = self.examples[example, 0], self.explainer.options.against
        own = None if self.predicted is None else self.predicted.iloc[self.samples.sample[window]]
        groups = [g for g in np.unique(self.explainer.references[member].group).tolist() if g != own]
        groups = [g for g in groups if all(len(self._rows(w, member, g)) for w in self.examples[example])]
        if against not in (None, own) and against not in groups:
            raise PdnetError(f"explain.against={against} has too few people to compare with; use {listed(groups)}")
        if not groups:
            raise PdnetError("there is nobody else to compare with")
        return [group for group in groups if group == against] or groups

    def paths(self, rows: Sequence[tuple[int, int, str]]) -> Paths:
        example, member = (np.array(column) for column in list(zip(*rows, strict=True))[:2])
        starts = []
        for row, number, group in rows:
            nearest = {w: self._reference(w, number, group) for w in dict.fromkeys(self.examples[row])}
            starts.append([nearest[window] for window in self.examples[row]])
        owner = self.samples.sample[self.examples[example, 0]]
        weights = np.array([self._contrast(sample, row[2]) for sample, row in zip(owner, rows, strict=True)], "f4")
        ends = self.samples.windows[self.examples[example]]
        return Paths(np.array(starts), ends, self.mirrored[example], weights, member, self.frame_s[owner])

    def _reference(self, window: int, member: int, group: str) -> np.ndarray:
        references = self.explainer.references[member]
        rank = self.used[key := (window, id(references), group)]
        self.used[key] += 1
        return references.nearest(self.samples.windows[window], self._rows(window, member, group), rank)

    def _contrast(self, sample: int, group: str) -> np.ndarray:
        """The predicted class against the reference's, or the number itself."""
        if self.predicted is None:
            return np.ones(1)
        own = np.array(self.method.classes) == self.predicted.iloc[sample]
        other = ~own if group == EVERYBODY else np.array(self.method.classes) == group
        return own - other / other.sum()
