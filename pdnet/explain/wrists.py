"""Expected gradients over task, wrist and frequency, for a run's held-out people."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pdnet.datasets.samples import Samples
from pdnet.devices import networks_can_fork
from pdnet.evaluation.intervals import Estimate, jackknife_by_person, variance_factor
from pdnet.evaluation.metrics import mean
from pdnet.explain.options import Explain
from pdnet.explain.paths import MIN_CHANGE, class_contrast, path_gradients
from pdnet.models.wrist_model import WristModel
from pdnet.models.wrist_network import EDGES_HZ, WristNetwork, powers_of
from pdnet.training.run import RunFolder
from pdnet.transforms.wrists import WRISTS, band_names
from pdnet.workers import parallel_map

_STEP_FACTOR = 4  # times `explain.steps`, since this network is cheap and its maxima make the gradient jump
REPLACED = 0.1  # the share of the cells that the deletion test replaces


@dataclass(frozen=True)
class WristMaps:
    """Expected gradients of a wrist network, with their checks.

    cells: a row per (subject, target), and a column per (task, wrist, band), in log-odds of the predicted class.
    miss: the median relative completeness error, by which a person's cells do not sum to the change in log-odds.
    gain: how much more the log-odds fall when the strongest cells are replaced than when random ones are.
    """

    cells: pd.DataFrame
    miss: float
    gain: Estimate


def wrist_maps(run: RunFolder, model: WristModel, samples: Samples, options: Explain) -> WristMaps:
    table = samples.table
    predictions = run.predictions()
    predicted = table["id"].map(predictions.set_index("id")["prediction"])
    powers = powers_of(samples)
    folds = run.member_folds()
    classes = np.array(model.classes)

    def of_member(index: int) -> list[tuple[int, np.ndarray, float, float]]:
        network = model.network(model.members[index])
        rng = np.random.default_rng(index)
        found = []
        (scaled, present) = network.scaled(powers)
        seen = table["subject"].isin(folds[index].seen)
        for row in np.flatnonzero(table["subject"].isin(folds[index].test)).tolist():
            own = classes == predicted[row]
            others = ~own if options.against in (None, predicted[row]) else classes == options.against
            pool = np.flatnonzero(seen & table["target"].isin(classes[others]))
            references = scaled[rng.choice(pool if len(pool) else np.flatnonzero(seen), options.paths + 1)]
            evidence = torch.tensor(class_contrast(own, others), dtype=torch.float32)
            found.append(
                (row, *_attribute_sample(network, scaled[row], present[row], references, evidence, options, rng))
            )
        return found

    map_members = parallel_map if networks_can_fork() else map
    found = [each for member in map_members(of_member, range(len(folds))) for each in member]
    rows, values, changes, gains = map(np.array, zip(*found, strict=True))
    keys = pd.MultiIndex.from_frame(table.iloc[rows][["subject", "target"]])
    columns = pd.MultiIndex.from_product(
        [model.preprocess.tasks or (), WRISTS, band_names(EDGES_HZ)], names=["task", "wrist", "band"]
    )
    cells = pd.DataFrame(values.reshape(len(rows), -1), keys, columns).groupby(level=[0, 1]).mean()
    checks = pd.DataFrame({"change": changes, "gain": gains}, keys).groupby(level=[0, 1]).mean()
    misses = (cells.sum(axis=1) - checks["change"]).abs() / checks["change"].abs().clip(lower=MIN_CHANGE)
    gain = jackknife_by_person(
        lambda weights: {"gain": mean(checks["gain"].to_numpy(), weights)},
        checks.index.get_level_values("subject"),
        factor=variance_factor(predictions),
    )
    return WristMaps(cells, float(misses.median()), gain["gain"])


def _attribute_sample(
    network: WristNetwork,
    own: Tensor,
    present: Tensor,
    references: Tensor,
    evidence: Tensor,
    options: Explain,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float, float]:
    """One sample's attributions [task, wrist, band], the change in log-odds, and the deletion test's gain.

    The last reference is kept back for the deletion test.
    """

    def log_odds(scaled: Tensor) -> Tensor:
        return network.vote(scaled, present[None]) @ evidence

    starts = references[:-1]
    fresh = references[-1]
    steps = _STEP_FACTOR * options.steps
    attributions = path_gradients(log_odds, starts, own.expand_as(starts).clone(), steps) * (own - starts)
    cells = attributions.mean(dim=0).sum(dim=(2, 3)).numpy().astype(float)
    strongest = cells.ravel() >= np.quantile(cells, 1 - REPLACED)
    chosen = torch.tensor(np.stack([strongest, rng.permutation(strongest)]).reshape(2, *cells.shape))
    with torch.no_grad():
        by_map, by_chance = log_odds(torch.where(chosen[:, :, :, None, None], fresh, own)).tolist()
        return cells, float(log_odds(own[None]) - log_odds(starts).mean()), by_chance - by_map
