"""What a lifter is, and two small ones."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn import functional

from pdnet.models.backbone import without_fast_path
from pdnet.settings import Count, Share, checked

H36M_FOCAL = 2.29  # the focal length of Human3.6M's cameras, in half widths of the picture


class Lifter(nn.Module):
    """Built with `joints`, `frames` and the keys of its config.

    forward([batch, frame, joint, 2]) gives the centre frame's pose [batch, joint, 3] and every frame's
    [batch, frame, joint, 3], in metres. A lifter without the second gives the first as a single frame.
    To serve as an encoder too, it has `features` and sets `out_features`.
    """

    out_features: int | None = None

    def features(self, keypoints: Tensor) -> Tensor:
        """Its hidden representation of every frame, [batch, frame, out_features]."""
        raise NotImplementedError

    def drop_heads(self) -> None:
        """Remove what `features` does not use, since training on several devices fails on an unused parameter."""

    def centre_pose(self, keypoints: Tensor) -> Tensor:
        """The first of those alone, once it is trained."""
        return self(keypoints)[0]


def normalise_body(keypoints: Tensor) -> Tensor:
    """Joints around the pelvis, which keeps its own path, in units of the window's mean body size."""
    pelvis = keypoints[:, :, :1]
    pose = keypoints[:, :, 1:] - pelvis
    size = (pose.square().mean(dim=(1, 2, 3), keepdim=True) + 1e-12).sqrt()
    return torch.cat([0.25 * (pelvis - pelvis.mean(dim=1, keepdim=True)), pose], dim=2) / size


def flip(points: Tensor, mirror: Tensor) -> Tensor:
    """[..., joint, 2 or 3] as in a mirror: x negated, and left and right swapped."""
    points = points.index_select(points.dim() - 2, mirror)
    return torch.cat([-points[..., :1], points[..., 1:]], dim=-1)


class Residual(nn.Sequential):
    def forward(self, x: Tensor) -> Tensor:
        return x + super().forward(x)


class MLPLifter(Lifter):
    """The baseline after Martinez et al. (2017): residual layers on the centre frame alone."""

    @checked
    def __init__(self, *, joints: Count, frames: Count, width: Count = 512, blocks: Count = 2, dropout: Share = 0.0):
        super().__init__()

        def layer(inputs: int) -> list[nn.Module]:
            return [nn.Linear(inputs, width, bias=False), nn.BatchNorm1d(width), nn.ReLU(), nn.Dropout(dropout)]

        middle = [Residual(*layer(width), *layer(width)) for _ in range(blocks)]
        self.layers = nn.Sequential(*layer(2 * joints), *middle, nn.Linear(width, 3 * joints))
        self.centre = frames // 2
        self.out_features = width

    def features(self, keypoints: Tensor) -> Tensor:
        hidden = self.layers[:-1](rearrange(keypoints, "n t v c -> (n t) (v c)"))
        return rearrange(hidden, "(n t) c -> n t c", t=int(keypoints.shape[1]))

    def drop_heads(self) -> None:
        self.layers[-1] = nn.Identity()

    def forward(self, keypoints: Tensor) -> tuple[Tensor, Tensor]:
        pose = self.layers(keypoints[:, self.centre].flatten(1)).unflatten(1, (-1, 3))
        return pose, pose[:, None]


