"""The recordings at a path, read as a model's own cohort was."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeVar

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.feature_tables import FeatureTable
from pdnet.datasets.folder import SensorFiles, manifest_at, open_input
from pdnet.datasets.labels import DEFAULT_SUBJECT
from pdnet.datasets.manifest import Manifest
from pdnet.datasets.park import Park
from pdnet.datasets.ucsf import Ucsf, UcsfHands
from pdnet.datasets.visit_samples import ByActivity
from pdnet.datasets.visits import NEEDS_MANIFEST, Visits
from pdnet.errors import PdnetError, listed
from pdnet.io.clock import FRAMES, NoRate, read_clock
from pdnet.io.detections import Detections
from pdnet.io.files import FileError
from pdnet.io.formats import TABLES
from pdnet.io.sensor_columns import Sensors
from pdnet.io.tables import Table
from pdnet.measures.park import ParkFeatures
from pdnet.measures.tapping import TappingFeatures
from pdnet.measures.tug import TugFeatures
from pdnet.models.base import Model
from pdnet.pose.backends import MediaPipe
from pdnet.pose.video import Estimator
from pdnet.registry import path_of
from pdnet.settings import parse, settings, to_plain
from pdnet.tasks.angles import TurningAngle
from pdnet.transforms.assemble import assemble
from pdnet.transforms.base import Bundle
from pdnet.transforms.pipeline import Preprocessing
from pdnet.transforms.read_options import ReadOptions

log = logging.getLogger(__name__)

T = TypeVar("T")


@settings
class _AsTrained(Manifest):
    """A manifest that falls back on the training files' reading options, where a file does not state its own."""

    trained: ReadOptions = ReadOptions()

    def _assemble(self, found: Detections, declared: ReadOptions) -> Bundle:
        if found.fps is None and found.times_s is None and not _tells_its_rate(found):
            rate = None if declared.true_fps else self.trained.true_fps or self.trained.fps
            declared = replace(declared, fps=declared.fps or rate)
        elif self.trained.true_fps and not declared.true_fps:
            note = (
                f"its own rate is used; if it is slow motion, as in training, give true_fps={self.trained.true_fps:g}"
            )
            found = replace(found, notes=(*found.notes, note))
        if found.units in (None, "unknown"):
            declared = replace(declared, units=declared.units or self.trained.units)
        if found.channels is None:
            declared = replace(declared, channels=declared.channels or self.trained.channels)
        if self.trained.size_px and not declared.size_px and found.units is None:
            declared = replace(declared, size_px=self.trained.size_px, needs_size=True)
        if self.trained.layout and not declared.layout:
            with suppress(PdnetError):
                return assemble(found, replace(declared, layout=self.trained.layout))
        return assemble(found, declared)


@settings
class _VisitsAsTrained(Visits, _AsTrained):
    """The same, for a model of visits."""


def _tells_its_rate(found: Detections) -> bool:
    """Whether a table has a clock that needs no `fps=`."""
    with suppress(NoRate):
        return found.stamps is not None and read_clock(found.stamps, None, FRAMES).rate_hz > 0
    return False


def estimator_for(model: Model, given: Estimator | None) -> Estimator | None:
    """The pose estimator for a model. MediaPipe's body has no fingers, so a model of hands gets its hand model."""
    options = model.preprocess
    estimator = given or MediaPipe()
    on_hands = isinstance(options, ParkFeatures | TappingFeatures) or (
        isinstance(options, Preprocessing) and options.kind == "hand"
    )
    return replace(estimator, target="hands") if on_hands and isinstance(estimator, MediaPipe) else given


def open_for(
    model: Model,
    path: Path,
    declared: ReadOptions,
    estimator: Estimator | None = None,
    sensors: Sensors | None = None,
) -> Cohort:
    """Open `path` as a cohort for this model. The caller's options override those that the model was trained with."""
    cohort: Cohort
    estimator = estimator_for(model, estimator)
    subject = _subject_heading(path, model.reader_settings.get("subject", DEFAULT_SUBJECT))
    if isinstance(model.preprocess, ParkFeatures) and (rows := _park_table(path, subject, model)):
        return rows.suited_to(model.preprocess)
    is_of_table = model.reader == path_of(FeatureTable) and not isinstance(model.preprocess, ParkFeatures)
    if is_of_table and path.is_file() and path.suffix.lower() in TABLES:
        table = parse(FeatureTable, model.reader_settings | {"root": path, "subject": subject}, "reader_settings")
        return table.suited_to(model.preprocess)
    of_visits = isinstance(model.preprocess, ByActivity)
    if isinstance(model.preprocess, TugFeatures) or (of_visits and model.reader_settings.get("sensors")):
        sensors = sensors or Sensors()
        manifest = manifest_at(path, declared, sensors, subject)
        cohort = manifest or SensorFiles(root=path, declared=declared, sensors=sensors)
    else:
        task = "angle" if isinstance(model.task, TurningAngle) else "classes"
        cohort = open_input(path, model.reader, declared, estimator, model.reader_settings, task, subject)
    if isinstance(model.preprocess, ParkFeatures) and isinstance(cohort, Ucsf):
        return UcsfHands(root=cohort.root)
    if not isinstance(cohort, Manifest):
        if of_visits:
            raise FileError(path, NEEDS_MANIFEST)
        return cohort
    video = estimator if isinstance(estimator, MediaPipe) else cohort.video
    given: dict[str, Any] = {"reading": cohort.reading, "video": video, "sensors": cohort.sensors}
    filled = {name: _filled(part, model.reader_settings.get(name), path) for name, part in given.items()}
    trained = filled["reading"]
    if cohort.sensors is None:
        filled["reading"] = replace(cohort.reading, person=trained.person, clip=trained.clip, joints=trained.joints)
    options = {field.name: getattr(cohort, field.name) for field in fields(cohort)} | filled
    # The column that held the labels must not pair recordings here either.
    kind = _VisitsAsTrained if of_visits else _AsTrained
    return kind(**options | {"label": model.reader_settings.get("label", cohort.label)}, trained=trained)


def _park_table(path: Path, subject: str, model: Model) -> Cohort | None:
    """The table of PARK's features at `path`, if there is one. With a column of people it is a user's own."""
    with suppress(PdnetError):
        park = Park(root=path)
        if not (path.is_file() and park.table.has(subject)):
            return park if park.feature_names else None
        as_trained = model.reader_settings if model.reader == path_of(FeatureTable) else {}
        return parse(FeatureTable, as_trained | {"root": path, "subject": subject}, "reader_settings")
    return None


def _subject_heading(path: Path, trained: str) -> str:
    """A table to predict may name its people under the training table's heading, or under the usual one."""
    if trained != DEFAULT_SUBJECT and path.suffix.lower() in TABLES:
        with suppress(PdnetError):
            Table.read(path, [trained])
            return trained
    return DEFAULT_SUBJECT


def _filled(given: T, trained: Mapping[str, Any] | None, path: Path) -> T:
    """`given`, with each value that is still at its default taken from training."""
    if given is None or not trained:
        return given
    ours = to_plain(given)
    defaults = to_plain(type(given)())
    names = [field.name for field in fields(given) if field.name in trained]  # type: ignore[arg-type]
    taken = {key: trained[key] for key in names if ours.get(key) == defaults.get(key) != trained[key] != {}}
    if taken:
        values = listed(f"{key}={value}" for key, value in taken.items())
        log.warning("%s: where its files do not say otherwise, they are read as in training, with %s", path, values)
    return parse(type(given), ours | taken, "reader_settings")
