"""The `optimizer` and `scheduler` config groups."""

import math
from collections.abc import Iterable
from typing import Any

from torch import Tensor
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR, LRScheduler, ReduceLROnPlateau

from pdnet.errors import PdnetError
from pdnet.registry import TARGET
from pdnet.settings import Count, Share, Spec, checked, instantiate, takes
from pdnet.training.member import VALIDATION_LOSS
from pdnet.training.options import Training


class WarmupCosine(LambdaLR):
    """The rate rises over the `warm_up` share of all steps, and falls to zero along a cosine."""

    @checked
    def __init__(self, optimizer: Optimizer, total_steps: Count, warm_up: Share = 0.1) -> None:
        def factor(step: int) -> float:
            rise = min(1.0, (step + 1) / (warm_up * total_steps)) if warm_up else 1.0
            return rise * (1 + math.cos(math.pi * min(step, total_steps) / total_steps)) / 2

        super().__init__(optimizer, factor)


def make_optimizer(spec: Spec, options: Training, parameters: Iterable[tuple[float, Tensor]]) -> Optimizer:
    """`parameters` come with their share of the learning rate. Biases and gains, which have one axis, do not decay."""
    kinds: dict[tuple[float, bool], list[Tensor]] = {}
    can_decay = takes(spec, "weight_decay", "optimizer")
    for share, value in parameters:
        kinds.setdefault((share, can_decay and value.ndim > 1), []).append(value)
    # The group's decay is meant for any optimiser that has one. A null leaves a setting to the optimiser.
    unset = [key for key in ("lr", "weight_decay") if spec.get(key) is None or not takes(spec, key, "optimizer")]
    spec = {key: value for key, value in spec.items() if key not in unset}
    defaults = {}
    # Fused steps are faster, but in mixed precision Lightning cannot clip their gradients.
    if spec.get(TARGET) == "torch.optim.AdamW" and "foreach" not in spec:
        defaults["fused"] = not options.lightning.get("gradient_clip_val")
    optimizer = instantiate(spec, Optimizer, "optimizer", [{"params": values} for values in kinds.values()], **defaults)
    for group, (share, decays) in zip(optimizer.param_groups, kinds, strict=False):
        if share != 1:
            group["lr"] = share * group["lr"]
        if can_decay and not decays:
            group["weight_decay"] = 0.0
    return optimizer


def make_scheduler(spec: Spec | None, optimizer: Optimizer, total_steps: int) -> dict[str, Any] | None:
    """As Lightning takes it. One that has an argument `total_steps` moves every step, and others every epoch."""
    if not spec:
        return None
    by_step = takes(spec, "total_steps", "scheduler")
    timing = {"interval": "step" if by_step else "epoch", "frequency": 1, "monitor": VALIDATION_LOSS}
    own = {key: value for key, value in spec.items() if key not in timing}
    timing |= {key: value for key, value in spec.items() if key in timing}
    if timing["interval"] not in ("step", "epoch"):
        raise PdnetError(f"scheduler.interval is step or epoch, not {timing['interval']}")
    if not (isinstance(timing["frequency"], int) and timing["frequency"] > 0):
        raise PdnetError(f"scheduler.frequency is a whole number above zero, not {timing['frequency']}")
    scheduler = instantiate(own, LRScheduler, "scheduler", optimizer, total_steps=total_steps)
    if not isinstance(scheduler, ReduceLROnPlateau):
        del timing["monitor"]
    elif timing["interval"] == "step":
        raise PdnetError("a scheduler that follows a metric moves by epoch; remove scheduler.interval")
    return {"scheduler": scheduler} | timing
