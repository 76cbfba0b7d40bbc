"""Tremor and PADS, on an idle Linux machine: python -m benchmarks.tremor DATA OUT.json"""

import json
import logging
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pdnet
from benchmarks.throughput import Tree, watched_run
from pdnet.datasets.pads import Pads
from pdnet.measures.tremor import Motion, measure_tremor

COMPARISONS = {"hc": "healthy people", "dd": "all other disorders", "et": "essential tremor"}
NETWORK = "model=siamese_wrists folds.members=5"
_TRIALS, _LEAST_DEG = 500, 0.1


def design_people(root: Path) -> list[str]:
    """The three of every five of each condition on whom features and models were chosen."""
    people = pd.Series({each.id: each.conditions["diagnosis"] for each in Pads(root=root).recordings()})
    return list(people.index[people.groupby(people).cumcount() % 5 < 3])


def simulated() -> dict[str, float]:
    """Sine waves in noise of a tenth of their amplitude on each axis, and noise alone."""
    rng, errors, false = np.random.default_rng(0), [], 0
    for trial in range(_TRIALS):
        rate, hz = float(rng.choice([30, 50, 100])), rng.uniform(3, 12)
        times = np.arange(0, rng.uniform(5, 20), 1 / rate)
        noise = rng.normal(0, 0.1, (len(times), 3))
        wave = np.outer(np.sin(2 * np.pi * hz * times + trial), [0.6, 0.8, 0])
        found = measure_tremor([Motion("position", wave + noise, rate, "mm")]).values
        errors.append((found["peak_frequency_hz"] - hz, found["amplitude_mm"] - 1))
        drifting = noise.cumsum(axis=0) if trial % 2 else noise
        false += not np.isnan(measure_tremor([Motion("position", drifting, rate, "mm")]).peak_hz)
    worst_hz, worst_share = np.abs(errors).max(axis=0)
    return {"trials": _TRIALS, "worst_hz": worst_hz, "worst_share": worst_share, "false_peaks": false}


def real(root: Path) -> list[dict[str, Any]]:
    """By condition and task, of each person's wrist that shakes more."""
    rows = pdnet.measure(root, task="tremor").query("task in ['Relaxed1', 'StretchHold']")
    rows["condition"] = rows["id"].map({each.id: each.conditions["diagnosis"] for each in Pads(root=root).recordings()})
    worse = rows.sort_values("amplitude_deg", ascending=False).drop_duplicates(["id", "task"])
    found = []
    for (condition, task), group in worse.groupby(["condition", "task"]):
        shaking = group[group["amplitude_deg"] > _LEAST_DEG]
        medians = {"hz": shaking["peak_frequency_hz"].median(), "asymmetry": shaking["asymmetry"].abs().median()}
        found.append({"condition": condition, "task": task, "people": len(group), "shaking": len(shaking)} | medians)
    return found


def main(data: Path, output: Path) -> None:
    logging.disable(logging.WARNING)
    root, costs = data / "pads", {}
    with tempfile.TemporaryDirectory() as folder:
        tree = Tree.of(Path(folder, "now"), None)
        for name in COMPARISONS:
            for kind, more in (("", ""), ("_network", NETWORK)):
                costs[name + kind] = watched_run(tree, f"experiment=pads_pd_{name}", f"data.root={root}", *more.split())
    results = {"costs": costs, "design": design_people(root), "simulated": simulated(), "real": real(root)}
    output.write_text(json.dumps(results | {"least_deg": _LEAST_DEG}, indent=1))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))
