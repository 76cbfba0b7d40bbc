"""A backbone and a linear head on windows of keypoints. It serves any task that has one answer for a recording."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, get_args

import numpy as np
import pandas as pd
from pydantic import Field

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.pairs import list_examples, memberships, network_input, partners
from pdnet.datasets.samples import Samples
from pdnet.errors import PdnetError
from pdnet.evaluation.metrics import ratio
from pdnet.models.base import Model, ModelInput, Runner, in_batches
from pdnet.models.encoders import Encoder, Origin, WindowFormat
from pdnet.models.lifter_model import LifterShape, shape_of_lifter
from pdnet.models.member_outputs import MemberOutputs
from pdnet.models.neural_model import NeuralModel, drifting_joints
from pdnet.models.transfer import origin_of
from pdnet.registry import TARGET, import_path, resolve
from pdnet.settings import FROM_CONF, Share, build, defaults_from, settings
from pdnet.skeleton import Layout, PoseSequence
from pdnet.tasks.base import Aggregate, Task
from pdnet.tasks.lifting import PoseLifting
from pdnet.training.member import Fitted, Hardware, Member
from pdnet.training.options import NetworkConfig, OpenAugment, OpenLoss
from pdnet.transforms.movement import describe_windows
from pdnet.transforms.pipeline import Preprocessing

if TYPE_CHECKING:
    from pdnet.models.lifted import LiftedWindows
    from pdnet.models.modules import Ensemble
    from pdnet.models.window_network import WindowNetwork

log = logging.getLogger(__name__)

Fusion = Literal["mean_difference", "concatenate"]
Input = Literal["joint", "bone", "velocity", "shake"]
Inputs = Annotated[tuple[Input, ...], Field(min_length=1)]
_NAMES = {"STGCN": "ST-GCN", "STGCNPP": "ST-GCN++", "CTRGCN": "CTR-GCN"}


@settings
@defaults_from("model/classifier")
class WindowConfig(NetworkConfig):
    """conf/model/classifier.yaml explains each field."""

    groups: ClassVar[tuple[str, ...]] = ("preprocess", "loss", "augment", *NetworkConfig.groups)

    backbone: dict[str, Any]
    siamese: bool = FROM_CONF
    fusion: Fusion = FROM_CONF
    inputs: Inputs | None = FROM_CONF
    linear: bool = FROM_CONF
    lifter: Path | None = FROM_CONF
    dropout: Share = FROM_CONF
    aggregate: Aggregate = FROM_CONF
    init_from: Path | None = FROM_CONF
    pretrained: bool = FROM_CONF
    freeze_backbone: bool = FROM_CONF

    preprocess: Preprocessing
    loss: OpenLoss
    augment: OpenAugment

    def __post_init__(self) -> None:
        if self.freeze_backbone and self.init_from is None:
            raise PdnetError("model.freeze_backbone needs model.init_from, or it would freeze random weights")
        if not self.pretrained and (self.init_from is None or self.freeze_backbone):
            raise PdnetError("model.pretrained=false needs model.init_from, and a backbone that is not frozen")
        if self.fusion == "concatenate" and not self.siamese:
            raise PdnetError("model.fusion=concatenate needs a Siamese model, with two branches to join")

    def check(self) -> None:
        import torch

        from pdnet.models.backbone import build_backbone

        if import_path(str(self.backbone.get(TARGET))).startswith("pdnet."):
            with torch.random.fork_rng(devices=[]):  # a caller in Python keeps its own random numbers
                build_backbone(self.backbone, self.preprocess.layout, in_channels=3)


@settings
class WindowModel(NeuralModel[WindowConfig]):
    """reads: the windows that its backbone takes, where those differ from its own.
    origin: what its backbone started from. frozen: the backbone kept those weights.
    """

    config_class: ClassVar[type[WindowConfig]] = WindowConfig
    input_name: ClassVar[str] = "windows"
    output_bias: ClassVar[str | None] = "head.1.bias"
    has_gradients: ClassVar[bool] = True  # of its outputs, which most heatmaps need

    preprocess: Preprocessing
    backbone: dict[str, Any]
    siamese: bool
    fusion: Fusion
    inputs: tuple[Input, ...]
    linear: bool
    lifter: LifterShape | None
    dropout: Share
    reads: WindowFormat | None = None
    origin: Origin | None = None
    frozen: bool = False

    @property
    def input_shape(self) -> tuple[int, ...]:
        return (self.views, self.preprocess.window_frames, len(self.preprocess.joints), self.preprocess.axes + 1)

    @property
    def views(self) -> int:
        return 2 if self.siamese else 1

    @property
    def layout(self) -> Layout:
        return self.preprocess.layout

    def directions(self, samples: Samples) -> np.ndarray | None:
        """Each window's direction, for a network to which the order of its views matters."""
        return samples.direction if self.fusion == "concatenate" else None

    @property
    def window_format(self) -> WindowFormat:
        """Of its windows after any lifter."""
        own = WindowFormat.of(self.preprocess)
        return replace(own, dimensions=3) if self.lifter else own

    @property
    def backbone_name(self) -> str:
        name = str(self.backbone["_target_"]).replace(":", ".").rpartition(".")[2]
        return _NAMES.get(name, name)

    def describe(self) -> str:
        name = self.backbone_name
        if self.origin is not None:
            name = f"{'frozen' if self.frozen else 'fine-tuned'} {self.origin.name}"
        elif self.inputs:
            name += f" on {'lifted ' if self.lifter else ''}{', '.join(self.inputs)} inputs"
        text = f"{'Siamese ' if self.siamese else ''}{name}{', with a linear path' if self.linear else ''}"
        return text[0].upper() + text[1:]

    def new_network(self, *, trusted: bool = False) -> "WindowNetwork":
        from pdnet.models.adapter import WindowAdapter
        from pdnet.models.backbone import build_backbone, output_width
        from pdnet.models.inputs import InputFeatures
        from pdnet.models.linear import LinearPath
        from pdnet.models.window_network import Concatenated, Siamese, WindowNetwork

        seen = replace(self.preprocess, dimensions=3) if self.lifter else self.preprocess
        reads = self.reads or self.window_format
        adapter = WindowAdapter(self.window_format, seen.window_frames, reads) if self.reads else None
        features = None
        if self.inputs:
            features = InputFeatures(reads.layout, self.inputs, reads.fps, reads.dimensions, reads.root)
        channels = reads.dimensions + 1 if features is None else features.out_channels
        backbone = build_backbone(self.backbone, reads.layout, channels, trusted=trusted)
        width = output_width(backbone, adapter.frames if adapter else seen.window_frames, len(reads.joints), channels)
        linear = None
        if self.linear:
            timed = seen.max_windows == 1
            linear = LinearPath(self.layout, seen.fps, seen.root, seen.reflection, self.task.outputs, timed=timed)
        kind = WindowNetwork
        if self.siamese:
            kind = Concatenated if self.fusion == "concatenate" else Siamese
        return kind(features, backbone, width, self.task.outputs, self.dropout, linear, self._lifted(trusted), adapter)

    def _lifted(self, trusted: bool) -> "LiftedWindows | None":
        from pdnet.models.lifted import LiftedWindows
        from pdnet.models.lifters import FramedLifter, Lifter

        if self.lifter is None:
            return None
        shape = {"joints": len(self.layout.joints), "frames": self.lifter.frames}
        lifter = build(self.lifter.network, Lifter, "model.lifter", trusted=trusted, **shape)
        return LiftedWindows(FramedLifter(lifter, self.layout.mirror, by_body=True), self.lifter.frames, self.layout)

    # Training

    @classmethod
    def suits(cls, task: Task) -> bool:
        return not isinstance(task, PoseLifting)

    @classmethod
    def from_config(cls, config: WindowConfig, task: Task, cohort: Cohort) -> Self:
        if config.aggregate == "vote" and task.numeric:
            raise PdnetError(f"model.aggregate=vote needs classes, and this is data.task={cohort.chosen_task}")
        config.preprocess.check_own_steps(trusted=True)
        # Without mirror images the label may have a side, which a wrong flip would reverse.
        preprocess = config.preprocess if config.augment.mirror else replace(config.preprocess, unmirror=False)
        model = cls(
            task=replace(task, aggregate=config.aggregate),
            preprocess=preprocess,
            backbone=config.backbone,
            siamese=config.siamese,
            fusion=config.fusion,
            inputs=config.inputs or get_args(Input),
            linear=config.linear,
            lifter=shape_of_lifter(config.lifter, config.preprocess) if config.lifter else None,
            dropout=config.dropout,
            frozen=config.freeze_backbone,
            given_config=config,
        )
        if config.init_from is None:
            return model
        model = model.started_from(config.init_from, config.pretrained)
        if model.is_fitted_exactly and model.origin and not model.frozen:
            raise PdnetError(f"model.init_from: {config.init_from} has fixed kernels; add model.freeze_backbone=true")
        return model

    def started_from(self, path: Path, pretrained: bool = True) -> Self:
        """With the backbone of a stored model in place of its own, and the inputs that that one reads."""
        from pdnet.models.backbone import build_backbone

        source = Model.read(path, weights=False)
        encoder = source.encoder()
        if encoder is None:
            raise PdnetError(f"model.init_from: {path} holds a {source.describe()}, which has no encoder of keypoints")
        if isinstance(source, WindowModel) and source.lifter and not self.lifter:
            raise PdnetError(f"model.init_from: {path} reads lifted poses, so give this run its model.lifter too")
        if self.config.inputs not in (None, encoder.inputs):
            raise PdnetError(f"model.init_from: {path} chooses model.inputs itself, so leave that out")
        encoder.check_fit(self.window_format, path)
        if encoder.backbone != self.backbone:  # a stored file must not choose which code runs
            build_backbone(encoder.backbone, encoder.reads.layout, encoder.channels)
        return replace(
            self,
            backbone=encoder.backbone,
            inputs=encoder.inputs,
            reads=None if encoder.reads == self.window_format else encoder.reads,
            origin=origin_of(source) if pretrained else None,
        )

    @property
    def encoder_name(self) -> str:
        return f"{self.backbone_name} encoder"

    def encoder(self) -> Encoder | None:
        return Encoder(self.reads or self.window_format, self.inputs, self.backbone)

    @property
    def sources(self) -> tuple[Path, ...]:
        start = self.config.init_from if self.config.pretrained else None
        return tuple(path for path in (self.config.lifter, start) if path is not None)

    @property
    def is_fitted_exactly(self) -> bool:
        """Whether only its last layers learn, which needs no Lightning."""
        from torch import nn

        from pdnet.models.backbone import FixedBackbone

        kind = resolve(self.backbone.get(TARGET), nn.Module, "model.backbone", trusted=True)
        return self.frozen or issubclass(kind, FixedBackbone)

    @property
    def trains_on_validation(self) -> bool:
        return self.frozen

    @property
    def groups_read(self) -> tuple[str, ...]:
        unread = NetworkConfig.groups if self.is_fitted_exactly else ()
        return tuple(group for group in self.config.groups if group not in unread)

    def hardware(self) -> Hardware:
        return Hardware() if self.is_fitted_exactly else super().hardware()

    def precompute(self, members: Iterable[Member]) -> None:
        if self.frozen:
            from pdnet.models.window_training import compute_features

            compute_features(self, members)

    def cautions(self, samples: Samples) -> list[tuple[str, str]]:
        if not self.siamese:
            return []
        paired = samples.table.iloc[np.unique(samples.sample[[len(others) > 0 for others in partners(samples)]])]
        mixed = paired.groupby("session")["target"].transform("nunique") > 1
        reason = (
            "it is paired with a recording of the same person that has another label; "
            "give each visit its own value in a `session` column"
        )
        return [(name, reason) for name in paired["id"][mixed]]

    def check(self) -> None:
        self.task.check_loss(self.config.loss)
        self.check_network()

    def check_network(self) -> None:
        """The user's own backbone and augmentations meet a made-up batch, so that mistakes end in a message."""
        import torch

        from pdnet.models.backbone import expecting_features
        from pdnet.transforms.augment import Augmentation

        super().check()
        network = self.new_network(trusted=True).eval()
        with expecting_features(self.backbone[TARGET]), torch.no_grad():
            first, second = (network(torch.ones(2, *self.input_shape)) for _ in range(2))
        if first.isfinite().all() and not torch.allclose(first, second, atol=1e-6):
            log.warning(
                "Warning: the backbone is random in evaluation mode, so its predictions will vary and it cannot be "
                "exported; give functional.dropout the argument training=self.training"
            )
        Augmentation(self.config.augment, self.preprocess).check(torch.from_numpy(self.example_input(2)))

    def fit(self, member: Member) -> Fitted:
        from pdnet.models.window_training import fit_member

        return fit_member(self, member)

    @property
    def shares_encoder(self) -> bool:
        return not self.is_fitted_exactly

    @classmethod
    def fit_together(cls, heads: Sequence[tuple[Self, Member]]) -> list[Fitted]:
        from pdnet.models.window_training import fit_heads

        is_shared = len(heads) > 1 and heads[0][0].shares_encoder
        return fit_heads(heads) if is_shared else super().fit_together(heads)

    # Prediction

    def ensemble(self) -> "Ensemble":
        from pdnet.models.frozen import FrozenEnsemble

        return FrozenEnsemble(self) if self.frozen else super().ensemble()

    def tester(self) -> Callable[[Samples], pd.DataFrame]:
        from pdnet.models.frozen import FrozenEnsemble

        return FrozenEnsemble(self).predict_from_features if self.frozen else super().tester()

    def member_outputs(self, samples: Samples, enough: int) -> MemberOutputs:
        from pdnet.models.frozen import FrozenEnsemble

        return FrozenEnsemble(self).kept_outputs(samples) if self.frozen else super().member_outputs(samples, enough)

    def model_input(self, samples: Samples) -> ModelInput:
        examples = list_examples(samples, self.views)
        values = network_input(samples.rows, examples, self.preprocess, self.directions(samples))
        return ModelInput(values, *memberships(samples, examples))

    def example_input(self, batch: int) -> np.ndarray:
        return drifting_joints((batch, *self.input_shape), masked=True)

    def probe_answers(self) -> tuple[float, ...]:
        keypoints = drifting_joints(self.input_shape, masked=False)[0, ..., :-1]
        pose = PoseSequence(keypoints, self.preprocess.joints, self.preprocess.fps, "m")
        return (*super().probe_answers(), *(step.probe(pose) for step in self.preprocess.own_steps()))

    def predict_with(self, samples: Samples, run: Runner) -> pd.DataFrame:
        examples = list_examples(samples, self.views)
        direction = self.directions(samples)

        def member_outputs(rows: np.ndarray) -> np.ndarray:
            return run(network_input(samples.rows, rows, self.preprocess, direction))[1]

        return self.task.decode(in_batches(member_outputs, examples), *memberships(samples, examples))

    def movement(self, samples: Samples) -> pd.DataFrame:
        blocks = [describe_windows(block.astype(float), self.preprocess) for block in samples.rows.blocks()]
        return pd.concat(map(pd.DataFrame, blocks), ignore_index=True).groupby(samples.sample).mean()

    def input_statistics(self, samples: Samples) -> pd.DataFrame:
        each = pd.concat(map(self._window_statistics, samples.rows.blocks()), ignore_index=True)
        return super().input_statistics(samples).join(each.groupby(samples.sample).mean())

    def _window_statistics(self, windows: np.ndarray) -> pd.DataFrame:
        points = windows[..., :-1]
        visible = windows[..., -1:]
        anchor = self.preprocess.anchor
        present = visible.max(axis=2)
        offsets = ratio(((points - points[:, :, [anchor]]) * visible).sum(axis=1), visible.sum(axis=1))
        travel = np.linalg.norm(np.diff(points[:, :, anchor], axis=1), axis=2, keepdims=True) * present[:, 1:]
        columns = {"speed": self.preprocess.fps * ratio(travel.sum(axis=1), present.sum(axis=1))[:, 0]}
        for joint, (x, y, *_) in zip(self.preprocess.joints, offsets.transpose(1, 2, 0), strict=True):
            if joint.endswith(("neck", "shoulder", "ankle")):
                name = joint.replace("_", " ")
                columns |= {f"{name} height": y, f"{name} sideways offset": np.abs(x)}
        return pd.DataFrame(columns)
