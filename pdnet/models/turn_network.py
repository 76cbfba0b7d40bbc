"""From a turn's 2D keypoints to the probability of each angle, through a lifter's heading."""

import torch
from einops import rearrange
from torch import Tensor, nn

from pdnet.models.backbone import cross, picked
from pdnet.models.lifters import ConvLifter, Residual, flip, normalise_body
from pdnet.skeleton import Layout

_PARTS = ("hip", "knee", "shoulder")


def side_vectors(poses: Tensor, layout: Layout) -> Tensor:
    """Unit right-to-left vectors of the hips, knees and shoulders: [..., joint, 3] to [..., 3, 3]."""
    left, right = ([layout.joints.index(f"{side}_{part}") for part in _PARTS] for side in ("left", "right"))
    vectors = picked(poses, left, -2) - picked(poses, right, -2)
    return vectors / (vectors.square().sum(-1, keepdim=True) + 1e-4).sqrt()


class TurnNetwork(nn.Module):
    """[batch, frame, joint, 2] to [batch, bin] logits."""

    mirror: Tensor

    def __init__(self, lifter: ConvLifter, layout: Layout, bins: int, width: int, dropout: float) -> None:
        super().__init__()
        self.lifter = lifter
        self.layout = layout
        self.register_buffer("mirror", torch.tensor(layout.mirror), persistent=False)

        def layer(inputs: int, kernel: int, stride: int = 1) -> list[nn.Module]:
            conv = nn.Conv1d(inputs, width, kernel, stride, kernel // 2, bias=False)
            return [conv, nn.BatchNorm1d(width), nn.ReLU()]

        self.squeeze = nn.Sequential(nn.Dropout1d(dropout), *layer(lifter.width, 1))
        self.body = nn.Sequential(*layer(width + 6, 3, 2), Residual(*layer(width, 3)), *layer(width, 3, 2))
        self.head = nn.Sequential(nn.Dropout(dropout), nn.Linear(3 * width, bins))
        self.direct = nn.Linear(len(_PARTS), bins, bias=False)

    def forward(self, keypoints: Tensor) -> Tensor:
        features, total = self._encoded(keypoints)
        return self.head(features) + self.direct(total.abs() - 2)

    def embed(self, keypoints: Tensor) -> Tensor:
        """[batch, feature]: what the head reads, and then about the radians that each part turned."""
        features, total = self._encoded(keypoints)
        return torch.cat([features, total.abs()], dim=1)

    def _encoded(self, keypoints: Tensor) -> tuple[Tensor, Tensor]:
        hidden, poses = self.lifter.encode(normalise_body(keypoints))
        steps = self._rotation(poses.float())
        total = steps.sum(dim=1)
        way = torch.tanh(2 * total.mean(dim=1))[:, None, None]
        heading = rearrange(way * torch.cat([5 * steps, steps.cumsum(dim=1)], dim=2), "n t c -> n c t")
        x = self.body(torch.cat([self.squeeze(hidden), heading], dim=1))
        return torch.cat([x.mean(dim=2), x[..., 0], x[..., -1]], dim=1), total

    def _rotation(self, poses: Tensor) -> Tensor:
        """About the radians that each part turns into each frame, [batch, frame, part]."""
        index = self.layout.joints.index
        ends = [poses[:, :, index(f"{side}_{part}")] for part in ("shoulder", "ankle") for side in ("left", "right")]
        up = (ends[0] + ends[1] - ends[2] - ends[3]).mean(dim=1)[:, None, None]
        now = side_vectors(poses, self.layout)
        before = torch.cat([now[:, :1], now[:, :-1]], dim=1)
        return (cross(before, now) * up).sum(-1) / (up.square().sum(-1) + 1e-4).sqrt()

    def flip_averaged(self, keypoints: Tensor) -> Tensor:
        return (self(keypoints).softmax(-1) + self(flip(keypoints, self.mirror)).softmax(-1)) / 2
