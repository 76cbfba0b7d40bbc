"""The default cohort: simulated shuttle walks, filmed from the side."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pdnet.datasets.cohort import CLINICAL_SCORE, Cohort, Recording
from pdnet.datasets.koa_pd_nm import SEVERITIES
from pdnet.datasets.simulator.body import Gait, Motion, smoothstep, walk
from pdnet.datasets.simulator.filming import Detector
from pdnet.errors import PdnetError
from pdnet.pose.camera import Camera
from pdnet.settings import FROM_CONF, Count, Index, NonNegative, Positive, defaults_from, settings
from pdnet.skeleton import PoseSequence
from pdnet.transforms.passes import Pass


@dataclass(frozen=True)
class ShuttleWalk:
    """What the camera saw, and the truth behind it."""

    observed: PoseSequence
    severity: int
    gait: Gait
    motion: Motion
    passes: list[Pass]
    swapped: np.ndarray
    camera: Camera


def draw_gait(severity: float, rng: np.random.Generator) -> Gait:
    """A person's gait, for a severity of about 0 (healthy) to 2."""
    height = rng.normal(1.68, 0.07)

    def draw(healthy: float, per_level: float, spread: float, least: float) -> float:
        return max(least, healthy + per_level * severity + rng.normal(0, spread))

    step_length = height * draw(0.37, -0.065, 0.015, 0.1)
    return Gait(
        height_m=height,
        speed_m_s=step_length * draw(1.85, -0.08, 0.08, 1.0),
        step_length_m=step_length,
        arm_swing_deg=draw(22, -7, 3, 1),
        asymmetry=rng.choice([-1, 1]) * min(0.9, draw(0.05, 0.22, 0.06, 0)),
        stoop_deg=draw(3, 3.5, 2.5, -2),
        elbow_deg=draw(15, 6, 6, 3),
        foot_lift_m=draw(0.1, -0.02, 0.012, 0.02),
    )


def shuttle(gait: Gait, passes: int, length_m: float, fps: float, phase: float = 0.0) -> tuple[Motion, list[Pass]]:
    """Walk along x and back, with a slow half turn between passes."""
    straight = round(length_m / gait.speed_m_s * fps)
    turning = round(3 * gait.step_time_s * fps)
    progress = np.linspace(0, 1, turning)
    speed = []
    heading = []
    truth = []
    for index in range(passes):
        start = index * (straight + turning)
        facing = 180.0 * (index % 2)
        truth.append(Pass(start, start + straight, -1 if index % 2 else 1))
        speed.append(np.ones(straight))
        heading.append(np.full(straight, facing))
        if index < passes - 1:
            # Turning left and right by turns keeps the heading at 0 or 180 degrees.
            speed.append(0.05 + 0.95 * np.abs(2 * progress - 1) ** 4)
            heading.append(facing + (180 - 2 * facing) * smoothstep(progress))
    return walk(gait, gait.speed_m_s * np.concatenate(speed), np.concatenate(heading), fps, phase), truth


@settings
@defaults_from("data/simulated", "data")
class SimulatedWalks(Cohort):
    """One shuttle walk per person. `overlap` is the spread of true severity around each class."""

    name: ClassVar[str] = "simulated"
    simulated: ClassVar[bool] = True

    people: Count = FROM_CONF
    seed: Index = FROM_CONF
    passes: Count = FROM_CONF
    length_m: Positive = FROM_CONF
    overlap: NonNegative = FROM_CONF
    fps: Positive = FROM_CONF
    layout: str = FROM_CONF
    camera_azimuth_deg: float = FROM_CONF
    camera_height_m: float = FROM_CONF
    camera_distance_m: Positive = FROM_CONF
    detector: Detector = Detector()

    @property
    def classes(self) -> tuple[str, ...]:
        return SEVERITIES

    def recordings(self, labelled: bool = True) -> list[Recording]:
        found = []
        for person in range(self.people):
            name = f"simulated{self.seed}_{person:03d}"
            label = self.classes[person % 3] if labelled else None
            score = {CLINICAL_SCORE: f"{self._true_severity(person)[0]:.3f}"} if self.gives_scores else {}
            found.append(Recording(name, name, label=label, conditions=score))
        return found

    def _true_severity(self, person: int) -> tuple[float, np.random.Generator]:
        """A person's severity, and the random generator from which the rest of that person is drawn."""
        rng = np.random.default_rng([self.seed, person])
        return person % 3 + rng.normal(0, self.overlap), rng

    def read(self, recording: Recording) -> PoseSequence:
        return self.simulate(int(recording.id.rpartition("_")[2])).observed

    def simulate(self, person: int) -> ShuttleWalk:
        true_severity, rng = self._true_severity(person)
        gait = draw_gait(true_severity, rng)
        # Walkways differ, or a recording's duration alone would give the speed away.
        length_m = self.length_m * rng.uniform(0.6, 1.4)
        motion, passes = shuttle(gait, self.passes, length_m, self.fps, rng.random())
        camera = Camera.looking_at(
            np.array([length_m / 2, 0.0, 0.9]),
            self.camera_distance_m * rng.uniform(0.9, 1.1),
            self.camera_azimuth_deg + rng.normal(0, 2),
            self.camera_height_m,
        )
        seen = camera.project(motion.sequence).to_layout(self.layout, allow_missing=True)
        if not seen.has("pelvis"):
            raise PdnetError(f"data.layout={self.layout} has no legs, so it cannot show a walk")
        observed, swapped = self.detector.observe(seen, rng)
        return ShuttleWalk(observed, person % 3, gait, motion, passes, swapped, camera)
