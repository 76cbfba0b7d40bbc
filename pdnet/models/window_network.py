"""A backbone with a linear head: on one view, or as Han et al.'s Siamese network on two."""

import torch
from einops import rearrange
from torch import Tensor, nn

from pdnet.models.adapter import WindowAdapter
from pdnet.models.backbone import call_backbone
from pdnet.models.base import BATCH
from pdnet.models.inputs import InputFeatures
from pdnet.models.lifted import LiftedWindows
from pdnet.models.linear import LinearPath


class WindowNetwork(nn.Module):
    """[batch, view, frame, joint, axis + 1] windows to [batch, output], such as logits.

    `width` is the number of features that the backbone gives. A `lifter` comes before everything else.
    An `adapter` gives a backbone from elsewhere its own joints and rate. Without `features`, it reads the windows.
    The output of a `linear` path is added to the head's.
    """

    views = 1

    def __init__(
        self,
        features: InputFeatures | None,
        backbone: nn.Module,
        width: int,
        outputs: int,
        dropout: float,
        linear: LinearPath | None = None,
        lifter: LiftedWindows | None = None,
        adapter: WindowAdapter | None = None,
    ) -> None:
        super().__init__()
        self.features = features
        self.backbone = backbone
        self.linear = linear
        self.lifter = lifter
        self.adapter = adapter
        self.width = width
        self.head = nn.Sequential(nn.Dropout(dropout), nn.Linear(self.views * width, outputs))

    def lift(self, windows: Tensor) -> Tensor:
        if self.lifter is None:
            return windows
        flat = rearrange(windows, "n view t v c -> (n view) t v c")
        return rearrange(self.lifter(flat), "(n view) t v c -> n view t v c", view=self.views)

    def backbone_inputs(self, lifted: Tensor) -> tuple[Tensor, Tensor]:
        flat = rearrange(lifted, "n view t v c -> (n view) t v c")
        flat = flat if self.adapter is None else self.adapter(flat)
        return flat if self.features is None else self.features(flat), flat[..., -1].amax(dim=2)

    def fit_scaling(self, windows: Tensor) -> None:
        """Standardise the backbone's inputs as these training windows [window, frame, joint, axis + 1] suggest."""
        if self.features is not None:
            for step in (self.lifter, self.adapter):
                windows = windows if step is None else torch.cat([step(part) for part in windows.split(BATCH)])
            self.features.fit(windows)

    def embed(self, lifted: Tensor) -> Tensor:
        """[batch, view, feature]. Every view goes through the one backbone."""
        embedded = call_backbone(self.backbone, *self.backbone_inputs(lifted))
        return rearrange(embedded, "(n view) c -> n view c", view=self.views)

    def encode(self, windows: Tensor) -> Tensor:
        """[window, feature] from single windows [window, frame, joint, axis + 1], which are not paired."""
        lifted = windows if self.lifter is None else self.lifter(windows)
        return call_backbone(self.backbone, *self.backbone_inputs(lifted[:, None]))

    def fuse(self, embedded: Tensor) -> Tensor:
        return embedded[:, 0]

    def forward(self, windows: Tensor) -> Tensor:
        lifted = self.lift(windows)
        return self.outputs(self.embed(lifted), lifted)

    def outputs(self, embedded: Tensor, lifted: Tensor) -> Tensor:
        """All that follows the backbone."""
        outputs = self.head(self.fuse(embedded))
        return outputs if self.linear is None else outputs + self.linear(lifted)


class Siamese(WindowNetwork):
    """Fuses two views by their mean and absolute difference: asymmetry counts, their order does not."""

    views = 2

    def fuse(self, embedded: Tensor) -> Tensor:
        return torch.cat([embedded.mean(dim=1), (embedded[:, 0] - embedded[:, 1]).abs()], dim=-1)


class Concatenated(Siamese):
    """Han et al.'s fusion: the rightward view's features, then the leftward view's."""

    def fuse(self, embedded: Tensor) -> Tensor:
        return rearrange(embedded, "n view c -> n (view c)")
