"""The linear path: simple statistics of every joint, straight to the output.

A network with a few hundred steps on a few dozen people learns those people before it finds a small sign.
A convex fit finds it at once.
"""

import math

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn import functional

from pdnet.evaluation.scaler import LIMIT
from pdnet.models.inputs import Motion, earlier
from pdnet.skeleton import Layout

BANDS_HZ = (1.0, 2.0, 3.0, 4.5, 6.5, 9.0)
_LEAST_SEEN = 0.125  # of a window's frames, for a joint's statistics to count
_HOP_S = 0.2  # between the moments at which a band is measured
_PARTS = 4
_FAR = 1e3
_COLUMNS = 256  # at once, to bound the memory
# Added before a logarithm, so that differences below a detector's noise do not count.
_STILL_SPREAD = 0.005
_STILL_SPEED = 0.003
_SLOW = 0.02


def filter_bank(fps: float) -> Tensor:
    """[band × 2, 1, frame, 1]: a cosine and a sine under a Gaussian, for each band that the rate can hold."""
    bands = torch.tensor([band for band in BANDS_HZ if band <= 0.45 * fps] or [0.25 * fps])[:, None]
    widths_s = (0.8 / bands).clamp(max=0.35)
    reach = max(1, int(2.5 * fps * widths_s.max()))
    times = torch.arange(-reach, reach + 1) / fps
    bell = (-((times / widths_s) ** 2) / 2).softmax(dim=1)[:, None]
    waves = bell * torch.stack([(2 * math.pi * bands * times).cos(), (2 * math.pi * bands * times).sin()], dim=1)
    return rearrange(waves - waves.sum(dim=2, keepdim=True) * bell, "band phase t -> (band phase) 1 t 1")


def _mean(values: Tensor, valid: Tensor) -> Tensor:
    return (values * valid).sum(dim=1) / valid.sum(dim=1).clamp(min=1)


def _extremes(values: Tensor, valid: Tensor) -> tuple[Tensor, Tensor]:
    kept = values * valid
    absent = _FAR * (1 - valid)
    return (kept - absent).amax(dim=1), (kept + absent).amin(dim=1)


def _mirrored(layout: Layout, reflection: tuple[float, ...], untimed: int, parts: int) -> tuple[Tensor, Tensor]:
    """For each statistic of a mirror image, which of the original's it is, and with what sign."""
    shape = (2, len(layout.joints), len(reflection), untimed + 2 * parts)
    index = torch.arange(math.prod(shape)).view(shape)[:, list(layout.mirror)]
    sign = torch.ones(shape)
    for axis in (axis for axis, factor in enumerate(reflection) if factor < 0):
        index[:, :, axis, [1, 2]] = index[:, :, axis, [2, 1]]
        sign[:, :, axis, :3] = -1
        sign[:, :, axis, untimed : untimed + parts] = -1
    return index.flatten(), sign.flatten()


