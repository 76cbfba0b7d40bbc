"""The mistakes of a pose detector."""

from dataclasses import replace

import numpy as np

from pdnet.preprocess.size import body_height
from pdnet.settings import NonNegative, Share, settings
from pdnet.skeleton import PoseSequence

_LOWER_LEG = ("knee", "ankle", "heel", "toe")
_MAX_BURST_S = 0.2


@settings
class Detector:
    """`noise` is in body heights. `dropout` and `swaps` are rough shares of frames, hit in short bursts."""

    noise: NonNegative = 0.004
    dropout: Share = 0.02
    swaps: Share = 0.03

    def observe(self, sequence: PoseSequence, rng: np.random.Generator) -> tuple[PoseSequence, np.ndarray]:
        """Corrupt 2D keypoints. Also returns the frames in which the legs were swapped."""
        shape = sequence.confidence.shape
        points = sequence.keypoints + rng.normal(0, self.noise * body_height(sequence), (*shape, 2))
        swapped = _bursts(len(sequence), self.swaps, sequence.fps, rng)
        order = np.where(
            [joint.endswith(_LOWER_LEG) for joint in sequence.joints], sequence.layout.mirror, range(shape[1])
        )
        points[swapped] = points[swapped][:, order]
        for joint in range(shape[1]):
            points[_bursts(len(sequence), self.dropout, sequence.fps, rng), joint] = np.nan
        return replace(sequence, keypoints=points, confidence=rng.uniform(0.6, 0.95, shape)), swapped


def _bursts(frames: int, share: float, fps: float, rng: np.random.Generator) -> np.ndarray:
    hit = np.zeros(frames, dtype=bool)
    longest = max(1, round(_MAX_BURST_S * fps))
    for start in np.flatnonzero(rng.random(frames) < 2 * share / (longest + 1)):
        hit[start : start + rng.integers(1, longest + 1)] = True
    return hit
