"""Simulated walks, turns and rises of very different people, in 3D. They are what `body_encoder` learns from.

A body is posed by its joint angles, in degrees. Each person gets their own speed, posture and range of motion on each
side, and a few habits that follow the steps. No diagnosis is modelled, and nothing is labelled.
"""

from collections import defaultdict
from typing import ClassVar

import numpy as np
import scipy

from pdnet.datasets.cohort import Cohort, Recording
from pdnet.datasets.simulator.body import smoothstep
from pdnet.settings import FROM_CONF, Count, Index, Share, defaults_from, settings
from pdnet.skeleton import PoseSequence

Angles = defaultdict[str, np.ndarray]

_FPS = 20.0
_WALK_S = 8.0
_RISE_S = 4.4
_SIDES = {"left": 1, "right": -1}
# The moments of a leg's cycle, as shares of a stride from its heel strike.
_STANCE = 0.25
_SWING = 0.73
# What a habit may change, at which moment of one leg's cycle, and by how many degrees at most.
_HABITS = (
    ({"{side}_thigh": 45, "{side}_knee": 45, "{side}_foot": -25}, _SWING + 0.05),
    ({"{side}_thigh_out": 25, "pelvis_roll": 8}, _SWING),
    ({"{side}_knee": 30, "{side}_thigh": 12}, _STANCE),
    ({"trunk_pitch": -25}, _STANCE),
    ({"trunk_pitch": 25}, _STANCE),
    ({"trunk_roll": -22}, _STANCE),
    ({"pelvis_roll": 12}, _STANCE),
    ({"pelvis_yaw": 18}, _SWING),
    ({"{side}_arm_out": 25}, _STANCE),
)
_HABIT_CHANCE = 0.15
# The upper arm forward and outward, the elbow, and the forearm inward: on the thighs, on armrests, crossed, reaching.
_ARMS_AT_CHAIR = np.array([[10, 8, 50, 15], [-30, 25, 85, 0], [25, 0, 105, 70], [45, 8, 30, 0]])


def _bump(cycle: np.ndarray, at: float, width: float) -> np.ndarray:
    """1 at this moment of every cycle, and falling off around it."""
    return np.exp((np.cos(2 * np.pi * (cycle - at)) - 1) / (2 * np.pi * width) ** 2)


def _wander(frames: int, scale_s: float, rng: np.random.Generator) -> np.ndarray:
    """Smooth noise of about unit variance."""
    sigma = scale_s * _FPS
    return scipy.ndimage.gaussian_filter1d(rng.standard_normal(frames), sigma) * np.sqrt(2 * sigma * np.sqrt(np.pi))


