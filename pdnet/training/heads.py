"""The parts of a network on windows that are fitted exactly: its linear path, and a fixed backbone's head."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from pdnet.inference.method import BATCH
from pdnet.inference.windows import WindowMethod
from pdnet.models.backbone import FixedBackbone
from pdnet.models.windows import WindowNetwork
from pdnet.training.augment import Augment
from pdnet.training.convex import fit_linear, plausibility
from pdnet.training.examples import DrawnExamples, FixedExamples, Goal
from pdnet.training.learner import Member

_MOST_EXAMPLES, _MOST_DRAWS = 2000, 8
_SHARES = torch.linspace(0, 1, 11)


@dataclass(frozen=True)
class Heads:
    network: WindowNetwork
    method: WindowMethod
    goal: Goal
    member: Member
    validation: FixedExamples
    augment: Augment

    def fit_fixed(self) -> None:
        """A fixed backbone, and its head on augmented examples."""
        network, backbone = self.network.eval(), self.network.backbone
        assert isinstance(backbone, FixedBackbone)
        windows, targets = self._drawn(_MOST_DRAWS)
        windows = self.augment(windows, self.method.preprocess, self.method.fusion == "concatenate")
        with torch.no_grad():
            backbone.fit(*network.backbone_inputs(network.lift(windows[:: 1 + len(windows) // (2 * BATCH)])))
        x, held = (self._mapped(lambda w: network.fuse(network.embed(w)), part) for part in (windows, None))
        mean, spread = x.mean(dim=0), x.std(dim=0, correction=0) + 1e-2
        self._fit(self._head, (x - mean) / spread, targets, (held - mean) / spread)
        with torch.no_grad():
            self._head.weight.div_(spread)
            self._head.bias.sub_(self._head.weight @ mean)

    def add_linear_path(self) -> float:
        """Fit the linear path alone, then share the output between it and the trained backbone. Returns its share."""
        network, path = self.network.eval(), self.network.linear
        assert path is not None
        windows, targets = self._drawn(min(_MOST_DRAWS, 2 * np.bincount(self.member.train.sample).max() - 1))
        torch.manual_seed(self.member.seed)
        windows = Augment(mirror=self.augment.mirror)(windows, self.method.preprocess)
        train, held = (self._mapped(lambda w: torch.stack(path.statistics(w), 1), part) for part in (windows, None))
        path.fit_scale(*train.unbind(1))
        held = path.standardised(*held.unbind(1))
        self._fit(path.out, path.standardised(*train.unbind(1)), targets, held)
        deep = self._mapped(lambda w: network.head(network.fuse(network.embed(w))), None)
        with torch.no_grad():
            losses = [self._score(deep.lerp(path.out(held), share)) for share in _SHARES]
            share = float(plausibility(losses, self.validation.people) @ _SHARES)
            for layer, factor in ((self._head, 1 - share), (path.out, share)):
                layer.weight.mul_(factor)
                layer.bias.mul_(factor)
        return share

    @property
    def _head(self) -> nn.Linear:
        layer = self.network.head[-1]
        assert isinstance(layer, nn.Linear)
        return layer

    def _drawn(self, most_draws: int) -> tuple[Tensor, Tensor]:
        """As many examples of each recording, so that a long one counts no more."""
        train, rng = self.member.train, np.random.default_rng(self.member.seed)
        draws = int(np.clip(_MOST_EXAMPLES // len(train.table), 1, most_draws))
        examples = DrawnExamples(train, self.goal.targets(train), self.method, draws)
        windows, targets = examples.batch(np.sort(rng.permutation(len(examples))[: 2 * _MOST_EXAMPLES]), rng)
        return windows, targets

    @torch.no_grad()
    def _mapped(self, function: Callable[[Tensor], Tensor], windows: Tensor | None) -> Tensor:
        """`function` of these windows, or of the validation examples, after any lifter."""
        return torch.cat([function(self.network.lift(batch)) for batch in self._batches(windows)])

    def _batches(self, windows: Tensor | None) -> Iterator[Tensor]:
        if windows is not None:
            yield from windows.split(BATCH // 4)
            return
        for indices in torch.arange(len(self.validation)).split(BATCH // 4):
            yield self.validation.batch(indices.numpy(), np.random.default_rng(0))[0]

    def _score(self, outputs: Tensor) -> float:
        answers = pd.DataFrame(self.goal.answers(outputs).numpy())
        return float(self.goal.validation_loss(*self.validation.by_recording(answers)))

    def _fit(self, layer: nn.Linear, x: Tensor, targets: Tensor, held: Tensor) -> None:
        fit_linear(layer, x, lambda y: self.goal.training_loss(y, targets), held, self._score, self.validation.people)
