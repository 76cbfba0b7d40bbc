"""A trained lifter as a backbone, which gives the mean of its hidden representation."""

from typing import TYPE_CHECKING, Any, Literal

import torch
from einops import rearrange
from torch import Tensor
from torch.nn import functional

from pdnet.errors import PdnetError, listed
from pdnet.io.model_folder import Weights
from pdnet.models.backbone import Backbone, build_backbone, pool
from pdnet.models.encoders import Encoder, WindowFormat
from pdnet.models.graph import adjacency
from pdnet.models.lifted import HEIGHT_M, filled
from pdnet.models.lifters import H36M_FOCAL, ConvLifter, Lifter, normalise_body
from pdnet.models.motionagformer import MotionAGFormer
from pdnet.registry import TARGET
from pdnet.settings import Count, build, checked
from pdnet.skeleton import Layout

if TYPE_CHECKING:
    from pdnet.models.lifter_model import LifterModel
    from pdnet.models.turn_model import TurnModel

_DISTANCE_M = 5.0  # from Human3.6M's cameras to the middle of its room
_HEIGHT_IN_PICTURE = H36M_FOCAL * HEIGHT_M / _DISTANCE_M
_FAR = 1e4  # body heights, beyond any joint
_SMALLEST_BOX = 1e-3  # body heights


class LifterEncoder(Backbone):
    """Its x is [batch, frame, joint, 3]: x, y (up) and visibility, in body heights from the pelvis's mean place.

    lifter, frames, joints, coordinates: those of the lifter's model. The window may have any number of frames.
    """

    links: Tensor

    @checked
    def __init__(
        self,
        *,
        layout: Layout,
        lifter: dict[str, Any],
        frames: Count,
        joints: tuple[str, ...],
        coordinates: Literal["body", "image"],
    ) -> None:
        super().__init__()
        if layout.joints != joints:
            raise PdnetError(f"this lifter reads the joints {listed(joints, len(joints))}, in that order")
        self.lifter = build(lifter, Lifter, "model.backbone.lifter", joints=len(joints), frames=frames)
        if self.lifter.out_features is None:
            raise PdnetError(
                f"{type(self.lifter).__name__} cannot be an encoder, since it gives no hidden representation; "
                "give it `out_features`, and a method `features` that returns [batch, frame, out_features]"
            )
        self.lifter.drop_heads()
        self.out_features = self.lifter.out_features
        self.by_body = coordinates == "body"
        self.clip_frames = None if isinstance(self.lifter, ConvLifter) and self.by_body else frames
        self.register_buffer("links", adjacency(layout), persistent=False)

    def forward(self, x: Tensor, mask: Tensor) -> Tensor:
        visible = x[..., 2:] * mask[:, :, None, None]
        points = torch.where(visible > 0, torch.cat([x[..., :1], -x[..., 1:2]], dim=-1), 0.0)
        length = self.clip_frames or int(x.shape[1])
        if (lacking := length - int(x.shape[1])) > 0:
            points, visible = (functional.pad(part, (0, 0, 0, 0, 0, lacking)) for part in (points, visible))
        present = (visible.amax(dim=(2, 3)) > 0).to(x.dtype)
        if isinstance(self.lifter, MotionAGFormer):
            features = self.lifter.represent(_boxed(_clips(points, length), _clips(visible, length))).mean(dim=2)
        else:
            features = self.lifter.features(self._framed(_clips(self._whole(points, visible, present), length)))
        return pool(_joined(features, int(present.shape[1])), present, "mean")

    def _whole(self, points: Tensor, visible: Tensor, present: Tensor) -> Tensor:
        """Every joint in every frame. A hidden pelvis follows the other joints, and an empty frame its nearest."""
        centre = (points * visible).sum(dim=2) / visible.sum(dim=2).clamp(min=1)
        following = (centre - pool(centre, present, "mean")[:, None])[:, :, None]
        path = torch.where(visible[:, :, :1] > 0, points[:, :, :1], following)
        points = path + functional.pad(filled(points - path, visible, self.links)[:, :, 1:], (0, 0, 1, 0))
        count = int(points.shape[1])
        at = torch.arange(count, device=points.device)
        nearest = ((at[:, None] - at).abs() + count * (present[:, None] == 0)).argmin(dim=2)
        return points.gather(1, nearest[:, :, None, None].expand_as(points))

    def _framed(self, clips: Tensor) -> Tensor:
        """A window has lost its place in the picture, so for image coordinates each clip is put in the middle."""
        if self.by_body:
            return normalise_body(clips)
        return _HEIGHT_IN_PICTURE * (clips - clips[:, :, :1].mean(dim=1, keepdim=True))


def _clips(values: Tensor, length: int) -> Tensor:
    """[batch, frame, ...] as [batch * clip, length, ...]. The last clip ends with the window, so it may overlap."""
    count = int(values.shape[1])
    starts = [min(start, count - length) for start in range(0, count, length)]
    return torch.stack([values[:, start : start + length] for start in starts], dim=1).flatten(0, 1)


def _joined(features: Tensor, count: int) -> Tensor:
    """The clips' features [batch * clip, length, channel] as [batch, count, channel], with each frame once."""
    length = int(features.shape[1])
    whole, rest = divmod(count, length)
    features = rearrange(features, "(n clip) t c -> n (clip t) c", clip=whole + bool(rest))
    return torch.cat([features[:, : whole * length], features[:, -rest:]], dim=1) if rest else features


def _boxed(clips: Tensor, visible: Tensor) -> Tensor:
    """CARE-PD's input: the longer side of each clip's box spans -1 to 1. Hidden joints are 0, with no confidence."""
    low = torch.where(visible > 0, clips, _FAR).amin(dim=(1, 2), keepdim=True)
    high = torch.where(visible > 0, clips, -_FAR).amax(dim=(1, 2), keepdim=True)
    side = (high - low).amax(dim=3, keepdim=True).clamp(min=_SMALLEST_BOX)
    return torch.cat([torch.where(visible > 0, (2 * clips - low - high) / side, 0.0), visible], dim=-1)


def encoder_spec(model: "LifterModel | TurnModel") -> dict[str, Any]:
    """The backbone that holds this model's lifter."""
    tracks = model.preprocess
    return {
        TARGET: f"{LifterEncoder.__module__}.{LifterEncoder.__name__}",
        "lifter": model.lifter,
        "frames": getattr(model, "frames", 1),  # a turn model's lifter takes any number
        "joints": list(tracks.joints),
        "coordinates": tracks.coordinates,
    }


def encoder_of(model: "LifterModel | TurnModel") -> Encoder:
    """It reads plain 2D windows, with the lifter's joints and rate."""
    tracks = model.preprocess
    return Encoder(WindowFormat(joints=tracks.joints, dimensions=2, fps=tracks.fps), (), encoder_spec(model))


def encoder_weights(model: "LifterModel | TurnModel", weights: Weights) -> Weights:
    """That backbone's state dict, from the weights of one of the model's members."""
    encoder = build_backbone(encoder_spec(model), Layout(model.preprocess.joints), in_channels=3)
    return {name: weights[name] for name in encoder.state_dict() if name in weights}
