"""Turn a run's windows into those that an encoder from another skeleton, rate or number of axes reads."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from pdnet.models.encoders import WindowFormat

_ROOT_WEIGHT = 1e-3  # of the root's place in a frame that hides it: preprocessing has filled its path in


class WindowAdapter(nn.Module):
    """[batch, frame, joint, axis + 1] windows of `frames` frames in the `given` format, to the `wanted` format.

    Joints go by name. An absent pelvis, neck or spine is a midpoint, and any other absent joint is hidden.
    2D windows get a depth of zero, which `InputFeatures` takes as unknown. 3D ones lose theirs, which leaves the view
    from the side.
    """

    joints: Tensor  # [wanted joint, given joint]
    time: Tensor  # [wanted frame, given frame]
    is_root: Tensor

    def __init__(self, given: WindowFormat, frames: int, wanted: WindowFormat) -> None:
        super().__init__()
        self.dimensions = wanted.dimensions
        self.added_axes = max(0, wanted.dimensions - given.dimensions)
        shares = [[given.shares_in(joint).get(own, 0.0) for own in given.joints] for joint in wanted.joints]
        self.register_buffer("joints", torch.tensor(shares), persistent=False)
        self.register_buffer("time", _resampling(frames, given.fps / wanted.fps), persistent=False)
        self.register_buffer("is_root", torch.tensor([[joint == wanted.root] for joint in wanted.joints]), False)

    @property
    def frames(self) -> int:
        return len(self.time)

    def forward(self, windows: Tensor) -> Tensor:
        with torch.autocast(windows.device.type, enabled=False):  # half precision would drown a velocity
            named = self.joints @ windows
            visible = (named[..., -1:] > 0.99).to(named)  # a midpoint needs both its ends
            points = functional.pad(named[..., :-1][..., : self.dimensions], (0, self.added_axes))
            weights = visible + _ROOT_WEIGHT * self.is_root
            points = self._resampled(points * weights) / self._resampled(weights).clamp(min=1e-6)
            visible = (self._resampled(visible) > 0.6).to(named)
        return torch.cat([points * ((visible > 0) | self.is_root), visible], dim=-1)

    def _resampled(self, values: Tensor) -> Tensor:
        return (self.time @ values.flatten(2)).reshape(-1, self.frames, *values.shape[2:])

    def given_back(self, maps: np.ndarray) -> np.ndarray:
        """A heatmap [..., wanted frame, wanted joint] on the given frames and joints."""
        spread = self.time / self.time.sum(dim=0).clamp(min=1e-6)
        return spread.T.cpu().numpy() @ maps @ self.joints.cpu().numpy()


def _resampling(frames: int, step: float) -> Tensor:
    """Linear interpolation at every `step` frames. Above 1 it is widened, so that quick movement is not aliased."""
    count = int((frames - 1) / step + 1e-6) + 1
    times = (frames - 1) / 2 + step * (torch.arange(count) - (count - 1) / 2)
    weights = (1 - (times[:, None] - torch.arange(frames)).abs() / max(step, 1)).clamp(min=0)
    return weights / weights.sum(dim=1, keepdim=True)
