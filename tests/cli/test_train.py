import shutil
import sys
from dataclasses import replace
from pathlib import Path

import hydra
import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from sklearn.metrics import f1_score

from pdnet.cli import COMMANDS
from pdnet.commands.inputs import log_notes
from pdnet.datasets.cache import load_samples
from pdnet.datasets.pairs import list_examples, network_input
from pdnet.datasets.simulator.shuttle import SimulatedWalks
from pdnet.models.base import Model
from pdnet.models.window_examples import DrawnExamples
from pdnet.tasks.classification import Classification
from tests import planted
from tests.support import (
    ROOT,
    TINY,
    WALK,
    augmentation,
    document,
    pdnet,
    probabilities,
    refusal,
    shell,
    table,
    window_model,
    write_koa,
)

KOA = ("data=koa_pd_nm", *TINY[2:])
OPTIONS = [f"{path.parent.name}={path.stem}" for path in sorted(ROOT.glob("conf/*/*.yaml"))]


def composed(command, *overrides):
    with hydra.initialize_config_dir(str(ROOT / "conf"), version_base="1.3"):
        return hydra.compose(command, list(overrides))


@pytest.mark.slow
@pytest.mark.parametrize("option", [option for option in OPTIONS if not option.startswith(("backend", "cameras"))])
def test_every_config_composes(option):
    command = "pretrain" if option.startswith(("pretext", "recipe")) else "train"
    config = composed(command, f"+{option}" if option.startswith("features") else option)
    assert hydra.utils.get_class(config.data._target_) and hydra.utils.get_class(config.model._target_)


@pytest.mark.parametrize("option", [option for option in OPTIONS if option.startswith("backend")])
def test_every_back_end_composes(option):
    assert hydra.utils.get_class(composed("extract", option).backend._target_)


def test_help_lists_the_commands_without_heavy_imports():
    code = "import sys, pdnet.cli; pdnet.cli.main(); assert not {'torch', 'hydra', 'numpy'} & set(sys.modules)"
    assert set(COMMANDS) <= set(shell(sys.executable, "-c", code, "--help").split())


def test_a_commands_help_says_what_its_settings_mean(capsys):
    with pytest.raises(SystemExit):
        pdnet("measure", "--help")
    meanings = capsys.readouterr().out.partition("What they mean")[2]
    assert all(text in meanings for text in ("repeated, tremor or tug", "coco17, h36m17", str(ROOT / "conf")))


def test_settings_may_stand_on_both_sides_of_a_flag(capsys):
    Path("a=b").mkdir()
    pdnet("train", "seed=7", "--config-dir", "a=b", "folds.k=9", "--cfg", "job")
    assert {"seed: 7", "  k: 9"} <= set(capsys.readouterr().out.splitlines())
    assert "Only one of" in refusal("train", "-m", "seed=0,1", "--cfg", "job")


def test_a_module_in_the_working_folder_gets_advice():
    Path("unfound.py").touch()
    assert "PYTHONPATH=." in refusal("train", "data._target_=unfound.Clinic")


def test_the_samples_can_be_measured():
    pdnet("sample", "output=try")
    pdnet("measure", "task=walk", "input=try/simulated_walk.npz", "output=walk.csv", "plots=false")
    assert table("walk.csv")["id"].tolist() == ["simulated_walk"] and table("walk.csv")["doubts"].isna().all()
    pdnet("measure", "task=turn", "input=try/simulated_turn.npz", "output=turn.csv", "plots=false")
    assert len(table("turn.csv")) == 1
    assert "must be a folder" in refusal("sample", "output=walk.npz")


def test_a_widespread_warning_is_not_crowded_out_by_rare_ones(caplog):
    notes = [(f"r{n}", "warning", f"its speed is {n}.5") for n in range(30)]
    log_notes(notes + [(f"r{n}", "warning", "it trained the model") for n in range(30)], Path("out.notes.csv"))
    assert "it trained the model" in caplog.messages[0] and len(caplog.messages) == 3


