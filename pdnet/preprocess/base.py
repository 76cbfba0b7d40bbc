"""What every way of preparing a recording for a model has in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from pdnet.errors import PdnetError, listed
from pdnet.preprocess.summary import summarise_pose
from pdnet.settings import settings
from pdnet.skeleton import PoseSequence


class Source(Protocol):
    """What a cohort reads from a recording: most often a `PoseSequence`."""

    @property
    def duration_s(self) -> float: ...

    @property
    def fps(self) -> float: ...

    @property
    def missing_share(self) -> float: ...

    @property
    def content(self) -> bytes:
        """The measured values, by which a copy is known."""


@dataclass(frozen=True)
class Bundle:
    """A pose sequence with notes on how it was read. Subclasses add more."""

    pose: PoseSequence
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def duration_s(self) -> float:
        return self.pose.duration_s

    @property
    def fps(self) -> float:
        return self.pose.fps

    @property
    def missing_share(self) -> float:
        return self.pose.missing_share

    @property
    def content(self) -> bytes:
        return self.pose.content


@dataclass(frozen=True)
class Windows:
    """One recording, ready for a model.

    values: [window, ...], laid out as the preparer says.
    start_s: [window], from the start of the recording.
    direction: [window], as in `Pass`, or 1 and -1 for two hands; None or 0 for a recording that has neither.
    facts: further columns for the table of samples.
    """

    values: np.ndarray
    start_s: np.ndarray
    body_height: float
    repairs: tuple[str, ...] = ()
    direction: np.ndarray | None = None
    facts: Mapping[str, str | float] = field(default_factory=dict)


@settings
class Preparer(ABC):
    """Stored with every model, so that training and prediction share it."""

    @abstractmethod
    def prepare(self, source: Source) -> Windows:
        """Raises PdnetError for a recording that cannot be used."""

    def summarise(self, source: Source, windows: Windows) -> dict[str, float]:
        """For the posture and movement baselines, from the part of the recording that the model reads."""
        return summarise_pose(pose_of(source)) if isinstance(source, PoseSequence | Bundle) else {}

    def describe(self) -> str:
        """What is read of a recording, for the model card."""
        return "the whole recording"


class LayoutError(PdnetError):
    """A recording's joints or dimensions do not fit the model."""


def pose_of(source: Source, joints: tuple[str, ...] = (), dimensions: int | None = None) -> PoseSequence:
    """The source's keypoints, which must have these joints and dimensions."""
    pose = source.pose if isinstance(source, Bundle) else source
    if not isinstance(pose, PoseSequence):
        raise LayoutError("it holds no keypoints, which this needs")
    if absent := [joint for joint in joints if not pose.has(joint)]:
        raise LayoutError(f"its layout ({pose.layout.name}) lacks joints that this needs: {listed(absent)}")
    if dimensions not in (None, found := pose.keypoints.shape[2]):
        raise LayoutError(f"it has {found}D keypoints, and this needs {dimensions}D ones")
    return pose


def notes_of(source: Source) -> tuple[str, ...]:
    return getattr(source, "notes", ())
