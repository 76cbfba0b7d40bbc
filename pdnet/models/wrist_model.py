"""Classification by a Siamese network on sensors at both wrists."""

from typing import TYPE_CHECKING, Annotated, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.samples import Samples
from pdnet.measures.wrist_features import WristFeatures
from pdnet.models.base import ModelInput, Runner, in_batches
from pdnet.models.neural_model import NeuralModel
from pdnet.settings import FROM_CONF, Count, Share, defaults_from, settings
from pdnet.tasks.base import Task
from pdnet.training.member import Fitted, Member
from pdnet.training.options import NetworkConfig, OpenLoss
from pdnet.transforms.wrists import SAMPLES, WristSignals

if TYPE_CHECKING:
    from pdnet.models.modules import Ensemble
    from pdnet.models.wrist_network import WristNetwork


@settings
@defaults_from("model/siamese_wrists")
class WristConfig(NetworkConfig):
    """conf/model/siamese_wrists.yaml explains each field. Of `features`, it takes the tasks and the sensors."""

    groups: ClassVar[tuple[str, ...]] = ("features", "loss", *NetworkConfig.groups)

    width: Count = FROM_CONF
    dropout: Share = FROM_CONF
    moments: Annotated[float, Field(gt=0, le=1)] = FROM_CONF

    features: WristFeatures
    loss: OpenLoss


@settings
class WristModel(NeuralModel[WristConfig]):
    config_class: ClassVar[type[WristConfig]] = WristConfig
    input_name: ClassVar[str] = "signals"
    output_bias: ClassVar[str | None] = "offsets"

    preprocess: WristSignals
    width: Count
    dropout: Share

    @property
    def input_shape(self) -> tuple[int, int, int, int]:
        return len(self.preprocess.tasks or ()), 2, 3 * len(self.preprocess.sensors or ()), SAMPLES

    def describe(self) -> str:
        return "Siamese network on both wrists"

    def new_network(self, *, trusted: bool = False) -> "WristNetwork":
        from pdnet.models.wrist_network import WristNetwork

        activities, _, channels, _ = self.input_shape
        return WristNetwork(activities, channels, self.task.outputs, self.width, self.dropout)

    def ensemble(self) -> "Ensemble":
        from pdnet.models.wrist_network import WristEnsemble

        members = [self.network(weights) for weights in self.members]
        return WristEnsemble(members, self.task.activate, self.task.output_names)

    # Training

    @classmethod
    def suits(cls, task: Task) -> bool:
        """Its head is a vote among the activities, which needs classes."""
        return not task.numeric

    @classmethod
    def from_config(cls, config: WristConfig, task: Task, cohort: Cohort) -> Self:
        features = config.features.suited_to(cohort)
        signals = WristSignals(tasks=features.tasks, sensors=features.sensors)
        return cls(task=task, preprocess=signals, width=config.width, dropout=config.dropout, given_config=config)

    def check(self) -> None:
        super().check()
        self.task.check_loss(self.config.loss)

    def fit(self, member: Member) -> Fitted:
        from pdnet.models.wrist_training import fit_member

        return fit_member(self, member)

    # Prediction

    def model_input(self, samples: Samples) -> ModelInput:
        return ModelInput.of(samples.windows)

    def example_input(self, batch: int) -> np.ndarray:
        """Noise of a resting wrist's size, with the first person's last activity missing if there are several."""
        values = np.random.default_rng(batch).normal(0, 0.05, (batch, *self.input_shape)).astype(np.float32)
        values[0, 1:][-1:] = 0
        return values

    def predict_with(self, samples: Samples, run: Runner) -> pd.DataFrame:
        return self.task.predictions(in_batches(lambda rows: run(rows)[0], samples.windows).astype(float))

    def input_statistics(self, samples: Samples) -> pd.DataFrame:
        """Signals in another unit, or noise, move unlike anybody in training. What is missing is warned of apart."""
        spreads = samples.rows.mapped(lambda rows: np.linalg.norm(rows.std(axis=-1), axis=-1).mean(axis=-1))
        names = [f"log size of the signals in {task}" for task in self.preprocess.tasks or ()]
        return pd.DataFrame(np.log10(np.where(spreads > 0, spreads, np.nan)), columns=names)
