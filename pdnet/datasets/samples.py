"""A cohort after preprocessing: one sample per usable recording, and a note on every other."""

import sys
from collections.abc import Collection, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pdnet.datasets.cohort import COVARIATE_PREFIX, Cohort, Recording
from pdnet.datasets.covariates import covariate_cells
from pdnet.datasets.prepared import Cut, Failure, PreparedRecording, PreparedSample, exclusion_reason, prepare_each
from pdnet.datasets.rows import Rows
from pdnet.errors import PdnetError
from pdnet.settings import settings
from pdnet.transforms.base import Preparer

NOTE_COLUMNS = ["id", "action", "reason"]
# The public cohorts that share their people with another.
_STUDIES = {"remap_sts": "remap", "remap_turns": "remap", "ucsf_tables": "ucsf", "ucsf_tapping": "ucsf"}


class NothingUsable(PdnetError):
    """No recording of a cohort can be used. `notes` has the id, the action and the reason for each."""

    notes: Sequence[tuple[str, str, str]] = ()


@settings
class CohortInfo:
    """What a run and a model record about their cohort."""

    name: str
    classes: tuple[str, ...]
    ordered: bool
    simulated: bool
    credit: str
    fingerprint: str
    task: str = "classes"

    @property
    def study(self) -> str:
        """Within it, one name is one person."""
        return _STUDIES.get(self.name, self.name)


