"""Final models, and how often sets cover: python -m benchmarks.deployment RUNS OUT.json

RUNS holds the runs remap_sts and remap_turns. They are copied, and stay as they are.
"""

import json
import shutil
import sys
import tempfile
import timeit
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
import pandas as pd
from scipy.special import ndtr

import pdnet
from pdnet.evaluation.calibration import Calibration, conformal_limits, intraclass_correlation
from pdnet.evaluation.coverage import USUAL, CrossConformal
from pdnet.evaluation.sets import IF_COMMON, SEPARATOR
from pdnet.models.base import Model
from pdnet.tasks.regression import Regression
from pdnet.training.run import RunFolder


def cost(file: Path, batch: np.ndarray) -> dict[str, float]:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(file, options, providers=["CPUExecutionProvider"])
    given = {session.get_inputs()[0].name: batch}
    seconds = min(timeit.repeat(lambda: session.run(None, given), number=5, repeat=20)) / 5
    return {"mb": file.stat().st_size / 1e6, "ms": 1000 * seconds}


def coverage(held_out: CrossConformal) -> dict[str, Any]:
    """The report's tables, and for each label the share of its recordings that is covered."""
    tables = {name: table.to_dict("records") for name, table in held_out.tables().items()}
    together = replace(held_out, calibrations=[replace(each, by_label=None) for each in held_out.calibrations])
    return tables | {
        "recordings": _by_label(held_out),
        "together": _by_label(together),
        "if_common": _if_common(held_out),
    }


def _by_label(held_out: CrossConformal) -> dict[str, Any]:
    outcomes = held_out.outcomes()
    strata = held_out.scoring.strata(held_out.rows)
    return {"all": outcomes.mean().to_dict()} | outcomes.groupby(strata).mean().to_dict("index")


def _if_common(held_out: CrossConformal) -> dict[str, float]:
    """How often `plausible_if_common` holds each label. It is empty if some fold has no such column."""
    sets = held_out.scoring.sets(held_out.rows)
    groups = held_out.rows.groupby(held_out.group)
    columns = pd.concat(sets.columns(rows, held_out.calibrations[group].allowed(USUAL)) for group, rows in groups)
    if IF_COMMON not in columns or columns[IF_COMMON].isna().any():
        return {}
    strata = held_out.scoring.strata(held_out.rows)
    held = pd.Series([label in columns[IF_COMMON][row].split(SEPARATOR) for row, label in strata.items()])
    return {"all": held.mean()} | held.groupby(strata).mean().to_dict()


def deployed(path: Path) -> dict[str, Any]:
    run, folder, model = pdnet.open_run(path), RunFolder(path), Model.load(path)
    files = {"ensemble": run.export(), "final": run.export(final=True, check=True)}
    scoring, batch = model.task, model.example_input(1)
    tested = {"ensemble": folder.predictions(), "final": folder.predictions("final/checked.csv")}
    found: dict[str, Any] = {
        name: cost(files[name], batch)
        | {"score": scoring.estimates(rows, "sample")[scoring.headline]}
        | coverage(CrossConformal.of(scoring, rows, folder.predictions("validation.csv")))
        for name, rows in tested.items()
    }
    change = scoring.difference(tested["final"], tested["ensemble"], "sample", scoring.headline)
    return found | {"members": len(model.members), "change": change}


def simulated_coverage(people: int, alike: float, cohorts: int = 1000) -> dict[str, float]:
    """Of one class. Surprises are uniform, and a person's own level makes up the share `alike` of their variance."""
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(cohorts):
        subjects = np.repeat(np.arange(people), rng.integers(1, 40, people))
        errors = alike**0.5 * rng.normal(size=people)[subjects] + (1 - alike) ** 0.5 * rng.normal(size=len(subjects))
        surprise = ndtr(errors)
        estimated = intraclass_correlation(surprise, subjects, np.zeros(len(subjects)))
        limits = conformal_limits(surprise, pd.Series(subjects), estimated)
        covered.append(min(Calibration(people=people, limits=limits).allowed(USUAL).overall, 1))
    return {"people": people, "alike": alike, "mean": float(np.mean(covered)), "unlucky": np.quantile(covered, 0.05)}


def simulated_numbers(people: int = 2000) -> dict[str, Any]:
    """A regression that explains half of its label's variance, and so pulls every prediction towards the mean."""
    rng = np.random.default_rng(0)
    prediction, error = rng.normal(size=(2, people))
    subjects = np.arange(people)
    rows = pd.DataFrame({"subject": subjects, "fold": subjects % 5, "target": prediction + error})
    found = coverage(CrossConformal.of(Regression(), rows.assign(prediction=prediction), None))
    labels = [row["label"] for row in found["coverage"]]
    return {name: [found[name][label] for label in labels] for name in ("recordings", "together")}


def main(runs: Path, output: Path) -> None:
    with tempfile.TemporaryDirectory() as copies:
        found: dict[str, Any] = {
            name: deployed(shutil.copytree(runs / name, Path(copies, name))) for name in ("remap_sts", "remap_turns")
        }
    found["simulated"] = [simulated_coverage(people, alike) for people in (5, 10, 20, 100) for alike in (0, 0.5, 1)]
    found["numbers"] = simulated_numbers()
    output.write_text(json.dumps(found, indent=1))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
