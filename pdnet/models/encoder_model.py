"""An encoder that learns from recordings without labels. It is what `pdnet pretrain` stores."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import pandas as pd
from pydantic import Field

from pdnet.datasets.samples import Samples
from pdnet.errors import PdnetError
from pdnet.models.base import Runner
from pdnet.models.encoders import WindowFormat
from pdnet.models.window_model import Inputs, WindowModel
from pdnet.settings import FROM_CONF, NonNegative, Positive, Share, defaults_from, settings
from pdnet.tasks.base import Task
from pdnet.tasks.pretraining import Pretraining
from pdnet.training.member import Fitted, Member
from pdnet.training.options import NetworkConfig, OpenAugment
from pdnet.transforms.any_pose import AnyPose

if TYPE_CHECKING:
    from pdnet.models.window_network import WindowNetwork


@settings
@defaults_from("pretext/base")
class Objective:
    """conf/pretext/base.yaml explains each field."""

    masked: NonNegative = FROM_CONF
    contrastive: NonNegative = FROM_CONF
    statistics: NonNegative = FROM_CONF
    temperature: Positive = FROM_CONF
    hidden: Annotated[float, Field(ge=0, lt=1)] = FROM_CONF
    absent: Annotated[float, Field(ge=0, lt=1)] = FROM_CONF
    filmed: Share = FROM_CONF
    noise: NonNegative = FROM_CONF

    def __post_init__(self) -> None:
        if not (self.masked or self.contrastive or self.statistics):
            raise PdnetError("one of pretext.masked, pretext.statistics and pretext.contrastive must be above zero")


@settings
class EncoderConfig(NetworkConfig):
    """Of the `model` group, pretraining reads only these three. conf/model/classifier.yaml explains them."""

    groups: ClassVar[tuple[str, ...]] = ("pretext", "augment", *NetworkConfig.groups)

    backbone: dict[str, Any]
    inputs: Inputs | None
    init_from: Path | None

    pretext: Objective
    augment: OpenAugment


@settings
class EncoderModel(WindowModel):
    """A network on windows without a head. Its outputs are the backbone's features."""

    is_supervised: ClassVar[bool] = False
    has_gradients: ClassVar[bool] = False
    output_bias: ClassVar[str | None] = None

    preprocess: AnyPose

    @property
    def objective(self) -> Objective:
        return self.given_config.pretext

    @classmethod
    def suits(cls, task: Task) -> bool:
        return isinstance(task, Pretraining)

    @classmethod
    def untrained(cls, config: EncoderConfig, preprocess: AnyPose, has_depth: bool) -> Self:
        """Without `has_depth` in any recording, a new encoder reads two axes."""
        model = cls(
            task=Pretraining(),
            preprocess=preprocess,
            backbone=config.backbone,
            siamese=False,
            fusion="mean_difference",
            inputs=config.inputs or ("joint", "bone", "velocity"),
            linear=False,
            lifter=None,
            dropout=0.0,
            reads=None if has_depth else replace(WindowFormat.of(preprocess), dimensions=2),
            given_config=config,
        )
        return model if config.init_from is None else model.started_from(config.init_from)

    def describe(self) -> str:
        return self.encoder_name

    def new_network(self, *, trusted: bool = False) -> "WindowNetwork":
        from torch import nn

        network = super().new_network(trusted=trusted)
        network.head = nn.Sequential()
        return network

    @property
    def sources(self) -> tuple[Path, ...]:
        return () if self.config.init_from is None else (self.config.init_from,)

    def check(self) -> None:
        self.check_network()

    def fit(self, member: Member) -> Fitted:
        from pdnet.models.pretraining import fit_member

        return fit_member(self, member)

    # It serves any movement, so no recording is unlike those of its training.

    def movement(self, samples: Samples) -> pd.DataFrame:
        return pd.DataFrame(index=samples.table.index)

    def input_statistics(self, samples: Samples) -> pd.DataFrame:
        return pd.DataFrame(index=samples.table.index)

    def predict_with(self, samples: Samples, run: Runner) -> pd.DataFrame:
        raise PdnetError(
            "this model is an encoder, which predicts nothing. `pdnet embed` gives its features, and "
            "`pdnet train model.init_from=ENCODER model.freeze_backbone=true` fits a head on them."
        )
