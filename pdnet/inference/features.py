"""Classification by classical models on named features."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from pdnet.datasets.samples import Samples
from pdnet.errors import PdnetError
from pdnet.inference.estimators import dump_estimator, load_estimator
from pdnet.inference.method import Exported, Method, Runner, Weights
from pdnet.measures.deng import DengFeatures
from pdnet.measures.features import GivenFeatures
from pdnet.measures.gait import GaitFeatures
from pdnet.measures.tapping import TappingFeatures
from pdnet.measures.tug import TugFeatures
from pdnet.models.committees import Voice, vote
from pdnet.models.scaler import LIMIT, Scaler
from pdnet.settings import settings

AnyFeatures = Annotated[
    DengFeatures | GaitFeatures | TappingFeatures | TugFeatures | GivenFeatures, Field(discriminator="kind")
]


@dataclass(frozen=True)
class Committee:
    """One fold's fitted model."""

    scaler: Scaler
    voices: list[Voice]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return vote(self.voices, self.scaler(x))

    @property
    def columns(self) -> np.ndarray:
        return np.unique(np.concatenate([voice.columns for voice in self.voices]))

    def weights(self) -> Weights:
        stored = dict(vars(self.scaler))
        for index, voice in enumerate(self.voices):
            arrays = vars(voice) | {"estimator": dump_estimator(voice.estimator)}
            stored |= {f"voice{index}.{name}": value for name, value in arrays.items()}
        return stored

    @classmethod
    def of(cls, weights: Weights) -> "Committee":
        try:
            names = [f"voice{index}" for index in range(sum(name.endswith(".estimator") for name in weights))]
            parts = [[weights[f"{name}.{part}"] for part in ("estimator", "columns", "matrix")] for name in names]
            return cls(
                Scaler(weights["mean"], weights["spread"]), [Voice(load_estimator(e), c, m) for e, c, m in parts]
            )
        except KeyError as error:
            raise PdnetError(f"the weights do not fit the model: no {error}") from None


def recording_means(values: np.ndarray, sample: np.ndarray) -> np.ndarray:
    return pd.DataFrame(values.astype(float)).groupby(sample).mean().to_numpy(dtype=np.float32)


@settings
class FeatureClassifier(Method):
    """With `pool`, a recording's segments are averaged before the classifier; otherwise their probabilities are."""

    preprocess: AnyFeatures
    name: str
    pool: bool

    def describe(self) -> str:
        return f"{self.name} on {len(self.preprocess.names)} features"

    def runner(self, members: Sequence[Weights]) -> Runner:
        committees = [Committee.of(weights) for weights in members]
        return lambda x: [np.mean([committee(x) for committee in committees], axis=0)]

    def export(self, members: Sequence[Weights]) -> Exported:
        from pdnet.inference.sklearn_onnx import to_onnx

        committees = [Committee.of(weights) for weights in members]
        scaler = committees[0].scaler

        def example(batch: int) -> np.ndarray:
            rng, shape = np.random.default_rng(batch), (batch, len(scaler.mean))
            values = scaler.mean + np.nan_to_num(scaler.spread, posinf=0) * rng.normal(size=shape)
            return np.where(rng.random(shape) < 0.05, np.nan, values).astype(np.float32)

        return Exported(to_onnx(committees, LIMIT), example)

    def predict_with(self, samples: Samples, run: Runner) -> pd.DataFrame:
        if self.pool:
            return self.scoring.table(run(recording_means(samples.windows, samples.sample))[0].astype(float))
        return self.scoring.table(
            pd.DataFrame(run(samples.windows)[0], dtype=float).groupby(samples.sample).mean().to_numpy()
        )

    def traits(self, samples: Samples) -> pd.DataFrame:
        means = pd.DataFrame(recording_means(samples.windows, samples.sample), columns=list(self.preprocess.names))
        return super().traits(samples).join(means.filter(regex="_(mean|median)(_m..)?$"))
