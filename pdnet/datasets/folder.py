"""Unlabelled recordings to predict: a file, a folder of them, a manifest, or a cohort's folder."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from pdnet.datasets.cohort import Cohort, Recording
from pdnet.datasets.labels import DEFAULT_SUBJECT
from pdnet.datasets.manifest import Manifest
from pdnet.datasets.reading import find_recordings, read_for_tremor, read_recording, read_sensors
from pdnet.errors import PdnetError, listed
from pdnet.io.formats import TABLES
from pdnet.io.sensor_columns import Sensors
from pdnet.io.tables import SeveralTables
from pdnet.pose.video import Estimator
from pdnet.registry import FOLDER_COHORTS, TARGET, resolve
from pdnet.settings import build, parse, settings
from pdnet.transforms.base import Source
from pdnet.transforms.read_options import ReadOptions

log = logging.getLogger(__name__)

# These settings have defaults that are meant for training. A folder that is only recognised is read without them.
_WITHOUT_ASSUMPTIONS: dict[str, dict[str, Any]] = {
    "pdnet:Pads": {"covariates": None},
    "pdnet:RemapTurns": {"focal_px": None},
}


@settings
class KeypointFiles(Cohort):
    """Each file is a recording of its own, named by its path under `root`. Those in `without` are not read."""

    name: ClassVar[str] = "files"

    root: Path
    declared: ReadOptions = ReadOptions()
    estimator: Estimator | None = None
    without: tuple[Path, ...] = ()

    @property
    def classes(self) -> tuple[str, ...]:
        return ()

    def recordings(self, labelled: bool = True) -> list[Recording]:
        found = find_recordings(self.root, self.declared.clip, set(self.without))
        return [Recording(f.name, f.name, f.path, conditions={"clip": f.clip} if f.clip else {}) for f in found]

    def read(self, recording: Recording) -> Source:
        assert recording.path is not None
        declared = replace(self.declared, clip=recording.conditions.get("clip"))
        return read_recording(recording.path, declared, self.estimator)

    def files(self, recordings: list[Recording]) -> list[Path]:
        return [*super().files(recordings), *self.without]

    @property
    def read_as(self) -> str:
        return "the frames of one recording"  # in any other folder, every file that pdnet can read is a recording


def open_input(
    path: Path,
    reader: str = "",
    declared: ReadOptions | None = None,
    estimator: Estimator | None = None,
    options: Mapping[str, Any] | None = None,
    task: str = "classes",
    subject: str = DEFAULT_SUBJECT,
) -> Cohort:
    """The first cohort that finds recordings at `path`, starting with the one that `reader` names.

    options: that reader's settings.
    task: chooses between two cohorts that share a folder, as REMAP's do.
    subject: a manifest's column of people.
    """
    if not path.exists():
        raise PdnetError(f"input {path} does not exist")
    candidates = sorted(_public_cohorts(path), key=lambda cohort: cohort.usual_task != task)
    if reader:
        try:
            kind = resolve(reader, Cohort, "the model's reader")
        except PdnetError as error:
            log.warning("%s is not read as the training data was: %s", path, error)
        else:
            with suppress(PdnetError):  # a reader that takes no folder
                candidates.insert(0, parse(kind, {**(options or {}), "root": path}, "input"))
    declared = declared or ReadOptions()
    if cohort := next(filter(_finds_recordings, candidates), None):
        if unused := declared.given():
            reason = f"the {cohort.name} cohort, whose reader knows its files"
            log.warning("Warning: %s is read as %s. Not used: %s", path, reason, listed(unused, 10))
        return cohort
    manifest = manifest_at(path, declared, subject=subject)
    return manifest or KeypointFiles(root=path, declared=declared, estimator=estimator)


def public_cohort_at(path: Path) -> Cohort | None:
    """The public cohort that knows the file or folder at `path` by its names, if any does."""
    return next(filter(_finds_recordings, _public_cohorts(path)), None)


def _public_cohorts(path: Path) -> list[Cohort]:
    return [
        build({TARGET: name, "root": path}, Cohort, "input", **_WITHOUT_ASSUMPTIONS.get(name, {}))
        for name in FOLDER_COHORTS
    ]


def _finds_recordings(cohort: Cohort) -> bool:
    with suppress(PdnetError):
        return any(each.path is None or each.path.exists() for each in cohort.recordings(labelled=False))
    return False


def manifest_at(
    path: Path, declared: ReadOptions, sensors: Sensors | None = None, subject: str = DEFAULT_SUBJECT
) -> Manifest | None:
    """The manifest at `path`, or None if that is any other file or a folder."""
    try:
        manifest = Manifest(manifest=path, reading=declared, sensors=sensors, subject=subject)
        if path.suffix.lower() not in TABLES or not manifest.table.rows:
            return None
    except SeveralTables:
        raise
    except PdnetError:
        return None
    with suppress(PdnetError):  # listing its recordings will give the reason
        if overruled := manifest.overruled():
            log.warning("Warning: %s: a row's own value comes before %s", path, listed(overruled))
    return manifest


@settings
class SensorFiles(KeypointFiles):
    """Each table is one recording of inertial sensors."""

    sensors: Sensors = Sensors()

    def read(self, recording: Recording) -> Source:
        assert recording.path is not None
        return read_sensors(recording.path, self.sensors, self.declared)


@settings
class TremorFiles(SensorFiles):
    """Each file holds inertial sensors, if its headings or the settings say so, and otherwise keypoints."""

    def read(self, recording: Recording) -> Source:
        assert recording.path is not None
        return read_for_tremor(
            recording.path, self.sensors, self.declared, partial(KeypointFiles.read, self, recording)
        )
