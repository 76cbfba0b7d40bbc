"""Fold ensembles as single modules, for prediction and export."""

import io
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor, nn

from pdnet.models.placed import called_on, device_of

if TYPE_CHECKING:
    from onnx import ModelProto


class Ensemble(nn.Module):
    """Maps a batch of `shape` inputs to a tuple of outputs. If `masked`, their last channel is visibility."""

    input_name, masked = "windows", True
    output_names: tuple[str, ...]

    def __init__(self, members: Sequence[nn.Module], shape: tuple[int, ...]) -> None:
        super().__init__()
        self.members, self.shape = nn.ModuleList(members), shape

    def example(self, batch: int) -> np.ndarray:
        """A made-up input: joints that drift about their places, a tenth of them hidden."""
        rng = np.random.default_rng(batch)
        *outer, frames, joints, channels = shape = (batch, *self.shape)
        values = rng.normal(0, 0.1, (*outer, 1, joints, channels)) + rng.normal(0, 0.005, shape).cumsum(axis=-3)
        if self.masked:
            values[..., -1:] = rng.random((*outer, frames, joints, 1)) > 0.1
        return values.astype(np.float32)

    @torch.no_grad()
    def run(self, batch: np.ndarray) -> list[np.ndarray]:
        return [output.numpy() for output in called_on(device_of(self), self, torch.from_numpy(batch))]

    def to_onnx(self) -> "ModelProto":
        import onnx

        traced = io.BytesIO()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # The tracing exporter is ten times as fast on an ensemble as the one built on torch.export.
            torch.onnx.export(
                self.eval(),
                (torch.from_numpy(self.example(2)),),
                traced,  # type: ignore[arg-type]
                input_names=[self.input_name],
                output_names=list(self.output_names),
                dynamic_axes={name: {0: "batch"} for name in (self.input_name, *self.output_names)},
                opset_version=18,
                dynamo=False,
            )
        proto = onnx.load_from_string(traced.getvalue())
        for output, value in zip(proto.graph.output, self.run(self.example(1)), strict=True):
            for axis, size in zip(output.type.tensor_type.shape.dim[1:], value.shape[1:], strict=True):
                axis.dim_value = size
        return proto


class SoftmaxEnsemble(Ensemble):
    """Gives the mean probabilities [batch, class], and each member's [batch, member, class]."""

    output_names = ("probabilities", "member_probabilities")

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        each = torch.stack([member(windows).softmax(dim=-1) for member in self.members], dim=1)
        return each.mean(dim=1), each


class FlipEnsemble(Ensemble):
    """The mean of the members' `flip_averaged` outputs on 2D keypoints."""

    input_name, masked = "keypoints", False

    def __init__(self, members: Sequence[nn.Module], shape: tuple[int, ...], output_name: str) -> None:
        super().__init__(members, shape)
        self.output_names = (output_name,)

    def forward(self, keypoints: Tensor) -> tuple[Tensor]:
        return (torch.stack([member.flip_averaged(keypoints) for member in self.members]).mean(dim=0),)  # type: ignore[operator]
