"""The parts of a network on windows that are fitted exactly: its linear path, and a frozen backbone's head."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from pdnet.datasets.pairs import mirror
from pdnet.models.backbone import FixedBackbone
from pdnet.models.base import BATCH
from pdnet.models.frozen import features_of, training_copies, window_features
from pdnet.models.linear import LinearPath
from pdnet.models.window_examples import DrawnExamples, FixedExamples
from pdnet.models.window_network import WindowNetwork
from pdnet.tasks.losses import Criterion
from pdnet.training.member import HEAD_PENALTY, LINEAR_SHARE, PATH_PENALTY, Member
from pdnet.transforms.augment import Augmentation, Blur

if TYPE_CHECKING:
    from pdnet.models.window_model import WindowModel

_MOST_EXAMPLES = 2000
_MOST_DRAWS = 8
_AT_ONCE = 16
_SHARES = torch.linspace(0, 1, 11)  # of the output, that the linear path may get
# Ridge penalties on the mean loss, per feature. The strongest comes first, and each fit starts from the one before.
PENALTIES = (1e-2, 1e-3, 1e-4)
_STEPS = 40

Score = Callable[[Tensor], float]


@dataclass(frozen=True)
class ExactFit:
    network: WindowNetwork
    model: "WindowModel"
    criterion: Criterion
    member: Member
    validation: FixedExamples

    def fit_head(self) -> dict[str, float]:
        """The head of a frozen or fixed backbone. Returns what was chosen."""
        self.network.eval()
        x, targets = self._frozen_features() if self.model.frozen else self._fixed_features()
        held = self._validation_features()
        mean = x.mean(dim=0)
        spread = x.std(dim=0, correction=0) + 1e-2
        chosen = self._fit(self._head, (x - mean) / spread, targets, (held - mean) / spread, HEAD_PENALTY)
        with torch.no_grad():
            self._head.weight.div_(spread)
            self._head.bias.sub_(self._head.weight @ mean)
        return chosen

    def add_linear_path(self) -> dict[str, float]:
        """Fit the linear path alone, then share the output with the trained backbone. Returns what was chosen."""
        network = self.network.eval()
        path = self.network.linear
        assert path is not None
        train, targets = self._standardised_statistics(path)
        held = self._validated(lambda w: path.standardised(*path.statistics(w)))
        chosen = self._fit(path.out, train, targets, held, PATH_PENALTY)
        with torch.no_grad():
            deep = network.head(self._validation_features())
            if self.member.chosen:
                share = self.member.chosen[LINEAR_SHARE]
            else:
                losses = [self._score(deep.lerp(path.out(held), share)) for share in _SHARES]
                share = float(plausibility(losses, self.validation.people) @ _SHARES)
            for layer, factor in ((self._head, 1 - share), (path.out, share)):
                layer.weight.mul_(factor)
                layer.bias.mul_(factor)
        return {LINEAR_SHARE: round(share, 3)} | chosen

    def _frozen_features(self) -> tuple[Tensor, Tensor]:
        """Of training examples, each from one of the copies whose features are kept; and their targets."""
        source, examples, targets = self._drawn(_MOST_DRAWS)
        rng = np.random.default_rng(self.member.seed)
        flipped = rng.random(len(examples)) < self.model.config.augment.mirror
        copies = training_copies(self.model, self.network, source.windows)
        parts = np.array_split(rng.permutation(len(examples)), len(copies))
        embedded = [
            features_of(copy, examples[part], source.direction, flipped[part])
            for copy, part in zip(copies, parts, strict=True)
        ]
        return self.network.fuse(torch.cat(embedded)), targets[np.concatenate(parts)]

    def _fixed_features(self) -> tuple[Tensor, Tensor]:
        """Of augmented training examples, from which the backbone also takes what it needs; and their targets."""
        network = self.network
        assert isinstance(network.backbone, FixedBackbone)
        source, examples, targets = self._drawn(_MOST_DRAWS)
        augment = Augmentation(self.model.config.augment, self.model.preprocess, self.model.fusion == "concatenate")
        windows = augment(source.inputs(examples))
        with torch.no_grad():
            network.backbone.fit(*network.backbone_inputs(network.lift(windows[:: 1 + len(windows) // (2 * BATCH)])))
        return self._mapped(lambda w: network.fuse(network.embed(w)), windows.__getitem__, len(windows)), targets

    def _validation_features(self) -> Tensor:
        network = self.network
        held = self.validation
        if self.model.frozen:
            features = window_features(self.model, network, held.windows)
            return network.fuse(features_of(features, held.examples, held.direction))
        return self._validated(lambda w: network.fuse(network.embed(w)))

    def _standardised_statistics(self, path: LinearPath) -> tuple[Tensor, Tensor]:
        """Of training examples, which also set the path's scale; and their targets."""
        source, examples, targets = self._drawn(min(_MOST_DRAWS, 2 * np.bincount(self.member.train.sample).max() - 1))
        torch.manual_seed(self.member.seed)
        augment = self.model.config.augment
        flipped = torch.rand(len(examples)) < augment.mirror

        def windows(rows: slice) -> Tensor:
            batch = source.inputs(examples[rows])
            flip = flipped[rows]
            batch[flip] = torch.from_numpy(mirror(batch[flip].numpy(), self.model.preprocess))
            return Blur(augment.blur)(batch) if augment.blur else batch

        def known(lifted: Tensor) -> Tensor:
            values, valid = path.statistics(lifted)
            return values.where(valid > 0, torch.nan)

        values = self._mapped(known, windows, len(examples))
        path.fit_scale(values)
        for part in values.split(BATCH):
            part.copy_(path.standardised(part.nan_to_num(), ~part.isnan()))
        return values, targets

    @property
    def _head(self) -> nn.Linear:
        layer = self.network.head[-1]
        assert isinstance(layer, nn.Linear)
        return layer

    def _drawn(self, most_draws: int) -> tuple[DrawnExamples, np.ndarray, Tensor]:
        """As many examples of each recording, so that a long one counts no more."""
        train = self.member.train
        rng = np.random.default_rng(self.member.seed)
        draws = int(np.clip(_MOST_EXAMPLES // len(train.table), 1, most_draws))
        source = DrawnExamples(train, self.criterion.targets(train.table), self.model, draws)
        return source, *source.drawn(np.sort(rng.permutation(len(source))[: 2 * _MOST_EXAMPLES]), rng)

    def _mapped(self, function: Callable[[Tensor], Tensor], windows: Callable[[slice], Tensor], count: int) -> Tensor:
        """`function` of these windows, after any lifter."""
        return _filled(lambda rows: function(self.network.lift(windows(rows))), count)

    def _validated(self, function: Callable[[Tensor], Tensor]) -> Tensor:
        indices = np.arange(len(self.validation))
        rng = np.random.default_rng(0)
        return self._mapped(function, lambda rows: self.validation.batch(indices[rows], rng)[0], len(indices))

    def _score(self, outputs: Tensor) -> float:
        answers = pd.DataFrame(self.model.task.activate(outputs).numpy())
        return float(self.criterion.validation_loss(*self.validation.by_recording(answers)))

    def _fit(self, layer: nn.Linear, x: Tensor, targets: Tensor, held: Tensor, prefix: str) -> dict[str, float]:
        def loss(outputs: Tensor) -> Tensor:
            return self.criterion(outputs, targets)

        names = [f"{prefix}{penalty:g}" for penalty in PENALTIES]
        given = None
        if self.member.chosen:  # evenly, where the history does not tell
            given = torch.tensor([self.member.chosen.get(name, 1.0) for name in names])
            given /= given.sum()
        shares = fit_linear(layer, x, loss, held, self._score, self.validation.people, given)
        return {name: round(share, 3) for name, share in zip(names, shares.tolist(), strict=True)}


@torch.no_grad()
def _filled(part: Callable[[slice], Tensor], count: int) -> Tensor:
    """A few rows at a time. Joining them afterwards would take twice the memory."""
    first = part(slice(0, _AT_ONCE))
    whole = first.new_empty(count, *first.shape[1:])
    whole[:_AT_ONCE] = first
    for start in range(_AT_ONCE, count, _AT_ONCE):
        whole[start : start + _AT_ONCE] = part(slice(start, start + _AT_ONCE))
    return whole


def plausibility(losses: Sequence[float], people: int) -> Tensor:
    """Weights for alternatives with these validation losses. Few people leave them nearly even; many pick the best."""
    return (-people * torch.tensor(losses)).nan_to_num(-1e30).softmax(dim=0)


def fit_linear(
    layer: nn.Linear,
    x: Tensor,
    loss: Callable[[Tensor], Tensor],
    validation: Tensor,
    score: Score,
    people: int,
    shares: Tensor | None = None,
) -> Tensor:
    """Set the layer that minimises `loss` of its outputs for the standardised features `x` [example, feature].

    Each feature is first scaled by how much it alone would lower the loss, so that a few which matter are not drowned
    by many which do not. `score` gives the loss of the `people`'s outputs, and weighs the penalties,
    unless their `shares` are given. Returns those.
    """
    weight = torch.zeros(layer.weight.shape, requires_grad=True)
    bias = torch.zeros(layer.out_features, requires_grad=True)
    gain = torch.autograd.grad(loss(x @ weight.T), weight)[0].norm(dim=0)
    gain = gain / gain.norm().clamp(min=1e-12)
    scaled = x.T.clone(memory_format=torch.contiguous_format).mul_(gain[:, None])
    fits = []
    for penalty in PENALTIES:
        optimizer = torch.optim.LBFGS([weight, bias], max_iter=_STEPS, history_size=10, line_search_fn="strong_wolfe")

        def objective(penalty: float = penalty) -> Tensor:
            weight.grad = bias.grad = None
            total = loss((weight @ scaled).T + bias) + penalty / 2 * weight.square().sum()
            total.backward()
            return total.detach()

        optimizer.step(objective)
        fits.append(((weight * gain).detach(), bias.detach().clone()))
    if shares is None:
        shares = plausibility([score(validation @ w.T + b) for w, b in fits], people)
    with torch.no_grad():
        layer.weight.copy_(torch.stack([w for w, _ in fits], dim=-1) @ shares)
        layer.bias.copy_(torch.stack([b for _, b in fits], dim=-1) @ shares)
    return shares
