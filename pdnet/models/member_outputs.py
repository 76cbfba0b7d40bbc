"""Each member's outputs before any softmax. They are linear in a network's features, and so is their mean."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pdnet.datasets.samples import Samples
from pdnet.devices import device
from pdnet.models.base import PART, ModelInput, in_batches
from pdnet.tasks.base import Task, mean_by_sample
from pdnet.tasks.classification import Classification
from pdnet.tasks.regression import Regression

if TYPE_CHECKING:
    from pdnet.models.modules import Ensemble

# A model's stored centres come from about this many sessions at most, and about as many examples of them.
_CENTRE_EXAMPLES = 300
_CENTRE_DIGITS = 6


@dataclass(frozen=True)
class MemberOutputs:
    """Parallel arrays, with a row for each example of each recording.

    values: [row, member, output], logits or numbers in the label's unit.
    sample: the row's recording.
    reach: the share of the output bias that gets through to the row. It is below 1 where a wrist's task is missing.
    """

    values: np.ndarray
    sample: np.ndarray
    reach: np.ndarray

    def moved(self, offset: np.ndarray, slope: float = 1.0) -> "MemberOutputs":
        """With the last layer multiplied by `slope`, and `offset` [output] or [member, output] added to its bias."""
        return MemberOutputs(slope * self.values + self.reach[:, None, None] * offset, self.sample, self.reach)

    def where(self, keep: np.ndarray) -> "MemberOutputs":
        """Only the recordings at which `keep` is true, numbered anew."""
        rows = keep[self.sample]
        return MemberOutputs(self.values[rows], (np.cumsum(keep) - 1)[self.sample[rows]], self.reach[rows])

    def by_person(self, subjects: pd.Series) -> np.ndarray:
        """[person, member, output]: the mean of each person's recordings' means."""
        recordings = mean_by_sample(self.values.reshape(len(self.values), -1), self.sample)
        return mean_by_sample(recordings, subjects.to_numpy()).reshape(-1, *self.values.shape[1:])


def has_linear_output(task: Task) -> bool:
    """Whether the head gives logits or the label itself, as for pdnet's own classes, angles and numbers."""
    return type(task).activate in (Classification.activate, Regression.activate)


def network_outputs(
    ensemble: "Ensemble", input_of: Callable[[Samples], ModelInput], samples: Samples, most: int | None = None
) -> MemberOutputs:
    """`input_of` gives the model's input. `most` limits each recording's examples, which are then evenly spaced."""
    import torch

    from pdnet.models.modules import called_on

    on = torch.device(device())
    ensemble.to(on)

    @torch.no_grad()
    def run(batch: np.ndarray) -> np.ndarray:
        return called_on(on, lambda x: torch.stack(ensemble.member_outputs(x), dim=1), torch.tensor(batch)).numpy()

    values = []
    sample = []
    for part in samples.parts(PART):
        given = input_of(samples.at(part))
        kept = _evenly_spaced(given.sample, most or len(given.sample))
        rows, place = np.unique(given.row[kept], return_inverse=True)
        values.append(in_batches(run, given.values[rows])[place])
        sample.append(part[given.sample[kept]])
    return MemberOutputs(np.concatenate(values).astype(float), np.concatenate(sample), np.ones(sum(map(len, sample))))


def _evenly_spaced(group: np.ndarray, most: int) -> np.ndarray:
    """The indices of up to `most` rows of each group, from the middles of equal stretches."""
    chosen = []
    for rows in pd.Series(group).groupby(group).indices.values():
        count = min(most, len(rows))
        chosen.append(rows[(2 * np.arange(count) + 1) * len(rows) // (2 * count)])
    return np.concatenate(chosen)


def centres_of(outputs_of: Callable[[Samples, int], MemberOutputs], samples: Samples) -> tuple[tuple[float, ...], ...]:
    """[member][output]: the mean output over these people, each counting once. A large cohort is sampled.

    outputs_of: it is also given the number of examples that are enough for a recording.
    """
    import torch

    sessions = samples.table["session"]
    drawn = np.random.default_rng(0).permutation(sessions.unique())[:_CENTRE_EXAMPLES]
    some = samples.where(sessions.isin(drawn).to_numpy())
    with torch.random.fork_rng(devices=[]):  # a caller in Python keeps its own random numbers
        outputs = outputs_of(some, -(-_CENTRE_EXAMPLES // len(some.table)))
    means = np.nan_to_num(outputs.by_person(some.table["subject"]).mean(axis=0))
    return tuple(tuple(float(f"{value:.{_CENTRE_DIGITS}g}") for value in member) for member in means)
