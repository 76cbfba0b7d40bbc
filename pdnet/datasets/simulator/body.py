"""A 3D body that steps along any path. Feet are planted on the floor and the legs follow."""

from dataclasses import dataclass

import numpy as np

from pdnet.skeleton import PoseSequence

STANCE_SHARE = 0.6
UP = np.array([0.0, 0.0, 1.0])
_SIDES = {"left": 1, "right": -1}
# Shares of standing height.
_LEG_SEGMENT = 0.245
_ANKLE_HEIGHT = 0.04
_TRUNK = 0.29
_UPPER_ARM = 0.186
_FOREARM = 0.1608


@dataclass(frozen=True)
class Gait:
    """`asymmetry` in (-1, 1) shortens the left step and arm swing when positive, the right when negative."""

    height_m: float = 1.7
    speed_m_s: float = 1.2
    step_length_m: float = 0.65
    arm_swing_deg: float = 20.0
    asymmetry: float = 0.0
    stoop_deg: float = 3.0
    elbow_deg: float = 15.0
    foot_lift_m: float = 0.1
    stance_width: float = 0.09  # body heights

    @property
    def step_time_s(self) -> float:
        return self.step_length_m / self.speed_m_s


@dataclass(frozen=True)
class Motion:
    """A body in metres (z up), with its true heading [frame] and each side's event times."""

    sequence: PoseSequence
    heading_deg: np.ndarray
    heel_strikes_s: dict[str, np.ndarray]
    toe_offs_s: dict[str, np.ndarray]


