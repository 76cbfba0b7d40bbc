"""A trained run put to use on other data."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdnet import load_model, write_keypoints
from pdnet.datasets.koa_pd_nm import SEVERITIES
from pdnet.datasets.simulator.shuttle import SimulatedWalks
from pdnet.models.base import Model
from pdnet.training.run import RunFolder
from tests.support import TINY, pdnet, probabilities, refusal, simulated_walk, table, write_koa

pytestmark = pytest.mark.usefixtures("quick_reports")


def test_scoring_again_gives_the_out_of_fold_predictions(tiny_run):
    pdnet("evaluate", f"run={tiny_run}", "output_dir=again")
    np.testing.assert_allclose(probabilities("again/predictions.csv"), probabilities(tiny_run / "predictions.csv"))


@pytest.mark.slow
def test_another_cohort_in_another_layout_gets_the_whole_ensemble(tiny_run):
    other = ("data=simulated", "data.seed=7", "data.people=6", "data.layout=coco17")
    pdnet("evaluate", f"run={tiny_run}", *other, "output_dir=other")
    assert table("other/predictions.csv")["fold"].tolist() == [-1] * 6
    whole = load_model(tiny_run).predict_cohort(SimulatedWalks(seed=7, people=6, passes=4, layout="coco17")).table
    np.testing.assert_allclose(probabilities("other/predictions.csv"), whole.filter(like="p_"), atol=1e-6)


@pytest.mark.slow
def test_other_classes_must_be_renamed(tiny_run, tmp_path):
    command = ("evaluate", f"run={tiny_run}", "data=koa_pd_nm", f"data.root={write_koa(tmp_path / 'koa', 3)}")
    assert "+classes.KOA=NAME" in refusal(*command, "output_dir=other")
    pdnet(*command, "+classes.KOA=mild", "+classes.NM=healthy", "+classes.PD=mild", "output_dir=other")
    assert set(table("other/predictions.csv")["target"]) == {"healthy", "mild"}


@pytest.mark.slow
@pytest.mark.parametrize("frozen", [True, False])
def test_starting_from_a_backbone(tiny_run, tmp_path, frozen):
    pdnet("train", *TINY, "seed=1", f"model.init_from={tiny_run}", f"model.freeze_backbone={frozen}", "output_dir=run")
    for old, new in zip(Model.load(tiny_run).members, Model.load(tmp_path / "run").members, strict=True):
        assert min(np.array_equal(old[key], new[key]) for key in old if key.startswith("backbone")) == frozen
        np.testing.assert_allclose(old["backbone.embedding"], new["backbone.embedding"], atol=0.05)


def test_a_backbone_that_met_the_test_people_is_refused(tiny_run):
    message = refusal("train", *TINY, "folds.seed=1", f"model.init_from={tiny_run}", "output_dir=run")
    assert "has trained on some of the test people" in message


MANIFEST = (*TINY[2:], "model=mlp", "data=manifest")


def write_manifest(path, prefix, seed=0):
    """By default the recordings of `tiny_run`, under other names."""
    for person in range(9):
        write_keypoints(f"{prefix}{person}.npz", simulated_walk(person, passes=2, seed=seed).observed)
    rows = [(f"{prefix}{person}.npz", f"{prefix}{person}", SEVERITIES[person % 3]) for person in range(9)]
    pd.DataFrame(rows, columns=["path", "subject", "label"]).to_csv(path, index=False)
    return f"data.manifest={path}"


@pytest.mark.slow
def test_renaming_people_does_not_hide_them_from_init_from():
    pdnet("train", *MANIFEST, write_manifest("a.csv", "a"), "output_dir=a")
    renamed = ("train", *MANIFEST, write_manifest("b.csv", "b"))
    assert "has trained on some of the test" in refusal(
        *renamed, "model.init_from=a", "folds.seed=1", "output_dir=leak"
    )
    shutil.copytree("a/model", "moved")
    assert "nothing tells on which people" in refusal(*renamed, "model.init_from=moved", "output_dir=moved_leak")
    # With the same folds, each fold starts from the network that held its people out.
    pdnet(*renamed, "model.init_from=a", "model.freeze_backbone=true", "output_dir=b")
    for old, new in zip(*(Model.load(Path(run)).members for run in "ab"), strict=True):
        assert {np.array_equal(old[key], new[key]) for key in old if key.startswith("backbone")} == {True}

    pdnet("train", *MANIFEST, "data.manifest=a.csv", "seed=1", "overwrite=true", "output_dir=a")
    assert "has other weights now" in refusal(
        *renamed, "model.init_from=a", "model.freeze_backbone=true", "output_dir=b"
    )


@pytest.mark.slow
def test_people_met_by_a_networks_own_source_count_as_met():
    first = write_manifest("a.csv", "a")
    pdnet("train", *MANIFEST, first, "output_dir=a")
    pdnet("train", *MANIFEST, write_manifest("b.csv", "b", seed=1), "model.init_from=a", "output_dir=b")
    assert "started from a network that has trained" in refusal(
        "train", *MANIFEST, first, "model.init_from=b", "output_dir=c"
    )
    assert "was trained on these people" in refusal("evaluate", "run=b", "data=manifest", first)


@pytest.mark.slow
def test_a_person_made_of_two_known_people_is_not_scored(tiny_run):
    manifest, folds = write_manifest("m.csv", "p"), table(tiny_run / "predictions.csv")["fold"]
    rows, merged = pd.read_csv("m.csv"), [folds.eq(fold).idxmax() for fold in (0, 1)]
    rows.loc[merged, "subject"] = "both"
    rows.to_csv("m.csv", index=False)
    pdnet("evaluate", f"run={tiny_run}", "data=manifest", manifest, "output_dir=again")
    assert table("again/predictions.csv")["fold"].tolist() == folds.drop(index=merged).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("between", ["train", "pretrain"])
def test_a_second_visit_of_the_same_people_is_known_through_a_model_in_between(between):
    def visit(name, seed):
        write_manifest(f"{name}.csv", name, seed)
        rows = pd.read_csv(f"{name}.csv")
        rows.assign(subject="p" + rows["subject"].str[-1]).to_csv(f"{name}.csv", index=False)
        return f"data.manifest={name}.csv"

    pdnet("train", *MANIFEST, visit("first", 0), "output_dir=a")
    settings = MANIFEST if between == "train" else ("data=manifest", "trainer.max_epochs=1")
    pdnet(between, *settings, write_manifest("others.csv", "o", seed=1), "model.init_from=a", "output_dir=b")
    second = visit("second", 2)
    message = refusal("train", *MANIFEST, second, "model.init_from=b", "output_dir=c")
    assert "started from a network that has trained on some of the test people" in message
    if between == "train":
        assert "none can be scored" in refusal("evaluate", "run=b", "data=manifest", second, "output_dir=scores")


@pytest.mark.slow
def test_people_whom_a_run_left_out_may_have_trained_its_start(tiny_run):
    few = ("folds.train_people=2", "model.freeze_backbone=true")
    pdnet("train", *TINY, *few, f"model.init_from={tiny_run}", "output_dir=few")
    pdnet("train", *TINY, *few, "model.init_from=few", "output_dir=same_folds")
    folds = RunFolder(Path("few")).folds()
    unused = [sorted(set(other.test) - set(fold.seen))[0] for fold, other in zip(folds, folds[::-1], strict=True)]
    mixed = ("folds=fixed", f"folds.test_subjects=[{','.join(unused)}]")
    assert "trained on some of the test" in refusal("train", *TINY, *mixed, "model.init_from=few", "output_dir=mixed")


@pytest.mark.slow
def test_another_cohort_of_the_same_study_is_scored_by_the_folds_that_held_its_people_out(tiny_run, monkeypatch):
    monkeypatch.setattr("pdnet.datasets.samples._STUDIES", {"simulated": "one", "manifest": "one"})
    manifest = write_manifest("later.csv", "simulated0_00", seed=1)  # the run's names, with other recordings
    pdnet("evaluate", f"run={tiny_run}", "data=manifest", manifest, "output_dir=later")
    later, own = (table(f"{run}/predictions.csv").set_index("subject")["fold"] for run in ("later", tiny_run))
    assert later.to_dict() == own.to_dict()
