"""The loss of a network with several heads, whose recordings may each lack some labels."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from pdnet.tasks.losses import Criterion
from pdnet.tasks.several import SeveralTasks, consecutive_slices


class HeadCriterion(nn.Module):
    """One head's criterion, on the rows that have its label. Its targets are [row, column], with NaN for a blank."""

    def __init__(self, criterion: Criterion, labelled: pd.DataFrame) -> None:
        super().__init__()
        self.criterion = criterion
        own = criterion.targets(labelled)
        self.shape = own.shape[1:]
        self.dtype = torch.tensor(own[:0]).dtype
        self.targets = pd.DataFrame(own.reshape(len(own), -1), labelled["id"])

    def forward(self, outputs: Tensor, targets: Tensor) -> Tensor:
        """The mean loss, times the share of the rows that are labelled.

        Labelled rows are repeated in place of the others. Selecting them would change the shapes from step to step,
        which makes a GPU wait.
        """
        is_blank = targets[:, 0].isnan()
        count = (~is_blank).sum()
        labelled_first = is_blank.int().argsort(stable=True)
        rows = labelled_first[torch.arange(len(targets), device=targets.device) % count.clamp(min=1)]
        return self.criterion(outputs[rows], self._own(targets[rows].nan_to_num())) * count / len(targets)

    def validation_loss(self, activated: Tensor, targets: Tensor) -> Tensor:
        rows = ~targets[:, 0].isnan()
        return self.criterion.validation_loss(activated[rows], self._own(targets[rows]))

    def _own(self, targets: Tensor) -> Tensor:
        return targets.reshape(-1, *self.shape).to(self.dtype)


class SeveralCriteria(Criterion):
    """The mean of the heads' losses. Each head counts alike, however many of its labels are blank.

    labelled: each head's samples. train: all the training samples, with whichever labels.
    """

    def __init__(
        self, task: SeveralTasks, criteria: Sequence[Criterion], labelled: Sequence[pd.DataFrame], train: pd.DataFrame
    ) -> None:
        super().__init__()
        self.own = [HeadCriterion(criterion, table) for criterion, table in zip(criteria, labelled, strict=True)]
        self.heads = nn.ModuleList(self.own)
        self.shares = [max(1, train["id"].isin(table["id"]).sum()) / len(train) for table in labelled]
        self.output_spans = task.spans
        self.target_spans = consecutive_slices([head.targets.shape[1] for head in self.own])

    def targets(self, table: pd.DataFrame) -> np.ndarray:
        return np.concatenate([head.targets.reindex(table["id"]) for head in self.own], axis=1, dtype=np.float32)

    def forward(self, outputs: Tensor, targets: Tensor) -> Tensor:
        parts = zip(self._each(outputs, targets), self.shares, strict=True)
        return torch.stack([head(own, labels) / share for (head, own, labels), share in parts]).mean()

    def validation_loss(self, activated: Tensor, targets: Tensor) -> Tensor:
        return torch.stack([head.validation_loss(*own) for head, *own in self._each(activated, targets)]).mean()

    def _each(self, outputs: Tensor, targets: Tensor) -> list[tuple[HeadCriterion, Tensor, Tensor]]:
        spans = zip(self.own, self.output_spans, self.target_spans, strict=True)
        return [(head, outputs[:, own], targets[:, labels]) for head, own, labels in spans]
