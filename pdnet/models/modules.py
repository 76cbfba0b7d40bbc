"""Trained torch modules: their weights as plain arrays, running them on any device, and an ensemble of them."""

import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from pdnet.devices import full_precision
from pdnet.errors import PdnetError, listed
from pdnet.settings import failing_as

if TYPE_CHECKING:
    from onnx import ModelProto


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


def device_of(network: nn.Module) -> torch.device:
    return next(chain(network.parameters(), network.buffers())).device


def called_on(device: torch.device, function: Callable[..., Any], *inputs: Tensor) -> Any:
    """`function` gives a tensor or a tuple of them. Gradients flow back to the inputs."""
    cudnn = not any(tensor.requires_grad for tensor in inputs)  # its recurrent layers give gradients only in training
    with full_precision(device.type, cudnn):
        outputs = function(*(tensor.to(device) for tensor in inputs))
    return outputs.cpu() if isinstance(outputs, Tensor) else tuple(output.cpu() for output in outputs)


class Ensemble(nn.Module):
    """Gives the mean of its members' activated outputs [batch, output], and each member's [batch, member, output]."""

    def __init__(
        self, members: Sequence[nn.Module], activate: Callable[[Tensor], Tensor], output_names: Sequence[str]
    ) -> None:
        super().__init__()
        self.members = nn.ModuleList(members)
        self.activate = activate
        self.output_names = list(output_names)

    def member_outputs(self, inputs: Tensor) -> list[Tensor]:
        return [member(inputs) for member in self.members]

    def forward(self, inputs: Tensor) -> tuple[Tensor, ...]:
        each = torch.stack([self.activate(outputs) for outputs in self.member_outputs(inputs)], dim=1)
        return each.mean(dim=1), each

    @torch.no_grad()
    def run(self, batch: np.ndarray) -> list[np.ndarray]:
        return [output.numpy() for output in called_on(device_of(self), self, torch.from_numpy(batch))]

    def to_onnx(self, input_name: str, example: np.ndarray, **options: Any) -> "ModelProto":
        """The batch may have any size. `options` are those of `torch.onnx.export`."""
        import onnx

        traced = io.BytesIO()
        with warnings.catch_warnings(), failing_as("torch cannot export this network to ONNX"):
            warnings.simplefilter("ignore")
            # The tracing exporter is several times as fast as the one built on torch.export.
            torch.onnx.export(
                self.eval(),
                (torch.from_numpy(example),),
                traced,  # type: ignore[arg-type]
                input_names=[input_name],
                output_names=self.output_names,
                dynamic_axes={name: {0: "batch"} for name in (input_name, *self.output_names)},
                opset_version=18,
                dynamo=False,
                **options,
            )
        proto = onnx.load_from_string(traced.getvalue())
        for output, value in zip(proto.graph.output, self.run(example), strict=True):
            for axis, size in zip(output.type.tensor_type.shape.dim[1:], value.shape[1:], strict=True):
                axis.dim_value = size
        return proto


class FlipEnsemble(Ensemble):
    """Gives only the mean of its members' `flip_averaged` outputs on 2D keypoints."""

    def __init__(self, members: Sequence[nn.Module], output_name: str) -> None:
        super().__init__(members, nn.Identity(), [output_name])

    def forward(self, inputs: Tensor) -> tuple[Tensor, ...]:
        return (torch.stack([member.flip_averaged(inputs) for member in self.members]).mean(dim=0),)  # type: ignore[operator]
