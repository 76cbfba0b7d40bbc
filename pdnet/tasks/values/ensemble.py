"""The networks of all folds as one module."""

import torch
from torch import Tensor

from pdnet.models.ensemble import Ensemble


class MeanEnsemble(Ensemble):
    """Gives the mean value [batch, 1], and each member's [batch, member, 1]."""

    output_names = ("value", "member_values")

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        each = torch.stack([member(windows) for member in self.members], dim=1)
        return each.mean(dim=1), each
