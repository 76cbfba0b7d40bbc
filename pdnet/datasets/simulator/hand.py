"""A simulated hand that taps its index finger on its thumb."""

from dataclasses import dataclass

import numpy as np

from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import HAND

_PALM_M = 0.09


@dataclass(frozen=True)
class Taps:
    """`pauses` are (tap after which the fingers stay closed, seconds). `decrement` is the amplitude lost by the end."""

    frequency_hz: float = 3.0
    amplitude_m: float = 0.08
    count: int = 30
    decrement: float = 0.0
    irregularity: float = 0.0
    pauses: tuple[tuple[int, float], ...] = ()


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
    periods = np.exp(rng.normal(0, taps.irregularity, taps.count)) / taps.frequency_hz
    rests = np.array([dict(taps.pauses).get(index, 0.0) for index in range(taps.count)])
    starts = 0.2 + np.cumsum(periods + rests) - periods - rests
    times = np.arange(round((starts[-1] + periods[-1] + 0.2) * fps)) / fps
    progress = np.clip((times[:, None] - starts) / periods, 0, 1)
    gap = np.sin(np.pi * progress) ** 2 @ (taps.amplitude_m * np.linspace(1, 1 - taps.decrement, taps.count))

    points = np.zeros((len(times), len(HAND), 3))
    pinch, opening = np.array([0.07, 0, 0.11]), np.array([-0.6, 0, 0.8])
    for finger in range(5):
        base = np.array([0.025, 0, 0.025] if finger == 0 else [0.03 - 0.02 * (finger - 1), 0, _PALM_M])
        moved = {0: pinch - 0.25 * gap[:, None] * opening, 1: pinch + 0.75 * gap[:, None] * opening}
        tip = moved.get(finger, base + np.array([0, -0.02, 0.06]) + 0.1 * gap[:, None] * opening)
        points[:, 1 + 4 * finger : 5 + 4 * finger] = base + np.linspace(0, 1, 4)[:, None] * (tip - base)[:, None]
    sway = 0.004 * np.sin(2 * np.pi * (0.4 * times[:, None] + rng.random(3)))
    return PoseSequence(points + sway[:, None] + [0, 0, 1.1], HAND, fps, "m"), starts + periods / 2
