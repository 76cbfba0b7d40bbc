"""One model, fitted on all of a run's people with what its cross-validation chose."""

import logging
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from pdnet.datasets.memory import ManifestRows
from pdnet.datasets.samples import Samples
from pdnet.devices import using
from pdnet.errors import PdnetError, listed
from pdnet.explain.synthetic import REFERENCE
from pdnet.inference.limits import calibrate
from pdnet.inference.method import Weights, read_weights
from pdnet.inference.model import (
    CARD,
    CHECKED,
    DESCRIPTION,
    FINAL,
    WEIGHTS,
    TrainedModel,
    probe_of,
    ranges_of,
    run_around,
    shipped_models,
    weights_digests,
)
from pdnet.io.files import naming, write_text
from pdnet.io.outputs import RunPages
from pdnet.io.pieces import Pieces
from pdnet.io.results import read_csv, write_csv
from pdnet.report.card import final_card
from pdnet.training.folds import Fold
from pdnet.training.learner import Learner, Member, derive_seed
from pdnet.training.loggers import JobLog, Logging
from pdnet.training.loop import fit_member
from pdnet.training.run import RunFolder
from pdnet.training.trust import check_trusted
from pdnet.workflows.columns import training_faults
from pdnet.workflows.parts import learner_in, own_samples
from pdnet.workflows.testing import Test, run_tests
from pdnet.workflows.train import torch_left_as_found
from pdnet.workflows.unrecorded import checked_pages

log = logging.getLogger(__name__)

_SEED_PART = 10_000  # no member has this index


@dataclass(frozen=True)
class Refit:
    """The final procedure: on everybody, or inside a fold to test it."""

    run: RunFolder
    samples: Samples
    learner: Learner

    def member(self, within: Fold | None) -> tuple[Member, bool]:
        """Also whether its validation people train it too. Inside a fold it learns nothing from the other folds."""
        table, first = self.samples.table, within or self.run.folds()[0]
        test, validation = within.test if within else (), first.splits[0].validation
        member = Member(
            self.samples.where(~table["subject"].isin([*test, *validation]).to_numpy()),
            self.samples.of(validation),
            self.run.path / "folds" / FINAL / (str(within.index) if within else "everybody"),
            "the final model" + (f" inside fold {within.index}" if within else ""),
            derive_seed(self.run.read("folds.json")["seed"], within.index + 1 if within else 0, _SEED_PART),
            test,
            tuple(table["digest"][table["subject"].isin(test)]),
        )
        history = read_csv(self.run.path / "history.csv")
        whole = self.learner.on_everybody(member, history[history["fold"] == within.index] if within else history)
        return whole or member, whole is not None

    def weights(self, within: Fold | None = None) -> Weights:
        member, _ = self.member(within)
        with torch_left_as_found():
            fit_member(member, self.learner, JobLog(Logging(), self.run))
        return read_weights(member.folder / WEIGHTS)


def final_model(path: Path, check: bool, config: dict[str, Any], recordings: ManifestRows | None = None) -> Path:
    """RUN/final/, made if it is not there. `check` also tests the procedure inside each fold."""
    ensemble = TrainedModel.load(path)
    assert ensemble.folder is not None
    if ensemble.final and not check:
        return ensemble.folder
    around = ensemble.folder.parent if ensemble.final else run_around(ensemble.folder)
    if around is None or not RunFolder(around).exists:
        raise PdnetError(f"final=true trains on a run's cohort, so it needs the run, and {path} is only a model")
    run, folder = RunFolder(around).require_finished(), around / FINAL
    with run.lock(FINAL):
        if folder.exists() and not run.has_final and any(folder.iterdir()):
            raise PdnetError(f"{folder} holds files that are no final model; move them away")
        if not (run.has_final and (not check or (folder / CHECKED).is_file())):
            ensemble = TrainedModel.load(run.path) if ensemble.final else ensemble
            pages = checked_pages(folder / CARD, overwrite=config["overwrite"])
            _write(_refit(run, ensemble, config, recordings), ensemble, folder, check, pages)
    return folder


