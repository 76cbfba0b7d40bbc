"""Simulated recordings with known measures, and the faults of real ones."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from pdnet import PdnetError, PoseSequence
from pdnet.commands.config import compose
from pdnet.commands.measure import Measurer
from pdnet.datasets.simulator.body import Taps, smoothstep, tap, walk
from pdnet.datasets.simulator.shuttle import draw_gait
from pdnet.pose.camera import Camera
from pdnet.settings import from_config
from pdnet.skeleton import LAYOUTS
from pdnet.transforms.base import doubts_of

SETTINGS = compose("measure", ["task=walk", "input=.", "output=null"])


def scene(task, rng):
    """A 3D recording in metres, and {measure: (truth, tolerance as a share)}. Severity runs up to severe."""
    fps = rng.choice([25, 30, 50, 60])
    if task == "tapping":
        taps = Taps(frequency_hz=rng.uniform(1, 4), amplitude_m=rng.uniform(0.03, 0.09), count=14)
        truth = {
            "frequency_hz_median": (taps.frequency_hz, 0.08),
            "amplitude_mm_median": (1000 * taps.amplitude_m, 0.2),
        }
        return tap(taps, fps, rng)[0], truth
    gait = draw_gait(rng.uniform(0, 3.5), rng)
    gait = replace(gait, asymmetry=gait.asymmetry / 2)
    times = np.arange(round(fps * (6 if task == "turn" else 4.5 / gait.speed_m_s))) / fps
    angle = rng.choice([-1, 1]) * rng.uniform(70, 200) * (task == "turn")
    heading = angle * smoothstep((times - 1.5) / 3)
    body = walk(gait, np.full(len(times), gait.speed_m_s), heading, fps, rng.random()).sequence
    body = body.to_layout(rng.choice(["body25", "coco17", "h36m17"]))
    truth = {"cadence_steps_per_min_mean": (60 / gait.step_time_s, 0.05)}
    if task == "turn":
        return body, {"angle_deg": (angle, 0.12)}
    if task == "walk":
        size = gait.height_m
        truth["speed_body_heights_s_mean"] = (gait.speed_m_s / size, 0.15)
        return body, truth | {"step_length_body_heights_mean": (gait.step_length_m / size, 0.15)}
    truth["left_stance_time_s_median"] = (1.2 * gait.step_time_s, 0.12)
    if task == "gait3d":
        truth |= {
            "velocity_m_s_mean": (gait.speed_m_s, 0.12),
            "left_stride_length_m_mean": (2 * gait.step_length_m, 0.12),
        }
    return body, truth


def filmed(body, azimuth_deg=0.0):
    return Camera.looking_at(np.array([2.25, 0.0, 0.9]), 8.0, azimuth_deg, 1.1).project(body)


def _size(pose):
    return np.nanmedian(np.linalg.norm(np.ptp(pose.keypoints, axis=1), axis=-1))


def _bursts(pose, rng, count, longest_s):
    ends = [index for index, name in enumerate(pose.joints) if name.endswith(("ankle", "hip", "heel", "toe", "tip"))]
    for _ in range(count):
        start = rng.integers(len(pose))
        yield slice(start, start + 1 + rng.integers(round(longest_s * pose.fps))), rng.choice(ends)


def glitches(pose, rng):
    points = pose.keypoints.copy()
    for frames, joint in _bursts(pose, rng, 10, 0.15):
        points[frames, joint if rng.random() < 0.8 else slice(None)] += rng.normal(
            0, 0.4 * _size(pose), points.shape[2]
        )
    return replace(pose, keypoints=points)


def unsure(pose, rng):
    points, scores = pose.keypoints.copy(), pose.confidence.copy()
    for frames, joint in _bursts(pose, rng, 8, 0.4):
        points[frames, joint] += rng.normal(0, 0.2 * _size(pose), points[frames, joint].shape)
        scores[frames, joint] = 0.01
    return replace(pose, keypoints=points, confidence=scores)


def gaps(pose, rng):
    points = pose.keypoints.copy()
    for frames, joint in _bursts(pose, rng, 4, 1.2):
        points[frames, joint if rng.random() < 0.6 else slice(None)] = np.nan
    return replace(pose, keypoints=points)


def swaps(pose, rng):
    points = pose.keypoints.copy()
    legs = [joint.endswith(("knee", "ankle", "heel", "toe")) for joint in pose.joints]
    for frames, _ in _bursts(pose, rng, 3, 0.6):
        points[frames] = points[frames][:, np.where(legs, pose.layout.mirror, range(len(legs)))]
    return replace(pose, keypoints=points)


def camera_motion(pose, rng):
    """The camera keeps up with the walker, wholly or in part, or moves the other way."""
    centre = pose.keypoints.mean(axis=1)
    path = np.linspace(centre[0], centre[-1], len(pose)) if rng.random() < 0.7 else centre
    return replace(pose, keypoints=pose.keypoints - rng.choice([1, 1, rng.uniform(-0.6, 1.2)]) * path[:, None])


def units(pose, rng):
    return replace(pose, keypoints=pose.keypoints * rng.choice([0.001, 39.37, 100, 1000]))


def joint_order(pose, rng):
    others = {"coco17": "h36m17", "h36m17": "coco17", "body25": rng.choice(["body25b", "kinect25"])}
    if pose.layout.name in others and rng.random() < 0.6:
        return replace(pose, joints=LAYOUTS[others[pose.layout.name]].joints)
    return replace(pose, joints=tuple(map(str, rng.permutation(pose.joints))))


def view(pose, rng):
    """A camera's own axes, tilted. A picture is taken from another side instead."""
    turn = Rotation.from_euler("zx", [rng.uniform(0, 360), 90 + rng.uniform(-20, 20)], degrees=True)
    return replace(pose, keypoints=pose.keypoints @ turn.as_matrix().T)


def nothing(pose, rng):
    return pose


FAULTS = (nothing, glitches, unsure, gaps, swaps, view, camera_motion, units, joint_order)
TASKS = ("walk", "gait2d", "gait3d", "tapping", "turn")


def corrupted(task, fault, seed):
    rng = np.random.default_rng([seed, TASKS.index(task), FAULTS.index(fault)])
    pose, truth = scene(task, rng)
    if task in ("walk", "gait2d"):
        pose = filmed(pose, rng.uniform(-90, 90) if fault is view else 0)
        fault = nothing if fault is view else fault
    noise = rng.normal(0, rng.uniform(0, 0.003) * _size(pose), pose.keypoints.shape)
    return fault(replace(pose, keypoints=pose.keypoints + noise), rng), truth


def measured(task, pose: PoseSequence):
    """The rows of `pdnet measure`, without composing its settings each time."""
    measurer = from_config(Measurer, SETTINGS | {"task": task.replace("2d", "3d")})
    return [row.cells() for row in measurer.measure(pose).rows]


def outcome(task, fault, seed):
    """`right`, `flagged`, `refused`, or what is wrong without a warning."""
    pose, truth = corrupted(task, fault, seed)
    try:
        rows = measured(task, pose)
    except PdnetError:
        return "refused"
    if not rows and doubts_of(pose):
        return "flagged"
    if rows and all(row["doubts"] for row in rows):
        return "flagged"
    wrong = {
        name: (round(row[name], 3), round(value, 3))
        for row in rows
        for name, (value, share) in truth.items()
        if not row["doubts"] and abs(row[name] / value - 1) > share
    }
    return f"wrong: {wrong}" if wrong or not rows else "right"
