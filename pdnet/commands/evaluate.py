"""Score a run again, or on another cohort."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from pdnet.commands.collect import report
from pdnet.commands.columns import training_faults
from pdnet.commands.inputs import outputs_of
from pdnet.commands.parts import cohort_in, samples_of, stored_cohort
from pdnet.commands.rescore import rescore
from pdnet.commands.run_names import override_key
from pdnet.datasets.cohort import Cohort
from pdnet.datasets.memory import ManifestRows
from pdnet.datasets.samples import Samples
from pdnet.devices import Device, Placement, using
from pdnet.errors import PdnetError, listed
from pdnet.io.files import digest
from pdnet.io.model_folder import DESCRIPTION
from pdnet.io.outputs import Outputs
from pdnet.migrations.outputs import adopt_folder
from pdnet.models.base import Model
from pdnet.settings import from_config, settings
from pdnet.training.run import EVALUATION_FILES, LOCKED_SUFFIX, RunFolder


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
        _check(outputs, Path(config["output_dir"]))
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
        _check(outputs, results.path)
    faults = [] if "_target_" in data else training_faults(source, cohort)
    with outputs.into(results.path, outdated=EVALUATION_FILES) as draft:
        drafted = RunFolder(draft)
        with using(from_config(Placement, config).device):
            rescore(source, model, samples, drafted, faults, locked)
        report(drafted.report, drafted, source, model, samples.cohort)
    return results, cohort, samples


def _check(outputs: Outputs, folder: Path) -> None:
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
