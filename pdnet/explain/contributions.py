"""Joint contributions by Grad-CAM and occlusion, from the networks that were not trained on each person."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from einops import rearrange
from scipy.ndimage import uniform_filter1d
from scipy.stats import rankdata
from torch import Tensor

from pdnet.datasets.pairs import list_examples, mirrored_views, network_input
from pdnet.datasets.samples import Samples
from pdnet.devices import device, networks_can_fork
from pdnet.evaluation.intervals import CORRELATION, Estimate, jackknife_by_person
from pdnet.evaluation.metrics import mean, ratio
from pdnet.explain.options import Explain
from pdnet.io.model_folder import Weights
from pdnet.models.base import BATCH
from pdnet.models.graph import GraphBackbone
from pdnet.models.modules import called_on, device_of
from pdnet.models.window_model import WindowModel
from pdnet.models.window_network import WindowNetwork
from pdnet.progress import map_with_progress
from pdnet.skeleton import Layout
from pdnet.training.folds import Fold
from pdnet.training.run import RunFolder

_PEOPLE_PER_CHUNK = 25

OCCLUSION = "Occlusion"
_DIRECTION_CAPTIONS = {
    "2D": {1: ", walking right", -1: ", walking left", 0: ""},
    "3D": {1: ", one way", -1: ", the other way", 0: ""},
    "hands": {1: ", one hand", -1: ", the other hand"},
}


@dataclass(frozen=True)
class FoldChunk:
    """Some of a fold's test people, whom one worker explains together. `number` counts the chunks of that fold."""

    fold: Fold
    number: int
    people: tuple[str, ...]


def chunks_of(folds: Iterable[Fold]) -> list[FoldChunk]:
    return [
        FoldChunk(fold, number, fold.test[first : first + _PEOPLE_PER_CHUNK])
        for fold in dict.fromkeys(folds)
        for number, first in enumerate(range(0, len(fold.test), _PEOPLE_PER_CHUNK))
    ]


def _evidence(network: WindowNetwork, windows: Tensor, weights: np.ndarray) -> Tensor:
    """The quantity to explain, [example]: the sum of the network's outputs under `weights` [example, output]."""
    return (called_on(device_of(network), network, windows) * torch.tensor(weights, dtype=torch.float32)).sum(dim=1)


def _counted(effects: Tensor, positive_only: bool) -> np.ndarray:
    """With `positive_only`, only what raises the evidence counts. Otherwise an effect counts whatever its sign."""
    return (effects.relu() if positive_only else effects.abs()).cpu().numpy()


def grad_cam(network: WindowNetwork, windows: np.ndarray, weights: np.ndarray, positive_only: bool) -> np.ndarray:
    """Grad-CAM at a graph network's last block, [example, view, frame, joint]; zero where a joint is hidden."""
    backbone = network.backbone
    assert isinstance(backbone, GraphBackbone)
    captured: list[Tensor] = []

    def capture(module: object, inputs: object, output: Tensor) -> Tensor:
        captured.append(output.detach().requires_grad_())
        return captured[0]

    with backbone.blocks[-1].register_forward_hook(capture), torch.enable_grad():
        evidence = _evidence(network, torch.from_numpy(windows), weights)
        (gradient,) = torch.autograd.grad(evidence.sum(), captured[0])
    maps = _counted((gradient.mean(dim=(0, 2), keepdim=True) * captured[0].detach()).sum(dim=-1), positive_only)
    frames = windows.shape[2] if network.adapter is None else network.adapter.frames
    position = np.minimum(np.arange(frames) / backbone.stride, len(maps) - 1)
    lower = position.astype(int)
    share = (position % 1)[:, None, None]
    maps = maps[lower] * (1 - share) + maps[np.minimum(lower + 1, len(maps) - 1)] * share
    maps = rearrange(maps, "t (n view) v -> n view t v", view=network.views)
    return (maps if network.adapter is None else network.adapter.given_back(maps)) * windows[..., -1]


