"""Training a backbone and its head on windows, whatever the head predicts."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, get_args

import numpy as np
import pandas as pd
import torch
from pydantic import Field

from pdnet.datasets.pairs import mirror, partners
from pdnet.datasets.samples import CohortInfo, Samples
from pdnet.errors import PdnetError
from pdnet.inference.method import BATCH, LifterShape
from pdnet.inference.model import read_method
from pdnet.inference.windows import Fusion, WindowMethod
from pdnet.models.backbone import Backbone, FixedBackbone
from pdnet.models.inputs import Input
from pdnet.models.state import load_state, weights_of
from pdnet.models.windows import WindowNetwork
from pdnet.names import TARGET, import_path
from pdnet.preprocess.pipeline import Preprocessing
from pdnet.settings import Share, build, resolve, settings
from pdnet.training.augment import Augment
from pdnet.training.examples import DrawnExamples, FixedExamples, Goal
from pdnet.training.heads import Heads
from pdnet.training.learner import Fitted, Hardware, Member
from pdnet.training.losses import OpenLoss
from pdnet.training.networks import NetworkLearner
from pdnet.training.transfer import lifter_shape, load_backbone, load_lifter

_SCALING_WINDOWS = 2000


@settings
class WindowLearner(NetworkLearner):
    """conf/model/classifier.yaml explains each field."""

    groups: ClassVar[tuple[str, ...]] = ("preprocess", "loss", "augment", *NetworkLearner.groups)

    backbone: dict[str, Any]
    siamese: bool = False
    fusion: Fusion = "mean_difference"
    inputs: Annotated[tuple[Input, ...], Field(min_length=1)] | None = ("joint", "bone", "velocity")
    dropout: Share = 0.2
    linear: bool = False
    lifter: Path | None = None
    init_from: Path | None = None
    freeze_backbone: bool = False

    preprocess: Preprocessing
    loss: OpenLoss
    augment: Augment

    @property
    def preparer(self) -> Preprocessing:
        """Without mirror images the label may have a side, which a wrong flip would reverse."""
        return self.preprocess if self.augment.mirror else replace(self.preprocess, unmirror=False)

    @property
    def sources(self) -> tuple[Path, ...]:
        return tuple(path for path in (self.lifter, self.init_from) if path is not None)

    @property
    def _fixed(self) -> bool:
        return issubclass(resolve(self.backbone.get(TARGET), Backbone, "model.backbone", trusted=True), FixedBackbone)

    @cached_property
    def _inputs(self) -> tuple[str, ...]:
        source = read_method(self.init_from) if self.inputs is None and self.init_from else None
        return self.inputs or (source.inputs if isinstance(source, WindowMethod) else get_args(Input))

    @cached_property
    def _lifter_shape(self) -> LifterShape | None:
        return None if self.lifter is None else lifter_shape(self.lifter, self.preprocess)

    @property
    def groups_read(self) -> tuple[str, ...]:
        return tuple(group for group in self.groups if not (self._fixed and group in NetworkLearner.groups))

    def hardware(self) -> Hardware:
        return Hardware() if self._fixed else super().hardware()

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

    def __post_init__(self) -> None:
        if self.freeze_backbone and self.init_from is None:
            raise PdnetError("model.freeze_backbone needs model.init_from, or it would freeze random weights")
        if self.init_from is not None and self._fixed:
            raise PdnetError("model.init_from has nothing to pass on to a backbone that is not trained")
        if self.fusion == "concatenate" and not self.siamese:
            raise PdnetError("model.fusion=concatenate needs a Siamese model, with two branches to join")

    def _shape(self, cohort: CohortInfo) -> dict[str, Any]:
        """The fields of a `WindowMethod`."""
        names = ("backbone", "siamese", "fusion", "dropout", "linear")
        given = {
            "preprocess": self.preparer,
            "classes": cohort.classes,
            "ordered": cohort.ordered,
            "lifter": self._lifter_shape,
            "inputs": self._inputs,
        }
        return given | {name: getattr(self, name) for name in names}

    @abstractmethod
    def method(self, cohort: CohortInfo) -> WindowMethod: ...

    @abstractmethod
    def goal(self, member: Member) -> Goal: ...

    def check_settings(self) -> None:
        if import_path(str(self.backbone.get(TARGET))).startswith("pdnet."):
            build(self.backbone, Backbone, "model.backbone", layout=self.preprocess.layout, in_channels=3)

    def check(self, cohort: CohortInfo) -> None:
        """A user's backbone meets a made-up batch here, so that its mistakes end in a message."""
        super().check(cohort)
        method = self.method(cohort)
        network = method.network(trusted=True).eval()
        try:
            with torch.no_grad():
                network(torch.ones(2, *method.input_shape))
        except Exception as error:  # a user's code can fail in any way
            raise PdnetError(
                f"model.backbone: {self.backbone['_target_']} does not turn features [batch, frame, joint, channel] "
                f"and present [batch, frame] into [batch, out_features] ({type(error).__name__}: {error})"
            ) from error

    def fit(self, member: Member) -> Fitted:
        """The backbone is trained alone, so that it cannot lean on the linear path."""
        from pdnet.training.window_module import WindowModule  # settings are checked before Lightning is imported

        method, goal = self.method(member.train.cohort), self.goal(member)
        torch.manual_seed(member.seed)
        network = self._started(replace(method, linear=False), member)
        validation = FixedExamples(member.validation, goal.targets(member.validation), method)
        if self._fixed:
            chosen = Heads(network, method, goal, member, validation, self.augment).fit_fixed()
            fitted = Fitted(weights_of(network), pd.DataFrame([{"epoch": 0} | chosen]))
        else:
            train = DrawnExamples(member.train, goal.targets(member.train), method, self.trainer.draws)
            module = WindowModule(network, self, goal, validation, member.seed)
            fitted = self.fit_network(module, train, validation, member)
        if not self.linear:
            return fitted
        whole = method.network(trusted=True)
        load_state(whole, weights_of(whole) | fitted.weights)
        chosen = Heads(whole, method, self.goal(member), member, validation, self.augment).add_linear_path()
        return Fitted(weights_of(whole), fitted.history.assign(**chosen))

    def _started(self, method: WindowMethod, member: Member) -> WindowNetwork:
        """A network with its input scaling, and whatever it takes from stored models."""
        network = method.network(trusted=True)
        if self.lifter is not None:
            load_lifter(network, self.lifter, member)
        if self.init_from is not None:
            load_backbone(network, method, self.init_from, member)
        else:
            windows = member.train.rows[:: 1 + len(member.train.rows) // _SCALING_WINDOWS]
            if self.augment.mirror:
                windows = np.concatenate([windows, mirror(windows, self.preprocess)])
            seen = torch.from_numpy(windows)
            lifter = network.lifter
            network.features.fit(seen if lifter is None else torch.cat([lifter(part) for part in seen.split(BATCH)]))
        if self.freeze_backbone:
            # Lightning keeps each submodule's mode, so batch normalisation stays frozen too.
            network.backbone.requires_grad_(False).eval()
        return network
