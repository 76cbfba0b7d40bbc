"""REMAP's sit-to-stands, with MDS-UPDRS item 3.9 as 0, 1 or 2 (2 and above)."""

import math
from pathlib import Path
from typing import ClassVar

import numpy as np

from pdnet.datasets import remap
from pdnet.datasets.cohort import Cohort, Recording, require_found
from pdnet.io.files import FileError, find_files
from pdnet.io.tables import read_numbers
from pdnet.settings import settings
from pdnet.skeleton import PoseSequence, get_layout
from pdnet.skeleton.sequence import MAX_DURATION_S

_MAX_SCORE = 4
_TOP_CLASS = 2  # higher scores join this class


@settings
class RemapSitToStand(Cohort):
    name: ClassVar[str] = "remap_sts"
    label_files: ClassVar[str] = remap.LABEL_FILES
    credit: ClassVar[str] = remap.CREDIT

    root: Path

    @property
    def classes(self) -> tuple[str, ...]:
        return ("0", "1", "2")

    def recordings(self, labelled: bool = True) -> list[Recording]:
        files = require_found(
            self.root,
            find_files(self.root, remap.CLIP_NAME + r"\.csv"),
            "the REMAP folder that holds SitToStand/, with files such as Pt204_C_n_301.csv",
        )
        clips = [(path, remap.ClipName.parse(path.name)) for path in files]
        if not labelled:
            return [Recording(path.stem, clip.subject, path) for path, clip in clips]
        sheet = remap.LabelSheet(
            self.root, "SitToStand_human_labels", "Transition ID", "MDS-UPDRS_score_3.9_arising_from_chair"
        )
        recordings = []
        for path, clip in clips:
            row = sheet.row(clip)
            if row is None or math.isnan(score := sheet.number(row, 2)):
                recordings.append(Recording(path.stem, clip.subject, path))
                continue
            if score not in range(_MAX_SCORE + 1):
                raise FileError(
                    sheet.path, f"line {row.line}: expected a score from 0 to {_MAX_SCORE}, found {score:g}"
                )
            label = str(min(int(score), _TOP_CLASS))
            recordings.append(Recording(path.stem, clip.subject, path, label, conditions=sheet.conditions(row)))
        return recordings

    def read(self, recording: Recording) -> PoseSequence:
        assert recording.path is not None
        return read_sit_to_stand(recording.path)


def read_sit_to_stand(path: Path) -> PoseSequence:
    """Rows of frame, time, then x and y of the 25 BODY_25 joints; (0, 0) is missing."""
    joints = get_layout("body25").joints
    rows = read_numbers(path, 2 + 2 * len(joints))
    frames = rows[:, 0] - rows[0, 0]
    if not (np.all(np.diff(frames) > 0) and np.all(frames % 1 == 0) and frames[-1] < MAX_DURATION_S * remap.FPS):
        raise FileError(path, "expected rising whole frame numbers in the first column")
    points = np.full((int(frames[-1]) + 1, len(joints), 2), np.nan)
    points[frames.astype(int)] = rows[:, 2:].reshape(len(rows), -1, 2)
    points[(points == 0).all(axis=-1)] = np.nan
    return PoseSequence(points, joints, remap.FPS, "px")
