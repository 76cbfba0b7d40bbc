"""Simulated Timed Up and Go tests with ten inertial sensors, each mounted at random."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.spatial.transform import Rotation

from pdnet.datasets.cohort import Cohort, Recording
from pdnet.datasets.simulator.body import UP, Gait, Motion, level_axes, smoothstep, walk
from pdnet.datasets.simulator.shuttle import draw_gait
from pdnet.io.imu import Imu
from pdnet.io.sensor_columns import SITES
from pdnet.io.sensor_headings import GRAVITY
from pdnet.measures.signals import smooth
from pdnet.settings import FROM_CONF, Count, Index, NonNegative, defaults_from, settings

RATE_HZ = 100.0


@dataclass(frozen=True)
class SimulatedTest:
    """`edges_s` are the seven times that bound the six phases."""

    imu: Imu
    edges_s: np.ndarray
    motion: Motion


@dataclass(frozen=True)
class TugStyle:
    """How a test is done. The defaults are a healthy person's, from a chair and back to it."""

    turn_deg: float = 180.0
    last_turn_share: float = 1.0  # of that angle, before the chair
    turn_steps: int = 1  # the rotation stops between them
    freeze_s: float = 0.0  # of each turn's time, spent stuck halfway round
    step_phase: float = 0.0  # of the trunk's bounce, in steps
    bounce_m: float = 0.015
    lean_deg: float = 30.0
    chair_m: float = 0.4  # how far the trunk sinks; without it, the person only bows
    rest_s: float = 1.5


def _turned(elapsed_s: np.ndarray, turn_s: float, manner: TugStyle) -> np.ndarray:
    moving_s = turn_s - manner.freeze_s
    steps = manner.turn_steps * (elapsed_s - np.clip(elapsed_s - moving_s / 2, 0, manner.freeze_s)) / moving_s
    return np.mean([smoothstep(steps - step) for step in range(manner.turn_steps)], axis=0)


