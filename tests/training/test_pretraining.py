"""`pdnet pretrain`, and the models that start from an encoder."""

import json
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

from pdnet import load_model, write_keypoints
from pdnet.commands.parts import own_samples
from pdnet.datasets.koa_pd_nm import SEVERITIES
from pdnet.datasets.manifest import Manifest
from pdnet.datasets.samples import prepare_samples
from pdnet.models.base import Model
from pdnet.models.frozen import with_features
from pdnet.models.jointwise import Jointwise
from pdnet.training.run import RunFolder
from tests.support import ROOT, TINY, document, pdnet, refusal, simulated_body, simulated_walk, table

pytestmark = pytest.mark.usefixtures("quick_reports")

SMALL = ("model.backbone.features=4", "trainer.max_epochs=2", "trainer.batch_size=4", "trainer.draws=1")
SAME_PEOPLE = ("data=simulated", *TINY[:2])
PROBE = (*TINY[:5], "explain=none", "model.freeze_backbone=true", "model.linear=false")


@pytest.fixture(scope="session")
def encoder(tmp_path_factory):
    """In 3D, with 14 joints at 10 frames a second."""
    folder = tmp_path_factory.mktemp("encoder") / "run"
    with FileLock(folder.with_name("lock")):
        rate = ("preprocess.fps=10", "preprocess.window_frames=24")
        pdnet("pretrain", "data.people=12", *SMALL, *rate, f"output_dir={folder}")
    return folder


def write_manifest(path, people, labels=False):
    """Rows of (subject, pose)."""
    rows = pd.DataFrame([{"path": f"{Path(path).stem}_{name}.npz", "subject": name} for name, _ in people])
    for file, (_, pose) in zip(rows["path"], people, strict=True):
        write_keypoints(file, pose)
    (rows.assign(label=np.resize(SEVERITIES, len(rows))) if labels else rows).to_csv(path, index=False)
    return "data=manifest", f"data.manifest={path}"


def walks(names, seed=0, **options):
    return [(name, simulated_walk(n, passes=2, seed=seed, **options).observed) for n, name in enumerate(names)]


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["masked", "statistics", "contrastive"])
def test_each_objective_learns_what_holds_for_new_people(objective):
    settings = ("data.people=80", "trainer.max_epochs=12", "trainer.batch_size=16")
    pdnet("pretrain", *settings, "validation_share=0.25", f"pretext={objective}", "output_dir=run")
    losses = table("run/history.csv")["validation_loss"]
    assert losses.iloc[-1] < 0.9 * losses.iloc[0]


def test_one_encoder_learns_from_2d_and_3d_cohorts_without_labels():
    mixed = [*walks(["Ann", "Bo"], layout="coco17"), ("Cy", simulated_body())]
    kinect = '+cohorts.kinect="data=simulated_movements data.people=3 preprocess=kinect"'
    pdnet("pretrain", *write_manifest("m.csv", mixed), kinect, *SMALL, "licence=CC BY 4.0", "output_dir=run")
    seen = table("run/samples.csv")
    assert seen.groupby("cohort").size().to_dict() == {"kinect": 3, "manifest": 3}
    model = Model.load(Path("run"))
    assert {"nose", "left_big_toe"} <= set(model.encoder().reads.joints) and model.seen == set(seen["digest"])
    passed_on = Path("run/model/README.md").read_text() + Path("run/model/model.json").read_text()
    assert "CC BY 4.0" in passed_on and "Ann" not in passed_on and str(Path.cwd()) not in passed_on
    assert "predicts nothing" in refusal("predict", "model=run", "input=m_Ann.npz", "output=p.csv")
    assert "is a pretraining run" in refusal("evaluate", "run=run")


