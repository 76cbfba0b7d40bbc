"""Simulated cohorts of people who move about a room, seen through virtual cameras."""

import zlib
from typing import ClassVar

import numpy as np

from pdnet.datasets.cohort import Recording
from pdnet.datasets.simulator.body import roam
from pdnet.datasets.simulator.filming import VirtualCameras
from pdnet.datasets.simulator.motion import MotionCohort, film_virtually
from pdnet.settings import Count, Index, Positive, Share, settings
from pdnet.transforms.tracks import FilmedPose


@settings
class SimulatedMotion(MotionCohort):
    name: ClassVar[str] = "simulated_motion"
    simulated: ClassVar[bool] = True

    people: Count = 20
    clips_each: Count = 5
    duration_s: Positive = 6.0
    seed: Index = 0
    cameras: VirtualCameras = VirtualCameras()
    purposeful: Share = 0.0

    def clips(self) -> list[Recording]:
        people = [f"simulated{self.seed}_{person:03d}" for person in range(self.people)]
        return [Recording(f"{name}_{clip}", name) for name in people for clip in range(self.clips_each)]

    def film(self, clip: Recording) -> FilmedPose:
        rng = np.random.default_rng([1, zlib.crc32(clip.id.encode())])
        purposeful = self.purposeful > 0 and rng.random() < self.purposeful
        return film_virtually(roam(self.duration_s, 30.0, rng, purposeful), self.cameras, clip.id)
