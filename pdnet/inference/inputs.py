"""The recordings at a path, read as a model's own cohort was."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.folder import SensorFiles, manifest_at, open_input
from pdnet.datasets.manifest import Manifest
from pdnet.errors import listed
from pdnet.inference.model import Model
from pdnet.io.imu import Sensors
from pdnet.measures.tug import TugFeatures
from pdnet.pose.backends import MediaPipe
from pdnet.pose.extract import Estimator
from pdnet.preprocess.assemble import Declared
from pdnet.settings import parse, to_plain

log = logging.getLogger(__name__)

T = TypeVar("T")


def open_for(
    model: Model, path: Path, declared: Declared, estimator: Estimator | None = None, sensors: Sensors | None = None
) -> Cohort:
    """What the caller gives comes before the settings that the model was trained with."""
    cohort: Cohort
    if isinstance(model.method.preprocess, TugFeatures):
        sensors = sensors or Sensors()
        cohort = manifest_at(path, declared, sensors) or SensorFiles(root=path, declared=declared, sensors=sensors)
    else:
        turns = model.cohort.task != "classes"
        cohort = open_input(path, model.reader, declared, estimator, model.reader_settings, turns)
    if not isinstance(cohort, Manifest):
        return cohort
    video = estimator if isinstance(estimator, MediaPipe) else cohort.video
    given: dict[str, Any] = {"reading": cohort.reading, "video": video, "sensors": cohort.sensors}
    return replace(
        cohort, **{name: _filled(part, model.reader_settings.get(name), path) for name, part in given.items()}
    )


def _filled(given: T, trained: Mapping[str, Any] | None, path: Path) -> T:
    """`given`, with each value that is still at its default taken from training."""
    if given is None or not trained:
        return given
    ours, defaults = to_plain(given), to_plain(type(given)())
    taken = {key: trained[key] for key in ours if ours[key] == defaults[key] != trained.get(key, defaults[key])}
    if taken:
        log.warning("%s is read as in training, with %s", path, listed(f"{k}={v}" for k, v in taken.items()))
    return parse(type(given), ours | taken, "reader_settings")
