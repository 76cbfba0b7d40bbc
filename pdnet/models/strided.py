"""The Strided Transformer of Li et al. (2022), laid out so that its published weights load."""

import math

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn import functional

from pdnet.errors import PdnetError
from pdnet.models.backbone import ChannelNorm
from pdnet.models.lifters import Lifter
from pdnet.settings import Count, Share, checked


class SpreadNorm(nn.Module):
    """Layer normalisation that divides by the unbiased standard deviation plus 1e-6."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.ones(width))
        self.bias = nn.Parameter(torch.zeros(width))

    def forward(self, x: Tensor) -> Tensor:
        width = len(self.weight)
        if self.training:  # the fused kernel differs only in where the 1e-6 goes
            return functional.layer_norm(x, (width,), self.weight * math.sqrt(1 - 1 / width), self.bias, 1e-12)
        return self.weight * (x - x.mean(-1, keepdim=True)) / (x.std(-1, keepdim=True) + 1e-6) + self.bias


class Layer(nn.Module):
    """Attention and a feed-forward step. With a stride, that step is a convolution that shortens the sequence."""

    def __init__(self, width: int, hidden: int, heads: int, dropout: float, stride: int | None) -> None:
        super().__init__()
        self.norms = nn.ModuleList(SpreadNorm(width) for _ in range(2))
        self.attention = nn.ModuleList(nn.Linear(width, width) for _ in range(4))  # query, key, value, output
        self.expand = nn.Linear(width, hidden)
        self.contract = nn.Linear(hidden, width) if stride is None else nn.Conv1d(hidden, width, 3, stride, 1)
        self.dropout = nn.Dropout(dropout)
        self.heads = heads
        self.stride = stride

    def forward(self, x: Tensor) -> Tensor:
        *projections, output = self.attention
        normed = self.norms[0](x)
        query, key, value = (rearrange(p(normed), "n t (h c) -> n h t c", h=self.heads) for p in projections)
        attended = functional.scaled_dot_product_attention(query, key, value)
        x = x + self.dropout(output(rearrange(attended, "n h t c -> n t (h c)")))
        hidden = self.expand(self.norms[1](x)).relu()
        if self.stride is None:
            return x + self.dropout(self.contract(hidden))
        return x[:, :: self.stride] + self.dropout(self.contract(hidden.transpose(1, 2)).transpose(1, 2))


class StridedTransformer(Lifter):
    @checked
    def __init__(
        self,
        *,
        joints: Count,
        frames: Count,
        width: Count = 96,
        hidden: Count = 192,
        heads: Count = 4,
        layers: Count = 2,
        strides: tuple[Count, ...] = (3, 3, 3),
        dropout: Share = 0.0,
    ) -> None:
        super().__init__()
        if math.prod(strides) != frames or width % heads:
            raise PdnetError(
                f"model.network needs strides that multiply to {frames} frames, and heads that divide width"
            )
        self.embed = nn.Sequential(nn.Linear(2 * joints, width), ChannelNorm(width), nn.ReLU(), nn.Dropout(dropout))
        self.positions = nn.ParameterList(0.1 * torch.randn(1, frames, width) for _ in range(1 + len(strides)))
        self.full = nn.Sequential(*(Layer(width, hidden, heads, dropout, None) for _ in range(layers)))
        self.strided = nn.ModuleList(Layer(width, hidden, heads, dropout, stride) for stride in strides)
        self.sequence_head, self.centre_head = (
            nn.Sequential(ChannelNorm(width), nn.Linear(width, 3 * joints)) for _ in range(2)
        )
        self.out_features = width

    def features(self, keypoints: Tensor) -> Tensor:
        return self.full(self.embed(keypoints.flatten(2)) + self.positions[0])

    def drop_heads(self) -> None:
        del self.strided, self.sequence_head, self.centre_head
        self.positions = self.positions[:1]

    def forward(self, keypoints: Tensor) -> tuple[Tensor, Tensor]:
        x = self.features(keypoints)
        sequence = rearrange(self.sequence_head(x), "n t (v c) -> n t v c", c=3)
        for index, layer in enumerate(self.strided, 1):
            x = layer(x + self.positions[index][:, : x.shape[1]])
        return rearrange(self.centre_head(x), "n 1 (v c) -> n v c", c=3), sequence
