"""Simulated 3D motion: walking along any path, rising from a chair, wandering about a room, and finger tapping."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import HAND

STANCE_SHARE = 0.6
UP = np.array([0.0, 0.0, 1.0])
_SIDES = {"left": 1, "right": -1}
# Shares of standing height.
_LEG_SEGMENT = 0.245
_ANKLE_HEIGHT = 0.04
_TRUNK = 0.29
_UPPER_ARM = 0.186
_FOREARM = 0.1608

_FORWARD = np.array([1.0, 0.0, 0.0])
_LEFT = np.array([0.0, 1.0, 0.0])
_LEAN_SHARE = 0.25  # of a transfer, which passes before the thighs leave the seat

_PALM_M = 0.09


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
    size = gait.height_m
    heading = np.radians(heading_deg)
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


def at_chair(
    duration_s: float, transfers: Sequence[tuple[float, float]], fps: float = 30.0, height_m: float = 1.7
) -> PoseSequence:
    """A person who starts seated, and alternately rises and sits down during each (start_s, end_s) of `transfers`.

    Keypoints are in metres with z up, and the person faces +x.
    """
    times = np.arange(round(duration_s * fps)) / fps
    progress = np.zeros(len(times))
    for index, (start_s, end_s) in enumerate(transfers):
        progress += (-1) ** index * np.clip((times - start_s) / (end_s - start_s), 0, 1)
    lean = np.radians(35) * np.sin(np.pi * progress) ** 2
    risen = smoothstep((progress - _LEAN_SHARE) / (1 - _LEAN_SHARE))
    knee = 0.04 * UP - 0.245 * hanging(_FORWARD, -np.radians(10) * (1 - risen))
    pelvis = knee - 0.245 * hanging(_FORWARD, np.radians(88) * (1 - risen))
    trunk = -hanging(_FORWARD, -lean)
    neck = pelvis + 0.29 * trunk
    joints = {"pelvis": pelvis, "neck": neck, "nose": neck + 0.1 * trunk + 0.06 * _FORWARD}
    elbow = neck - 0.186 * UP
    sided = {
        "hip": (pelvis, 0.06),
        "knee": (knee, 0.06),
        "ankle": (0 * knee + 0.04 * UP, 0.06),
        "shoulder": (neck, 0.105),
        "elbow": (elbow, 0.12),
        "wrist": (elbow + 0.16 * hanging(_FORWARD, np.radians(70 - 55 * risen)), 0.12),
    }
    for side, sign in (("left", 1), ("right", -1)):
        joints |= {f"{side}_{part}": middle + sign * width * _LEFT for part, (middle, width) in sided.items()}
    return PoseSequence(height_m * np.stack(list(joints.values()), axis=1), tuple(joints), fps, "m")


def roam(duration_s: float, fps: float, rng: np.random.Generator, purposeful: bool = False) -> PoseSequence:
    """A person who wanders about a room: walking, standing, turning, stepping aside, leaning and reaching.

    Keypoints are in metres with z up. A `purposeful` person walks briskly, and straight on for seconds between turns.
    """
    count = round(duration_s * fps)
    times = np.arange(count) / fps

    def wander(scale_s: float) -> np.ndarray:
        """Smooth noise of unit variance."""
        sigma = scale_s * fps
        margin = round(3 * scale_s * fps)
        smooth = scipy.ndimage.gaussian_filter1d(rng.standard_normal(count + 2 * margin), sigma)[
            margin : margin + count
        ]
        return smooth * np.sqrt(2 * sigma * np.sqrt(np.pi))

    height = rng.normal(1.68, 0.08)
    step_s = rng.uniform(0.42, 0.75)
    step_m = height * rng.uniform(0.1, 0.38)
    gait = Gait(
        height_m=height,
        speed_m_s=step_m / step_s,
        step_length_m=step_m,
        asymmetry=rng.normal(0, 0.15),
        foot_lift_m=rng.uniform(0.02, 0.13),
        stance_width=rng.uniform(0.06, 0.16),
    )
    heading = rng.uniform(0, 360) + 3 * wander(0.6)
    start = rng.uniform(-1, 1) + (rng.exponential(2.0) if purposeful else 0)
    while start < duration_s:
        angle = rng.uniform(20, 220)
        length = 0.4 + angle / rng.uniform(60, 200)
        heading += rng.choice([-1, 1]) * angle * smoothstep((times - start) / length)
        start += length + rng.exponential(3.0 if purposeful else 0.8)
    turning = scipy.ndimage.gaussian_filter1d(np.abs(np.gradient(heading)) * fps, 0.3 * fps)
    pace = np.clip((1.0 if purposeful else 0.6) + 0.55 * wander(0.9), 0, 1) / (1 + rng.uniform(0, 1.5) * turning / 100)
    drift = 100 * wander(1.0) * (1 - pace) ** 2
    legs = walk(gait, gait.speed_m_s * pace, heading, fps, rng.random(), drift).sequence
    joints = {name: legs.joint(name).astype(float) for name in legs.joints if name.endswith(("hip", "knee", "ankle"))}

    pelvis = legs.joint("pelvis")
    facing = np.radians(heading)
    level = level_axes(facing)[0]
    stride = ((joints["left_ankle"] - joints["right_ankle"]) * level).sum(axis=1) / height
    # The head and shoulders lead into a turn.
    lead = np.radians(np.gradient(heading) * fps) * rng.uniform(0, 0.15)
    forward, left = level_axes(facing + lead + 0.1 * wander(0.5) + 0.2 * stride)
    stoop = rng.uniform(-0.03, 0.25) + 0.05 * wander(0.6) + 0.5 * np.clip(wander(0.8) - 1.1, 0, 2)
    tilt = (0.06 * wander(0.7))[:, None]
    trunk = np.cos(tilt) * -hanging(forward, -stoop) + np.sin(tilt) * left
    left = np.cross(trunk, forward)
    left /= np.linalg.norm(left, axis=1, keepdims=True)
    neck = pelvis + rng.uniform(0.27, 0.34) * height * trunk
    gaze = level_axes(facing + 2 * lead + 0.35 * wander(0.5))[0]
    joints["nose"] = neck + height * (rng.uniform(0.04, 0.11) * trunk + rng.uniform(0.04, 0.1) * gaze)
    hip_width = rng.uniform(0.1, 0.15)
    shoulder_width = rng.uniform(0.17, 0.23)
    swing = rng.uniform(0, 1.3)
    bow = rng.normal(0, 0.012)
    pelvic = level_axes(facing - 0.25 * stride + 0.04 * wander(0.3))[1] + (0.04 * wander(0.3))[:, None] * UP
    busy = rng.uniform(-0.7, 1.3) + wander(1.2)
    # The walker keeps its knees bent for long steps; slow people stand straight.
    knee_bend = (rng.uniform(0.3, 1.0) * np.clip(0.25 + 0.7 * pace + 0.15 * wander(0.6), 0, 1))[:, None]
    for side, sign in (("left", 1), ("right", -1)):
        raised = smoothstep(0.7 * (busy + 0.7 * wander(0.7)))
        upper = -sign * swing * stride * (1 - raised) + 0.08 * wander(0.5) + raised * (0.15 + 0.45 * wander(0.5))
        outward = (0.16 + 0.07 * wander(0.6) + 0.35 * raised * np.abs(wander(0.5)))[:, None]
        arm = np.cos(outward) * hanging(forward, upper) + sign * np.sin(outward) * left
        inward = (raised * (0.45 + 0.4 * wander(0.5)))[:, None]
        bend = 0.3 + 0.12 * wander(0.8) + raised * (1.1 + 0.35 * wander(0.5))
        forearm = np.cos(inward) * hanging(forward, upper + bend) - sign * np.sin(inward) * left
        shoulder = neck + sign * shoulder_width / 2 * height * left
        joints[f"{side}_hip"] = pelvis + sign * hip_width / 2 * height * pelvic
        straight = (joints[f"{side}_hip"] + joints[f"{side}_ankle"]) / 2
        joints[f"{side}_knee"] = straight + knee_bend * (joints[f"{side}_knee"] - straight) + sign * bow * pelvic
        joints[f"{side}_shoulder"] = shoulder
        joints[f"{side}_elbow"] = shoulder + 0.17 * height * arm
        joints[f"{side}_wrist"] = joints[f"{side}_elbow"] + 0.145 * height * forearm
    return PoseSequence(np.stack(list(joints.values()), axis=1), tuple(joints), fps, "m")


@dataclass(frozen=True)
class Taps:
    """The rhythm of finger tapping, or of any repeated movement, between two rests of `rest_s`.

    decrement, slowing: the shares of the amplitude and of the rate that are lost by the end.
    pauses: each is the cycle after which the limb stays at rest, and for how many seconds.
    """

    frequency_hz: float = 3.0
    amplitude_m: float = 0.08
    count: int = 30
    decrement: float = 0.0
    irregularity: float = 0.0
    pauses: tuple[tuple[int, float], ...] = ()
    slowing: float = 0.0
    rest_s: float = 0.2

    def trace(self, amplitude: float, fps: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """How far the limb is from rest [frame], in the unit of `amplitude`, and the time of each cycle's peak."""
        rates_hz = self.frequency_hz * np.linspace(1, 1 - self.slowing, self.count)
        periods = np.exp(rng.normal(0, self.irregularity, self.count)) / rates_hz
        rests = np.array([dict(self.pauses).get(index, 0.0) for index in range(self.count)])
        starts = self.rest_s + np.cumsum(periods + rests) - periods - rests
        times = np.arange(round((starts[-1] + periods[-1] + self.rest_s) * fps)) / fps
        progress = np.clip((times[:, None] - starts) / periods, 0, 1)
        amplitudes = amplitude * np.linspace(1, 1 - self.decrement, self.count)
        return np.sin(np.pi * progress) ** 2 @ amplitudes, starts + periods / 2


