"""The `trainer` config group: pdnet's own keys, and any argument of Lightning's Trainer."""

import difflib
import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal

import pydantic
from pydantic import Field

from pdnet.errors import PdnetError
from pdnet.settings import Count, Index, NonNegative, Positive, Share, parse, settings, with_rest

_PRECISIONS = {"bf16": "bf16-mixed", "fp32": "32-true"}
_RESUMING = "pdnet resumes each network from checkpoints in the run's own folder"
# For each Trainer argument that is not free: whether a value is refused, and why.
_REFUSED: dict[str, tuple[Callable[[Any], bool], str]] = {
    "overfit_batches": (bool, "it would validate on the training people"),
    "limit_val_batches": (lambda value: value == 0, "no validation person would choose the epoch"),
    "limit_train_batches": (lambda value: value == 0, "nothing would be trained"),
    "max_steps": (lambda value: value == 0, "nothing would be trained"),
    "use_distributed_sampler": (bool, "pdnet shares out the batches itself, so that a resumed run repeats them"),
    "fast_dev_run": (bool, "it turns checkpoints off, and so resuming; use debug=fast"),
    "barebones": (bool, _RESUMING),
    "enable_checkpointing": (lambda value: not value, _RESUMING),
    "default_root_dir": (lambda value: value is not None, f"{_RESUMING}; set output_dir"),
    "callbacks": (lambda value: True, "it would replace those that resume a run; add +callbacks.NAME._target_=CLASS"),
    "logger": (lambda value: True, "each network needs its own; choose logger=NAME, or logger._target_=CLASS"),
    "sync_batchnorm": (bool, "it would replace pdnet's normalisation layers, whose channels come last"),
}
_COUNTS = ("accumulate_grad_batches", "check_val_every_n_epoch", "log_every_n_steps")


@settings
class Training:
    """conf/trainer/default.yaml explains each field. `lightning` holds the group's other keys."""

    max_epochs: Count = 30
    min_epochs_share: Share = 0.5
    patience: Count = 10
    batch_size: Annotated[int, Field(ge=2)] = 32
    draws: Count = 2
    learning_rate: Positive = 3e-3
    weight_decay: NonNegative = 0.05
    precision: str = "auto"
    accelerator: str = "auto"
    devices: Count | list[Index] | Literal[-1] | str = 1
    num_nodes: Count = 1
    threads: Count | None = None
    workers: Count | None = None
    checkpoint_every_s: NonNegative = 30.0
    progress: bool = True
    lightning: dict[str, Any] = Field(default_factory=dict)

    def __post_init__(self) -> None:
        known = _trainer_arguments() if self.lightning else {}
        for name, value in self.lightning.items():
            if name not in known:
                close = difflib.get_close_matches(name, [*known, *vars(self)], 1)
                hint = f"; did you mean trainer.{close[0]}?" if close else ""
                raise PdnetError(f"trainer.{name} is no setting of pdnet and no argument of Lightning's Trainer{hint}")
            if name in _REFUSED and _REFUSED[name][0](value):
                raise PdnetError(f"trainer.{name}={value} is refused: {_REFUSED[name][1]}")
            if value is not None and not isinstance(value, dict | list):
                _check_type(name, value, Count if name in _COUNTS else known[name].annotation)
        if (self.lightning.get("check_val_every_n_epoch") or 1) > self.max_epochs:
            raise PdnetError("trainer.check_val_every_n_epoch is above max_epochs, so nobody would ever validate")

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "Training":
        return parse(cls, with_rest(cls, "lightning")(config), "trainer")

    def lightning_precision(self) -> str:
        import torch

        if self.precision != "auto":
            return _PRECISIONS.get(self.precision, self.precision)
        if self.accelerator != "cpu" and torch.cuda.is_available():
            native = torch.cuda.is_bf16_supported(including_emulation=False)
        else:
            native = cpu_has_bf16()
        return _PRECISIONS["bf16" if native else "fp32"]


OpenTraining = Annotated[Training, pydantic.BeforeValidator(with_rest(Training, "lightning"))]


def _trainer_arguments() -> Mapping[str, inspect.Parameter]:
    from pytorch_lightning import Trainer  # slow to import, and most settings can be refused without it

    return inspect.signature(Trainer).parameters


def _check_type(name: str, value: Any, annotation: Any) -> None:
    """Lightning checks few of its arguments before they fail, deep in training."""
    try:
        pydantic.TypeAdapter(list[annotation], config={"arbitrary_types_allowed": True}).validate_python(
            [value], strict=True
        )
    except pydantic.ValidationError as error:
        raise PdnetError(f"trainer.{name}: {error.errors()[0]['msg']} (got {value!r})") from None


def cpu_has_bf16() -> bool:
    """Native instructions only: emulated bf16 is slower than fp32."""
    import torch

    if not hasattr(torch.cpu, "get_capabilities"):  # torch 2.10
        return torch.cpu._is_avx512_bf16_supported()
    features = torch.cpu.get_capabilities()
    return bool(features.get("avx512_bf16") or features.get("amx_bf16"))
