"""GIST's Kinect walks: healthy people who act six gaits (Jun et al. 2020)."""

import re
from pathlib import Path
from typing import ClassVar

import numpy as np

from pdnet.datasets.cohort import Cohort, Recording, require_found
from pdnet.errors import PdnetError
from pdnet.io.files import file_errors, find_files
from pdnet.io.tables import read_numbers
from pdnet.settings import settings
from pdnet.skeleton import PoseSequence, get_layout
from pdnet.transforms.resample import on_even_clock

_NAME = r"(human\d+)_([a-z_]+?)\d+_skeletondata\d+\.csv"
_MAX_COORDINATE_M = 100  # a few rows hold numbers up to 1e300
_CLOCK_PERIOD_S = 60  # the files give only the seconds of the time of day


@settings
class Gist(Cohort):
    """Each camera's file of a walk is a recording."""

    name: ClassVar[str] = "gist"
    credit: ClassVar[str] = "Pathological gaits, acted by healthy people (Jun et al. 2020, GIST)"

    root: Path

    @property
    def classes(self) -> tuple[str, ...]:
        return ("normal", "antalgic", "stiff_legged", "lurch", "steppage", "trendelenburg")

    @property
    def ordered(self) -> bool:
        return False

    def recordings(self, labelled: bool = True) -> list[Recording]:
        expected = "the folder that holds Pathological_Gaits/, with files such as human1_lurch3_SkeletonData5.csv"
        recordings = []
        for path in require_found(self.root, find_files(self.root, _NAME), expected):
            subject, gait = re.findall(_NAME, path.name.lower())[0]
            recordings.append(Recording(path.stem, subject, path, gait if labelled and gait in self.classes else None))
        return recordings

    def read(self, recording: Recording) -> PoseSequence:
        assert recording.path is not None
        return read_gist(recording.path)


def read_gist(path: Path) -> PoseSequence:
    """Rows of the clock's seconds, then each joint's number, x, y and z in metres. A joint at the origin is missing."""
    joints = get_layout("kinect25").joints
    rows = read_numbers(path, 1 + 4 * len(joints))
    with file_errors(path):
        rows = rows[np.isfinite(rows[:, 0]) & rows.any(axis=1)]
        cells = rows[:, 1:].reshape(len(rows), len(joints), 4)
        numbers = cells[..., 0]
        points = cells[..., 1:]
        points[~points.any(axis=-1) | (np.abs(points) > _MAX_COORDINATE_M).any(axis=-1)] = np.nan
        if (np.isfinite(points).all(axis=-1) & (numbers != np.arange(len(joints)))).any():
            raise PdnetError("expected the joints numbered 0 to 24, in order, each before its x, y and z")
        times, first = np.unique(np.unwrap(rows[:, 0], period=_CLOCK_PERIOD_S), return_index=True)
        points, fps = on_even_clock(points[first], times)
        return PoseSequence(points, joints, fps, "m")
