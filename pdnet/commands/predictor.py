"""Predict new recordings, from a model directory or from its ONNX export without torch."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.manifest import Manifest
from pdnet.datasets.memory import InMemory
from pdnet.datasets.samples import NOTE_COLUMNS, Samples, digests_in
from pdnet.devices import Placement, using
from pdnet.doubts import DOUBTS, Doubt, reasons
from pdnet.errors import PdnetError, require_full
from pdnet.evaluation.metrics import class_values
from pdnet.inference.conformal import Conformal, ConformalOptions
from pdnet.inference.doubts import doubts_in, is_spoiled, with_doubts
from pdnet.inference.events import leading_columns, samples_to_predict
from pdnet.inference.inputs import open_for
from pdnet.inference.runners import open_export, runner_of, session_runner
from pdnet.inference.visits import judged_by_activity
from pdnet.io.cells import is_number, normalise_name, parse_number
from pdnet.io.files import file_errors
from pdnet.migrations.models import with_calibration_of_run
from pdnet.models.base import PART, Model, Runner
from pdnet.models.lineage import labelled_digests
from pdnet.progress import map_with_progress
from pdnet.settings import parse
from pdnet.skeleton import PoseSequence
from pdnet.transforms.assemble import with_read_options
from pdnet.transforms.read_options import ReadOptions

if TYPE_CHECKING:
    from pdnet.report.recording import Heatmap

EXPECTED = "expected"


@dataclass(frozen=True)
class Predictions:
    """table: id, a manifest's own columns, prediction, `expected` for ordered classes, then p_<class> or the model's
        other outputs, and last `doubts`; a row per usable recording. The answers are NaN where the recording is not
        the movement that the model knows.
    notes: id, action (skipped, repaired or warning) and reason.
    """

    table: pd.DataFrame
    notes: pd.DataFrame

    def with_columns_of(self, cohort: Cohort) -> "Predictions":
        """With a manifest's own columns as text, after `id`. Any other cohort has none."""
        if not isinstance(cohort, Manifest):
            return self
        own = manifest_columns(cohort, self.table.columns).loc[self.table["id"]].set_axis(self.table.index)
        return replace(self, table=pd.concat([self.table[["id"]], own, self.table.drop(columns="id")], axis=1))


@dataclass(frozen=True)
class Embeddings:
    """ids: [recording], the name of each usable recording.
    embeddings: float32 [recording, feature]. A row is NaN where a prediction would be blank.
    doubts: [recording], the reasons to doubt each row, or an empty text.
    notes: as of predictions.
    """

    ids: np.ndarray
    embeddings: np.ndarray
    doubts: np.ndarray
    notes: pd.DataFrame


@dataclass(frozen=True)
class Prepared:
    """inputs: float32, one batch for the model's `model.onnx`.
    table: the `row` of `inputs` and the `id` that it counts for, with that recording's `doubts`. A pair of two
        recordings' passes counts for both.
    notes: as of predictions.
    """

    inputs: np.ndarray
    table: pd.DataFrame
    notes: pd.DataFrame


