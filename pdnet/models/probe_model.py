"""A scikit-learn model on the features of a frozen encoder."""

from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Self

import pandas as pd

from pdnet.datasets.cohort import Cohort
from pdnet.errors import PdnetError
from pdnet.io.model_folder import Weights
from pdnet.models.classical_members import Committee, Regressor, any_holds_training_rows
from pdnet.models.classical_model import ClassicalModel, EstimatorConfig
from pdnet.models.window_model import WindowModel
from pdnet.settings import settings
from pdnet.tasks.base import Task
from pdnet.training.member import Fitted, Member
from pdnet.transforms.pipeline import Preprocessing

if TYPE_CHECKING:
    from onnx import ModelProto

    from pdnet.models.classical_training import Search
    from pdnet.models.window_network import WindowNetwork

_INNER_FOLDS = 5  # where the estimator's file leaves one person out, which windows would make slow


@settings
class ProbeConfig(EstimatorConfig):
    """A classical model's settings with `init_from`. The rest is what a network's settings have beside them."""

    groups: ClassVar[tuple[str, ...]] = ("preprocess",)

    preprocess: Preprocessing

    inputs: ClassVar[None] = None
    lifter: ClassVar[None] = None
    pretrained: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not self.freeze_backbone:
            raise PdnetError("a scikit-learn model cannot train its encoder; leave out model.freeze_backbone=false")
        if self.components:
            raise PdnetError("model.components needs named features, which an encoder does not give")


@settings
class ProbeModel(WindowModel):
    """The estimator reads each window's features, and a recording gets the mean of its answers."""

    config_class: ClassVar[type[ProbeConfig]] = ProbeConfig  # type: ignore[assignment]
    cross_validates: ClassVar[bool] = True
    has_gradients: ClassVar[bool] = False
    output_bias: ClassVar[str | None] = None

    name: str

    @classmethod
    def suits(cls, task: Task) -> bool:
        return ClassicalModel.suits(task)

    @classmethod
    def from_config(cls, config: ProbeConfig, task: Task, cohort: Cohort) -> Self:  # type: ignore[override]
        assert config.init_from is not None
        config.preprocess.check_own_steps(trusted=True)
        model = cls(
            task=task,
            preprocess=replace(config.preprocess, unmirror=False),  # as for a network that sees no mirror images
            backbone={},
            siamese=False,
            fusion="mean_difference",
            inputs=(),
            linear=False,
            lifter=None,
            dropout=0.0,
            frozen=True,
            name=config.name,
            given_config=config,
        )
        return model.started_from(config.init_from)

    def describe(self) -> str:
        assert self.origin is not None
        return f"{self.name} on a frozen {self.origin.name}"

    def fitted_member(self, weights: Weights) -> Committee | Regressor:
        return Committee.of(weights) if self.classes else Regressor.of(weights)

    def encoder_network(self, weights: Weights) -> "WindowNetwork":
        """A member without its estimator. It gives the features."""
        from torch import nn

        from pdnet.models.modules import load_state

        network = self.new_network()
        network.head = nn.Sequential()
        return load_state(network, self.encoder_weights(weights))

    def network(self, weights: Weights) -> "WindowNetwork":
        from pdnet.models.frozen import EstimatorHead

        network = self.encoder_network(weights)
        network.head.append(EstimatorHead(self.fitted_member(weights), gives_probabilities=bool(self.classes)))
        return network

    # Training

    @property
    def groups_read(self) -> tuple[str, ...]:
        return ("preprocess", "selector")

    def _search(self, width: int) -> "Search":
        from pdnet.models.classical_training import search_for

        config = self.given_config
        config = replace(config, pool=False, inner_k=config.inner_k or _INNER_FOLDS)
        return search_for(config, self.task, [f"feature_{index}" for index in range(width)])

    def check(self) -> None:
        self._search(1).check()

    def fit(self, member: Member) -> Fitted:
        from pdnet.models.frozen import with_features
        from pdnet.models.modules import weights_of
        from pdnet.models.window_training import initial_network

        network = initial_network(self, member).eval()
        train, validation = (with_features(self, network, part) for part in (member.train, member.validation))
        fitted = self._search(network.width).fit(replace(member, train=train, validation=validation))
        return replace(fitted, weights=self.encoder_weights(weights_of(network)) | fitted.weights)

    def final_member(self, member: Member, history: pd.DataFrame) -> Member:
        return member

    # Prediction

    def holds_training_rows(self) -> bool:
        return any_holds_training_rows(self.members)

    def to_onnx(self) -> "ModelProto":
        from torch import nn

        from pdnet.models.classical_onnx import probes_graph
        from pdnet.models.frozen import first_alike
        from pdnet.models.modules import Ensemble

        firsts = first_alike(self.members)
        distinct = sorted(set(firsts))
        encoders = Ensemble(
            [self.encoder_network(self.members[at]) for at in distinct], nn.Identity(), ("mean", "each")
        )
        members = [(distinct.index(at), self.fitted_member(own)) for at, own in zip(firsts, self.members, strict=True)]
        graph = encoders.to_onnx(self.input_name, self.example_input(2))
        return probes_graph(graph, self.input_shape, members, self.task.output_names, self.task.outputs)
