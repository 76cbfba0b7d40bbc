"""What every cohort provides."""

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from pdnet.datasets.reading import FRAME_SUFFIXES, is_video, read_recording
from pdnet.errors import PdnetError
from pdnet.io.files import digest, file_digest
from pdnet.io.formats import SUFFIXES
from pdnet.io.outputs import input_files
from pdnet.migrations.fingerprints import without_later_settings
from pdnet.settings import settings, to_plain
from pdnet.transforms.base import Preparer, Source
from pdnet.transforms.read_options import ReadOptions
from pdnet.workers import parallel_map

T = TypeVar("T")

# The keys of `Recording.conditions` that pdnet itself reads.
GIVEN_FOLD = "given_fold"
RATER_PREFIX = "rater_"
CLINICAL_SCORE = "clinical_score"
SITE = "site"
COVARIATE_PREFIX = "covariate_"
TIED_WITH = "tied_with"  # the other class, when the raters' median falls between two
LOCATIONS = ("root", "manifest", "calibration")  # the settings that only say where files are
ANGLE_BINS = tuple(str(degrees) for degrees in range(0, 361, 45))
_RECORDINGS_PER_TASK = 4  # that a worker reads at a time
_MAX_SERIAL_RECORDINGS = 16  # for so few, starting workers costs more than it saves


@dataclass(frozen=True)
class Recording:
    """One clip of one person.

    label: one of the cohort's classes, or degrees if its task is an angle, or None.
    session: recordings with the same subject and session may be paired; None pairs with no other.
    conditions: facts for reports, such as medication. They are never model inputs.
    excluded: why the cohort leaves this recording out, if it does.
    """

    id: str
    subject: str
    path: Path | None = None
    label: str | None = None
    session: str | None = None
    conditions: Mapping[str, str] = field(default_factory=dict)
    excluded: str | None = None

    def __post_init__(self) -> None:
        """A user's cohort may number its recordings and people, and give a path as text."""
        vars(self).update(id=str(self.id), subject=str(self.subject), path=self.path and Path(self.path))


