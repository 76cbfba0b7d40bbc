"""2D-to-3D pose lifting, and the turning angle that follows from the poses."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.rows import edge_padded
from pdnet.datasets.samples import Samples
from pdnet.datasets.simulator.filming import VirtualCameras
from pdnet.errors import PdnetError, listed
from pdnet.evaluation.poses import mpjpe, p_mpjpe
from pdnet.io.model_folder import Weights
from pdnet.measures.turning import PART_CHOICES, Angle, Heading, Part, Turn, single_turn
from pdnet.models.base import Model, ModelInput, Runner, in_batches
from pdnet.models.encoders import Encoder
from pdnet.models.neural_model import NeuralModel, drifting_joints
from pdnet.pose.camera import ray_rotations
from pdnet.registry import TARGET, import_path
from pdnet.settings import FROM_CONF, Count, NonNegative, Share, build, defaults_from, settings
from pdnet.skeleton import Layout, PoseSequence
from pdnet.tasks.angles import ABLATION_PREFIX, TurningAngle
from pdnet.tasks.base import Task
from pdnet.tasks.lifting import PoseLifting
from pdnet.training.member import Fitted, Hardware, Member
from pdnet.training.options import ModelConfig, NetworkConfig
from pdnet.transforms.movement import describe_tracks
from pdnet.transforms.pipeline import Preprocessing
from pdnet.transforms.tracks import IMAGE, LOCAL, RAY, WORLD, Tracks

if TYPE_CHECKING:
    from pdnet.models.lifters import FramedLifter
    from pdnet.models.modules import Ensemble

Parts = Annotated[tuple[Part, ...], Field(min_length=1)]
_NAMES = {"StridedTransformer": "Strided Transformer", "MLPLifter": "MLP", "ConvLifter": "Convolutional"}
MOTIONAGFORMER = "pdnet.models.motionagformer.MotionAGFormer"


@settings
@defaults_from("model/lifter")
class LifterConfig(NetworkConfig):
    """conf/model/lifter.yaml explains each field."""

    groups: ClassVar[tuple[str, ...]] = ("preprocess", *NetworkConfig.groups)

    network: dict[str, Any]
    frames: Count = FROM_CONF
    parts: Parts = FROM_CONF
    angle: Angle | None = FROM_CONF
    heading_loss: NonNegative = FROM_CONF
    flip: Share = FROM_CONF
    time_stretch: Share = FROM_CONF
    cameras: VirtualCameras | None = None

    preprocess: Tracks


@settings
@defaults_from("model/lifted_turns")
class PretrainedLifterConfig(ModelConfig):
    """conf/model/lifted_turns.yaml explains each field."""

    lifter: Path = FROM_CONF
    parts: Parts | None = FROM_CONF
    angle: Angle | None = FROM_CONF


@settings
class LifterShape:
    """What builds a lifter again, inside a model that holds its weights."""

    network: dict[str, Any]
    frames: Count


@settings
class LifterModel(NeuralModel[Any]):
    """Its task is `PoseLifting` if its cohort has true 3D poses, and otherwise `TurningAngle`."""

    config_class: ClassVar[type[ModelConfig]] = LifterConfig
    input_name: ClassVar[str] = "keypoints"

    preprocess: Tracks
    lifter: dict[str, Any]
    frames: Count
    parts: Parts
    angle: Angle

    @property
    def layout(self) -> Layout:
        return Layout(self.preprocess.joints)

    @property
    def whole_clips(self) -> bool:
        """Whether its ensemble gives the pose of every frame that it reads, and not that of the centre alone."""
        return import_path(str(self.lifter[TARGET])) == MOTIONAGFORMER

    def describe(self) -> str:
        return f"{self.encoder_name}, with the angle of the {' and '.join(self.parts)}"

    @property
    def encoder_name(self) -> str:
        name = str(self.lifter["_target_"]).rpartition(".")[2]
        return f"{_NAMES.get(name, name)} lifter"

    def new_network(self, *, trusted: bool = False) -> "FramedLifter":
        from pdnet.models.lifters import FramedLifter, Lifter

        if self.frames % 2 == 0:
            raise PdnetError(f"model.frames must be odd, to have a centre; got {self.frames}")
        shape = {"joints": len(self.preprocess.joints), "frames": self.frames}
        lifter = build(self.lifter, Lifter, "model.network", trusted=trusted, **shape)
        return FramedLifter(lifter, self.layout.mirror, self.preprocess.coordinates == "body", self.whole_clips)

    def ensemble(self) -> "Ensemble":
        from pdnet.models.modules import FlipEnsemble

        return FlipEnsemble([self.network(weights) for weights in self.members], "pose")

    def encoder(self) -> Encoder:
        from pdnet.models.lifter_encoder import encoder_of

        return encoder_of(self)

    def encoder_weights(self, weights: Weights) -> Weights:
        from pdnet.models.lifter_encoder import encoder_weights

        return {f"backbone.{name}": value for name, value in encoder_weights(self, weights).items()}

    # Training

    @classmethod
    def suits(cls, task: Task) -> bool:
        return isinstance(task, PoseLifting)

    @classmethod
    def from_config(cls, config: Any, task: Task, cohort: Cohort) -> Self:
        return cls(
            task=task,
            preprocess=config.preprocess,
            lifter=config.network,
            frames=config.frames,
            parts=config.parts,
            angle=config.angle or "net",
            given_config=config,
        )

    def check(self) -> None:
        super().check()
        self.new_network(trusted=True)

    def fit(self, member: Member) -> Fitted:
        from pdnet.models.lifter_training import fit_member

        return fit_member(self, member)

    # Prediction

    def example_input(self, batch: int) -> np.ndarray:
        shape = (batch, self.frames, len(self.preprocess.joints), 2)
        if self.whole_clips:  # among nearly equal frames, rounding would decide which ones MotionAGFormer links
            return np.random.default_rng(batch).uniform(-1, 1, shape).astype(np.float32)
        return drifting_joints(shape, masked=False)

    def lift(self, track: np.ndarray, run: Runner) -> PoseSequence:
        """A prepared track as metres from the pelvis in the camera's frame, frame for frame."""
        if self.whole_clips:
            poses = _blended_clips(track[..., IMAGE], self.frames, run)
        else:
            windows = edge_padded(np.arange(len(track)), self.frames, 0, len(track) - 1)
            poses = in_batches(lambda rows: run(track[..., IMAGE][rows])[0], windows)
        # The network sees the body along the ray through the pelvis, wherever that is in the picture.
        poses = poses @ ray_rotations(track[:, 0, RAY]).transpose(0, 2, 1)
        return PoseSequence(poses, self.preprocess.joints, self.preprocess.fps, "m")

    def turns_of(self, body: PoseSequence, track: np.ndarray, choices: Sequence[Sequence[Part]]) -> list[Turn]:
        """The one turn of a prepared track, whose poses are `body`, by each choice of parts."""
        headings = Heading.of_each(body, choices)
        # A lifter's own cohort is untrimmed motion, and its labels are net rotations.
        if self.angle == "net" or (isinstance(self.task, PoseLifting) and not np.isnan(track[..., WORLD]).any()):
            return [heading.whole() for heading in headings]
        return single_turn(headings, PoseSequence(track[..., IMAGE], self.layout.joints, body.fps, "unknown"))

    def model_input(self, samples: Samples) -> ModelInput:
        sample = samples.sample
        first = np.searchsorted(sample, sample)
        stop = np.searchsorted(sample, sample, "right")
        windows = edge_padded(np.arange(len(sample)), self.frames, first, stop - 1)
        return ModelInput.of(samples.windows[..., IMAGE][windows], sample)

    def movement(self, samples: Samples) -> pd.DataFrame:
        clips = [track[None, ..., IMAGE].astype(float) for track in _tracks(samples)]
        found = [describe_tracks(clip, self.preprocess.joints, clip.shape[1]) for clip in clips]
        return pd.DataFrame([{name: values[0] for name, values in each.items()} for each in found])

    def predict_with(self, samples: Samples, run: Runner) -> pd.DataFrame:
        rows = []
        for track, facts in zip(_tracks(samples), samples.table.to_dict("records"), strict=True):
            given = facts.get("given_3d") == "yes"
            true = track[..., LOCAL]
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


