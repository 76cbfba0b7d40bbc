"""A cohort after preprocessing: one sample per usable recording, and a note on every other."""

import sys
from collections.abc import Callable, Collection
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pdnet.datasets.cohort import COVARIATE_PREFIX, TIED_WITH, Cohort, Recording
from pdnet.datasets.covariates import covariate_cells
from pdnet.datasets.rows import Rows
from pdnet.errors import PdnetError
from pdnet.io.files import FileError, digest
from pdnet.io.pieces import progress
from pdnet.preprocess.base import (
    Bundle,
    LayoutError,
    Preparer,
    Source,
    Windows,
    doubts_of,
    explained_by,
    notes_of,
    pose_of,
)
from pdnet.settings import settings
from pdnet.skeleton import PoseSequence

SHORTCUTS = ["duration_s", "fps", "body_size", "missing_share"]
NOTE_COLUMNS = ["id", "action", "reason"]
Cut = Callable[[Source], list[Windows]]


@settings
class CohortInfo:
    name: str
    classes: tuple[str, ...]
    ordered: bool
    simulated: bool
    credit: str
    fingerprint: str
    task: str = "classes"


class _ReadOnUse:
    """A field that takes an array or `Rows`, and gives an array. The `Rows` are kept as `rows`."""

    def __get__(self, samples: "Samples | None", kind: type) -> np.ndarray:
        if samples is None:
            raise AttributeError  # which tells a dataclass that the field has no default
        if samples.rows.chosen is not None or isinstance(samples.rows.whole, np.memmap):
            self.__set__(samples, samples.rows[:])
        return samples.rows.whole

    def __set__(self, samples: "Samples", windows: np.ndarray | Rows) -> None:
        vars(samples)["_rows"] = windows if isinstance(windows, Rows) else Rows(np.asarray(windows))


