"""A temporal convolution network: every joint's features are channels of one signal."""

import math

from einops import rearrange
from torch import Tensor, nn

from pdnet.errors import PdnetError
from pdnet.models.backbone import Backbone, Pooling, pool, pooled_width
from pdnet.settings import Count, Share, checked
from pdnet.skeleton import Layout


def _stage(width: int, kernel: int, stride: int, dropout: float) -> nn.Module:
    conv = nn.Conv1d(width, width, kernel, stride, kernel // 2, bias=False)
    return nn.Sequential(nn.Dropout1d(dropout), conv, nn.BatchNorm1d(width), nn.ReLU())


class TCN(Backbone):
    """A per-frame projection, then one residual convolution per entry of `strides`."""

    @checked
    def __init__(
        self,
        *,
        layout: Layout,
        in_channels: Count,
        width: Count = 64,
        strides: tuple[Count, ...] = (2, 1, 2, 1),
        kernel: Count = 5,
        dropout: Share = 0.1,
        pooling: Pooling = "mean",
    ) -> None:
        super().__init__()
        if kernel % 2 == 0:
            raise PdnetError(f"model.backbone.kernel must be odd, got {kernel}")
        projection = nn.Conv1d(len(layout.joints) * in_channels, width, 1, bias=False)
        self.stem = nn.Sequential(projection, nn.BatchNorm1d(width), nn.ReLU())
        self.stages = nn.ModuleList(_stage(width, kernel, stride, dropout) for stride in strides)
        self.strides = strides
        self.pooling = pooling
        self.out_features = pooled_width(width, pooling)

    def forward(self, features: Tensor, present: Tensor) -> Tensor:
        x = self.stem(rearrange(features, "n t v c -> n (v c) t"))
        for stage, stride in zip(self.stages, self.strides, strict=True):
            x = x[..., ::stride] + stage(x)
        return pool(rearrange(x, "n c t -> n t c"), present[:, :: math.prod(self.strides)], self.pooling)
