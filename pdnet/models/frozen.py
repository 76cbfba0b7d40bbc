"""A frozen encoder's features, which are computed once for a cohort and shared by all members, folds and runs."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import torch
from einops import rearrange
from torch import Tensor, nn

from pdnet.datasets.pairs import list_examples, memberships, mirror, mirrored_views, network_input
from pdnet.datasets.rows import Rows
from pdnet.datasets.samples import Samples
from pdnet.io.code import code_digest
from pdnet.io.files import digest
from pdnet.io.model_folder import Weights, weights_digest
from pdnet.models.base import in_batches
from pdnet.models.encoders import ENCODER_PARTS
from pdnet.models.member_outputs import MemberOutputs
from pdnet.models.modules import Ensemble, called_on, device_of
from pdnet.models.window_network import WindowNetwork
from pdnet.settings import to_plain
from pdnet.training.changes import code_digests
from pdnet.training.options import AugmentConfig
from pdnet.transforms.augment import Augmentation

if TYPE_CHECKING:
    from pdnet.models.window_model import WindowModel

_BEFORE_THE_HEAD = (*ENCODER_PARTS, "lifter.")
_AUGMENTED_COPIES = 2
_LEAST_PROBABILITY = 1e-6


def encoder_digest(weights: Weights) -> str:
    return weights_digest({name: value for name, value in weights.items() if name.startswith(_BEFORE_THE_HEAD)})


def window_features(
    model: "WindowModel", network: WindowNetwork, windows: Rows, augment: AugmentConfig | None = None, copy: int = 0
) -> Rows:
    """[window, 2, feature]: of each window, and of its mirror image. No label is involved, so any fold may use them.

    With `augment`, they are of this numbered `copy` of the windows, which is the same in every run.
    """
    described = model.architecture()["model"]
    recipe = {key: described[key] for key in ("preprocess", "backbone", "inputs", "lifter", "reads")}
    recipe |= {"augment": to_plain(augment), "copy": copy} if augment else {}
    weights = encoder_digest({name: value.cpu().numpy() for name, value in network.state_dict().items()})
    key = digest(json.dumps([recipe, weights, code_digest(), code_digests(recipe)]).encode())
    augmented = Augmentation(augment, model.preprocess) if augment else nn.Identity()

    @torch.no_grad()
    def both_ways(batch: np.ndarray) -> np.ndarray:
        images = torch.from_numpy(np.concatenate([batch, mirror(batch, model.preprocess)]))
        features = called_on(device_of(network), network.encode, augmented(images[:, None])[:, 0])
        return rearrange(features, "(image n) c -> n image c", image=2).numpy()

    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(copy)
        return windows.derived(f"features-{key}", lambda block: in_batches(both_ways, block))


def with_features(model: "WindowModel", network: WindowNetwork, samples: Samples) -> Samples:
    """The samples with each window's features in its place, as a scikit-learn model reads them."""
    return replace(samples, rows=Rows(window_features(model, network, samples.rows)[:][:, 0]))


def training_copies(model: "WindowModel", network: WindowNetwork, windows: Rows) -> list[Rows]:
    """The `window_features` of the windows themselves, and of a few augmented copies if the model has any."""
    copies = [window_features(model, network, windows)]
    if "augment" in model.config.groups:
        augment = replace(model.config.augment, mirror=0.0)
        if augment != AugmentConfig():
            copies += [window_features(model, network, windows, augment, copy) for copy in range(_AUGMENTED_COPIES)]
    return copies


def features_of(
    features: Rows, examples: np.ndarray, direction: np.ndarray | None, flipped: np.ndarray | None = None
) -> Tensor:
    """What `network.embed` gives for these examples, [example, view, feature]. The `flipped` ones are mirrored."""
    mirrored = mirrored_views(examples, direction)
    if flipped is not None:
        mirrored = mirrored ^ flipped[:, None]
    both = features[examples]
    chosen = np.where(mirrored[..., None], both[:, :, 1], both[:, :, 0])
    if flipped is not None and direction is not None:  # a mirror turns both passes round, so they change places
        chosen = np.where(flipped[:, None, None], chosen[:, ::-1], chosen)
    return torch.from_numpy(chosen)


class EstimatorHead(nn.Module):
    """A fitted scikit-learn model in the place of a head. It has no gradients."""

    def __init__(self, fitted: Callable[[np.ndarray], np.ndarray], gives_probabilities: bool) -> None:
        super().__init__()
        self.fitted = fitted
        self.gives_probabilities = gives_probabilities

    def forward(self, features: Tensor) -> Tensor:
        answers = torch.from_numpy(self.fitted(features.detach().cpu().numpy())).to(features)
        return answers.clamp(min=_LEAST_PROBABILITY).log() if self.gives_probabilities else answers


def first_alike(members: Sequence[Weights]) -> list[int]:
    """For each member, the first that has the same encoder."""
    digests = list(map(encoder_digest, members))
    return list(map(digests.index, digests))


class FrozenEnsemble(Ensemble):
    """Members that have the same encoder run it once between them."""

    def __init__(self, model: "WindowModel") -> None:
        self.networks: list[WindowNetwork] = list(map(model.network, model.members))
        super().__init__(self.networks, model.task.activate, model.task.output_names)
        self.model = model
        self.first_alike = first_alike(model.members)

    def member_outputs(self, inputs: Tensor) -> list[Tensor]:
        lifted = {at: self.networks[at].lift(inputs) for at in set(self.first_alike)}
        embedded = {at: self.networks[at].embed(lifted[at]) for at in lifted}
        return [own.outputs(embedded[at], lifted[at]) for own, at in zip(self.networks, self.first_alike, strict=True)]

    @torch.no_grad()
    def kept_outputs(self, samples: Samples) -> MemberOutputs:
        """From the features that are kept for this cohort."""
        model = self.model
        examples = list_examples(samples, model.views)
        direction = model.directions(samples)
        kept = {at: window_features(model, self.networks[at], samples.rows) for at in set(self.first_alike)}
        embedded = {at: features_of(features, examples, direction) for at, features in kept.items()}

        def outputs(rows: np.ndarray) -> np.ndarray:
            windows = torch.from_numpy(network_input(samples.rows, examples[rows], model.preprocess, direction))
            lifted = {at: self.networks[at].lift(windows) for at in embedded}
            each = zip(self.networks, self.first_alike, strict=True)
            return torch.stack([own.outputs(embedded[at][rows], lifted[at]) for own, at in each], dim=1).numpy()

        example, sample = memberships(samples, examples)
        return MemberOutputs(in_batches(outputs, np.arange(len(examples)))[example], sample, np.ones(len(sample)))

    def predict_from_features(self, samples: Samples) -> pd.DataFrame:
        outputs = self.kept_outputs(samples)
        activated = torch.stack(list(map(self.activate, torch.from_numpy(outputs.values).unbind(1))), dim=1)
        return self.model.task.decode(activated.numpy(), np.arange(len(activated)), outputs.sample)
