"""Final models, and how often sets cover: python -m benchmarks.deployment RUNS OUT.json

RUNS holds the runs remap_sts and remap_turns. They are copied, and stay as they are.
"""

import json
import math
import shutil
import sys
import tempfile
import timeit
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
import pandas as pd

import pdnet
from pdnet.evaluation.calibration import Calibration
from pdnet.evaluation.coverage import USUAL, Apart
from pdnet.inference.model import TrainedModel
from pdnet.tasks.values.scoring import ValuesScoring
from pdnet.training.run import RunFolder


def cost(file: Path, batch: np.ndarray) -> dict[str, float]:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(file, options, providers=["CPUExecutionProvider"])
    given = {session.get_inputs()[0].name: batch}
    seconds = min(timeit.repeat(lambda: session.run(None, given), number=5, repeat=20)) / 5
    return {"mb": file.stat().st_size / 1e6, "ms": 1000 * seconds}


def coverage(apart: Apart) -> dict[str, Any]:
    held = apart.scoring.sets(apart.rows).surprise(apart.rows) <= apart.limits(USUAL)
    tables = {name: table.to_dict("records") for name, table in apart.tables().items()}
    return tables | {"of_recordings": held.mean()}


def deployed(path: Path) -> dict[str, Any]:
    run, folder, model = pdnet.open_run(path), RunFolder(path), TrainedModel.load(path)
    files = {"ensemble": run.export(), "final": run.export(final=True, check=True)}
    scoring, batch = model.method.scoring, model.method.export(model.members[:1]).example(1)
    tested = {"ensemble": folder.predictions(), "final": folder.predictions("final/checked.csv")}
    found: dict[str, Any] = {
        name: cost(files[name], batch)
        | {"score": scoring.estimates(rows, "sample")[scoring.headline]}
        | coverage(Apart.of(scoring, rows, folder.predictions("validation.csv")))
        for name, rows in tested.items()
    }
    change = scoring.difference(tested["final"], tested["ensemble"], "sample", scoring.headline)
    return found | {"members": len(model.members), "change": change}


def simulated_coverage(people: int, alike: float, cohorts: int = 1000) -> dict[str, float]:
    """Errors are normal, and a person's own level makes up the share `alike` of their variance."""
    rng, covered = np.random.default_rng(0), []
    for _ in range(cohorts):
        subjects = np.repeat(np.arange(people), rng.integers(1, 40, people))
        errors = alike**0.5 * rng.normal(size=people)[subjects] + (1 - alike) ** 0.5 * rng.normal(size=len(subjects))
        rows = pd.DataFrame({"subject": subjects, "target": errors, "prediction": 0.0})
        covered.append(math.erf(Calibration.of(ValuesScoring(), rows).limit(USUAL) / 2**0.5))
    return {"people": people, "alike": alike, "mean": float(np.mean(covered)), "unlucky": np.quantile(covered, 0.05)}


def main(runs: Path, output: Path) -> None:
    with tempfile.TemporaryDirectory() as copies:
        found: dict[str, Any] = {
            name: deployed(shutil.copytree(runs / name, Path(copies, name))) for name in ("remap_sts", "remap_turns")
        }
    found["simulated"] = [simulated_coverage(people, alike) for people in (10, 20, 100) for alike in (0, 0.5, 1)]
    output.write_text(json.dumps(found, indent=1))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
