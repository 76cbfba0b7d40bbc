"""UCSF's frontal walks and finger tapping (Deng et al. 2024): a recording per person and medication state."""

import math
import re
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np

from pdnet.datasets.cohort import CLINICAL_SCORE, Cohort, Recording, require_found
from pdnet.errors import PdnetError
from pdnet.io.files import FileError, file_errors, find_files
from pdnet.io.rows import read_rows
from pdnet.io.tables import Table, numbers_of
from pdnet.measures.deng import Exam
from pdnet.measures.hands import HAND_COLUMN, split_hands
from pdnet.settings import FROM_CONF, Verbatim, defaults_from, settings
from pdnet.skeleton import PoseSequence, get_layout
from pdnet.transforms.base import Bundle
from pdnet.transforms.resample import on_even_clock
from pdnet.transforms.size import Proportions

CREDIT = "UCSF gait and finger tapping (Deng et al. 2024, CC BY-NC-ND 4.0), scored by its neurologist"
SIZE_PX = (1920, 1080)
# The highest MDS-UPDRS points in the class `low`.
_MAX_LOW_TOTAL = 32
_MAX_LOW_ITEM_SCORE = 1
_MIN_RAISED_SINE = 0.3  # of the palm's angle above the horizontal, which is then about 17 degrees
_TAPPING_ITEMS = {"left": "3.4.lue", "right": "3.4.rue"}
_NAME = r"google_(?P<person>\d+)_(?:(?P<state>on|off)_)?(?P<task>gait|fingertap).*\.csv"


@settings
@defaults_from("data/ucsf", "data")
class ScoredByUpdrs(Cohort):
    """Two classes from MDS-UPDRS part III. conf/data/ucsf.yaml explains the fields."""

    credit: ClassVar[str] = CREDIT

    root: Path
    target: Verbatim = FROM_CONF
    high_above: float | None = FROM_CONF

    @property
    def classes(self) -> tuple[str, ...]:
        return ("low", "high")

    def _items(self, headings: list[str], prefix: str) -> list[str]:
        """The target's columns: an item such as 3.4 has one per limb."""
        name = prefix + self.target
        items = [
            heading for heading in headings if re.fullmatch(re.escape(name) + r"(\.[a-z]+)?", heading.strip().lower())
        ]
        if not items:
            raise PdnetError(f"data.target={self.target} is neither total nor an item such as '3.10' or 3.4.rue")
        return items

    def _label(self, score: float) -> str | None:
        limit = self.high_above
        if limit is None:
            limit = _MAX_LOW_TOTAL if self.target == "total" else _MAX_LOW_ITEM_SCORE
        return None if math.isnan(score) else self.classes[int(score > limit)]


@settings
class Ucsf(ScoredByUpdrs):
    name: ClassVar[str] = "ucsf"
    label_files: ClassVar[str] = r"motor_scales_all.*\.(xlsx?|csv)"

    @cached_property
    def _files(self) -> dict[tuple[str, str], dict[str, Path]]:
        """Each visit's files. A file's name gives the person. Of two files of one task, the shorter name wins."""
        expected = "the UCSF folder, with files such as dataset/ID/google_ID_off_gait.csv"
        visits: dict[tuple[str, str], dict[str, Path]] = {}
        for path in sorted(require_found(self.root, find_files(self.root, _NAME), expected), key=lambda p: len(p.name)):
            person, state, task = re.findall(_NAME, path.name.lower())[0]
            visits.setdefault((person, state or "unknown"), {}).setdefault(task, path)
        return dict(sorted(visits.items()))

    @cached_property
    def _scores(self) -> dict[tuple[str, str], float]:
        sheets = require_found(self.root, find_files(self.root, self.label_files), "motor_scales_all_*.xlsx")
        table = Table.read(sheets[-1], ["pidn", "pd.meds", "off.exam"], "Sheet1")
        columns = {}
        for state in ("off", "on"):
            names = (
                [f"updrs.part.3.{state}"] if self.target == "total" else self._items(table.headings, f"updrs.{state}.")
            )
            values = table.numbers(names)
            columns[state] = np.where(values < 0, np.nan, values).max(axis=1)
        scores: dict[tuple[str, str], float] = {}
        for index, (person, medicated, examined) in enumerate(table.numbers(["pidn", "pd.meds", "off.exam"])):
            off = columns["off"][index] if examined == 1 else math.nan
            on = columns["on"][index]
            # Somebody on no medication had one examination, which stands in the on columns.
            scores |= {(f"{person:.0f}", "off"): on if medicated == 0 else off, (f"{person:.0f}", "on"): on}
        return scores

    def recordings(self, labelled: bool = True) -> list[Recording]:
        recordings = []
        for (person, state), files in self._files.items():
            score = self._scores.get((person, state), math.nan) if labelled else math.nan
            conditions = {"medication": state, CLINICAL_SCORE: "" if math.isnan(score) else f"{score:g}"}
            path = files.get("gait") or files["fingertap"]
            recordings.append(Recording(f"{person}_{state}", person, path, self._label(score), conditions=conditions))
        return recordings

    def files(self, recordings: list[Recording]) -> list[Path]:
        return [path for files in self._files.values() for path in files.values()]

    def fingerprint(self, recordings: list[Recording]) -> str:
        tapping = [Recording(path.name, "", path) for files in self._files.values() if (path := files.get("fingertap"))]
        return super().fingerprint(recordings + tapping)

    def read(self, recording: Recording) -> Exam:
        parts = {}
        notes = []
        for task, path in self._files[recording.subject, recording.conditions["medication"]].items():
            try:
                parts[task] = read_ucsf(path, task == "fingertap")
            except FileError as error:
                notes.append(f"{path.name}: {error.reason}")
        if "gait" in parts and (upright := _in_portrait(parts["gait"])):
            parts["gait"] = upright
            notes.append("its walk is read as filmed in portrait, since only then do the bones fit a person")
        if not parts:
            raise PdnetError("; ".join(notes))
        return Exam(
            parts.get("gait") or parts["fingertap"], parts.get("gait"), parts.get("fingertap"), notes=tuple(notes)
        )


