"""A Siamese network on sensors at both wrists."""

import numpy as np
import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn import functional

from pdnet.datasets.samples import Samples
from pdnet.models.base import in_batches
from pdnet.models.modules import Ensemble
from pdnet.transforms.wrists import LEAST_POWER, RATE_HZ, band_matrix

EDGES_HZ = (0, 1.2, 2, 2.8, 3.6, 4.4, 5.2, 6, 6.8, 8, 9.5, 12, 16, 22, 32, 50)
# samples
_LENGTH = 128
_HOP = 32
_PADDED = 256


class BandPowers(nn.Module):
    """Signals [batch, task, wrist, channel, sample] to log powers [batch, task, wrist, moment, channel, band].

    It has nothing to learn. A channel of zeros is missing, and gives NaN.
    """

    waves: Tensor
    bands: Tensor

    def __init__(self) -> None:
        super().__init__()
        hz = np.fft.rfftfreq(_PADDED, 1 / RATE_HZ)
        window = np.hanning(_LENGTH + 1)[:-1]
        waves = window * np.exp(2j * np.pi * hz[:, None] * np.arange(_LENGTH) / RATE_HZ)
        bands = band_matrix(hz, EDGES_HZ) * 2 / (RATE_HZ * (window**2).sum())
        for name, values in (("waves", np.r_[waves.real, waves.imag][:, None]), ("bands", np.r_[bands, bands])):
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32), persistent=False)

    def forward(self, signals: Tensor) -> Tensor:
        tasks, wrists, channels, samples = map(int, signals.shape[1:])
        spectra = functional.conv1d(signals.reshape(-1, 1, samples), self.waves, stride=_HOP)
        powers = spectra.square().transpose(1, 2) @ self.bands
        powers = torch.where(powers.amax(dim=(1, 2), keepdim=True) > 0, (powers + LEAST_POWER).log(), torch.nan)
        return powers.reshape(-1, tasks, wrists, channels, *map(int, powers.shape[1:])).transpose(3, 4)


class WristNetwork(nn.Module):
    """Both wrists pass through one encoder. Each task has a head on their mean and difference, and the tasks vote."""

    mean: Tensor
    spread: Tensor

    def __init__(self, tasks: int, channels: int, classes: int, width: int, dropout: float) -> None:
        super().__init__()
        shape = (tasks, 1, 1, channels, len(EDGES_HZ) - 1)
        inputs = channels * shape[-1]
        self.powers = BandPowers()
        self.encoder = nn.Linear(inputs, width)
        self.dropout = nn.Dropout(dropout)
        self.register_buffer("mean", torch.zeros(shape))
        self.register_buffer("spread", torch.ones(shape))
        self.task_shift = nn.Parameter(torch.zeros(tasks, 1, 1, width))
        # Frozen, since the exporter needs its weights to know its size.
        self.norm = nn.BatchNorm1d(tasks * 2 * (2 * width + inputs)).requires_grad_(False)
        self.heads = nn.Parameter(torch.zeros(tasks, 2 * (2 * width + inputs), classes))
        self.offsets = nn.Parameter(torch.zeros(tasks, classes))

    def fit_scaling(self, powers: Tensor) -> None:
        self.mean.copy_(powers.nanmean(dim=(0, 2, 3), keepdim=True)[0].nan_to_num())
        variance = (powers - self.mean).square().nanmean(dim=(0, 2, 3), keepdim=True)[0]
        self.spread.copy_(variance.nan_to_num(1.0).sqrt().clamp(min=0.1))

    def scaled(self, powers: Tensor) -> tuple[Tensor, Tensor]:
        """Standardised, with what is missing at the mean; and whether each task has any signal, [batch, task, 1]."""
        seen = ~powers.isnan()
        present = seen.to(powers.dtype).amax(dim=(2, 3, 4, 5))[..., None]
        return torch.where(seen, (powers - self.mean) / self.spread, 0.0), present

    def fused(self, scaled: Tensor) -> Tensor:
        """What each task's head reads, [batch, task, feature]."""
        x = rearrange(scaled, "n k w t c b -> n k w t (c b)")
        hidden = (self.encoder(x) + self.task_shift).relu()
        left, right = torch.cat([hidden.mean(dim=3), hidden.amax(dim=3), x.mean(dim=3)], dim=-1).unbind(dim=2)
        fused = torch.cat([(left + right) / 2, (left - right).abs()], dim=-1)
        return self.norm(fused.flatten(1)).reshape(-1, *self.heads.shape[:2])

    def embed(self, signals: Tensor) -> Tensor:
        """[batch, feature]: what all the heads read, with zeros for a missing task."""
        scaled, present = self.scaled(self.powers(signals))
        return (present * self.fused(scaled)).flatten(1)

    def by_task(self, scaled: Tensor, present: Tensor) -> Tensor:
        """Logits [batch, task, class]. A missing task has no say."""
        fused = self.dropout(self.fused(scaled))
        return present * ((fused[..., None] * self.heads).sum(dim=2) / self.heads.shape[1] ** 0.5 + self.offsets)

    def vote(self, scaled: Tensor, present: Tensor) -> Tensor:
        return self.by_task(scaled, present).mean(dim=1)

    def forward(self, signals: Tensor) -> Tensor:
        return self.vote(*self.scaled(self.powers(signals)))


class WristEnsemble(Ensemble):
    """Its members share their band powers, which take most of the time."""

    def member_outputs(self, inputs: Tensor) -> list[Tensor]:
        members: list[WristNetwork] = list(self.members)  # type: ignore[arg-type]
        powers = members[0].powers(inputs)
        return [member.vote(*member.scaled(powers)) for member in members]


def powers_of(samples: Samples) -> Tensor:
    """As `BandPowers` gives them."""
    powers = BandPowers()
    rows = np.arange(len(samples.table))
    return torch.from_numpy(in_batches(lambda part: powers(torch.tensor(samples.rows[part])).numpy(), rows))
