"""Training a lifter."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pdnet.datasets.samples import CohortInfo, Samples
from pdnet.datasets.simulator.filming import FOCAL_PX, SIZE_PX, VirtualCameras
from pdnet.measures.turning import Angle
from pdnet.models.lifters import FramedLifter, flip
from pdnet.models.turn import side_vectors
from pdnet.pose.camera import ray_rotations
from pdnet.preprocess.tracks import IMAGE, LOCAL, RAY, WORLD, Tracks
from pdnet.settings import Count, NonNegative, Share, settings
from pdnet.skeleton import Layout
from pdnet.tasks.lifting.method import LiftingMethod, Parts, edge_padded
from pdnet.training.batches import Batch, Examples
from pdnet.training.learner import Fitted, Member
from pdnet.training.module import FoldModule
from pdnet.training.networks import NetworkLearner

_VALIDATION_WINDOWS = 2000


@settings
class LiftingLearner(NetworkLearner):
    """conf/model/lifter.yaml explains each field."""

    tasks: ClassVar[tuple[str, ...]] = ("lifting",)
    groups: ClassVar[tuple[str, ...]] = ("preprocess", *NetworkLearner.groups)

    network: dict[str, Any]
    frames: Count = 27
    parts: Parts = ("hips", "shoulders")
    angle: Angle | None = None
    heading_loss: NonNegative = 0.0
    flip: Share = 0.5
    time_stretch: Share = 0.0
    cameras: VirtualCameras | None = None

    preprocess: Tracks

    @property
    def preparer(self) -> Tracks:
        return self.preprocess

    def method(self, cohort: CohortInfo) -> LiftingMethod:
        method = LiftingMethod(
            classes=cohort.classes,
            ordered=True,
            preprocess=self.preprocess,
            network=self.network,
            frames=self.frames,
            parts=self.parts,
            angle=self.angle or "net",
            scores_poses=True,
        )
        method.module(trusted=True)
        return method

    def fit(self, member: Member) -> Fitted:
        torch.manual_seed(member.seed)
        module = LiftingModule(self.method(member.train.cohort).module(trusted=True), self, member.seed)
        return self.fit_network(module, DrawnWindows(member.train, self), FixedWindows(member.validation, self), member)


def _pair(image: np.ndarray, rays: np.ndarray, local: np.ndarray) -> Batch:
    """Inputs, and poses from the pelvis as seen along its ray."""
    poses = (local - local[:, :, :1]) @ ray_rotations(rays)
    return torch.from_numpy(image.astype(np.float32)), torch.from_numpy(poses.astype(np.float32))


class FixedWindows(Examples):
    """Evenly spread windows of each recording's own view."""

    def __init__(self, samples: Samples, learner: LiftingLearner) -> None:
        self.tracks, self.learner = samples.rows, learner
        self.first = np.searchsorted(samples.sample, samples.sample)
        self.last = np.searchsorted(samples.sample, samples.sample, "right") - 1
        self.centres = np.arange(0, len(self.tracks), 1 + len(self.tracks) // _VALIDATION_WINDOWS)

    def __len__(self) -> int:
        return len(self.centres)

    def batch(self, indices: np.ndarray, rng: np.random.Generator) -> Batch:
        centres = self.centres[indices]
        windows = self.tracks[edge_padded(centres, self.learner.frames, self.first[centres], self.last[centres])]
        return _pair(windows[..., IMAGE], windows[:, :, 0, RAY], windows[..., LOCAL])


class DrawnWindows(FixedWindows):
    """Random windows, `trainer.draws` per recording and epoch, through a new camera each if there are `cameras`."""

    def __len__(self) -> int:
        return self.learner.trainer.draws * len(np.unique(self.first))

    def batch(self, indices: np.ndarray, rng: np.random.Generator) -> Batch:
        learner, centres = self.learner, rng.integers(len(self.tracks), size=len(indices))
        step = (1 + learner.time_stretch) ** rng.uniform(-1, 1, len(indices))
        at = edge_padded(centres, learner.frames, self.first[centres], self.last[centres], step)
        tracks = self.tracks if learner.cameras is None else replace(self.tracks, whole=self.tracks.whole[..., WORLD])
        lower, share = tracks[at.astype(int)], (at % 1).astype(np.float32)[..., None, None]
        windows = lower + share * (tracks[np.ceil(at).astype(int)] - lower)
        if learner.cameras is None:
            return _pair(windows[..., IMAGE], windows[:, :, 0, RAY], windows[..., LOCAL])
        layout, cameras = Layout(learner.preprocess.joints), learner.cameras
        local = cameras.view(cameras.reshape(windows, layout, rng), rng)
        centred = cameras.detect(local, layout, learner.preprocess.fps, rng) - np.array(SIZE_PX, dtype=np.float32) / 2
        pelvis = centred[:, :, 0]
        rays = pelvis / FOCAL_PX if learner.preprocess.coordinates == "body" else np.zeros_like(pelvis)
        return _pair(2 * centred / SIZE_PX[0], rays, local)


class LiftingModule(FoldModule):
    """The loss is the position error of the centre frame plus that of the whole sequence, in metres, halved."""

    network: FramedLifter

    def __init__(self, network: FramedLifter, learner: LiftingLearner, seed: int) -> None:
        super().__init__(network, learner, seed)
        self.learner, self.layout = learner, Layout(learner.preprocess.joints)

    def _errors(self, found: Tensor, true: Tensor) -> Tensor:
        errors = (found.float() - true).norm(dim=-1).mean(dim=-1)
        if self.learner.heading_loss:
            turned = side_vectors(found.float(), self.layout) - side_vectors(true, self.layout)
            errors = errors + self.learner.heading_loss * turned.norm(dim=-1).mean(dim=-1)
        return errors

    def training_loss(self, batch: Batch) -> Tensor:
        flipped = torch.rand(len(batch[0]), 1, 1, 1, device=self.device) < self.learner.flip
        keypoints, poses = (torch.where(flipped, flip(part, self.network.mirror), part) for part in batch)
        centre, sequence = self.network(keypoints)
        middle = poses[:, poses.shape[1] // 2]
        whole = poses if sequence.shape[1] == poses.shape[1] else middle[:, None]
        return (self._errors(centre, middle).mean() + self._errors(sequence, whole).mean()) / 2

    def validation_outputs(self, batch: Batch) -> Tensor:
        return self._errors(self.network(batch[0])[0], batch[1][:, batch[1].shape[1] // 2])

    def validation_score(self, outputs: pd.DataFrame) -> float:
        return float(outputs.to_numpy().mean())