def draw_taps(severity: float, rng: np.random.Generator) -> Taps:
    stops = rng.choice(np.arange(3, 22), rng.poisson(max(severity, 0)), replace=False)
    return Taps(
        frequency_hz=max(1.0, 3.6 - 0.55 * severity + rng.normal(0, 0.3)),
        amplitude_m=max(0.02, 0.09 - 0.016 * severity + rng.normal(0, 0.008)),
        count=25,
        decrement=float(np.clip(0.13 * severity + rng.normal(0, 0.04), 0, 0.6)),
        irregularity=0.03 + 0.03 * max(severity, 0),
        pauses=tuple((int(tap), rng.uniform(0.35, 0.5 + 0.4 * severity)) for tap in stops),
    )


def tap(taps: Taps, fps: float, rng: np.random.Generator) -> tuple[PoseSequence, np.ndarray]:
    """A hand that taps its index finger on its thumb, in metres with z up, and the times of its widest openings."""
    gap, peaks_s = taps.trace(taps.amplitude_m, fps, rng)
    times = np.arange(len(gap)) / fps
    points = np.zeros((len(times), len(HAND), 3))
    pinch = np.array([0.07, 0, 0.11])
    opening = np.array([-0.6, 0, 0.8])
    for finger in range(5):
        base = np.array([0.025, 0, 0.025] if finger == 0 else [0.03 - 0.02 * (finger - 1), 0, _PALM_M])
        moved = {0: pinch - 0.25 * gap[:, None] * opening, 1: pinch + 0.75 * gap[:, None] * opening}
        tip = moved.get(finger, base + np.array([0, -0.02, 0.06]) + 0.1 * gap[:, None] * opening)
        points[:, 1 + 4 * finger : 5 + 4 * finger] = base + np.linspace(0, 1, 4)[:, None] * (tip - base)[:, None]
    sway = 0.004 * np.sin(2 * np.pi * (0.4 * times[:, None] + rng.random(3)))
    return PoseSequence(points + sway[:, None] + [0, 0, 1.1], HAND, fps, "m"), peaks_s