@dataclass(frozen=True)
class Samples:
    """
    table: a row per sample: id, subject, target, session (a number shared by samples that may be
        paired), digest (of the keypoints), the SHORTCUTS, the recording's conditions, and if it is labelled its
        covariates and its joints' means and spreads.
    windows: [window, ...], as in `Windows`; `sample` [window] gives each one's row. Using it reads them all into
        memory, as does `dataclasses.replace`; `rows` and `but` do not.
    notes: a row per recording that is skipped or repaired, and per warning.
    """

    cohort: CohortInfo
    table: pd.DataFrame
    notes: pd.DataFrame
    windows: _ReadOnUse = _ReadOnUse()
    sample: np.ndarray  # type: ignore[misc]
    direction: np.ndarray  # type: ignore[misc]
    start_s: np.ndarray  # type: ignore[misc]

    @property
    def rows(self) -> Rows:
        """The windows, wherever they lie."""
        return vars(self)["_rows"]

    def but(self, **changes: Any) -> "Samples":
        return replace(self, windows=changes.pop("windows", self.rows), **changes)

    @property
    def labels(self) -> np.ndarray:
        """[sample] class indices."""
        return pd.Index(self.cohort.classes).get_indexer(self.table["target"])

    @property
    def tied_labels(self) -> np.ndarray:
        """[sample] class indices: the other class where the raters' mean lies between two, and otherwise the label."""
        if TIED_WITH not in self.table:
            return self.labels
        tied = pd.Index(self.cohort.classes).get_indexer(self.table[TIED_WITH])
        return np.where(tied < 0, self.labels, tied)

    def identity(self) -> str:
        """A digest of all that a prediction or a heatmap can depend on."""
        columns = self.table[["id", "subject", "target", "session", "digest", *SHORTCUTS]]
        windows = (digest(block.tobytes()).encode() for block in self.rows.blocks())
        return digest(
            columns.to_csv().encode(errors="replace"), self.sample.tobytes(), self.direction.tobytes(), *windows
        )

    def joined(self, other: "Samples") -> "Samples":
        """These samples, then other people's from the same cohort."""
        other, names = other.but(sample=other.sample + len(self.table)), ("sample", "direction", "start_s")
        arrays = {name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in names}
        table = pd.concat([self.table, other.table], ignore_index=True)
        return self.but(table=table, windows=self.rows.joined(other.rows), **arrays)

    def of(self, subjects: tuple[str, ...] | list[str]) -> "Samples":
        """Only these people's samples."""
        return self.where(self.table["subject"].isin(subjects).to_numpy())

    def where(self, keep: np.ndarray) -> "Samples":
        """Only the samples at which `keep` is true."""
        chosen = keep[self.sample]
        return replace(
            self,
            table=self.table[keep].reset_index(drop=True),
            windows=self.rows.subset(chosen),
            sample=(np.cumsum(keep) - 1)[self.sample[chosen]],
            direction=self.direction[chosen],
            start_s=self.start_s[chosen],
        )

    def parts(self, windows: int) -> list[np.ndarray]:
        """Each part's samples: about this many windows, in whole sessions, since those are predicted together."""
        session = pd.factorize(self.table["session"])[0]
        sizes = np.bincount(session[self.sample], minlength=session.max() + 1)
        part = ((np.cumsum(sizes) - sizes) // windows)[session]
        return list(pd.Series(part).groupby(part).indices.values())

    def at(self, samples: np.ndarray) -> "Samples":
        """Only these samples, in their own order."""
        keep = np.zeros(len(self.table), dtype=bool)
        keep[samples] = True
        return self.where(keep)


def people_in(table: pd.DataFrame, digests: Collection[str], names: Collection[str]) -> set[str]:
    """The subjects in a table of samples who have one of these recordings, or one of these names."""
    return set(table["subject"][table["digest"].isin(digests) | table["subject"].isin(names)])


def describe(cohort: Cohort, recordings: list[Recording]) -> CohortInfo:
    return CohortInfo(
        name=cohort.name,
        classes=cohort.classes,
        ordered=cohort.ordered,
        simulated=cohort.simulated,
        credit=cohort.credit,
        fingerprint=cohort.fingerprint(recordings),
        task=cohort.chosen_task,
    )


def _layout_facts(source: Source) -> dict[str, str]:
    if not isinstance(source, PoseSequence | Bundle):
        return {"layout": "", "unseen_joints": ""}
    pose = pose_of(source)
    return {"layout": pose.layout.name, "unseen_joints": " ".join(np.array(pose.joints)[~pose.visible.max(axis=0)])}


@dataclass(frozen=True)
class _Prepared:
    """A recording's samples: their windows, and their cells in the table from the SHORTCUTS on."""

    samples: list[tuple[Windows, dict[str, Any]]]
    content: str
    warnings: tuple[str, ...]


def _prepare(
    cohort: Cohort, recording: Recording, options: Preparer, labelled: bool, cut: Cut | None
) -> _Prepared | tuple[bool, str]:
    """For a recording that cannot be used: whether that is for its layout, and the reason."""
    try:
        if recording.excluded or (labelled and recording.label is None and cohort.needs_labels):
            raise PdnetError(recording.excluded or "it has no label")
        source = cohort.read(recording)
        with explained_by(doubts := doubts_of(source)):
            parts = cut(source) if cut else [options.prepare(source)]
    except PdnetError as error:
        return isinstance(error, LayoutError), error.reason if isinstance(error, FileError) else str(error)

    def facts(windows: Windows) -> dict[str, Any]:
        shortcuts = (source.duration_s, source.fps, windows.body_height, source.missing_share)
        return (
            dict(zip(SHORTCUTS, map(float, shortcuts), strict=True))
            | _layout_facts(source)
            | {name: cell for name, cell in recording.conditions.items() if not name.startswith(COVARIATE_PREFIX)}
            | dict(windows.facts)
            | (options.summarise(source, windows) if labelled else {})
            | ({"target": recording.label} if recording.label else {})
        )

    warnings = (*notes_of(source), *(d.reason for d in doubts), *(text for part in parts for text in part.doubts))
    return _Prepared([(part, facts(part)) for part in parts], digest(source.content), warnings)


def prepare_samples(
    cohort: Cohort,
    options: Preparer,
    labelled: bool = True,
    store: Callable[[np.ndarray], None] | None = None,
    *,
    cut: Cut | None = None,
    spread: bool = True,
) -> Samples:
    """Read and preprocess every recording. One that cannot be used is skipped and noted.

    store: takes each recording's windows, which the result then lacks.
    cut: gives a recording's samples in place of `options.prepare`. They share its id, and several are never paired.
    spread: if false, this process does all the work.
    """
    recordings = cohort.recordings(labelled)
    paths: dict[str, object] = {}
    for recording in recordings:
        if recording.id in paths:
            raise PdnetError(f"two recordings are named {recording.id}: {paths[recording.id]} and {recording.path}")
        paths[recording.id] = recording.path
    rows, values, directions, starts, notes, failures = [], list[np.ndarray](), [], [], [], []
    sessions: dict[tuple[str, str, int], int] = {}
    owners: dict[str, str] = {}
    covariates = covariate_cells(cohort, recordings) if labelled else [{}] * len(recordings)
    work = partial(_prepare, cohort, options=options, labelled=labelled, cut=cut)
    with closing(cohort.each(work, recordings) if spread else (work(one) for one in recordings)) as results:
        shown = progress(results, "Reading", len(recordings), unit="recording")
        for recording, about, found in zip(recordings, covariates, shown, strict=True):
            # A copy filed under a second person would put one walk on both sides of a split.
            if labelled and isinstance(found, _Prepared):
                owner = owners.setdefault(found.content, recording.subject)
                found = found if owner == recording.subject else (False, f"it is a copy of a recording of {owner}")
            if not isinstance(found, _Prepared):
                notes.append((recording.id, "skipped", found[1]))
                failures.append((found[0], f"{recording.path or recording.id}: {found[1]}"))
                continue
            notes += [(recording.id, "warning", note) for note in found.warnings]
            if repairs := [repair for windows, _ in found.samples for repair in windows.repairs]:
                notes.append((recording.id, "repaired", "; ".join(repairs)))
            visit = recording.session if recording.session and len(found.samples) == 1 else f"id {recording.id}"
            for number, (windows, facts) in enumerate(found.samples):
                session = sessions.setdefault((recording.subject, visit, number), len(sessions))
                rows.append(
                    {"id": recording.id, "subject": recording.subject, "target": recording.label or ""}
                    | {"session": session, "digest": found.content}
                    | {sys.intern(name): value for name, value in facts.items()}
                    | about
                )
                (store or values.append)(windows.values)
                count = len(windows.values)
                directions.append(np.zeros(count, int) if windows.direction is None else windows.direction)
                starts.append(windows.start_s)
    if not rows:
        first = max(failures, key=lambda failure: failure[0])[1] if failures else "the cohort is empty"
        raise PdnetError(first if len(failures) < 2 else f"none of the {len(failures)} recordings is usable. {first}")
    if not labelled:
        notes += cohort.unread(recordings)
    table = pd.DataFrame(rows)
    return Samples(
        describe(cohort, recordings),
        table.astype(dict.fromkeys(table.columns[table.isna().any()], object)).fillna(""),
        pd.DataFrame(notes, columns=NOTE_COLUMNS),
        np.concatenate(values) if values else np.empty(0),
        np.repeat(np.arange(len(rows)), list(map(len, directions))),
        np.concatenate(directions),
        np.concatenate(starts),
    )
