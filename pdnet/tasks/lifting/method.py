"""Lifting 2D keypoints to 3D, and the turning angle that follows."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field

from pdnet.datasets.samples import Samples
from pdnet.errors import PdnetError
from pdnet.evaluation.poses import mpjpe, p_mpjpe
from pdnet.inference.method import Batch, LifterShape, NetworkMethod, Runner, Weights, in_batches
from pdnet.inference.model import TrainedModel
from pdnet.measures.turning import PART_CHOICES, Angle, Heading, Part, Turn
from pdnet.measures.turns_in_view import one_turn
from pdnet.pose.camera import ray_rotations
from pdnet.preprocess.movement import describe_tracks
from pdnet.preprocess.tracks import IMAGE, LOCAL, RAY, WORLD, Tracks
from pdnet.settings import Count, added, build, settings
from pdnet.skeleton import Layout, PoseSequence
from pdnet.tasks.angles.events import Turns
from pdnet.tasks.angles.scoring import ABLATION_PREFIX, AnglesScoring
from pdnet.tasks.lifting.scoring import LiftingScoring

if TYPE_CHECKING:
    from pdnet.models.ensemble import FlipEnsemble
    from pdnet.models.lifters import FramedLifter

Parts = Annotated[tuple[Part, ...], Field(min_length=1)]
_NAMES = {"StridedTransformer": "Strided Transformer", "MLPLifter": "MLP", "ConvLifter": "Convolutional"}


def edge_padded(centres: np.ndarray, frames: int, first: Any, last: Any, step: Any = 1) -> np.ndarray:
    """[window, frame] positions around `centres`, held at the clip's `first` and `last` frame."""
    offsets = (np.arange(frames) - frames // 2)[:, None] * step
    return np.clip(centres + offsets, first, last).T


@settings
class LiftingMethod(NetworkMethod):
    """`scores_poses` is set when the cohort has true 3D poses."""

    reads_task: ClassVar[str] = "angle"

    preprocess: Tracks
    network: dict[str, Any]
    frames: Count
    parts: Parts = ("hips", "shoulders")
    scores_poses: bool = False
    angle: Angle = added("net")

    @property
    def layout(self) -> Layout:
        return Layout(self.preprocess.joints)

    @property
    def scoring(self) -> AnglesScoring:
        return LiftingScoring() if self.scores_poses else AnglesScoring()

    @property
    def lifter_shape(self) -> LifterShape:
        return LifterShape(network=self.network, frames=self.frames)

    def describe(self) -> str:
        name = str(self.network["_target_"]).rpartition(".")[2]
        return f"{_NAMES.get(name, name)} lifter, with the angle of the {' and '.join(self.parts)}"

    def events(self, ranges: Mapping[str, tuple[float, float]]) -> Turns:
        return Turns(self.preprocess, trimmed=False)

    def module(self, weights: Weights | None = None, *, trusted: bool = False) -> "FramedLifter":
        from pdnet.models.lifters import FramedLifter, Lifter
        from pdnet.models.state import load_state

        if self.frames % 2 == 0:
            raise PdnetError(f"model.frames must be odd, to have a centre; got {self.frames}")
        shape = {"joints": len(self.preprocess.joints), "frames": self.frames}
        lifter = build(self.network, Lifter, "model.network", trusted=trusted, **shape)
        module = FramedLifter(lifter, self.layout.mirror, self.preprocess.coordinates == "body")
        return module if weights is None else load_state(module, weights)

    def graph(self, members: Sequence[Weights]) -> "FlipEnsemble":
        from pdnet.models.ensemble import FlipEnsemble

        return FlipEnsemble([self.module(w) for w in members], (self.frames, len(self.preprocess.joints), 2), "pose")

    def lift(self, track: np.ndarray, run: Runner) -> PoseSequence:
        """A prepared track as metres from the pelvis in the camera's frame, frame for frame."""
        windows = edge_padded(np.arange(len(track)), self.frames, 0, len(track) - 1)
        poses = in_batches(lambda rows: run(track[..., IMAGE][rows])[0], windows)
        # The network sees the body along the ray through the pelvis, wherever that is in the picture.
        poses = poses @ ray_rotations(track[:, 0, RAY]).transpose(0, 2, 1)
        return PoseSequence(poses, self.preprocess.joints, self.preprocess.fps, "m")

    def turns_of(self, body: PoseSequence, track: np.ndarray, choices: Sequence[Sequence[Part]]) -> list[Turn]:
        """The one turn of a prepared track, whose poses are `body`, by each choice of parts."""
        headings = Heading.of_each(body, choices)
        # A lifter's own cohort is untrimmed motion, and its labels are net rotations.
        if self.angle == "net" or (self.scores_poses and not np.isnan(track[..., WORLD]).any()):
            return [heading.whole() for heading in headings]
        return one_turn(headings, PoseSequence(track[..., IMAGE], self.layout.joints, body.fps, "unknown"))

    def batch(self, samples: Samples) -> Batch:
        sample = samples.sample
        first, stop = np.searchsorted(sample, sample), np.searchsorted(sample, sample, "right")
        windows = edge_padded(np.arange(len(sample)), self.frames, first, stop - 1)
        return Batch.of(samples.windows[..., IMAGE][windows], sample)

    def movement(self, samples: Samples) -> pd.DataFrame:
        clips = [track[None, ..., IMAGE].astype(float) for track in _tracks(samples)]
        found = [describe_tracks(clip, self.preprocess.joints, clip.shape[1]) for clip in clips]
        return pd.DataFrame([{name: values[0] for name, values in each.items()} for each in found])

    def predict_with(self, samples: Samples, run: Runner) -> pd.DataFrame:
        rows = []
        for track, facts in zip(_tracks(samples), samples.table.to_dict("records"), strict=True):
            given, true = facts.get("given_3d") == "yes", track[..., LOCAL]
            body = (
                PoseSequence(true, self.layout.joints, self.preprocess.fps, "unknown")
                if given
                else self.lift(track, run)
            )
            turn, *others = self.turns_of(body, track, [self.parts, *PART_CHOICES])
            row = {"prediction": abs(turn.angle_deg)} | turn.row() | {"poses": "given" if given else "lifted"}
            del row["start_s"], row["end_s"]
            for parts, other in zip(PART_CHOICES, others, strict=True):
                row[ABLATION_PREFIX + "_".join(parts)] = other.angle_deg
            if not given and not np.isnan(true).any():
                errors = {"mpjpe_mm": mpjpe(body.keypoints, true), "p_mpjpe_mm": p_mpjpe(body.keypoints, true)}
                row |= {name: 1000 * value for name, value in errors.items()} | {"frames": len(track)}
            rows.append(row)
        return pd.DataFrame(rows)


def _tracks(samples: Samples) -> list[np.ndarray]:
    """Each sample's frames."""
    return np.split(samples.windows, np.flatnonzero(np.diff(samples.sample)) + 1)


def load_lifter(path: Path) -> tuple[TrainedModel, LiftingMethod]:
    model = TrainedModel.load(path)
    if not isinstance(model.method, LiftingMethod):
        raise PdnetError(f"{path} holds a {model.method.describe()}, and a lifter is needed")
    return model, model.method