def stepping(pace: np.ndarray, rng: np.random.Generator) -> tuple[Angles, np.ndarray]:
    """One person's angles, and the share of their weight on the left leg. They stand where `pace` [frame] is 0."""
    frames = len(pace)
    vigour = 1.35 - 1.2 * rng.beta(1.2, 2.2)  # 1.1 is a healthy stride, and 0.2 a shuffle
    strides_hz = rng.uniform(0.5, 1.2) * (1 + rng.uniform(0, 0.12) * _wander(frames, 0.5, rng))
    cycle = rng.random() + np.cumsum(strides_hz) / _FPS
    limp = rng.uniform(0, 0.55) * (rng.random() < 0.3)  # one leg's stance is hurried
    cycle += limp * np.sin(2 * np.pi * (cycle - rng.choice([_STANCE, _STANCE + 0.5]))) / (2 * np.pi)
    pace = pace * (1 + rng.uniform(0, 0.12) * _wander(frames, 0.5, rng))

    angles: Angles = defaultdict(lambda: np.zeros(frames))
    crouch = rng.exponential(6)
    stoop = rng.exponential(7) - 2
    arm_swing = rng.uniform(0, 26) * min(vigour, 1) ** rng.uniform(0, 2)
    knee_swing = 54 * vigour**0.5 * rng.uniform(0.7, 1.15)
    elbow = 8 + rng.exponential(16)
    stance_width = rng.normal(0, 2.5)
    angles["trunk_pitch"] += stoop + pace * rng.uniform(0, 2) * np.cos(4 * np.pi * cycle)
    angles["trunk_roll"] += rng.normal(0, 2) - pace * rng.uniform(0, 4) * np.sin(2 * np.pi * cycle)
    angles["pelvis_yaw"] -= pace * vigour * rng.uniform(1, 8) * np.cos(2 * np.pi * cycle)
    angles["trunk_yaw"] += pace * vigour * rng.uniform(0, 6) * np.cos(2 * np.pi * cycle)
    angles["head_pitch"] += rng.normal(8, 10) + 0.5 * stoop
    for side, sign in _SIDES.items():
        own = cycle + (0 if side == "left" else 0.5)
        reach = vigour * (1 - rng.uniform(0, 0.5) * (rng.random() < 0.2))
        bend = knee_swing * (1 - rng.uniform(0.2, 1) * (rng.random() < 0.15))
        thigh = 6 + 19 * np.cos(2 * np.pi * (own + 0.02)) + 9 * _bump(own, 0.8, 0.09)
        knee = 14 * reach * _bump(own, 0.14, 0.08) + bend * _bump(own, _SWING, 0.115)
        swing = -arm_swing * (1 - rng.random() * (rng.random() < 0.35)) * np.cos(2 * np.pi * own)
        angles[f"{side}_thigh"] += crouch / 2 + pace * reach * thigh
        angles[f"{side}_knee"] += 3 + crouch + pace * knee
        angles[f"{side}_thigh_out"] += stance_width + pace * rng.uniform(0, 3) * _bump(own, _SWING, 0.2)
        angles[f"{side}_foot"] += pace * reach * (18 * _bump(own, 0.98, 0.06) - 55 * _bump(own, 0.63, 0.09))
        angles[f"{side}_arm"] += rng.normal(0, 4) + pace * swing
        angles[f"{side}_elbow"] += elbow + rng.normal(0, 5) + 0.6 * pace * swing.clip(min=0)
        angles[f"{side}_arm_out"] += rng.uniform(4, 14)
        for changes, moment in _HABITS:
            if rng.random() < _HABIT_CHANCE / 2:
                amount = pace * rng.uniform(0.2, 1) * _bump(own, moment + rng.normal(0, 0.05), rng.uniform(0.1, 0.18))
                for name, most in changes.items():
                    sided = sign if name.endswith(("roll", "yaw")) else 1
                    angles[name.format(side=side)] += sided * most * rng.uniform(0.7, 1) * amount
    for name in angles:
        angles[name] += rng.uniform(0, 4 if "arm" in name or "elbow" in name else 1.5) * _wander(frames, 0.5, rng)
    on_left = scipy.special.expit(6 * np.cos(2 * np.pi * (cycle - 0.28)))
    return angles, 0.5 + (on_left - 0.5) * np.clip(3 * pace, 0, 1)


def walking(rng: np.random.Generator) -> tuple[Angles, np.ndarray]:
    """A straight walk, or for one person in four a walk with a turn in it."""
    times = np.arange(0, _WALK_S, 1 / _FPS)
    turned = smoothstep((times - rng.uniform(1, 4)) / rng.uniform(1, 4)) * (rng.random() < 0.25)
    angles, on_left = stepping(1 - rng.uniform(0.2, 0.7) * np.sin(np.pi * turned), rng)
    angles["heading"] += rng.uniform(-200, 200) * turned + 2 * _wander(len(times), 1, rng)
    return angles, on_left


def rising(rng: np.random.Generator) -> tuple[Angles, np.ndarray]:
    """A rise from a chair, quick or laboured, sometimes after a failed try. Many people then walk off."""
    times = np.arange(0, _RISE_S, 1 / _FPS)
    start_s = rng.uniform(0.8, 1.8)
    duration_s = 0.9 + rng.exponential(0.9)
    tried = np.zeros(len(times))
    if rng.random() < 0.15:
        try_s = rng.uniform(0.7, 1.5)
        tried = rng.uniform(0.2, 0.5) * np.sin(np.pi * np.clip((times - start_s) / try_s, 0, 1)) ** 2
        start_s += try_s
    progress = np.clip((times - start_s) / duration_s, 0, 1) ** rng.uniform(0.6, 1.3) + tried
    seated = 1 - smoothstep((progress - rng.uniform(0.15, 0.4)) / 0.6)
    leaning = np.sin(np.pi * progress) ** 2
    pace = smoothstep((times - start_s - duration_s + 0.4 - rng.exponential(0.5)) / 0.7) * (rng.random() < 0.7)
    angles, on_left = stepping(pace, rng)
    angles["heading"] += rng.normal(0, 40) * smoothstep(np.cumsum(pace) / _FPS / 1.5)
    angles["trunk_pitch"] += rng.uniform(15, 60) * leaning + rng.uniform(-20, 20) * (1 - smoothstep(3 * progress))
    angles["trunk_roll"] += rng.normal(0, 5) * leaning
    thigh = rng.uniform(75, 100)
    shank = rng.uniform(-15, 25)
    arms = _ARMS_AT_CHAIR[rng.integers(len(_ARMS_AT_CHAIR))]
    held = 1 - smoothstep((progress - rng.uniform(0.4, 0.7)) / 0.3) * (rng.random() < 0.8)
    for side in _SIDES:
        angles[f"{side}_thigh"] += thigh * seated
        angles[f"{side}_knee"] += (thigh + shank + rng.normal(0, 5)) * seated + 8 * leaning
        for name, value in zip(("arm", "arm_out", "elbow", "forearm_in"), arms + rng.normal(0, 10, 4), strict=True):
            angles[f"{side}_{name}"] += held * (value - angles[f"{side}_{name}"])
    return angles, on_left


