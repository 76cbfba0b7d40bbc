"""The baselines: ST-GCN, ST-GCN++ and CTR-GCN as their papers state them, on [batch, channel, frame, joint] tensors.

A 1 × 1 convolution makes one copy of the channels per partition, a sum over neighbours follows, and then the temporal
step. Each copies the weights of one of pdnet's networks. Biases that a batch normalisation would cancel are left out,
so the two agree in training mode.
"""

import copy
from typing import Any

import torch
from einops import rearrange
from torch import Tensor, nn

from pdnet.models.ctrgcn import RefinedGraphConv
from pdnet.models.graph import GraphBackbone, PartitionConv
from pdnet.models.multiscale import MultiScale, ResidualBlock
from pdnet.models.stgcn import Block
from pdnet.models.stgcnpp import LearnedGraphConv


def _norm(source: nn.Module, channels: slice = slice(None)) -> nn.BatchNorm2d:
    state = {name: value[channels] if value.ndim else value for name, value in source.state_dict().items()}
    norm = nn.BatchNorm2d(len(state["weight"]))
    norm.load_state_dict(state)
    return norm


def _pointwise(weight: Tensor, stride: int = 1, bias: Tensor | None = None) -> nn.Conv2d:
    conv = nn.Conv2d(weight.shape[1], weight.shape[0], 1, (stride, 1), bias=bias is not None)
    conv.load_state_dict({"weight": weight[..., None, None]} | ({} if bias is None else {"bias": bias}))
    return conv


def _projection(source: Any, stride: int = 1) -> Any:
    """A linear layer with its norm. An identity or None stays as it is."""
    if not isinstance(source, nn.Sequential):
        return source
    linear, norm = source
    return nn.Sequential(_pointwise(linear.state_dict()["weight"], stride), _norm(norm))


class GraphConv(nn.Module):
    def __init__(self, graph: Tensor, importance: Tensor | None, mix: Any) -> None:
        super().__init__()
        self.graph = copy.deepcopy(graph) if isinstance(graph, nn.Parameter) else nn.Buffer(graph.clone())
        self.importance = copy.deepcopy(importance)
        self.mix = _pointwise(rearrange(mix.weight, "o (k i) -> (k o) i", k=len(graph)))

    def forward(self, x: Tensor) -> Tensor:
        graph = self.graph if self.importance is None else self.graph * self.importance
        return torch.einsum("nkctw,kvw->nctv", self.mix(x).unflatten(1, (len(graph), -1)), graph).contiguous()


class RefinedPartition(nn.Module):
    """One partition of CTR-GCN's spatial step."""

    def __init__(self, source: RefinedGraphConv, index: int) -> None:
        super().__init__()
        count = len(source.graph)
        self.receiver, self.sender, self.values = (
            _pointwise(layer.weight.chunk(count)[index], bias=layer.bias.chunk(count)[index])
            for layer in (source.receiver, source.sender, source.values)
        )
        refine = source.refine[index].state_dict()
        self.refine = _pointwise(refine["weight"], bias=refine["bias"])

    def forward(self, x: Tensor, graph: Tensor, strength: Tensor) -> Tensor:
        differences = self.receiver(x).mean(2)[..., None] - self.sender(x).mean(2)[..., None, :]
        return torch.einsum("ncvw,nctw->nctv", graph + strength * self.refine(differences.tanh()), self.values(x))


class RefinedConv(nn.Module):
    def __init__(self, source: RefinedGraphConv) -> None:
        super().__init__()
        self.graph = copy.deepcopy(source.graph)
        self.strength = copy.deepcopy(source.strength)
        self.partitions = nn.ModuleList(RefinedPartition(source, index) for index in range(len(source.graph)))
        self.norm = _norm(source.norm)

    def forward(self, x: Tensor) -> Tensor:
        first, *others = (
            part(x, graph, self.strength) for part, graph in zip(self.partitions, self.graph, strict=True)
        )
        return self.norm(sum(others, first))


class Branches(nn.Module):
    """The temporal step of ST-GCN++ and CTR-GCN. Each branch narrows the channels for itself."""

    def __init__(self, source: MultiScale) -> None:
        super().__init__()
        linear, norm = source.reduce
        self.branches = nn.ModuleList()
        start = 0
        for width, branch in zip(source.widths, source.branches, strict=True):
            own = slice(start, start + width)
            narrow = _pointwise(linear.state_dict()["weight"][own])
            over_frames = copy.deepcopy(next(branch.children()))
            self.branches.append(nn.Sequential(narrow, _norm(norm, own), nn.ReLU(inplace=True), over_frames))
            start += width
        self.branches.append(_pointwise(source.single.weight, source.stride))
        self.norm = _norm(source.norm)

    def forward(self, x: Tensor) -> Tensor:
        return self.norm(torch.cat([branch(x) for branch in self.branches], dim=1))


class TextbookBlock(nn.Module):
    """`inner` is a shortcut round the spatial step, and `outer` is one round both steps."""

    def __init__(self, spatial: nn.Module, temporal: nn.Module, inner: Any, outer: Any) -> None:
        super().__init__()
        self.spatial = spatial
        self.temporal = temporal
        self.inner = inner
        self.outer = outer

    def forward(self, x: Tensor) -> Tensor:
        y = self.spatial(x)
        y = self.temporal((y if self.inner is None else y + self.inner(x)).relu_())
        return (y if self.outer is None else y + self.outer(x)).relu_()


def _block(source: Any) -> TextbookBlock:
    if isinstance(source, Block):
        assert isinstance(source.spatial, PartitionConv)
        conv = GraphConv(source.spatial.weights, source.spatial.importance, source.spatial.mix)
        temporal = nn.Sequential(copy.deepcopy(source.temporal.conv), _norm(source.temporal_norm))
        outer = _projection(source.residual, source.stride)
        return TextbookBlock(nn.Sequential(conv, _norm(source.spatial_norm)), temporal, None, outer)
    assert isinstance(source, ResidualBlock)
    shortcuts = _projection(source.inner), _projection(source.outer, source.stride)
    if isinstance(source.spatial, LearnedGraphConv):
        mix, norm = source.spatial.mix
        branches, _, projection = source.temporal.children()
        assert isinstance(branches, MultiScale)
        spatial = nn.Sequential(GraphConv(source.spatial.graph, None, mix), _norm(norm))
        return TextbookBlock(spatial, nn.Sequential(Branches(branches), nn.ReLU(), _projection(projection)), *shortcuts)
    assert isinstance(source.spatial, RefinedGraphConv) and isinstance(source.temporal, MultiScale)
    return TextbookBlock(RefinedConv(source.spatial), Branches(source.temporal), *shortcuts)


class Textbook(nn.Module):
    """A copy of `backbone`'s weights, for windows with every frame present."""

    def __init__(self, backbone: GraphBackbone) -> None:
        super().__init__()
        self.blocks = nn.Sequential(*map(_block, backbone.blocks))

    def forward(self, features: Tensor, present: Tensor) -> Tensor:
        return self.blocks(rearrange(features, "n t v c -> n c t v").contiguous()).mean(dim=(2, 3))
