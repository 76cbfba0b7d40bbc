"""MotionAGFormer (Mehraban, Adeli and Taati 2024). Its parameters have the names of the published checkpoints."""

from collections import OrderedDict
from typing import Annotated

import torch
from einops import rearrange
from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from pdnet.errors import PdnetError
from pdnet.models.backbone import picked
from pdnet.models.lifters import H36M_FOCAL, Lifter
from pdnet.settings import Count, checked

# Each Human3.6M joint's parent, from the second joint on.
_PARENTS = (0, 1, 2, 0, 4, 5, 0, 7, 8, 9, 8, 11, 12, 8, 14, 15)
# The published graph lacks these three links in this direction, and its weights were trained that way.
_UNLINKED = ((0, 4), (8, 11), (8, 14))
_JOINTS = 1 + len(_PARENTS)
_LEG_BONE_ENDS = (2, 3, 5, 6)  # the knees and ankles
_LEG_BONE_M = 0.45  # an adult's thigh or shank
_NEIGHBOURS = 2  # of a frame in the temporal graph
_ROUNDING = 1e-6  # frames of padding tie, and rounding must not choose among them
_MLP_RATIO = 4
_FIRST_SCALE = 1e-5


def _normalised(links: Tensor) -> Tensor:
    """[..., node, node] links, scaled on both sides by the inverse root of their row sums."""
    scale = links.sum(dim=-1, keepdim=True).rsqrt()
    return scale * links * scale.transpose(-1, -2)


class Attention(nn.Module):
    """Self-attention on [sequence, node, channel]."""

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.qkv = nn.Linear(width, 3 * width, bias=False)
        self.proj = nn.Linear(width, width)
        self.heads = heads

    def forward(self, x: Tensor) -> Tensor:
        query, key, value = rearrange(self.qkv(x), "n t (part h c) -> part n h t c", part=3, h=self.heads).unbind()
        return self.proj(rearrange(functional.scaled_dot_product_attention(query, key, value), "n h t c -> n t (h c)"))


class FrameGraph(nn.Module):
    """A graph convolution on [sequence, node, channel], in which each node is linked to those most like it."""

    def __init__(self, width: int, nodes: int) -> None:
        super().__init__()
        self.U = nn.Linear(width, width)
        self.V = nn.Linear(width, width)
        self.batch_norm = nn.BatchNorm1d(nodes)

    def links(self, x: Tensor) -> Tensor:
        # In half precision many frames would tie. The meta device has no autocast to turn off.
        with torch.autocast("cpu" if x.is_meta else x.device.type, enabled=False):
            x = x.detach().float()
            likeness = x @ x.transpose(1, 2)
            least = likeness.topk(_NEIGHBOURS).values[..., -1:]
            return _normalised((likeness >= least - _ROUNDING * least.abs()).float())

    def forward(self, x: Tensor) -> Tensor:
        return (x + self.batch_norm(self.links(x).to(x.dtype) @ self.V(x) + self.U(x))).relu()


class BoneGraph(FrameGraph):
    """The same, with the bones as its links."""

    bones: Tensor

    def __init__(self, width: int) -> None:
        super().__init__(width, _JOINTS)
        bones = torch.zeros(_JOINTS, _JOINTS)
        for joint, parent in enumerate(_PARENTS, 1):
            bones[joint, parent] = 1
            bones[parent, joint] = (parent, joint) not in _UNLINKED
        self.register_buffer("bones", _normalised(bones), persistent=False)

    def links(self, x: Tensor) -> Tensor:
        return self.bones


class Block(nn.Module):
    """A mixer along the last axis but one of [batch, other, node, channel], and a feed-forward step."""

    def __init__(self, width: int, mixer: nn.Module) -> None:
        super().__init__()
        self.layer_scale_1, self.layer_scale_2 = (nn.Parameter(torch.full((width,), _FIRST_SCALE)) for _ in range(2))
        self.norm1, self.norm2 = (nn.LayerNorm(width) for _ in range(2))
        self.mixer = mixer
        hidden = _MLP_RATIO * width
        self.mlp = nn.Sequential(OrderedDict(fc1=nn.Linear(width, hidden), act=nn.GELU(), fc2=nn.Linear(hidden, width)))

    def forward(self, x: Tensor) -> Tensor:
        x = x + self.layer_scale_1 * self.mixer(self.norm1(x).flatten(0, 1)).reshape(x.shape)
        return x + self.layer_scale_2 * self.mlp(self.norm2(x))


