"""What a backbone is, and the layers that networks share."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Literal

import torch
from torch import Tensor, nn

from pdnet.registry import TARGET, require_safe_to_call, resolve, trust
from pdnet.settings import Spec, build, failing_as
from pdnet.skeleton import Layout

Pooling = Literal["mean", "mean_max"]


class Backbone(nn.Module):
    """The base of pdnet's own backbones, though any `nn.Module` can be one.

    forward(x [batch, frame, joint, channel], mask [batch, frame]) gives [batch, out_features]. The mask is 0 in frames
    where no joint is visible, and otherwise 1.
    """

    out_features: int


class FixedBackbone(Backbone, ABC):
    """A backbone that gradients do not train. Only the linear head is fitted, and exactly."""

    @abstractmethod
    def fit(self, features: Tensor, present: Tensor) -> None:
        """Take whatever it needs from a sample of the training windows."""


def build_backbone(spec: Spec, layout: Layout, in_channels: int, *, trusted: bool = False) -> nn.Module:
    """It is given the keys of its config, and those of `in_channels`, `num_joints` and `layout` that it names."""
    where = "model.backbone"
    kind = resolve(spec.get(TARGET), nn.Module, where, trusted=trusted)
    if trusted:
        trust(spec[TARGET])
    elif not issubclass(kind, Backbone):  # a library's module may do anything with its arguments
        require_safe_to_call(spec, where)
    offered = {"in_channels": in_channels, "num_joints": len(layout.joints), "layout": layout}
    parameters = inspect.signature(kind).parameters
    names = set(parameters)
    if issubclass(kind, Backbone) and any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        names |= {"in_channels", "layout"}  # it passes them on to its base
    given = {name: value for name, value in offered.items() if name in names}
    return build(spec, nn.Module, where, trusted=trusted, **given)


def call_backbone(backbone: nn.Module, x: Tensor, mask: Tensor) -> Tensor:
    """It gets the mask if its `forward` has an argument of that name, or needs a second one."""
    parameters = inspect.signature(backbone.forward).parameters
    required = [
        each for each in parameters.values() if each.kind is each.POSITIONAL_OR_KEYWORD and each.default is each.empty
    ]
    with without_fast_path():
        if "mask" in parameters:
            return backbone(x, mask=mask)
        return backbone(x, mask) if isinstance(backbone, Backbone) or len(required) > 1 else backbone(x)


def output_width(backbone: nn.Module, frames: int, joints: int, channels: int) -> int:
    """The number of features that it gives. Unless it says, it is tried on a made-up batch."""
    if isinstance(backbone, Backbone) and hasattr(backbone, "out_features"):
        return backbone.out_features
    modes = [(module, module.training) for module in backbone.modules()]
    x = torch.ones(2, frames, joints, channels)
    with expecting_features(type(backbone).__name__), torch.no_grad():
        features = call_backbone(backbone.eval(), x, torch.ones(2, frames))
        if not isinstance(features, Tensor) or features.ndim != 2 or len(features) != len(x):
            found = list(features.shape) if isinstance(features, Tensor) else f"a {type(features).__name__}"
            raise ValueError(f"for {list(x.shape)} it gave {found}")
    for module, training in modes:
        module.training = training
    return features.shape[1]


def expecting_features(name: str) -> AbstractContextManager[None]:
    """Turns any failure of a user's backbone into a message."""
    return failing_as(
        f"model.backbone: {name} does not turn x [batch, frame, joint, channel], with or without a mask "
        "[batch, frame], into [batch, out_features]"
    )


@contextmanager
def without_fast_path() -> Iterator[None]:
    """Keep torch's transformer layers on the path that they train on.

    Without gradients they take a fused one. It crashes under a CPU's autocast, and it zeroes padded frames, so
    predictions would differ from those of training, heatmaps and ONNX.
    """
    enabled = torch.backends.mha.get_fastpath_enabled()
    torch.backends.mha.set_fastpath_enabled(False)
    try:
        yield
    finally:
        torch.backends.mha.set_fastpath_enabled(enabled)


class ChannelNorm(nn.BatchNorm1d):
    """Batch normalisation of the last axis."""

    def forward(self, x: Tensor) -> Tensor:
        return super().forward(x.flatten(0, -2)).view(x.shape)


def picked(values: Tensor, indices: Sequence[int], dim: int) -> Tensor:
    """These entries of one axis. Indexing with a list would copy it to the GPU, which a CUDA graph cannot replay."""
    return torch.stack([values.select(dim, index) for index in indices], dim)


def cross(first: Tensor, second: Tensor) -> Tensor:
    """The cross product along the last axis, in a form that ONNX and every precision have."""
    (x, y, z), (u, v, w) = first.unbind(-1), second.unbind(-1)
    return torch.stack([y * w - z * v, z * u - x * w, x * v - y * u], dim=-1)


def pool(features: Tensor, present: Tensor, how: Pooling) -> Tensor:
    """Pool [batch, frame, channel] over the frames that are present."""
    weight = present[..., None]
    mean = (features * weight).sum(1) / weight.sum(1).clamp(min=1)
    return mean if how == "mean" else torch.cat([mean, (features * weight).amax(1)], dim=-1)


def pooled_width(channels: int, how: Pooling) -> int:
    return channels if how == "mean" else 2 * channels
