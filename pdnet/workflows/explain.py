"""Explain a finished run again, or a new recording."""

import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.memory import InMemory, ManifestRows
from pdnet.datasets.reading import is_video
from pdnet.datasets.samples import Samples
from pdnet.devices import using
from pdnet.doubts import DOUBTS
from pdnet.errors import PdnetError, listed
from pdnet.explain.networks import Explainable
from pdnet.explain.options import Explain
from pdnet.explain.signed import attribute_recording, check_options, store_references
from pdnet.explain.synthetic import REFERENCE
from pdnet.inference.events import samples_to_predict
from pdnet.inference.inputs import open_for
from pdnet.inference.model import TrainedModel
from pdnet.inference.predictor import Predictions, Predictor, load_model
from pdnet.io.files import naming
from pdnet.io.outputs import Outputs
from pdnet.preprocess.assemble import Declared
from pdnet.preprocess.base import pose_of
from pdnet.report.heatmaps import EXPLAIN_RUN, drafting, explain_files
from pdnet.report.recording import Heatmap, check_folder
from pdnet.settings import from_config, parse
from pdnet.skeleton import PoseSequence
from pdnet.tasks.base import task_of
from pdnet.training.run import RunFolder
from pdnet.workflows.collect import report
from pdnet.workflows.inputs import declared_in, estimator_in, outputs_of
from pdnet.workflows.options import ExplainOptions
from pdnet.workflows.parts import checked_samples, own_samples, stored_cohort
from pdnet.workflows.unrecorded import adopt_run, checked_pages

log = logging.getLogger(__name__)


def explain(config: dict[str, Any], recordings: ManifestRows | None = None) -> Path:
    """Returns the folder of heatmaps."""
    given, options = from_config(ExplainOptions, config), parse(Explain, config["explain"], "explain")
    with using(given.device):
        if given.run is not None:
            return _explain_run(RunFolder(given.run).require_finished(), options, config, recordings)
        return _explain_new(given, options, config)


def _explain_new(given: ExplainOptions, options: Explain, config: dict[str, Any]) -> Path:
    assert given.model and given.input and given.output
    if not options.attributes:
        raise PdnetError("a new recording is explained by expected gradients alone; leave out explain=")
    predictor = load_model(given.model, given.device)
    _explainable(predictor.model)
    cohort = open_for(predictor.model, given.input, declared_in(config), estimator_in(config))
    recordings = cohort.recordings(labelled=False)
    outputs = outputs_of("explain", config, cohort.inputs(recordings))
    check_folder(outputs, given.output, any(each.path and is_video(each.path) for each in recordings))
    heatmap = explain_recording(predictor, cohort, options)
    heatmap.save(given.output, overwrite=outputs.overwrite)
    log.info("%s", heatmap)
    return given.output


def _explain_run(folder: RunFolder, options: Explain, config: dict[str, Any], recordings: ManifestRows | None) -> Path:
    model = TrainedModel.load(folder.path)
    check_options(model.method, options)
    cohort = stored_cohort(folder, config["data"], recordings)
    outputs = outputs_of(EXPLAIN_RUN, config, cohort.inputs(cohort.recordings()))
    check_heatmaps(folder, model, outputs)
    pages = checked_pages(folder.report, overwrite=outputs.overwrite)
    cohort, samples = checked_samples(folder, model, cohort)
    with folder.lock("run"):
        if not write_heatmaps(folder, model, cohort, samples, options, outputs):
            if options.attributes and task_of(model.method).explainable(model.method):
                raise PdnetError(f"{folder.path} could not be explained, for the reason in the warning above")
            raise PdnetError(
                f"none of the chosen methods explains a {model.method.describe()}: expected gradients need a network "
                "that learned from labels, Grad-CAM a graph network, and occlusion a network with a backbone"
            )
        _renew_references(folder, model, samples)
        with pages.file(folder.report) as draft:
            report(draft, folder, folder, model, model.cohort)
    return folder.path / "explain"


def check_heatmaps(run: RunFolder, model: TrainedModel, outputs: Outputs) -> None:
    names = [*explain_files(run), *task_of(model.method).own_explain_files]
    adopt_run(run)
    outputs.check(*(run.path / "explain" / name for name in names))


