"""Augmentation of training batches, as a list of steps.

pdnet's own steps take windows [batch, view, frame, joint, axis + 1], whose last channel is 1 where a joint is visible.
The two views of a Siamese example get the same change, apart from their noise. Lengths are in body heights.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from itertools import combinations
from typing import TYPE_CHECKING

import torch
from einops import rearrange, repeat
from torch import Tensor
from torch.nn import functional

from pdnet.errors import PdnetError
from pdnet.registry import TARGET, locate
from pdnet.settings import Spec, arguments_of, failing_as, instantiate
from pdnet.transforms.pipeline import Preprocessing

if TYPE_CHECKING:
    from pdnet.training.options import AugmentConfig

log = logging.getLogger(__name__)

Step = Callable[[Tensor], Tensor]


class Augmentation:
    """The steps that the `augment` config group turns on, by name and in order. The user's own come last.

    ordered_views: the first view runs rightward. A mirror turns both round, so they then change places.
    """

    def __init__(self, config: "AugmentConfig", preprocess: Preprocessing, ordered_views: bool = False) -> None:
        self.is_root = tuple(joint == preprocess.root for joint in preprocess.joints)
        steps: dict[str, Step | None] = {
            "mirror": Mirror(config.mirror, preprocess.layout.mirror, preprocess.reflection, ordered_views),
            "shift": TimeShift(config.shift_s * preprocess.fps) if config.shift_s else None,
            "time_warp": TimeWarp(config.time_warp) if config.time_warp else None,
            "blur": Blur(config.blur) if config.blur else None,
            "affine": Affine(config.scale, config.stretch, config.rotate_deg),
            "noise": Noise(config.noise) if config.noise else None,
            "joint_offset": JointOffset(config.joint_offset) if config.joint_offset else None,
            "joint_dropout": JointDropout(config.joint_dropout) if config.joint_dropout else None,
            "frame_dropout": FrameDropout(config.frame_dropout) if config.frame_dropout else None,
        }
        self.steps = {name: step for name, step in steps.items() if step is not None}
        self.steps |= {f"augment.{name}": OwnAugmentation(f"augment.{name}", spec) for name, spec in config.own.items()}

    def __call__(self, windows: Tensor) -> Tensor:
        for step in self.steps.values():
            windows = step(windows)
        # A hidden joint lies at zero, as after preprocessing. The root keeps its path.
        points, visible = _split(windows)
        is_root = _constant(self.is_root, torch.bool, windows.device)[:, None]
        return _join(points * ((visible > 0) | is_root), visible)

    def check(self, windows: Tensor) -> None:
        """Try the user's steps on windows whose joints are visible."""
        for name, step in self.steps.items():
            if isinstance(step, OwnAugmentation) and not step(windows)[..., -1].any():
                log.warning("Warning: %s hides every joint. The last channel of x is 1 where a joint is visible", name)


class OwnAugmentation:
    """A user's step. It takes and gives x [batch, frame, joint, channel], with each view as a row of the batch."""

    def __init__(self, name: str, spec: Spec) -> None:
        self.name = name
        target = locate(spec.get(TARGET), name, trusted=True)
        if isinstance(target, type):
            self.step: Step = instantiate(spec, Callable, name)  # type: ignore[arg-type]
        else:
            self.step = partial(target, **arguments_of(spec, name))

    def __call__(self, windows: Tensor) -> Tensor:
        x = rearrange(windows, "batch view frame joint channel -> (batch view) frame joint channel")
        if isinstance(self.step, torch.nn.Module):
            self.step.to(x.device)
        with failing_as(self.name):
            changed = self.step(x.clone())
        if not isinstance(changed, Tensor) or changed.shape != x.shape:
            found = list(changed.shape) if isinstance(changed, Tensor) else type(changed).__name__
            raise PdnetError(f"{self.name} must return a tensor of the shape that it got, {list(x.shape)}; got {found}")
        points, visible = _split(changed.to(windows).reshape(windows.shape))
        # Interpolation or noise leaves the visibility between 0 and 1.
        return _join(points, (visible.abs() > 0.5).to(points))


@dataclass(frozen=True)
class Mirror:
    """With this `chance`, a mirror image in which left and right are swapped."""

    chance: float
    opposite_joints: tuple[int, ...]
    reflection: tuple[float, ...]
    ordered_views: bool

    def __call__(self, windows: Tensor) -> Tensor:
        flipped = torch.rand(len(windows), 1, 1, 1, 1, device=windows.device) < self.chance
        if not self.chance:
            return windows
        mirrored = windows.index_select(3, _constant(self.opposite_joints, torch.long, windows.device))
        mirrored = mirrored * _constant((*self.reflection, 1), windows.dtype, windows.device)
        return torch.where(flipped, mirrored.flip(1) if self.ordered_views else mirrored, windows)


@dataclass(frozen=True)
class TimeShift:
    """Earlier or later by up to `most_frames`. The frames that come in are hidden."""

    most_frames: float

    def __call__(self, windows: Tensor) -> Tensor:
        frames = windows.shape[2]
        source = (
            torch.arange(frames, device=windows.device) + _uniform(self.most_frames, windows).round().long()[:, None]
        )
        source = rearrange(source, "batch frame -> batch 1 frame 1 1")
        inside = source.clamp(0, frames - 1)
        return windows.take_along_dim(inside, 2) * (inside == source)


