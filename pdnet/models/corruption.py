"""What pretraining does to a window before the encoder sees it: another camera, a detector's noise, hidden limbs."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from pdnet.skeleton import Layout

_SIDE_VIEW_SHARE = 0.5
_SIDE_VIEW_SPREAD = math.radians(10)
_STEEPEST_PITCH = math.radians(35)
_DISTANCE_HEIGHTS = (2.0, 6.0)
_SPAN_SHARE = 0.5  # of a window, for which a limb is hidden
_DRIFT_FRAMES = 5


def has_depth(windows: Tensor) -> Tensor:
    """[batch, 1, 1, 1] from [batch, frame, joint, 4]. The depth of a 2D recording is zero throughout."""
    return windows[..., 2:3].abs().amax(dim=(1, 2), keepdim=True) > 0


def known_axes(windows: Tensor) -> Tensor:
    """[batch, 1, 1, 3], which is false for the depth of a 2D recording."""
    deep = has_depth(windows)
    return torch.cat([torch.ones_like(deep), torch.ones_like(deep), deep], dim=-1)


class Corruption(nn.Module):
    """[batch, frame, joint, 4] windows to the same. conf/pretext/base.yaml explains the arguments.

    A limb is a joint other than the root, with all the joints beyond it.
    """

    limbs: Tensor  # [limb, joint]
    is_root: Tensor

    def __init__(self, layout: Layout, root: str, *, filmed: float, noise: float, hidden: float, absent: float) -> None:
        super().__init__()
        self.filmed = filmed
        self.noise = noise
        self.hidden = hidden
        self.absent = absent
        is_root = torch.tensor([joint == root for joint in layout.joints])
        self.register_buffer("limbs", torch.from_numpy(layout.ancestors()).T[~is_root], persistent=False)
        self.register_buffer("is_root", is_root[:, None], persistent=False)

    def forward(self, windows: Tensor) -> Tensor:
        points = windows[..., :3]
        is_3d = has_depth(windows)
        is_filmed = is_3d & (_uniform(windows) < self.filmed)
        points = torch.where(is_filmed, self._film(points), points) + self._noise(points)
        points = torch.cat([points[..., :2], points[..., 2:] * (is_3d & ~is_filmed)], dim=-1)
        visible = windows[..., 3:] * self._shown(windows)
        return torch.cat([points * ((visible > 0) | self.is_root), visible], dim=-1)

    def _film(self, points: Tensor) -> Tensor:
        """Half of the cameras look from the side, and the others from anywhere, also from above."""
        from_side = _uniform(points) < _SIDE_VIEW_SHARE
        turn = torch.where(from_side, _SIDE_VIEW_SPREAD * (2 * _uniform(points) - 1), 2 * math.pi * _uniform(points))
        pitch = _STEEPEST_PITCH * _uniform(points) * ~from_side
        x, y, z = points.split(1, dim=-1)
        x, z = x * turn.cos() + z * turn.sin(), z * turn.cos() - x * turn.sin()
        y, z = y * pitch.cos() - z * pitch.sin(), z * pitch.cos() + y * pitch.sin()
        nearest, furthest = _DISTANCE_HEIGHTS
        distance = nearest + (furthest - nearest) * _uniform(points)
        return torch.cat([x, y, z], dim=-1) / (1 - z / distance).clamp(min=0.5)

    def _noise(self, points: Tensor) -> Tensor:
        """Jitter and a slower drift, at a level of its own for each window."""
        jitter = torch.randn_like(points)
        drift = functional.avg_pool1d(jitter.flatten(2).roll(1, 0).mT, _DRIFT_FRAMES, 1, _DRIFT_FRAMES // 2).mT
        return self.noise * _uniform(points) ** 2 * (jitter + _DRIFT_FRAMES**0.5 * drift.reshape(points.shape))

    def _shown(self, windows: Tensor) -> Tensor:
        """[batch, frame, joint, 1]. A long limb is hidden more rarely, so that most of the body stays in view."""
        count, frames = windows.shape[:2]
        lengths = self.limbs.sum(dim=1)
        draws = torch.rand(3, count, 1, len(lengths), device=windows.device)
        time = torch.linspace(0, 1, frames, device=windows.device)[:, None]
        for_a_while = (draws[0] < self.hidden / lengths) & ((time - draws[1]).abs() < _SPAN_SHARE / 2)
        throughout = draws[2] < 2 * self.absent * _uniform(windows)[..., 0] / lengths**2
        return ((for_a_while | throughout).to(windows) @ self.limbs == 0)[..., None]


def _uniform(like: Tensor) -> Tensor:
    """[batch, 1, 1, 1], from 0 to 1."""
    return torch.rand(len(like), 1, 1, 1, device=like.device)
