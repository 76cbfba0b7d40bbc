"""Import a published Strided Transformer checkpoint as a model."""

import re
from dataclasses import replace
from pathlib import Path

from pdnet.datasets.cohort import ANGLE_BINS
from pdnet.datasets.samples import CohortInfo
from pdnet.errors import PdnetError
from pdnet.io.checkpoints import read_checkpoint
from pdnet.io.files import file_digest, file_errors
from pdnet.io.model_folder import Weights
from pdnet.io.npz import read_npz
from pdnet.models.lifter_model import LifterModel, Parts
from pdnet.skeleton import get_layout
from pdnet.tasks.angles import TurningAngle
from pdnet.transforms.tracks import Tracks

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


def import_strided(path: Path, strides: tuple[int, ...] | None = None) -> LifterModel:
    """`path` is a .pth state dict, or an .npz with its arrays under `state/`. The refinement step is left out."""
    if path.suffix.lower() == ".npz":
        state = {name.removeprefix("state/"): value for name, value in read_npz(path).items() if "state/" in name}
    else:
        state = {name: value.numpy() for name, value in read_checkpoint(path).items()}
    weights: Weights = {}
    for name, value in state.items():
        if ".model.norm." not in name:  # stored, and never applied
            for pattern, replacement in _RENAMES.items():
                name = re.sub(pattern, replacement, name)
            weights[f"lifter.{name}"] = value[..., 0] if value.ndim == 3 and value.shape[2] == 1 else value
    with file_errors(path):
        if not {"lifter.positions.0", "lifter.full.0.expand.bias"} <= set(weights):
            raise PdnetError("it is not a Strided Transformer checkpoint; the refine file is not needed")
        _, frames, width = weights["lifter.positions.0"].shape
        if strides is None and frames not in _STRIDES:
            raise PdnetError(f"give the strides=[A,B,C] with which these {frames} frames were trained")
        network = {
            "_target_": "pdnet.models.strided.StridedTransformer",
            "width": width,
            "hidden": len(weights["lifter.full.0.expand.bias"]),
            "heads": 8,
            "layers": sum(bool(re.fullmatch(r"lifter\.full\.\d+\.expand\.bias", name)) for name in weights),
            "strides": list(strides or _STRIDES[frames]),
            "dropout": 0.1,
        }
        tracks = Tracks(joints=get_layout("h36m17").joints, fps=50, coordinates="image")
        parts: Parts = ("hips", "shoulders")
        model = LifterModel(
            task=TurningAngle(), preprocess=tracks, lifter=network, frames=frames, parts=parts, angle="net"
        )
        model.network(weights)
    cohort = CohortInfo(
        name="imported",
        classes=ANGLE_BINS,
        ordered=True,
        simulated=False,
        credit="a Strided Transformer checkpoint; its authors trained theirs on Human3.6M S1 and S5 to S8",
        fingerprint=file_digest(path),
        task="lifting",
    )
    return replace(model, members=[weights], cohort=cohort)
