"""The heatmap of a new recording, and the synthetic references that a model needs for it."""

import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from pdnet.commands.parts import own_samples
from pdnet.datasets.cohort import Cohort
from pdnet.datasets.memory import InMemory
from pdnet.datasets.prepared import part_read_by
from pdnet.datasets.reading import is_video
from pdnet.datasets.samples import Samples
from pdnet.doubts import DOUBTS
from pdnet.errors import PdnetError, listed
from pdnet.explain.networks import Explainable, explainable
from pdnet.explain.options import Explain
from pdnet.explain.signed import attribute_recording, check_options, store_references
from pdnet.explain.synthetic import REFERENCE
from pdnet.inference.events import samples_to_predict
from pdnet.io.files import file_errors
from pdnet.models.base import Model
from pdnet.models.visit_model import VisitModel
from pdnet.report.recording import Heatmap
from pdnet.skeleton import PoseSequence
from pdnet.training.run import RunFolder
from pdnet.transforms.base import pose_of
from pdnet.transforms.read_options import ReadOptions

if TYPE_CHECKING:
    from pdnet.commands.predictor import Predictions, Predictor

log = logging.getLogger(__name__)


def add_references(run: RunFolder, model: Model, samples: Samples) -> bool:
    """Give the run's model its synthetic references, if it can use them and has enough people."""
    if (network := explainable(model)) is None:
        return False
    training = samples.of([person for fold in run.folds() for person in fold.seen])
    return store_references(network, training, run.beats_chance(model.task), run.path / "model")


def renew_references(run: RunFolder, model: Model, samples: Samples) -> None:
    file = run.path / "model" / REFERENCE
    known = file.exists()
    if add_references(run, model, samples) and not known:
        log.info("Added %s: synthetic windows, with which the model can explain new recordings", file)


def require_explainable(model: Model) -> Explainable:
    if isinstance(model, VisitModel):
        raise PdnetError("a model of visits cannot explain a new recording; its run has heatmaps for each activity")
    if (network := explainable(model)) is None:
        raise PdnetError(
            f"a {model.describe()} cannot explain a new recording; that needs a network on keypoints which "
            "learned from labels, and whose head is no scikit-learn model"
        )
    return network


def explain_recording(predictor: "Predictor", cohort: Cohort, options: Explain) -> Heatmap:
    """`cohort` must hold one recording."""
    model = predictor.model
    recordings = cohort.recordings(labelled=False)
    require_explainable(model)
    check_options(model, options)
    if len(recordings) != 1:
        names = listed([recording.id for recording in recordings], 3)
        raise PdnetError(
            f"the input holds {len(recordings)} recordings ({names}); give one file, or clip= for one clip"
        )
    folder = None if model.adaptation else model.folder  # a run around an adapted model is not its own
    if folder and not (folder / REFERENCE).exists() and (run := RunFolder(folder.parent)).finished:
        with suppress(PdnetError):  # its cohort is elsewhere, and the message below says what to do
            renew_references(run, model, own_samples(run, model, {})[1])
    (recording,) = recordings
    with file_errors(recording.path or recording.id):
        source = part_read_by(model.preprocess, cohort.read(recording))
    try:
        samples = samples_to_predict(model, InMemory(sources={recording.id: source}))
    except PdnetError as error:
        raise PdnetError(str(error).replace(recording.id, str(recording.path or recording.id), 1)) from None
    video = recording.path if recording.path and is_video(recording.path) else None
    if video and getattr(cohort, "declared", ReadOptions()).true_fps:
        log.warning("Warning: with true_fps=, no video is drawn, since its clock is not the model's")
        video = None
    predicted = predictor.predict_samples(samples)
    if predicted.table["prediction"].isna().any():
        reason = predicted.table[DOUBTS].iloc[0]
        raise PdnetError(f"{recording.path or recording.id}: there is no prediction to explain, since {reason}")
    heatmap = heatmap_of(model, samples, predicted, pose_of(source), options, video)
    return replace(heatmap, _inputs=tuple(cohort.inputs(recordings)))


def heatmap_of(
    model: Model,
    samples: Samples,
    predicted: "Predictions",
    pose: PoseSequence,
    options: Explain,
    video: Path | None = None,
    simulated: bool = False,
) -> Heatmap:
    """Of the one recording in `samples`."""
    signed = attribute_recording(require_explainable(model), model, samples, predicted.table["prediction"], options)
    (row,) = predicted.table.to_dict("records")
    notes = predicted.notes
    doubts = notes["reason"][notes["action"] == "warning"]
    warnings = (*signed.checks.warnings, *(f"{row['id']}: {text}" for text in doubts))
    is_simulated = simulated or model.cohort.simulated
    return Heatmap(row["id"], row["prediction"], row[DOUBTS], warnings, signed, is_simulated, pose, video)
