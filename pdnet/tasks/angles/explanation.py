"""The turn network, for expected gradients."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from pdnet.datasets.samples import Samples
from pdnet.devices import device
from pdnet.explain.networks import Explainable, Function
from pdnet.inference.method import Weights
from pdnet.models.placed import called_on, device_of
from pdnet.skeleton import Layout
from pdnet.tasks.angles.method import AnglesMethod, turn_clips

_UP = (1.0, -1.0)
_SPREAD = 0.2  # of a body's joints about its pelvis, in body heights


@dataclass(frozen=True)
class ExplainableTurns(Explainable):
    """Each turn is one window. The network ignores its place and size, so those are made alike."""

    method: AnglesMethod

    @property
    def layout(self) -> Layout:
        return Layout(self.method.preprocess.joints)

    @property
    def anchor(self) -> int:
        return 0

    def frame_s(self, samples: Samples) -> np.ndarray:
        return samples.table["duration_s"].to_numpy() / samples.rows.shape[1]

    def function(self, weights: Weights) -> Function:
        network = self.method.network(weights).requires_grad_(False).to(device())

        def outputs(windows: Tensor, mirrored: Tensor) -> Tensor:
            clips = windows[:, 0, ..., :2] * torch.tensor(_UP)
            return (called_on(device_of(network), network.flip_averaged, clips) + 1e-12).log()

        return outputs

    def windowed(self, samples: Samples) -> Samples:
        clips = turn_clips(samples) * _UP
        size = np.sqrt(((clips - clips[:, :, :1]) ** 2).mean(axis=(1, 2, 3), keepdims=True)) + 1e-12
        clips = (clips - clips[:, :, :1].mean(axis=1, keepdims=True)) * _SPREAD / size
        windows = np.concatenate([clips, np.ones_like(clips[..., :1])], axis=-1).astype(np.float32)
        zeros = np.zeros(len(clips), dtype=int)
        return samples.but(windows=windows, sample=np.arange(len(clips)), direction=zeros, start_s=1.0 * zeros)
