"""The spatial-temporal graph convolutional network of Yan, Xiong and Lin (2018)."""

from typing import Literal

from torch import Tensor, nn

from pdnet.errors import PdnetError
from pdnet.models.backbone import ChannelNorm, Pooling
from pdnet.models.graph import DenseConv, GraphBackbone, PartitionConv, Partitions, adjacency, block_shapes, partition
from pdnet.models.temporal import TemporalConv
from pdnet.settings import Count, checked
from pdnet.skeleton import Layout


class Block(nn.Module):
    """A spatial step, a temporal step and a residual, on [frame, batch, joint, channel]."""

    def __init__(self, spatial: nn.Module, widths: tuple[int, int], kernel: int, stride: int, first: bool) -> None:
        super().__init__()
        self.spatial = spatial
        self.spatial_norm = ChannelNorm(widths[1])
        self.temporal = TemporalConv(widths[1], kernel, stride)
        self.temporal_norm = ChannelNorm(widths[1])
        self.stride = stride
        self.residual: nn.Module | None = None if first else nn.Identity()
        if not first and (widths[0] != widths[1] or stride > 1):
            self.residual = nn.Sequential(nn.Linear(*widths, bias=False), ChannelNorm(widths[1]))

    def forward(self, x: Tensor) -> Tensor:
        y = self.temporal_norm(self.temporal(self.spatial_norm(self.spatial(x)).relu()))
        if self.residual is not None:
            y = y + self.residual(x if self.stride == 1 else x[:: self.stride])
        return y.relu()


class STGCN(GraphBackbone):
    """One block per entry of `channels` and `strides`.

    joint_embedding: add a learned vector per joint after the first block. Weights are shared across
    joints, so without it a shallow network can hardly tell a wrist from an ankle.
    """

    @checked
    def __init__(
        self,
        *,
        layout: Layout,
        in_channels: Count,
        channels: tuple[Count, ...],
        strides: tuple[Count, ...],
        kernel: Count = 5,
        spatial: Literal["partitions", "gcn", "gat"] = "partitions",
        partitions: Partitions = "spatial",
        edge_importance: bool = True,
        joint_embedding: bool = True,
        pooling: Pooling = "mean",
    ) -> None:
        if kernel % 2 == 0:
            raise PdnetError("model.backbone needs an odd kernel")
        blocks = []
        for widths, stride, first in block_shapes(in_channels, channels, strides):
            step = (
                PartitionConv(partition(layout, partitions), *widths, edge_importance)
                if spatial == "partitions"
                else DenseConv(adjacency(layout), *widths, spatial, edge_importance)
            )
            blocks.append(Block(step, widths, kernel, stride, first))
        super().__init__(blocks, layout, channels, strides, joint_embedding, pooling)
