"""Read and preprocess each recording of a cohort. The results hold no names and no labels."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pdnet.datasets.cohort import Cohort, Recording
from pdnet.doubts import DOUBTS
from pdnet.errors import PdnetError
from pdnet.io.files import FileError, digest
from pdnet.measures.hands import only_named_hand
from pdnet.measures.tapping import TappingFeatures
from pdnet.progress import progress
from pdnet.skeleton import PoseSequence
from pdnet.transforms.base import (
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
from pdnet.transforms.pipeline import Preprocessing

# Facts about a recording from which a model could guess the label without seeing any movement.
SHORTCUTS = ["duration_s", "fps", "body_size", "missing_share"]
Cut = Callable[[Source], list[Windows]]


@dataclass(frozen=True)
class PreparedSample:
    """`values`, `direction` and `start_s` have a row per window, as in `Windows`. `values` is None if it is on disk.

    facts, summary: its cells in the table of samples, before and after the recording's conditions.
    """

    values: np.ndarray | None
    direction: np.ndarray
    start_s: np.ndarray
    facts: dict[str, Any]
    summary: dict[str, Any]
    repairs: tuple[str, ...]


@dataclass(frozen=True)
class PreparedRecording:
    """One recording's samples. `content` is a digest of its keypoints, which reveals a copy."""

    samples: list[PreparedSample]
    content: str
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Failure:
    """Why a recording could not be used. `of_layout` marks one that lacks the joints or the dimensions."""

    reason: str
    of_layout: bool = False


def exclusion_reason(cohort: Cohort, recording: Recording, labelled: bool) -> str | None:
    """Why a recording is not even read."""
    unlabelled = labelled and recording.label is None and cohort.needs_labels
    return recording.excluded or ("it has no label" if unlabelled else None)


def part_read_by(options: Preparer, source: Source) -> Source:
    """A model of a hand reads only the hand that a manifest names."""
    is_of_hand = isinstance(options, TappingFeatures) or (isinstance(options, Preprocessing) and options.kind == "hand")
    return only_named_hand(source) if is_of_hand else source


def prepare_each(
    cohort: Cohort,
    recordings: list[Recording],
    options: Preparer,
    labelled: bool,
    cut: Cut | None = None,
    spread: bool = True,
) -> Generator[PreparedRecording | Failure | None, None, None]:
    """A result for each recording, or None for an excluded one. `prepare_samples` explains the arguments."""
    work = partial(_prepare, cohort, options=options, labelled=labelled, cut=cut)
    with closing(cohort.each(work, recordings) if spread else (work(one) for one in recordings)) as results:
        yield from progress(results, "Reading", len(recordings), unit="recording")


def _prepare(
    cohort: Cohort, recording: Recording, options: Preparer, labelled: bool, cut: Cut | None
) -> PreparedRecording | Failure | None:
    if exclusion_reason(cohort, recording, labelled):
        return None
    try:
        whole = cohort.read(recording)
        source = part_read_by(options, whole)
        with explained_by(doubts := doubts_of(source)):
            parts = cut(source) if cut else [options.prepare(source)]
    except PdnetError as error:
        return Failure(error.reason if isinstance(error, FileError) else str(error), isinstance(error, LayoutError))

    def sample(windows: Windows) -> PreparedSample:
        shortcuts = (source.duration_s, source.fps, windows.body_height, source.missing_share)
        facts: dict[str, Any] = dict(zip(SHORTCUTS, map(float, shortcuts), strict=True)) | _layout_facts(source)
        summary = dict(windows.facts) | (options.summarise(source, windows) if labelled else {})
        if not labelled:
            facts[DOUBTS] = (*doubts, *windows.doubts)
        direction = np.zeros(len(windows.values), int) if windows.direction is None else windows.direction
        return PreparedSample(windows.values, direction, windows.start_s, facts, summary, tuple(windows.repairs))

    warnings = [*notes_of(source), *(text for part in parts for text in part.warnings)]
    if labelled:  # otherwise the doubts go into the rows of predictions
        warnings += [doubt.reason for doubt in (*doubts, *(doubt for part in parts for doubt in part.doubts))]
    return PreparedRecording(list(map(sample, parts)), digest(whole.content), tuple(warnings))


def _layout_facts(source: Source) -> dict[str, str]:
    if not isinstance(source, PoseSequence | Bundle):
        return {"layout": "", "unseen_joints": ""}
    pose = pose_of(source)
    return {"layout": pose.layout.name, "unseen_joints": " ".join(np.array(pose.joints)[~pose.visible.max(axis=0)])}
