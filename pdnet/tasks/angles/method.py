"""The angle of a trimmed turn, from a network trained on labelled turns."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from pdnet.datasets.samples import Samples
from pdnet.inference.method import Batch, NetworkMethod, Runner, Weights, in_batches
from pdnet.inference.model import LABEL
from pdnet.preprocess.movement import DURATION, describe_tracks
from pdnet.preprocess.tracks import IMAGE, Tracks
from pdnet.settings import Count, Share, build, settings
from pdnet.skeleton import Layout
from pdnet.tasks.angles.events import LIFTED, Turns
from pdnet.tasks.angles.scoring import AnglesScoring

if TYPE_CHECKING:
    from pdnet.models.ensemble import FlipEnsemble
    from pdnet.models.turn import TurnNetwork


def turn_clips(samples: Samples) -> np.ndarray:
    """[sample, frame, joint, 2] from tracks that were stretched to one length."""
    return samples.rows.mapped(lambda frames: frames[..., IMAGE]).reshape(
        len(samples.table), -1, samples.rows.shape[1], 2
    )


@settings
class AnglesMethod(NetworkMethod):
    reads_task: ClassVar[str] = "angle"

    preprocess: Tracks
    lifter: dict[str, Any]
    width: Count
    dropout: Share

    @property
    def scoring(self) -> AnglesScoring:
        return AnglesScoring()

    def describe(self) -> str:
        return "Turning-angle network"

    def network(self, weights: Weights | None = None) -> "TurnNetwork":
        from pdnet.models.lifters import ConvLifter
        from pdnet.models.state import load_state
        from pdnet.models.turn import TurnNetwork

        layout = Layout(self.preprocess.joints)
        lifter = build(self.lifter, ConvLifter, "model.lifter", joints=len(layout.joints), frames=1)
        network = TurnNetwork(lifter, layout, len(self.classes), self.width, self.dropout)
        return network if weights is None else load_state(network, weights)

    def graph(self, members: Sequence[Weights]) -> "FlipEnsemble":
        from pdnet.models.ensemble import FlipEnsemble

        shape = (self.preprocess.stretch_frames or 1, len(self.preprocess.joints), 2)
        return FlipEnsemble([self.network(weights) for weights in members], shape, "probabilities")

    def batch(self, samples: Samples) -> Batch:
        return Batch.of(turn_clips(samples))

    def predict_with(self, samples: Samples, run: Runner) -> pd.DataFrame:
        probabilities = in_batches(lambda clips: run(clips)[0], turn_clips(samples)).astype(float)
        expected = probabilities @ np.array(self.classes, dtype=float)
        return self.scoring.best_answers(probabilities).assign(expected_deg=expected)

    def events(self, ranges: Mapping[str, tuple[float, float]]) -> Turns:
        return Turns(self.preprocess, ranges[DURATION][1] if DURATION in ranges else None, ranges.get(LABEL))

    def movement(self, samples: Samples) -> pd.DataFrame:
        clips = turn_clips(samples).astype(float)
        found = describe_tracks(clips, self.preprocess.joints, clips.shape[1])
        lifted = samples.table.filter([LIFTED]).apply(pd.to_numeric, errors="coerce")
        return pd.DataFrame(found | {DURATION: samples.table["duration_s"]}).join(lifted)

    def traits(self, samples: Samples) -> pd.DataFrame:
        return super().traits(samples).assign(**{DURATION: samples.table["duration_s"]})
