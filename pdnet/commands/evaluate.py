"""Score a run again, or on another cohort. Nobody is scored by a network that has trained on them."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pdnet.commands.activity_results import write_activities
from pdnet.commands.collect import HeldOut, predict_held_out, report, write_results
from pdnet.commands.columns import training_faults
from pdnet.commands.inputs import outputs_of
from pdnet.commands.parts import cohort_in, samples_of, stored_cohort
from pdnet.commands.run_embeddings import write_test_embeddings
from pdnet.datasets.cohort import Cohort
from pdnet.datasets.covariates import covariates_in
from pdnet.datasets.memory import ManifestRows
from pdnet.datasets.samples import Samples, digests_in, people_in
from pdnet.devices import Device, Placement, using
from pdnet.errors import PdnetError, listed
from pdnet.evaluation.coverage import NEW_PEOPLE
from pdnet.io.files import digest
from pdnet.io.model_folder import DESCRIPTION, weights_digests
from pdnet.io.outputs import Outputs
from pdnet.io.results import write_csv
from pdnet.migrations.models import calibration_of
from pdnet.migrations.outputs import adopt_folder
from pdnet.migrations.runs import known_faults
from pdnet.models.base import Model
from pdnet.models.lineage import earlier_people
from pdnet.models.transfer import Exposure, exposure
from pdnet.report.origin import EXPOSURE
from pdnet.settings import from_config, settings
from pdnet.training.folds import Fold, Split
from pdnet.training.run import EVALUATION_FILES, LOCKED_SUFFIX, RANKS, RunFolder
from pdnet.training.run_names import override_key
from pdnet.transforms.base import MEAN_PREFIX, SPREAD_PREFIX


@settings
class EvaluateOptions:
    run: Path
    output_dir: Path | None
    device: Device
    locked: bool


def evaluate(
    source: RunFolder, config: dict[str, Any], overrides: Iterable[str], recordings: ManifestRows | None = None
) -> tuple[RunFolder, Cohort, Samples]:
    """Score the cohort that `config` names, by default the run's own. Returns the results, and what was scored."""
    named = [override_key(override) for override in overrides if not override.startswith("~")]
    if any(key.startswith("preprocess") for key in named):
        raise PdnetError("a model is always scored with the preprocessing it was trained with")
    given = source.path
    source, model = _run_and_model(given)
    locked = "locked" in config and from_config(EvaluateOptions, config).locked
    if locked and model.final:
        raise PdnetError(f"{given} was fitted on everybody, locked away or not; give run={source.path}")
    if locked and not source.locked_people():
        raise PdnetError(f"{given} locked nobody away; folds.locked_share=0.2 does so in training")
    data = {key: value for key, value in config["data"].items() if key not in ("root", "task") or value is not None}
    if "_target_" in data:
        cohort = cohort_in({"data": {"task": source.config()["data"].get("task")} | data}, recordings)
    else:
        cohort = stored_cohort(source, data, recordings)
    if cohort.task not in (None, model.cohort.task):
        raise PdnetError(f"the model's task is {model.cohort.task}, so it cannot be scored on data.task={cohort.task}")
    cohort = cohort.suited_to(model.preprocess)
    outputs = outputs_of("evaluate", config, cohort.inputs(cohort.recordings()))
    if config["output_dir"]:
        check_results_folder(outputs, Path(config["output_dir"]))
    samples = samples_of(cohort, model.preprocess)

    renames = {str(theirs): str(ours) for theirs, ours in config["classes"].items()}
    samples = replace(samples, table=samples.table.assign(target=samples.table["target"].replace(renames)))
    if unknown := sorted({renames.get(name, name) for name in samples.cohort.classes} - set(model.classes)):
        raise PdnetError(
            f"the model knows {listed(model.classes)}, and this cohort has {listed(unknown)}; "
            f"choose the cohort's classes as in training, or if only names differ, add +classes.{unknown[0]}=NAME"
        )
    name = f"{cohort.name}-{digest(repr((samples.cohort.fingerprint, renames)).encode())[:6]}"
    name += LOCKED_SUFFIX if locked else ""
    results = RunFolder(Path(config["output_dir"] or given / "evaluation" / name))
    if not config["output_dir"]:
        adopt_folder(outputs, results.path / "metrics.json", EVALUATION_FILES)
        check_results_folder(outputs, results.path)
    faults = [] if "_target_" in data else training_faults(source, cohort)
    with outputs.into(results.path, outdated=EVALUATION_FILES) as draft:
        drafted = RunFolder(draft)
        with using(from_config(Placement, config).device):
            rescore(source, model, samples, drafted, faults, locked)
        report(drafted.report, drafted, source, model, samples.cohort)
    return results, cohort, samples


