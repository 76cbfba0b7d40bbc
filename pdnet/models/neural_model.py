"""The Lightning family: the base of every model whose members are torch networks."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd

from pdnet.datasets.samples import Samples
from pdnet.devices import device
from pdnet.io.model_folder import Weights
from pdnet.models.base import Model, Runner
from pdnet.models.member_outputs import MemberOutputs, centres_of, has_linear_output, network_outputs
from pdnet.registry import TARGET
from pdnet.settings import settings
from pdnet.training.member import Hardware, Member
from pdnet.training.options import NetworkConfig

if TYPE_CHECKING:
    from onnx import ModelProto
    from torch import nn

    from pdnet.models.modules import Ensemble

Config = TypeVar("Config", bound=NetworkConfig)

# Any other callback may act on the validation loss.
_BLIND_CALLBACKS = ("LearningRateMonitor", "ProgressBar", "ModelSummary", "DeviceStatsMonitor", "WeightAveraging")
_PROBE_BATCH = 4
_PROBE_VALUES = 16


@settings
class NeuralModel(Model[Config]):
    """input_name: that of its ONNX export's input.
    output_bias: the weight that is added to its network's outputs, if one is. `pdnet adapt` moves it.
    """

    input_name: ClassVar[str]
    output_bias: ClassVar[str | None] = None

    @abstractmethod
    def new_network(self, *, trusted: bool = False) -> "nn.Module":
        """An untrained member. Only a `trusted` model, which the user's own config made, may import their classes."""

    def network(self, weights: Weights) -> Any:
        """A trained member, in evaluation mode."""
        from pdnet.models.modules import load_state

        return load_state(self.new_network(), weights)

    def ensemble(self) -> "Ensemble":
        from pdnet.models.modules import Ensemble

        return Ensemble([self.network(weights) for weights in self.members], self.task.activate, self.task.output_names)

    def runner(self) -> Runner:
        return self.ensemble().to(device()).run

    def to_onnx(self) -> "ModelProto":
        return self.ensemble().to_onnx(self.input_name, self.example_input(2))

    def trained(self, members: Sequence[Weights], samples: Samples) -> Self:
        model = super().trained(members, samples)
        if self.output_bias is None or not has_linear_output(self.task):
            return model
        return replace(model, centres=centres_of(model.member_outputs, samples))

    def member_outputs(self, samples: Samples, enough: int) -> MemberOutputs:
        """For at least `enough` examples of each recording, if it has as many."""
        return network_outputs(self.ensemble(), self.model_input, samples, enough)

    def probe_answers(self) -> tuple[float, ...]:
        first = replace(self, members=self.members[:1]).ensemble()
        return tuple(first.run(self.example_input(_PROBE_BATCH))[0].ravel()[:_PROBE_VALUES].tolist())

    def check(self) -> None:
        self._trial_scheduler()

    def hardware(self) -> Hardware:
        from pdnet.training.lightning import hardware

        return hardware(self.config)

    def final_member(self, member: Member, history: pd.DataFrame) -> Member | None:
        """With the median of the epochs that were kept, and the mean of any other choice."""
        callbacks = [spec for spec in (self.config.callbacks or {}).values() if spec]
        watching = any(not str(spec.get(TARGET)).endswith(_BLIND_CALLBACKS) for spec in callbacks)
        if watching or "monitor" in (self._trial_scheduler() or {}):
            return None
        kept = history[history["chosen"] == 1] if "chosen" in history else history
        chosen = kept.select_dtypes("number").mean().to_dict() | {"epoch": kept["epoch"].quantile(0.5, "higher")}
        return replace(member, train=member.train.joined(member.validation), chosen=chosen)

    def _trial_scheduler(self) -> dict[str, Any] | None:
        import torch

        from pdnet.training.optimizing import make_optimizer, make_scheduler

        parameter = torch.nn.Parameter(torch.zeros(2, 2))
        optimizer = make_optimizer(self.config.optimizer, self.config.trainer, [(1.0, parameter)])
        return make_scheduler(self.config.scheduler, optimizer, total_steps=100)


def drifting_joints(shape: tuple[int, ...], masked: bool) -> np.ndarray:
    """Made-up keypoints [batch, ..., frame, joint, channel]. If `masked`, the last channel hides a tenth of them."""
    rng = np.random.default_rng(shape[0])
    *outer, frames, joints, channels = shape
    values = rng.normal(0, 0.1, (*outer, 1, joints, channels)) + rng.normal(0, 0.005, shape).cumsum(axis=-3)
    if masked:
        values[..., -1:] = rng.random((*outer, frames, joints, 1)) > 0.1
    return values.astype(np.float32)
