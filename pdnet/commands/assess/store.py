"""What `assess` keeps in its folder, so that a second run does only what is new."""

import json
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pdnet.errors import PdnetError
from pdnet.io.detections import Detections
from pdnet.io.documents import read_document, without_nan, write_document
from pdnet.io.files import digest, file_errors
from pdnet.io.npz import read_npz, write_npz
from pdnet.pose.video import Estimator, extract

FOLDER = ".assessed"
_FORMAT = 1
_STORED_FILE = re.compile(r"[0-9a-f]{16}\.(json|npz)")

Rows = list[dict[str, Any]]


@dataclass
class Result:
    """All that is found in one recording. It names no file and no person.

    task: that of its measures. scores: the rows of each item's predictions, by its label.
    failures: why it has no measures or no score.
    keypoints: their layout and dimensions, which stand for the pose detector. Sensors have none.
    content: a digest of what was read, by which a copy is known. It is empty if the file cannot be read.
    """

    task: str = ""
    measures: Rows = field(default_factory=list)
    scores: dict[str, Rows] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    keypoints: str = ""
    content: str = ""
    duration_s: float = 0.0

    def as_stored(self) -> "Result":
        """With None for any number that is not finite, so that a first run and a second give the same tables."""
        return Result(**without_nan(asdict(self)))


def key_of(*facts: object) -> str:
    return digest(json.dumps(facts, sort_keys=True, default=str).encode())


@dataclass(frozen=True)
class Store:
    """A file for each result and for each video's keypoints, named by a digest of all that they depend on."""

    folder: Path

    def result(self, key: str) -> Result | None:
        """None if it is absent or damaged."""
        with suppress(PdnetError, TypeError):
            return Result(**read_document(self.folder / f"{key}.json", _FORMAT))
        return None

    def keep(self, key: str, result: Result) -> None:
        write_document(self.folder / f"{key}.json", asdict(result), _FORMAT)

    def detections(self, key: str, video: Path, estimator: Estimator) -> Detections:
        """Everybody in a video. They are kept apart from its results, so that a new model needs no pose estimation."""
        file = self.folder / f"{key}.npz"
        with suppress(PdnetError, TypeError):
            return Detections(**{name: _restored(values) for name, values in read_npz(file).items()})
        found = extract(video, estimator)
        write_npz(file, {name: value for name, value in vars(found).items() if value is not None})
        return found

    def keep_only(self, keys: Collection[str]) -> None:
        with file_errors(self.folder):
            for file in self.folder.glob("*"):
                if _STORED_FILE.fullmatch(file.name) and file.stem not in keys:
                    file.unlink(missing_ok=True)


def _restored(values: np.ndarray) -> Any:
    """A field of `Detections`, from the array as which it was stored."""
    if values.ndim == 0:
        return values.item()
    return tuple(values.tolist()) if values.dtype.kind == "U" or not values.size else values
