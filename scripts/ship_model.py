"""Copy a run's model into the package, with a card of what the copy scores: python -m scripts.ship_model RUN NAME"""

import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdnet.commands.collect import predict_people
from pdnet.commands.config import compose
from pdnet.commands.parts import cohort_in, folds_of
from pdnet.datasets.cache import load_samples
from pdnet.datasets.samples import Samples
from pdnet.evaluation.calibration import Calibration
from pdnet.explain.networks import explainable
from pdnet.explain.signed import store_references
from pdnet.explain.synthetic import REFERENCE
from pdnet.io.documents import without_nan, write_document
from pdnet.io.files import digest
from pdnet.io.model_folder import CARD, DESCRIPTION, SHIPPED, Weights
from pdnet.io.npz import read_npz, write_npz
from pdnet.models.base import Model
from pdnet.models.neural_model import NeuralModel
from pdnet.report.card import card
from pdnet.settings import parse, to_plain
from pdnet.training.folds import Fold, Folds
from pdnet.training.run import RunFolder

# The experiment behind each model. Only these cohorts' licences let their weights be passed on.
EXPERIMENTS = {
    "simulated_lifter_v2": "lift_simulated_v2",
    "remap_sts_v2": "remap_sts",
    "remap_turns_v2": "remap_turns",
    "park_tapping": "park_tapping",
}
_SHIPPABLE_COHORTS = ("remap_sts", "remap_turns", "park")
_LICENCE = "LICENSE"  # a release's own notice, which goes with the weights where it has one
_ABOUT = Path(__file__).parent / "cards"  # NAME.md is added to that model's card
MAX_WEIGHT_BYTES = 4_700_000
_HELD_OUT = "held_out.txt"


def ship(run: Path, name: str) -> None:
    model = Model.load(run)
    if not (model.cohort.simulated or model.cohort.name in _SHIPPABLE_COHORTS):
        sys.exit(f"error: weights trained on {model.cohort.name} may not be shipped")
    if model.holds_training_rows():
        sys.exit("error: a model that holds its training rows may not be shipped")
    halved = [{key: w.astype(np.float16) if w.ndim > 1 else w for key, w in member.items()} for member in model.members]
    step = 1 + sum(weights.nbytes for member in halved for weights in member.values()) // MAX_WEIGHT_BYTES
    shutil.rmtree(SHIPPED / name, ignore_errors=True)
    replace(model, members=halved[::step], centres=model.centres[::step]).save(SHIPPED / name)
    (SHIPPED / name / _HELD_OUT).write_text(
        "".join(f"{_name(fold)}\n" for fold in RunFolder(run).member_folds()[::step])
    )
    root = RunFolder(run).config()["data"].get("root")
    if isinstance(model, NeuralModel):  # any other is shipped as it was trained, and keeps its run's calibration
        write_calibration(name, root)
    if root and (Path(root) / _LICENCE).is_file():
        shutil.copyfile(Path(root) / _LICENCE, SHIPPED / name / _LICENCE)
    write_card(name, root)
    write_references(name, root)


def _name(fold: Fold) -> str:
    return digest(repr(fold.test).encode())


def _cohort_of(name: str, root: Path | None) -> tuple[Model, Samples, list[Fold]]:
    config = compose("train", [f"experiment={EXPERIMENTS[name]}"])
    model = Model.load(SHIPPED / name)
    if not model.cohort.simulated:
        config["data"]["root"] = root
    samples = load_samples(cohort_in(config), model.preprocess)
    return model, samples, folds_of(parse(Folds, config["folds"], "folds"), samples, model.task.strata)


def _members_by_fold(name: str, model: Model, samples: Samples, folds: list[Fold]) -> list[list[Weights]]:
    held_out = (SHIPPED / name / _HELD_OUT).read_text().split()
    if samples.cohort.fingerprint != model.cohort.fingerprint or set(held_out) != set(map(_name, folds)):
        sys.exit(f"error: {name} was trained on other data or folds than these, so they cannot score it")
    return [[w for w, own in zip(model.members, held_out, strict=True) if own == _name(fold)] for fold in folds]


def calibrate_shipped(name: str, root: Path | None) -> Calibration | None:
    """From the weights in the package. Mistakes on simulated people say nothing of real ones."""
    if Model.read(SHIPPED / name).cohort.simulated:
        return None
    model, samples, folds = _cohort_of(name, root)
    tested = [
        predict_people(model, samples.of(fold.test), members, fold.index)
        for fold, members in zip(folds, _members_by_fold(name, model, samples, folds), strict=True)
    ]
    splits = [(fold, split) for fold in folds for split in fold.splits]
    validated = [
        predict_people(model, samples.of(split.validation), [weights], fold.index)
        for weights, (fold, split) in zip(model.members, splits[:: -(-len(splits) // len(model.members))], strict=True)
    ]
    return model.calibrate(pd.concat(tested), pd.concat(validated), samples.table)


def write_calibration(name: str, root: Path | None) -> None:
    """The rest of model.json stays as it is."""
    file, calibration = SHIPPED / name / DESCRIPTION, calibrate_shipped(name, root)
    content = json.loads(file.read_text())
    write_document(file, content | {"calibration": calibration and to_plain(calibration)}, content["format_version"])


def score_shipped(name: str, root: Path | None) -> dict[str, Any]:
    """The metrics of the weights in the package, each member on the people that it held out."""
    model, samples, folds = _cohort_of(name, root)
    members_by_fold = _members_by_fold(name, model, samples, folds)
    scoring, everybody = model.task, samples.of([person for fold in folds for person in fold.seen]).table
    tested, baselines = [], []
    for fold, members in zip(folds, members_by_fold, strict=True):
        test = samples.of(fold.test)
        tested.append(predict_people(model, test, members, fold.index))
        baselines.append(model.task.baselines(samples.of(fold.seen).table, test.table, everybody, False))
    beside = {str(key): table for key, table in pd.concat(baselines, ignore_index=True).groupby("baseline")}
    metrics = scoring.summary(pd.concat(tested, ignore_index=True).sort_values("id"), beside)
    return without_nan(metrics) | {"simulated": model.cohort.simulated}


def write_card(name: str, root: Path | None) -> None:
    model = Model.load(SHIPPED / name)
    text = card(model, score_shipped(name, root), name)
    if (about := _ABOUT / f"{name}.md").is_file():
        text += f"\n{about.read_text()}"
    rebuilt = f"`make models` rebuilds it from `experiment={EXPERIMENTS[name]}`."
    packing = f"Its matrices are in half precision. {rebuilt}" if isinstance(model, NeuralModel) else rebuilt
    (SHIPPED / name / CARD).write_text(f"{text}\n{packing}\n")


def write_references(name: str, root: Path | None) -> None:
    """The synthetic windows with which a shipped model explains a recording."""
    model = Model.load(SHIPPED / name)
    if network := explainable(model):
        _, samples, folds = _cohort_of(name, root)
        better = score_shipped(name, root)["chance"]["model_clearly_better"]
        store_references(network, samples.of([p for fold in folds for p in fold.seen]), better, SHIPPED / name)
        arrays = read_npz(SHIPPED / name / REFERENCE)
        write_npz(SHIPPED / name / REFERENCE, arrays | {"offsets": arrays["offsets"].astype(np.float16)})


if __name__ == "__main__":
    ship(Path(sys.argv[1]), sys.argv[2])
