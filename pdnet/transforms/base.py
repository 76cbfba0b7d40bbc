"""What every way of preparing a recording for a model has in common, and the summary that baselines see."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from pdnet.doubts import EVERYTHING, Doubt
from pdnet.errors import PdnetError, listed
from pdnet.io.files import FileError
from pdnet.settings import settings
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import PARENTS
from pdnet.skeleton.sequence import joint_mapping_hint
from pdnet.transforms.own_steps import OwnStep
from pdnet.transforms.plausible import doubts_about
from pdnet.transforms.size import body_height
from pdnet.transforms.steps import Step

MEAN_PREFIX = "joint_mean_"
SPREAD_PREFIX = "joint_sd_"
BAND_PREFIX = "band_power_"  # the summary of wrist sensors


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
    """A pose sequence with notes on how it was read. Subclasses add more.

    other_hands: if `pose` is one hand, the file's other tracks, of which the most prominent comes first.
    side: the hand that is meant, if a manifest or a cohort names one.
    """

    pose: PoseSequence
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    doubts: tuple[str, ...] = field(default=(), kw_only=True)
    other_hands: tuple[PoseSequence, ...] = field(default=(), kw_only=True)
    side: str | None = field(default=None, kw_only=True)

    @property
    def poses(self) -> list[PoseSequence]:
        """Those that a model may read."""
        return [self.pose]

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
    doubts: why the values may be wrong.
    warnings: about the rest of the recording.
    """

    values: np.ndarray
    start_s: np.ndarray
    body_height: float
    repairs: tuple[str, ...] = ()
    direction: np.ndarray | None = None
    facts: Mapping[str, str | float] = field(default_factory=dict)
    doubts: tuple[Doubt, ...] = ()
    warnings: tuple[str, ...] = ()


@settings
class Preparer(ABC):
    """Stored with every model, so that training and prediction share it."""

    @property
    def revision(self) -> int:
        """Rises when a correction changes its values, which renews the cache and warns of models from before.

        A preparer that is no list of steps sets its own.
        """
        return 1 + sum(step.revision - 1 for step in self.pipeline().values())

    def pipeline(self) -> dict[str, Step]:
        """Its steps by name, in order, if it is a list of steps."""
        return {}

    def own_steps(self) -> list[OwnStep]:
        return []

    def check_own_steps(self, *, trusted: bool = False) -> None:
        """Import and build the user's steps, before any work. Only the user's own configuration is `trusted`."""
        for step in self.own_steps():
            step.build(trusted=trusted)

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


class NoPass(PdnetError):
    """A recording shows somebody, but no walk."""


def pose_of(source: Source, joints: tuple[str, ...] = (), dimensions: int | None = None) -> PoseSequence:
    """The source's keypoints, which must have these joints and dimensions."""
    pose = source.pose if isinstance(source, Bundle) else source
    if not isinstance(pose, PoseSequence):
        raise LayoutError("it holds no keypoints, which this needs")
    if absent := pose.lacking(joints):
        lacks = f"its layout ({pose.layout.name}) lacks joints that this needs: {listed(absent)}"
        raise LayoutError(f"{lacks}. {joint_mapping_hint(absent, pose.joints)}")
    if dimensions not in (None, found := pose.keypoints.shape[2]):
        advice = "; if its x and y are places in a picture, give channels=xy" if found == 3 else ""
        raise LayoutError(f"it has {found}D keypoints, and this needs {dimensions}D ones{advice}")
    return pose


def notes_of(source: Source) -> tuple[str, ...]:
    return getattr(source, "notes", ())


def doubts_of(source: Source) -> list[Doubt]:
    """What is implausible about each skeleton that a source holds, and what was doubted in reading it."""
    poses = source.poses if isinstance(source, Bundle) else [source] if isinstance(source, PoseSequence) else []
    own = source.doubts if isinstance(source, Bundle) else ()
    return [*(doubt for pose in poses for doubt in doubts_about(pose)), *map(Doubt, own)]


@contextmanager
def explained_by(doubts: list[Doubt]) -> Iterator[None]:
    """An error on implausible keypoints says so too, since that is its likely cause."""
    try:
        yield
    except PdnetError as error:
        if not doubts or isinstance(error, FileError):
            raise
        kind = LayoutError if isinstance(error, LayoutError) else PdnetError
        raise kind(
            doubts[0].reason if doubts[0].spoils == EVERYTHING else f"{error}. Also, {doubts[0].reason}"
        ) from None


def summarise_windows(points: np.ndarray, visible: np.ndarray, joints: Sequence[str], root: int) -> dict[str, float]:
    """From [window, frame, joint, axis] and [window, frame, joint], averaged over the windows.

    Joints are taken from the root, and a hidden one counts as lying there. The root keeps its own path.
    """
    local = points - points[:, :, [root]]
    local[:, :, root] = points[:, :, root]
    local = np.nan_to_num(local) * visible[..., None]
    means = local.mean(axis=(0, 1))
    spreads = local.std(axis=1).mean(axis=0)
    means[root] = 0
    return {
        f"{prefix}{joints[joint]}_{'xyz'[axis]}": float(value)
        for prefix, values in ((MEAN_PREFIX, means), (SPREAD_PREFIX, spreads))
        for (joint, axis), value in np.ndenumerate(values)
    }


def summarise_pose(pose: PoseSequence) -> dict[str, float]:
    """A whole recording as one window, from the pelvis or a hand's wrist, in units of the body's or hand's size."""
    root = next((name for name in ("pelvis", "wrist") if pose.has(name)), pose.joints[0])
    others = [name for name in pose.joints if name != root]
    pose = pose.select([root, *([name for name in others if name in PARENTS] or others)])
    seen = pose.visible[:, 0]
    if not seen.any():
        return {}
    points = pose.keypoints[seen].astype(float)
    try:
        size = body_height(pose)
    except PdnetError:
        size = float(np.median(np.nanmax(np.linalg.norm(points - points[:, :1], axis=-1), axis=1))) or 1.0
    return summarise_windows(points[None] / size, pose.visible[seen][None], pose.joints, 0)
