"""One model, fitted on all of a run's people with what its cross-validation chose."""

import logging
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from pdnet.commands.collect import HeldOut, predict_held_out
from pdnet.commands.columns import training_faults
from pdnet.commands.parts import model_in, own_samples
from pdnet.commands.train import torch_left_as_found
from pdnet.datasets.memory import ManifestRows
from pdnet.datasets.samples import Samples
from pdnet.devices import using
from pdnet.errors import PdnetError, listed
from pdnet.explain.synthetic import REFERENCE
from pdnet.io.files import file_errors, write_text
from pdnet.io.model_folder import (
    CARD,
    CHECKED,
    DESCRIPTION,
    FINAL,
    WEIGHTS,
    Weights,
    read_weights,
    run_around,
    shipped_models,
    weights_digests,
)
from pdnet.io.outputs import RunPages
from pdnet.io.results import read_csv, write_csv
from pdnet.migrations.outputs import checked_pages
from pdnet.models.base import Model
from pdnet.registry import require_safe_to_call
from pdnet.report.card import final_card
from pdnet.training.folds import Fold
from pdnet.training.loggers import JobLog, Logging
from pdnet.training.loop import fit_members
from pdnet.training.member import Member, derive_seed
from pdnet.training.run import TRAINED_WITH, RunFolder

log = logging.getLogger(__name__)

_SEED_PART = 10_000  # no member has this index


@dataclass(frozen=True)
class Refit:
    """The final procedure: on everybody, or inside a fold to test it."""

    run: RunFolder
    samples: Samples
    model: Model

    def member(self, within: Fold | None) -> tuple[Member, bool]:
        """Also whether its validation people train it too. Inside a fold it learns nothing from the other folds."""
        table = self.samples.table
        first = within or self.run.folds()[0]
        test = within.test if within else ()
        validation = first.splits[0].validation
        people = within.seen if within else table["subject"]
        member = Member(
            self.samples.where((table["subject"].isin(people) & ~table["subject"].isin(validation)).to_numpy()),
            self.samples.of(validation),
            self.run.path / "folds" / FINAL / (str(within.index) if within else "everybody"),
            "the final model" + (f" inside fold {within.index}" if within else ""),
            derive_seed(self.run.record()["seed"], within.index + 1 if within else 0, _SEED_PART),
            test,
            tuple(table["digest"][table["subject"].isin(test)]),
        )
        history = read_csv(self.run.path / "history.csv")
        whole = self.model.final_member(member, history[history["fold"] == within.index] if within else history)
        return whole or member, whole is not None

    def weights(self, within: Fold | None = None) -> Weights:
        member, _ = self.member(within)
        with torch_left_as_found():
            fit_members([(self.model, member)], JobLog(Logging(), self.run))
        return read_weights(member.folder / WEIGHTS)


def final_model(path: Path, check: bool, config: dict[str, Any], recordings: ManifestRows | None = None) -> Path:
    """RUN/final/, made if it is not there. `check` also tests the procedure inside each fold."""
    ensemble = Model.load(path)
    assert ensemble.folder is not None
    if ensemble.final and not check:
        return ensemble.folder
    around = ensemble.folder.parent if ensemble.final else run_around(ensemble.folder)
    if around is None or not RunFolder(around).exists:
        raise PdnetError(f"final=true trains on a run's cohort, so it needs the run, and {path} is only a model")
    run = RunFolder(around).require_finished()
    if any(fold.left_out for fold in run.folds()):
        raise PdnetError(
            f"a final model is fitted on everybody, and the scores of {run.path} are those of "
            f"folds.train_people={run.config()['folds']['train_people']}; train a run without that setting"
        )
    if others := run.record().get(TRAINED_WITH):
        raise PdnetError(
            f"{run.path} shares its encoder with {listed(others)}, and a final model is fitted for one label; "
            "export the ensemble without final=true, or train that label alone"
        )
    folder = around / FINAL
    with run.lock(FINAL):
        if folder.exists() and not run.has_final and any(folder.iterdir()):
            raise PdnetError(f"{folder} holds files that are no final model; move them away")
        if not (run.has_final and (not check or (folder / CHECKED).is_file())):
            ensemble = Model.load(run.path) if ensemble.final else ensemble
            pages = checked_pages(folder / CARD, overwrite=config["overwrite"])
            _write(_refit(run, ensemble, config, recordings), ensemble, folder, check, pages)
    return folder


