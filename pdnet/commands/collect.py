"""Turn a run's trained folds into its predictions, model and metrics."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pdnet.commands.testing import Test, run_tests
from pdnet.datasets.cohort import Cohort, portable
from pdnet.datasets.raters import disagreement
from pdnet.datasets.samples import CohortInfo, Samples
from pdnet.evaluation.calibration import Calibration
from pdnet.evaluation.coverage import Apart
from pdnet.evaluation.scoring import Scoring
from pdnet.evaluation.sites import site_scores
from pdnet.evaluation.subgroups import subgroup_scores
from pdnet.inference.rises import usual_rise_s
from pdnet.io.code import code_digest
from pdnet.io.files import file_errors
from pdnet.io.model_folder import WEIGHTS, read_weights
from pdnet.io.results import read_csv, write_csv
from pdnet.models.base import Model
from pdnet.models.transfer import inherited_digests
from pdnet.registry import path_of
from pdnet.report.page import write_report
from pdnet.settings import to_plain
from pdnet.training.folds import Fold
from pdnet.training.run import RANKS, RunFolder
from pdnet.workers import parallel_map


def collect(run: RunFolder, samples: Samples, model: Model, cohort: Cohort) -> None:
    """`model` is the untrained one, whose members are in the run's folders."""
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
        tests.append(Test(weights, fold.test, fold.index))
        for index, split in enumerate(fold.splits):
            if (folders[index] / "validation.csv").is_file():
                own = RunFolder(folders[index]).predictions("validation.csv").assign(fold=fold.index)
                inner[fold.index] = pd.concat([inner.get(fold.index), own])
            else:
                checks.append(Test([weights[index]], split.validation, fold.index))
            history.append(read_csv(folders[index] / "history.csv").assign(fold=fold.index, member=index))
    tables = run_tests(model, samples, tests + checks)
    validated = [*tables[len(tests) :], *inner.values()]
    # Only a model that cross-validates all its training people has enough predictions to rank among.
    ranked = inner if len(folds) > 1 else {}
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
    replace(
        model.trained(members, seen),
        cohort=samples.cohort,
        reader=path_of(type(cohort)),
        reader_settings=portable(to_plain(cohort)),
        inherited=inherited_digests(model.sources, samples),
        calibration=model.calibrate(task.merge(pd.concat(tested), "id"), validation, samples.table),
        rise_s=usual_rise_s(model.preprocess, cohort, set(seen.table["id"])),
    ).save(run.path / "model")

    level = task.level(samples.table)
    extra: dict[str, Any] = {"validation": task.pooled(validation, level)}
    if folds[-1].repeat > 0:
        repeats = [[tested[fold.index] for fold in folds if fold.repeat == r] for r in range(folds[-1].repeat + 1)]
        extra["repeats"] = [task.estimates(pd.concat(tables), level)[task.headline] for tables in repeats]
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
    for name, table in (tables | Apart.of(scoring, predicted, validation, calibration).tables()).items():
        write_csv(run.path / "tables" / f"{name}.csv", table)
    sites = site_scores(scoring, ranked, stored, samples)
    raters = disagreement(samples)
    extra = extra | ({"sites": sites} if sites else {}) | ({"raters": raters} if raters else {})
    extra |= {"code": code_digest()}
    run.write("metrics.json", scoring.summary(ranked, stored) | extra)


def report(path: Path, results: RunFolder, source: RunFolder, model: Model, cohort: CohortInfo) -> None:
    """`results` holds the predictions of `cohort`; `source` is the run that trained the model."""
    figures = model.task.figures(results.ranked_predictions())
    write_report(path, results, source, model, cohort, figures, model.task.baseline_notes)
