"""REMAP's turns at home, with the angle that a clinician gave each."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from pdnet.datasets import remap
from pdnet.datasets.cohort import ANGLE_BINS, Cohort, Recording, require_found
from pdnet.io.cells import is_blank
from pdnet.io.files import FileError, find_files
from pdnet.io.tables import read_numbers
from pdnet.settings import FROM_CONF, Positive, defaults_from, settings
from pdnet.skeleton import PoseSequence, get_layout
from pdnet.transforms.tracks import FilmedPose

SIZE_PX = (640, 480)
# The detector saw each frame resized to a square: all cameras' keypoints end at this width and height.
SQUEEZED_PX = 256
_NOT_SQUEEZED = (
    f"it lies outside the release's {SQUEEZED_PX} × {SQUEEZED_PX} pixels, so it is not stretched; "
    "if no clip is squeezed, train with data.squeezed=false"
)


@dataclass(frozen=True)
class _Stretched(FilmedPose):
    """A stretched clip. Its digest is that of the file's values, so that a model trained on those recognises it."""

    original: bytes = field(default=b"", repr=False)

    @property
    def content(self) -> bytes:
        return self.original


@settings
@defaults_from("data/remap_turns", "data")
class RemapTurns(Cohort):
    """conf/data/remap_turns.yaml explains each field."""

    name: ClassVar[str] = "remap_turns"
    label_files: ClassVar[str] = remap.LABEL_FILES
    credit: ClassVar[str] = remap.CREDIT

    root: Path
    use_3d: bool = FROM_CONF
    focal_px: Positive | None = FROM_CONF
    squeezed: bool = FROM_CONF

    @property
    def usual_task(self) -> str:
        return "angle"

    @property
    def classes(self) -> tuple[str, ...]:
        return ANGLE_BINS

    def recordings(self, labelled: bool = True) -> list[Recording]:
        named = [(path, path.absolute().parent.parent.name) for path in find_files(self.root, r"keypoints\.csv")]
        names = {path: name for path, name in named if re.fullmatch(remap.CLIP_NAME, name, re.IGNORECASE)}
        expected = "the REMAP folder that holds Turning/, with files such as Pt204_C_n_350/input_2D/keypoints.csv"
        require_found(self.root, list(names), expected)
        sheet = remap.LabelSheet(self.root, "Turning_human_labels", "Turn ID", "turning_angle") if labelled else None
        recordings = []
        for path, name in names.items():
            clip = remap.ClipName.parse(name)
            row = sheet.row(clip) if sheet else None
            if sheet is None or row is None or is_blank(row.cells[2]):
                recordings.append(Recording(name, clip.subject, path))
                continue
            angle = re.fullmatch(r"(\d+)[_ ]*(degrees|°)?", row.cells[2], re.IGNORECASE)
            if angle is None:
                raise FileError(sheet.path, f"line {row.line}: expected an angle as 90_degrees, found {row.cells[2]!r}")
            recordings.append(Recording(name, clip.subject, path, angle[1], conditions=sheet.conditions(row)))
        return recordings

    def _lifted_file(self, recording: Recording) -> Path | None:
        assert recording.path is not None
        path = recording.path.absolute().parent.parent / "input_3D" / "keypoints3d.csv"
        return path if self.use_3d and path.is_file() else None

    def files(self, recordings: list[Recording]) -> list[Path]:
        return [*super().files(recordings), *filter(None, map(self._lifted_file, recordings))]

    def fingerprint(self, recordings: list[Recording]) -> str:
        lifted = [Recording(r.id, "3D", path) for r in recordings if (path := self._lifted_file(r))]
        return super().fingerprint(recordings + lifted)

    def read(self, recording: Recording) -> FilmedPose:
        assert recording.path is not None
        pose = read_turn(recording.path)
        path = self._lifted_file(recording)
        lifted = read_turn(path, 3) if path else None
        if path and lifted and len(lifted) != len(pose):
            raise FileError(path, f"input_3D has {len(lifted)} frames, and input_2D has {len(pose)}")
        seen = pose.keypoints[pose.visible]
        outside = self.squeezed and len(seen) > 0 and bool((np.median(seen, axis=0) > SQUEEZED_PX).any())
        if outside or not self.squeezed:
            return FilmedPose(pose, SIZE_PX, self.focal_px, lifted=lifted, notes=(_NOT_SQUEEZED,) * outside)
        stretched = replace(pose, keypoints=pose.keypoints * np.divide(SIZE_PX, SQUEEZED_PX))
        return _Stretched(stretched, SIZE_PX, self.focal_px, lifted=lifted, original=pose.content)


def read_turn(path: Path, dimensions: int = 2) -> PoseSequence:
    """Rows of 17 joints in Human3.6M's order."""
    joints = get_layout("h36m17").joints
    points = read_numbers(path, dimensions * len(joints)).reshape(-1, len(joints), dimensions)
    if dimensions == 2:
        points[(points == 0).all(axis=-1)] = np.nan
    return PoseSequence(points, joints, remap.FPS, "px" if dimensions == 2 else "unknown")