@settings
class PretrainedLifter(LifterModel):
    """Measures angles with a lifter that is already trained. It fits nothing, so it reads no label."""

    config_class: ClassVar[type[ModelConfig]] = PretrainedLifterConfig

    @classmethod
    def suits(cls, task: Task) -> bool:
        return isinstance(task, TurningAngle) and not isinstance(task, PoseLifting)

    @classmethod
    def from_config(cls, config: PretrainedLifterConfig, task: Task, cohort: Cohort) -> Self:
        stored = load_lifter(config.lifter)
        return cls(
            task=task,
            preprocess=stored.preprocess,
            lifter=stored.lifter,
            frames=stored.frames,
            parts=config.parts or stored.parts,
            angle=config.angle or stored.angle,
            given_config=config,
        )

    @property
    def sources(self) -> tuple[Path, ...]:
        return (self.config.lifter,)

    def check(self) -> None:
        """It has no training settings."""

    def hardware(self) -> Hardware:
        return Hardware()

    def final_member(self, member: Member, history: pd.DataFrame) -> Member:
        raise PdnetError("this run measures with a stored lifter and fits nothing, so it has no final model")

    def fit(self, member: Member) -> Fitted:
        from pdnet.models.transfer import unexposed_weights

        return Fitted(unexposed_weights(load_lifter(self.config.lifter), self.config.lifter, member, "model.lifter"))