def check_results_folder(outputs: Outputs, folder: Path) -> None:
    if RunFolder(folder).exists:
        raise PdnetError(f"{folder} holds a run, which an evaluation would overwrite; choose another output_dir")
    outputs.check(*(folder / name for name in EVALUATION_FILES))


def _run_and_model(path: Path) -> tuple[RunFolder, Model]:
    """`path` is a run, or its final model."""
    if not ((path / DESCRIPTION).is_file() and Model.read(path).final):
        return RunFolder(path).require_finished(), Model.load(path)
    run = RunFolder(path.resolve().parent)
    model = Model.load(path)
    if not (run.finished and run.cohort().fingerprint == model.cohort.fingerprint):
        raise PdnetError(
            f"{path} is a final model away from its run, which alone tells whom it was fitted on; "
            "evaluate it as RUN/final"
        )
    return run, model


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
    same_names = samples.cohort.study == model.cohort.study
    known = {
        str(person): people_in(trained, rows["digest"], [str(person)] if same_names else [])
        for person, rows in samples.table.groupby("subject")
        if model.inherited.isdisjoint(digests_in(rows["digest"]))
    }
    earlier = earlier_people(model).labelled_in(samples.cohort)
    known = {new: old for new, old in known.items() if old or new not in earlier}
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
    never_trained = {person for fold in folds for person in fold.left_out} - set(everybody["subject"])
    unused = [new for new, old in known.items() if old and old <= never_trained]
    if not groups and unused:
        raise PdnetError(f"folds.train_people left these people out of {source.path}, and none of its folds tests them")
    if not groups:
        raise PdnetError(f"every network of {source.path} was trained on these people, so none can be scored")
    validation = source.predictions("validation.csv") if len(groups) > 1 and (source.path / RANKS).is_file() else None
    tested = []
    baselines = []
    tests = [
        HeldOut(
            [weights for weights, fold in zip(model.members, member_folds, strict=True) if fold in own], people, index
        )
        for index, people, own in groups
    ]
    tables = predict_held_out(model, samples, tests)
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
        left_out.loc[unscored["subject"].isin(unused), "reason"] = "folds.train_people left this person out"
    write_csv(results.path / "samples.csv", samples.table)
    write_csv(results.path / "notes.csv", pd.concat([samples.notes, left_out]))
    simulated = samples.cohort.simulated or model.cohort.simulated
    cautions = known_faults(source) if len(groups) > 1 else []
    extra = {"simulated": simulated, "cautions": [*cautions, *faults]}
    extra |= source.design(own_people=all(index != NEW_PEOPLE for index, _, _ in groups))
    if model.pretrained_on:
        extra[EXPOSURE] = _exposure(source, model, samples, [people for _, people, _ in groups]).counts()
    validated = source.predictions("validation.csv")
    write_results(results, tested, baselines, scoring, extra, validated, calibration_of(model))
    write_activities(results, model, samples, tests)
    write_test_embeddings(results, model, samples, tests)


def _exposure(run: RunFolder, model: Model, samples: Samples, tests: list[list[str]]) -> Exposure:
    """By the run that it started from, if that is as it was, and otherwise by the digests that the model keeps."""
    start = [Path(str(run.config()["model"].get("init_from")))]
    with suppress(PdnetError):
        is_unchanged = set(weights_digests(start)) <= set(run.record()["sources"])
        if is_unchanged and (found := exposure(start, samples.table, tests)):
            return found
    tested = frozenset[str]().union(*tests)
    return Exposure(tested, tested & people_in(samples.table, model.pretrained_on, ()), by_name=False)


def _all_of(samples: pd.DataFrame) -> Split:
    return Split(train=tuple(samples["subject"].unique()), validation=())


def _with_summaries(trained: pd.DataFrame, current: pd.DataFrame) -> pd.DataFrame:
    """If all a run's recordings are at hand, it gets today's covariates, and any summaries of joints that it lacks."""
    missing = [name for name in current if name.startswith((MEAN_PREFIX, SPREAD_PREFIX)) and name not in trained]
    if not trained["digest"].isin(current["digest"]).all():
        return trained
    today = current.drop_duplicates("digest").set_index("digest")[missing + covariates_in(current)]
    return trained.drop(columns=covariates_in(trained)).join(today, on="digest")