class Layer(nn.Module):
    """An attention branch and a graph branch on [batch, frame, joint, channel], mixed anew for each token."""

    def __init__(self, width: int, heads: int, frames: int) -> None:
        super().__init__()
        self.att_spatial = Block(width, Attention(width, heads))
        self.att_temporal = Block(width, Attention(width, heads))
        self.graph_spatial = Block(width, BoneGraph(width))
        self.graph_temporal = Block(width, FrameGraph(width, frames))
        self.fusion = nn.Linear(2 * width, 2)

    def forward(self, x: Tensor) -> Tensor:
        attended = self.att_temporal(self.att_spatial(x).transpose(1, 2)).transpose(1, 2)
        linked = self.graph_temporal(self.graph_spatial(x).transpose(1, 2)).transpose(1, 2)
        shares = self.fusion(torch.cat([attended, linked], dim=-1)).softmax(dim=-1)
        return shares[..., :1] * attended + shares[..., 1:] * linked


class MotionAGFormer(Lifter):
    """It reads Human3.6M's joints in image coordinates. The defaults are those of MotionAGFormer-S."""

    @checked
    def __init__(
        self,
        *,
        joints: Count,
        frames: Annotated[int, Field(ge=_NEIGHBOURS)],
        width: Count = 64,
        representation: Count = 512,
        heads: Count = 8,
        layers: Count = 26,
    ) -> None:
        super().__init__()
        if joints != _JOINTS:
            raise PdnetError(f"MotionAGFormer reads the {_JOINTS} joints of Human3.6M; got {joints}")
        if width % heads:
            raise PdnetError(f"MotionAGFormer needs heads that divide its width of {width}; got {heads}")
        self.pos_embed = nn.Parameter(torch.zeros(1, joints, width))
        self.joints_embed = nn.Linear(3, width)
        self.layers = nn.Sequential(*(Layer(width, heads, frames) for _ in range(layers)))
        self.norm = nn.LayerNorm(width)
        self.rep_logit = nn.Sequential(OrderedDict(fc=nn.Linear(width, representation), act=nn.Tanh()))
        self.head = nn.Linear(representation, 3)
        self.out_features = representation

    def represent(self, detections: Tensor) -> Tensor:
        """[batch, frame, joint, 3] as x, y and confidence, to [batch, frame, joint, representation]."""
        return self.rep_logit(self.norm(self.layers(self.joints_embed(detections) + self.pos_embed)))

    def drop_heads(self) -> None:
        del self.head

    def forward(self, keypoints: Tensor) -> tuple[Tensor, Tensor]:
        """A track has no gaps and no confidences. Like its authors, this then gives every joint a confidence of 1."""
        detections = functional.pad(keypoints, (0, 1), value=1.0)
        poses = in_metres(self.head(self.represent(detections)), keypoints[:, :, :1])
        return poses[:, int(poses.shape[1]) // 2], poses


def in_metres(pictured: Tensor, pelvis: Tensor) -> Tensor:
    """The network's poses [..., joint, 3] in the frame of a camera like Human3.6M's, with legs of a usual length.

    pictured: each joint's offset from the pelvis in the picture, and its depth at the pelvis's scale.
    pelvis: [..., 1, 2], its place in the picture. Both are in half widths of the picture, which tell no true size.
    """
    pictured = pictured - pictured[..., :1, :]
    offset, depth = pictured[..., :2], pictured[..., 2:]
    poses = torch.cat([offset + (pelvis + offset) * depth / H36M_FOCAL, depth], dim=-1)
    bones = picked(poses, _LEG_BONE_ENDS, -2) - picked(poses, [_PARENTS[end - 1] for end in _LEG_BONE_ENDS], -2)
    length = (bones.square().sum(dim=-1, keepdim=True) + 1e-12).sqrt().mean(dim=-2, keepdim=True)
    return poses * _LEG_BONE_M / length
