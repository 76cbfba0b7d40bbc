"""A simulated study like TULIP: several cameras, triangulation, and raters of whom one is biased."""

from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from pdnet.datasets.cohort import Recording
from pdnet.datasets.simulator.body import draw_taps, tap
from pdnet.datasets.simulator.shuttle import draw_gait, shuttle
from pdnet.datasets.tulip import FPS, Rated
from pdnet.errors import PdnetError
from pdnet.io.detections import Detections
from pdnet.pose.camera import CalibratedCamera, Camera
from pdnet.pose.triangulation import Triangulation, triangulate
from pdnet.settings import FROM_CONF, Count, Index, NonNegative, defaults_from, settings
from pdnet.skeleton import PoseSequence

_LENS = (-0.1, 0.03, 0.001, -0.001, 0.0)


def ring(target_m: np.ndarray, distance_m: float, count: int) -> list[CalibratedCamera]:
    """Cameras evenly round a point; the first sees world x from the side."""
    cameras = [Camera.looking_at(target_m, distance_m, 360 * index / (count + 0.5), 1.5) for index in range(count)]
    return [CalibratedCamera.of(f"camera{index}", camera, _LENS) for index, camera in enumerate(cameras, 1)]


def film(
    body: PoseSequence, cameras: list[CalibratedCamera], noise_px: float, rng: np.random.Generator
) -> list[PoseSequence]:
    noise = rng.normal(0, noise_px, (len(cameras), *body.confidence.shape, 2))
    return [
        replace(body, keypoints=c.project(body.keypoints) + n, units="px") for c, n in zip(cameras, noise, strict=True)
    ]


@settings
@defaults_from("data/simulated_tulip", "data")
class SimulatedStudio(Rated):
    """Rater 1 adds `rater_bias` to every score; all three add noise of `rater_noise`."""

    name: ClassVar[str] = "simulated_tulip"
    simulated: ClassVar[bool] = True

    people: Count = FROM_CONF
    seed: Index = FROM_CONF
    cameras: Annotated[int, Field(ge=2, le=12)] = FROM_CONF
    camera: Count | None = FROM_CONF
    rater_bias: float = FROM_CONF
    rater_noise: NonNegative = FROM_CONF

    def _severity(self, person: int) -> float:
        return person % 4 + np.random.default_rng([self.seed, person]).normal(0, 0.15)

    def recordings(self, labelled: bool = True) -> list[Recording]:
        recordings = []
        for person in range(self.people):
            subject = f"simulated{self.seed}_{person:03d}"
            rng = np.random.default_rng([self.seed, person, 1])
            for part in ("gait",) if self.activity == "gait" else ("left", "right"):
                opinions = self._severity(person) + rng.normal(0, self.rater_noise, 3) + [self.rater_bias, 0, 0]
                ratings = [self.classes[k] for k in np.clip(np.rint(opinions), 0, len(self.classes) - 1).astype(int)]
                recordings.append(self._rated(f"{subject}_{part}", subject, None, ratings))
        return recordings

    def read(self, recording: Recording) -> PoseSequence:
        person = int(recording.subject.rpartition("_")[2])
        rng = np.random.default_rng([self.seed, person, 2 + recording.id.endswith("right")])
        if self.activity == "gait":
            body = shuttle(draw_gait(self._severity(person), rng), 2, rng.uniform(2.5, 5), FPS)[0].sequence.to_layout(
                "halpe26"
            )
            distance_m = 6.0
            options = Triangulation()
        else:
            body = tap(draw_taps(self._severity(person), rng), FPS, rng)[0]
            distance_m = 1.5
            options = Triangulation(median_s=0, savgol_s=0.08)
        cameras = ring(body.keypoints.mean(axis=(0, 1)), distance_m, self.cameras)
        views = film(body, cameras, 1.5, rng)
        if self.camera is None:
            return triangulate(cameras, [Detections.of(view) for view in views], options).body
        if self.camera > self.cameras:
            raise PdnetError(f"data.camera={self.camera} is not one of the {self.cameras} cameras")
        return views[self.camera - 1]
