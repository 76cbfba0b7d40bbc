"""A temporal network that is shared by all joints, and keeps each joint's features apart."""

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn import functional

from pdnet.models.backbone import Backbone
from pdnet.settings import Count, checked
from pdnet.skeleton import Layout

_STRIDE = 2


def _taps(x: Tensor, dilation: int) -> Tensor:
    """[batch, frame, joint, channel] with the channels of an earlier and a later frame beside its own."""
    frames = int(x.shape[1])
    padded = functional.pad(x, (0, 0, 0, 0, dilation, dilation))
    return torch.cat([padded[:, :frames], x, padded[:, 2 * dilation :]], dim=-1)


class Jointwise(Backbone):
    """Each joint gives `features` numbers twice: their mean over the frames that show it, and their log spread.

    A head that has few labels can then pick out the few joints that matter. A network that pools over joints mixes
    those with all that merely tells one person from another.
    """

    @checked
    def __init__(
        self,
        *,
        layout: Layout,
        in_channels: Count,
        width: Count = 32,
        dilations: tuple[Count, ...] = (1, 2),
        features: Count = 16,
    ) -> None:
        super().__init__()
        joints = len(layout.joints)
        self.stem = nn.Linear(3 * in_channels, width)
        self.embedding = nn.Parameter(0.1 * torch.randn(joints, width))
        self.blocks = nn.ModuleList(nn.Linear(3 * width, width) for _ in dilations)
        self.out = nn.Linear(width, features)
        self.dilations = dilations
        self.out_features = 2 * joints * features

    def forward(self, x: Tensor, mask: Tensor) -> Tensor:
        seen = x[:, ::_STRIDE, :, -1:]
        x = (self.stem(_taps(x, 1)[:, ::_STRIDE]) + self.embedding).relu()
        for block, dilation in zip(self.blocks, self.dilations, strict=True):
            x = x + block(_taps(x * seen.to(x), dilation)).relu()
        x = self.out(x).float()
        weights = seen / seen.sum(dim=1, keepdim=True).clamp(min=1)
        mean = (x * weights).sum(dim=1)
        spread = (((x - mean[:, None]).square() * weights).sum(dim=1) + 1e-4).sqrt()
        return rearrange([mean, spread.log()], "kind n v c -> n (v kind c)")
