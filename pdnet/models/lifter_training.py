"""Train one member of a `LifterModel`."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pdnet.datasets.rows import edge_padded
from pdnet.datasets.samples import Samples
from pdnet.datasets.simulator.filming import FOCAL_PX, SIZE_PX
from pdnet.models.lifters import FramedLifter, flip
from pdnet.models.turn_network import side_vectors
from pdnet.pose.camera import ray_rotations
from pdnet.skeleton import Layout
from pdnet.training.data import Batch, BatchDataset
from pdnet.training.lightning import fit_network
from pdnet.training.member import Fitted, Member
from pdnet.training.module import MemberModule
from pdnet.transforms.tracks import IMAGE, LOCAL, RAY, WORLD

if TYPE_CHECKING:
    from pdnet.models.lifter_model import LifterConfig, LifterModel


_VALIDATION_WINDOWS = 2000


def fit_member(model: "LifterModel", member: Member) -> Fitted:
    torch.manual_seed(member.seed)
    module = LiftingModule(model.new_network(trusted=True), model.config, member.seed)
    train = DrawnWindows(member.train, model.config)
    return fit_network(module, train, FixedWindows(member.validation, model.config), member)


def _pair(image: np.ndarray, rays: np.ndarray, local: np.ndarray) -> Batch:
    """Inputs, and poses from the pelvis as seen along its ray."""
    poses = (local - local[:, :, :1]) @ ray_rotations(rays)
    return torch.from_numpy(image.astype(np.float32)), torch.from_numpy(poses.astype(np.float32))


class FixedWindows(BatchDataset):
    """Evenly spread windows of each recording's own view."""

    def __init__(self, samples: Samples, config: "LifterConfig") -> None:
        self.tracks = samples.rows
        self.config = config
        self.first = np.searchsorted(samples.sample, samples.sample)
        self.last = np.searchsorted(samples.sample, samples.sample, "right") - 1
        self.centres = np.arange(0, len(self.tracks), 1 + len(self.tracks) // _VALIDATION_WINDOWS)

    def __len__(self) -> int:
        return len(self.centres)

    def batch(self, indices: np.ndarray, rng: np.random.Generator) -> Batch:
        centres = self.centres[indices]
        windows = self.tracks[edge_padded(centres, self.config.frames, self.first[centres], self.last[centres])]
        return _pair(windows[..., IMAGE], windows[:, :, 0, RAY], windows[..., LOCAL])


class DrawnWindows(FixedWindows):
    """Random windows, `trainer.draws` per recording and epoch, through a new camera each if there are `cameras`."""

    def __len__(self) -> int:
        return self.config.trainer.draws * len(np.unique(self.first))

    def batch(self, indices: np.ndarray, rng: np.random.Generator) -> Batch:
        config = self.config
        centres = rng.integers(len(self.tracks), size=len(indices))
        step = (1 + config.time_stretch) ** rng.uniform(-1, 1, len(indices))
        at = edge_padded(centres, config.frames, self.first[centres], self.last[centres], step)
        tracks = self.tracks if config.cameras is None else replace(self.tracks, whole=self.tracks.whole[..., WORLD])
        lower = tracks[at.astype(int)]
        share = (at % 1).astype(np.float32)[..., None, None]
        windows = lower + share * (tracks[np.ceil(at).astype(int)] - lower)
        if config.cameras is None:
            return _pair(windows[..., IMAGE], windows[:, :, 0, RAY], windows[..., LOCAL])
        layout = Layout(config.preprocess.joints)
        cameras = config.cameras
        local = cameras.view(cameras.reshape(windows, layout, rng), rng)
        centred = cameras.detect(local, layout, config.preprocess.fps, rng) - np.array(SIZE_PX, dtype=np.float32) / 2
        pelvis = centred[:, :, 0]
        rays = pelvis / FOCAL_PX if config.preprocess.coordinates == "body" else np.zeros_like(pelvis)
        return _pair(2 * centred / SIZE_PX[0], rays, local)


class LiftingModule(MemberModule):
    """The loss is the position error of the centre frame plus that of the whole sequence, in metres, halved."""

    network: FramedLifter
    config: "LifterConfig"

    def __init__(self, network: FramedLifter, config: "LifterConfig", seed: int) -> None:
        super().__init__(network, config, seed)
        self.layout = Layout(config.preprocess.joints)

    def _errors(self, found: Tensor, true: Tensor) -> Tensor:
        errors = (found.float() - true).norm(dim=-1).mean(dim=-1)
        if self.config.heading_loss:
            turned = side_vectors(found.float(), self.layout) - side_vectors(true, self.layout)
            errors = errors + self.config.heading_loss * turned.norm(dim=-1).mean(dim=-1)
        return errors

    def training_loss(self, batch: Batch) -> Tensor:
        flipped = torch.rand(len(batch[0]), 1, 1, 1, device=self.device) < self.config.flip
        keypoints, poses = (torch.where(flipped, flip(part, self.network.mirror), part) for part in batch)
        centre, sequence = self.network(keypoints)
        middle = poses[:, poses.shape[1] // 2]
        whole = poses if sequence.shape[1] == poses.shape[1] else middle[:, None]
        return (self._errors(centre, middle).mean() + self._errors(sequence, whole).mean()) / 2

    def validation_outputs(self, batch: Batch) -> Tensor:
        return self._errors(self.network(batch[0])[0], batch[1][:, batch[1].shape[1] // 2])

    def validation_score(self, outputs: pd.DataFrame) -> float:
        return float(outputs.to_numpy().mean())
