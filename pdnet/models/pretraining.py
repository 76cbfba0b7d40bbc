"""Train one member of an `EncoderModel`, on any mix of the objectives in conf/pretext/base.yaml."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import torch
from einops import rearrange, repeat
from torch import Tensor, nn
from torch.nn import functional

from pdnet.datasets.samples import Samples
from pdnet.models.base import BATCH
from pdnet.models.corruption import Corruption, has_depth, known_axes
from pdnet.models.inputs import InputFeatures
from pdnet.models.linear import LinearPath
from pdnet.models.window_network import WindowNetwork
from pdnet.models.window_training import scaling_windows, start_encoder
from pdnet.training.data import Batch, BatchDataset
from pdnet.training.lightning import fit_network
from pdnet.training.member import Fitted, Member
from pdnet.training.module import MemberModule
from pdnet.transforms.augment import Augmentation

if TYPE_CHECKING:
    from pdnet.models.encoder_model import EncoderConfig, EncoderModel

_DECODER_WIDTH = 128
_PROJECTION_WIDTH = 64
_PARTS = 6  # of the linear path's statistics: the mean, highest and lowest over views, each of joints and of bones
_NEVER = -1e4  # a similarity that a softmax ignores


def fit_member(model: "EncoderModel", member: Member) -> Fitted:
    config = model.config
    torch.manual_seed(member.seed)
    encoder = model.new_network(trusted=True)
    module = PretrainingModule(encoder, model, member.seed)
    pairs = repeat(torch.from_numpy(scaling_windows(member.train)), "n t v c -> n 2 t v c")
    clean, corrupted = module.views(pairs)
    module.network.fit_scaling(clean)
    if config.init_from is None:
        encoder.fit_scaling(corrupted)
    else:
        start_encoder(encoder, model, member)
    train = WindowPairs(member.train, config.trainer.draws)
    fitted = fit_network(module, train, WindowPairs(member.validation, 1), member)
    own = {name: value for name, value in fitted.weights.items() if name.startswith("encoder.")}
    return replace(fitted, weights={name.removeprefix("encoder."): value for name, value in own.items()})


class WindowPairs(BatchDataset):
    """`draws` times an epoch, two random windows of each recording [batch, 2, frame, joint, 4], and its number."""

    def __init__(self, samples: Samples, draws: int) -> None:
        self.windows = samples.rows
        self.draws = draws
        _, self.first, self.count = np.unique(samples.sample, return_index=True, return_counts=True)

    def __len__(self) -> int:
        return self.draws * len(self.first)

    def batch(self, indices: np.ndarray, rng: np.random.Generator) -> Batch:
        sample = indices // self.draws
        chosen = self.first[sample] + rng.integers(self.count[sample], size=(2, len(sample)))
        return torch.from_numpy(self.windows[chosen.T]), torch.from_numpy(sample)


class Pretrainer(nn.Module):
    """The encoder, with the layers that only its objectives need. Those are not stored.

    The decoder sees one frame at a time, and the window's features. What a hidden joint does in this person's
    movement can therefore reach it only through those features, which is what a head will read. Any backbone that
    gives a vector can be trained so.
    """

    def __init__(self, encoder: WindowNetwork, model: "EncoderModel") -> None:
        super().__init__()
        options = model.preprocess
        self.encoder = encoder
        self.poses = InputFeatures(options.layout, ("joint",), options.fps, 3, options.root)
        joints = len(options.joints)
        self.frame = nn.Linear(4 * joints, _DECODER_WIDTH)
        self.style = nn.Linear(encoder.width, 2 * _DECODER_WIDTH)
        self.decoder = nn.Sequential(
            nn.ReLU(), nn.Linear(_DECODER_WIDTH, _DECODER_WIDTH), nn.ReLU(), nn.Linear(_DECODER_WIDTH, 3 * joints)
        )
        self.projector = nn.Sequential(
            nn.Linear(encoder.width, encoder.width), nn.ReLU(), nn.Linear(encoder.width, _PROJECTION_WIDTH)
        )
        self.summary = LinearPath(options.layout, options.fps, options.root, (1.0, 1.0, 1.0), 1, timed=True)
        self.summary.requires_grad_(False)
        self.joints = joints
        self.regressor = nn.Linear(encoder.width, len(self.summary.sign))
        objective = model.objective
        for layer in (self.frame, self.style, self.decoder):  # DDP waits for the gradient of whatever has one
            layer.requires_grad_(objective.masked > 0)
        self.projector.requires_grad_(objective.contrastive > 0)
        self.regressor.requires_grad_(objective.statistics > 0)

    def fit_scaling(self, clean: Tensor) -> None:
        """Of the targets, from training windows."""
        self.poses.fit(clean)
        values, known = (torch.cat(parts) for parts in zip(*map(self._statistics, clean.split(BATCH)), strict=True))
        self.summary.fit_scale(values.where(known > 0, torch.nan))

    def _statistics(self, clean: Tensor) -> tuple[Tensor, Tensor]:
        """As the linear path has them, and 1 where they are known. Those of a 2D window's depth are not."""
        values, valid = self.summary.statistics(clean[:, None])
        by_axis = rearrange(valid, "n (part v c kind) -> n part v kind c", part=_PARTS, v=self.joints, c=3)
        return values, rearrange(by_axis * known_axes(clean)[:, None], "n part v kind c -> n (part v c kind)")

    def reconstruction_loss(self, features: Tensor, corrupted: Tensor, clean: Tensor) -> Tensor:
        """[window]: the mean error of the coordinates that the encoder did not get, in standard deviations.

        For a 3D window that was filmed those are all of them, so that the encoder also learns to lift.
        """
        gain, shift = self.style(features)[:, None].chunk(2, dim=-1)
        guess = self.decoder(self.frame(self.poses(corrupted).flatten(2)) * (1 + gain) + shift)
        target = self.poses(clean)[..., :3]
        was_filmed = has_depth(clean) & ~has_depth(corrupted)
        asked = clean[..., 3:] * known_axes(clean) * ((corrupted[..., 3:] == 0) | was_filmed)
        errors = functional.smooth_l1_loss(guess.float().view(target.shape), target, reduction="none", beta=0.5)
        return (errors * asked).sum(dim=(1, 2, 3)) / asked.sum(dim=(1, 2, 3)).clamp(min=1)

    def statistics_loss(self, features: Tensor, clean: Tensor) -> Tensor:
        """[window]: the mean error of each joint's and bone's statistics in the uncorrupted window."""
        with torch.autocast(clean.device.type, enabled=False):
            values, known = self._statistics(clean)
            target = self.summary.standardised(values, known)
        # The linear path goes on with extremes over the two sides, which would only repeat these.
        own = slice(self.regressor.out_features)
        errors = functional.smooth_l1_loss(self.regressor(features).float(), target[:, own], reduction="none")
        return (errors * known[:, own]).sum(dim=1) / known[:, own].sum(dim=1).clamp(min=1)

    def contrastive_loss(self, features: Tensor, recordings: Tensor, temperature: float) -> Tensor:
        """[window]: InfoNCE. Each window must find its pair's other view among the windows of other recordings."""
        projected = functional.normalize(self.projector(features).float(), dim=1)
        with torch.autocast(features.device.type, enabled=False):
            similarity = projected @ projected.T / temperature
        index = torch.arange(len(features), device=features.device)
        partner = index ^ 1
        owner = repeat(recordings, "n -> (n 2)")
        is_own = (owner[:, None] == owner) & (index != partner[:, None])
        return functional.cross_entropy(similarity.masked_fill(is_own, _NEVER), partner, reduction="none")


