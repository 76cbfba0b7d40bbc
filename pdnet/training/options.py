"""The config groups that say how a model is trained, as typed objects. They can be checked without torch."""

import difflib
import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Literal

import pydantic
from pydantic import Field

from pdnet.errors import PdnetError
from pdnet.registry import TARGET
from pdnet.settings import FROM_CONF, Count, Index, NonNegative, Share, defaults_from, parse, settings, with_rest

OPTIMIZER_SETTINGS = "set the learning rate with optimizer.lr, and the weight decay with optimizer.weight_decay"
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
@defaults_from("trainer/default")
class Training:
    """conf/trainer/default.yaml explains each field. `lightning` holds the group's other keys."""

    max_epochs: Count = FROM_CONF
    min_epochs_share: Share = FROM_CONF
    patience: Count = FROM_CONF
    batch_size: Annotated[int, Field(ge=2)] = FROM_CONF
    draws: Count = FROM_CONF
    precision: str = FROM_CONF
    accelerator: str = FROM_CONF
    devices: Count | list[Index] | Literal[-1] | str = FROM_CONF
    num_nodes: Count = FROM_CONF
    threads: Count | None = FROM_CONF
    workers: Count | None = FROM_CONF
    cuda_graph: bool | None = FROM_CONF
    checkpoint_every_s: NonNegative = FROM_CONF
    progress: bool = FROM_CONF
    lightning: dict[str, Any] = Field(default_factory=dict)

    def __post_init__(self) -> None:
        known = _trainer_arguments() if self.lightning else {}
        for name, value in self.lightning.items():
            if name in ("learning_rate", "weight_decay"):
                raise PdnetError(OPTIMIZER_SETTINGS)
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

    if not hasattr(torch.cpu, "get_capabilities"):  # torch 2.10 has only this private way to ask
        return torch.cpu._is_avx512_bf16_supported()
    features = torch.cpu.get_capabilities()
    return bool(features.get("avx512_bf16") or features.get("amx_bf16"))


@settings
@defaults_from("loss/cross_entropy")
class LossConfig:
    """conf/loss/cross_entropy.yaml explains each field. `own` holds `_target_` and its arguments."""

    kind: Literal["cross_entropy", "ordinal"] = FROM_CONF
    class_weights: Share = FROM_CONF
    label_smoothing: Share = 0.0  # a loss of one's own gets none unless its settings ask for it
    own: dict[str, Any] = Field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.own.get(TARGET) and (unknown := set(self.own) - {TARGET}):
            raise PdnetError(f"nothing reads loss.{min(unknown)}, since there is no loss._target_")


OpenLoss = Annotated[LossConfig, pydantic.BeforeValidator(with_rest(LossConfig, "own"))]


@settings
@defaults_from("augment/none")
class AugmentConfig:
    """conf/augment/default.yaml explains each field. `own` holds the user's steps by name."""

    mirror: Share = FROM_CONF
    shift_s: NonNegative = FROM_CONF
    time_warp: Share = FROM_CONF
    blur: Share = FROM_CONF
    scale: Share = FROM_CONF
    stretch: Share = FROM_CONF
    rotate_deg: NonNegative = FROM_CONF
    noise: NonNegative = FROM_CONF
    joint_offset: NonNegative = FROM_CONF
    joint_dropout: Share = FROM_CONF
    frame_dropout: Share = FROM_CONF
    own: dict[str, dict[str, Any]] = Field(default_factory=dict)


def _with_own_steps(values: Any) -> Any:
    """A mapping is a step of the user's own. A null turns any step off."""
    if not isinstance(values, Mapping):
        return values
    own = {name: value for name, value in values.items() if isinstance(value, Mapping)}
    return {name: value for name, value in values.items() if name not in own and value is not None} | {"own": own}


OpenAugment = Annotated[AugmentConfig, pydantic.BeforeValidator(_with_own_steps)]


@settings
class ModelConfig:
    """A model's file in conf/model, with the other config groups that it reads.

    groups: those other groups. Each is a field, which receives the group.
    """

    groups: ClassVar[tuple[str, ...]] = ()

    def check(self) -> None:
        """Raise PdnetError for what is wrong whatever the recordings are. It runs first, and must be quick."""


@settings
class NetworkConfig(ModelConfig):
    """For a model whose members Lightning trains. Each gets its own optimiser, scheduler and callbacks."""

    groups: ClassVar[tuple[str, ...]] = ("trainer", "optimizer", "scheduler", "callbacks")

    trainer: OpenTraining
    optimizer: dict[str, Any]
    scheduler: dict[str, Any] | None
    callbacks: dict[str, dict[str, Any] | None] | None
