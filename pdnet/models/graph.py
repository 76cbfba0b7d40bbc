"""The skeleton as a graph, the spatial steps of an ST-GCN, and what graph networks share."""

import math
from collections.abc import Iterable
from typing import Literal

import torch
from einops import rearrange
from torch import Tensor, nn

from pdnet.errors import PdnetError
from pdnet.models.backbone import Backbone, Pooling, pool, pooled_width
from pdnet.skeleton import Layout

Partitions = Literal["uniform", "distance", "spatial"]
_NARROW = 16  # channels, below which one large product beats a small one for each pose


def adjacency(layout: Layout) -> Tensor:
    """[joint, joint] ones for bones and self-loops."""
    links = torch.eye(len(layout.joints))
    for inner, outer in layout.edges:
        links[inner, outer] = links[outer, inner] = 1
    return links


def partition(layout: Layout, strategy: Partitions) -> Tensor:
    """[partition, receiver, sender] weights; over all partitions, each receiver's sum to 1.

    `spatial` separates a joint itself, its neighbours nearer the root, and those further out.
    """
    links = adjacency(layout)
    weights = links / links.sum(dim=1, keepdim=True)
    if strategy == "uniform":
        return weights[None]
    itself = torch.eye(len(links), dtype=torch.bool)
    if strategy == "distance":
        return torch.stack([weights * itself, weights * ~itself])
    inward = torch.eye(len(links), dtype=torch.bool)[list(layout.parents)] & ~itself
    return torch.stack([weights * itself, weights * inward, weights * ~(itself | inward)])


class PartitionConv(nn.Module):
    """ST-GCN's graph convolution on [frame, batch, joint, channel].

    Neighbours are summed before channels are mixed, which leaves one large matrix product.
    """

    weights: Tensor

    def __init__(self, weights: Tensor, in_channels: int, out_channels: int, importance: bool) -> None:
        super().__init__()
        self.register_buffer("weights", weights, persistent=False)
        self.importance = nn.Parameter(torch.ones_like(weights)) if importance else None
        self.mix = nn.Linear(len(weights) * in_channels, out_channels, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        weights = self.weights if self.importance is None else self.weights * self.importance
        weights = rearrange(weights, "k v w -> (v k) w")
        poses = x.flatten(0, 1)
        if torch.jit.is_tracing():
            summed = weights @ poses
        elif x.shape[3] < _NARROW:
            summed = (weights @ poses.transpose(0, 1).flatten(1)).view(len(weights), len(poses), -1).transpose(0, 1)
        else:  # given a matrix that needs a gradient, `@` transposes the whole batch; bmm does not
            summed = torch.bmm(weights.expand(len(poses), -1, -1), poses)
        return self.mix(summed.reshape(*x.shape[:3], -1))


class DenseConv(nn.Module):
    """torch-geometric's dense GCN or GAT layer. GAT learns its own edge weights by attention."""

    links: Tensor

    def __init__(self, links: Tensor, in_channels: int, out_channels: int, kind: str, importance: bool) -> None:
        from torch_geometric.nn import DenseGATConv, DenseGCNConv  # it takes seconds to import

        super().__init__()
        self.register_buffer("links", links, persistent=False)
        self.importance = nn.Parameter(torch.ones_like(links)) if importance and kind == "gcn" else None
        self.conv = (DenseGCNConv if kind == "gcn" else DenseGATConv)(in_channels, out_channels, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        links = self.links if self.importance is None else self.links * self.importance
        return self.conv(x.flatten(0, 1), links[None], add_loop=False).reshape(*x.shape[:3], -1)


def block_shapes(
    in_channels: int, channels: tuple[int, ...], strides: tuple[int, ...]
) -> list[tuple[tuple[int, int], int, bool]]:
    """Each block's input and output width, its stride, and whether it is the first."""
    if not channels or len(channels) != len(strides):
        raise PdnetError("model.backbone needs as many strides as channels")
    widths = zip((in_channels, *channels), channels, strict=False)
    return [(pair, strides[index], index == 0) for index, pair in enumerate(widths)]


class GraphBackbone(Backbone):
    """Blocks on [frame, batch, joint, channel], then pooling. Grad-CAM reads the last block."""

    def __init__(
        self,
        blocks: Iterable[nn.Module],
        layout: Layout,
        channels: tuple[int, ...],
        strides: tuple[int, ...],
        joint_embedding: bool,
        pooling: Pooling,
    ) -> None:
        super().__init__()
        self.blocks = nn.ModuleList(blocks)
        shape = (len(layout.joints), channels[0])
        self.embedding = nn.Parameter(0.5 * torch.randn(shape)) if joint_embedding else None
        self.stride = math.prod(strides)
        self.pooling = pooling
        self.out_features = pooled_width(channels[-1], pooling)

    def forward(self, features: Tensor, present: Tensor) -> Tensor:
        x = rearrange(features, "n t v c -> t n v c").contiguous()
        for index, block in enumerate(self.blocks):
            x = block(x)
            if index == 0 and self.embedding is not None:
                x = x + self.embedding.to(x.dtype)
        return pool(rearrange(x.mean(2), "t n c -> n t c"), present[:, :: self.stride], self.pooling)
