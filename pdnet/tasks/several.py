"""Several labels as one task, which is how a network with a head for each is trained."""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, ClassVar

from pdnet.tasks.base import Task
from pdnet.tasks.regression import Regression

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True)
class SeveralTasks(Regression):
    """Its outputs are those of its `tasks`, side by side. After training, each task decodes and scores its own."""

    name: ClassVar[str] = "several"

    tasks: tuple[Task, ...] = ()

    @property
    def outputs(self) -> int:
        return sum(task.outputs for task in self.tasks)

    @property
    def spans(self) -> list[slice]:
        """Where each task's outputs are."""
        return consecutive_slices([task.outputs for task in self.tasks])

    def activate(self, outputs: "Tensor") -> "Tensor":
        import torch

        parts = zip(self.tasks, self.spans, strict=True)
        return torch.cat([task.activate(outputs[..., span]) for task, span in parts], dim=-1)


def consecutive_slices(widths: list[int]) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise(accumulate(widths, initial=0))]
