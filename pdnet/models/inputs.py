"""Joint, bone, velocity and shake inputs, computed inside the network so that an export includes them."""

from collections.abc import Sequence

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn import functional

from pdnet.models.corruption import known_axes
from pdnet.skeleton import Layout

# The least spread that standardising divides by, so that it does not magnify detector noise.
_LEAST_SPREAD = {"joint": 0.02, "bone": 0.02, "velocity": 0.1, "shake": 0.1}
_SHAKE_S = 0.5
_AT_ONCE = 32  # windows
_STILL = 0.5  # an acceleration that jitter alone gives, in sizes per second squared


def earlier(values: Tensor) -> Tensor:
    """[batch, frame, ...] a frame ago, and zero in the first."""
    return torch.cat([0 * values[:, :1], values[:, :-1]], dim=1)


class Motion(nn.Module):
    """Signals [batch, frame, joint, axis] from windows, each with a mask of the same shape.

    joint: position relative to the root; the root keeps its own path, and so the walking speed.
    bone: position relative to the parent joint.
    velocity: in sizes per second.
    shake: the logarithm of the mean size of the acceleration, over half a second.
    """

    parents: Tensor
    follows: Tensor

    def __init__(self, layout: Layout, fps: float, root: str) -> None:
        super().__init__()
        self.fps = fps
        self.anchor = layout.joints.index(root)
        self.register_buffer("parents", torch.tensor(layout.parents), persistent=False)
        self.register_buffer("follows", torch.tensor([[float(j != root)] for j in layout.joints]), persistent=False)

    def forward(self, windows: Tensor, name: str) -> tuple[Tensor, Tensor]:
        points = windows[..., :-1]
        visible = windows[..., -1:].expand_as(points)
        if name == "joint":
            return points - self.follows * points[:, :, self.anchor : self.anchor + 1], visible
        if name == "bone":
            return points - points.index_select(2, self.parents), visible * visible.index_select(2, self.parents)
        velocity = (points - earlier(points)) * self.fps
        valid = visible * earlier(visible)
        if name == "velocity":
            return velocity, valid
        valid = valid * earlier(valid)
        size = (velocity - earlier(velocity)).abs() * self.fps * valid
        return (self._nearby(size) / self._nearby(valid).clamp(min=1e-3) + _STILL).log(), valid

    def _nearby(self, values: Tensor) -> Tensor:
        reach = max(1, round(_SHAKE_S * self.fps / 2))
        # As an image whose channels come last, this is vectorised.
        image = values.flatten(2)[:, :, None].permute(0, 3, 1, 2)
        if not image.is_cpu:  # there torch's gradient of that layout is wrong: github.com/pytorch/pytorch/issues/188344
            image = image.contiguous()
        means = functional.avg_pool2d(image, (2 * reach + 1, 1), 1, (reach, 0))
        return rearrange(means, "n c t 1 -> n t c").reshape(values.shape)


class InputFeatures(nn.Module):
    """[batch, frame, joint, axis + 1] windows to standardised `Motion` signals, zero where a joint is hidden.

    The last channel is the joint's visibility. A 3D window whose depth is zero throughout came from a 2D recording,
    and its depth counts as hidden.
    """

    mean: Tensor
    spread: Tensor

    def __init__(
        self, layout: Layout, inputs: Sequence[str], fps: float, dimensions: int = 2, root: str = "pelvis"
    ) -> None:
        super().__init__()
        self.inputs = tuple(inputs)
        self.dimensions = dimensions
        self.motion = Motion(layout, fps, root)
        self.out_channels = dimensions * len(inputs) + 1
        self.register_buffer("mean", torch.zeros(len(layout.joints), self.out_channels - 1))
        self.register_buffer("spread", torch.ones(len(layout.joints), self.out_channels - 1))

    def forward(self, windows: Tensor) -> Tensor:
        values, valid = self._raw(windows)
        return torch.cat([(values - self.mean) / self.spread * valid, windows[..., -1:]], dim=-1)

    @torch.no_grad()
    def fit(self, windows: Tensor) -> None:
        """Set the standardisation from training windows."""
        sums = torch.zeros(3, *self.mean.shape, dtype=torch.float64)
        for values, valid in map(self._raw, windows.split(_AT_ONCE)):
            sums += torch.stack([(values.double() ** power * valid).sum((0, 1)) for power in range(3)])
        mean, square = sums[1:] / sums[0].clamp(min=1)
        self.mean.copy_(mean)
        variance = square - mean**2
        least = torch.tensor([_LEAST_SPREAD[name] for name in self.inputs]).repeat_interleave(self.dimensions)
        self.spread.copy_((variance + least**2).sqrt())

    def _raw(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        values, valid = zip(*(self.motion(windows, name) for name in self.inputs), strict=True)
        if self.dimensions == 3:
            known = known_axes(windows)
            valid = tuple(each * known for each in valid)
        return torch.cat(values, dim=-1), torch.cat(valid, dim=-1)
