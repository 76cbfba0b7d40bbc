"""Grad-CAM and occlusion for a batch of examples.

Both explain each example's evidence: the sum of the network's outputs under `weights` [example, output].
With `positive_only`, only what raises it counts; otherwise any effect does.
"""

import numpy as np
import torch
from einops import rearrange
from scipy.ndimage import uniform_filter1d
from torch import Tensor

from pdnet.models.graph import GraphBackbone
from pdnet.models.modules import called_on, device_of
from pdnet.models.window_network import WindowNetwork


def _evidence(network: WindowNetwork, windows: Tensor, weights: np.ndarray) -> Tensor:
    """The quantity to explain, [example]: the sum of the network's outputs under `weights` [example, output]."""
    return (called_on(device_of(network), network, windows) * torch.tensor(weights, dtype=torch.float32)).sum(dim=1)


def _counted(effects: Tensor, positive_only: bool) -> np.ndarray:
    """With `positive_only`, only what raises the evidence counts. Otherwise an effect counts whatever its sign."""
    return (effects.relu() if positive_only else effects.abs()).cpu().numpy()


def grad_cam(network: WindowNetwork, windows: np.ndarray, weights: np.ndarray, positive_only: bool) -> np.ndarray:
    """Grad-CAM at a graph network's last block, [example, view, frame, joint]; zero where a joint is hidden."""
    backbone = network.backbone
    assert isinstance(backbone, GraphBackbone)
    captured: list[Tensor] = []

    def capture(module: object, inputs: object, output: Tensor) -> Tensor:
        captured.append(output.detach().requires_grad_())
        return captured[0]

    with backbone.blocks[-1].register_forward_hook(capture), torch.enable_grad():
        evidence = _evidence(network, torch.from_numpy(windows), weights)
        (gradient,) = torch.autograd.grad(evidence.sum(), captured[0])
    maps = _counted((gradient.mean(dim=(0, 2), keepdim=True) * captured[0].detach()).sum(dim=-1), positive_only)
    frames = windows.shape[2]
    position = np.minimum(np.arange(frames) / backbone.stride, len(maps) - 1)
    lower = position.astype(int)
    share = (position % 1)[:, None, None]
    maps = maps[lower] * (1 - share) + maps[np.minimum(lower + 1, len(maps) - 1)] * share
    return rearrange(maps, "t (n view) v -> n view t v", view=network.views) * windows[..., -1]


def dual_maximum(maps: np.ndarray, smooth_frames: int) -> np.ndarray:
    """DMGrad-CAM's [example, joint]: smooth in time, then take the maximum over time and over views."""
    return uniform_filter1d(maps, smooth_frames, axis=2, mode="nearest").max(axis=(1, 2)).clip(min=0)


@torch.no_grad()
def occlusion(
    network: WindowNetwork, windows: np.ndarray, weights: np.ndarray, positive_only: bool, order: np.ndarray
) -> np.ndarray:
    """The evidence lost by hiding each joint in turn, [example, joint].

    order: [example, view, joint], which joint each position holds. It differs in a mirrored view.
    """
    batch = torch.from_numpy(windows)
    whole = _evidence(network, batch, weights)
    losses = []
    for joint in range(windows.shape[3]):
        hidden = batch.clone()
        hidden[..., -1] *= torch.from_numpy(order != joint)[:, :, None]
        losses.append(whole - _evidence(network, hidden, weights))
    return _counted(torch.stack(losses, dim=1), positive_only)
