"""Simulated cohorts whose labels have a known cause, or none."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pdnet.datasets.simulator.rooms import SimulatedMotion
from pdnet.datasets.simulator.shuttle import SimulatedWalks
from pdnet.settings import settings
from pdnet.transforms.size import body_height


@settings
class ShuffledLabels(SimulatedWalks):
    def recordings(self, labelled=True):
        recordings = super().recordings(labelled)
        labels = np.random.default_rng(1).permutation([recording.label for recording in recordings])
        return [replace(recording, label=str(label)) for recording, label in zip(recordings, labels, strict=True)]


@settings
class WristTremor(SimulatedWalks):
    """Everybody walks as a healthy person, and the class is whether the left wrist shakes."""

    @property
    def classes(self):
        return ("still", "tremor")

    def recordings(self, labelled=True):
        return [replace(r, label=self.classes[index % 2]) for index, r in enumerate(super().recordings(False))]

    def read(self, recording):
        walk = self.simulate(3 * int(recording.id[-3:])).observed
        shake = 0.04 * body_height(walk) * np.sin(2 * np.pi * 4 * np.arange(len(walk)) / walk.fps)
        walk.keypoints[:, walk.joints.index("left_wrist"), 1] += shake * (recording.label == "tremor")
        return walk


@settings
class Rooms(SimulatedMotion):
    """The true 3D poses of the `spoiled` people run backwards, enlarged. `root` is only there to be predicted."""

    root: Path
    spoiled: tuple[str, ...] = ()

    def film(self, clip):
        filmed = super().film(clip)
        if clip.subject not in self.spoiled:
            return filmed
        local, world = (replace(body, keypoints=body.keypoints[::-1] * 2) for body in (filmed.local, filmed.world))
        return replace(filmed, local=local, world=world)
