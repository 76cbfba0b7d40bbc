"""Predict a run's held-out people, and write its predictions, model and metrics."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdnet.commands.activity_results import write_activities
from pdnet.datasets.cohort import Cohort, portable
from pdnet.datasets.raters import disagreement
from pdnet.datasets.samples import CohortInfo, Samples
from pdnet.devices import networks_can_fork
from pdnet.evaluation.calibration import Calibration
from pdnet.evaluation.coverage import CrossConformal
from pdnet.evaluation.raters import with_ratings
from pdnet.evaluation.scoring import Scoring
from pdnet.evaluation.sites import site_scores
from pdnet.evaluation.subgroups import subgroup_scores
from pdnet.inference.rises import usual_rise_s
from pdnet.io.code import code_digest
from pdnet.io.files import file_errors
from pdnet.io.model_folder import WEIGHTS, Weights, read_weights, weights_digest
from pdnet.io.results import read_csv, write_csv
from pdnet.models.base import PART, Model
from pdnet.models.lineage import record_sources
from pdnet.models.neural_model import NeuralModel
from pdnet.models.transfer import exposure
from pdnet.progress import map_with_progress
from pdnet.registry import path_of
from pdnet.report.origin import EXPOSURE
from pdnet.report.page import write_report
from pdnet.settings import to_plain
from pdnet.training.folds import Fold
from pdnet.training.run import RANKS, RunFolder
from pdnet.workers import parallel_map


def collect(run: RunFolder, samples: Samples, model: Model, cohort: Cohort, shared: pd.DataFrame | None) -> None:
    """`model` is the untrained one, whose members are in the run's folders. `shared` is as for `record_sources`."""
    folds = run.folds()
    task = model.task
    seen = samples.of([person for fold in folds for person in fold.seen])
    members = []
    tests = []
    checks = []
    inner = dict[int, pd.DataFrame]()
    history = []
    for fold in folds:
        fold.check()
        folders = [run.member_folder(fold, index) for index in range(len(fold.splits))]
        weights = [read_weights(folder / WEIGHTS) for folder in folders]
        members += weights
        tests.append(HeldOut(weights, fold.test, fold.index))
        for index, split in enumerate(fold.splits):
            if (folders[index] / "validation.csv").is_file():
                own = RunFolder(folders[index]).predictions("validation.csv").assign(fold=fold.index)
                inner[fold.index] = pd.concat([inner.get(fold.index), own])
            else:
                checks.append(HeldOut([weights[index]], split.validation, fold.index))
            history.append(read_csv(folders[index] / "history.csv").assign(fold=fold.index, member=index))
    tables = predict_held_out(model, samples, tests + checks)
    validated = [*tables[len(tests) :], *inner.values()]
    # Only a model that cross-validates all its training people has enough predictions to rank among.
    ranked = inner if len(folds) > 1 and model.cross_validates else {}
    tested = [
        task.ranked(rows, ranked[fold.index]) if fold.index in ranked else rows
        for fold, rows in zip(folds, tables, strict=False)
    ]

    def baselines_of(fold: Fold) -> pd.DataFrame:
        train, test = (samples.of(people).table for people in (fold.seen, fold.test))
        return task.baselines(train, test, seen.table, fold.index in ranked)

    baselines = list(parallel_map(baselines_of, folds))
    write_csv(run.path / "history.csv", pd.concat(history))
    write_csv(run.path / "validation.csv", pd.concat(validated))
    validation = run.predictions("validation.csv")
    trained = model.trained(members, seen)
    replace(
        record_sources(run, model.sources, trained, samples, set(samples.table["digest"]), shared),
        cohort=samples.cohort,
        reader=path_of(type(cohort)),
        reader_settings=portable(to_plain(cohort)),
        calibration=model.calibrate(task.merge(pd.concat(tested), "id"), validation, samples.table),
        rise_s=usual_rise_s(model.preprocess, cohort, set(seen.table["id"])),
    ).save(run.path / "model")

    write_activities(run, model, samples, tests)
    level = task.level(samples.table)
    extra: dict[str, Any] = {"validation": task.pooled(validation, level)} | run.design()
    if exposed := exposure(model.sources, samples.table, [fold.test for fold in folds]):
        extra[EXPOSURE] = exposed.counts()
    if folds[-1].repeat > 0:
        repeats = pd.concat(tested, keys=[fold.repeat for fold in folds]).groupby(level=0)
        extra["repeats"] = [task.estimates(rows.droplevel(0), level)[task.headline] for _, rows in repeats]
    write_results(run, tested, baselines, task, {"simulated": samples.cohort.simulated} | extra, validation)