def _refit(run: RunFolder, model: TrainedModel, changes: dict[str, Any], recordings: ManifestRows | None) -> Refit:
    config = {key: value for key, value in run.read("config.yaml").items() if key != "logger"}
    check_trusted({key: value for key, value in config.items() if key != "data"}, str(run.path / "config.yaml"))
    cohort, samples = own_samples(run, model, changes["data"], recordings)
    if faults := training_faults(run, cohort):
        raise PdnetError(f"{run.path} gets no final model. {' '.join(faults)}")
    for group in ("model", "trainer"):
        config[group] |= {key: value for key, value in changes[group].items() if value is not None}
    for key in changes["model"]:
        if (source := config["model"].get(key)) and not (Path(source).exists() or source in shipped_models()):
            raise PdnetError(f"{run.path} started from {source}, which is not here; give model.{key}= its place")
    learner = learner_in(config, cohort)
    sources = weights_digests(learner.sources)
    if run.read("folds.json").get("sources", sources) != sources:
        raise PdnetError(f"{listed(learner.sources)}, from which {run.path} started, has other weights now")
    if edited := run.edited(config):
        raise PdnetError(f"the code of {listed(edited)} has changed since {run.path} was trained")
    if learner.method(samples.cohort) != model.method or model.revision != model.method.preprocess.revision:
        raise PdnetError(f"this pdnet would build another model than {run.path} tested; train it with overwrite=true")
    if run.stale:
        log.warning("Warning: %s was made by other code than this pdnet's; check=true tests today's", run.path)
    return Refit(run, samples, learner)


def _write(refit: Refit, ensemble: TrainedModel, folder: Path, check: bool, pages: RunPages) -> None:
    run, samples, method = refit.run, refit.samples, ensemble.method
    log.info("Fitting the final model on %d people", samples.table["subject"].nunique())
    members, folds = [refit.weights()], [fold for fold in run.folds() if fold.repeat == 0]
    # One model alone is more sure of itself than a fold's ensemble, so its limits come from models alone.
    first = dict(zip(reversed([fold.index for fold in run.member_folds()]), reversed(ensemble.members), strict=True))
    tested = _tested(refit, ensemble, folds, [refit.weights(fold) if check else first[fold.index] for fold in folds])
    model = replace(
        ensemble,
        members=members,
        seen=frozenset(samples.table["digest"]),
        ranges=ranges_of(method, samples),
        probe=probe_of(method, members),
        calibration=calibrate(method, tested, run.predictions("validation.csv"), samples.table),
        final=True,
    )
    draft = run.path / "folds" / FINAL / "model"
    shutil.rmtree(draft, ignore_errors=True)  # that of an attempt which was killed
    model.save(draft)
    card = final_card(model, run.metrics(method.scoring), tested, check, everybody=refit.member(None)[1])
    with pages.file((folder if run.has_final else draft) / CARD) as file:
        write_text(file, card)
    if check:
        write_csv(draft / CHECKED, tested.sort_values("id"))
    with naming(folder):
        if (reference := run.path / "model" / REFERENCE).is_file():
            shutil.copyfile(reference, draft / REFERENCE)
        if not run.has_final:
            draft.replace(folder)
            return
        for file in sorted(draft.iterdir(), key=lambda file: (file.name == CHECKED, file.name == DESCRIPTION)):
            file.replace(folder / file.name)


def _tested(refit: Refit, model: TrainedModel, folds: list[Fold], members: Sequence[Weights]) -> pd.DataFrame:
    tests = [Test([weights], fold.test, fold.index) for fold, weights in zip(folds, members, strict=True)]
    on_cpu = refit.learner.hardware().device == "cpu" or not torch.cuda.is_available()
    with using("cpu" if on_cpu else "auto"):
        return pd.concat(run_tests(model.method, refit.samples, tests, Pieces()), ignore_index=True)
