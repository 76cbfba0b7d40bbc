"""Simulated cohorts of people who move about a room, seen through virtual cameras."""

import zlib
from typing import ClassVar

import numpy as np

from pdnet.datasets.cohort import Recording
from pdnet.datasets.simulator.body import roam
from pdnet.datasets.simulator.filming import VirtualCameras
from pdnet.datasets.simulator.motion import MotionCohort, film_virtually
from pdnet.settings import FROM_CONF, Count, Index, Positive, Share, defaults_from, settings
from pdnet.transforms.tracks import FilmedPose

_FPS = 30.0


@settings
@defaults_from("data/simulated_motion", "data")
class SimulatedMotion(MotionCohort):
    """`purposeful` is the share of clips in which the person walks briskly and straight between turns."""

    name: ClassVar[str] = "simulated_motion"
    simulated: ClassVar[bool] = True

    people: Count = FROM_CONF
    clips_each: Count = FROM_CONF
    duration_s: Positive = FROM_CONF
    seed: Index = FROM_CONF
    cameras: VirtualCameras = VirtualCameras()
    purposeful: Share = 0.0

    def clips(self) -> list[Recording]:
        people = [f"simulated{self.seed}_{person:03d}" for person in range(self.people)]
        return [Recording(f"{name}_{clip}", name) for name in people for clip in range(self.clips_each)]

    def film(self, clip: Recording) -> FilmedPose:
        rng = np.random.default_rng([1, zlib.crc32(clip.id.encode())])
        purposeful = self.purposeful > 0 and rng.random() < self.purposeful
        return film_virtually(roam(self.duration_s, _FPS, rng, purposeful), self.cameras, clip.id)
