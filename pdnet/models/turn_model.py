"""The angle of a trimmed turn, from a network that starts as a lifter and learns from labelled turns."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.samples import Samples
from pdnet.errors import PdnetError
from pdnet.io.model_folder import Weights
from pdnet.models.base import ModelInput, Runner, in_batches
from pdnet.models.encoders import Encoder
from pdnet.models.lifter_model import PretrainedLifter, load_lifter
from pdnet.models.neural_model import NeuralModel, drifting_joints
from pdnet.settings import FROM_CONF, Count, NonNegative, Share, build, defaults_from, settings
from pdnet.skeleton import Layout
from pdnet.tasks.base import Task
from pdnet.training.member import Fitted, Member
from pdnet.training.options import NetworkConfig, OpenLoss
from pdnet.transforms.movement import DURATION, describe_tracks
from pdnet.transforms.tracks import IMAGE, Tracks

if TYPE_CHECKING:
    from pdnet.models.modules import Ensemble
    from pdnet.models.turn_network import TurnNetwork

LIFTED = "lifted angle"  # a column of the samples, with the degrees that the shipped lifter reads


@settings
@defaults_from("model/turn")
class TurnConfig(NetworkConfig):
    """conf/model/turn.yaml explains each field."""

    groups: ClassVar[tuple[str, ...]] = ("loss", *NetworkConfig.groups)

    lifter: Path = FROM_CONF
    pretrained: bool = FROM_CONF
    lifter_rate: NonNegative = FROM_CONF
    frames: Annotated[int, Field(ge=4)] = FROM_CONF
    unmirror: bool = FROM_CONF
    width: Count = FROM_CONF
    dropout: Share = FROM_CONF
    reverse: Share = FROM_CONF
    warp: Share = FROM_CONF
    distort: Share = FROM_CONF
    noise: NonNegative = FROM_CONF

    loss: OpenLoss


@settings
class TurnModel(NeuralModel[TurnConfig]):
    config_class: ClassVar[type[TurnConfig]] = TurnConfig
    input_name: ClassVar[str] = "keypoints"
    output_bias: ClassVar[str | None] = "head.1.bias"

    preprocess: Tracks
    lifter: dict[str, Any]
    width: Count
    dropout: Share

    def describe(self) -> str:
        return "Turning-angle network"

    def new_network(self, *, trusted: bool = False) -> "TurnNetwork":
        from pdnet.models.lifters import ConvLifter
        from pdnet.models.turn_network import TurnNetwork

        layout = Layout(self.preprocess.joints)
        lifter = build(self.lifter, ConvLifter, "model.lifter", joints=len(layout.joints), frames=1)
        return TurnNetwork(lifter, layout, self.task.outputs, self.width, self.dropout)

    def ensemble(self) -> "Ensemble":
        from pdnet.models.modules import FlipEnsemble

        return FlipEnsemble([self.network(weights) for weights in self.members], "probabilities")

    def encoder(self) -> Encoder:
        from pdnet.models.lifter_encoder import encoder_of

        return encoder_of(self)

    def encoder_weights(self, weights: Weights) -> Weights:
        from pdnet.models.lifter_encoder import encoder_weights

        return {f"backbone.{name}": value for name, value in encoder_weights(self, weights).items()}

    # Training

    @classmethod
    def suits(cls, task: Task) -> bool:
        return PretrainedLifter.suits(task)

    @classmethod
    def from_config(cls, config: TurnConfig, task: Task, cohort: Cohort) -> Self:
        from pdnet.models.lifters import ConvLifter

        stored = load_lifter(config.lifter)
        if not isinstance(stored.new_network().lifter, ConvLifter) or stored.preprocess.coordinates != "body":
            raise PdnetError(
                f"model.lifter: {config.lifter} was not trained with model=conv_lifter on body coordinates"
            )
        # The network reads no ray, and learns for itself what a folded body means.
        tracks = replace(
            stored.preprocess,
            stretch_frames=config.frames,
            distance_heights=None,
            tracked_only=False,
            unmirror=config.unmirror,
        )
        return cls(
            task=task,
            preprocess=tracks,
            lifter=stored.lifter,
            width=config.width,
            dropout=config.dropout,
            given_config=config,
        )

    @property
    def sources(self) -> tuple[Path, ...]:
        return (self.config.lifter,) if self.config.pretrained else ()

    def check(self) -> None:
        super().check()
        self.task.check_loss(self.config.loss)

    def fit(self, member: Member) -> Fitted:
        from pdnet.models.turn_training import fit_member

        return fit_member(self, member)

    # Prediction

    def clips(self, samples: Samples) -> np.ndarray:
        """[sample, frame, joint, 2]. Every track was stretched to one length."""
        frames = samples.rows.mapped(lambda rows: rows[..., IMAGE])
        return frames.reshape(len(samples.table), -1, len(self.preprocess.joints), 2)

    def model_input(self, samples: Samples) -> ModelInput:
        return ModelInput.of(self.clips(samples))

    def example_input(self, batch: int) -> np.ndarray:
        shape = (batch, self.preprocess.stretch_frames or 1, len(self.preprocess.joints), 2)
        return drifting_joints(shape, masked=False)

    def predict_with(self, samples: Samples, run: Runner) -> pd.DataFrame:
        return self.task.predictions(in_batches(lambda clips: run(clips)[0], self.clips(samples)).astype(float))

    def movement(self, samples: Samples) -> pd.DataFrame:
        clips = self.clips(samples).astype(float)
        found = describe_tracks(clips, self.preprocess.joints, clips.shape[1])
        lifted = samples.table.filter([LIFTED]).apply(pd.to_numeric, errors="coerce")
        return pd.DataFrame(found | {DURATION: samples.table["duration_s"]}).join(lifted)

    def input_statistics(self, samples: Samples) -> pd.DataFrame:
        return super().input_statistics(samples).assign(**{DURATION: samples.table["duration_s"]})
