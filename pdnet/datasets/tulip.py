"""TULIP's walks and thumb-index tapping (Kim et al. 2024), each rated by three clinicians."""

import re
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np

from pdnet.datasets.cohort import RATER_PREFIX, TIED_WITH, Cohort, Recording, require_found
from pdnet.datasets.labels import tidy
from pdnet.datasets.raters import consensus
from pdnet.datasets.reading import read_recording
from pdnet.errors import PdnetError, listed
from pdnet.io.files import FileError, file_errors, find_files
from pdnet.io.pickles import read_pickle
from pdnet.io.tables import read_columns
from pdnet.pose.backends import MediaPipe
from pdnet.settings import FROM_CONF, Count, defaults_from, settings
from pdnet.skeleton import PoseSequence, get_layout
from pdnet.skeleton.anatomy import normalise_name
from pdnet.transforms.base import Source
from pdnet.transforms.read_options import ReadOptions

FPS = 80.0
_RATERS = [f"label_clinician{number}" for number in (1, 2, 3)]


@settings
@defaults_from("data/tulip", "data")
class Rated(Cohort):
    """A cohort that three clinicians rated. conf/data/tulip.yaml explains each field."""

    activity: Literal["gait", "tapping"] = FROM_CONF
    target: Literal["score", "diagnosis"] = FROM_CONF

    @property
    def classes(self) -> tuple[str, ...]:
        return ("0", "1", "2", "3", "4") if self.target == "score" else ("HT", "PD")

    def _rated(self, name: str, subject: str, path: Path | None, ratings: list[str]) -> Recording:
        """The gold label is the raters' majority."""
        raters = {f"{RATER_PREFIX}{number}": rating for number, rating in enumerate(ratings, 1)}
        # A Siamese model pairs the two hands for a diagnosis. Each hand has its own score, so scores are not paired.
        session = "visit" if self.target == "diagnosis" else None
        label, *tied = consensus(ratings, self.classes, subject) or (None,)
        return Recording(name, subject, path, label, session, raters | ({TIED_WITH: tied[0]} if tied else {}))

    def fingerprint(self, recordings: list[Recording]) -> str:
        return super().fingerprint([replace(recording, session=None) for recording in recordings])


def _subject(name: object) -> str:
    numbers = re.findall(r"\d+", str(name))
    if not numbers:
        raise PdnetError(f"{name!r} does not hold a subject's number")
    return f"Subject_{int(numbers[-1])}"


@settings
@defaults_from("data/tulip", "data")
class Tulip(Rated):
    name: ClassVar[str] = "tulip"
    credit: ClassVar[str] = "TULIP (Kim et al. 2024), rated by its three clinicians"

    root: Path
    camera: Count | None = FROM_CONF

    @cached_property
    def _poses(self) -> tuple[Path, dict[str, Any]]:
        paths = require_found(self.root, find_files(self.root, r".*\.(pkl|pickle)"), "TULIP's pickle of gait poses")
        paths = [path for path in paths if "gait" in path.name.lower()] or paths
        if len(paths) > 1:
            raise PdnetError(f"expected one pickle of gait poses under {self.root}, found {listed(paths)}")
        with file_errors(paths[0]):
            if not isinstance(content := read_pickle(paths[0]), dict):
                raise PdnetError("expected a dictionary from subject to poses")
            return paths[0], {_subject(key): value for key, value in content.items()}

    def _clips(self) -> list[tuple[str, str, Path]]:
        """Each clip's subject, hand and file. The hand is empty for a walk."""
        if self.activity == "gait" and self.camera is None:
            return [(subject, "", self._poses[0]) for subject in self._poses[1]]
        name = "triangulated.npz" if self.camera is None else rf"camera{self.camera}\.(npz|mp4)"
        task = r"\d*gait()" if self.activity == "gait" else r"\d*indexfingertapping(left|right)"
        clips = {}
        for path in find_files(self.root, name):  # sorted, so keypoints come after their video and replace it
            folder = re.fullmatch(task, normalise_name(path.parent.name))
            owner = [part for part in path.parts if re.fullmatch(r"subject\d+", normalise_name(part))]
            if folder and owner:
                clips[_subject(owner[-1]), folder[1]] = path
        made = "triangulated.npz, from pdnet triangulate; or choose a 2D view with data.camera=N"
        expected = f"Subject_N/TASK/{made if self.camera is None else f'Camera{self.camera}.mp4'}"
        require_found(self.root, list(clips.values()), expected)
        return [(*key, path) for key, path in clips.items()]

    def recordings(self, labelled: bool = True) -> list[Recording]:
        sheets = {_subject(path.name): path for path in find_files(self.root, r"subject_?\d+_labels\.csv")}
        recordings = []
        for subject, hand, path in sorted(self._clips()):
            item = f"Finger tapping - {hand} hand" if hand else "Gait"
            if self.target == "diagnosis":
                item = "wholistic_decision"
            ratings = self._ratings(sheets[subject], item) if labelled and subject in sheets else [""] * len(_RATERS)
            recordings.append(self._rated(f"{subject}_{hand or 'gait'}", subject, path, ratings))
        return recordings

    def _ratings(self, path: Path, item: str) -> list[str]:
        for row in read_columns(path, ["UPDRS_name", *_RATERS]):
            if normalise_name(row.cells[0]) == normalise_name(item):
                ratings = [tidy(cell).upper() for cell in row.cells[1:]]
                if unknown := set(ratings) - {"", *self.classes}:
                    raise FileError(path, f"line {row.line}: expected {listed(self.classes)}, found {listed(unknown)}")
                return ratings
        return [""] * len(_RATERS)

    def read(self, recording: Recording) -> Source:
        assert recording.path is not None
        if recording.path.suffix.lower() in (".npz", ".mp4"):
            return read_recording(
                recording.path, ReadOptions(), MediaPipe(target="body" if self.activity == "gait" else "hands")
            )
        try:
            return PoseSequence(
                np.asarray(self._poses[1][recording.subject], float), get_layout("halpe26").joints, FPS, "mm"
            )
        except (TypeError, ValueError):
            raise PdnetError("expected an array of [frames, 26, 3]") from None
