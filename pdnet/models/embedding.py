"""A vector of features for each recording, from one network of a model."""

import numpy as np
import pandas as pd
import torch

from pdnet.datasets.rows import Rows
from pdnet.datasets.samples import Samples
from pdnet.datasets.visit_samples import ByActivity
from pdnet.devices import device
from pdnet.errors import PdnetError
from pdnet.models.base import Model, in_batches
from pdnet.models.modules import called_on, device_of
from pdnet.models.neural_model import NeuralModel
from pdnet.models.turn_model import TurnModel
from pdnet.models.window_model import WindowModel
from pdnet.models.wrist_model import WristModel


def has_embeddings(model: Model) -> bool:
    return isinstance(model, WindowModel | TurnModel | WristModel)


def check_embeddings(model: Model, member: int = 0) -> None:
    """Refuse a model that gives no embeddings, and a member that it lacks."""
    if isinstance(model.preprocess, ByActivity):
        raise PdnetError("a model of visits has no embeddings; train one on a single activity")
    if not isinstance(model, NeuralModel):
        raise PdnetError(
            f"this model ({model.describe()}) is no network, and so has no embeddings; "
            "pdnet measure writes features that have names"
        )
    if not has_embeddings(model):
        raise PdnetError(
            f"this model ({model.describe()}) gives a pose for each frame, and no embedding of a recording; "
            "give an encoder, or a network that learned from labels"
        )
    if not model.members:
        raise PdnetError("an ONNX export gives only predictions; for embeddings, give its run or model folder")
    if not 0 <= member < len(model.members):
        raise PdnetError(f"member={member} does not exist; the model's networks are 0 to {len(model.members) - 1}")


def is_averaged_with_mirror(model: WindowModel) -> bool:
    """For a body in 2D. Otherwise its embedding would mostly tell which way it faced.

    A network that learned without mirror images may have a label with a side, which an average would hide.
    """
    options = model.preprocess
    return options.kind == "body" and (options.unmirror or model.frozen or not model.is_supervised)


def _mirror_images(model: WindowModel, windows: np.ndarray) -> np.ndarray | None:
    """Of one recording's windows, if their features are averaged with those. An encoder's 2D windows have no depth."""
    options = model.preprocess
    if not is_averaged_with_mirror(model) or windows[..., 2:-1].any():
        return None
    images = windows[..., options.layout.mirror, :]
    images[..., 0] *= 1 if options.passes else -1
    return images


def embeddings(model: Model, samples: Samples, member: int = 0) -> np.ndarray:
    """[sample, feature], float32, from one member on the chosen `device`. Members' features are unrelated.

    A network on windows gives the mean of its backbone's features over a sample's windows, which are never paired.
    Any other gives what its head reads. No batch mixes samples, so even the rounding depends on the sample alone.
    """
    check_embeddings(model, member)
    assert isinstance(model, NeuralModel)
    network = model.network(model.members[member]).to(device())

    rows: np.ndarray | Rows
    if isinstance(model, TurnModel):
        rows, sample = model.clips(samples), np.arange(len(samples.table))
    else:
        rows, sample = samples.rows, samples.sample
    embed = network.encode if isinstance(model, WindowModel) else network.embed

    @torch.no_grad()
    def features(indices: np.ndarray) -> np.ndarray:
        found = called_on(device_of(network), embed, torch.tensor(rows[indices]))
        if isinstance(model, WindowModel) and (images := _mirror_images(model, rows[indices])) is not None:
            found = (found + called_on(device_of(network), embed, torch.tensor(images))) / 2
        return found.numpy()

    each = pd.Series(sample).groupby(sample).indices
    return np.stack([in_batches(features, each[index]).mean(axis=0) for index in range(len(samples.table))])
