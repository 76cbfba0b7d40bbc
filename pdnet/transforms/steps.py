"""What a step of preprocessing is, and the first steps of every pipeline.

A step runs on a recording's arrays, and on the symbols of a raw ONNX graph. NumPy code that has no loop and no `if` on
the values runs on both, and so is written once. Where the graph needs a form of its own, that stands in the same file.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, ClassVar

import numpy as np

from pdnet.doubts import Doubt
from pdnet.errors import PdnetError
from pdnet.skeleton import PoseSequence

Array = Any  # a NumPy array, or a graph's symbol


class RawStatus(IntEnum):
    """Why a raw graph gives no answer. docs/onnx.md explains each. Users' programs hold these numbers."""

    OK = 0
    BAD_INPUT = 1
    TOO_SHORT = 2
    TOO_LONG = 3
    NOBODY = 4
    NO_SIZE = 5
    JOINT_UNSEEN = 6
    NO_PASS = 7
    NO_ORIENTATION = 8
    FLAT = 9
    NOT_FINITE = 10
    NO_MOVEMENT = 11
    NOISE = 12
    NOT_UPRIGHT = 13
    OTHER_MOVEMENT = 14


def in_graph(values: Array) -> bool:
    """Whether this is a graph's symbol. It does not import onnx, which is slow and absent from the light install."""
    return hasattr(values, "graph")


@dataclass
class State:
    """A recording on its way through the steps, each of which changes it in place.

    size: the body's height or the hand's length, in the units of the keypoints.
    start_s: the time of the pose's first frame in the recording.
    passes: [pass, 3], each one's first frame, end and direction.
    windows, window_start_s, direction: as in `Windows`.
    """

    pose: PoseSequence
    size: Array = None
    start_s: float = 0.0
    passes: Array = None
    windows: Array = None
    window_start_s: Array = None
    direction: Array = None
    repairs: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)

    def require(self, condition: Array, status: RawStatus, reason: str = "") -> None:
        """Refuse the recording unless the condition holds: here with the reason, and in a graph with the status."""
        if not condition:
            raise PdnetError(reason or status.name.lower().replace("_", " "))

    def require_somebody(self) -> None:
        self.require(self.pose.visible.any(), RawStatus.NOBODY, "nobody is detected in any frame")

    def note(self, condition: Array, repair: str) -> None:
        """List a repair if the condition holds. A graph lists none."""
        if condition:
            self.repairs.append(repair)

    def count(self, repaired: Array, what: str) -> None:
        """List how many places of a mask were repaired, if any."""
        if number := repaired.sum():
            self.repairs.append(f"{number} {what}")


class Step(ABC):
    """One step of preprocessing. Its fields are its settings.

    revision: raised when a change alters its output, which renews the cache and warns of models from before.
    """

    revision: ClassVar[int] = 1

    @abstractmethod
    def apply(self, state: State) -> None:
        """Raises PdnetError for a recording that cannot be used."""

    def add_to_graph(self, state: State) -> None:
        """The same on symbols. Every step runs on any input, so it must leave at least one frame."""
        self.apply(state)


def run_steps(steps: Mapping[str, Step], pose: PoseSequence) -> State:
    state = State(pose)
    for step in steps.values():
        step.apply(state)
    return state


@dataclass(frozen=True)
class Crop(Step):
    """Keep the part of the recording between two times."""

    start_s: float
    stop_s: float
    min_confidence: float

    def apply(self, state: State) -> None:
        pose = state.pose
        first = round(self.start_s * pose.fps)
        stop = round(self.stop_s * pose.fps)
        if first >= len(pose):
            raise PdnetError(f"it lasts {pose.duration_s:.1f} s, and is read from {self.start_s:g} s on")
        detected = (pose.confidence >= self.min_confidence) & pose.visible
        if detected.any() and not detected[first:stop].any():
            raise PdnetError(f"nobody is detected in the part that is read, {self.start_s:g} s to {self.stop_s:g} s")
        state.pose = pose.frames(first, stop)
        state.start_s += self.start_s

    def add_to_graph(self, state: State) -> None:
        pose = state.pose
        first = np.rint(self.start_s * pose.fps).astype(int)
        stop = np.rint(self.stop_s * pose.fps).astype(int)
        state.require(np.minimum(stop, pose.keypoints.shape[0]) > first, RawStatus.TOO_SHORT)
        state.pose = pose.frames(first, stop)


@dataclass(frozen=True)
class SelectJoints(Step):
    """Keep the model's joints, in its order."""

    joints: tuple[str, ...]

    def apply(self, state: State) -> None:
        state.pose = state.pose.select(self.joints, allow_missing=True)
