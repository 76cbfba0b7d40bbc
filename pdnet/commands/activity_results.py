"""What a run of visits says of each activity alone: its score, its weight, and what its heatmaps explain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdnet.datasets.activities import ACTIVITY
from pdnet.datasets.cohort import Cohort
from pdnet.datasets.samples import Samples
from pdnet.datasets.visit_samples import as_visits, reads_hands
from pdnet.datasets.visits import Visits
from pdnet.evaluation.metrics import ratio
from pdnet.evaluation.scoring import Scoring
from pdnet.io.results import write_csv
from pdnet.models.base import Model
from pdnet.models.visit_model import VisitModel
from pdnet.models.visit_training import own_weights
from pdnet.training.folds import Fold
from pdnet.training.run import RunFolder

if TYPE_CHECKING:
    from pdnet.commands.collect import HeldOut


def write_activities(results: RunFolder, model: Model, samples: Samples, tests: Sequence["HeldOut"]) -> None:
    """tables/activities.csv, for a model of visits. An activity is scored on the visits that have it."""
    if not isinstance(model, VisitModel):
        return
    task = model.task
    tables = []
    answers = []
    fused = []
    weights = []
    weighted = []
    for test in tests:
        if (visits := samples.of(list(test.people))).table.empty:
            continue
        own = replace(model, members=test.members)
        fusion = own.fusion
        tables.append(visits.table[["id", "subject", "target"]].assign(fold=test.fold))
        answers.append(own.answers(visits))
        fused.append(fusion(answers[-1]))
        weights.append(own.full_weights())
        weighted.append(np.nan_to_num(answers[-1] - fusion.centre) * weights[-1][:, None])
    table = pd.concat(tables, ignore_index=True)
    level = task.level(table)
    spreads = np.sqrt((np.concatenate(weighted) ** 2).mean(axis=(0, 2)))

    def score(outputs: np.ndarray, keep: np.ndarray, name: str) -> dict[str, Any]:
        rows = task.merge(table[keep].reset_index(drop=True).join(task.predictions(outputs[keep])), "id")
        found = task.estimates(rows, level)[task.headline]
        return {name: found["value"], f"{name}_low": found["low"], f"{name}_high": found["high"]}

    rows = []
    for place, name in enumerate(model.parts):
        alone = np.concatenate(answers)[:, place]
        has = np.isfinite(alone[:, 0])
        row = {ACTIVITY: name, "visits": table["id"][has].nunique(), "people": table["subject"][has].nunique()}
        row["metric"] = task.name_of(task.headline)
        if has.any():
            row |= score(alone, has, "alone") | score(np.concatenate(fused), has, "joined")
        rows.append(row | {"weight": np.mean(weights, axis=0)[place]})
    influence = ratio(spreads, spreads.sum(keepdims=True), 0.0)
    write_csv(results.path / "tables" / "activities.csv", pd.DataFrame(rows).assign(influence=influence))


@dataclass(frozen=True, eq=False)
class _RunOfActivity(RunFolder):
    """A run as the heatmaps of one activity see it. `tested` has that activity's own prediction for each recording."""

    activity: str
    tested: pd.DataFrame
    folds_of_members: list[Fold]

    @property
    def heatmaps(self) -> Path:
        return super().heatmaps / self.activity

    def predictions(self, name: str = "predictions.csv") -> pd.DataFrame:
        return self.tested

    def member_folds(self) -> list[Fold]:
        return self.folds_of_members

    def beats_chance(self, scoring: Scoring) -> bool:
        return bool(scoring.chance(self.tested, scoring.level(self.tested))["model_clearly_better"])


@dataclass(frozen=True)
class ToExplain:
    run: RunFolder
    model: Model
    cohort: Cohort
    samples: Samples


def to_explain(run: RunFolder, model: Model, cohort: Cohort, samples: Samples) -> Iterator[ToExplain]:
    """The model itself, or for visits each activity's own model with its recordings."""
    if not isinstance(model, VisitModel):
        yield ToExplain(run, model, cohort, samples)
        return
    visits = Visits.of(cohort)
    chosen = set(samples.table["id"])
    listed = [visit for visit in visits.recordings() if visit.id in chosen]
    for name, part in model.learnt.items():
        if (own := as_visits(samples).activity(name)) is None:
            continue
        people = set(own.table["subject"])
        members = []
        folds = []
        for weights, fold in zip(model.members, run.member_folds(), strict=True):
            if (of_activity := own_weights(weights, name)) and people.intersection(fold.test):
                members.append(of_activity)
                folds.append(replace(fold, test=tuple(person for person in fold.test if person in people)))
        tested = []
        for fold in dict.fromkeys(folds):
            test = own.of(fold.test)
            tester = replace(
                part, members=[each for each, at in zip(members, folds, strict=True) if at == fold]
            ).tester()
            tested.append(test.table[["id", "subject", "target"]].assign(fold=fold.index).join(tester(test)))
        if tested:
            yield ToExplain(
                _RunOfActivity(run.path, name, model.task.merge(pd.concat(tested), "id"), folds),
                replace(part, members=members),
                visits.of_activity(name, listed, reads_hands(part.preprocess)),
                own,
            )