@dataclass(frozen=True)
class TimeWarp:
    """The movement runs faster in one half of the window and slower in the other, by up to `strength` as a share.

    The first and the last frame stay, so the mean speed does too: slowness is a sign of the disease.
    """

    strength: float

    def __call__(self, windows: Tensor) -> Tensor:
        last = windows.shape[2] - 1
        frame = torch.arange(last + 1, device=windows.device)
        bend = last / torch.pi * torch.sin(torch.pi * frame / last)
        source = (frame + _uniform(self.strength, windows)[:, None] * bend).clamp(0, last)
        source = rearrange(source, "batch frame -> batch 1 frame 1 1")
        before, visible_before = _split(windows.take_along_dim(source.floor().long(), 2))
        after, visible_after = _split(windows.take_along_dim(source.ceil().long(), 2))
        return _join(before.lerp(after, source.frac().to(before)), visible_before * visible_after)


@dataclass(frozen=True)
class Blur:
    """Smoothed or sharpened in time.

    How much a detector jitters depends on the camera's frame rate, and a model must not learn that.
    """

    strength: float

    def __call__(self, windows: Tensor) -> Tensor:
        points, visible = _split(windows)
        seen = visible[:, :, :-2] * visible[:, :, 1:-1] * visible[:, :, 2:]
        smoothing = (points[:, :, :-2] - 2 * points[:, :, 1:-1] + points[:, :, 2:]) * seen / 4
        strength = rearrange(_uniform(self.strength, windows), "batch -> batch 1 1 1 1")
        return _join(points + strength * functional.pad(smoothing, (0, 0, 0, 0, 1, 1)), visible)


@dataclass(frozen=True)
class Affine:
    """The size changes by up to the share `scale`, and the width by up to `stretch`. It turns about each axis."""

    scale: float
    stretch: float
    rotate_deg: float

    def __call__(self, windows: Tensor) -> Tensor:
        points, visible = _split(windows)
        axes = points.shape[-1]
        scales = repeat(1 + _uniform(self.scale, windows), "batch -> batch axes", axes=axes).clone()
        most_radians = math.radians(self.rotate_deg)
        turns = [_rotation(_uniform(most_radians, windows), plane, axes) for plane in combinations(range(axes), 2)]
        scales[:, ::2] *= 1 + _uniform(self.stretch, windows)[:, None]  # every axis but the vertical
        with torch.autocast(windows.device.type, enabled=False):
            change = scales[..., None] * reduce(torch.matmul, turns)
            moved = points.reshape(len(points), -1, axes) @ change.to(points.dtype)
        return _join(moved.view(points.shape), visible)


@dataclass(frozen=True)
class Noise:
    """Gaussian noise with this standard deviation, on each joint in each frame."""

    spread: float

    def __call__(self, windows: Tensor) -> Tensor:
        points, visible = _split(windows)
        return _join(
            points + self.spread * torch.randn(points.shape, dtype=points.dtype, device=points.device), visible
        )


@dataclass(frozen=True)
class JointOffset:
    """Each joint is moved for the whole window, with this standard deviation."""

    spread: float

    def __call__(self, windows: Tensor) -> Tensor:
        points, visible = _split(windows)
        return _join(points + self.spread * torch.randn(points[:, :, :1].shape, device=points.device), visible)


@dataclass(frozen=True)
class JointDropout:
    """With this `chance`, a joint is hidden for the whole window."""

    chance: float

    def __call__(self, windows: Tensor) -> Tensor:
        points, visible = _split(windows)
        return _join(points, visible * (torch.rand(visible[:, :, :1].shape, device=points.device) >= self.chance))


@dataclass(frozen=True)
class FrameDropout:
    """With this `chance`, all the joints of a frame are hidden, as when a detector loses the person."""

    chance: float

    def __call__(self, windows: Tensor) -> Tensor:
        return windows * (torch.rand(*windows.shape[:3], 1, 1, device=windows.device) >= self.chance)


def _split(windows: Tensor) -> tuple[Tensor, Tensor]:
    return windows[..., :-1], windows[..., -1:]


def _join(points: Tensor, visible: Tensor) -> Tensor:
    return torch.cat([points, visible], dim=-1)


def _uniform(limit: float, windows: Tensor) -> Tensor:
    """[batch], between -limit and limit."""
    return limit * (2 * torch.rand(len(windows), device=windows.device) - 1)


@lru_cache(64)
def _constant(values: tuple[float, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    """Copying it to a GPU at every step would wait for the step before."""
    return torch.tensor(values, dtype=dtype, device=device)


def _rotation(angle: Tensor, plane: tuple[int, ...], axes: int) -> Tensor:
    """[batch, axis, axis]."""
    (a, b) = plane
    matrix = torch.eye(axes, device=angle.device).repeat(len(angle), 1, 1)
    matrix[:, a, a] = matrix[:, b, b] = angle.cos()
    matrix[:, a, b] = angle.sin()
    matrix[:, b, a] = -angle.sin()
    return matrix
