"""Networks that put a backbone and a linear head on windows of keypoints, whatever the head predicts."""

from abc import abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from pdnet.datasets.pairs import list_examples, memberships, network_input
from pdnet.datasets.samples import Samples
from pdnet.errors import PdnetError
from pdnet.evaluation.metrics import ratio
from pdnet.inference.method import Batch, LifterShape, NetworkMethod, Runner, Weights, in_batches
from pdnet.preprocess.movement import describe_windows
from pdnet.preprocess.pipeline import Preprocessing
from pdnet.settings import Share, build, settings
from pdnet.skeleton import Layout

if TYPE_CHECKING:
    from pdnet.models.lifted import LiftedWindows
    from pdnet.models.windows import WindowNetwork

Fusion = Literal["mean_difference", "concatenate"]
_NAMES = {"STGCN": "ST-GCN", "STGCNPP": "ST-GCN++", "CTRGCN": "CTR-GCN"}


@settings
class WindowMethod(NetworkMethod):
    """evidence_has_sign: a joint counts in a heatmap only if it raises the `evidence`; otherwise any effect counts."""

    evidence_has_sign: ClassVar[bool] = True

    preprocess: Preprocessing
    backbone: dict[str, Any]
    siamese: bool
    inputs: Annotated[tuple[Annotated[str, Field(pattern="^(joint|bone|velocity|shake)$")], ...], Field(min_length=1)]
    dropout: Share
    fusion: Fusion = "mean_difference"
    linear: bool = False
    lifter: LifterShape | None = None

    @property
    @abstractmethod
    def outputs(self) -> int:
        """The width of the head."""

    @abstractmethod
    def evidence(self, predictions: pd.Series) -> np.ndarray:
        """[sample, output] weights: a heatmap explains that weighted sum of the head's outputs."""

    @property
    def input_shape(self) -> tuple[int, ...]:
        return (self.views, self.preprocess.window_frames, len(self.preprocess.joints), self.preprocess.dimensions + 1)

    @property
    def views(self) -> int:
        return 2 if self.siamese else 1

    @property
    def layout(self) -> Layout:
        return self.preprocess.layout

    def directions(self, samples: Samples) -> np.ndarray | None:
        """Each window's direction, for a network to which the order of its views matters."""
        return samples.direction if self.fusion == "concatenate" else None

    def describe(self) -> str:
        name = str(self.backbone["_target_"]).replace(":", ".").rpartition(".")[2]
        inputs = f"{'lifted ' if self.lifter else ''}{', '.join(self.inputs)} inputs"
        path = ", with a linear path" if self.linear else ""
        return f"{'Siamese ' if self.siamese else ''}{_NAMES.get(name, name)} on {inputs}{path}"

    def network(self, weights: Weights | None = None, *, trusted: bool = False) -> "WindowNetwork":
        """A new network, or with `weights` a trained one in evaluation mode."""
        from pdnet.models.backbone import Backbone
        from pdnet.models.inputs import InputFeatures
        from pdnet.models.linear import LinearPath
        from pdnet.models.state import load_state
        from pdnet.models.windows import Concatenated, Siamese, WindowNetwork

        seen = replace(self.preprocess, dimensions=3) if self.lifter else self.preprocess
        features = InputFeatures(self.layout, self.inputs, seen.fps, seen.dimensions, seen.root)  # type: ignore[arg-type]
        shape = {"layout": self.layout, "in_channels": features.out_channels}
        backbone = build(self.backbone, Backbone, "model.backbone", trusted=trusted, **shape)
        if not hasattr(backbone, "out_features"):
            raise PdnetError(
                f"model.backbone: {type(backbone).__name__} must set out_features, the width of its output"
            )
        paired = Concatenated if self.fusion == "concatenate" else Siamese
        path = (self.layout, seen.fps, seen.root, seen.reflection, self.outputs)
        linear = LinearPath(*path, timed=seen.max_windows == 1) if self.linear else None
        parts = (features, backbone, self.outputs, self.dropout, linear, self._lifted(trusted))
        network = (paired if self.siamese else WindowNetwork)(*parts)
        return network if weights is None else load_state(network, weights)

    def _lifted(self, trusted: bool) -> "LiftedWindows | None":
        from pdnet.models.lifted import LiftedWindows
        from pdnet.models.lifters import FramedLifter, Lifter

        if self.lifter is None:
            return None
        shape = {"joints": len(self.layout.joints), "frames": self.lifter.frames}
        lifter = build(self.lifter.network, Lifter, "model.lifter", trusted=trusted, **shape)
        return LiftedWindows(FramedLifter(lifter, self.layout.mirror, by_body=True), self.lifter.frames, self.layout)

    def batch(self, samples: Samples) -> Batch:
        examples = list_examples(samples, self.views)
        values = network_input(samples.rows, examples, self.preprocess, self.directions(samples))
        return Batch(values, *memberships(samples, examples))

    def run_examples(self, samples: Samples, run: Runner) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The members' outputs [example, member, ...], and parallel arrays of (example, sample)."""
        examples, direction = list_examples(samples, self.views), self.directions(samples)
        outputs = in_batches(
            lambda rows: run(network_input(samples.rows, rows, self.preprocess, direction))[1], examples
        )
        return outputs, *memberships(samples, examples)

    def movement(self, samples: Samples) -> pd.DataFrame:
        blocks = [describe_windows(block.astype(float), self.preprocess) for block in samples.rows.blocks()]
        return pd.concat(map(pd.DataFrame, blocks), ignore_index=True).groupby(samples.sample).mean()

    def traits(self, samples: Samples) -> pd.DataFrame:
        each = pd.concat(map(self._window_traits, samples.rows.blocks()), ignore_index=True)
        return super().traits(samples).join(each.groupby(samples.sample).mean())

    def _window_traits(self, windows: np.ndarray) -> pd.DataFrame:
        points, visible = windows[..., :-1], windows[..., -1:]
        anchor = self.preprocess.anchor
        present = visible.max(axis=2)
        offsets = ratio(((points - points[:, :, [anchor]]) * visible).sum(axis=1), visible.sum(axis=1))
        travel = np.linalg.norm(np.diff(points[:, :, anchor], axis=1), axis=2, keepdims=True) * present[:, 1:]
        columns = {"speed": self.preprocess.fps * ratio(travel.sum(axis=1), present.sum(axis=1))[:, 0]}
        for joint, (x, y, *_) in zip(self.preprocess.joints, offsets.transpose(1, 2, 0), strict=True):
            if joint.endswith(("neck", "shoulder", "ankle")):
                name = joint.replace("_", " ")
                columns |= {f"{name} height": y, f"{name} sideways offset": np.abs(x)}
        return pd.DataFrame(columns)
