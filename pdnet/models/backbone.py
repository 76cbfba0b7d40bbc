"""What a backbone is, and the layers that networks share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import torch
from torch import Tensor, nn

Pooling = Literal["mean", "mean_max"]


class Backbone(nn.Module):
    """Embeds a window. Built with `layout`, `in_channels` and the keys of its config.

    forward(features [batch, frame, joint, channel], present [batch, frame]) gives [batch, out_features];
    `present` is 0 in frames where no joint is visible.
    """

    out_features: int


class FixedBackbone(Backbone, ABC):
    """A backbone that gradients do not train. Only the linear head is fitted, and exactly."""

    @abstractmethod
    def fit(self, features: Tensor, present: Tensor) -> None:
        """Take whatever it needs from a sample of the training windows."""


@contextmanager
def without_fast_path() -> Iterator[None]:
    """Keep torch's transformer layers on the path that they train on.

    Without gradients they take a fused one. It crashes under a CPU's autocast, and it zeroes padded frames, so
    predictions would differ from those of training, heatmaps and ONNX.
    """
    enabled = torch.backends.mha.get_fastpath_enabled()
    torch.backends.mha.set_fastpath_enabled(False)
    try:
        yield
    finally:
        torch.backends.mha.set_fastpath_enabled(enabled)


class ChannelNorm(nn.BatchNorm1d):
    """Batch normalisation of the last axis."""

    def forward(self, x: Tensor) -> Tensor:
        return super().forward(x.flatten(0, -2)).view(x.shape)


def pool(features: Tensor, present: Tensor, how: Pooling) -> Tensor:
    """Pool [batch, frame, channel] over the frames that are present."""
    weight = present[..., None]
    mean = (features * weight).sum(1) / weight.sum(1).clamp(min=1)
    return mean if how == "mean" else torch.cat([mean, (features * weight).amax(1)], dim=-1)


def pooled_width(channels: int, how: Pooling) -> int:
    return channels if how == "mean" else 2 * channels