def test_mistakes_in_pretraining_get_a_message():
    Path("empty.npz").write_bytes(b"")
    Path("m.csv").write_text("path,subject\nempty.npz,a\nabsent.npz,b\n")
    command = ("pretrain", "output_dir=run")
    assert "none of the 2 recordings is usable" in refusal(*command, "data=manifest", "data.manifest=m.csv")
    assert "two people or more" in refusal(*command, "data.people=1")
    assert "with a backbone" in refusal(*command, "model=logistic")
    assert "cohorts.x: it takes only" in refusal(*command, '+cohorts.x="data=simulated seed=1"')
    assert "windows of keypoints" in refusal(*command, "data=simulated_tug")
    assert not Path("run").exists()


@pytest.mark.slow
def test_a_frozen_encoder_sees_each_window_once_and_a_second_run_none(encoder, monkeypatch):
    counts = []
    forward = Jointwise.forward
    monkeypatch.setattr(Jointwise, "forward", lambda self, x, mask: counts.append(len(x)) or forward(self, x, mask))
    command = ("train", *PROBE, "data.seed=3", "folds.members=2", "trainer.workers=1", f"model.init_from={encoder}")
    pdnet(*command, "output_dir=first")
    first = sum(counts)
    pdnet(*command, "loss=ordinal", "output_dir=second")
    model = Model.load(Path("first"))
    samples = own_samples(RunFolder(Path("first")), model, {})[1]
    assert first - (sum(counts) - first) == 6 * len(samples.rows)  # each window and two copies, each also mirrored
    assert sum(counts) - first < len(samples.rows)

    (start,) = Model.load(encoder).members
    assert all(np.array_equal(member[name], start[name]) for member in model.members for name in start)
    pd.testing.assert_frame_equal(model.tester()(samples), model.predict(samples), atol=1e-5)
    card = Path("first/model/README.md").read_text()
    assert "was frozen" in card and "simulated data, without labels (Simulated by pdnet (MIT licence))" in card
    assert "None of the 9 test people was seen" in Path("first/report.html").read_text()


@pytest.mark.slow
def test_a_run_says_whom_pretraining_saw_and_folds_from_leaves_them_out(capsys):
    labelled = write_manifest("labelled.csv", walks("abcdefghi"), labels=True)
    # a has another recording, and b's own recording is there under another name.
    unlabelled = write_manifest("more.csv", [*walks(["a", "x", "y", "z"], seed=1), ("other", walks("ab")[1][1])])
    pdnet("pretrain", *unlabelled, *SMALL, "output_dir=all")
    train = ("train", *labelled, *PROBE[2:])
    pdnet(*train, "model.init_from=all", "output_dir=seen")
    assert "2 of the 9 test people were seen in pretraining" in capsys.readouterr().out
    assert set(table("seen/notes.csv").query("reason.str.contains('pretraining')")["id"]) == {"a", "b"}

    shutil.copytree("all/model", "moved")
    pdnet(*train, "model.init_from=moved", "output_dir=by_recording")
    assert document("by_recording/metrics.json")["pretraining_exposure"] == {"tested": 9, "seen": 1, "by_name": False}

    pdnet("pretrain", *unlabelled, *SMALL, "folds_from=seen", "output_dir=by_fold")
    pdnet(*train, "model.init_from=by_fold", "output_dir=unseen")
    assert document("unseen/metrics.json")["pretraining_exposure"] == {"tested": 9, "seen": 0, "by_name": True}

    pdnet("pretrain", *unlabelled, *SMALL, "folds_from=seen", "model.init_from=all", "output_dir=later")
    pdnet(*train, "model.init_from=later", "output_dir=chained")
    pdnet("evaluate", "run=chained", "output_dir=again")
    assert [document(f"{run}/metrics.json")["pretraining_exposure"]["seen"] for run in ("chained", "again")] == [2, 2]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["siamese_stgcn", "logistic", "ridge"])
