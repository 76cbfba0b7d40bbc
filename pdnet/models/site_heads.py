"""The last step of each kind of model, at a new site: what it gives there, and how a change to it is stored.

No layer is added. A network's change goes into its output bias, and a classical model's into its scaler and its
votes or label scale, so an adapted model predicts, explains and exports as its source does.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pdnet.datasets.samples import Samples
from pdnet.datasets.visit_samples import ByActivity
from pdnet.errors import PdnetError
from pdnet.evaluation.scaler import LIMIT, Scaler
from pdnet.io.model_folder import Weights
from pdnet.models.base import Model, ModelInput
from pdnet.models.classical_members import Committee, Regressor
from pdnet.models.classical_model import ClassicalModel
from pdnet.models.member_outputs import MemberOutputs, has_linear_output, network_outputs
from pdnet.models.neural_model import NeuralModel
from pdnet.models.probe_model import ProbeModel
from pdnet.models.turn_model import TurnModel
from pdnet.models.wrist_model import WristModel

_LAST_LAYERS = ("head.1.", "linear.out.")  # of a network that gives a number
_LEAST_PROBABILITY = 1e-300  # stands for a tree's zero, which has no logarithm


@dataclass(frozen=True)
class Change:
    """What adapting does to a model, in this order.

    shift: how far the site's mean is from training's, if that is taken off. `SiteHead.shift` gives it.
    slope: multiplies a number. It is 1 for classes.
    offset: [output], added to the logits or the number.
    """

    shift: np.ndarray | None
    slope: float
    offset: np.ndarray


@dataclass(frozen=True)
class SiteHead(ABC):
    """A trained model, with a new site's recordings."""

    model: Any
    samples: Samples

    @property
    def can_recentre(self) -> bool:
        return True

    @abstractmethod
    def shift(self, among: np.ndarray) -> np.ndarray:
        """How far the mean of these recordings' people is from the mean in training. `among` is a mask of them."""

    @abstractmethod
    def outputs(self, shift: np.ndarray | None) -> MemberOutputs:
        """For all the site's recordings, with this shift taken off."""

    @abstractmethod
    def _members(self, change: Change) -> list[Weights]: ...

    def changed(self, change: Change) -> Model:
        """The model, whose outputs are now `outputs(change.shift).moved(change.offset, change.slope)`."""
        model = replace(self.model, members=self._members(change), centres=(), folder=None)
        return replace(model, probe=model.probe_answers() if model.probe else ())


class NetworkHead(SiteHead):
    """Its outputs are linear in its features, so recentring those is the same as recentring the outputs."""

    model: NeuralModel

    @property
    def can_recentre(self) -> bool:
        return np.shape(self.model.centres) == (len(self.model.members), self.model.task.outputs)

    @cached_property
    def _as_trained(self) -> MemberOutputs:
        outputs = network_outputs(self.model.ensemble(), self._input, self.samples)
        if not isinstance(self.model, WristModel):
            return outputs
        present = self.samples.rows.mapped(lambda signals: signals.any(axis=(2, 3, 4)).mean(axis=1))
        return replace(outputs, reach=present[outputs.sample])

    def _input(self, samples: Samples) -> ModelInput:
        given = self.model.model_input(samples)
        if not isinstance(self.model, TurnModel):
            return given
        import torch

        from pdnet.models.lifters import flip
        from pdnet.skeleton import Layout

        # Such a model averages a turn with its mirror image.
        mirrored = flip(torch.tensor(given.values), torch.tensor(Layout(self.model.preprocess.joints).mirror))
        return ModelInput.of(np.concatenate([given.values, mirrored.numpy()]), np.tile(given.sample, 2))

    def shift(self, among: np.ndarray) -> np.ndarray:
        """[member, output]"""
        gaps = self._as_trained.where(among).by_person(self.samples.table["subject"][among]) - self.model.centres
        if self.model.classes:  # a softmax ignores what all logits share
            gaps -= gaps.mean(axis=2, keepdims=True)
        ensemble = gaps.mean(axis=1)
        return gaps.mean(axis=0) * shrinkage(np.sum(ensemble.mean(axis=0) ** 2), _variance_of_mean(ensemble).sum())

    def outputs(self, shift: np.ndarray | None) -> MemberOutputs:
        return self._as_trained if shift is None else self._as_trained.moved(-shift)

    def _members(self, change: Change) -> list[Weights]:
        bias = str(self.model.output_bias)
        shifts = np.zeros(len(self.model.members)) if change.shift is None else change.shift
        members = []
        for weights, shift in zip(self.model.members, shifts, strict=True):
            last = [name for name in weights if name.startswith(_LAST_LAYERS) and change.slope != 1]
            moved = {name: change.slope * weights[name].astype(float) for name in last}
            moved[bias] = moved.get(bias, weights[bias]) - change.slope * shift + change.offset
            members.append(weights | {name: value.astype(np.float32) for name, value in moved.items()})
        return members