class ConvLifter(Lifter):
    """Dilated temporal convolutions. It takes any number of frames, so the turn model can start from it."""

    @checked
    def __init__(
        self, *, joints: Count, frames: Count, width: Count = 128, dilations: tuple[Count, ...] = (1, 2, 4, 6)
    ):
        super().__init__()

        def layer(inputs: int, kernel: int, dilation: int = 1) -> list[nn.Module]:
            conv = nn.Conv1d(inputs, width, kernel, padding=kernel // 2 * dilation, dilation=dilation, bias=False)
            return [conv, nn.BatchNorm1d(width), nn.ReLU()]

        blocks = [Residual(*layer(width, 3, dilation), *layer(width, 1)) for dilation in dilations]
        self.trunk = nn.Sequential(*layer(2 * joints, 3), *blocks)
        self.head = nn.Conv1d(width, 3 * joints, 1)
        self.width = self.out_features = width
        self.centre = frames // 2

    def features(self, keypoints: Tensor) -> Tensor:
        return self.trunk(rearrange(keypoints, "n t v c -> n (v c) t")).transpose(1, 2)

    def drop_heads(self) -> None:
        del self.head

    def encode(self, keypoints: Tensor) -> tuple[Tensor, Tensor]:
        """Features [batch, width, frame] and poses [batch, frame, joint, 3]."""
        hidden = self.trunk(rearrange(keypoints, "n t v c -> n (v c) t"))
        return hidden, 0.2 * rearrange(self.head(hidden), "n (v c) t -> n t v c", c=3)

    def forward(self, keypoints: Tensor) -> tuple[Tensor, Tensor]:
        poses = self.encode(keypoints)[1]
        return poses[:, self.centre], poses

    def centre_pose(self, keypoints: Tensor) -> Tensor:
        """Each layer works out only the frames that the centre depends on, which is a quarter of the products."""
        if type(self) is not ConvLifter:  # a subclass may do anything in `forward`
            return super().centre_pose(keypoints)
        trunk: list[Any] = list(self.trunk)
        frames = int(keypoints.shape[1])
        first = trunk[:3]
        blocks = [list(block) for block in trunk[3:]]
        needed = [[self.centre]]
        for block in reversed(blocks):
            needed.insert(0, sorted({t for at in needed[0] for t in _taps(block[0], at) if 0 <= t < frames}))
        x = _layer_at(first, keypoints.flatten(2), list(range(frames)), needed[0])
        for block, (have, want) in zip(blocks, pairwise(needed), strict=True):
            inner = _layer_at(block[3:], _layer_at(block[:3], x, have, want), want, want)
            x = _frames(x, have, want) + inner
        return 0.2 * rearrange(self.head(rearrange(x, "n 1 c -> n c 1")), "n (v c) 1 -> n v c", c=3)


def _taps(conv: nn.Conv1d, at: int) -> list[int]:
    return [at + conv.dilation[0] * (tap - conv.kernel_size[0] // 2) for tap in range(conv.kernel_size[0])]


def _frames(x: Tensor, have: list[int], want: list[int]) -> Tensor:
    """A frame that `x` lacks lies outside the window, and is zero."""
    if want == have:
        return x
    x = x if set(want) <= set(have) else functional.pad(x, (0, 0, 0, 1))
    return x.index_select(1, torch.tensor([have.index(t) if t in have else len(have) for t in want], device=x.device))


def _layer_at(layer: Sequence[Any], x: Tensor, have: list[int], want: list[int]) -> Tensor:
    """A convolution, norm and activation at the frames `want`, from `x` [batch, frame, channel] at those of `have`."""
    conv, norm, activation = layer
    x = _frames(x, have, [t for at in want for t in _taps(conv, at)])
    weight = rearrange(conv.weight, "o i k -> o (k i)")
    return activation(norm(x.reshape(-1, weight.shape[1]) @ weight.T)).reshape(-1, len(want), len(weight))


class FramedLifter(nn.Module):
    """A lifter with its input normalisation. Its poses have the pelvis at the origin."""

    mirror: Tensor

    def __init__(self, lifter: Lifter, mirror: tuple[int, ...], by_body: bool, whole_clips: bool = False) -> None:
        super().__init__()
        self.lifter = lifter
        self.by_body = by_body
        self.whole_clips = whole_clips
        self.register_buffer("mirror", torch.tensor(mirror), persistent=False)

    def forward(self, keypoints: Tensor) -> tuple[Tensor, Tensor]:
        with without_fast_path():
            centre, poses = self.lifter(normalise_body(keypoints) if self.by_body else keypoints)
        # The pelvis is set, not subtracted: the published weights were scored that way.
        return torch.cat([0 * centre[:, :1], centre[:, 1:]], 1), torch.cat([0 * poses[:, :, :1], poses[:, :, 1:]], 2)

    def centre_pose(self, keypoints: Tensor) -> Tensor:
        with without_fast_path():
            centre = self.lifter.centre_pose(normalise_body(keypoints) if self.by_body else keypoints)
        return torch.cat([0 * centre[:, :1], centre[:, 1:]], 1)

    def flip_averaged(self, keypoints: Tensor) -> Tensor:
        """The centre frame's pose, or with `whole_clips` every frame's."""
        both = torch.cat([keypoints, flip(keypoints, self.mirror)])
        poses = self(both)[1] if self.whole_clips else self.centre_pose(both)
        plain, mirrored = poses.reshape(2, -1, *map(int, poses.shape[1:])).unbind()
        return (plain + flip(mirrored, self.mirror)) / 2