def dual_maximum(maps: np.ndarray, smooth_frames: int) -> np.ndarray:
    """DMGrad-CAM's [example, joint]: smooth in time, then take the maximum over time and over views."""
    return uniform_filter1d(maps, smooth_frames, axis=2, mode="nearest").max(axis=(1, 2)).clip(min=0)


@torch.no_grad()
def occlusion(
    network: WindowNetwork, windows: np.ndarray, weights: np.ndarray, positive_only: bool, order: np.ndarray
) -> np.ndarray:
    """The evidence lost by hiding each joint in turn, [example, joint].

    order: [example, view, joint], which joint each position holds. It differs in a mirrored view.
    """
    batch = torch.from_numpy(windows)
    whole = _evidence(network, batch, weights)
    losses = []
    for joint in range(windows.shape[3]):
        hidden = batch.clone()
        hidden[..., -1] *= torch.from_numpy(order != joint)[:, :, None]
        losses.append(whole - _evidence(network, hidden, weights))
    return _counted(torch.stack(losses, dim=1), positive_only)


@dataclass(frozen=True)
class TimeMap:
    """Grad-CAM [view, frame, joint] of one example, NaN where hidden, with a caption and start per view."""

    values: np.ndarray
    captions: tuple[str, ...]
    start_s: np.ndarray
    fps: float


@dataclass(frozen=True)
class Explanation:
    """`shares` maps each method, the main one first, to a table with a row per (subject, target) and a
    column per joint. A row sums to 1, or to 0 if no joint gave evidence.
    """

    shares: dict[str, pd.DataFrame]
    time_maps: dict[tuple[str, str], TimeMap]
    layout: Layout

    def agreement(self) -> Estimate | None:
        """The mean over people of Spearman's correlation between the two methods' joints."""
        if len(self.shares) < 2:
            return None
        rho = correlations(*(rankdata(table, axis=1) for table in self.shares.values()))
        people = self.shares[OCCLUSION].index.get_level_values("subject")
        return jackknife_by_person(lambda weights: {"rho": mean(rho, weights)}, people, ranges=lambda _: CORRELATION)[
            "rho"
        ]