class ClassicalHead(SiteHead):
    """Its features are recentred by moving its scalers' means."""

    model: ClassicalModel

    @cached_property
    def _fitted(self) -> list[Committee | Regressor]:
        return [self.model.fitted_member(weights) for weights in self.model.members]

    @property
    def _features(self) -> Samples:
        return self.samples

    def _input(self) -> ModelInput:
        return self.model.model_input(self.samples)

    def shift(self, among: np.ndarray) -> np.ndarray:
        """[feature]. One that nobody at the site has stays where it is."""
        mean, spread = (np.mean([member[key] for member in self.model.members], axis=0) for key in ("mean", "spread"))
        gaps = pd.DataFrame(self._features.recording_means()[among].astype(float) - mean)
        # As in the scaler, one tracking failure should not outvote everybody else.
        gaps = gaps.clip(gaps.median() - LIMIT * spread, gaps.median() + LIMIT * spread, axis=1)
        people = gaps.groupby(self.samples.table["subject"][among].to_numpy()).mean()
        shift = people.mean().to_numpy()
        return np.nan_to_num(shift * shrinkage(shift**2, _variance_of_mean(people.to_numpy())))

    def outputs(self, shift: np.ndarray | None) -> MemberOutputs:
        given = self._input()
        members = [replace(member, scaler=_moved(member.scaler, shift)) for member in self._fitted]
        values = np.stack([member(given.values) for member in members], axis=1).astype(float)
        values = np.log(values.clip(_LEAST_PROBABILITY)) if self.model.classes else values
        return MemberOutputs(values, given.sample, np.ones(len(values)))

    def _members(self, change: Change) -> list[Weights]:
        """A committee's votes are normalised, so weighing each class's by exp(offset) adds that to its logit."""
        members = []
        for weights in self.model.members:
            moved = {"mean": _moved(Scaler(weights["mean"], weights["spread"]), change.shift).mean}
            if self.model.classes:
                factors = np.exp(change.offset - change.offset.mean())
                moved |= {name: value * factors for name, value in weights.items() if name.endswith(".matrix")}
            else:
                moved["standard"] = change.slope * weights["standard"] + [change.offset[0], 0]
            members.append(weights | moved)
        return members


class ProbeHead(ClassicalHead):
    """The same for a scikit-learn model on a frozen encoder, whose features are those of each window."""

    model: Any  # a ProbeModel, which has all that the base class reads

    @cached_property
    def _features(self) -> Samples:
        from pdnet.models.frozen import first_alike, with_features

        if any(first_alike(self.model.members)):
            raise PdnetError("its folds started from different encoders; adapt its final model, or a network's head")
        return with_features(self.model, self.model.network(self.model.members[0]), self.samples)

    def _input(self) -> ModelInput:
        return ModelInput.of(self._features.windows, self._features.sample)


def _moved(scaler: Scaler, shift: np.ndarray | None) -> Scaler:
    return scaler if shift is None else replace(scaler, mean=(scaler.mean + shift).astype(np.float32))


def _variance_of_mean(people: np.ndarray) -> np.ndarray:
    """The squared standard error of each column's mean. It is NaN for a column with under two values."""
    return pd.DataFrame(people).sem().to_numpy() ** 2


def shrinkage(squared_shift: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The positive-part James-Stein factor, which leaves in place what the choice of people alone could explain."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(1 - variance / squared_shift).clip(0, 1)


def head_class(model: Model) -> type[SiteHead]:
    """Raises PdnetError for a model that cannot be adapted."""
    if not model.is_supervised:
        raise PdnetError(
            "it is a pretrained encoder, which has no predictions to adapt; train a model with model.init_from, and "
            "adapt that"
        )
    if model.adaptation:
        raise PdnetError("it is adapted already; adapt the model that it came from, with all the site's recordings")
    if isinstance(model.preprocess, ByActivity):
        raise PdnetError("a model of visits cannot be adapted; train it with the new site's visits too")
    is_network = isinstance(model, NeuralModel) and model.output_bias is not None
    if not (is_network or isinstance(model, ClassicalModel | ProbeModel)):
        raise PdnetError(f"it has no head that learnt from labels, so there is nothing to adapt ({model.describe()})")
    if not has_linear_output(model.task):
        raise PdnetError(f"its task, {type(model.task).__name__}, decodes in its own way, which adapting cannot follow")
    if isinstance(model, ProbeModel):
        return ProbeHead
    return NetworkHead if is_network else ClassicalHead
