"""CTR-GCN (Chen, Zhang, Yuan, Li, Deng and Hu 2021): each channel refines the graph for the window at hand."""

import torch
from einops import rearrange
from torch import Tensor, nn

from pdnet.models.backbone import ChannelNorm, Pooling
from pdnet.models.graph import GraphBackbone, block_shapes, partition
from pdnet.models.multiscale import MultiScale, ResidualBlock
from pdnet.settings import Count, checked
from pdnet.skeleton import Layout

_REDUCTION = 8
_LEAST_WIDTH = 8


class RefinedGraphConv(nn.Module):
    """On [frame, batch, joint, channel]. A channel's graph is a shared one, plus a function of joints' differences."""

    def __init__(self, graph: Tensor, in_channels: int, out_channels: int) -> None:
        super().__init__()
        count = len(graph)
        width = max(in_channels // _REDUCTION, _LEAST_WIDTH)
        self.graph = nn.Parameter(graph.clone())
        self.strength = nn.Parameter(torch.zeros(1))
        self.receiver = nn.Linear(in_channels, count * width)
        self.sender = nn.Linear(in_channels, count * width)
        self.refine = nn.ModuleList(nn.Linear(width, out_channels) for _ in range(count))
        self.values = nn.Linear(in_channels, count * out_channels)
        self.norm = ChannelNorm(out_channels)

    def graphs(self, x: Tensor) -> Tensor:
        """[batch, partition, receiver, sender, channel]."""
        mean = x.mean(dim=0)
        differences = (self.receiver(mean)[:, :, None] - self.sender(mean)[:, None]).tanh().chunk(len(self.refine), -1)
        refinements = torch.stack([layer(part) for layer, part in zip(self.refine, differences, strict=True)], dim=1)
        return self.graph[..., None] + self.strength * refinements

    def forward(self, x: Tensor) -> Tensor:
        graphs = rearrange(self.graphs(x), "n k v w c -> n c (k w) v")
        values = rearrange(self.values(x), "t n w (k c) -> n c t (k w)", k=len(self.refine))
        return self.norm(rearrange(values @ graphs, "n c t v -> t n v c").contiguous())


class CTRGCN(GraphBackbone):
    """One block per entry of `channels` and `strides`. `joint_embedding` is as in `STGCN`."""

    @checked
    def __init__(
        self,
        *,
        layout: Layout,
        in_channels: Count,
        channels: tuple[Count, ...],
        strides: tuple[Count, ...],
        kernel: Count = 5,
        dilations: tuple[Count, ...] = (1, 2),
        joint_embedding: bool = True,
        pooling: Pooling = "mean",
    ) -> None:
        blocks = []
        for widths, stride, first in block_shapes(in_channels, channels, strides):
            spatial = RefinedGraphConv(partition(layout, "spatial"), *widths)
            blocks.append(
                ResidualBlock(spatial, MultiScale(widths[1], kernel, dilations, stride), widths, stride, first)
            )
        super().__init__(blocks, layout, channels, strides, joint_embedding, pooling)
