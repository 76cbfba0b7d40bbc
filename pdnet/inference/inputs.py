"""The recordings at a path, read as a model's own cohort was."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeVar

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.folder import SensorFiles, manifest_at, open_input
from pdnet.datasets.manifest import Manifest
from pdnet.errors import PdnetError, listed
from pdnet.inference.model import TrainedModel
from pdnet.io.detections import Detections
from pdnet.io.imu import Sensors
from pdnet.measures.tug import TugFeatures
from pdnet.pose.backends import MediaPipe
from pdnet.pose.extract import Estimator
from pdnet.preprocess.assemble import Declared, assemble
from pdnet.preprocess.base import Bundle
from pdnet.preprocess.pipeline import Preprocessing
from pdnet.settings import parse, settings, to_plain

log = logging.getLogger(__name__)

T = TypeVar("T")


@settings
class _AsTrained(Manifest):
    """The layout and rate of training serve only the files that they fit."""

    trained: Declared = Declared()

    def _assemble(self, found: Detections, declared: Declared) -> Bundle:
        if found.fps is None and found.times_s is None:
            declared = replace(declared, fps=declared.fps or self.trained.fps)
        if self.trained.layout and not declared.layout:
            with suppress(PdnetError):
                return assemble(found, replace(declared, layout=self.trained.layout))
        return assemble(found, declared)


def estimator_for(model: TrainedModel, given: Estimator | None) -> Estimator | None:
    """MediaPipe's body has no fingers, so a network on hands gets its hand model."""
    options, estimator = model.method.preprocess, given or MediaPipe()
    on_hands = isinstance(options, Preprocessing) and options.kind == "hand"
    return replace(estimator, target="hands") if on_hands and isinstance(estimator, MediaPipe) else given


def open_for(
    model: TrainedModel,
    path: Path,
    declared: Declared,
    estimator: Estimator | None = None,
    sensors: Sensors | None = None,
) -> Cohort:
    """What the caller gives comes before the settings that the model was trained with."""
    cohort: Cohort
    estimator = estimator_for(model, estimator)
    if isinstance(model.method.preprocess, TugFeatures):
        sensors = sensors or Sensors()
        cohort = manifest_at(path, declared, sensors) or SensorFiles(root=path, declared=declared, sensors=sensors)
    else:
        cohort = open_input(path, model.reader, declared, estimator, model.reader_settings, model.method.reads_task)
    if not isinstance(cohort, Manifest):
        return cohort
    video = estimator if isinstance(estimator, MediaPipe) else cohort.video
    given: dict[str, Any] = {"reading": cohort.reading, "video": video, "sensors": cohort.sensors}
    filled = {name: _filled(part, model.reader_settings.get(name), path) for name, part in given.items()}
    trained = filled["reading"]
    if cohort.sensors is None:
        filled["reading"] = replace(trained, layout=cohort.reading.layout, fps=cohort.reading.fps)
    options = {field.name: getattr(cohort, field.name) for field in fields(cohort)} | filled
    # The column that held the labels must not pair recordings here either.
    return _AsTrained(**options | {"label": model.reader_settings.get("label", cohort.label)}, trained=trained)


def _filled(given: T, trained: Mapping[str, Any] | None, path: Path) -> T:
    """`given`, with each value that is still at its default taken from training."""
    if given is None or not trained:
        return given
    ours, defaults = to_plain(given), to_plain(type(given)())
    taken = {key: trained[key] for key in ours if ours[key] == defaults[key] != trained.get(key, defaults[key])}
    if taken:
        values = listed(f"{key}={value}" for key, value in taken.items())
        log.warning("%s: where its files do not say otherwise, they are read as in training, with %s", path, values)
    return parse(type(given), ours | taken, "reader_settings")
