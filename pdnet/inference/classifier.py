"""Classification by an ensemble of networks on windows."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from pdnet.datasets.pairs import gather, list_examples, memberships
from pdnet.datasets.samples import Samples
from pdnet.evaluation.metrics import ratio
from pdnet.evaluation.scoring import Aggregate, Scoring
from pdnet.inference.method import NetworkMethod, Runner, Weights, in_batches
from pdnet.preprocess.pipeline import ANCHOR, Preprocessing
from pdnet.settings import Share, build, settings
from pdnet.skeleton import Layout

if TYPE_CHECKING:
    from pdnet.models.classifier import Classifier
    from pdnet.models.ensemble import ClassEnsemble

Fusion = Literal["mean_difference", "concatenate"]


@settings
class NetworkClassifier(NetworkMethod):
    preprocess: Preprocessing
    backbone: dict[str, Any]
    siamese: bool
    inputs: Annotated[tuple[Annotated[str, Field(pattern="^(joint|bone|velocity)$")], ...], Field(min_length=1)]
    dropout: Share
    aggregate: Aggregate
    fusion: Fusion = "mean_difference"

    @property
    def views(self) -> int:
        return 2 if self.siamese else 1

    @property
    def layout(self) -> Layout:
        return Layout(self.preprocess.joints)

    @property
    def scoring(self) -> Scoring:
        return Scoring(self.classes, self.ordered, self.aggregate)

    def directions(self, samples: Samples) -> np.ndarray | None:
        """Each window's direction, for a network to which the order of its views matters."""
        return samples.direction if self.fusion == "concatenate" else None

    def describe(self) -> str:
        name = str(self.backbone["_target_"]).rpartition(".")[2].replace("STGCN", "ST-GCN")
        return f"{'Siamese ' * self.siamese}{name} on {', '.join(self.inputs)} inputs"

    def network(self, weights: Weights | None = None, *, trusted: bool = False) -> "Classifier":
        """A new network, or with `weights` a trained one in evaluation mode."""
        from pdnet.models.backbone import Backbone
        from pdnet.models.classifier import Classifier, Concatenated, Siamese
        from pdnet.models.inputs import InputFeatures
        from pdnet.models.state import load_state

        features = InputFeatures(self.layout, self.inputs, self.preprocess.fps)  # type: ignore[arg-type]
        shape = {"layout": self.layout, "in_channels": features.out_channels}
        backbone = build(self.backbone, Backbone, "model.backbone", trusted=trusted, **shape)
        paired = Concatenated if self.fusion == "concatenate" else Siamese
        network = (paired if self.siamese else Classifier)(features, backbone, len(self.classes), self.dropout)
        return network if weights is None else load_state(network, weights)

    def graph(self, members: Sequence[Weights]) -> "ClassEnsemble":
        from pdnet.models.ensemble import ClassEnsemble

        shape = (self.views, self.preprocess.window_frames, len(self.preprocess.joints), 3)
        return ClassEnsemble([self.network(weights) for weights in members], shape)

    def predict_with(self, samples: Samples, run: Runner) -> pd.DataFrame:
        """With votes, members vote on each example, and then examples vote on their recording."""
        examples, direction = list_examples(samples, self.views), self.directions(samples)
        members = in_batches(lambda batch: run(gather(samples.windows, batch, self.preprocess, direction))[1], examples)
        one_hot = np.eye(len(self.classes))
        probabilities = members.mean(axis=1, dtype=float)
        winners = self.scoring.table(probabilities, one_hot[members.argmax(axis=2)].sum(axis=1))["prediction"]
        example, sample = memberships(samples, examples)

        def by_sample(values: np.ndarray) -> pd.core.groupby.DataFrameGroupBy:
            return pd.DataFrame(values[example]).groupby(sample)

        votes = by_sample(one_hot[self.scoring.indices(winners)]).sum().to_numpy()
        return self.scoring.table(by_sample(probabilities).mean().to_numpy(), votes)

    def traits(self, samples: Samples) -> pd.DataFrame:
        points, visible = samples.windows[..., :2], samples.windows[..., 2:]
        anchor = self.preprocess.joints.index(ANCHOR)
        present = visible.max(axis=2)
        offsets = ratio(((points - points[:, :, [anchor]]) * visible).sum(axis=1), visible.sum(axis=1))
        travel = np.linalg.norm(np.diff(points[:, :, anchor], axis=1), axis=2, keepdims=True) * present[:, 1:]
        columns = {"speed": self.preprocess.fps * ratio(travel.sum(axis=1), present.sum(axis=1))[:, 0]}
        for joint, (x, y) in zip(self.preprocess.joints, offsets.transpose(1, 2, 0), strict=True):
            if joint.endswith(("neck", "shoulder", "ankle")):
                name = joint.replace("_", " ")
                columns |= {f"{name} height": y, f"{name} sideways offset": np.abs(x)}
        return super().traits(samples).join(pd.DataFrame(columns).groupby(samples.sample).mean())