def correlations(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Pearson's correlation of each pair of rows, and 0 where a row is constant."""
    first, second = (rows - rows.mean(axis=1, keepdims=True) for rows in (first, second))
    return ratio((first * second).sum(1), np.sqrt((first**2).sum(1) * (second**2).sum(1)), 0.0)


def usable_methods(model: WindowModel, options: Explain) -> list[str]:
    """The names of the chosen methods that suit this model, the main one first."""
    names = []
    if options.gradcam and model.has_gradients and isinstance(model.new_network().backbone, GraphBackbone):
        names.append("DMGrad-CAM" if model.siamese else "Grad-CAM")
    if options.occlusion:
        names.append(OCCLUSION)
    return names


def explain_folds(run: RunFolder, model: WindowModel, samples: Samples, options: Explain) -> Explanation:
    """Explain each out-of-fold prediction."""
    member_folds = run.member_folds()
    predicted = run.predictions().set_index("id")["prediction"]

    def explained(chunk: FoldChunk) -> tuple[dict[str, pd.DataFrame], dict[tuple[str, str], TimeMap]]:
        members = [weights for weights, own in zip(model.members, member_folds, strict=True) if own == chunk.fold]
        test = samples.of(chunk.people)
        found = explain_samples(model, members, test, predicted[test.table["id"]], options)
        return found.shares, found.time_maps

    chunks = map_with_progress("Explaining", explained, chunks_of(member_folds), networks_can_fork())
    shares = {name: _by_person(pd.concat([tables[name] for tables, _ in chunks])) for name in chunks[0][0]}
    return Explanation(shares, {key: one for _, maps in chunks for key, one in maps.items()}, model.layout)


def explain_samples(
    model: WindowModel, members: Sequence[Weights], samples: Samples, predictions: pd.Series, options: Explain
) -> Explanation:
    """Explain each sample's prediction, averaged over the members."""
    names = usable_methods(model, options)
    networks = [model.network(weights).to(device()) for weights in members]
    examples = list_examples(samples, model.views)
    evidence = model.task.evidence(predictions)
    positive_only = model.task.evidence_has_sign
    owners = samples.sample[examples[:, 0]]
    keys = pd.MultiIndex.from_frame(samples.table.iloc[owners][["subject", "target"]])
    # Each person's middle example is the one drawn over time.
    people = pd.Series(owners, keys).groupby(level=[0, 1]).indices.values()
    drawn = {int(rows[len(rows) // 2]) for rows in people}
    tables = {}
    time_maps = {}
    for name in names:
        most = options.occlusion_examples if name == OCCLUSION else None
        scores = []
        chosen = np.sort(np.concatenate([evenly_spaced(rows, min(most or len(rows), len(rows))) for rows in people]))
        for rows in np.split(chosen, range(BATCH, len(chosen), BATCH)):
            batch = examples[rows]
            wanted = evidence[owners[rows]]
            windows = network_input(samples.rows, batch, model.preprocess, model.directions(samples))
            order = _joint_order(model, mirrored_views(batch, model.directions(samples)))
            if name == OCCLUSION:
                scores.append(np.mean([occlusion(n, windows, wanted, positive_only, order) for n in networks], axis=0))
                continue
            maps = _anatomical_maps(networks, windows, wanted, positive_only, order)
            scores.append(dual_maximum(np.nan_to_num(maps), options.smooth_frames))
            for row in drawn.intersection(rows):
                time_maps[keys[row]] = _time_map(model, samples, examples[row], maps[row - rows[0]])
        shares = pd.DataFrame(_normalise(np.concatenate(scores)), keys[chosen], list(model.preprocess.joints))
        tables[name] = _by_person(shares)
    return Explanation(tables, time_maps, model.layout)


def evenly_spaced(rows: np.ndarray, count: int) -> np.ndarray:
    """`count` evenly spaced elements of `rows`."""
    return rows[((np.arange(count) + 0.5) * len(rows) / count).astype(int)]


def _joint_order(model: WindowModel, mirrored: np.ndarray) -> np.ndarray:
    return np.where(mirrored[..., None], model.layout.mirror, np.arange(len(model.layout.joints)))


def _anatomical_maps(
    networks: list[WindowNetwork], windows: np.ndarray, weights: np.ndarray, positive_only: bool, order: np.ndarray
) -> np.ndarray:
    """Mean Grad-CAM, with a mirrored view's joints given back to the side that was filmed."""
    maps = np.mean([grad_cam(network, windows, weights, positive_only) for network in networks], axis=0)
    return np.take_along_axis(np.where(windows[..., -1] > 0, maps, np.nan), order[:, :, None], axis=3)


def _time_map(model: WindowModel, samples: Samples, example: np.ndarray, maps: np.ndarray) -> TimeMap:
    windows = list(dict.fromkeys(example))
    directions = _DIRECTION_CAPTIONS["hands" if model.preprocess.kind == "hand" else f"{model.preprocess.dimensions}D"]
    captions = tuple(samples.table["id"][samples.sample[w]] + directions[samples.direction[w]] for w in windows)
    return TimeMap(maps[: len(windows)], captions, samples.start_s[windows], model.preprocess.fps)


def _normalise(scores: np.ndarray) -> np.ndarray:
    return ratio(scores, scores.sum(axis=1, keepdims=True), 0.0)


def _by_person(table: pd.DataFrame) -> pd.DataFrame:
    means = table.groupby(level=["subject", "target"]).mean()
    return pd.DataFrame(_normalise(means.to_numpy()), means.index, means.columns)


def explain_one(model: WindowModel, samples: Samples, predictions: pd.Series) -> tuple[str, dict[str, float]]:
    """Explain a new recording by Grad-CAM, or else by occlusion, for a model that has no references.

    Returns the method's name and each joint's share.
    """
    options = Explain(occlusion=not usable_methods(model, Explain(occlusion=False)), occlusion_examples=None)
    ((name, shares),) = explain_samples(model, model.members, samples, predictions, options).shares.items()
    return name, shares.iloc[0].to_dict()
