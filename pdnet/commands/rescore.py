"""Score a finished run on any cohort. Nobody is scored by a network that has trained on them."""

import pandas as pd

from pdnet.commands.collect import write_results
from pdnet.commands.testing import Test, run_tests
from pdnet.datasets.covariates import covariates_in
from pdnet.datasets.samples import Samples, people_in
from pdnet.errors import PdnetError
from pdnet.evaluation.coverage import NEW_PEOPLE
from pdnet.io.results import write_csv
from pdnet.migrations.models import calibration_of
from pdnet.migrations.runs import known_faults
from pdnet.models.base import Model
from pdnet.training.folds import Fold, Split
from pdnet.training.run import RANKS, RunFolder
from pdnet.transforms.base import MEAN_PREFIX, SPREAD_PREFIX


def rescore(
    source: RunFolder,
    model: Model,
    samples: Samples,
    results: RunFolder,
    faults: list[str],
    only_locked: bool = False,
) -> None:
    """People of the run, known by name or by their keypoints, get their own folds; others the ensemble.

    A final model has no folds, and scores only the others. `faults` join the cautions.
    People who were locked away are scored with `only_locked`, by the ensemble, and never otherwise.
    """
    trained = source.samples()
    scoring = model.task
    member_folds = source.member_folds()
    trained = _with_summaries(trained, samples.table)
    folds = source.folds()
    if model.final:
        folds = member_folds = [Fold(index=0, repeat=0, test=(), splits=(_all_of(trained),))]
    everybody = trained[trained["subject"].isin([person for fold in folds for person in fold.seen])]
    same_names = samples.cohort.name == model.cohort.name
    known = {
        str(person): people_in(trained, rows["digest"], [str(person)] if same_names else [])
        for person, rows in samples.table.groupby("subject")
        if model.inherited.isdisjoint(rows["digest"])
    }
    groups = [(NEW_PEOPLE, [new for new, old in known.items() if not old], folds)]
    groups += [(f.index, [new for new, old in known.items() if old and old <= set(f.test)], [f]) for f in folds]
    locked_in_run = source.locked_people()
    locked = [new for new, old in known.items() if old and old <= locked_in_run]
    if only_locked:
        if not locked:
            raise PdnetError(f"this cohort has none of the people whom {source.path} locked away")
        samples = samples.of(locked)
        groups = [(NEW_PEOPLE, locked, folds)]
    groups = [group for group in groups if group[1]]
    if not groups and locked and not model.final:
        raise PdnetError(f"{source.path} locked these people away; add locked=true to score them")
    if not groups and model.final:
        raise PdnetError(
            f"{model.folder} was fitted on these people, so a score on them would mean nothing. Its scores are the "
            f"cross-validation's, in {source.path / 'report.html'}; to test it, give new people with data=."
        )
    if not groups:
        raise PdnetError(f"every network of {source.path} was trained on these people, so none can be scored")
    validation = source.predictions("validation.csv") if len(groups) > 1 and (source.path / RANKS).is_file() else None
    tested = []
    baselines = []
    tests = [
        Test([weights for weights, fold in zip(model.members, member_folds, strict=True) if fold in own], people, index)
        for index, people, own in groups
    ]
    tables = run_tests(model, samples, tests)
    for (_, people, own), rows in zip(groups, tables, strict=True):
        test = samples.of(people)
        if validation is not None:
            reference = validation[validation["fold"].isin([fold.index for fold in own])]
            rows = scoring.ranked(rows, reference)
        tested.append(rows)
        seen = trained["subject"].isin([person for fold in own for person in fold.seen])
        baselines.append(model.task.baselines(trained[seen], test.table, everybody, validation is not None))
    unscored = samples.table[~samples.table["id"].isin(pd.concat(tested)["id"])]
    left_out = unscored[["id"]].assign(action="skipped", reason="every network was trained on this person")
    if not model.final:
        left_out.loc[unscored["subject"].isin(locked), "reason"] = "this person is locked away; see locked=true"
    write_csv(results.path / "samples.csv", samples.table)
    write_csv(results.path / "notes.csv", pd.concat([samples.notes, left_out]))
    simulated = samples.cohort.simulated or model.cohort.simulated
    cautions = known_faults(source) if len(groups) > 1 else []
    extra = {"simulated": simulated, "cautions": [*cautions, *faults]}
    validated = source.predictions("validation.csv")
    write_results(results, tested, baselines, scoring, extra, validated, calibration_of(model))


def _all_of(samples: pd.DataFrame) -> Split:
    return Split(train=tuple(samples["subject"].unique()), validation=())


def _with_summaries(trained: pd.DataFrame, current: pd.DataFrame) -> pd.DataFrame:
    """If all a run's recordings are at hand, it gets today's covariates, and any summaries of joints that it lacks."""
    missing = [name for name in current if name.startswith((MEAN_PREFIX, SPREAD_PREFIX)) and name not in trained]
    if not trained["digest"].isin(current["digest"]).all():
        return trained
    today = current.drop_duplicates("digest").set_index("digest")[missing + covariates_in(current)]
    return trained.drop(columns=covariates_in(trained)).join(today, on="digest")
