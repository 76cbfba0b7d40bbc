import shutil
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import yaml

from pdnet import PdnetError, load_model, open_run, train, write_keypoints
from pdnet.commands.final import Refit
from pdnet.commands.parts import model_in, own_samples
from pdnet.models.base import Model
from pdnet.models.window_model import WindowModel
from pdnet.training.run import RunFolder
from tests.support import ONE, TINY, pdnet, refusal, simulated_walk, table

pytestmark = pytest.mark.usefixtures("quick_reports")

SMALL = (*TINY, "model=mlp", "model.backbone.hidden=[8]", "model.linear=true", "trainer.max_epochs=6")
SMALL += ("trainer.min_epochs_share=0", "trainer.precision=fp32", "folds.members=2")


@pytest.fixture
def run(trained):
    return Path(shutil.copytree(trained("for_final", *SMALL), "run"))


def refit_of(path, **changes):
    folder = RunFolder(path)
    cohort, samples = own_samples(folder, Model.load(path), {})
    return Refit(folder, samples, model_in(folder.config() | changes, cohort))


@pytest.mark.slow
def test_the_final_model_is_one_network_on_everybody_with_the_folds_choices(run):
    history = table(run / "history.csv")
    history.assign(chosen=(history["epoch"] == 3).astype(int), linear_share=0.25).to_csv(
        run / "history.csv", index=False
    )
    with mock.patch.object(WindowModel, "fit", autospec=True, side_effect=WindowModel.fit) as fit:
        for _ in range(2):
            pdnet("export", "run=run", "final=true")
    assert fit.call_count == 1 and fit.call_args.args[1].train.table["subject"].nunique() == 9
    own = table(run / "folds/final/everybody/history.csv")
    assert own["chosen"].tolist() == [0, 0, 1] and set(own["linear_share"]) == {0.25}
    assert (run / "final/weights.safetensors").stat().st_size < 0.26 * (
        run / "model/weights.safetensors"
    ).stat().st_size
    assert "scores are the cross-validation's" in (run / "final/README.md").read_text()

    assert "was fitted on these people" in refusal("evaluate", "run=run/final")
    pdnet("evaluate", "run=run/final", "data=simulated", "data.people=12", "data.passes=2", "output_dir=more")
    assert len(table("more/predictions.csv")) == 3 and (table("more/notes.csv")["action"] == "skipped").sum() == 9
    started = (*SMALL, "model.init_from=run/final", "output_dir=second")
    assert "instead of its final model" in refusal("train", *started)

    shutil.copytree(run / "final", "moved")
    assert "away from its run" in refusal("evaluate", "run=moved")
    assert "moved is only a model" in refusal("export", "run=moved", "final=true", "check=true")
    walk = simulated_walk(seed=7, passes=2).observed
    stored, exported = (load_model(path).predict(walk, coverage=0.8).table for path in ("moved", "moved/model.onnx"))
    pd.testing.assert_frame_equal(exported, stored, atol=1e-4)
    pdnet("train", *ONE, "output_dir=run", "overwrite=true")
    assert not (run / "final").exists()


def test_the_validation_people_choose_nothing_once_they_train_it(run):
    refit = refit_of(run)
    member, _ = refit.member(None)
    labels = member.validation.table["target"]
    wrong = replace(member.validation, table=member.validation.table.assign(target=np.roll(labels, 1)))
    assert not labels.equals(wrong.table["target"])
    first, second = (
        refit.model.fit(replace(member, validation=people, folder=Path(name))).weights
        for name, people in (("a", member.validation), ("b", wrong))
    )
    assert all(np.array_equal(first[name], second[name]) for name in first)


def test_inside_a_fold_it_learns_nothing_from_the_test_people(run):
    history = table(run / "history.csv")
    history.assign(linear_share=history["fold"] / 2).to_csv(run / "history.csv", index=False)
    refit = refit_of(run)
    for fold in refit.run.folds():
        member, _ = refit.member(fold)
        assert set(member.train.table["subject"]) == set(fold.seen) and member.chosen["linear_share"] == fold.index / 2


