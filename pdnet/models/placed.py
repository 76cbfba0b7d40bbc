"""Trained networks on any device, with inputs and outputs on the CPU."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import torch
from torch import Tensor, nn


def device_of(network: nn.Module) -> torch.device:
    return next(chain(network.parameters(), network.buffers())).device


@contextmanager
def _exact(device: torch.device, gradients: bool) -> Iterator[None]:
    """Full single precision, so that a GPU answers as the CPU does.

    cuDNN's convolutions would round to TF32, and its recurrent layers give no gradient once they are trained.
    """
    if device.type != "cuda":
        yield
        return
    with torch.backends.cudnn.flags(enabled=not gradients, deterministic=True, allow_tf32=False):
        yield


def called_on(device: torch.device, function: Callable[..., Any], *inputs: Tensor) -> Any:
    """`function` gives a tensor or a tuple of them. Gradients flow back to the inputs."""
    with _exact(device, any(tensor.requires_grad for tensor in inputs)):
        outputs = function(*(tensor.to(device) for tensor in inputs))
    return outputs.cpu() if isinstance(outputs, Tensor) else tuple(output.cpu() for output in outputs)
