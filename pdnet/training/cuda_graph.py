"""Capture a training step as a CUDA graph, and replay it.

These networks are small, so a GPU finishes each kernel long before Python has started the next. A graph starts all the
kernels of a step with one call. They are the same kernels, with the same random numbers, so the weights are the same.
"""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from pdnet.errors import PdnetError
from pdnet.registry import import_path
from pdnet.settings import to_plain
from pdnet.training.data import Batch
from pdnet.training.options import NetworkConfig
from pdnet.training.parallel import targets_in

# Code that does nothing in a step but start kernels, or that runs outside the step.
_CAPTURABLE_LAYERS = ("pdnet.", "torch.nn.modules.", "torch_geometric.nn.dense.")
_CAPTURABLE_TARGETS = (
    "pdnet.",
    "torch.optim.",
    "torch.nn.HuberLoss",
    "torch.nn.MSELoss",
    "pytorch_lightning.callbacks.LearningRateMonitor",
)


def should_capture(module: nn.Module, config: NetworkConfig, is_alone: bool) -> bool:
    """Whether to replay the module's steps on a CUDA GPU. `is_alone` says that no other process shares them.

    A replay skips all Python code. That would silently freeze a user's branch, counter or NumPy random number, so
    anybody else's code is captured only on request.
    """
    options = config.trainer
    obstacles = {
        "DDP": not is_alone,
        "trainer.precision=16-mixed": options.lightning_precision() in ("16", "16-mixed"),
        "trainer.accumulate_grad_batches": options.lightning.get("accumulate_grad_batches", 1) != 1,
        "trainer.detect_anomaly": options.lightning.get("detect_anomaly"),
        "trainer.profiler": options.lightning.get("profiler"),  # it would see no layers
    }
    obstacle = next((name for name, is_present in obstacles.items() if is_present), None)
    if options.cuda_graph and obstacle:
        raise PdnetError(f"trainer.cuda_graph=true does not work with {obstacle}")
    if options.cuda_graph is not None:
        return options.cuda_graph
    named = map(import_path, targets_in(to_plain(config)).values())
    has_known_layers = all(type(layer).__module__.startswith(_CAPTURABLE_LAYERS) for layer in module.modules())
    return not obstacle and has_known_layers and all(name.startswith(_CAPTURABLE_TARGETS) for name in named)


class CapturedStep:
    """The loss of a batch, and its gradients for `module`. Every batch must have the shapes of the first."""

    def __init__(self, module: nn.Module, loss_of: Callable[[Batch], Tensor], batch: Batch) -> None:
        self.batch = tuple(part.clone() for part in batch)
        device = batch[0].device
        mixed = torch.is_autocast_enabled("cuda")

        def step() -> Tensor:
            # With autocast's cache, the graph would go on reading the weights as they were when it was captured.
            with torch.autocast("cuda", enabled=mixed, cache_enabled=False):
                loss = loss_of(self.batch)
            with torch.autocast("cuda", enabled=False):
                loss.backward()
            return loss.detach()

        # cuDNN and cuBLAS set themselves up in a trial step, which must leave no trace in the training.
        stream = torch.cuda.Stream(device)
        buffers = [buffer.clone() for buffer in module.buffers()]
        stream.wait_stream(torch.cuda.current_stream(device))
        with torch.cuda.stream(stream), torch.random.fork_rng([device]):
            module.zero_grad()
            step()
            for buffer, before in zip(module.buffers(), buffers, strict=True):
                buffer.copy_(before)
        module.zero_grad()
        self.graph = torch.cuda.CUDAGraph()
        with torch.cuda.graph(self.graph, stream=stream, capture_error_mode="thread_local"):
            self.loss = step()
        self.gradients = [(parameter, parameter.grad) for parameter in module.parameters()]
        module.zero_grad()

    def forward(self, batch: Batch) -> Tensor:
        for kept, part in zip(self.batch, batch, strict=True):
            kept.copy_(part)
        self.graph.replay()
        return self.loss.clone()

    def backward(self) -> None:
        """Give the parameters the gradients of the last batch, which the replay has already computed."""
        for parameter, gradient in self.gradients:
            parameter.grad = gradient
