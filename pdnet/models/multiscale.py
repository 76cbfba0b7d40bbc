"""The temporal step of ST-GCN++ and CTR-GCN: parallel branches that each see another span of time."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from pdnet.errors import PdnetError
from pdnet.models.backbone import ChannelNorm


def projection(in_channels: int, out_channels: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(in_channels, out_channels), ChannelNorm(out_channels))


def shortcut(in_channels: int, out_channels: int) -> nn.Module:
    return nn.Identity() if in_channels == out_channels else projection(in_channels, out_channels)


class OverFrames(nn.Sequential):
    """Applies image layers along the first axis of [frame, batch, joint, channel]."""

    def forward(self, x: Tensor) -> Tensor:
        y = super().forward(x.flatten(1, 2)[None].permute(0, 3, 1, 2))
        return y.permute(0, 2, 3, 1).reshape(-1, *x.shape[1:])


class MultiScale(nn.Module):
    """A narrow branch for each dilation, one that takes a maximum, and one that sees a single frame, side by side."""

    def __init__(self, channels: int, kernel: int, dilations: Sequence[int], stride: int) -> None:
        super().__init__()
        width = channels // (len(dilations) + 2)
        if not (width and dilations and kernel % 2):
            raise PdnetError("model.backbone needs an odd kernel, a dilation, and two more channels than dilations")
        self.widths = [channels - width * (len(dilations) + 1), *[width] * len(dilations)]
        self.stride, self.reduce = stride, projection(channels, sum(self.widths))
        convolutions = [
            nn.Conv2d(own, own, (kernel, 1), (stride, 1), (kernel // 2 * dilation, 0), (dilation, 1))
            for own, dilation in zip(self.widths, dilations, strict=False)
        ]
        self.branches = nn.ModuleList(map(OverFrames, [*convolutions, nn.MaxPool2d((3, 1), (stride, 1), (1, 0))]))
        self.single = nn.Linear(channels, width)
        self.norm = ChannelNorm(channels)

    def forward(self, x: Tensor) -> Tensor:
        parts = self.reduce(x).relu().split(self.widths, dim=-1)
        outputs = [branch(part.contiguous()) for branch, part in zip(self.branches, parts, strict=True)]
        return self.norm(torch.cat([*outputs, self.single(x[:: self.stride])], dim=-1))


class ResidualBlock(nn.Module):
    """A spatial step and a temporal one. Every block but the first has a shortcut round both."""

    def __init__(
        self, spatial: nn.Module, temporal: nn.Module, widths: tuple[int, int], stride: int, first: bool
    ) -> None:
        super().__init__()
        self.spatial = spatial
        self.temporal = temporal
        self.stride = stride
        self.inner = shortcut(*widths)
        self.outer = None if first else projection(*widths) if stride > 1 else shortcut(*widths)

    def forward(self, x: Tensor) -> Tensor:
        y = self.temporal((self.spatial(x) + self.inner(x)).relu())
        return (y if self.outer is None else y + self.outer(x[:: self.stride])).relu()
