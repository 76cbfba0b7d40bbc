"""Import a published Strided Transformer or MotionAGFormer checkpoint as a model."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdnet.datasets.cohort import ANGLE_BINS
from pdnet.datasets.samples import CohortInfo
from pdnet.errors import PdnetError, listed
from pdnet.io.checkpoints import read_checkpoint
from pdnet.io.files import file_digest, file_errors
from pdnet.io.model_folder import Weights
from pdnet.io.npz import read_npz
from pdnet.models.lifter_model import MOTIONAGFORMER, LifterModel, Parts
from pdnet.models.neural_model import drifting_joints
from pdnet.registry import TARGET
from pdnet.skeleton import get_layout
from pdnet.tasks.angles import TurningAngle
from pdnet.transforms.tracks import Tracks

if TYPE_CHECKING:
    from pdnet.models.motionagformer import MotionAGFormer

_HUMAN36M = "its authors trained theirs on Human3.6M S1 and S5 to S8, which is licensed for academic use only"
_MPI_NAME = re.compile(r"(?<![a-z])(mpi|3dhp)(?![a-z])", re.IGNORECASE)
_MPI_PELVIS = 14  # its place among MPI-INF-3DHP's joints
_AT_ORIGIN = 0.2  # of the joints' median distance from it
_STRIDES = {27: (3, 3, 3), 351: (3, 9, 13)}
_RENAMES = {
    r"^encoder\.": "embed.",
    r"^Transformer\.pos_embedding": "positions.0",
    r"^Transformer_reduce\.model\.pos_embedding_": "positions.",
    r"^Transformer\.model\.layers": "full",
    r"^Transformer_reduce\.model\.layers": "strided",
    r"^fcn_1\.": "sequence_head.",
    r"^fcn\.": "centre_head.",
    r"self_attn\.linears": "attention",
    r"feed_forward\.w_1": "expand",
    r"feed_forward\.w_2": "contract",
    r"sublayer\.(\d)\.norm\.a_2": r"norms.\1.weight",
    r"sublayer\.(\d)\.norm\.b_2": r"norms.\1.bias",
}


@dataclass(frozen=True)
class _Found:
    """What a checkpoint tells of its lifter. `state` has the names of pdnet's network."""

    network: dict[str, Any]
    frames: int
    state: Weights
    credit: str


def import_published(path: Path, heads: int, fps: float, strides: tuple[int, ...] | None = None) -> LifterModel:
    """`path` is a PyTorch checkpoint, or an .npz with its arrays under `state/`."""
    state = _state_in(path)
    with file_errors(path):
        if unusable := [name for name, value in state.items() if not np.isfinite(value).all()]:
            raise PdnetError(f"some of its weights are not finite: {listed(unusable, 3)}")
        if "Transformer.pos_embedding" in state:
            found = _strided(state, strides)
        elif any(".att_spatial." in name for name in state):
            if strides is not None:
                raise PdnetError("it holds a MotionAGFormer, which has no strides")
            found = _motionagformer(state)
        else:
            raise PdnetError(
                "it is not a checkpoint of a Strided Transformer, whose refine file is not needed, "
                f"or of a MotionAGFormer; it holds {listed(state, 3) or 'no weights'}"
            )
        weights = {f"lifter.{name}": value for name, value in found.state.items()}
        tracks = Tracks(joints=get_layout("h36m17").joints, fps=fps, coordinates="image")
        parts: Parts = ("hips", "shoulders")
        lifter = found.network | {"heads": heads}
        model = LifterModel(
            task=TurningAngle(), preprocess=tracks, lifter=lifter, frames=found.frames, parts=parts, angle="net"
        )
        network = model.network(weights)
        if model.whole_clips and (_MPI_NAME.search(path.name) or _has_mpi_root(network.lifter, found.frames)):
            raise PdnetError(
                "by its name or its poses it was trained on MPI-INF-3DHP, whose joints are in another order; "
                "use the checkpoint for Human3.6M"
            )
    cohort = CohortInfo(
        name="imported",
        classes=ANGLE_BINS,
        ordered=True,
        simulated=False,
        credit=found.credit,
        fingerprint=file_digest(path),
        task="lifting",
    )
    return replace(model, members=[weights], cohort=cohort)


def _state_in(path: Path) -> Weights:
    if path.suffix.lower() == ".npz":
        arrays = read_npz(path).items()
        return {
            name.removeprefix("state/").removeprefix("module."): value
            for name, value in arrays
            if name.startswith("state/") and value.dtype.kind in "fiu"
        }
    tensors = read_checkpoint(path).items()
    return {name: (value.float() if value.is_floating_point() else value).detach().numpy() for name, value in tensors}


def _length(state: Weights, name: str, axis: int = 0) -> int:
    if name not in state or state[name].ndim <= axis:
        raise PdnetError(f"it is not laid out as the published network is: {name} is missing or has another shape")
    return state[name].shape[axis]


def _count(state: Weights, pattern: str) -> int:
    return sum(bool(re.fullmatch(pattern, name)) for name in state)


def _strided(state: Weights, strides: tuple[int, ...] | None) -> _Found:
    """The refinement step is left out."""
    frames = _length(state, "Transformer.pos_embedding", 1)
    if strides is None and frames not in _STRIDES:
        raise PdnetError(f"give the strides=[A,B,C] with which these {frames} frames were trained")
    network = {
        TARGET: "pdnet.models.strided.StridedTransformer",
        "width": _length(state, "Transformer.pos_embedding", 2),
        "hidden": _length(state, "Transformer.model.layers.0.feed_forward.w_1.bias"),
        "layers": _count(state, r"Transformer\.model\.layers\.\d+\.feed_forward\.w_1\.bias"),
        "strides": list(strides or _STRIDES[frames]),
        "dropout": 0.1,
    }
    renamed: Weights = {}
    for name, value in state.items():
        if ".model.norm." not in name:  # stored, and never applied
            for pattern, replacement in _RENAMES.items():
                name = re.sub(pattern, replacement, name)
            renamed[name] = value[..., 0] if value.ndim == 3 and value.shape[2] == 1 else value
    return _Found(network, frames, renamed, f"a Strided Transformer checkpoint; {_HUMAN36M}")


def _motionagformer(state: Weights) -> _Found:
    network = {
        TARGET: MOTIONAGFORMER,
        "width": _length(state, "joints_embed.bias"),
        "representation": _length(state, "rep_logit.fc.bias"),
        "layers": _count(state, r"layers\.\d+\.att_spatial\.norm1\.bias"),
    }
    frames = _length(state, "layers.0.graph_temporal.mixer.batch_norm.bias")
    credit = "a MotionAGFormer checkpoint (Mehraban, Adeli and Taati 2024), whose code is under Apache-2.0"
    return _Found(network, frames, state, f"{credit}; {_HUMAN36M}")


def _has_mpi_root(network: "MotionAGFormer", frames: int) -> bool:
    """Both datasets' checkpoints have the same shapes, but each has learned to put its own pelvis at the origin."""
    import torch

    points = torch.from_numpy(drifting_joints((1, frames, len(get_layout("h36m17").joints), 3), masked=True))
    with torch.no_grad():
        distances = network.head(network.represent(points)).norm(dim=-1).mean(dim=(0, 1))
    return bool(distances.argmin() == _MPI_PELVIS and distances.min() < _AT_ORIGIN * distances.median())