@dataclass(frozen=True)
class Samples:
    """A cohort after preprocessing.

    table: a row per sample: id, subject, target, session (a number shared by samples that may be
        paired), digest (of the keypoints), the SHORTCUTS, the recording's conditions, and if it is labelled its
        covariates and its joints' means and spreads. Otherwise it has `doubts`, a tuple of `Doubt`.
    rows: the windows [window, ...], as in `Windows`. They may be on disk, and are read as they are indexed.
    sample: [window], each window's row in `table`.
    notes: a row per recording that is skipped or repaired, and per warning.
    """

    cohort: CohortInfo
    table: pd.DataFrame
    notes: pd.DataFrame
    rows: Rows
    sample: np.ndarray
    direction: np.ndarray
    start_s: np.ndarray

    @cached_property
    def windows(self) -> np.ndarray:
        """All the rows, read into memory."""
        return self.rows[:]

    @property
    def labels(self) -> np.ndarray:
        """[sample] class indices."""
        return pd.Index(self.cohort.classes).get_indexer(self.table["target"])

    def recording_means(self) -> np.ndarray:
        """[sample, feature]: the mean of each sample's rows, where those are features."""
        return pd.DataFrame(self.windows.astype(float)).groupby(self.sample).mean().to_numpy(dtype=np.float32)

    def joined(self, other: "Samples") -> "Samples":
        """These samples, then other people's from the same cohort."""
        return replace(
            self,
            table=pd.concat([self.table, other.table], ignore_index=True),
            rows=self.rows.joined(other.rows),
            sample=np.concatenate([self.sample, other.sample + len(self.table)]),
            direction=np.concatenate([self.direction, other.direction]),
            start_s=np.concatenate([self.start_s, other.start_s]),
        )

    def of(self, subjects: tuple[str, ...] | list[str]) -> "Samples":
        """Only these people's samples."""
        return self.where(self.table["subject"].isin(subjects).to_numpy())

    def where(self, keep: np.ndarray) -> "Samples":
        """Only the samples at which `keep` is true."""
        chosen = keep[self.sample]
        return replace(
            self,
            table=self.table[keep].reset_index(drop=True),
            rows=self.rows.subset(chosen),
            sample=(np.cumsum(keep) - 1)[self.sample[chosen]],
            direction=self.direction[chosen],
            start_s=self.start_s[chosen],
        )

    def parts(self, windows: int) -> list[np.ndarray]:
        """Split the sample indices into parts of about this many windows. No session is split."""
        session = pd.factorize(self.table["session"])[0]
        sizes = np.bincount(session[self.sample], minlength=session.max() + 1)
        part = ((np.cumsum(sizes) - sizes) // windows)[session]
        return list(pd.Series(part).groupby(part).indices.values())

    def at(self, samples: np.ndarray) -> "Samples":
        """Only these samples, in their own order."""
        keep = np.zeros(len(self.table), dtype=bool)
        keep[samples] = True
        return self.where(keep)


def digests_in(cells: Iterable[str]) -> set[str]:
    """The digests of the recordings in cells of the column `digest`. A visit's cell lists several."""
    return {each for cell in cells for each in cell.split()}


def people_in(table: pd.DataFrame, digests: Collection[str], names: Collection[str]) -> set[str]:
    """The subjects in a table of samples who have one of these recordings, or one of these names."""
    known = digests_in(digests)
    is_known = [not known.isdisjoint(cell.split()) for cell in table["digest"]]
    return set(table["subject"][np.array(is_known, dtype=bool) | table["subject"].isin(names)])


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


def prepare_samples(
    cohort: Cohort,
    options: Preparer,
    labelled: bool = True,
    *,
    cut: Cut | None = None,
    spread: bool = True,
    recordings: list[Recording] | None = None,
) -> Samples:
    """Read and preprocess every recording. One that cannot be used is skipped and noted.

    cut: gives a recording's samples in place of `options.prepare`. They share its id, and several are never paired.
    spread: whether worker processes may share the work.
    recordings: the cohort's, if they are listed already.
    """
    recordings = cohort.recordings(labelled) if recordings is None else recordings
    with closing(prepare_each(cohort, recordings, options, labelled, cut, spread)) as results:
        return assemble_samples(cohort, describe(cohort, recordings), recordings, results, labelled)


def assemble_samples(
    cohort: Cohort,
    info: CohortInfo,
    recordings: list[Recording],
    results: Iterable[PreparedRecording | Failure | None],
    labelled: bool,
    stored: Rows | None = None,
) -> Samples:
    """Join each recording's result to its name and label. `stored` holds the windows, if the results lack them."""
    covariates = check_recordings(cohort, recordings, labelled)
    rows = []
    values = []
    directions = []
    starts = []
    notes = []
    failures = []
    is_kept: list[bool] = []  # for each window of the results
    sessions: dict[tuple[str, str, int], int] = {}
    owners: dict[str, str] = {}
    for recording, covariate_row, result in zip(recordings, covariates, results, strict=True):
        found = result or Failure(exclusion_reason(cohort, recording, labelled) or "")
        if isinstance(found, PreparedRecording):
            # A copy under a second person's name would put the same recording in both training and test data.
            owner = owners.setdefault(found.content, recording.subject) if labelled else recording.subject
            is_kept += [owner == recording.subject] * sum(len(sample.direction) for sample in found.samples)
            if owner != recording.subject:
                found = Failure(f"it is a copy of a recording of {owner}")
        if isinstance(found, Failure):
            notes.append((recording.id, "skipped", found.reason))
            failures.append(replace(found, reason=f"{recording.path or recording.id}: {found.reason}"))
            continue
        notes += [(recording.id, "warning", note) for note in found.warnings]
        if repairs := [repair for sample in found.samples for repair in sample.repairs]:
            notes.append((recording.id, "repaired", "; ".join(repairs)))
        is_paired = recording.session not in (None, "") and len(found.samples) == 1
        visit = str(recording.session) if is_paired else f"id {recording.id}"
        for number, sample in enumerate(found.samples):
            session = sessions.setdefault((recording.subject, visit, number), len(sessions))
            rows.append(_row(recording, session, found.content, sample) | covariate_row)
            values.append(sample.values)
            directions.append(sample.direction)
            starts.append(sample.start_s)
    if not rows:
        first = max(failures, key=lambda failure: failure.of_layout).reason if failures else "the cohort is empty"
        error = NothingUsable(
            first if len(failures) < 2 else f"none of the {len(failures)} recordings is usable. {first}"
        )
        error.notes = notes
        raise error
    if not labelled:
        notes += cohort.unread(recordings)
    if stored is None:
        stored = Rows(np.concatenate(list(map(np.asarray, values))))
    elif not all(is_kept):
        stored = stored.subset(np.array(is_kept))
    table = pd.DataFrame(rows)
    return Samples(
        info,
        table.astype(dict.fromkeys(table.columns[table.isna().any()], object)).fillna(""),
        pd.DataFrame(notes, columns=NOTE_COLUMNS),
        stored,
        np.repeat(np.arange(len(rows)), list(map(len, directions))),
        np.concatenate(directions),
        np.concatenate(starts),
    )


def check_recordings(cohort: Cohort, recordings: list[Recording], labelled: bool) -> list[dict[str, str]]:
    """Refuse what is wrong with the list itself, before any file is read. Returns each recording's covariates."""
    paths: dict[str, object] = {}
    for recording in recordings:
        if recording.id in paths:
            raise PdnetError(f"two recordings are named {recording.id}: {paths[recording.id]} and {recording.path}")
        paths[recording.id] = recording.path
    return covariate_cells(cohort, recordings) if labelled else [{}] * len(recordings)


def _row(recording: Recording, session: int, content: str, sample: PreparedSample) -> dict[str, Any]:
    conditions = {name: cell for name, cell in recording.conditions.items() if not name.startswith(COVARIATE_PREFIX)}
    row = {"id": recording.id, "subject": recording.subject, "target": "", "session": session, "digest": content}
    row |= {sys.intern(name): value for name, value in (sample.facts | conditions | sample.summary).items()}
    return row | ({} if recording.label in (None, "") else {"target": str(recording.label)})