def test_run_directory(tiny_run):
    rows, metrics = table(tiny_run / "predictions.csv"), document(tiny_run / "metrics.json")
    assert list(rows)[:6] == ["id", "subject", "fold", "target", "prediction", "p_healthy"]
    for fold in document(tiny_run / "folds.json")["folds"]:
        assert set(rows["subject"][rows["fold"] == fold["index"]]) == set(fold["test"])
        assert set(fold["test"]).isdisjoint(fold["train"] + fold["validation"])
    f1 = metrics["sample"]["macro_f1"]
    assert f1["value"] == pytest.approx(f1_score(rows["target"], rows["prediction"], average="macro"))
    assert f1["high"] - f1["low"] > 0.4  # nine people
    simple = {"posture", "movement", "movement_forest"}
    assert set(metrics["baselines"]) == {"majority", "shortcut", "shortcut_without_duration", *simple}
    page = (tiny_run / "report.html").read_text()
    assert "Simulated data" in page and "DMGrad-CAM" in page and 'src="http' not in page
    assert "Simulated data" in (tiny_run / "model/README.md").read_text()
    assert len(list(tiny_run.glob("explain/people/*.png"))) == 9


def test_checkpoints_load_with_weights_only(tiny_run):
    checkpoints = [torch.load(path, weights_only=True) for path in tiny_run.rglob("*.ckpt")]
    assert [len(checkpoint["optimizer_states"]) for checkpoint in checkpoints] == [1, 1]


@pytest.mark.slow
def test_the_seed_decides_the_predictions(tiny_run):
    pdnet("train", *TINY, "output_dir=same")
    pdnet("train", *TINY, "seed=1", "output_dir=other")
    assert Path("same/predictions.csv").read_text() == (tiny_run / "predictions.csv").read_text()
    assert not probabilities("other/predictions.csv").equals(probabilities("same/predictions.csv"))


@pytest.mark.slow
def test_shuffled_labels_score_at_chance():
    common = (*TINY, "model=mlp", "data.people=60", "folds.inner_k=5", "trainer.max_epochs=15", "trainer.batch_size=16")
    pdnet("train", *common, "output_dir=true")
    pdnet("train", *common, f"data._target_={planted.__name__}.ShuffledLabels", "output_dir=shuffled")
    true, shuffled = (document(f"{name}/metrics.json")["subject"]["accuracy"] for name in ("true", "shuffled"))
    assert shuffled["low"] < 1 / 3 < shuffled["high"] < true["value"]
    assert "is clearly better" not in Path("shuffled/report.html").read_text()
    assert "is clearly better than chance" in Path("true/report.html").read_text()


@pytest.mark.slow
def test_a_cohort_folder_trains_predicts_and_lists_what_it_skipped(tmp_path):
    root = write_koa(tmp_path / "koa")
    (root / "NM/000_NM_01_keypoints.npz").write_bytes(b"")
    (root / "<b>x.npz").write_bytes(b"")
    pdnet("train", *KOA, "data.root=koa", "model=siamese_tcn", "model.aggregate=vote", "output_dir=run")
    page = Path("run/report.html").read_text()
    assert "<td>000_NM_01</td><td>the file is empty" in page and "&lt;b&gt;x" in page
    assert "NM_000" in set(table("run/predictions.csv")["subject"])
    pdnet("predict", "model=run", "input=koa", "output=out.csv")
    assert list(table("out.csv")) == ["id", "prediction", "p_KOA", "p_NM", "p_PD", "doubts"]
    assert set(table("out.csv")["id"]) == set(table("run/predictions.csv")["id"])


@pytest.mark.slow
def test_a_test_persons_data_does_not_reach_the_weights(tmp_path):
    root, fixed = write_koa(tmp_path / "koa"), ("folds.protocol=fixed", "+folds.test_subjects=[NM_000]")
    pdnet("train", *KOA, *fixed, "data.root=koa", "model=tcn", "output_dir=a")
    (root / "NM/000_NM_01_keypoints.npz").unlink()
    pdnet("train", *KOA, *fixed, "data.root=koa", "model=tcn", "output_dir=b")
    np.testing.assert_equal(Model.load(tmp_path / "a").members, Model.load(tmp_path / "b").members)


