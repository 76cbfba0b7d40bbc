from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch

import pdnet as api
from pdnet.commands.import_lifter import import_lifter
from pdnet.datasets.simulator.rooms import SimulatedMotion
from pdnet.models.base import Model
from pdnet.models.motionagformer import MotionAGFormer, in_metres
from pdnet.skeleton import get_layout
from pdnet.transforms.tracks import IMAGE, FilmedPose
from tests.io.test_pickles import Touch
from tests.support import pdnet, refusal, table

H36M = get_layout("h36m17").joints


def small_network():
    torch.manual_seed(0)
    network = MotionAGFormer(joints=17, frames=9, width=16, representation=12, layers=2).eval()
    for name, parameter in network.named_parameters():
        if "layer_scale" in name or name == "pos_embed":
            torch.nn.init.normal_(parameter, std=0.5)
    return network


def save(state, path="a.pth.tr", **more):
    """As its authors' training does."""
    weight = torch.nn.Parameter(torch.ones(2))
    optimizer = torch.optim.AdamW([weight])
    weight.sum().backward()
    optimizer.step()
    model = {f"module.{name}": value for name, value in state.items()}
    content = {"epoch": 3, "optimizer": optimizer.state_dict(), "model": model, "min_mpjpe": np.float64(42.5)}
    torch.save(content | more, path)
    return path


def imported(**settings):
    return Model.load(import_lifter(input=save(small_network().state_dict()), output="imported", **settings))


def test_it_gives_its_authors_outputs(real_data):
    path = real_data / "formats/motionagformer_parity.npz"
    model = Model.load(import_lifter(input=path, output="imported"))
    network = model.network(model.members[0]).lifter
    with np.load(path) as parity, torch.no_grad():
        representation = network.represent(torch.tensor(parity["input"]))
        np.testing.assert_allclose(representation, parity["representation"], atol=1e-4, rtol=0)
        np.testing.assert_allclose(network.head(representation), parity["poses"], atol=1e-4, rtol=0)


def test_its_defaults_are_the_published_small_size(real_data):
    lines = (real_data / "formats/motionagformer_s_keys.txt").read_text().splitlines()
    network = MotionAGFormer(joints=17, frames=81)
    assert {f"module.{name} {tuple(value.shape)}" for name, value in network.state_dict().items()} == set(lines)
    assert sum(parameter.numel() for parameter in network.parameters()) == 4_817_119


def test_a_checkpoint_is_imported_at_its_own_size_and_runs_nothing(capsys):
    state = small_network().state_dict()
    pdnet("import_lifter", f"input={save(state, hook=Touch())}", "output=imported", "heads=4", "fps=30")
    model = Model.load(Path("imported"))
    assert [model.lifter[key] for key in ("width", "representation", "layers", "heads")] == [16, 12, 2, 4]
    assert (model.frames, model.preprocess.fps, model.preprocess.coordinates) == (9, 30, "image")
    torch.testing.assert_close(model.network(model.members[0]).lifter.state_dict(), state)
    assert "Apache-2.0" in model.cohort.credit
    assert "heads=4 and fps=30" in capsys.readouterr().out
    assert not Path("touched").exists()


def test_other_checkpoints_get_a_message():
    def message(state, *settings, path="a.pth"):
        found = refusal("import_lifter", f"input={save(state, path)}", "output=out", *settings)
        assert path in found and not Path("out").exists()
        return found

    state = small_network().state_dict()
    assert "it holds weight, bias" in message(torch.nn.Linear(2, 2).state_dict())
    assert "heads that divide its width of 16" in message(state, "heads=3")
    assert "has no strides" in message(state, "strides=[3,3]")
    assert "not finite: head.bias" in message(state | {"head.bias": torch.full((3,), torch.nan)})
    assert "do not fit the network: lifter.pos_embed" in message(state | {"pos_embed": torch.ones(1, 25, 16)})
    assert "rep_logit.fc.bias is missing" in message({k: v for k, v in state.items() if "rep_logit" not in k})
    assert "MPI-INF-3DHP" in message(state, path="motionagformer-s-mpi.pth.tr")


