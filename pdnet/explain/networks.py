"""What expected gradients need to know of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from pdnet.datasets.pairs import list_examples, mirrored_views
from pdnet.datasets.rows import Rows
from pdnet.datasets.samples import Samples
from pdnet.devices import device
from pdnet.io.model_folder import Weights
from pdnet.models.base import Model
from pdnet.models.modules import called_on, device_of
from pdnet.models.turn_model import TurnModel
from pdnet.models.window_model import WindowModel
from pdnet.skeleton import Layout

# From windows [example, view, frame, joint, axis + 1], and which views to mirror, to outputs [example, output].
Function = Callable[[Tensor, Tensor], Tensor]


class Explainable(ABC):
    """A model whose members are differentiable in windows of keypoints, with y up and visibility last."""

    model: Model

    @property
    @abstractmethod
    def layout(self) -> Layout: ...

    @property
    @abstractmethod
    def anchor(self) -> int:
        """The root joint."""

    @abstractmethod
    def frame_s(self, samples: Samples) -> np.ndarray:
        """[sample] seconds between the frames of `windowed` samples."""

    @abstractmethod
    def function(self, weights: Weights) -> Function:
        """One member as a function of windows. With classes, the difference of two outputs is their log-odds."""

    def windowed(self, samples: Samples) -> Samples:
        return samples

    def examples(self, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        """[example, view] window indices, and which of them the network sees in a mirror."""
        return np.arange(len(samples.rows))[:, None], np.zeros((len(samples.rows), 1), dtype=bool)

    @property
    def parts(self) -> tuple[str, ...]:
        """What is given an attribution: the joints, then the travel of the whole body."""
        return (*self.layout.joints, "travel" if "travel" not in self.layout.joints else "whole body's travel")


@dataclass(frozen=True)
class ExplainableWindows(Explainable):
    model: WindowModel

    @property
    def layout(self) -> Layout:
        return self.model.layout

    @property
    def anchor(self) -> int:
        return self.model.preprocess.anchor

    def frame_s(self, samples: Samples) -> np.ndarray:
        return np.full(len(samples.table), 1 / self.model.preprocess.fps)

    def function(self, weights: Weights) -> Function:
        network = self.model.network(weights).requires_grad_(False).to(device())
        opposite = list(self.layout.mirror)
        signs = torch.tensor([*self.model.preprocess.reflection, 1.0])

        def outputs(windows: Tensor, mirrored: Tensor) -> Tensor:
            if mirrored.any():
                windows = torch.where(mirrored[..., None, None, None], windows[..., opposite, :] * signs, windows)
            return called_on(device_of(network), network, windows)

        return outputs

    def examples(self, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        examples = list_examples(samples, self.model.views)
        return examples, mirrored_views(examples, self.model.directions(samples))


_UP = (1.0, -1.0)
_SPREAD = 0.2  # the root-mean-square offset of a body's joints from its pelvis, in body heights


@dataclass(frozen=True)
class ExplainableTurns(Explainable):
    """Each turn is one window. The network ignores position and size, so all turns are normalised to the same."""

    model: TurnModel

    @property
    def layout(self) -> Layout:
        return Layout(self.model.preprocess.joints)

    @property
    def anchor(self) -> int:
        return 0

    def frame_s(self, samples: Samples) -> np.ndarray:
        return samples.table["duration_s"].to_numpy() / samples.rows.shape[1]

    def function(self, weights: Weights) -> Function:
        network = self.model.network(weights).requires_grad_(False).to(device())

        def outputs(windows: Tensor, mirrored: Tensor) -> Tensor:
            clips = windows[:, 0, ..., :2] * torch.tensor(_UP)
            return (called_on(device_of(network), network.flip_averaged, clips) + 1e-12).log()

        return outputs

    def windowed(self, samples: Samples) -> Samples:
        clips = self.model.clips(samples) * _UP
        size = np.sqrt(((clips - clips[:, :, :1]) ** 2).mean(axis=(1, 2, 3), keepdims=True)) + 1e-12
        clips = (clips - clips[:, :, :1].mean(axis=1, keepdims=True)) * _SPREAD / size
        windows = np.concatenate([clips, np.ones_like(clips[..., :1])], axis=-1).astype(np.float32)
        zeros = np.zeros(len(clips), dtype=int)
        return replace(samples, rows=Rows(windows), sample=np.arange(len(clips)), direction=zeros, start_s=1.0 * zeros)


def explainable(model: Model) -> Explainable | None:
    """For expected gradients, if they suit the model."""
    if isinstance(model, WindowModel):
        return ExplainableWindows(model) if model.has_gradients else None
    return ExplainableTurns(model) if isinstance(model, TurnModel) else None
