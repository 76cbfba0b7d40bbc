from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.linalg import orthogonal_procrustes
from scipy.spatial.transform import Rotation

import pdnet as api
from pdnet.datasets.simulator.rooms import SimulatedMotion
from pdnet.evaluation.poses import mpjpe, p_mpjpe
from pdnet.inference.events import events_of
from pdnet.io.model_folder import SHIPPED, shipped_models
from pdnet.models.base import Model
from pdnet.models.published import import_published
from pdnet.report.verdict import summary_lines
from scripts.ship_model import score_shipped
from tests.support import SHIPPED_PREDICTORS, document, pdnet, probabilities, refusal, table, write_remap_turns

LIFT = ("data=simulated_motion", "data.people=4", "data.clips_each=2", "data.duration_s=3", "folds=fixed")
LIFT += ("folds.members=1", "trainer.max_epochs=2", "trainer.draws=16")


def test_published_weights_give_the_published_outputs(real_data):
    with np.load(real_data / "formats/strided_transformer_parity.npz") as parity:
        torch.save({name[6:]: torch.tensor(parity[name]) for name in parity if name.startswith("state/")}, "a.pth")
        pdnet("import_lifter", "input=a.pth", "output=imported")
        model = Model.load(Path("imported"))
        centre, sequence = model.network(model.members[0]).lifter(torch.tensor(parity["input"]).float())
        np.testing.assert_allclose(centre.detach(), parity["centre"][:, 0], atol=1e-4, rtol=0)
        np.testing.assert_allclose(sequence.detach(), parity["sequence"], atol=1e-4, rtol=0)


def test_a_351_frame_checkpoint_loads(real_data):
    lines = (real_data / "formats/strided_transformer_keys.txt").read_text().splitlines()
    shapes = dict(line.split(" ", 1) for line in lines if line[0] not in "[#")
    torch.save({k: torch.rand([int(n) for n in v.strip("()").split(",") if n]) for k, v in shapes.items()}, "a.pth")
    model = import_published(Path("a.pth"), heads=8, fps=50)
    assert model.runner()(np.zeros((1, 351, 17, 2), np.float32))[0].shape == (1, 17, 3)


class Touch:
    def __reduce__(self):
        return Path.touch, (Path("touched"),)


def test_a_checkpoint_cannot_run_code():
    torch.save({"weight": torch.ones(1), "extra": Touch()}, "a.pth")
    assert "a.pth: it is not a" in refusal("import_lifter", "input=a.pth", "output=imported")
    assert not Path("touched").exists()


@pytest.mark.parametrize("frames", [1, 10, 26, 27, 28])
def test_any_clip_lifts_to_its_own_length_and_mirrors_exactly(frames):
    lifter, cohort = api.load_model("simulated_lifter_v2"), SimulatedMotion()
    model, pose = lifter.model, replace(cohort.read(cohort.clips()[0]).pose.frames(0, frames), fps=15)
    mirrored = replace(pose, keypoints=pose.keypoints[:, pose.layout.mirror] * [-2, 2] + 100)
    body, other = (model.lift(model.preprocess.prepare(p).values, lifter.run) for p in (pose, mirrored))
    assert body.keypoints.shape == (frames, len(model.layout.joints), 3)
    np.testing.assert_allclose(other.keypoints[:, model.layout.mirror] * [-1, 1, 1], body.keypoints, atol=1e-4)


def test_pose_errors():
    rng = np.random.default_rng(0)
    true = rng.normal(size=(1, 17, 3))
    assert mpjpe(true + 5 + np.eye(17)[3, :, None] * [3, 4, 0], true) == pytest.approx(5 / 17)
    found = 2 * (true + rng.normal(0, 0.1, true.shape)) @ Rotation.from_rotvec([1, 2, 3]).as_matrix() + 7
    a, b = (poses[0] - poses[0].mean(axis=0) for poses in (found, true))
    rotation, scale = orthogonal_procrustes(a, b)
    assert p_mpjpe(found, true) == pytest.approx(np.linalg.norm(a @ rotation * scale / (a**2).sum() - b, axis=1).mean())
    assert p_mpjpe(true * [-1, 1, 1], true) > 0.5


@pytest.mark.parametrize("model", ["strided", "mlp_lifter", "conv_lifter"])
@pytest.mark.slow
def test_a_lifter_trains_and_exports(model):
    pdnet("train", *LIFT, f"model={model}", "output_dir=run")
    history = table("run/history.csv")
    assert history["train_loss"][1] < history["train_loss"][0]
    scores = document("run/metrics.json")["sample"]
    assert scores["p_mpjpe_mm"]["value"] < scores["mpjpe_mm"]["value"]
    pdnet("export", "run=run")
    pose = SimulatedMotion().read(SimulatedMotion().clips()[0]).pose
    angles = [api.load_model(path).predict(pose).table["angle_deg"][0] for path in ("run", "run/model/model.onnx")]
    assert angles[0] == pytest.approx(angles[1], abs=0.1)
    refolded = (*LIFT[:4], "data.turns=true", "folds=loso", "model=lifted_turns", "model.lifter=run")
    assert "has trained on some of the test people" in refusal("train", *refolded, "output_dir=leak")