@dataclass(frozen=True)
class Predictor:
    """What `pdnet.load_model` returns: a stored model, ready to run. `device` is the one that was asked for."""

    model: Model
    run: Runner
    device: str = "cpu"

    @property
    def classes(self) -> tuple[str, ...]:
        return self.model.classes

    def predict(
        self,
        source: PoseSequence | Path | str,
        *,
        layout: str | Sequence[str] | None = None,
        fps: float | None = None,
        person: int | Sequence[int] | None = None,
        true_fps: float | None = None,
        units: str | None = None,
        channels: str | None = None,
        size_px: tuple[int, int] | None = None,
        clip: str | None = None,
        joints: Mapping[str, str] | None = None,
        find_events: bool = False,
        coverage: float | None = None,
        calibrated: bool = False,
    ) -> Predictions:
        """Predict a sequence, or a file or folder. The keywords up to `joints` are those of `pdnet.read`.

        find_events: give a row for each rise or turn in an untrimmed recording.
        coverage: add the classes or the interval that hold the label about this often.
        calibrated: correct the probabilities as the validation people suggest.
        """
        options = parse(ConformalOptions, {"coverage": coverage, "calibrated": calibrated}, "predict")
        given = {"layout": layout, "fps": fps, "person": person, "true_fps": true_fps, "units": units}
        more = {"channels": channels, "size_px": size_px, "clip": clip, "joints": joints}
        declared = given | more
        return self.predict_input(lambda model: _cohort(source, "predict", model, **declared), find_events, options)

    def predict_input(
        self, cohort_for: Callable[[Model], Cohort], find_events: bool, options: ConformalOptions
    ) -> Predictions:
        """`cohort_for` opens the input as a model needs it."""
        conformal = Conformal.of(self.model, options)
        cohort = cohort_for(self.model)
        return self.predict_samples(samples_to_predict(self.model, cohort, find_events), conformal).with_columns_of(
            cohort
        )

    def prepare(self, source: PoseSequence | Path | str, *, find_events: bool = False, **declared: object) -> Prepared:
        """What `predict` gives to the network or estimator. `declared` are the keywords of `pdnet.read`."""
        cohort = _cohort(source, "prepare", self.model, **declared)
        samples = samples_to_predict(self.model, cohort, find_events, needs_windows=True)
        doubts = doubts_in(self.model, samples)
        batch = self.model.model_input(apart_from_spoiled(samples, doubts))
        table = leading_columns(samples).assign(**{DOUBTS: list(map(reasons, doubts))})
        table = table.iloc[batch.sample].reset_index(drop=True)
        table.insert(0, "row", batch.row)
        return Prepared(np.ascontiguousarray(batch.values, np.float32), table, self._notes(samples, doubts))

    def embed(self, source: PoseSequence | Path | str, *, member: int = 0, **declared: object) -> Embeddings:
        """A vector of features for each recording. `declared` are the keywords of `pdnet.read`.

        member: which network of an ensemble to use. Their features are unrelated, and are never mixed.
        """
        require_full("an embedding")
        from pdnet.models.embedding import check_embeddings

        check_embeddings(self.model, member)
        return self.embed_samples(
            samples_to_predict(self.model, _cohort(source, "embed", self.model, **declared)), member
        )

    def explain(
        self,
        source: PoseSequence | Path | str,
        *,
        layout: str | Sequence[str] | None = None,
        fps: float | None = None,
        person: int | None = None,
        **settings: Any,
    ) -> "Heatmap":
        """Explain one sequence or file. `settings` are those of `predict`, or of the `explain` group."""
        require_full("a heatmap")
        from pdnet.commands.heatmap import explain_recording
        from pdnet.explain.options import Explain

        more = {key: settings.pop(key, None) for key in ("true_fps", "units", "channels", "size_px", "clip", "joints")}
        cohort = _cohort(source, "explain", self.model, layout=layout, fps=fps, person=person, **more)
        with using(self.device):
            return explain_recording(self, cohort, parse(Explain, settings, "explain"))

    def predict_cohort(self, cohort: Cohort, *, find_events: bool = False) -> Predictions:
        return self.predict_input(lambda _: cohort, find_events, ConformalOptions())

    def predict_samples(self, samples: Samples, conformal: Conformal | None = None) -> Predictions:
        conformal = conformal or Conformal.of(self.model, ConformalOptions())
        samples = judged_by_activity(self.model, samples)
        doubts = doubts_in(self.model, samples)
        apart = apart_from_spoiled(samples, doubts)

        def predicted(part: np.ndarray) -> pd.DataFrame:
            return self.model.predict_with(apart.at(part), self.run).set_axis(part)

        answers = pd.concat(map_with_progress("Predicting", predicted, apart.parts(PART), parallel=False))
        answers = conformal.applied(answers.sort_index()) if conformal else answers.sort_index()
        if self.classes and self.model.task.measures_severity:
            expected = answers[[f"p_{name}" for name in self.classes]].to_numpy(float) @ class_scores(self.classes)
            answers.insert(list(answers).index("prediction") + 1, EXPECTED, expected)
        table = leading_columns(samples).join(with_doubts(answers, doubts))
        return Predictions(table, self._notes(samples, doubts, conformal.warning if conformal else None))

    def embed_samples(self, samples: Samples, member: int = 0) -> Embeddings:
        from pdnet.models.embedding import embeddings

        doubts = doubts_in(self.model, samples)
        with using(self.device):
            vectors = embeddings(self.model, samples, member)
        vectors[list(map(is_spoiled, doubts))] = np.nan
        ids = np.array(list(samples.table["id"]), dtype=str)
        notes = self._notes(samples, doubts, result="a score on its embedding")
        return Embeddings(ids, vectors, np.array(list(map(reasons, doubts)), dtype=str), notes)

    def _notes(
        self, samples: Samples, doubts: list[list[Doubt]], warning: str | None = None, result: str = "its prediction"
    ) -> pd.DataFrame:
        """They repeat the doubts, and add what is no fault of the recording."""
        model = self.model
        trained = labelled_digests(model)
        found = []
        for name, content, own in zip(samples.table["id"], samples.table["digest"], doubts, strict=True):
            texts = [doubt.reason for doubt in own]
            if model.cohort.simulated and model.is_supervised:
                texts.append("the model was trained on simulated data, and is no evidence about real people")
            if not trained.isdisjoint(digests_in([content])):
                texts.append(f"it trained the model, so {result} does not measure accuracy")
            found += [(name, "warning", text) for text in (*texts, warning) if text]
        added = pd.DataFrame(found, columns=NOTE_COLUMNS).drop_duplicates()
        return pd.concat([samples.notes, added], ignore_index=True)


