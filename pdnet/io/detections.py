"""The raw content of a keypoint file, before its layout, frame rate and person are chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pdnet.errors import PdnetError, listed
from pdnet.io.stamps import Stamps
from pdnet.skeleton import PoseSequence

MAX_FRAMES = 1_000_000
MAX_KEYPOINTS = 40_000_000
MAX_PEOPLE_IN_FRAME = 100


@dataclass(frozen=True)
class Detections:
    """One row per detected body in each frame. Anything that the file does not state is None.

    frame: [row] frame numbers from 0; `frames` counts the empty ones too.
    values: [row, joint, channel], whose channels are `xy`, `xyz`, `xyc` or `xyzc`; c is confidence.
    joints: the joints as the file spells them, or None. `more_joints` names further columns after them.
    numbers: where the file numbers its joints, those numbers, rising.
    times_s: [frame], rising. A table has `stamps` instead, one for each frame, since its time may need `fps=`.
    identity: [row], if the file says who is who.
    handedness: [row] `left`, `right`, or else a table's own label for the hand. A detector's labels flicker.
    first_frame: the file's own number for frame 0, where earlier frames may be absent.
    may_switch: even one body per frame need not be the same person throughout.
    exact: the numbers are pdnet's own or were computed, so a zero is a position and a flat body is still 3D.
    """

    frame: np.ndarray
    frames: int
    values: np.ndarray
    channels: str | None
    joints: tuple[str, ...] | None = None
    more_joints: tuple[str, ...] = ()
    numbers: tuple[int, ...] = field(default=(), kw_only=True)
    fps: float | None = None
    times_s: np.ndarray | None = None
    stamps: Stamps | None = field(default=None, kw_only=True)
    units: str | None = None
    identity: np.ndarray | None = None
    handedness: np.ndarray | None = field(default=None, kw_only=True)
    first_frame: int = 0
    may_switch: bool = False
    exact: bool = field(default=False, kw_only=True)
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if not self.values.size:
            raise PdnetError("nobody is detected in any frame")
        check_span(self.frames, self.values.shape[1])
        if np.bincount(self.frame).max() > MAX_PEOPLE_IN_FRAME:
            raise PdnetError(f"a frame holds more people than the limit of {MAX_PEOPLE_IN_FRAME}")

    def take(self, rows: np.ndarray) -> "Detections":
        identity, handedness = (None if each is None else each[rows] for each in (self.identity, self.handedness))
        return replace(self, frame=self.frame[rows], values=self.values[rows], identity=identity, handedness=handedness)

    @classmethod
    def of(cls, sequence: PoseSequence) -> "Detections":
        values = np.dstack([sequence.keypoints, sequence.confidence])
        channels = "xyz"[: sequence.keypoints.shape[2]] + "c"
        count = len(sequence)
        fps = sequence.fps
        units = sequence.units
        return cls(np.arange(count), count, values, channels, sequence.joints, fps=fps, units=units, exact=True)


def check_span(frames: int, joints: int) -> None:
    if frames > MAX_FRAMES or frames * joints > MAX_KEYPOINTS:
        raise PdnetError(
            f"it spans {frames} frames of {joints} joints; "
            f"the limits are {MAX_FRAMES:,} frames and {MAX_KEYPOINTS:,} keypoints"
        )


def from_zero(numbers: Sequence[float] | np.ndarray) -> tuple[np.ndarray, int]:
    """Frame numbers counted from the lowest, and how many frames they span."""
    values = np.asarray(numbers, dtype=float)
    if not len(values):
        raise PdnetError("nobody is detected in any frame")
    if not np.isfinite(values).all() or (values % 1).any() or np.ptp(values) > 2**53:
        raise PdnetError("expected a whole frame number on every row")
    return (values - values.min()).astype(int), int(np.ptp(values)) + 1


def stack_people(rows: Sequence[np.ndarray]) -> np.ndarray:
    shapes = {row.shape for row in rows}
    if len(shapes) > 1:
        raise PdnetError(f"its people have different numbers of joints: {listed(sorted(shape[0] for shape in shapes))}")
    return np.array(rows, dtype=np.float32)