def test_concatenation_always_has_the_rightward_view_first():
    cohort = SimulatedWalks(people=3, passes=2)
    samples = load_samples(cohort, WALK)
    lone = replace(samples, table=samples.table.iloc[samples.sample].assign(session=range(len(samples.sample))))
    lone = replace(lone, sample=np.arange(len(samples.sample)))
    model = window_model(Classification(cohort.classes), fusion="concatenate")
    drawn = DrawnExamples(samples, samples.labels, model, 40).batch(np.arange(120), np.random.default_rng(0))[0]
    batches = [network_input(each.windows, list_examples(each, 2), WALK, each.direction) for each in (samples, lone)]
    for windows in (*batches, augmentation(WALK, True, mirror=0.5)(drawn).numpy()):
        seen = windows[..., WALK.joints.index("left_wrist"), 2].max(axis=2)  # the far arm of a rightward pass
        assert not seen[:, 0].any() and seen[:, 1].all()


@pytest.mark.slow
def test_repeats_and_members():
    pdnet("train", *TINY, "model=mlp", "folds.repeats=2", "folds.members=2", "loss=ordinal", "output_dir=run")
    folds, model = document("run/folds.json")["folds"], Model.load(Path("run"))
    samples, found = load_samples(SimulatedWalks(people=9, passes=2), WALK), []
    for fold in folds:
        test, first = samples.of(fold["test"]), 2 * fold["index"]
        found.append(test.table.join(replace(model, members=model.members[first : first + 2]).predict(test)))
    repeats = [pd.concat(found[:2]), pd.concat(found[2:])]
    expected = [f1_score(rows["target"], rows["prediction"], average="macro") for rows in repeats]
    assert [each["value"] for each in document("run/metrics.json")["repeats"]] == pytest.approx(expected)
    mean = pd.concat(repeats).set_index("id").filter(regex="^p_").groupby("id").mean()
    np.testing.assert_allclose(probabilities("run/predictions.csv"), mean, atol=1e-6)
    assert (document("run/model/model.json")["members"], len(table("run/predictions.csv"))) == (8, 9)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["data=koa_pd_nm", "data.root=nowhere"], "nowhere does not exist; expected the KOA-PD-NM folder"),
        (["data=remap_sts", "data.root=."], "no recordings under data.root"),
        (["data.people=3"], "too few people for these folds: 3"),
        (["data.people=5", "data.layout=mediapipe_hand"], "mediapipe_hand"),
        (["trainer.max_epochs=0"], "trainer.max_epochs: Input should be greater"),
        (["trainer.epochs=3"], "trainer.epochs"),
        (["model=resnet"], "model/resnet"),
        ([*TINY, "model=mlp", "optimizer.lr=1e30"], "lower optimizer.lr"),
    ],
)
def test_a_mistake_ends_in_one_message(overrides, message):
    assert message in refusal("train", *overrides, "output_dir=run")


def test_a_run_is_never_overwritten_by_accident(tiny_run):
    shutil.copytree(tiny_run, "run")
    before = {path: path.stat().st_mtime_ns for path in Path("run").rglob("*.*") if path.is_file()}
    pdnet("train", *TINY, "output_dir=run")
    assert "seed was 0, now 1" in refusal("train", *TINY, "seed=1", "output_dir=run")
    assert before == {path: path.stat().st_mtime_ns for path in before}
    pdnet("train", *TINY, "seed=1", "output_dir=run", "overwrite=true")
    assert document("run/folds.json")["seed"] == 1


@pytest.mark.slow
def test_explain_selects_a_method(tiny_run):
    shutil.copytree(tiny_run, "run")
    both = table("run/explain/joint_contributions.csv").merge(
        table("run/explain/occlusion.csv"), on=["subject", "joint"]
    )
    each = [stats.spearmanr(rows["contribution_x"], rows["contribution_y"])[0] for _, rows in both.groupby("subject")]
    agreement = document("run/explain/summary.json")["agreement_with_occlusion"]["value"]
    assert agreement == pytest.approx(np.nan_to_num(each).mean(), abs=1e-6)
    shutil.rmtree("run/explain")
    pdnet("explain", "run=run", "explain=occlusion", "explain.people=false")
    assert document("run/explain/summary.json")["method"] == "Occlusion"
    assert table("run/explain/joint_contributions.csv").equals(table(tiny_run / "explain/occlusion.csv"))