def write_results(
    run: RunFolder,
    tested: list[pd.DataFrame],
    baselines: list[pd.DataFrame],
    scoring: Scoring,
    extra: dict[str, Any],
    validation: pd.DataFrame | None,
    calibration: Calibration | None = None,
) -> None:
    """Write predictions, a row per sample, then the metrics of those files as they were stored.

    validation: each fold's predictions of its validation people. calibration: the model's, for people new to it.
    """
    rows = scoring.merge(pd.concat(tested), "id").sort_values("id")
    write_csv(run.path / "predictions.csv", rows.drop(columns=scoring.rank_columns, errors="ignore"))
    if any(name in rows for name in scoring.rank_columns):
        write_csv(run.path / RANKS, rows[["id", *scoring.rank_columns]])
    else:
        with file_errors(run.path / RANKS):
            (run.path / RANKS).unlink(missing_ok=True)
    merged = [scoring.merge(table, "id") for _, table in pd.concat(baselines).groupby("baseline")]
    write_csv(run.path / "baselines.csv", pd.concat(merged))
    stored = run.baselines()
    predicted = run.predictions()
    samples = run.samples()
    tables = scoring.tables(predicted, samples, stored[scoring.constant_baseline])
    ranked = run.ranked_predictions()
    if len(subgroups := subgroup_scores(scoring, ranked, samples)):
        tables = tables | {"subgroups": subgroups}
    else:
        with file_errors(run.path):
            (run.path / "tables" / "subgroups.csv").unlink(missing_ok=True)
    for name, table in (tables | CrossConformal.of(scoring, predicted, validation, calibration).tables()).items():
        write_csv(run.path / "tables" / f"{name}.csv", table)
    sites = site_scores(scoring, ranked, stored, samples)
    raters = disagreement(samples)
    extra = extra | ({"sites": sites} if sites else {}) | ({"raters": raters} if raters else {})
    extra |= {"code": code_digest()}
    run.write("metrics.json", scoring.summary(with_ratings(ranked, samples), stored) | extra)


def report(path: Path, results: RunFolder, source: RunFolder, model: Model, cohort: CohortInfo) -> None:
    """`results` holds the predictions of `cohort`; `source` is the run that trained the model."""
    figures = model.task.figures(results.ranked_predictions())
    write_report(path, results, source, model, cohort, figures, model.task.baseline_notes)


@dataclass(frozen=True)
class HeldOut:
    """These members predict these people."""

    members: Sequence[Weights]
    people: Sequence[str]
    fold: int


def predict_people(model: Model, samples: Samples, members: list[Weights], fold: int) -> pd.DataFrame:
    """Rows of predictions.csv."""
    return predict_held_out(model, samples, [HeldOut(members, list(samples.table["subject"]), fold)])[0]


def predict_held_out(model: Model, samples: Samples, tests: Sequence[HeldOut]) -> list[pd.DataFrame]:
    """Each test's rows of predictions.csv. The same weights predict a person once, however many tests ask."""
    subjects = samples.table["subject"]
    keys = [tuple(map(weights_digest, test.members)) for test in tests]
    members = {key: test.members for key, test in zip(keys, tests, strict=True)}
    parts = []
    for key in members:
        people = [person for own, test in zip(keys, tests, strict=True) if own == key for person in test.people]
        chosen = np.flatnonzero(subjects.isin(people))
        parts += [(key, chosen[part]) for part in samples.at(chosen).parts(PART)]

    @lru_cache(1)
    def tester(key: tuple[str, ...]) -> Callable[[Samples], pd.DataFrame]:
        return replace(model, members=members[key]).tester()

    def predicted(part: tuple[tuple[str, ...], np.ndarray]) -> pd.DataFrame:
        return tester(part[0])(samples.at(part[1])).set_axis(part[1])

    parallel = not isinstance(model, NeuralModel) or networks_can_fork()
    tables = map_with_progress("Testing", predicted, parts, parallel)
    found = {key: pd.concat(t for (own, _), t in zip(parts, tables, strict=True) if own == key) for key in members}
    results = []
    for key, test in zip(keys, tests, strict=True):
        own = samples.table[subjects.isin(test.people)]
        rows = own[["id", "subject"]].assign(fold=test.fold, target=own["target"])
        results.append(rows.join(found[key]).reset_index(drop=True))
    return results
