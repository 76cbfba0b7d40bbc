"""Training-time augmentation of whole batches."""

import math
from functools import lru_cache, reduce
from itertools import combinations

import torch
from torch import Tensor
from torch.nn import functional

from pdnet.preprocess.pipeline import Preprocessing
from pdnet.settings import NonNegative, Share, settings


@settings
class Augment:
    """The `augment` config group; conf/augment/default.yaml explains each field."""

    scale: Share = 0.0
    stretch: Share = 0.0
    rotate_deg: NonNegative = 0.0
    mirror: Share = 0.0
    noise: NonNegative = 0.0
    joint_offset: NonNegative = 0.0
    joint_dropout: Share = 0.0
    shift_s: NonNegative = 0.0
    blur: Share = 0.0

    def __call__(self, windows: Tensor, options: Preprocessing, ordered_views: bool = False) -> Tensor:
        """Augment [batch, view, frame, joint, axis + 1]. The views of an example share all but their noise.

        ordered_views: the first view runs rightward. A mirror turns both round, so they then change places.
        """
        batch, views, frames, joints, _ = windows.shape
        device, axes = windows.device, options.dimensions

        def uniform(limit: float) -> Tensor:
            return limit * (2 * torch.rand(batch, device=device) - 1)

        flipped = torch.rand(batch, device=device) < self.mirror
        if self.mirror:
            swapped = windows.index_select(3, _constant(options.layout.mirror, torch.long, device))
            swapped = swapped.flip(1) if ordered_views else swapped
            windows = torch.where(flipped.view(-1, 1, 1, 1, 1), swapped, windows)
        if self.shift_s:
            source = torch.arange(frames, device=device) + uniform(self.shift_s * options.fps).round().long()[:, None]
            index = source.clamp(0, frames - 1).view(batch, 1, frames, 1, 1)
            windows = windows.take_along_dim(index, 2) * (index == source.view_as(index))
        windows = self.blurred(windows)
        points, visible = windows[..., :-1], windows[..., -1:]

        size, limit = 1 + uniform(self.scale), math.radians(self.rotate_deg)
        turns = [_rotation(uniform(limit), plane, axes) for plane in combinations(range(axes), 2)]
        scales = torch.where(flipped[:, None], _constant(options.reflection, torch.float, device), 1) * size[:, None]
        scales[:, ::2] *= 1 + uniform(self.stretch)[:, None]  # every axis but the vertical
        with torch.autocast(device.type, enabled=False):
            change = scales[..., None] * reduce(torch.matmul, turns)
            points = (points.reshape(batch, -1, axes) @ change.to(points.dtype)).view(points.shape)
        if self.noise:
            points = points + self.noise * torch.randn_like(points)
        if self.joint_offset:
            points = points + self.joint_offset * torch.randn(batch, views, 1, joints, axes, device=device)
        if self.joint_dropout:
            visible = visible * (torch.rand(batch, views, 1, joints, 1, device=device) >= self.joint_dropout)
        anchor = _constant(tuple(joint == options.root for joint in options.joints), torch.bool, device)[:, None]
        return torch.cat([points * ((visible > 0) | anchor), visible], dim=-1)

    def blurred(self, windows: Tensor) -> Tensor:
        """Each example smoothed or sharpened in time. How much a detector jitters depends on the camera's frame rate,
        and a model must not learn that."""
        if not self.blur:
            return windows
        points, visible = windows[..., :-1], windows[..., -1:]
        seen = visible[:, :, :-2] * visible[:, :, 1:-1] * visible[:, :, 2:]
        smoothing = (points[:, :, :-2] - 2 * points[:, :, 1:-1] + points[:, :, 2:]) * seen / 4
        strength = self.blur * (2 * torch.rand(len(windows), 1, 1, 1, 1, device=windows.device) - 1)
        return torch.cat([points + strength * functional.pad(smoothing, (0, 0, 0, 0, 1, 1)), visible], dim=-1)


@lru_cache(64)
def _constant(values: tuple[float, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    """Copying it to a GPU at every step would wait for the step before."""
    return torch.tensor(values, dtype=dtype, device=device)


def _rotation(angle: Tensor, plane: tuple[int, ...], axes: int) -> Tensor:
    """[batch, axis, axis]."""
    (a, b), matrix = plane, torch.eye(axes, device=angle.device).repeat(len(angle), 1, 1)
    matrix[:, a, a] = matrix[:, b, b] = angle.cos()
    matrix[:, a, b], matrix[:, b, a] = angle.sin(), -angle.sin()
    return matrix
