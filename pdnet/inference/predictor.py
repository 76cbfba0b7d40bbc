"""Predict new recordings, from a model directory or from its ONNX export without torch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.memory import InMemory
from pdnet.datasets.samples import NOTE_COLUMNS, Samples
from pdnet.devices import Placement, using
from pdnet.errors import PdnetError, listed
from pdnet.inference.events import leading_columns, samples_to_predict
from pdnet.inference.inputs import open_for
from pdnet.inference.limits import Asked, Limits
from pdnet.inference.method import PART, Runner
from pdnet.inference.model import TrainedModel
from pdnet.inference.runners import open_export, runner_of
from pdnet.io.files import naming
from pdnet.io.pieces import Pieces
from pdnet.preprocess.assemble import Declared, as_declared
from pdnet.settings import parse
from pdnet.skeleton import PoseSequence

# A trait is far outside training once it passes the range by half its width, and by at least this.
_LEAST_MARGIN = 0.1


@dataclass(frozen=True)
class Predictions:
    """table: id, prediction, then p_<class> or the model's other outputs; a row per usable recording.
    notes: id, action (skipped, repaired or warning) and reason.
    """

    table: pd.DataFrame
    notes: pd.DataFrame


@dataclass(frozen=True)
class Prepared:
    """inputs: float32, one batch for the model's `model.onnx`.
    table: the `row` of `inputs` and the `id` that it counts for. A pair of two recordings' passes counts for both.
    notes: as of predictions.
    """

    inputs: np.ndarray
    table: pd.DataFrame
    notes: pd.DataFrame


@dataclass(frozen=True)
class Predictor:
    """A stored model, ready to run. `device` is the one that was asked for."""

    model: TrainedModel
    run: Runner
    device: str = "cpu"

    @property
    def classes(self) -> tuple[str, ...]:
        return self.model.method.classes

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
        limits = Limits.of(self.model, parse(Asked, {"coverage": coverage, "calibrated": calibrated}, "predict"))
        given = {"layout": layout, "fps": fps, "person": person, "true_fps": true_fps, "units": units}
        more = {"channels": channels, "size_px": size_px, "clip": clip, "joints": joints}
        samples = samples_to_predict(self.model, self._cohort(source, "predict", **given, **more), find_events)
        return self.predict_samples(samples, limits=limits)

    def prepare(self, source: PoseSequence | Path | str, *, find_events: bool = False, **declared: object) -> Prepared:
        """What `predict` gives to the network or estimator. `declared` are the keywords of `pdnet.read`."""
        samples = samples_to_predict(self.model, self._cohort(source, "prepare", **declared), find_events)
        batch = self.model.method.batch(samples)
        table = leading_columns(samples).iloc[batch.sample].reset_index(drop=True)
        table.insert(0, "row", batch.row)
        return Prepared(np.ascontiguousarray(batch.values, np.float32), table, _notes(samples, self._warnings(samples)))

    def _cohort(self, source: PoseSequence | Path | str, caller: str, **declared: object) -> Cohort:
        if isinstance(source, PoseSequence):
            return InMemory(sources={"sequence": as_declared(source, parse(Declared, declared, caller))})
        return open_for(self.model, Path(source), parse(Declared, declared, caller))

    def predict_cohort(self, cohort: Cohort, *, find_events: bool = False) -> Predictions:
        return self.predict_samples(samples_to_predict(self.model, cohort, find_events))

    def predict_samples(
        self, samples: Samples, pieces: Pieces | None = None, limits: Limits | None = None
    ) -> Predictions:
        def predicted(part: np.ndarray) -> pd.DataFrame:
            return self.model.method.predict_with(samples.at(part), self.run).set_axis(part)

        parts = (pieces or Pieces()).map("Predicting", predicted, samples.parts(PART), spread=False)
        table = leading_columns(samples).join(pd.concat(parts))
        found = self._warnings(samples)
        if limits:
            table = limits.applied(table)
            found += [(name, text) for name in table["id"].unique()] if (text := limits.warning) else []
        return Predictions(table, _notes(samples, found))

    def _warnings(self, samples: Samples) -> list[tuple[str, str]]:
        model, found = self.model, []
        traits = model.method.traits(samples).to_dict("records")
        for name, content, values in zip(samples.table["id"], samples.table["digest"], traits, strict=True):
            if model.cohort.simulated:
                found.append((name, "the model was trained on simulated data, and is no evidence about real people"))
            if model.revision and model.revision < model.method.preprocess.revision:
                found.append((name, "the model's features have been corrected since it was trained: train it again"))
            if content in model.seen or content in model.inherited:
                found.append((name, "it trained the model, so its prediction does not measure accuracy"))
            far = [
                f"{trait} {values[trait]:.2f} (training: {low:.2f} to {high:.2f})"
                for trait, (low, high) in model.ranges.items()
                if abs(values.get(trait, np.nan) - (low + high) / 2)
                > (high - low) / 2 + max((high - low) / 2, _LEAST_MARGIN)
            ]
            if far:
                found.append((name, f"it is far outside what the model was trained on: {listed(far, 3)}"))
        return found


def _notes(samples: Samples, warnings: list[tuple[str, str]]) -> pd.DataFrame:
    added = pd.DataFrame([(name, "warning", text) for name, text in warnings], columns=NOTE_COLUMNS)
    return pd.concat([samples.notes, added], ignore_index=True)


def is_onnx(path: Path) -> bool:
    return path.suffix.lower() == ".onnx" and not path.is_dir()


def load_model(path: Path | str, device: str = "auto") -> Predictor:
    """A run, a model directory, an .onnx export, or the name of a model that comes with pdnet."""
    path, device = Path(path), parse(Placement, {"device": device}, "load_model").device
    if not is_onnx(path):
        model = TrainedModel.load(path)
        with using(device):
            return Predictor(model, runner_of(model), device)
    session, metadata = open_export(path, device)
    with naming(path):
        if metadata.get("raw"):
            raise PdnetError("it is a raw export, which runs without pdnet; give the model directory or its model.onnx")
        name = session.get_inputs()[0].name
        return Predictor(TrainedModel.described(metadata.get("model", {}), []), lambda x: session.run(None, {name: x}))