def test_heatmaps_and_exports_go_through_the_encoder(encoder, model):
    task = ["data.task=regression"] if model == "ridge" else []
    settings = (*TINY[:5], f"model={model}", *task, f"model.init_from={encoder}", "model.freeze_backbone=true")
    pdnet("train", *settings, "output_dir=run")
    assert "Occlusion" in Path("run/report.html").read_text()
    pdnet("export", "run=run")  # each export is checked against the stored model
    pdnet("export", "run=run", "raw=true")
    write_keypoints("new.npz", simulated_walk(seed=9, layout="coco17", fps=25).observed)
    stored, exported = (load_model(path).predict("new.npz").table for path in ("run", "run/model/model.onnx"))
    pd.testing.assert_frame_equal(stored, exported, atol=1e-3)
    pdnet("export", "run=run", "final=true")


@pytest.mark.slow
def test_a_3d_graph_network_with_other_joints_starts_a_2d_one():
    bodies = write_manifest("3d.csv", [(f"p{n}", simulated_body(n)) for n in range(9)], labels=True)
    pdnet("train", *bodies, *TINY[2:], "preprocess=kinect", "preprocess.fps=15", "model=stgcn", "output_dir=kinect")
    pdnet("train", *TINY, "explain.gradcam=true", "seed=1", "model.init_from=kinect", "output_dir=run")
    assert "masked: head_top, left_big_toe, right_big_toe. Depth is masked" in Path("run/model/README.md").read_text()
    shares = table("run/explain/joint_contributions.csv").groupby("joint")["contribution"].max()
    assert shares["nose"] == 0 < shares["left_knee"]  # the encoder does not read the nose
    pdnet("train", *TINY, "seed=1", "model.init_from=kinect", "model.pretrained=false", "output_dir=control")
    source, tuned, control = (Model.load(Path(name)).members[0] for name in ("kinect", "run", "control"))
    assert np.abs(tuned["backbone.embedding"] - source["backbone.embedding"]).max() < 0.05
    assert np.abs(control["backbone.embedding"] - source["backbone.embedding"]).max() > 0.05
    hands = ("data=simulated_tulip", "data.activity=tapping", "preprocess=hand3d", "output_dir=hands")
    assert "too few joints in common" in refusal("train", *hands, "model.init_from=kinect")


@pytest.mark.slow
def test_a_stored_encoder_cannot_choose_code_to_run(encoder):
    shutil.copytree(encoder / "model", "planted")
    Path("trap.py").write_text("open('ran', 'w')\nclass Net: ...")
    content = document("planted/model.json")
    content["model"]["backbone"] = {"_target_": "trap.Net"}
    Path("planted/model.json").write_text(json.dumps(content))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path.cwd())
        assert "PDNET_TRUSTED_PACKAGES" in refusal("train", *TINY, "model.init_from=planted", "output_dir=run")
    assert not Path("ran").exists()


@pytest.mark.slow
@pytest.mark.parametrize("source", ["simulated_lifter_v2", "remap_turns_v2"])
def test_a_lifter_starts_a_model_with_another_skeleton(source):
    pdnet("train", *PROBE, f"model.init_from={source}", "output_dir=run")
    stored, member = Model.load(Path(source)).members[0], Model.load(Path("run")).members[0]
    assert np.array_equal(member["backbone.lifter.trunk.0.weight"], stored["lifter.trunk.0.weight"])
    pdnet("export", "run=run", "raw=true")


def test_another_cohort_of_the_same_study_has_the_same_people():
    turns, rises = (Model.read(Path(name), weights=False).cohort for name in ("remap_turns_v2", "remap_sts_v2"))
    lifter = Model.read(Path("simulated_lifter_v2"), weights=False).cohort
    assert turns.study == rises.study and lifter.study != replace(lifter, name="manifest").study