def _refit(run: RunFolder, model: Model, changes: dict[str, Any], recordings: ManifestRows | None) -> Refit:
    config = {key: value for key, value in run.config().items() if key != "logger"}
    require_safe_to_call({key: value for key, value in config.items() if key != "data"}, str(run.path / "config.yaml"))
    cohort, samples = own_samples(run, model, changes["data"], recordings)
    if faults := training_faults(run, cohort):
        raise PdnetError(f"{run.path} gets no final model. {' '.join(faults)}")
    for group in ("model", "trainer"):
        config[group] |= {key: value for key, value in changes[group].items() if value is not None}
    for key in changes["model"]:
        if (source := config["model"].get(key)) and not (Path(source).exists() or source in shipped_models()):
            raise PdnetError(f"{run.path} started from {source}, which is not here; give model.{key}= its place")
    untrained = model_in(config, cohort)
    sources = weights_digests(untrained.sources)
    if run.record().get("sources", sources) != sources:
        raise PdnetError(f"{listed(untrained.sources)}, from which {run.path} started, has other weights now")
    if edited := run.edited(config):
        raise PdnetError(f"the code of {listed(edited)} has changed since {run.path} was trained")
    if untrained.architecture() != model.architecture() or model.revision != model.preprocess.revision:
        raise PdnetError(f"this pdnet would build another model than {run.path} tested; train it with overwrite=true")
    if run.stale:
        log.warning("Warning: %s was made by other code than this pdnet's; check=true tests today's", run.path)
    return Refit(run, samples, untrained)


def _write(refit: Refit, ensemble: Model, folder: Path, check: bool, pages: RunPages) -> None:
    run = refit.run
    samples = refit.samples
    log.info("Fitting the final model on %d people", samples.table["subject"].nunique())
    members = [refit.weights()]
    folds = [fold for fold in run.folds() if fold.repeat == 0]
    # One model alone is more sure of itself than a fold's ensemble, so its limits come from models alone.
    first = dict(zip(reversed([fold.index for fold in run.member_folds()]), reversed(ensemble.members), strict=True))
    tested = _tested(refit, ensemble, folds, [refit.weights(fold) if check else first[fold.index] for fold in folds])
    model = replace(
        ensemble.trained(members, samples),
        calibration=ensemble.calibrate(tested, run.predictions("validation.csv"), samples.table),
        final=True,
    )
    draft = run.path / "folds" / FINAL / "model"
    shutil.rmtree(draft, ignore_errors=True)  # that of an attempt which was killed
    model.save(draft)
    card = final_card(model, run.metrics(model.task), tested, check, everybody=refit.member(None)[1])
    with pages.file((folder if run.has_final else draft) / CARD) as file:
        write_text(file, card)
    if check:
        write_csv(draft / CHECKED, tested.sort_values("id"))
    with file_errors(folder):
        if (reference := run.path / "model" / REFERENCE).is_file():
            shutil.copyfile(reference, draft / REFERENCE)
        if not run.has_final:
            draft.replace(folder)
            return
        for file in sorted(draft.iterdir(), key=lambda file: (file.name == CHECKED, file.name == DESCRIPTION)):
            file.replace(folder / file.name)


def _tested(refit: Refit, model: Model, folds: list[Fold], members: Sequence[Weights]) -> pd.DataFrame:
    tests = [HeldOut([weights], fold.test, fold.index) for fold, weights in zip(folds, members, strict=True)]
    on_cpu = refit.model.hardware().device == "cpu" or not torch.cuda.is_available()
    with using("cpu" if on_cpu else "auto"):
        return pd.concat(predict_held_out(model, refit.samples, tests), ignore_index=True)
