"""Copy a run's model into the package, with a card of what the copy scores: python -m scripts.ship_model RUN NAME"""

import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdnet.datasets.cache import load_samples
from pdnet.datasets.samples import Samples
from pdnet.evaluation.calibration import Calibration
from pdnet.explain.signed import store_references
from pdnet.explain.synthetic import REFERENCE
from pdnet.inference.limits import calibrate
from pdnet.inference.method import Weights
from pdnet.inference.model import CARD, DESCRIPTION, SHIPPED, TrainedModel
from pdnet.io.documents import without_nan, write_document
from pdnet.io.files import digest
from pdnet.io.npz import read_npz, write_npz
from pdnet.report.card import card
from pdnet.settings import parse, to_plain
from pdnet.tasks.base import task_of
from pdnet.training.folds import Fold, Folds
from pdnet.training.run import RunFolder
from pdnet.workflows.config import compose
from pdnet.workflows.parts import cohort_in
from pdnet.workflows.testing import predict_people

# The experiment behind each model. Only these cohorts' licences let their weights be passed on.
EXPERIMENTS = {"simulated_lifter": "lift_simulated", "simulated_lifter_v2": "lift_simulated_v2"}
EXPERIMENTS |= {f"{name}{version}": name for name in ("remap_sts", "remap_turns") for version in ("", "_v2")}
FROZEN = ("remap_sts", "remap_turns", "simulated_lifter")  # later models have taken their place
MAX_WEIGHT_BYTES = 4_700_000
_HELD_OUT = "held_out.txt"


def ship(run: Path, name: str) -> None:
    if name in FROZEN:
        sys.exit(f"error: {name} must keep its answers; ship under a new name")
    model = TrainedModel.load(run)
    if not (model.cohort.simulated or model.cohort.name in EXPERIMENTS):
        sys.exit(f"error: weights trained on {model.cohort.name} may not be shipped")
    halved = [{key: w.astype(np.float16) if w.ndim > 1 else w for key, w in member.items()} for member in model.members]
    step = 1 + sum(weights.nbytes for member in halved for weights in member.values()) // MAX_WEIGHT_BYTES
    shutil.rmtree(SHIPPED / name, ignore_errors=True)
    replace(model, members=halved[::step]).save(SHIPPED / name)
    (SHIPPED / name / _HELD_OUT).write_text(
        "".join(f"{_name(fold)}\n" for fold in RunFolder(run).member_folds()[::step])
    )
    root = RunFolder(run).read("config.yaml")["data"].get("root")
    write_calibration(name, root)
    write_card(name, root)
    write_references(name, root)


def _name(fold: Fold) -> str:
    return digest(repr(fold.test).encode())


def _cohort_of(name: str, root: Path | None, corrected: bool = False) -> tuple[TrainedModel, Samples, list[Fold]]:
    config = compose("train", [f"experiment={EXPERIMENTS[name]}"])
    model = TrainedModel.load(SHIPPED / name)
    if not model.cohort.simulated:
        config["data"]["root"] = root
    if not (corrected or model.corrected_readers):
        config["data"] = {k: v for k, v in config["data"].items() if k not in cohort_in(config).corrections}
    samples = load_samples(cohort_in(config), model.method.preprocess)
    strata = model.method.scoring.strata(samples.table)
    return model, samples, parse(Folds, config["folds"], "folds").make(samples.table["subject"], strata)


def _members_by_fold(name: str, model: TrainedModel, samples: Samples, folds: list[Fold]) -> list[list[Weights]]:
    held_out = (SHIPPED / name / _HELD_OUT).read_text().split()
    if samples.cohort.fingerprint != model.cohort.fingerprint or set(held_out) != set(map(_name, folds)):
        sys.exit(f"error: {name} was trained on other data or folds than these, so they cannot score it")
    return [[w for w, own in zip(model.members, held_out, strict=True) if own == _name(fold)] for fold in folds]


def calibrate_shipped(name: str, root: Path | None) -> Calibration | None:
    """From the weights in the package. Mistakes on simulated people say nothing of real ones."""
    if TrainedModel.read(SHIPPED / name).cohort.simulated:
        return None
    model, samples, folds = _cohort_of(name, root)
    tested = [
        predict_people(model.method, samples.of(fold.test), members, fold.index)
        for fold, members in zip(folds, _members_by_fold(name, model, samples, folds), strict=True)
    ]
    splits = [(fold, split) for fold in folds for split in fold.splits]
    validated = [
        predict_people(model.method, samples.of(split.validation), [weights], fold.index)
        for weights, (fold, split) in zip(model.members, splits[:: -(-len(splits) // len(model.members))], strict=True)
    ]
    return calibrate(model.method, pd.concat(tested), pd.concat(validated), samples.table)


def write_calibration(name: str, root: Path | None) -> None:
    """The rest of model.json stays as it is."""
    file, calibration = SHIPPED / name / DESCRIPTION, calibrate_shipped(name, root)
    content = json.loads(file.read_text())
    write_document(file, content | {"calibration": calibration and to_plain(calibration)}, content["format_version"])


def score_shipped(name: str, root: Path | None, corrected: bool = False) -> dict[str, Any]:
    """The metrics of the weights in the package, each member on the people that it held out.

    corrected: read the cohort as today, and not as the model was trained.
    """
    model, samples, folds = _cohort_of(name, root)
    members_by_fold = _members_by_fold(name, model, samples, folds)
    samples = _cohort_of(name, root, corrected)[1] if corrected else samples
    scoring, everybody = model.method.scoring, samples.of([person for fold in folds for person in fold.seen]).table
    tested, baselines = [], []
    for fold, members in zip(folds, members_by_fold, strict=True):
        test = samples.of(fold.test)
        tested.append(predict_people(model.method, test, members, fold.index))
        baselines.append(
            task_of(model.method).baselines(samples.of(fold.seen).table, test.table, scoring, everybody, False)
        )
    beside = {str(key): table for key, table in pd.concat(baselines, ignore_index=True).groupby("baseline")}
    metrics = scoring.summary(pd.concat(tested, ignore_index=True).sort_values("id"), beside)
    return without_nan(metrics) | {"simulated": model.cohort.simulated}


def write_card(name: str, root: Path | None) -> None:
    text = card(TrainedModel.load(SHIPPED / name), score_shipped(name, root), name)
    rebuilt = f"`make models` rebuilds it from `experiment={EXPERIMENTS[name]}`."
    packing = f"Its matrices are in half precision. {'Its weights never change.' if name in FROZEN else rebuilt}"
    (SHIPPED / name / CARD).write_text(f"{text}\n{packing}\n")


def write_references(name: str, root: Path | None) -> None:
    """The synthetic windows with which a shipped model explains a recording."""
    model = TrainedModel.load(SHIPPED / name)
    if network := task_of(model.method).explainable(model.method):
        _, samples, folds = _cohort_of(name, root)
        better = score_shipped(name, root)["chance"]["model_clearly_better"]
        store_references(network, samples.of([p for fold in folds for p in fold.seen]), better, SHIPPED / name)
        arrays = read_npz(SHIPPED / name / REFERENCE)
        write_npz(SHIPPED / name / REFERENCE, arrays | {"offsets": arrays["offsets"].astype(np.float16)})


if __name__ == "__main__":
    ship(Path(sys.argv[1]), sys.argv[2])