@settings
@defaults_from("data/ucsf_tapping", "data")
class UcsfTapping(Ucsf):
    """The tapping hand alone. A file holds both hands in turn."""

    target: Verbatim = FROM_CONF

    def recordings(self, labelled: bool = True) -> list[Recording]:
        found = [(r, self._files[r.subject, r.conditions["medication"]]) for r in super().recordings(labelled)]
        return [replace(recording, path=files["fingertap"]) for recording, files in found if "fingertap" in files]

    def read(self, recording: Recording) -> Exam:
        assert recording.path is not None
        hand = read_ucsf(recording.path, hands=True)
        return Exam(hand, None, hand)


@settings
class UcsfHands(Cohort):
    """Each hand of a visit, with its own side's score of item 3.4.

    A hand is left out unless its file shows two hands whose places and shapes agree on their sides.
    """

    name: ClassVar[str] = Ucsf.name  # they are the same people
    credit: ClassVar[str] = CREDIT
    label_files: ClassVar[str] = Ucsf.label_files

    root: Path

    @property
    def classes(self) -> tuple[str, ...]:
        return ("0", "1", "2", "3", "4")

    def recordings(self, labelled: bool = True) -> list[Recording]:
        recordings = []
        for side, item in _TAPPING_ITEMS.items():
            for visit in UcsfTapping(root=self.root, target=item).recordings(labelled):
                label = visit.conditions[CLINICAL_SCORE] or None
                conditions = {**visit.conditions, HAND_COLUMN: side}
                recordings.append(replace(visit, id=f"{visit.id}_{side}", label=label, conditions=conditions))
        return sorted(recordings, key=lambda recording: recording.id)

    def read(self, recording: Recording) -> Bundle:
        assert recording.path is not None
        side = recording.conditions[HAND_COLUMN]
        if (hand := split_hands(read_ucsf(recording.path, hands=True)).get(side)) is None:
            raise PdnetError("its file does not show a left and a right hand that can be told apart")
        seen = np.flatnonzero(hand.visible.any(axis=1))
        return Bundle(hand.frames(seen[0], seen[-1] + 1), side=side)


def read_ucsf(path: Path, hands: bool) -> PoseSequence:
    """Rows of microseconds, a count, then x, y, z as shares of the picture. Of hands, the raised one is kept."""
    joints = get_layout("mediapipe_hand" if hands else "mediapipe_pose").joints
    rows = read_rows(path)
    width = 3 * len(joints)
    with file_errors(path):
        most = max((len(row.cells) - 2) // width for row in rows) if rows else 0
        if most < 1:
            raise PdnetError(f"expected rows of a time, a count and {width} coordinates")
        table = numbers_of(rows, 2 + most * width)
        times, first = np.unique(table[:, 0][np.isfinite(table[:, 0])], return_index=True)
        bodies = table[np.isfinite(table[:, 0])][first, 2:].reshape(len(times), most, -1, 3)[..., :2] * SIZE_PX
        points, fps = on_even_clock(_raised_hand(bodies) if hands else bodies[:, 0], times / 1e6)
        return PoseSequence(points, joints, fps, "px")


def _in_portrait(body: PoseSequence) -> PoseSequence | None:
    """The walk rescaled as a portrait video, if its bones fit a person better that way.

    The release gives no image sizes, and some phones were held upright. The same test does not work for a hand.
    """
    turned = replace(body, keypoints=body.keypoints / SIZE_PX * SIZE_PX[::-1])
    wide = Proportions.of(body)
    tall = Proportions.of(turned)
    return turned if wide and tall and tall.fits_better_than(wide) else None


def _raised_hand(hands: np.ndarray) -> np.ndarray:
    """From [frame, hand, joint, 2], the hand whose knuckles point up; NaN unless there is exactly one."""
    palm = (hands[:, :, 5] + hands[:, :, 17]) / 2 - hands[:, :, 0]
    raised = -palm[..., 1] > _MIN_RAISED_SINE * np.linalg.norm(palm, axis=-1)
    chosen = hands[np.arange(len(hands)), raised.argmax(axis=1)]
    # One hand is sometimes reported twice.
    apart = np.linalg.norm(hands[:, :, 0] - chosen[:, None, 0], axis=-1) > np.linalg.norm(palm, axis=-1)
    return np.where((raised.any(axis=1) & ~(raised & apart).any(axis=1))[:, None, None], chosen, np.nan)
