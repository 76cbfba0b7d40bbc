"""Train one member of a `WindowModel`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pdnet.datasets.pairs import mirror
from pdnet.datasets.samples import Samples
from pdnet.devices import device
from pdnet.io.model_folder import Weights
from pdnet.models.base import Model
from pdnet.models.encoders import ENCODER_PARTS
from pdnet.models.frozen import training_copies
from pdnet.models.modules import load_state, weights_of
from pdnet.models.task_module import TaskModule
from pdnet.models.transfer import unexposed_weights
from pdnet.models.window_examples import DrawnExamples, FixedExamples
from pdnet.models.window_heads import ExactFit
from pdnet.models.window_network import WindowNetwork
from pdnet.tasks.losses import Criterion
from pdnet.tasks.several import SeveralTasks
from pdnet.tasks.several_losses import SeveralCriteria
from pdnet.training.data import Batch
from pdnet.training.lightning import fit_network
from pdnet.training.member import Fitted, Member
from pdnet.transforms.augment import Augmentation

if TYPE_CHECKING:
    from pdnet.models.window_model import WindowModel


_HEAD = "head.1."  # how the names of its weights begin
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
    """With few labels every person counts, so a frozen encoder's head is then fitted again with the validation people.

    It keeps what they chose, and their predictions are those of the first fit.
    """
    fitted = _fit(model, member)
    if not model.frozen or member.chosen:
        return fitted
    predicted = replace(model, members=[fitted.weights]).tester()(member.validation)
    validation = member.validation.table[["id", "subject", "target"]].join(predicted)
    chosen = fitted.history.iloc[0].to_dict()
    again = _fit(model, replace(member, train=member.train.joined(member.validation), chosen=chosen))
    return Fitted(again.weights, fitted.history, validation)


def _fit(model: "WindowModel", member: Member) -> Fitted:
    criterion = model.task.criterion(model.config.loss, member.train.table)
    return _finished(model, member, _fit_backbone_and_head(model, member, criterion))


def fit_heads(heads: Sequence[tuple["WindowModel", Member]]) -> list[Fitted]:
    """One network learns every label, and each is then given the backbone and its own rows of the head."""
    model, first = heads[0]
    members = [member for _, member in heads]
    train = _with_any_label([member.train for member in members])
    validation = _with_any_label([member.validation for member in members])
    whole = replace(
        first,
        # Somebody who validates one label must not train the encoder with another.
        train=train.where(~train.table["subject"].isin(validation.table["subject"]).to_numpy()),
        validation=validation,
        test_digests=tuple(dict.fromkeys(digest for member in members for digest in member.test_digests)),
    )
    task = SeveralTasks(tasks=tuple(own.task for own, _ in heads))
    criteria = [own.task.criterion(own.config.loss, member.train.table) for own, member in heads]
    labelled = [pd.concat([member.train.table, member.validation.table]) for member in members]
    criterion = SeveralCriteria(task, criteria, labelled, whole.train.table)
    shared = _fit_backbone_and_head(replace(model, task=task), whole, criterion)
    results = []
    for (own, member), rows in zip(heads, task.spans, strict=True):
        head = {name: value[rows] for name, value in shared.weights.items() if name.startswith(_HEAD)}
        results.append(_finished(own, member, replace(shared, weights=shared.weights | head)))
    return results


def _with_any_label(parts: list[Samples]) -> Samples:
    """Each recording once. Its `target` is all its labels, so that only recordings which share them are paired."""
    whole = parts[0]
    for part in parts[1:]:
        whole = whole.joined(part.where(~part.table["id"].isin(whole.table["id"]).to_numpy()))
    labels = [whole.table["id"].map(part.table.set_index("id")["target"]) for part in parts]
    return replace(whole, table=whole.table.assign(target=list(map(repr, zip(*labels, strict=True)))))


def _fit_backbone_and_head(model: "WindowModel", member: Member, criterion: Criterion) -> Fitted:
    """The backbone is trained alone, so that it cannot lean on the linear path."""
    torch.manual_seed(member.seed)
    network = initial_network(replace(model, linear=False), member)
    validation = FixedExamples(member.validation, criterion.targets(member.validation.table), model)
    if model.is_fitted_exactly:
        chosen = ExactFit(network, model, criterion, member, validation).fit_head()
        return Fitted(weights_of(network), pd.DataFrame([{"epoch": 0} | chosen]))
    train = DrawnExamples(member.train, criterion.targets(member.train.table), model, model.config.trainer.draws)
    return fit_network(WindowModule(network, model, criterion, validation, member.seed), train, validation, member)


def _finished(model: "WindowModel", member: Member, fitted: Fitted) -> Fitted:
    """With its linear path, and in the label's unit."""
    criterion = model.task.criterion(model.config.loss, member.train.table)  # that of training may be on a GPU by now
    if model.linear:
        whole = model.new_network(trusted=True)
        load_state(whole, weights_of(whole) | fitted.weights)
        validation = FixedExamples(member.validation, criterion.targets(member.validation.table), model)
        chosen = ExactFit(whole, model, criterion, member, validation).add_linear_path()
        fitted = Fitted(weights_of(whole), fitted.history.assign(**chosen))
    return replace(fitted, weights=_in_label_units(fitted.weights, criterion))


def _in_label_units(weights: Weights, criterion: Criterion) -> Weights:
    last_layers = [name for name in weights if name.startswith((_HEAD, "linear.out."))]
    scaled = weights | {name: weights[name] * criterion.spread for name in last_layers}
    return scaled | {"head.1.bias": scaled["head.1.bias"] + criterion.centre}


def initial_network(model: "WindowModel", member: Member) -> WindowNetwork:
    """A network with its input scaling, and whatever it takes from stored models."""
    config = model.config
    network = model.new_network(trusted=True)
    if config.lifter is not None:
        assert network.lifter is not None
        load_state(
            network.lifter.lifter, unexposed_weights(Model.load(config.lifter), config.lifter, member, "model.lifter")
        )
    if model.origin is not None:
        start_encoder(network, model, member)
    else:
        windows = scaling_windows(member.train)
        if config.augment.mirror:
            windows = np.concatenate([windows, mirror(windows, model.preprocess)])
        network.fit_scaling(torch.from_numpy(windows))
    return network


def scaling_windows(samples: Samples) -> np.ndarray:
    return samples.rows[:: 1 + len(samples.rows) // _SCALING_WINDOWS]


def start_encoder(network: WindowNetwork, model: "WindowModel", member: Member) -> None:
    """Copy the input scaling and the backbone of a stored network that trained on none of the test people."""
    path = model.config.init_from
    assert path is not None
    source = Model.load(path)
    weights = source.encoder_weights(unexposed_weights(source, path, member, "model.init_from"))
    own = {name: value for name, value in weights_of(network).items() if not name.startswith(ENCODER_PARTS)}
    load_state(network, own | weights).train()


def compute_features(model: "WindowModel", members: Iterable[Member]) -> None:
    """A frozen encoder's, on the chosen device and with all the cores, before workers share the members out."""
    for member in members:  # each fold may have its own encoder
        training_copies(model, initial_network(model, member).eval().to(device()), member.train.rows)
