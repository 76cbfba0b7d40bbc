"""Train one member of a `WindowModel`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pdnet.datasets.pairs import mirror
from pdnet.errors import PdnetError
from pdnet.io.model_folder import Weights
from pdnet.models.base import BATCH, Model
from pdnet.models.modules import load_state, weights_of
from pdnet.models.task_module import TaskModule
from pdnet.models.transfer import unexposed_weights
from pdnet.models.window_examples import DrawnExamples, FixedExamples
from pdnet.models.window_heads import ExactFit
from pdnet.models.window_network import WindowNetwork
from pdnet.tasks.losses import Criterion
from pdnet.training.data import Batch
from pdnet.training.lightning import fit_network
from pdnet.training.member import Fitted, Member
from pdnet.transforms.augment import Augmentation

if TYPE_CHECKING:
    from pdnet.models.window_model import WindowModel


_SCALING_WINDOWS = 2000  # the most from which the inputs' scaling is estimated


class WindowModule(TaskModule):
    def __init__(
        self, network: WindowNetwork, model: "WindowModel", criterion: Criterion, validation: FixedExamples, seed: int
    ) -> None:
        super().__init__(network, model, criterion, validation, seed)
        self.augment = Augmentation(model.config.augment, model.preprocess, model.fusion == "concatenate")

    def training_loss(self, batch: Batch) -> Tensor:
        windows, targets = batch
        outputs = self.network(self.augment(windows).to(self.dtype))
        return self.criterion(outputs.float(), targets)

    def validation_outputs(self, batch: Batch) -> Tensor:
        return self.task.activate(self.network(batch[0]).float())


def fit_member(model: "WindowModel", member: Member) -> Fitted:
    """The backbone is trained alone, so that it cannot lean on the linear path."""
    config = model.config
    criterion = model.task.criterion(config.loss, member.train.table)
    torch.manual_seed(member.seed)
    network = _initial_network(replace(model, linear=False), member)
    validation = FixedExamples(member.validation, criterion.targets(member.validation.table), model)
    if config.has_fixed_backbone:
        chosen = ExactFit(network, model, criterion, member, validation).fit_fixed()
        fitted = Fitted(weights_of(network), pd.DataFrame([{"epoch": 0} | chosen]))
    else:
        train = DrawnExamples(member.train, criterion.targets(member.train.table), model, config.trainer.draws)
        module = WindowModule(network, model, criterion, validation, member.seed)
        fitted = fit_network(module, train, validation, member)
    if model.linear:
        whole = model.new_network(trusted=True)
        load_state(whole, weights_of(whole) | fitted.weights)
        criterion = model.task.criterion(config.loss, member.train.table)  # the first may be on a GPU by now
        chosen = ExactFit(whole, model, criterion, member, validation).add_linear_path()
        fitted = Fitted(weights_of(whole), fitted.history.assign(**chosen))
    return replace(fitted, weights=_in_label_units(fitted.weights, criterion))


def _in_label_units(weights: Weights, criterion: Criterion) -> Weights:
    last_layers = [name for name in weights if name.startswith(("head.1.", "linear.out."))]
    scaled = weights | {name: weights[name] * criterion.spread for name in last_layers}
    return scaled | {"head.1.bias": scaled["head.1.bias"] + criterion.centre}


def _initial_network(model: "WindowModel", member: Member) -> WindowNetwork:
    """A network with its input scaling, and whatever it takes from stored models."""
    config = model.config
    network = model.new_network(trusted=True)
    if config.lifter is not None:
        assert network.lifter is not None
        load_state(
            network.lifter.lifter, unexposed_weights(Model.load(config.lifter), config.lifter, member, "model.lifter")
        )
    if config.init_from is not None:
        _load_backbone(network, model, config.init_from, member)
    else:
        windows = member.train.rows[:: 1 + len(member.train.rows) // _SCALING_WINDOWS]
        if config.augment.mirror:
            windows = np.concatenate([windows, mirror(windows, model.preprocess)])
        seen = torch.from_numpy(windows)
        if network.lifter is not None:
            seen = torch.cat([network.lifter(part) for part in seen.split(BATCH)])
        network.features.fit(seen)
    if config.freeze_backbone:
        # Lightning keeps each submodule's mode, so batch normalisation stays frozen too.
        network.backbone.requires_grad_(False).eval()
    return network


def _load_backbone(network: WindowNetwork, model: "WindowModel", path: Path, member: Member) -> None:
    """Copy the input scaling and backbone of the first stored network that trained on none of the test people."""
    source = Model.load(path)
    if not isinstance(source, type(model)):
        raise PdnetError(f"model.init_from: {path} holds a {source.describe()}, which has no backbone")
    for name, ours, theirs in (
        ("preprocess.joints", model.preprocess.joints, source.preprocess.joints),
        ("preprocess.dimensions", model.preprocess.dimensions, source.preprocess.dimensions),
        ("preprocess.root", model.preprocess.root, source.preprocess.root),
        ("preprocess.edges", model.preprocess.edges, source.preprocess.edges),
        ("model.lifter", model.lifter, source.lifter),
        ("model.inputs", model.inputs, source.inputs),
        ("model.backbone", model.backbone, source.backbone),
    ):
        if ours != theirs:
            raise PdnetError(f"model.init_from: {path} was trained with {name}={theirs}, and this run has {ours}")
    trained = source.network(unexposed_weights(source, path, member, "model.init_from"))
    network.features.load_state_dict(trained.features.state_dict())
    network.backbone.load_state_dict(trained.backbone.state_dict())
