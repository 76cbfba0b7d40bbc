"""Which frame, person and hand each row of a keypoint table is of."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pdnet.errors import PdnetError
from pdnet.io.cells import Row, normalise_name
from pdnet.io.detections import Detections, from_zero
from pdnet.io.stamps import Stamps
from pdnet.io.tables import Table
from pdnet.io.time_columns import MOST_BACKWARD_SHARE, is_frame_clock, read_stamps

_FRAME = {"frame", "frames", "frameid", "frameindex", "framenumber", "frameidx", "framenum", "frameno"}
_PERSON = {"person", "personid", "track", "trackid", "individual"}
_HAND = {"hand", "handedness", "handid", "handindex", "handidx", "handlabel"}
_SIDES = {"left": "left", "l": "left", "lefthand": "left", "right": "right", "r": "right", "righthand": "right"}
_OTHER_HAND_SIZES = 0.5  # a hand that leaps by so many times its size, as its label changes, is another
_OTHER_BODY_SIZES = 0.15  # rows with one time that usually lie so far apart are of several bodies
_MOST_REPEATED_SHARE = 0.1  # of the rows, that give one person twice at one time


@dataclass(frozen=True)
class RowIndex:
    """`facts` has the rows' `frame`, and any `person`, `hand` and `side`. `hand` holds only within a frame.

    stamps: one for each frame that has a row, in the order of their numbers.
    """

    facts: pd.DataFrame
    stamps: Stamps | None = None
    notes: tuple[str, ...] = ()

    def detections(self, values: np.ndarray, channels: str | None) -> Detections:
        """`values` has a body for each row of `facts`."""
        stamps = self.stamps
        frame, frames = from_zero(self.facts["frame"])
        is_timed = stamps is not None and (stamps.ticks is not None or bool(stamps.unusable))
        if is_timed:
            numbers, frame = np.unique(frame, return_inverse=True)
            frames = len(numbers)
        return Detections(
            frame,
            frames,
            values,
            channels,
            fps=stamps.stated_hz if stamps and not is_timed else None,
            stamps=stamps if is_timed else None,
            identity=self.facts["person"].to_numpy() if "person" in self.facts else None,
            handedness=self.facts["side"].to_numpy() if "side" in self.facts else None,
            first_frame=0 if is_timed else int(self.facts["frame"].min()),
            notes=self.notes,
        )


def rows_as_frames(rows: Sequence[Row], empty_lines: Sequence[int]) -> RowIndex:
    """A row of empty cells between the others is a frame with nobody."""
    frame, count = from_zero(np.arange(len(rows)) + np.searchsorted(empty_lines, [row.line for row in rows]))
    notes = (f"{count - len(rows)} rows of empty cells are read as frames with nobody",) if count > len(rows) else ()
    return RowIndex(pd.DataFrame({"frame": frame}), notes=notes)


def index_rows(table: Table, above: Sequence[Row], points: np.ndarray | None, empty_lines: Sequence[int]) -> RowIndex:
    """`points` [row, joint, 2] are given if each row is a whole body. `above` are the rows over the headings."""
    facts = _people(table)
    stamps = read_stamps(table, above, is_frame_clock)
    if points is not None:
        stamps = stamps.of_values(points)
    ticks = stamps.ticks
    notes: tuple[str, ...] = ()
    column = next((k for k, heading in enumerate(table.headings) if normalise_name(heading) in _FRAME), None)
    frame = None if column is None else table.numbers_at(column)
    if frame is not None and ticks is not None and _wanders(ticks, frame):
        ticks = None
        stamps = replace(stamps, ticks=None, unusable=f"the column {stamps.clock!r} does not rise with the frames")
    if frame is None or (ticks is not None and not _agree(frame, ticks)):
        several = "a row per joint" if points is None else _several_bodies(facts, points, ticks)
        if not several:
            by_row = rows_as_frames(table.rows, empty_lines)
            frame = by_row.facts["frame"].to_numpy()
            notes = by_row.notes if ticks is None else ()
        elif ticks is None or not np.isfinite(ticks).all():
            raise PdnetError(f"a table of {several} needs a frame or time_s column, with a value in every row")
        else:
            frame = np.unique(ticks, return_inverse=True)[1]
            is_named = points is not None and list(facts) == ["person"] and facts["person"].nunique() > 1
            if is_named and facts.assign(frame=frame).duplicated().mean() > _MOST_REPEATED_SHARE:
                raise PdnetError(f"the column {stamps.clock!r} is too coarse to tell frames apart; add a frame column")
    numbers, first = np.unique(frame, return_index=True)
    stamps = replace(stamps.take(first), count=numbers)
    if ticks is not None:
        stamps = replace(stamps, ticks=pd.Series(ticks).groupby(frame).min().to_numpy())
    return RowIndex(facts.assign(frame=frame), stamps, notes)


def _people(table: Table) -> pd.DataFrame:
    facts = pd.DataFrame(index=range(len(table.rows)))
    for index, heading in enumerate(table.headings):
        if normalise_name(heading) in _PERSON | _HAND:
            cells = pd.Series(table.cells(index), dtype=object)
            key = "hand" if normalise_name(heading) in _HAND else "person"
            if key == "hand":
                cells = cells.map({cell: normalise_name(cell) for cell in set(cells)})
                if "side" not in facts or cells.isin(_SIDES).any():
                    facts["side"] = [_SIDES.get(cell, cell) for cell in cells]
            facts[key] = facts[key] + " " + cells if key in facts else cells
    return facts


def _wanders(ticks: np.ndarray, frame: np.ndarray) -> bool:
    """Whether a column often falls as the frames rise, as each frame's own duration does."""
    steps = np.diff(frame)
    is_ordered = bool((steps >= 0).all() and steps.any())
    return is_ordered and bool(np.mean(np.diff(ticks)[steps > 0] < 0) > MOST_BACKWARD_SHARE)


def _agree(frame: np.ndarray, ticks: np.ndarray) -> bool:
    """Whether the frame numbers are whole, and rise with the clock. They do not if either starts again."""
    if not np.isfinite(frame).all() or (frame % 1).any():
        return False
    known = np.isfinite(ticks)
    steps = np.diff(frame[known][np.lexsort((frame[known], ticks[known]))])
    return bool(steps.any() and (steps >= 0).all())


def _several_bodies(facts: pd.DataFrame, points: np.ndarray, ticks: np.ndarray | None) -> str:
    """What a frame may have several of, or nothing if each row is the next frame."""
    if "person" in facts and facts["person"].nunique() > 1:
        return "several people"
    if "hand" in facts:
        labels = facts["hand"].to_numpy()
        at = np.flatnonzero(labels[1:] != labels[:-1])  # the label of one hand may flicker
        if (_leaps(points[at], points[at + 1]) > _OTHER_HAND_SIZES).any():
            return "two hands"
    if ticks is not None:
        # Rows that share a time are several bodies, or one body under a coarse clock.
        at = np.flatnonzero(np.diff(ticks) == 0)
        leaps = _leaps(points[at], points[at + 1])
        if (leaps > _OTHER_BODY_SIZES).sum() > (leaps <= _OTHER_BODY_SIZES).sum():
            return "several people"
    return ""


def _leaps(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """How far each body [row, joint, 2] moves, in times its own size. It is NaN for one that is not seen."""
    moved = np.ma.masked_invalid(np.abs(after - before)).mean(axis=1).max(axis=1)
    size = np.ma.masked_invalid(before).ptp(axis=1).max(axis=1)
    return np.asarray(np.ma.filled(moved / size, np.nan))