def write_heatmaps(
    run: RunFolder, model: TrainedModel, cohort: Cohort, samples: Samples, options: Explain, outputs: Outputs
) -> bool:
    """Returns whether any of the chosen methods suits the model."""
    if locked := run.locked_people():  # group tests of markers and features would show their labels
        samples = samples.where(~samples.table["subject"].isin(locked).to_numpy())
    with drafting(run, samples, model.method.scoring, outputs) as draft:
        return task_of(model.method).explain(draft, model, cohort, samples, options)


def add_references(run: RunFolder, model: TrainedModel, samples: Samples) -> bool:
    """Give the run's model its synthetic references, if it can use them and has enough people."""
    if (network := task_of(model.method).explainable(model.method)) is None:
        return False
    training = samples.of([person for fold in run.folds() for person in fold.seen])
    return store_references(network, training, run.beats_chance(model.method.scoring), run.path / "model")


def _renew_references(run: RunFolder, model: TrainedModel, samples: Samples) -> None:
    file = run.path / "model" / REFERENCE
    known = file.exists()
    if add_references(run, model, samples) and not known:
        log.info("Added %s: synthetic windows, with which the model can explain new recordings", file)


def _explainable(model: TrainedModel) -> Explainable:
    if (network := task_of(model.method).explainable(model.method)) is None:
        raise PdnetError(
            f"a {model.method.describe()} cannot explain a new recording; that needs a network on keypoints which "
            "learned from labels"
        )
    return network


def explain_recording(predictor: Predictor, cohort: Cohort, options: Explain) -> Heatmap:
    """`cohort` must hold one recording."""
    model, recordings = predictor.model, cohort.recordings(labelled=False)
    _explainable(model)
    check_options(model.method, options)
    if len(recordings) != 1:
        names = listed([recording.id for recording in recordings], 3)
        raise PdnetError(
            f"the input holds {len(recordings)} recordings ({names}); give one file, or clip= for one clip"
        )
    if model.folder and not (model.folder / REFERENCE).exists() and (run := RunFolder(model.folder.parent)).finished:
        with suppress(PdnetError):  # its cohort is elsewhere, and the message below says what to do
            _renew_references(run, model, own_samples(run, model, {})[1])
    (recording,) = recordings
    with naming(recording.path or recording.id):
        source = cohort.read(recording)
    try:
        samples = samples_to_predict(model, InMemory(sources={recording.id: source}))
    except PdnetError as error:
        raise PdnetError(str(error).replace(recording.id, str(recording.path or recording.id), 1)) from None
    video = recording.path if recording.path and is_video(recording.path) else None
    if video and getattr(cohort, "declared", Declared()).true_fps:
        log.warning("Warning: with true_fps=, no video is drawn, since its clock is not the model's")
        video = None
    predicted = predictor.predict_samples(samples)
    if predicted.table["prediction"].isna().any():
        reason = predicted.table[DOUBTS].iloc[0]
        raise PdnetError(f"{recording.path or recording.id}: there is no prediction to explain, since {reason}")
    heatmap = heatmap_of(model, samples, predicted, pose_of(source), options, video)
    return replace(heatmap, _inputs=tuple(cohort.inputs(recordings)))


def heatmap_of(
    model: TrainedModel,
    samples: Samples,
    predicted: Predictions,
    pose: PoseSequence,
    options: Explain,
    video: Path | None = None,
    simulated: bool = False,
) -> Heatmap:
    """Of the one recording in `samples`."""
    signed = attribute_recording(_explainable(model), model, samples, predicted.table["prediction"], options)
    (row,), notes = predicted.table.to_dict("records"), predicted.notes
    doubts = notes["reason"][notes["action"] == "warning"]
    warnings = (*signed.checks.warnings, *(f"{row['id']}: {text}" for text in doubts))
    is_simulated = simulated or model.cohort.simulated
    return Heatmap(row["id"], row["prediction"], row[DOUBTS], warnings, signed, is_simulated, pose, video)
