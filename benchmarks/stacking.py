"""Would several members train faster as one batched network? python -m benchmarks.stacking [DEVICE]"""

import sys

import torch
from torch import Tensor
from torch.func import functional_call, stack_module_state

from benchmarks.speed import race
from pdnet.datasets.samples import describe
from pdnet.inference.windows import WindowMethod
from pdnet.runtime import reuse_memory
from pdnet.workers import limited
from pdnet.workflows.config import compose
from pdnet.workflows.parts import cohort_in, learner_in

MEMBERS, BATCH = 5, 16


def steps(model: str, device: str) -> dict[str, float]:
    """Seconds for one forward and backward pass of every member: one after another, and stacked by `torch.vmap`."""
    config = compose("train", [f"model={model}", "model.linear=false"])
    cohort = cohort_in(config)
    method = learner_in(config, cohort).method(describe(cohort, []))
    assert isinstance(method, WindowMethod)
    networks = [method.network().to(device) for _ in range(MEMBERS)]
    weights, buffers = stack_module_state(list(networks))
    windows = torch.rand(MEMBERS, BATCH, *method.input_shape, device=device)

    def loss(own: dict[str, Tensor], state: dict[str, Tensor], batch: Tensor) -> Tensor:
        return functional_call(networks[0], (own, state), batch).square().mean()

    def finished(total: Tensor) -> None:
        total.backward()
        networks[0].features.mean.cpu()  # waits for a GPU

    def apart() -> None:
        finished(torch.stack([net(batch).square().mean() for net, batch in zip(networks, windows, strict=True)]).sum())

    def stacked() -> None:
        finished(torch.vmap(loss, randomness="different")(weights, buffers, windows).sum())

    return race({"apart": apart, "stacked": stacked}, 9)


def stacking(device: str = "cpu") -> dict[str, dict[str, float]]:
    reuse_memory()
    with limited(1):
        return {model: steps(model, device) for model in ("siamese_stgcn", "tcn", "mlp")}


if __name__ == "__main__":
    print(stacking(*sys.argv[1:]))