def timed_up_and_go(
    gait: Gait, rng: np.random.Generator, turn_s: float = 1.8, rise_s: float = 1.4, manner: TugStyle = TugStyle()
) -> SimulatedTest:
    walk_s = 5.0 / gait.speed_m_s
    edges = manner.rest_s + np.cumsum([0, rise_s, walk_s, turn_s, walk_s, turn_s, rise_s])
    times = np.arange(round((edges[-1] + manner.rest_s) * RATE_HZ)) / RATE_HZ
    rise, sit = (smoothstep((times - start) / rise_s) for start in edges[[0, 5]])
    first_turn, last_turn = (_turned(times - start, turn_s, manner) for start in edges[[2, 4]])
    going = smoothstep((times - edges[1]) / 0.4) * smoothstep((edges[5] - times) / 0.4)
    for middle in (edges[[2, 4]] + turn_s / 2) if manner.freeze_s else ():
        going = going * smoothstep((np.abs(times - middle) - manner.freeze_s / 2) / 0.4)
    pace = going * (1 - 0.6 * np.sin(np.pi * first_turn) - 0.6 * np.sin(np.pi * last_turn))
    heading = manner.turn_deg * (first_turn + rng.choice([-1, 1]) * manner.last_turn_share * last_turn)
    motion = walk(gait, gait.speed_m_s * pace, heading, RATE_HZ)
    body = motion.sequence
    yaw = np.radians(motion.heading_deg)
    seated = 1 - rise + sit
    forward = level_axes(yaw)[0]
    stride = 2 * np.pi * times / (2 * gait.step_time_s)

    # The trunk vaults over each stance leg: slowest where it is highest.
    vault = 2 * stride - 0.2 * np.pi + 2 * np.pi * manner.step_phase
    trunk = body.joint("pelvis") * [1, 1, 0] + going[:, None] * manner.bounce_m * (
        np.sin(vault)[:, None] * forward - np.cos(vault)[:, None] * UP
    )
    trunk = trunk - seated[:, None] * manner.chair_m * (UP + 0.875 * forward)
    lean = np.radians(manner.lean_deg) * np.sin(np.pi * seated) + 0.02 * going * np.cos(vault)
    roll = 0.03 * going * np.sin(stride)
    twist = 0.06 * going * np.cos(stride)
    # Each site's position, and its yaw, forward pitch and roll.
    sites = {"chest": (trunk, yaw + twist, lean, roll), "waist": (trunk, yaw - twist, 0.7 * lean, -roll)}
    for side, offset in (("left", 0.0), ("right", 0.5)):
        cycle = (stride / (2 * np.pi) + offset) % 1

        def profile(knots: list[float], degrees: list[float], cycle: np.ndarray = cycle) -> np.ndarray:
            return going * smooth(np.radians(np.interp(cycle, knots, degrees, period=1)), 0.025, RATE_HZ)

        foot = profile([0, 0.1, 0.42, 0.55, 0.63, 0.8], [-20, 0, 0, 18, 55, 10])
        shank = profile([0.03, 0.15, 0.45, 0.55, 0.64, 0.97], [-12, 0, 15, 28, 52, -20])
        thigh = profile([0.1, 0.52, 0.85], [-20, 15, -25]) - np.radians(200) * manner.chair_m * seated
        swing = np.radians(gait.arm_swing_deg) * (1 - max(0.0, gait.asymmetry * (1 - 4 * offset)))
        arm = going * swing * np.cos(2 * np.pi * cycle)
        ankle = body.joint(f"{side}_ankle")
        limbs = {"foot": (ankle, foot), "shank": (ankle, shank), "thigh": (trunk, thigh), "wrist": (trunk, arm)}
        sites |= {f"{side}_{name}": (place, yaw, pitch, 0 * yaw) for name, (place, pitch) in limbs.items()}

    signals = {}
    for site in SITES:
        place, *angles = sites[site]
        mount = Rotation.from_euler("ZYX", np.stack(angles, axis=1)) * Rotation.from_quat(rng.normal(size=4))
        acceleration = np.gradient(np.gradient(smooth(place, 0.015, RATE_HZ), axis=0), axis=0) * RATE_HZ**2
        gyro = np.pad((mount[:-2].inv() * mount[2:]).as_rotvec() * RATE_HZ / 2, ((1, 1), (0, 0)))
        noise = rng.normal(0, [0.03] * 3 + [0.005] * 3, (len(times), 6))
        signals[site] = np.c_[mount.inv().apply(acceleration + GRAVITY * UP), gyro] + noise
    return SimulatedTest(Imu(signals, RATE_HZ), edges, motion)


@settings
@defaults_from("data/simulated_tug", "data")
class SimulatedTug(Cohort):
    """Its `PD` class walks, turns and rises a little worse than its `ET` class, by `separation` levels of severity."""

    name: ClassVar[str] = "simulated_tug"
    simulated: ClassVar[bool] = True

    people: Count = FROM_CONF
    seed: Index = FROM_CONF
    separation: NonNegative = FROM_CONF

    @property
    def classes(self) -> tuple[str, ...]:
        return ("ET", "PD")

    @property
    def ordered(self) -> bool:
        return False

    def recordings(self, labelled: bool = True) -> list[Recording]:
        names = [f"simulated{self.seed}_{person:03d}" for person in range(self.people)]
        return [Recording(name, name, label=self.classes[person % 2]) for person, name in enumerate(names)]

    def read(self, recording: Recording) -> Imu:
        person = int(recording.id.rpartition("_")[2])
        rng = np.random.default_rng([self.seed, person])
        severity = self.separation * (person % 2) + rng.normal(0, 0.25)
        slower = np.exp(0.25 * severity + rng.normal(0, 0.1, 2))
        return timed_up_and_go(draw_gait(severity, rng), rng, 1.8 * slower[0], 1.4 * slower[1]).imu