@pytest.mark.slow
def test_a_probe_of_shuffled_labels_is_at_chance_though_it_learns_from_its_validation_people():
    people = walks([f"p{n}" for n in range(30)])
    order = np.random.default_rng(0).permutation(30)
    probe = ("model.init_from=body_encoder", "model.freeze_backbone=true", "folds.k=3", "explain=none")
    pdnet("train", *write_manifest("true.csv", people, labels=True), *probe, "output_dir=true")
    pdnet("train", *write_manifest("noise.csv", [people[n] for n in order], labels=True), *probe, "output_dir=noise")
    true, noise = (document(f"{name}/metrics.json") for name in ("true", "noise"))
    assert true["chance"]["model_clearly_better"] and not noise["chance"]["model_clearly_better"]
    assert noise["validation"]["macro_f1"]["value"] < 0.6


def test_the_shipped_encoder_gives_a_walk_in_2d_features_nearer_to_its_3d_ones_than_to_other_walks():
    encoder = load_model("body_encoder")
    bodies = [simulated_body(person) for person in range(6)]
    pictures = [replace(body, keypoints=body.keypoints[..., [0, 2]] * [200, -200], units="px") for body in bodies]
    deep, flat = (np.concatenate([encoder.embed(pose).embeddings for pose in poses]) for poses in (bodies, pictures))
    deep, flat = (each - each.mean(axis=0) for each in (deep, flat))
    nearest = np.linalg.norm(flat[:, None] - deep, axis=2).argmin(axis=1)
    assert (nearest % 3).tolist() == [0, 1, 2, 0, 1, 2]  # the simulated severities


@pytest.mark.slow
def test_a_scikit_learn_probe_adapts_to_a_site():
    pdnet("train", *TINY[:5], "model=logistic", "model.init_from=body_encoder", "explain=none", "output_dir=run")
    write_manifest("site.csv", walks([f"s{n}" for n in range(9)], seed=4, camera_azimuth_deg=30))
    pdnet("adapt", "model=run", "input=site.csv", "output=adapted")
    model = Model.load(Path("run"))
    site = prepare_samples(Manifest(manifest=Path("site.csv")), model.preprocess, labelled=False)
    features = with_features(model, model.network(model.members[0]), site).recording_means().mean(axis=0)
    before, after = (
        np.mean([each["mean"] for each in Model.load(Path(n)).members], axis=0) for n in ("run", "adapted")
    )
    assert np.abs(after - features).mean() < 0.7 * np.abs(before - features).mean()
    assert "no predictions to adapt" in refusal("adapt", "model=body_encoder", "input=site.csv", "output=none")


@pytest.mark.slow
def test_the_manual_takes_20_people_to_an_exported_model():
    write_manifest("cohort.csv", walks([f"p{n}" for n in range(20)]), labels=True)
    write_manifest("clinic.csv", walks([f"c{n}" for n in range(6)], seed=2, fps=25), labels=True)
    write_keypoints("new_walk.npz", simulated_walk(seed=9).observed)
    page = (ROOT / "docs/few-labels.md").read_text()
    commands = [shlex.split(line)[1:] for line in page.splitlines() if line.startswith("pdnet ") and "=" in line]
    for command in commands:
        if "-m" not in command and command[0] not in ("compare", "pretrain"):  # other tests sweep and pretrain
            pdnet(*command)
    made = ("runs/probe/final/raw.onnx", "runs/probe/explain/attributions.csv", "embeddings.html", "predictions.csv")
    assert all(Path(name).is_file() for name in made)


def test_the_shipped_encoder_gives_a_person_alike_features_whichever_way_they_walk():
    encoder = load_model("body_encoder")
    people = [simulated_walk(person, passes=2) for person in range(6)]
    passes = [walk.observed.frames(part.start, part.stop) for walk in people for part in walk.passes]
    found = [encoder.embed(each) for each in passes]
    assert not any("simulated" in reason for each in found for reason in each.notes["reason"])
    vectors = np.concatenate([each.embeddings for each in found])
    there, back = vectors[::2], vectors[1::2]
    assert (
        np.linalg.norm(there - back, axis=1).mean() < 0.6 * np.linalg.norm(there - np.roll(there, 1, 0), axis=1).mean()
    )