def _cohort(source: PoseSequence | Path | str, caller: str, model: Model, **declared: object) -> Cohort:
    if isinstance(source, PoseSequence):
        return InMemory(sources={"sequence": with_read_options(source, parse(ReadOptions, declared, caller))})
    return open_for(model, Path(source), parse(ReadOptions, declared, caller))


def class_scores(classes: Sequence[str]) -> np.ndarray:
    """The score of each ordered class: its own number, or else its place from 0."""
    values = class_values(classes)
    are_falling = all(map(is_number, classes)) and np.array_equal(list(map(parse_number, classes)), -values)
    return -values if are_falling else values


def manifest_columns(manifest: Manifest, taken: Iterable[str]) -> pd.DataFrame:
    """A manifest's columns as text, indexed by the recordings' ids. Its `id` is that index, and so is left out.

    A heading that is `taken`, or that stands twice, gets `manifest_` before it.
    """
    cells = pd.DataFrame.from_dict(manifest.cells_by_id(), orient="index", dtype=str)
    used = set(map(normalise_name, taken))
    columns = {}
    for place, heading in enumerate(manifest.table.headings):
        if normalise_name(heading) == "id" or not (heading or cells[place].str.len().any()):
            continue
        name = heading or f"column_{place + 1}"
        while normalise_name(name) in used:
            name = f"manifest_{name}"
        used.add(normalise_name(name))
        columns[name] = cells[place]
    return pd.DataFrame(columns, cells.index)


def apart_from_spoiled(samples: Samples, doubts: list[list[Doubt]]) -> Samples:
    """A recording with no answer gets a session of its own, so that a Siamese network pairs no other with it."""
    alone = -1 - np.arange(len(doubts))
    session = np.where(list(map(is_spoiled, doubts)), alone, samples.table["session"])
    return replace(samples, table=samples.table.assign(session=session))


def is_onnx(path: Path) -> bool:
    return path.suffix.lower() == ".onnx" and not path.is_dir()


def load_head(path: Path | str, *, device: str = "auto") -> Predictor:
    """As `pdnet.load_model`, but it refuses a model with several labels."""
    path = Path(path)
    device = parse(Placement, {"device": device}, "load_model").device
    if not is_onnx(path):
        model = Model.load(path)
        with using(device):
            return Predictor(model, runner_of(model), device)
    session, metadata = open_export(path, device)
    with file_errors(path):
        if metadata.get("raw"):
            raise PdnetError("it is a raw export, which runs without pdnet; give the model directory or its model.onnx")
        model = with_calibration_of_run(Model.from_description(metadata.get("model", {})), path.parent)
        return Predictor(model, session_runner(session))
