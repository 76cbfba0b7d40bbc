"""A step of one's own, from outside the package."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnxruntime
import pytest

from pdnet import PdnetError, load_model, train, write_keypoints
from pdnet.inference.raw_export import inputs_of
from pdnet.registry import path_of
from pdnet.transforms.steps import RawStatus
from tests.raw import Twins, damaged
from tests.support import ONE, WALK, document, pdnet, preprocessing, probabilities, refusal, simulated_walk, table

pytestmark = pytest.mark.usefixtures("quick_reports")

MINE = '''from dataclasses import replace

import numpy as np


class HideJoints:
    """Mark some joints as missing, so that the model cannot use them."""

    def __init__(self, joints):
        self.joints = joints

    def __call__(self, pose):
        hidden = np.isin(pose.joints, self.joints)
        return replace(pose, keypoints=np.where(hidden[:, None], np.nan, pose.keypoints))
'''
ADDED = (
    "+preprocess.steps.no_knees._target_=mine.HideJoints",
    "+preprocess.steps.no_knees.joints=[left_knee,right_knee]",
)
KNEES = ["left_knee", "right_knee"]


class Calls:
    """Stands for whichever function a test puts in `function`."""

    def __call__(self, pose):
        return type(self).function(pose)


class Stretch:
    def __init__(self, times=1.0, lean=0.0):
        self.matrix = np.array([[times, lean], [0, 1]])

    def __call__(self, pose):
        return replace(pose, keypoints=pose.keypoints @ self.matrix)


class Median:
    def __call__(self, pose):
        return replace(pose, keypoints=pose.keypoints - np.nanmedian(pose.keypoints, axis=0) / 100)


def calling(function, options=WALK):
    Calls.function = function
    return replace(options, steps={"mine": {"_target_": path_of(Calls)}})


@pytest.fixture
def mine(monkeypatch):
    Path("mine.py").write_text(MINE)
    monkeypatch.syspath_prepend(Path.cwd())
    sys.modules.pop("mine", None)
    yield
    sys.modules.pop("mine", None)


def test_it_is_trained_with_stored_and_predicted_with(mine, monkeypatch):
    pdnet("train", *ONE, *ADDED, "output_dir=run")
    stored = document("run/model/model.json")
    assert stored["model"]["preprocess"]["steps"] == {"no_knees": {"_target_": "mine.HideJoints", "joints": KNEES}}
    assert "mine.HideJoints" in Path("run/model/README.md").read_text()
    spreads = table("run/samples.csv")
    assert spreads["joint_sd_left_ankle_x"].all() and not spreads["joint_sd_left_knee_x"].any()

    write_keypoints("walk.npz", simulated_walk(20, passes=2).observed)
    predict = ("predict", "model=run", "input=walk.npz")
    del sys.modules["mine"]
    monkeypatch.delenv("PDNET_TRUSTED_PACKAGES", raising=False)
    assert "PDNET_TRUSTED_PACKAGES=mine" in refusal(*predict, "output=with.csv")
    assert "mine" not in sys.modules
    monkeypatch.setenv("PDNET_TRUSTED_PACKAGES", "mine")
    pdnet(*predict, "output=with.csv")
    del stored["model"]["preprocess"]["steps"]
    Path("run/model/model.json").write_text(json.dumps(stored))
    assert "answers otherwise" in refusal(*predict, "output=without.csv")
    Path("run/model/model.json").write_text(json.dumps(stored | {"probe": []}))
    pdnet(*predict, "output=without.csv")
    assert (probabilities("with.csv") - probabilities("without.csv")).abs().max(axis=None) > 1e-3


@pytest.mark.slow
def test_it_is_exported_and_heatmaps_keep_their_joints_and_clock(mine, monkeypatch):
    monkeypatch.setenv("PDNET_TRUSTED_PACKAGES", "mine")
    run = train(*ONE, "data.people=15", *ADDED, output_dir="run")
    predictor = load_model(run.path)
    walk = simulated_walk(20, passes=2).observed
    graph = onnxruntime.InferenceSession(run.export(raw=True))
    (exported,) = graph.run(["probabilities"], inputs_of(walk.select(WALK.joints)))
    np.testing.assert_allclose(exported, predictor.predict(walk).table.filter(like="p_").iloc[0], atol=1e-4)

    heatmap = predictor.explain(walk)
    assert heatmap.over_time[KNEES].isna().all(axis=None) and heatmap.over_time["left_ankle"].notna().any()
    assert heatmap.over_time.index[-1] == pytest.approx(walk.duration_s, abs=2 / WALK.fps)
    assert heatmap.attributions.sum() == pytest.approx(heatmap.change, rel=0.1, abs=0.01)


def test_python_gives_the_class_and_a_step_without_an_onnx_form_is_not_left_out():
    run = train(*ONE, preprocess={"steps": {"centre": {"_target_": Median}}}, output_dir="run")
    assert load_model(run.path).predict(simulated_walk(20).observed).table["prediction"].notna().all()
    with pytest.raises(PdnetError, match=r"preprocess\.steps\.centre .*Median.* no ONNX form.*np\.nanmedian"):
        run.export(raw=True)
    assert not list(run.path.rglob("*.onnx"))


def test_steps_run_in_their_order_after_resampling_and_null_switches_one_off():
    given, walk = [], simulated_walk().observed
    calling(lambda pose: given.append(pose) or pose).prepare(walk)
    assert (given[0].joints, given[0].fps, given[0].units) == (WALK.joints, WALK.fps, walk.units)

    def windows(**steps):
        specs = {name: spec and {"_target_": path_of(Stretch), **spec} for name, spec in steps.items()}
        return replace(WALK, passes=False, mask_far_arm=False, steps=specs).prepare(walk).values

    both = windows(wide={"times": 2}, lean={"lean": 0.1})
    np.testing.assert_allclose(both, windows(both={"times": 2, "lean": 0.2}), atol=1e-4)
    assert np.abs(both - windows(lean={"lean": 0.1}, wide={"times": 2})).max() > 0.01
    np.testing.assert_array_equal(windows(wide=None), windows())


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda pose: 1 / 0, r"failed: ZeroDivisionError: division by zero \(line \d+ of test_own_steps.py\)"),
        (lambda pose: None, "must return a PoseSequence, and returned NoneType"),
        (lambda pose: pose.keypoints, "must return a PoseSequence, and returned ndarray"),
        (lambda pose: pose.select(pose.joints[::-1]), "must keep the joints and their order"),
        (lambda pose: replace(pose, fps=10), "must keep the rate of 20 frames a second"),
        (lambda pose: pose.frames(5, None), "must keep the keypoints' shape"),
        (lambda pose: replace(pose, keypoints=pose.keypoints[..., 0]), "failed: expected keypoints of shape"),
        (lambda pose: replace(pose, keypoints=pose.keypoints * np.nan), "left no keypoint"),
    ],
)
def test_a_mistake_in_a_step_names_it(function, message):
    with pytest.raises(PdnetError, match=rf"^preprocess\.steps\.mine \(.*Calls\) {message}"):
        calling(function).prepare(simulated_walk().observed)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"times": 2}, "has no _target_"),
        ({"_target_": path_of(Stretch), "time": 2}, "unexpected keyword argument 'time'"),
        ({"_target_": path_of(Stretch), "times": [1, 2]}, "cannot be made: ValueError"),
        ({"_target_": path_of(calling)}, "must be a class with a method __call__"),
        # What a stored model could name, since pdnet has imported it.
        ({"_target_": "pathlib.Path"}, "must be a class with a method __call__"),
        ({"_target_": "argparse.FileType"}, "PDNET_TRUSTED_PACKAGES=argparse"),
    ],
)
def test_a_wrong_setting_names_its_step(spec, message):
    with pytest.raises(PdnetError, match=rf"^preprocess\.steps\.odd.*{message}"):
        replace(WALK, steps={"odd": spec}).check_own_steps()


def smoothed(pose):
    points = pose.keypoints
    padded = np.concatenate([points[:1], points, points[-1:]])
    mean = (padded[:-2] + padded[1:-1] + padded[2:]) / 3
    return replace(pose, keypoints=points + np.nan_to_num(mean - points) * pose.confidence[..., None])


@pytest.mark.parametrize("name", ["walk", pytest.param("body3d", marks=pytest.mark.slow)])
def test_a_step_in_plain_numpy_is_its_own_onnx_form(name):
    pair, rng = Twins(calling(smoothed, preprocessing(name))), np.random.default_rng(0)
    pose = pair.simulated(0)
    assert np.abs(pair.options.prepare(pose).values - preprocessing(name).prepare(pose).values).max() > 1e-3
    assert pair.compare(pose) == RawStatus.OK
    assert RawStatus.OK in [pair.compare(damaged(pose, rng)) for _ in range(10)]
