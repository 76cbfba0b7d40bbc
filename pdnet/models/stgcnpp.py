"""ST-GCN++ (Duan, Wang, Chen and Lin 2022): a freely learned graph, and several temporal scales."""

from einops import rearrange
from torch import Tensor, nn

from pdnet.models.backbone import ChannelNorm, Pooling
from pdnet.models.graph import GraphBackbone, block_shapes, partition
from pdnet.models.multiscale import MultiScale, ResidualBlock, projection
from pdnet.settings import Count, checked
from pdnet.skeleton import Layout


class LearnedGraphConv(nn.Module):
    """On [frame, batch, joint, channel]. The graph starts as the bones, and any two joints can become neighbours."""

    def __init__(self, graph: Tensor, in_channels: int, out_channels: int) -> None:
        super().__init__()
        self.graph = nn.Parameter(graph.clone())
        self.mix = nn.Sequential(nn.Linear(len(graph) * in_channels, out_channels), ChannelNorm(out_channels))

    def forward(self, x: Tensor) -> Tensor:
        graph = rearrange(self.graph, "k v w -> (v k) w")
        poses = x.flatten(0, 1)
        summed = graph.expand(len(poses), -1, -1).bmm(poses) if self.training else graph @ poses
        return self.mix(summed.reshape(*x.shape[:3], -1))


class STGCNPP(GraphBackbone):
    """One block per entry of `channels` and `strides`. `joint_embedding` is as in `STGCN`."""

    @checked
    def __init__(
        self,
        *,
        layout: Layout,
        in_channels: Count,
        channels: tuple[Count, ...],
        strides: tuple[Count, ...],
        kernel: Count = 3,
        dilations: tuple[Count, ...] = (1, 2, 3, 4),
        joint_embedding: bool = True,
        pooling: Pooling = "mean",
    ) -> None:
        blocks = []
        for widths, stride, first in block_shapes(in_channels, channels, strides):
            width = widths[1]
            temporal = nn.Sequential(MultiScale(width, kernel, dilations, stride), nn.ReLU(), projection(width, width))
            spatial = LearnedGraphConv(partition(layout, "spatial"), *widths)
            blocks.append(ResidualBlock(spatial, temporal, widths, stride, first))
        super().__init__(blocks, layout, channels, strides, joint_embedding, pooling)
