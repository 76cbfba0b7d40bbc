"""A convolution over frames, computed with fewer products when the layer is wide."""

from functools import cache

import numpy as np
import torch
from einops import rearrange
from torch import Tensor, nn

# Below this width, or above this length, the transforms cost more than they save.
_LEAST_CHANNELS = 64
_MOST_FRAMES = 128


class TemporalConv(nn.Module):
    """A zero-padded convolution along the first axis of [frame, batch, joint, channel]."""

    def __init__(self, channels: int, kernel: int, stride: int) -> None:
        super().__init__()
        self.kernel = kernel
        self.stride = stride
        self.conv = nn.Conv2d(channels, channels, (kernel, 1), (stride, 1), (kernel // 2, 0), bias=False)

    def forward(self, x: Tensor) -> Tensor:
        if self.training and x.is_cpu and self.kernel >= 7 and x.shape[3] >= _LEAST_CHANNELS and len(x) <= _MOST_FRAMES:
            return self.spectral(x)
        return self.direct(x)

    def direct(self, x: Tensor) -> Tensor:
        # As one channels-last image, frames high, this needs no copy.
        y = self.conv(x.flatten(1, 2)[None].permute(0, 3, 1, 2))
        return y.permute(0, 2, 3, 1).reshape(-1, *x.shape[1:])

    def spectral(self, x: Tensor) -> Tensor:
        """The same result through a Fourier transform written as three real matrix products."""
        frames = x.shape[0]
        channels = x.shape[3]
        signal, taps, inverse = _transforms(frames, self.kernel, self.stride, x.dtype)
        weight = rearrange(self.conv.weight, "o i k 1 -> k (i o)")
        spectrum = (signal @ x.reshape(frames, -1)).view(len(signal), -1, channels)
        product = torch.bmm(spectrum, (taps.to(weight.dtype) @ weight).view(-1, channels, channels))
        return (inverse @ product.flatten(1)).view(-1, *x.shape[1:])


@cache
def _transforms(frames: int, kernel: int, stride: int, dtype: torch.dtype) -> tuple[Tensor, Tensor, Tensor]:
    """Matrices with `inverse @ ((signal @ x) * (taps @ w))` equal to the convolution of x with w.

    Each frequency's complex product takes three real ones: with x = a + bi and w = c + di, these are
    (a + b)c, a(d - c) and b(c + d). The length leaves room for the padding, so nothing wraps round.
    """
    length = frames + kernel // 2
    products = []
    for frequency in range(length // 2 + 1):
        rate = 2 * np.pi * frequency / length
        time = rate * np.arange(frames)
        lag = rate * (np.arange(kernel) - kernel // 2)
        a = np.cos(time)
        b = -np.sin(time)
        c = np.cos(lag)
        d = np.sin(lag)
        real = a[::stride] / length
        imaginary = b[::stride] / length
        if 2 * frequency % length == 0:
            products += [(a, c, real)]
        else:
            products += [(a + b, c, 2 * (real + imaginary)), (a, d - c, 2 * imaginary), (b, c + d, -2 * real)]
    signal, taps, inverse = (torch.tensor(np.array(rows), dtype=dtype) for rows in zip(*products, strict=True))
    return signal, taps, inverse.T.contiguous()
