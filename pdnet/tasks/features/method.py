"""Classification by classical models on named features."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from pdnet.datasets.samples import Samples
from pdnet.evaluation.scoring import Scoring
from pdnet.inference.method import Batch, Exported, Method, Runner, Weights
from pdnet.measures.deng import DengFeatures
from pdnet.measures.features import GivenFeatures
from pdnet.measures.gait import GaitFeatures
from pdnet.measures.tapping import TappingFeatures
from pdnet.measures.tug import TugFeatures
from pdnet.measures.wrist_features import WristFeatures
from pdnet.settings import settings
from pdnet.tasks.classes.scoring import ClassesScoring
from pdnet.tasks.features.committee import Committee, FoldModel
from pdnet.tasks.features.estimators import load_estimator

if TYPE_CHECKING:
    from onnx import ModelProto

AnyFeatures = Annotated[
    DengFeatures | GaitFeatures | TappingFeatures | TugFeatures | WristFeatures | GivenFeatures,
    Field(discriminator="kind"),
]

_AVERAGE = re.compile("_(mean|median|overall_peak_log_power)(_m..)?$")
_MARGIN_WIDTHS = (0.5, 5.0)


def recording_means(values: np.ndarray, sample: np.ndarray) -> np.ndarray:
    return pd.DataFrame(values.astype(float)).groupby(sample).mean().to_numpy(dtype=np.float32)


@settings
class FeaturesMethod(Method):
    """With `pool`, a recording's segments are averaged before the classifier; otherwise their probabilities are."""

    preprocess: AnyFeatures
    name: str
    pool: bool

    @property
    def scoring(self) -> Scoring:
        return ClassesScoring(self.classes, self.ordered)

    @property
    def last_output(self) -> str:
        """In words."""
        return f"the probability of {self.classes[-1].replace('_', ' ')}"

    def member(self, weights: Weights) -> FoldModel:
        return Committee.of(weights)

    def describe(self) -> str:
        return f"{self.name} on {len(self.preprocess.names)} features"

    def runner(self, members: Sequence[Weights]) -> Runner:
        committees = [self.member(weights) for weights in members]
        return lambda x: [np.mean([committee(x) for committee in committees], axis=0)]

    def holds_training_rows(self, members: Sequence[Weights]) -> bool:
        from pdnet.models.training_rows import holds_training_rows

        stored = (value for weights in members for name, value in weights.items() if name.endswith("estimator"))
        return any(holds_training_rows(load_estimator(content)) for content in stored)

    def to_onnx(self, members: Sequence[Weights]) -> "ModelProto":
        from pdnet.tasks.features.sklearn_onnx import committees_graph

        return committees_graph([Committee.of(weights) for weights in members])

    def export(self, members: Sequence[Weights]) -> Exported:
        scaler = self.member(members[0]).scaler

        def example(batch: int) -> np.ndarray:
            rng, shape = np.random.default_rng(batch), (batch, len(scaler.mean))
            values = scaler.mean + np.nan_to_num(scaler.spread, posinf=0) * rng.normal(size=shape)
            return np.where(rng.random(shape) < 0.05, np.nan, values).astype(np.float32)

        return Exported(self.to_onnx(members), example)

    def batch(self, samples: Samples) -> Batch:
        if self.pool:
            return Batch.of(recording_means(samples.windows, samples.sample))
        return Batch.of(samples.windows, samples.sample)

    def predict_with(self, samples: Samples, run: Runner) -> pd.DataFrame:
        if self.pool:
            return self.scoring.table(run(recording_means(samples.windows, samples.sample))[0].astype(float))
        return self.scoring.table(
            pd.DataFrame(run(samples.windows)[0], dtype=float).groupby(samples.sample).mean().to_numpy()
        )

    def traits(self, samples: Samples) -> pd.DataFrame:
        means = pd.DataFrame(recording_means(samples.windows, samples.sample), columns=list(self.preprocess.names))
        return super().traits(samples).join(means)

    def margin(self, trait: str, width: float, recordings: int) -> float:
        """The more features and the fewer recordings, the further some feature strays by chance."""
        if trait not in self.preprocess.names:
            return super().margin(trait, width, recordings)
        if not width:  # a model ignores a feature that never varied
            return np.inf
        widths = np.clip(len(self.preprocess.names) / max(recordings, 1), *_MARGIN_WIDTHS)
        # An average strays less than a spread or an extreme.
        most = super().margin(trait, width, recordings) if _AVERAGE.search(trait) else np.inf
        return min(float(widths * width), most)
