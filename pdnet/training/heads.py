"""The parts of a network on windows that are fitted exactly: its linear path, and a fixed backbone's head."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from pdnet.datasets.pairs import mirror
from pdnet.inference.method import BATCH
from pdnet.inference.windows import WindowMethod
from pdnet.models.backbone import FixedBackbone
from pdnet.models.linear import LinearPath
from pdnet.models.windows import WindowNetwork
from pdnet.training.augment import Augment
from pdnet.training.convex import PENALTIES, fit_linear, plausibility
from pdnet.training.examples import DrawnExamples, FixedExamples, Goal
from pdnet.training.learner import HEAD_PENALTY, LINEAR_SHARE, PATH_PENALTY, Member

_MOST_EXAMPLES, _MOST_DRAWS = 2000, 8
_AT_ONCE = 16
_SHARES = torch.linspace(0, 1, 11)


@dataclass(frozen=True)
class Heads:
    network: WindowNetwork
    method: WindowMethod
    goal: Goal
    member: Member
    validation: FixedExamples
    augment: Augment

    def fit_fixed(self) -> dict[str, float]:
        """A fixed backbone, and its head on augmented examples. Returns what was chosen."""
        network, backbone = self.network.eval(), self.network.backbone
        assert isinstance(backbone, FixedBackbone)
        source, examples, targets = self._drawn(_MOST_DRAWS)
        windows = self.augment(source.inputs(examples), self.method.preprocess, self.method.fusion == "concatenate")
        with torch.no_grad():
            backbone.fit(*network.backbone_inputs(network.lift(windows[:: 1 + len(windows) // (2 * BATCH)])))
        x = self._mapped(lambda w: network.fuse(network.embed(w)), windows.__getitem__, len(windows))
        held = self._validated(lambda w: network.fuse(network.embed(w)))
        mean, spread = x.mean(dim=0), x.std(dim=0, correction=0) + 1e-2
        chosen = self._fit(self._head, (x - mean) / spread, targets, (held - mean) / spread, HEAD_PENALTY)
        with torch.no_grad():
            self._head.weight.div_(spread)
            self._head.bias.sub_(self._head.weight @ mean)
        return chosen

    def add_linear_path(self) -> dict[str, float]:
        """Fit the linear path alone, then share the output with the trained backbone. Returns what was chosen."""
        network, path = self.network.eval(), self.network.linear
        assert path is not None
        train, targets = self._standardised_statistics(path)
        held = self._validated(lambda w: path.standardised(*path.statistics(w)))
        chosen = self._fit(path.out, train, targets, held, PATH_PENALTY)
        deep = self._validated(lambda w: network.head(network.fuse(network.embed(w))))
        with torch.no_grad():
            if self.member.chosen:
                share = self.member.chosen[LINEAR_SHARE]
            else:
                losses = [self._score(deep.lerp(path.out(held), share)) for share in _SHARES]
                share = float(plausibility(losses, self.validation.people) @ _SHARES)
            for layer, factor in ((self._head, 1 - share), (path.out, share)):
                layer.weight.mul_(factor)
                layer.bias.mul_(factor)
        return {LINEAR_SHARE: round(share, 3)} | chosen

    def _standardised_statistics(self, path: LinearPath) -> tuple[Tensor, Tensor]:
        """Of training examples, which also set the path's scale; and their targets."""
        source, examples, targets = self._drawn(min(_MOST_DRAWS, 2 * np.bincount(self.member.train.sample).max() - 1))
        torch.manual_seed(self.member.seed)
        flipped = torch.rand(len(examples)) < self.augment.mirror

        def windows(rows: slice) -> Tensor:
            batch, flip = source.inputs(examples[rows]), flipped[rows]
            batch[flip] = torch.from_numpy(mirror(batch[flip].numpy(), self.method.preprocess))
            return self.augment.blurred(batch)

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
        train, rng = self.member.train, np.random.default_rng(self.member.seed)
        draws = int(np.clip(_MOST_EXAMPLES // len(train.table), 1, most_draws))
        source = DrawnExamples(train, self.goal.targets(train), self.method, draws)
        return source, *source.drawn(np.sort(rng.permutation(len(source))[: 2 * _MOST_EXAMPLES]), rng)

    def _mapped(self, function: Callable[[Tensor], Tensor], windows: Callable[[slice], Tensor], count: int) -> Tensor:
        """`function` of these windows, after any lifter."""
        return _filled(lambda rows: function(self.network.lift(windows(rows))), count)

    def _validated(self, function: Callable[[Tensor], Tensor]) -> Tensor:
        indices, rng = np.arange(len(self.validation)), np.random.default_rng(0)
        return self._mapped(function, lambda rows: self.validation.batch(indices[rows], rng)[0], len(indices))

    def _score(self, outputs: Tensor) -> float:
        answers = pd.DataFrame(self.goal.answers(outputs).numpy())
        return float(self.goal.validation_loss(*self.validation.by_recording(answers)))

    def _fit(self, layer: nn.Linear, x: Tensor, targets: Tensor, held: Tensor, prefix: str) -> dict[str, float]:
        def loss(outputs: Tensor) -> Tensor:
            return self.goal.training_loss(outputs, targets)

        names, given = [f"{prefix}{penalty:g}" for penalty in PENALTIES], None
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
