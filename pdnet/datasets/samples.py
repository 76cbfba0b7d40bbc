"""A cohort after preprocessing: one sample per usable recording, and a note on every other."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from pdnet.datasets.cohort import Cohort, Recording
from pdnet.errors import PdnetError
from pdnet.io.files import FileError, digest
from pdnet.preprocess.base import Bundle, LayoutError, Preparer, Source, notes_of, pose_of
from pdnet.settings import settings
from pdnet.skeleton import PoseSequence

SHORTCUTS = ["duration_s", "fps", "body_size", "missing_share"]
NOTE_COLUMNS = ["id", "action", "reason"]


@settings
class CohortInfo:
    name: str
    classes: tuple[str, ...]
    ordered: bool
    simulated: bool
    credit: str
    fingerprint: str
    task: str = "classes"


@dataclass(frozen=True)
class Samples:
    """
    table: a row per sample: id, subject, target, session (a number shared by samples that may be
        paired), digest (of the keypoints), the SHORTCUTS, the recording's conditions, and if it is labelled its
        joints' means and spreads.
    windows: [window, ...], as in `Windows`; `sample` [window] gives each one's row.
    notes: a row per recording that is skipped or repaired, and per warning.
    """

    cohort: CohortInfo
    table: pd.DataFrame
    notes: pd.DataFrame
    windows: np.ndarray
    sample: np.ndarray
    direction: np.ndarray
    start_s: np.ndarray

    @property
    def labels(self) -> np.ndarray:
        """[sample] class indices."""
        return pd.Index(self.cohort.classes).get_indexer(self.table["target"])

    def joined(self, other: "Samples") -> "Samples":
        """These samples, then other people's from the same cohort."""
        other = replace(other, sample=other.sample + len(self.table))
        names = ("windows", "sample", "direction", "start_s")
        arrays: dict[str, Any] = {name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in names}
        return replace(self, table=pd.concat([self.table, other.table], ignore_index=True), **arrays)

    def of(self, subjects: tuple[str, ...] | list[str]) -> "Samples":
        """Only these people's samples."""
        return self.where(self.table["subject"].isin(subjects).to_numpy())

    def where(self, keep: np.ndarray) -> "Samples":
        """Only the samples at which `keep` is true."""
        chosen = keep[self.sample]
        return replace(
            self,
            table=self.table[keep].reset_index(drop=True),
            windows=self.windows[chosen],
            sample=(np.cumsum(keep) - 1)[self.sample[chosen]],
            direction=self.direction[chosen],
            start_s=self.start_s[chosen],
        )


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


def prepare_samples(cohort: Cohort, options: Preparer, labelled: bool = True) -> Samples:
    """Read and preprocess every recording. One that cannot be used is skipped and noted."""
    recordings = cohort.recordings(labelled)
    rows, parts, notes, failures = [], [], [], []
    sessions: dict[tuple[str, str], int] = {}
    paths: dict[str, object] = {}
    owners: dict[str, str] = {}
    for recording in tqdm(recordings, "Reading", unit="recording", leave=False, disable=None):
        if recording.id in paths:
            raise PdnetError(f"two recordings are named {recording.id}: {paths[recording.id]} and {recording.path}")
        paths[recording.id] = recording.path
        try:
            if recording.excluded or (labelled and recording.label is None and cohort.needs_labels):
                raise PdnetError(recording.excluded or "it has no label")
            source = cohort.read(recording)
            windows = options.prepare(source)
            content = digest(source.content)
            # A copy filed under a second person would put one walk on both sides of a split.
            if labelled and owners.setdefault(content, recording.subject) != recording.subject:
                raise PdnetError(f"it is a copy of a recording of {owners[content]}")
        except PdnetError as error:
            reason = error.reason if isinstance(error, FileError) else str(error)
            notes.append((recording.id, "skipped", reason))
            failures.append((isinstance(error, LayoutError), f"{recording.path or recording.id}: {reason}"))
            continue
        notes += [(recording.id, "warning", note) for note in notes_of(source)]
        if windows.repairs:
            notes.append((recording.id, "repaired", "; ".join(windows.repairs)))
        session = sessions.setdefault((recording.subject, recording.session or f"id {recording.id}"), len(sessions))
        facts = (source.duration_s, source.fps, windows.body_height, source.missing_share)
        rows.append(
            {"id": recording.id, "subject": recording.subject, "target": recording.label or ""}
            | {"session": session, "digest": content}
            | dict(zip(SHORTCUTS, map(float, facts), strict=True))
            | _layout_facts(source)
            | dict(recording.conditions)
            | dict(windows.facts)
            | (options.summarise(source, windows) if labelled else {})
            | ({"target": recording.label} if recording.label else {})
        )
        parts.append(windows)
    if not rows:
        first = max(failures, key=lambda failure: failure[0])[1] if failures else "the cohort is empty"
        raise PdnetError(first if len(failures) < 2 else f"none of the {len(failures)} recordings is usable. {first}")
    return Samples(
        describe(cohort, recordings),
        pd.DataFrame(rows).fillna(""),
        pd.DataFrame(notes, columns=NOTE_COLUMNS),
        np.concatenate([part.values for part in parts]),
        np.repeat(np.arange(len(parts)), [len(part.values) for part in parts]),
        np.concatenate([np.zeros(len(p.values), int) if p.direction is None else p.direction for p in parts]),
        np.concatenate([part.start_s for part in parts]),
    )
