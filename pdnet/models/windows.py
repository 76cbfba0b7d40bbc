"""A backbone with a linear head: on one view, or as Han et al.'s Siamese network on two."""

import torch
from einops import rearrange
from torch import Tensor, nn

from pdnet.models.backbone import Backbone
from pdnet.models.inputs import InputFeatures


class WindowNetwork(nn.Module):
    """[batch, view, frame, joint, 3] windows to [batch, output], such as logits."""

    views = 1

    def __init__(self, features: InputFeatures, backbone: Backbone, outputs: int, dropout: float) -> None:
        super().__init__()
        self.features, self.backbone = features, backbone
        self.head = nn.Sequential(nn.Dropout(dropout), nn.Linear(self.views * backbone.out_features, outputs))

    def embed(self, windows: Tensor) -> Tensor:
        """[batch, view, feature]. Every view goes through the one backbone."""
        flat = rearrange(windows, "n view t v c -> (n view) t v c")
        embedded = self.backbone(self.features(flat), flat[..., 2].amax(dim=2))
        return rearrange(embedded, "(n view) c -> n view c", view=self.views)

    def fuse(self, embedded: Tensor) -> Tensor:
        return embedded[:, 0]

    def forward(self, windows: Tensor) -> Tensor:
        return self.head(self.fuse(self.embed(windows)))


class Siamese(WindowNetwork):
    """Fuses two views by their mean and absolute difference: asymmetry counts, their order does not."""

    views = 2

    def fuse(self, embedded: Tensor) -> Tensor:
        return torch.cat([embedded.mean(dim=1), (embedded[:, 0] - embedded[:, 1]).abs()], dim=-1)


class Concatenated(Siamese):
    """Han et al.'s fusion: the rightward view's features, then the leftward view's."""

    def fuse(self, embedded: Tensor) -> Tensor:
        return rearrange(embedded, "n view c -> n (view c)")
