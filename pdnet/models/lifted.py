"""A trained lifter as the first layer of a network, so that the model and its export need nothing beside them."""

import torch
from einops import rearrange
from torch import Tensor, nn

from pdnet.models.backbone import cross, picked
from pdnet.models.graph import adjacency
from pdnet.models.lifters import ConvLifter, FramedLifter, normalise_body
from pdnet.skeleton import Layout
from pdnet.skeleton.anatomy import both

NEEDED = both("shoulder", "hip", "ankle")
HEIGHT_M = 1.7


def _unit(vectors: Tensor) -> Tensor:
    return vectors / (vectors.square().sum(dim=-1, keepdim=True) + 1e-8).sqrt()


def filled(pose: Tensor, visible: Tensor, links: Tensor) -> Tensor:
    """A hidden joint is put at its mean place, or among its neighbours if the window never shows it."""
    count = visible.sum(dim=1, keepdim=True)
    usual = (pose * visible).sum(dim=1, keepdim=True) / count.clamp(min=1)
    known = count.clamp(max=1)
    among = (links @ (usual * known)) / (links @ known).clamp(min=1)
    return pose * visible + (usual * known + among * (1 - known)) * (1 - visible)


class LiftedWindows(nn.Module):
    """2D windows [batch, frame, joint, 3] to 3D ones [batch, frame, joint, 4], with x forward, y up and z right.

    The pelvis comes first. It keeps its path across the picture; its path in depth is unknown.
    """

    links: Tensor

    def __init__(self, lifter: FramedLifter, frames: int, layout: Layout) -> None:
        super().__init__()
        self.lifter = lifter.requires_grad_(False).eval()
        self.frames = frames
        self.ends = [layout.joints.index(joint) for joint in NEEDED]
        self.register_buffer("links", adjacency(layout), persistent=False)

    def train(self, mode: bool = True) -> "LiftedWindows":
        return super().train(False)

    def forward(self, windows: Tensor) -> Tensor:
        points = torch.cat([windows[..., :1], -windows[..., 1:2]], dim=-1)
        visible = windows[..., 2:]
        path = points[:, :, :1]
        poses = self._lift(path + filled(points - path, visible, self.links)) / HEIGHT_M
        present = visible.amax(dim=2, keepdim=True)
        shoulders, hips, ankles = picked((poses * present).sum(dim=1), self.ends, 1).split(2, dim=1)
        up = _unit((shoulders - ankles).sum(dim=1))
        right = (shoulders + hips)[:, 1] - (shoulders + hips)[:, 0]
        right = _unit(right - (right * up).sum(dim=1, keepdim=True) * up)
        forward = cross(up, right)
        moved = poses + torch.cat([path, 0 * path[..., :1]], dim=-1)
        return torch.cat([moved @ torch.stack([forward, up, right], dim=2)[:, None], visible], dim=-1)

    def _lift(self, points: Tensor) -> Tensor:
        if isinstance(self.lifter.lifter, ConvLifter):  # it takes all frames at once
            poses = self.lifter.lifter.encode(normalise_body(points))[1]
            return torch.cat([0 * poses[:, :, :1], poses[:, :, 1:]], dim=2)
        count = int(points.shape[1])
        offsets = torch.arange(self.frames, device=points.device) - self.frames // 2
        around = (torch.arange(count, device=points.device)[:, None] + offsets).clamp(0, count - 1)
        centres = self.lifter(rearrange(points[:, around], "n t near v c -> (n t) near v c"))[0]
        return rearrange(centres, "(n t) v c -> n t v c", t=count)
