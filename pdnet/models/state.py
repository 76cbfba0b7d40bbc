"""A network's state as plain arrays."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import torch
from torch import nn

from pdnet.errors import PdnetError, listed

Network = TypeVar("Network", bound=nn.Module)


def load_state(network: Network, weights: Mapping[str, np.ndarray]) -> Network:
    """Load every weight, and switch to evaluation mode."""
    expected = {name: tuple(value.shape) for name, value in network.state_dict().items()}
    found = {name: tuple(value.shape) for name, value in weights.items()}
    if wrong := sorted(name for name in expected | found if expected.get(name) != found.get(name)):
        raise PdnetError(f"the weights do not fit the network: {listed(wrong, 3)}")
    network.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
    return network.eval()


def weights_of(network: nn.Module) -> dict[str, np.ndarray]:
    return {name: value.numpy().copy() for name, value in network.state_dict().items()}