def level_axes(heading: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Forward and leftward unit vectors, [frame, 3] each."""
    forward = np.stack([np.cos(heading), np.sin(heading), np.zeros_like(heading)], axis=-1)
    return forward, np.cross(UP, forward)


def hanging(forward: np.ndarray, angle: np.ndarray | float) -> np.ndarray:
    """A unit vector that points down, swung forward by `angle` radians."""
    angle = np.reshape(angle, (-1, 1))
    return np.sin(angle) * forward - np.cos(angle) * UP


def smoothstep(progress: np.ndarray) -> np.ndarray:
    progress = np.clip(progress, 0, 1)
    return progress**2 * (3 - 2 * progress)


def walk(
    gait: Gait,
    speed_m_s: np.ndarray,
    heading_deg: np.ndarray,
    fps: float,
    phase: float = 0.0,
    drift_deg: np.ndarray | float = 0.0,
) -> Motion:
    """Walk with the given speed and heading (anticlockwise from +x) at each frame.

    `phase` is the share of a stride since the last left heel strike, at the first frame.
    `drift_deg` is the direction of travel from the heading: 90 steps to the left.
    """
    size, heading = gait.height_m, np.radians(heading_deg)
    times = np.arange(len(heading)) / fps
    forward, left = level_axes(heading)
    course = level_axes(heading + np.radians(drift_deg))[0]
    ground = np.cumsum(speed_m_s[:, None] * course, axis=0) / fps
    stride_s = 2 * gait.step_time_s

    # Low enough for a straight leg to reach the furthest footfall.
    reach = gait.step_length_m * (STANCE_SHARE + 0.15 * abs(gait.asymmetry))
    leg = 2 * _LEG_SEGMENT * size
    drop = leg - np.sqrt(max(leg**2 - reach**2, 0.5 * leg**2))
    dip = 0.75 + 0.25 * np.cos(4 * np.pi * (times / stride_s + phase - 0.05))
    pelvis = ground + UP * (_ANKLE_HEIGHT * size + 0.985 * leg - drop * dip)[:, None]
    trunk = -hanging(forward, -np.radians(gait.stoop_deg))
    neck = pelvis + _TRUNK * size * trunk
    head = neck + 0.1 * size * trunk
    joints = {
        "pelvis": pelvis,
        "spine": (pelvis + neck) / 2,
        "neck": neck,
        "nose": head + 0.06 * size * forward,
        "head_top": head + 0.08 * size * trunk,
    }
    strikes: dict[str, np.ndarray] = {}
    toe_offs: dict[str, np.ndarray] = {}
    for side, sign in _SIDES.items():
        offset = phase + (0.0 if side == "left" else 0.5)
        cycle = times / stride_s + offset
        events = (np.arange(-1, cycle[-1] + 1) - offset) * stride_s
        for found, at in ((strikes, events), (toe_offs, events + STANCE_SHARE * stride_s)):
            found[side] = at[(at >= 0) & (at <= times[-1])]

        # Each footfall lies under the hip at mid-stance; the path runs straight on past its ends.
        mid_stance = (np.floor(cycle)[:, None] + [0, 1] + STANCE_SHARE / 2 - offset) * stride_s
        frame = np.clip(np.rint(mid_stance * fps).astype(int), 0, len(times) - 1)
        ahead = speed_m_s[frame] * (mid_stance - times[frame] - sign * 0.1 * gait.asymmetry * gait.step_time_s)
        falls = ground[frame] + ahead[..., None] * course[frame] + sign * gait.stance_width * size / 2 * left[frame]
        swing = np.clip((cycle % 1 - STANCE_SHARE) / (1 - STANCE_SHARE), 0, 1)
        eased = smoothstep(swing)
        ankle = falls[:, 0] + eased[:, None] * (falls[:, 1] - falls[:, 0])
        lift = gait.foot_lift_m * np.minimum(1, np.linalg.norm(falls[:, 1] - falls[:, 0], axis=-1) / 0.25)
        ankle[:, 2] = _ANKLE_HEIGHT * size + lift * np.sin(np.pi * swing) ** 2
        foot, foot_left = level_axes(heading[frame[:, 0]] + eased * np.diff(heading[frame])[:, 0])
        hip = pelvis + sign * 0.06 * size * left

        shoulder = neck + sign * 0.105 * size * left
        amplitude = np.radians(gait.arm_swing_deg) * (1 - max(0.0, sign * gait.asymmetry))
        arm = -amplitude * np.cos(2 * np.pi * cycle) * speed_m_s / gait.speed_m_s
        elbow = shoulder + _UPPER_ARM * size * hanging(forward, arm)
        sole = ankle - 0.03 * size * UP
        sided = {
            "hip": hip,
            "knee": _knee(hip, ankle, forward + foot, _LEG_SEGMENT * size),
            "ankle": ankle,
            "heel": sole - 0.03 * size * foot,
            "big_toe": sole + 0.11 * size * foot,
            "small_toe": sole + size * (0.09 * foot + sign * 0.03 * foot_left),
            "shoulder": shoulder,
            "elbow": elbow,
            "wrist": elbow + _FOREARM * size * hanging(forward, 1.3 * arm + np.radians(gait.elbow_deg)),
            "eye": head + size * (0.05 * forward + sign * 0.02 * left + 0.02 * UP),
            "ear": head + size * (sign * 0.045 * left + 0.01 * UP),
        }
        joints |= {f"{side}_{part}": points for part, points in sided.items()}
    sequence = PoseSequence(np.stack(list(joints.values()), axis=1), list(joints), fps, "m")
    return Motion(sequence, np.asarray(heading_deg), strikes, toe_offs)


def _knee(hip: np.ndarray, ankle: np.ndarray, facing: np.ndarray, segment: float) -> np.ndarray:
    """Where equal thigh and shank meet, bending towards `facing`."""
    span = np.linalg.norm(ankle - hip, axis=-1, keepdims=True)
    along = (ankle - hip) / span
    bend = facing - (facing * along).sum(axis=-1, keepdims=True) * along
    bend /= np.linalg.norm(bend, axis=-1, keepdims=True) + 1e-9
    return (hip + ankle) / 2 + bend * np.sqrt(np.maximum(segment**2 - span**2 / 4, 0))