def _hanging(forward_deg: np.ndarray, left_deg: np.ndarray) -> np.ndarray:
    """[frame, 3] unit vectors that point down, swung forward and then to the left."""
    forward, left = np.radians(forward_deg), np.radians(left_deg)
    return np.stack([np.sin(forward) * np.cos(left), np.sin(left), -np.cos(forward) * np.cos(left)], axis=-1)


def posed(angles: Angles, on_left: np.ndarray, rng: np.random.Generator) -> PoseSequence:
    """A body of random build in metres, with z up. It travels so that the foot which bears its weight stays put."""
    rotation = scipy.spatial.transform.Rotation.from_euler
    hips = rotation("ZX", np.c_[angles["pelvis_yaw"], angles["pelvis_roll"]], degrees=True)
    chest = rotation("ZYX", np.c_[angles["trunk_yaw"], angles["trunk_pitch"], angles["trunk_roll"]], degrees=True)
    head = chest * rotation("Y", angles["head_pitch"][:, None], degrees=True)
    # In heights. The spread covers both builds and where different detectors put a joint.
    usual = np.array([0.3, 0.245, 0.24, 0.17, 0.15, 0.055, 0.105, 0.1])
    trunk, thigh, shank, arm, forearm, hip, shoulder, skull = usual * rng.lognormal(0, 0.06, len(usual))
    joints = {"pelvis": np.zeros((len(on_left), 3)), "neck": chest.apply([0, 0, trunk])}
    joints["nose"] = joints["neck"] + head.apply([0.06, 0, skull])
    joints["head_top"] = joints["neck"] + head.apply([0, 0, skull * rng.uniform(1, 1.7)])
    for side, sign in _SIDES.items():

        def angle(name: str, side: str = side) -> np.ndarray:
            return angles[f"{side}_{name}"]

        leg_out = sign * angle("thigh_out")
        arm_out = sign * angle("arm_out")
        at = {"hip": hips.apply([0, sign * hip, 0]), "shoulder": chest.apply([0, sign * shoulder, trunk])}
        at["knee"] = at["hip"] + thigh * _hanging(angle("thigh"), leg_out)
        at["ankle"] = at["knee"] + shank * _hanging(angle("thigh") - angle("knee"), leg_out)
        at["big_toe"] = at["ankle"] + 0.09 * _hanging(72 + angle("foot"), leg_out)
        at["elbow"] = at["shoulder"] + arm * _hanging(angle("arm"), arm_out)
        at["wrist"] = at["elbow"] + forearm * _hanging(
            angle("arm") + angle("elbow"), arm_out - sign * angle("forearm_in")
        )
        joints |= {f"{side}_{part}": points for part, points in at.items()}
    heading = rotation("Z", angles["heading"][:, None], degrees=True)
    joints = {name: heading.apply(points) for name, points in joints.items()}

    ankles = np.stack([joints["left_ankle"], joints["right_ankle"]])
    steps = -(np.stack([on_left, 1 - on_left])[..., None] * np.gradient(ankles, axis=1)).sum(axis=0)
    path = np.cumsum(steps, axis=0)
    path[:, 2] = -ankles[..., 2].min(axis=0)
    path = scipy.ndimage.gaussian_filter1d(path, 0.06 * _FPS, axis=0, mode="nearest")
    points = rng.normal(1.68, 0.08) * (np.stack(list(joints.values()), axis=1) + path[:, None])
    return PoseSequence(points, tuple(joints), _FPS, "m")


@settings
@defaults_from("data/simulated_movements", "data")
class SimulatedMovements(Cohort):
    """One clip of each person. `rises` is the share of them who rise from a chair, and the others walk."""

    name: ClassVar[str] = "simulated_movements"
    credit: ClassVar[str] = "Simulated by pdnet (MIT licence)"
    simulated: ClassVar[bool] = True

    people: Count = FROM_CONF
    rises: Share = FROM_CONF
    seed: Index = FROM_CONF

    @property
    def classes(self) -> tuple[str, ...]:
        return ()

    def recordings(self, labelled: bool = True) -> list[Recording]:
        names = [f"simulated{self.seed}_{person:05d}" for person in range(self.people)]
        return [Recording(name, name) for name in names]

    def read(self, recording: Recording) -> PoseSequence:
        rng = np.random.default_rng([2, self.seed, int(recording.id.rpartition("_")[2])])
        activity = rising if rng.random() < self.rises else walking
        return posed(*activity(rng), rng)
