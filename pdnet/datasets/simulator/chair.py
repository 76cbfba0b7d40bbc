"""A simulated person who rises from a chair and sits down again."""

from collections.abc import Sequence

import numpy as np

from pdnet.datasets.simulator.body import UP, hanging, smoothstep
from pdnet.skeleton import PoseSequence

_FORWARD = np.array([1.0, 0.0, 0.0])
_LEFT = np.array([0.0, 1.0, 0.0])
_LEAN_SHARE = 0.25  # of a transfer, which passes before the thighs leave the seat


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