class PretrainingModule(MemberModule):
    network: Pretrainer
    config: "EncoderConfig"
    opposite: Tensor
    reflections: Tensor

    def __init__(self, encoder: WindowNetwork, model: "EncoderModel", seed: int) -> None:
        config = model.config
        super().__init__(Pretrainer(encoder, model), config, seed)
        options = model.preprocess
        objective = model.objective
        self.augment = Augmentation(replace(config.augment, mirror=0.0), options)
        self.corrupt = Corruption(
            options.layout,
            options.root,
            filmed=objective.filmed if options.kind == "body" else 0.0,
            noise=objective.noise,
            hidden=objective.hidden,
            absent=objective.absent,
        )
        self.register_buffer("opposite", torch.tensor(options.layout.mirror), persistent=False)
        # What a mirror does to a 2D window and to a 3D one. A hand is always turned one way, and stays so.
        signs = [[1.0] * 4] * 2 if options.kind == "hand" else [[-1.0, 1, 1, 1], [1, 1, -1, 1]]
        self.register_buffer("reflections", torch.tensor(signs), persistent=False)

    def views(self, pairs: Tensor) -> tuple[Tensor, Tensor]:
        """The augmented windows [batch × 2, frame, joint, 4], before and after their corruption.

        Both windows of a pair are mirrored or neither, so that the features can still tell left from right.
        """
        windows = rearrange(pairs, "n view t v c -> (n view) t v c")
        is_3d = has_depth(windows)
        flipped = repeat(torch.rand(len(pairs), device=pairs.device) < self.config.augment.mirror, "n -> (n 2) 1 1 1")
        signs = torch.where(is_3d, self.reflections[1], self.reflections[0])
        windows = torch.where(flipped, windows.index_select(2, self.opposite) * signs, windows)
        clean = self.augment(windows[:, None])[:, 0]
        clean = torch.cat([clean[..., :2], clean[..., 2:3] * is_3d, clean[..., 3:]], dim=-1)
        return clean, self.corrupt(clean)

    def losses(self, batch: Batch) -> Tensor:
        """[pair]"""
        pairs, recordings = batch
        objective = self.config.pretext
        clean, corrupted = (windows.to(self.dtype) for windows in self.views(pairs))
        features = self.network.encoder.encode(corrupted)
        total = torch.zeros(len(features), device=features.device)
        if objective.masked:
            total = total + objective.masked * self.network.reconstruction_loss(features, corrupted, clean)
        if objective.contrastive:
            contrast = self.network.contrastive_loss(features, recordings, objective.temperature)
            total = total + objective.contrastive * contrast
        if objective.statistics:
            total = total + objective.statistics * self.network.statistics_loss(features, clean)
        return total.view(-1, 2).mean(dim=1)

    def training_loss(self, batch: Batch) -> Tensor:
        return self.losses(batch).mean()

    def on_validation_epoch_start(self) -> None:
        torch.manual_seed(self.seed)  # the same corruption in every epoch; training sets its own seed

    def validation_outputs(self, batch: Batch) -> Tensor:
        return self.losses(batch)[:, None]

    def validation_score(self, outputs: pd.DataFrame) -> float:
        return float(outputs[0].mean())