@pytest.mark.slow
def test_lifted_turns_read_no_label_and_use_given_3d(tmp_path):
    command = ("train", "experiment=remap_turns_lifted", "folds.k=2")
    write_remap_turns(tmp_path / "remap", lifted=True)
    pdnet(*command, "data.root=remap", "output_dir=given")
    pdnet(*command, "data.root=remap", "data.use_3d=false", "output_dir=lifted")
    for run in ("given", "lifted"):
        rows = table(f"{run}/predictions.csv")
        assert set(rows["poses"]) == {run}
        error = (rows["prediction"] - rows["target"]).abs()
        assert document(f"{run}/metrics.json")["sample"]["mae_deg"]["value"] == pytest.approx(error.mean(), abs=1e-3)
        assert error.mean() < 25
    np.testing.assert_equal(
        Model.load(tmp_path / "lifted").members[0], Model.load(Path("simulated_lifter_v2")).members[0]
    )
    assert len(table("lifted/tables/by_joints.csv")) == 7
    assert table("lifted/tables/pd_against_control.csv")["pd_people"].tolist() == [2] * 3


@pytest.mark.slow
def test_the_turn_network_trains_and_exports(tmp_path):
    write_remap_turns(tmp_path / "remap")
    quick = ("folds.k=2", "folds.inner_k=2", "folds.members=1", "trainer.max_epochs=2")
    pdnet("train", "experiment=remap_turns", "data.root=remap", *quick, "output_dir=run")
    pdnet("export", "run=run")
    pdnet("predict", "model=run", "input=remap", "output=a.csv")
    pdnet("predict", "model=run/model/model.onnx", "input=remap", "output=b.csv")
    np.testing.assert_allclose(probabilities("a.csv"), probabilities("b.csv"), atol=1e-4)
    walks = table("a.csv")["doubts"].astype(str).str.startswith("it shows a walk").to_numpy()
    assert events_of(Model.load(tmp_path / "run")).known_deg == (45, 225)
    assert walks.sum() == 1  # that person turns in a wide arc
    np.testing.assert_allclose(probabilities("a.csv")[~walks].sum(axis=1, skipna=False), 1, atol=1e-4)


@pytest.mark.slow
def test_the_turn_network_learns_simulated_turns():
    data = ("data=simulated_motion", "data.turns=true", "data.people=12", "data.clips_each=8", "folds=fixed")
    quick = ("folds.members=1", "trainer.max_epochs=25", "explain=none")
    pdnet("train", "experiment=remap_turns", *data, *quick, "output_dir=run")
    metrics = document("run/metrics.json")
    always = metrics["baselines"]["majority"]["sample"]["mae_deg"]["value"]
    assert metrics["sample"]["mae_deg"]["value"] < always / 2


def test_measure_lists_the_turns_of_a_2d_recording():
    cohort = SimulatedMotion(seed=8, people=1, clips_each=1, duration_s=10, turns=True)
    api.write_keypoints("room.npz", cohort.film(cohort.clips()[0]).pose)
    pdnet("measure", "task=turn", "input=room.npz", "output=turns.csv", "size_px=[640,480]", "focal_px=525")
    true = [float(turn.label) for turn in cohort.recordings()]
    np.testing.assert_allclose(table("turns.csv")["angle_deg"].abs(), true, rtol=0.2)
    assert Path("turns.png").stat().st_size > 5000


def test_shipped_models_are_small_and_carded():
    assert shipped_models() == ["body_encoder", "park_tapping", *SHIPPED_PREDICTORS]
    for folder in (SHIPPED / name for name in shipped_models()):
        assert sum(path.stat().st_size for path in folder.iterdir()) < 5_000_000
        source = {"remap": "CC BY 4.0", "park": "MIT licence"}.get(folder.name.partition("_")[0], "Simulated data")
        assert source in (folder / "README.md").read_text()


@pytest.mark.parametrize(
    ("name", "pattern"),
    [("remap_turns_v2", "Pt204_C_n_350"), ("remap_sts_v2", "Pt204_C_n_301.csv")],
)
def test_shipped_models_predict_real_clips(real_data, name, pattern):
    found = api.load_model(name).predict(next(real_data.glob(f"remap/**/{pattern}")))
    assert found.table["id"].tolist() == [pattern.removesuffix(".csv")]
    assert found.table.filter(like="p_").sum(axis=1).item() == pytest.approx(1, abs=1e-4)
    assert found.notes["reason"].str.contains("it trained the model").any()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("remap_turns_v2", {"mae_deg": 13.7, "accuracy": 0.75}),
        ("remap_sts_v2", {"macro_f1": 0.656, "quadratic_kappa": 0.674}),
    ],
)
@pytest.mark.slow
def test_shipped_weights_score_what_their_cards_say(real_data, name, expected):
    metrics = score_shipped(name, real_data / "remap")
    assert {key: metrics["sample"][key]["value"] for key in expected} == pytest.approx(expected, rel=0.01)
    assert (
        summary_lines(metrics, Model.read(SHIPPED / name, weights=False).task)[0]
        in (SHIPPED / name / "README.md").read_text()
    )


@pytest.mark.parametrize("name", ["remap_sts", "remap_turns", "simulated_lifter"])
def test_a_withdrawn_model_names_its_successor(name):
    with pytest.raises(api.PdnetError, match=f"use {name}_v2"):
        api.load_model(name)