@pytest.mark.parametrize("root", [0, 14])
def test_a_network_that_has_learned_another_root_is_refused(root):
    network = small_network()
    with torch.no_grad():
        network.pos_embed *= 100  # each joint's pose is then all but constant
        network.head.bias -= network.head(network.represent(torch.zeros(1, 9, 17, 3)))[0, 0, root]
    command = ("import_lifter", f"input={save(network.state_dict())}", "output=out")
    if root:
        assert "MPI-INF-3DHP" in refusal(*command)
    else:
        pdnet(*command)
        assert Model.load(Path("out")).frames == 9


def test_pictured_poses_become_those_that_the_camera_saw():
    pose = np.random.default_rng(0).normal(0, 0.3, (17, 3))
    for joint in (2, 3, 5, 6):
        pose[joint] = pose[joint - 1] + 0.45 * pose[joint] / np.linalg.norm(pose[joint])
    pose -= pose[0]
    seen = pose + np.array([1.8, 0.3, 4.0])
    picture = 1145 * seen[:, :2] / seen[:, 2:] / 500
    pictured = np.c_[picture - picture[0], pose[:, 2] * 1145 / 4.0 / 500]
    np.testing.assert_allclose(in_metres(torch.tensor(pictured), torch.tensor(picture[:1])), pose, atol=1e-6)


@pytest.mark.parametrize("frames", [1, 8, 9, 10, 31])
def test_clips_are_joined_frame_for_frame(frames):
    track = np.random.default_rng(0).normal(size=(frames, 17, 10)).astype(np.float32)
    track[..., 2:4] = 0
    clips = []

    def flat(keypoints):
        clips.extend(keypoints)
        return [np.concatenate([keypoints, 0 * keypoints[..., :1]], axis=-1)]

    np.testing.assert_allclose(imported().lift(track, flat).keypoints[..., :2], track[..., IMAGE], atol=1e-6)
    assert len(clips) <= 1 + frames // 4


@pytest.mark.slow
def test_it_measures_keypoints_without_a_head_and_mirrors_exactly():
    model, cohort = imported(), SimulatedMotion(people=1, clips_each=1, duration_s=2)
    pose = cohort.film(cohort.clips()[0]).pose.select([joint for joint in H36M if joint not in ("nose", "head_top")])
    pose = pose.frames(0, 12)
    track = model.preprocess.prepare(FilmedPose(pose, (640, 480))).values
    pelvis, neck, top = (track[:, H36M.index(joint), IMAGE] for joint in ("pelvis", "neck", "head_top"))
    np.testing.assert_allclose(top - neck, 0.45 * (neck - pelvis), atol=0.01)

    mirror, run = list(model.layout.mirror), model.runner()
    mirrored = track[:, mirror] * np.float32([-1, *[1] * 9])
    body, other = (model.lift(each, run).keypoints for each in (track, mirrored))
    np.testing.assert_allclose(other[:, mirror] * [-1, 1, 1], body, atol=1e-4)

    api.write_keypoints("turn.npz", pose)
    command = ("measure", "task=turn", "input=turn.npz", "lifter=imported", "trimmed=true", "output=turns.csv")
    assert "needs the size of the image" in refusal(*command)
    pdnet(*command, "size_px=[640,480]")
    assert table("turns.csv")[["poses", "method"]].to_numpy().tolist() == [["lifted", "lifter"]]


@pytest.mark.slow
def test_it_scores_a_cohort_of_turns():
    imported(fps=15)
    data = ("data=simulated_motion", "data.turns=true", "data.people=8", "data.clips_each=1", "folds=loso")
    pdnet("train", *data, "model=lifted_turns", "model.lifter=imported", "output_dir=run")
    assert set(table("run/predictions.csv")["poses"]) == {"lifted"}


@pytest.mark.slow
def test_it_exports_every_frame_for_any_batch():
    model = imported()
    clips = model.example_input(3)
    (found,) = onnxruntime.InferenceSession(model.to_onnx().SerializeToString()).run(None, {"keypoints": clips})
    assert found.shape == (3, 9, 17, 3)
    np.testing.assert_allclose(found, model.runner()(clips)[0], atol=1e-4)
