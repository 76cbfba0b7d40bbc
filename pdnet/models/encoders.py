"""The part of a stored model that can start another: its encoder. This module needs no torch."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from pdnet.errors import PdnetError, listed
from pdnet.settings import Positive, settings
from pdnet.skeleton import Layout
from pdnet.skeleton.anatomy import MIDPOINTS
from pdnet.skeleton.layouts import Pairs
from pdnet.transforms.pipeline import Preprocessing

# The names under which a network on windows holds what turns a window into features.
ENCODER_PARTS = ("features.", "backbone.")
_LEAST_SHARED = 0.5  # of the smaller skeleton's joints


@settings
class WindowFormat:
    """The joints, axes and rate of some windows. conf/preprocess/walk.yaml explains each field."""

    joints: tuple[str, ...]
    dimensions: Annotated[int, Field(ge=2, le=3)]
    fps: Positive
    root: str = "pelvis"
    edges: Pairs | None = None
    pairs: Pairs = ()

    @classmethod
    def of(cls, options: Preprocessing) -> "WindowFormat":
        skeleton = {name: getattr(options, name) for name in ("joints", "root", "edges", "pairs")}
        return cls(dimensions=options.axes, fps=options.fps, **skeleton)

    @property
    def layout(self) -> Layout:
        return Layout(self.joints, bones=self.edges, pairs=self.pairs)

    def shares_in(self, joint: str) -> dict[str, float]:
        """The weights with which these joints give another skeleton's joint. It is empty if they do not."""
        if joint in self.joints:
            return {joint: 1.0}
        ends = [self.shares_in(end) for end in MIDPOINTS.get(joint, ())]
        return {name: share / 2 for end in ends for name, share in end.items()} if all(ends) else {}


@dataclass(frozen=True)
class Encoder:
    """What a stored model offers as `model.init_from`: a backbone, and what that backbone reads.

    inputs: the signals that are made of the windows. With none, the backbone takes the windows themselves.
    """

    reads: WindowFormat
    inputs: tuple[Any, ...]
    backbone: dict[str, Any]

    @property
    def channels(self) -> int:
        """Of the backbone's input."""
        return self.reads.dimensions * max(1, len(self.inputs)) + 1

    def check_fit(self, given: WindowFormat, path: Path) -> None:
        """Refuse windows of which the encoder would see too little."""
        shared = [joint for joint in self.reads.joints if given.shares_in(joint)]
        needed = _LEAST_SHARED * min(len(self.reads.joints), len(given.joints))
        if len(shared) < needed or self.reads.root != given.root:
            raise PdnetError(
                f"model.init_from: {path} has too few joints in common with this run. It reads "
                f"{listed(self.reads.joints)} around the {self.reads.root}, and preprocess.joints gives it "
                f"{listed(shared) or 'none'} around the {given.root}. They need the same root, and at least half of "
                "the smaller skeleton."
            )


@settings
class Origin:
    """What a model's encoder started from, in words that name no person and no path.

    name: that of a model which comes with pdnet, or else a description of its network.
    cohorts: what that model was trained on, and then what its own start was, each with its credit and licence.
    """

    name: str
    cohorts: tuple[str, ...]