class LinearPath(nn.Module):
    """[batch, view, frame, joint, axis + 1] windows to [batch, output].

    Each joint and bone gives, per axis, its mean, extremes, spread and amplitude in each band. Each of these is read
    as its mean over the views, and as its highest and lowest over the views and their mirror images, so that a sign
    on one side counts whichever side that is.

    timed: windows start at a known moment of the movement, so the velocity and speed in each quarter count too.
    """

    bank: Tensor
    opposite: Tensor
    sign: Tensor
    mean: Tensor
    spread: Tensor

    def __init__(
        self, layout: Layout, fps: float, root: str, reflection: tuple[float, ...], outputs: int, timed: bool = False
    ) -> None:
        super().__init__()
        self.motion = Motion(layout, fps, root)
        self.parts = _PARTS * timed
        self.register_buffer("bank", filter_bank(fps), persistent=False)
        self.hop = max(1, round(_HOP_S * fps))
        opposite, sign = _mirrored(layout, reflection, 4 + len(self.bank) // 2, self.parts)
        self.register_buffer("opposite", opposite, persistent=False)
        self.register_buffer("sign", sign, persistent=False)
        width = 3 * len(sign)
        self.register_buffer("mean", torch.zeros(width))
        self.register_buffer("spread", torch.ones(width))
        self.out = nn.Linear(width, outputs)

    def forward(self, windows: Tensor) -> Tensor:
        return self.out(self.standardised(*self.statistics(windows)))

    def standardised(self, values: Tensor, valid: Tensor) -> Tensor:
        """What is hidden counts as average."""
        return ((values - self.mean) / self.spread).clamp(-LIMIT, LIMIT) * valid

    def fit_scale(self, values: Tensor) -> None:
        """From statistics that are NaN where they are not known."""
        for some in (slice(start, start + _COLUMNS) for start in range(0, len(self.mean), _COLUMNS)):
            known = values[:, some].nan_to_num().T
            valid = (~values[:, some].isnan()).float().T
            self.mean[some] = _mean(known, valid)
            self.spread[some] = _mean((known - self.mean[some, None]) ** 2, valid).sqrt() + 1e-3

    def statistics(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """[batch, statistic], and 1 where it is known."""
        each = zip(*(self._of(windows.flatten(0, 1), name) for name in ("joint", "bone")), strict=True)
        values, valid = (torch.cat(parts, dim=1).reshape(-1, windows.shape[1], len(self.sign)) for parts in each)
        both = torch.cat([values, values.index_select(2, self.opposite) * self.sign], dim=1)
        known = torch.cat([valid, valid.index_select(2, self.opposite)], dim=1)
        anywhere = known.amax(dim=1)
        return (
            torch.cat([_mean(values, valid), *_extremes(both, known)], dim=1),
            torch.cat([valid.amax(dim=1), anywhere, anywhere], dim=1),
        )

    def _of(self, windows: Tensor, name: str) -> tuple[Tensor, Tensor]:
        """[window, joint × axis, statistic], twice. The statistics are mean, highest, lowest, spread and the bands."""
        x, seen = (part.flatten(2) for part in self.motion(windows, name))
        mean = _mean(x, seen)
        moving = seen * earlier(seen)
        spread = (_mean((x - mean[:, None]) ** 2, seen) + 1e-10).sqrt()
        velocity = (x - earlier(x)) * self.motion.fps
        velocity = ((velocity - _mean(velocity, moving)[:, None]) * moving)[:, None]
        waves = functional.conv2d(velocity, self.bank, None, (self.hop, 1), (self.bank.shape[2] // 2, 0)).square()
        levels = ((waves[:, ::2] + waves[:, 1::2] + 1e-10).sqrt() + _STILL_SPEED).log()
        weights = functional.avg_pool2d(moving[:, None], (2 * self.hop + 1, 1), (self.hop, 1), (self.hop, 0))
        bands = rearrange((levels * weights).sum(dim=2) / weights.sum(dim=2).clamp(min=1e-3), "n band s -> n s band")
        values = torch.cat([torch.stack([mean, *_extremes(x, seen), (spread + _STILL_SPREAD).log()], 2), bands], dim=2)
        valid = (moving.mean(dim=1) >= _LEAST_SEEN - 1e-6).to(x.dtype)[..., None].expand_as(values)
        if not self.parts:
            return values, valid
        timed, known = self._by_part(windows[..., :-1].flatten(2) if name == "joint" else x, moving)
        return torch.cat([values, timed], dim=2), torch.cat([valid, known], dim=2)

    def _by_part(self, x: Tensor, moving: Tensor) -> tuple[Tensor, Tensor]:
        """The mean velocity in each part of the window, then the mean log speed."""
        velocity = (x - earlier(x)) * self.motion.fps
        frames = int(x.shape[1])
        spans = [slice(k * frames // self.parts, (k + 1) * frames // self.parts) for k in range(self.parts)]
        signals = (velocity, (velocity.abs() + _SLOW).log())
        values = torch.stack([_mean(signal[:, span], moving[:, span]) for signal in signals for span in spans], dim=2)
        return values, torch.stack([moving[:, span].amax(dim=1) for span in spans] * 2, dim=2)