@pytest.mark.parametrize(
    "changes",
    [
        {"scheduler": {"_target_": "torch.optim.lr_scheduler.ReduceLROnPlateau"}},
        {"callbacks": {"stop": {"_target_": "pytorch_lightning.callbacks.EarlyStopping", "monitor": "val_loss"}}},
    ],
)
def test_training_that_watches_the_validation_loss_keeps_its_validation_people(run, changes):
    member, everybody = refit_of(run, **changes).member(None)
    assert not everybody and set(member.train.table["subject"]).isdisjoint(member.validation.table["subject"])


@pytest.mark.parametrize("target", ["os.mkdir", "pdnet.io.files.Path", "sklearn.utils.validation.check_memory"])
def test_a_stored_configuration_cannot_name_code_to_run(run, target):
    config = yaml.safe_load((run / "config.yaml").read_text())
    config["trainer"]["plugins"] = [{"_target_": target, "_args_": ["ran"]}]
    (run / "config.yaml").write_text(yaml.safe_dump(config))
    assert "PDNET_TRUSTED_PACKAGES" in refusal("export", "run=run", "final=true") and not Path("ran").exists()


def test_what_cannot_be_fitted_is_refused_and_a_users_folder_is_kept(run):
    assert "needs the run" in refusal("export", "run=simulated_lifter_v2", "final=true")
    assert "settings of final=true" in refusal("export", "run=run", "check=true")
    (run / "final").mkdir()
    (run / "final/thesis.txt").write_text("mine")
    assert "no final model" in refusal("export", "run=run", "final=true")
    pdnet("train", *ONE, "output_dir=run", "overwrite=true")
    assert (run / "final/thesis.txt").read_text() == "mine"


@pytest.mark.slow
def test_a_check_adds_the_procedures_own_score_and_keeps_the_weights(run):
    open_run(run).export(final=True)
    weights = (run / "final/weights.safetensors").read_bytes()
    open_run(run).export(final=True, check=True)
    assert (run / "final/weights.safetensors").read_bytes() == weights
    assert "run inside each fold" in (run / "final/README.md").read_text()
    assert table(run / "final/checked.csv")[["id", "fold"]].equals(table(run / "predictions.csv")[["id", "fold"]])


@pytest.mark.slow
@pytest.mark.parametrize("settings", [("model=rocket",), ("model=mlp", "data.task=regression")])
def test_recordings_in_memory_get_a_final_model(settings):
    rows = [{"pose": simulated_walk(p, passes=2).observed, "subject": str(p), "label": str(p % 2)} for p in range(8)]
    run = train(*TINY[2:], *settings, "preprocess=walk", recordings=rows, output_dir="run")
    model = load_model(run.export(final=True))
    assert model.model.final and len(model.model.seen) == 8
    assert model.predict(rows[0]["pose"], coverage=0.8).table.columns[-2] in ("plausible", "high")
    with pytest.raises(PdnetError):
        open_run("run").export(final=True, check=True)


@pytest.mark.slow
def test_a_fixed_split_gives_its_test_people_to_the_final_model():
    run = train(*ONE, output_dir="run")
    assert len(load_model(run.export(final=True)).model.seen) == 6 > len(load_model("run").model.seen)


@pytest.mark.slow
def test_a_moved_manifest_and_a_moved_start_can_be_named(run):
    for person in range(8):
        write_keypoints(f"site/{person}.npz", simulated_walk(person, passes=2, seed=5).observed)
    rows = "".join(f"{person}.npz,new{person},{person % 2}\n" for person in range(8))
    Path("site/a.csv").write_text(f"path,subject,label\n{rows}")
    cohort = ("data=manifest", "data.manifest=site/a.csv", "preprocess=walk")
    pdnet("train", *cohort, *SMALL[2:], "model.init_from=run", "output_dir=tuned")
    Path("site").rename("elsewhere")
    run.rename("start")
    moved = ("export", "run=tuned", "final=true", "data.manifest=elsewhere/a.csv")
    assert "give model.init_from=" in refusal(*moved)
    pdnet(*moved, "model.init_from=start")
    assert len(load_model("tuned/final").model.seen) == 8