def _blended_clips(keypoints: np.ndarray, frames: int, run: Runner) -> np.ndarray:
    """Poses from clips that overlap by half. Each fades into the next, since a seam would read as a quick turn."""
    count = max(len(keypoints), frames)
    padded = keypoints[np.minimum(np.arange(count), len(keypoints) - 1)]
    fade = np.bartlett(frames + 2)[1:-1, None, None]
    poses = np.zeros((*padded.shape[:2], 3))
    weights = np.zeros((count, 1, 1))
    for start in (*range(0, count - frames, frames // 2), count - frames):
        clip = slice(start, start + frames)
        poses[clip] += fade * run(np.ascontiguousarray(padded[None, clip]))[0][0]
        weights[clip] += fade
    return (poses / weights)[: len(keypoints)].astype(np.float32)


def _tracks(samples: Samples) -> list[np.ndarray]:
    """Each sample's frames."""
    return np.split(samples.windows, np.flatnonzero(np.diff(samples.sample)) + 1)


def load_lifter(path: Path) -> LifterModel:
    model = Model.load(path)
    if not isinstance(model, LifterModel):
        raise PdnetError(f"{path} holds a {model.describe()}, and a lifter is needed")
    return model


def shape_of_lifter(path: Path, options: Preprocessing) -> LifterShape:
    """The shape of the stored lifter, which must suit these windows."""
    from pdnet.models.lifted import NEEDED

    source = Model.read(path, weights=False)
    if not isinstance(source, LifterModel):
        raise PdnetError(f"model.lifter: {path} holds a {source.describe()}, and a lifter is needed")
    tracks = source.preprocess
    if tracks.coordinates != "body" or not set(NEEDED) <= set(tracks.joints):
        raise PdnetError(
            f"model.lifter: {path} cannot stand before a network; "
            f"that needs a lifter trained with preprocess.coordinates=body, whose joints include {listed(NEEDED)}"
        )
    wanted = {"joints": tracks.joints, "fps": tracks.fps, "dimensions": 2, "passes": False, "root": "pelvis"}
    if any(getattr(options, name) != value for name, value in wanted.items()):
        raise PdnetError(
            f"model.lifter: {path} reads whole 2D bodies. It needs preprocess=lifted, and if it is not the shipped "
            f"lifter also preprocess.fps={tracks.fps:g} 'preprocess.joints=[{','.join(tracks.joints)}]'"
        )
    return LifterShape(network=source.lifter, frames=source.frames)
