"""Trained networks on any device, with inputs and outputs on the CPU."""

from collections.abc import Callable
from itertools import chain
from typing import Any

import torch
from torch import Tensor, nn

from pdnet.devices import full_precision


def device_of(network: nn.Module) -> torch.device:
    return next(chain(network.parameters(), network.buffers())).device


def called_on(device: torch.device, function: Callable[..., Any], *inputs: Tensor) -> Any:
    """`function` gives a tensor or a tuple of them. Gradients flow back to the inputs."""
    cudnn = not any(tensor.requires_grad for tensor in inputs)  # its recurrent layers give gradients only in training
    with full_precision(device.type, cudnn):
        outputs = function(*(tensor.to(device) for tensor in inputs))
    return outputs.cpu() if isinstance(outputs, Tensor) else tuple(output.cpu() for output in outputs)
