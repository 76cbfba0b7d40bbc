"""Simulated smartwatch signals in the layout of the PADS release."""

import json
from pathlib import Path

import numpy as np

from pdnet.datasets.pads import SHAPE, TASKS

TIMES = np.arange(976) / 100
CONDITIONS = ("Parkinson's", "Healthy", "Essential Tremor", "Multiple Sclerosis")


def wrist_signals(person, tremor=False, tasks=TASKS, accelerometers=True):
    """With `tremor`, the left wrist rolls at 4.8 Hz in StretchHold, by 0.5 rad/s."""
    rng = np.random.default_rng(person)
    signals = rng.normal(0, 0.02, SHAPE) * rng.uniform(0.7, 1.4, (*SHAPE[:3], 1, 1))
    signals[TASKS.index("StretchHold"), 0, 1, 0] += tremor * 0.5 * np.sin(2 * np.pi * 4.8 * TIMES + person)
    signals[[task not in tasks for task in TASKS]] = np.nan
    if not accelerometers:
        signals[:, :, 0] = np.nan
    return signals.astype("<f4")


def write_pads(root, people=16, conditions=CONDITIONS[:2], sign=True, **options):
    """Each person has the next of the `conditions`. With `sign`, those with Parkinson's shake."""
    root = Path(root)
    for folder in ("patients", "preprocessed/movement", "preprocessed/questionnaire"):
        (root / folder).mkdir(parents=True, exist_ok=True)
    for person in range(1, people + 1):
        condition = conditions[person % len(conditions)]
        signals = wrist_signals(person, sign and condition == "Parkinson's", **options)
        signals.tofile(root / f"preprocessed/movement/{person:03d}_ml.bin")
        np.zeros(30, "f4").tofile(root / f"preprocessed/questionnaire/{person:03d}_ml.bin")
        facts = {"id": f"{person:03d}", "condition": condition, "age": 50 + person, "handedness": "right"}
        facts["gender"] = ("male", "female")[person // 2 % 2]
        (root / f"patients/patient_{person:03d}.json").write_text(json.dumps(facts))
    return root
