"""What expected gradients need to know of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from pdnet.datasets.pairs import list_examples, mirrored_views
from pdnet.datasets.samples import Samples
from pdnet.devices import device
from pdnet.inference.method import Method, Weights
from pdnet.inference.windows import WindowMethod
from pdnet.models.placed import called_on, device_of
from pdnet.skeleton import Layout

# From windows [example, view, frame, joint, axis + 1], and which views to mirror, to outputs [example, output].
Function = Callable[[Tensor, Tensor], Tensor]


class Explainable(ABC):
    """A method whose members are differentiable in windows of keypoints, with y up and visibility last."""

    method: Method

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
        """One member. With classes, the difference of two outputs is their log-odds."""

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
    method: WindowMethod

    @property
    def layout(self) -> Layout:
        return self.method.layout

    @property
    def anchor(self) -> int:
        return self.method.preprocess.anchor

    def frame_s(self, samples: Samples) -> np.ndarray:
        return np.full(len(samples.table), 1 / self.method.preprocess.fps)

    def function(self, weights: Weights) -> Function:
        network = self.method.network(weights).requires_grad_(False).to(device())
        opposite, signs = list(self.layout.mirror), torch.tensor([*self.method.preprocess.reflection, 1.0])

        def outputs(windows: Tensor, mirrored: Tensor) -> Tensor:
            if mirrored.any():
                windows = torch.where(mirrored[..., None, None, None], windows[..., opposite, :] * signs, windows)
            return called_on(device_of(network), network, windows)

        return outputs

    def examples(self, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        examples = list_examples(samples, self.method.views)
        return examples, mirrored_views(examples, self.method.directions(samples))