@settings
class Cohort(ABC):
    """A source of recordings. Its fields are the keys of its file in conf/data.

    task: what to learn from it, if not its `usual_task`.
    covariates: conditions, such as age, that give a baseline and scores by subgroup.
    label_files: a pattern for the names of its files that hold no recording.
    """

    name: ClassVar[str]
    credit: ClassVar[str] = ""
    simulated: ClassVar[bool] = False
    label_files: ClassVar[str] = ""

    task: str | None = None
    covariates: tuple[str, ...] | None = None

    @property
    @abstractmethod
    def classes(self) -> tuple[str, ...]: ...

    @property
    def ordered(self) -> bool:
        """Whether the classes run from least to most severe."""
        return True

    @property
    def usual_task(self) -> str:
        return "classes"

    @property
    def chosen_task(self) -> str:
        return self.task or self.usual_task

    @property
    def gives_scores(self) -> bool:
        """Whether to give the score itself, and not only its class. Any task but the usual one needs that."""
        return self.chosen_task != self.usual_task

    @property
    def needs_labels(self) -> bool:
        """False where the recordings hold their own ground truth, as for pose lifting."""
        return True

    @abstractmethod
    def recordings(self, labelled: bool = True) -> list[Recording]:
        """List the recordings without reading their keypoints. With `labelled=False`, read no labels."""

    def read(self, recording: Recording) -> Source:
        """Raise PdnetError for a recording that cannot be read: it is then skipped and listed."""
        if recording.path is None:
            raise PdnetError("it has no file")
        return read_recording(recording.path, ReadOptions())

    def suited_to(self, preparer: Preparer) -> "Cohort":
        """This cohort, set up to give what a trained model with this preprocessing expects."""
        return self

    def inputs(self, recordings: list[Recording]) -> list[Path]:
        """The files and folders that it reads, which no output may replace."""
        places = [getattr(self, name, None) for name in LOCATIONS]
        return [Path(path) for path in (*places, *(recording.path for recording in recordings)) if path]

    def files(self, recordings: list[Recording]) -> list[Path]:
        """The files that `read` opens for these recordings."""
        return [recording.path for recording in recordings if recording.path]

    def unread(self, recordings: list[Recording]) -> list[tuple[str, str, str]]:
        """A note (name, action, reason) for each file under its root that is neither a recording nor a label file."""
        root = getattr(self, "root", None)
        if root is None or not Path(root).is_dir():
            return []
        read = {path.absolute() for path in self.files(recordings)}
        notes = []
        for path in input_files(Path(root)):
            is_frame = path.absolute().parent in read and path.suffix.lower() in FRAME_SUFFIXES
            if not (path.absolute() in read or is_frame or re.fullmatch(self.label_files, path.name, re.IGNORECASE)):
                notes.append((path.relative_to(root).as_posix(), "skipped", self._why_unread(path)))
        return notes

    def _why_unread(self, path: Path) -> str:
        if path.suffix.lower() not in SUFFIXES and not is_video(path):
            return "it is not in a format that pdnet reads"
        return f"the folder is read as {self.read_as}, and this is not one of its files; give it as an input of its own"

    @property
    def read_as(self) -> str:
        """How a note about an unread file describes this cohort."""
        return f"the {self.name} cohort"

    def reads_side_by_side(self, recordings: list[Recording]) -> bool:
        """Whether several worker processes may call `read` in parallel.

        By default a user's class is read serially, because the workers would share any file that it keeps open.
        So are videos, because a pose estimator has threads of its own.
        """
        ours = type(self).__module__.startswith("pdnet.")
        return ours and not any(recording.path and is_video(recording.path) for recording in recordings)

    def each(self, work: Callable[[Recording], T], recordings: list[Recording]) -> Generator[T, None, None]:
        """Call `work` on each recording, in order. This uses worker processes where that is safe and faster."""
        if len(recordings) <= _MAX_SERIAL_RECORDINGS or not self.reads_side_by_side(recordings):
            yield from map(work, recordings)
            return
        # The first is read here, so that whatever the cohort loads on first use is loaded once for all workers.
        yield work(recordings[0])
        starts = range(1, len(recordings), _RECORDINGS_PER_TASK)
        batches = [recordings[start : start + _RECORDINGS_PER_TASK] for start in starts]
        with closing(parallel_map(lambda batch: list(map(work, batch)), batches)) as results:
            yield from chain.from_iterable(results)

    def fingerprint(self, recordings: list[Recording]) -> str:
        """A digest of the settings, the labels and the files' contents.

        It leaves out paths and sites, so that a cohort stays the same when it is moved or gains a `site` column.
        """
        digests = {path: file_digest(path) for path in {r.path for r in recordings} if path}
        rows = [
            vars(r)
            | {
                "path": r.path and digests[r.path],
                "conditions": {k: v for k, v in r.conditions.items() if k != SITE},
            }
            for r in recordings
        ]
        options = portable(without_later_settings(self, to_plain(self)))
        options |= {"task": self.task} if self.gives_scores else {}
        return digest(json.dumps([self.name, options, rows], sort_keys=True, default=str).encode())


def portable(options: Mapping[str, Any]) -> dict[str, Any]:
    """A cohort's settings, without its class, its task and the locations of its files."""
    return {key: value for key, value in options.items() if key not in ("_target_", "task", *LOCATIONS)}


def require_found(root: Path, found: list[Path], expected: str) -> list[Path]:
    """Return `found`, or explain what `data.root` should have held."""
    if not root.exists():
        raise PdnetError(f"data.root {root} does not exist; expected {expected}")
    if not found:
        raise PdnetError(f"no recordings under data.root {root}; expected {expected}")
    return found
