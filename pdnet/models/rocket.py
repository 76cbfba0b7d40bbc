"""Fixed convolution kernels, after MiniRocket (Dempster, Schmidt and Webb 2021)."""

from itertools import combinations

import torch
from einops import rearrange
from torch import Tensor
from torch.nn import functional

from pdnet.errors import PdnetError
from pdnet.models.backbone import FixedBackbone
from pdnet.settings import Count, checked
from pdnet.skeleton import Layout

_TAPS = 9
_MOST_CHANNELS = 4
_SOFTNESS = 0.1  # of a kernel's standard deviation


class Rocket(FixedBackbone):
    """How often each kernel's output exceeds each of its thresholds.

    At each dilation, each of MiniRocket's 84 kernels is applied `repeats` times, to sums of a few random channels.
    The step at a threshold is slightly rounded, so that an export agrees with it and it has a gradient.
    """

    mix: Tensor
    kernels: Tensor
    thresholds: Tensor
    spread: Tensor

    @checked
    def __init__(
        self,
        *,
        layout: Layout,
        in_channels: Count,
        dilations: tuple[Count, ...] = (1, 2, 4),
        repeats: Count = 3,
        thresholds: Count = 2,
    ) -> None:
        super().__init__()
        if not dilations:
            raise PdnetError("model.backbone.dilations must not be empty")
        peaks = torch.tensor(list(combinations(range(_TAPS), 3))).repeat(repeats, 1)
        self.register_buffer("kernels", torch.full((len(peaks), _TAPS), -1.0).scatter(1, peaks, 2.0), persistent=False)
        count = len(dilations) * len(peaks)
        channels = len(layout.joints) * in_channels
        ranks = torch.rand(count, channels).argsort(dim=1)
        self.register_buffer("mix", (ranks < torch.randint(1, _MOST_CHANNELS + 1, (count, 1))).float())
        self.register_buffer("thresholds", torch.zeros(count, thresholds))
        self.register_buffer("spread", torch.ones(count, 1))
        self.dilations = dilations
        self.out_features = count * thresholds

    def _responses(self, features: Tensor) -> Tensor:
        """[batch, kernel, frame]."""
        signals = (self.mix @ rearrange(features, "n t v c -> n (v c) t")).chunk(len(self.dilations), dim=1)
        each = [
            functional.conv1d(
                x, self.kernels[:, None], padding=_TAPS // 2 * step, dilation=step, groups=len(self.kernels)
            )
            for x, step in zip(signals, self.dilations, strict=True)
        ]
        return torch.cat(each, dim=1)

    def fit(self, features: Tensor, present: Tensor) -> None:
        """Each threshold is a response to a random training frame, and so a random quantile."""
        responses = rearrange(self._responses(features), "n k t -> k n t")[:, present > 0]
        self.thresholds.copy_(responses.gather(1, torch.randint(responses.shape[1], self.thresholds.shape)))
        self.spread.copy_(responses.std(dim=1, keepdim=True, correction=0) + 0.1)

    def forward(self, features: Tensor, present: Tensor) -> Tensor:
        gain = 1 / (_SOFTNESS * self.spread)
        above = ((self._responses(features) * gain)[:, :, None] - (self.thresholds * gain)[..., None]).sigmoid()
        weights = present / present.sum(dim=1, keepdim=True).clamp(min=1)
        return (above.flatten(1, 2) @ weights[..., None])[..., 0]
