"""A simulated person going about a room: walking, standing, turning, stepping aside, leaning and reaching."""

import numpy as np
import scipy

from pdnet.datasets.simulator.body import UP, Gait, hanging, level_axes, smoothstep, walk
from pdnet.skeleton import PoseSequence


def roam(duration_s: float, fps: float, rng: np.random.Generator, purposeful: bool = False) -> PoseSequence:
    """A person who wanders about a room: walking, standing, turning, stepping aside, leaning and reaching.

    Keypoints are in metres with z up. A `purposeful` person walks briskly, and straight on for seconds between turns.
    """
    count = round(duration_s * fps)
    times = np.arange(count) / fps

    def wander(scale_s: float) -> np.ndarray:
        """Smooth noise of unit variance."""
        sigma, margin = scale_s * fps, round(3 * scale_s * fps)
        smooth = scipy.ndimage.gaussian_filter1d(rng.standard_normal(count + 2 * margin), sigma)[
            margin : margin + count
        ]
        return smooth * np.sqrt(2 * sigma * np.sqrt(np.pi))

    height, step_s = rng.normal(1.68, 0.08), rng.uniform(0.42, 0.75)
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

    pelvis, facing = legs.joint("pelvis"), np.radians(heading)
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
    hip_width, shoulder_width, swing = rng.uniform(0.1, 0.15), rng.uniform(0.17, 0.23), rng.uniform(0, 1.3)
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
        joints[f"{side}_shoulder"], joints[f"{side}_elbow"] = shoulder, shoulder + 0.17 * height * arm
        joints[f"{side}_wrist"] = joints[f"{side}_elbow"] + 0.145 * height * forearm
    return PoseSequence(np.stack(list(joints.values()), axis=1), tuple(joints), fps, "m")
