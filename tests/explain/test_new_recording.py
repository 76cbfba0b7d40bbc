import shutil
from dataclasses import replace
from pathlib import Path

import av
import numpy as np
import pandas as pd
import pytest
from PIL import Image

from pdnet import PdnetError, Predictor, load_model, train, write_keypoints
from pdnet.datasets.cache import load_samples
from pdnet.datasets.simulator.rooms import SimulatedMotion
from pdnet.explain.checks import AT_CHANCE
from pdnet.explain.timelines import Timeline
from pdnet.report.recording import write_attribution_overlay
from pdnet.skeleton import PoseSequence
from pdnet.transforms.size import body_height
from tests.planted import WristTremor
from tests.support import (
    ONE,
    ROOT,
    TINY,
    WALK,
    document,
    pdnet,
    refusal,
    simulated_hand,
    simulated_walk,
    table,
    write_video,
)

STORED = ROOT / "tests/stored/v1"
PEOPLE = 32


@pytest.fixture(scope="module")
def run(trained):
    cohort = ("data._target_=tests.planted.WristTremor", f"data.people={PEOPLE}", "folds.inner_k=4")
    network = ("model=siamese_mlp", "model.backbone.hidden=[16]", "trainer.max_epochs=1", "trainer.precision=fp32")
    return trained("signed", *TINY, *cohort, *network, "explain=attribution")


@pytest.fixture
def moved(run):
    write_keypoints("walk.npz", shaking())
    return shutil.copytree(run / "model", Path("moved"))


def shaking(passes=2, first=0):
    """A new person, whose left wrist shakes."""
    walk = simulated_walk(3 * PEOPLE, passes=passes)
    pose = walk.observed.frames(walk.passes[first].start if first else 0, None)
    shake = 0.04 * body_height(pose) * np.sin(2 * np.pi * 4 * np.arange(len(pose)) / pose.fps)
    pose.keypoints[:, pose.joints.index("left_wrist"), 1] += shake
    return pose


def in_a_mirror(pose):
    other = {"left": "right", "right": "left"}
    joints = tuple("_".join(other.get(word, word) for word in joint.split("_")) for joint in pose.joints)
    return replace(pose, keypoints=pose.keypoints * [-1, 1] + [2000, 0], joints=joints).select(pose.joints)


def shares(attributions):
    return attributions.clip(lower=0) / attributions.clip(lower=0).sum()


def explaining(model, file="walk.npz", output="out"):
    return "explain", f"model={model}", f"input={file}", f"output={output}"


@pytest.mark.slow
def test_a_run_finds_the_planted_joint_in_its_held_out_people(run):
    rows = table(run / "explain/attribution_by_class.csv").query("group == 'tremor'").set_index("joint")
    assert shares(rows["attribution"])["left_wrist"] > 0.65 and rows["low"]["left_wrist"] > 0
    assert table(run / "explain/attributions.csv")["subject"].nunique() == PEOPLE
    assert document(run / "explain/summary.json")["attribution"]["warnings"] == []
    assert AT_CHANCE not in (run / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 1], ids=["there and back", "one pass, paired with its mirror image"])
def test_left_and_right_survive_mirroring(run, first):
    model, pose = load_model(run), shaking(first=first)
    left, right = model.explain(pose), model.explain(in_a_mirror(pose))
    assert left.prediction == right.prediction == "tremor"
    assert shares(left.attributions)["left_wrist"] > 0.65 and shares(right.attributions)["right_wrist"] > 0.65


@pytest.mark.slow
def test_random_weights_lose_the_planted_joint(run):
    model, found = load_model(run), []
    learned = [name for name, _ in model.model.new_network().named_parameters()]
    for rng in map(np.random.default_rng, range(8)):
        members = [
            weights | {name: rng.normal(0, weights[name].std(), weights[name].shape).astype("f4") for name in learned}
            for weights in model.model.members
        ]
        heatmap = Predictor(replace(model.model, members=members), model.run).explain(shaking(), paths=1)
        found.append(shares(heatmap.attributions)["left_wrist"])
    assert np.mean(found) < 0.4


@pytest.mark.slow
def test_a_moved_model_explains_a_file_as_python_does(run, moved):
    pdnet(*explaining(moved))
    names = {"attributions.csv", "deletion.csv", "over_time.npz", "summary.json"}
    assert {path.name for path in Path("out").glob("[!.]*")} == names | {f"heatmap.{x}" for x in ("png", "svg", "html")}
    pose, summary = shaking(), document("out/summary.json")
    heatmap, totals = load_model(run).explain(pose), table("out/attributions.csv").set_index("joint")["attribution"]
    pd.testing.assert_series_equal(totals, heatmap.attributions, atol=1e-3)
    assert list(totals.index) == [*WALK.joints, "travel"]
    assert (summary["id"], summary["prediction"], summary["better_than_chance"]) == ("walk", "tremor", True)
    assert totals.sum() == pytest.approx(summary["change"], rel=0.05)

    with np.load("out/over_time.npz") as arrays:
        saved = pd.DataFrame(arrays["attribution"], arrays["time_s"], arrays["joints"])
    np.testing.assert_allclose(saved.index, np.arange(len(saved)) / WALK.fps)
    assert saved.index[-1] == pytest.approx(len(pose) / pose.fps, abs=0.11)
    np.testing.assert_allclose(saved.sum(), totals, atol=1e-3)
    np.testing.assert_allclose(saved, heatmap.over_time, atol=1e-3)
    away, back = simulated_walk(3 * PEOPLE, passes=2).passes  # the left arm is behind the body on the way out
    assert np.isnan(saved["left_wrist"].loc[: away.stop / pose.fps - 0.5]).all()
    assert saved["left_wrist"].loc[back.start / pose.fps :].sum() > 0.8 * totals["left_wrist"]

    deletion = table("out/deletion.csv").query("removed == 1").set_index("order")["loss"]
    assert deletion["map"] > 0.7 * summary["change"] > deletion["random"]
    with Image.open("out/heatmap.png") as picture:
        assert picture.width > 1000
    drawing = Path("out/heatmap.svg").read_text()
    assert "walk: predicted tremor" in drawing and "than chance" not in drawing
    assert "walk: predicted tremor" in Path("out/heatmap.html").read_text()


@pytest.mark.slow
def test_the_stored_references_are_nobodys_windows(run):
    windows = load_samples(WristTremor(people=PEOPLE, passes=2), WALK).windows
    legs = [WALK.joints.index(f"{side}_{joint}") for side in ("left", "right") for joint in ("knee", "ankle")]
    real = np.where(windows[..., -1:] > 0, windows[..., :2] - windows[:, :, [WALK.anchor], :2], np.nan)[:, :, legs]
    with np.load(run / "model/reference.npz") as arrays:
        assert set(arrays) == {"offsets", "group", "direction", "format_version", "better_than_chance"}
        assert set(arrays["group"]) == {"still", "tremor"}
        distances = np.nanmean(np.abs(arrays["offsets"][:, None][..., legs, :] - real), axis=(2, 3, 4))
    assert distances.min() > 0.008  # twice the detector's noise


@pytest.mark.slow
def test_models_that_cannot_explain_say_why(moved):
    assert "ONNX export has no gradients" in refusal(*explaining(STORED / "stgcn/model/model.onnx"))
    assert "cannot explain a new recording" in refusal(*explaining(STORED / "svm"))
    assert "not one of the model's classes" in refusal(*explaining(moved), "explain.against=healthy")
    assert "expected gradients alone" in refusal(*explaining(moved), "explain=gradcam")
    assert "model=... input=... output=..." in refusal(*explaining(moved)[:-1])
    old = shutil.copytree(STORED / "stgcn/model", Path("old"))
    message = refusal(*explaining(old))
    assert "has no reference.npz" in message and "pdnet explain run=RUN" in message
    shutil.copy(moved / "reference.npz", old)
    assert "belongs to another model" in refusal(*explaining(old))
    (moved / "reference.npz").write_bytes(b"damaged")
    assert "reference.npz: " in refusal(*explaining(moved))
    assert not Path("out").exists()


@pytest.mark.slow
def test_inputs_that_cannot_be_explained_are_named(moved):
    pose = shaking()
    write_keypoints("bad/short.npz", pose.frames(0, 3))
    write_keypoints("bad/nobody.npz", PoseSequence(np.nan * pose.keypoints, pose.joints, pose.fps, pose.units))
    Path("bad/empty.npz").touch()
    for name, reason in {"short": "pass", "nobody": "nobody", "empty": "empty", "absent": "does not exist"}.items():
        assert reason in refusal(*explaining(moved, f"bad/{name}.npz")).partition(f"{name}.npz")[2]
    assert "3 recordings" in refusal(*explaining(moved, "bad"))
    with pytest.raises(PdnetError, match="pass"):
        load_model(moved).explain(pose.frames(0, 3))
    assert not Path("out").exists()


@pytest.mark.slow
def test_a_runs_own_heatmaps_are_not_overwritten(run, moved):
    before = (shutil.copytree(run, Path("run")) / "explain/attributions.csv").read_bytes()
    assert "overwrite" in refusal(*explaining(moved, output="run/explain"))
    assert Path("run/explain/attributions.csv").read_bytes() == before


@pytest.mark.slow
def test_a_run_without_references_gains_them_and_the_same_map(run):
    shutil.copytree(run, "old", ignore=shutil.ignore_patterns("reference.npz", "explain"))
    expected = load_model(run).explain(shaking()).attributions
    pd.testing.assert_series_equal(load_model("old").explain(shaking()).attributions, expected, atol=1e-4)
    Path("old/model/reference.npz").unlink()
    pdnet("explain", "run=old", "explain=attribution")
    pd.testing.assert_frame_equal(*(table(f"{each}/explain/attributions.csv") for each in ("old", run)), atol=1e-4)
    moved = load_model(shutil.move("old/model", "moved"))
    pd.testing.assert_series_equal(moved.explain(shaking()).attributions, expected, atol=1e-4)


@pytest.mark.slow
def test_a_run_of_the_first_format_is_attributed():
    pdnet("explain", f"run={shutil.copytree(STORED / 'stgcn', 'old')}", "explain=attribution")
    assert table("old/explain/attributions.csv")["subject"].nunique() == 6
    assert load_model(shutil.move("old/model", "moved")).explain(STORED / "walk.npz").attributions.any()


@pytest.mark.slow
def test_a_model_at_chance_says_so_on_every_picture():
    cohort = ("data._target_=tests.planted.ShuffledLabels", "data.people=18")
    pdnet("train", *ONE, *cohort, "folds.protocol=kfold", "explain=attribution", "output_dir=run")
    assert not document("run/metrics.json")["chance"]["model_clearly_better"]
    heatmap = load_model(shutil.copytree("run/model", "moved")).explain(shaking())
    assert AT_CHANCE in heatmap.warnings and AT_CHANCE in repr(heatmap)
    pages = (heatmap.save("out"), "run/report.html")
    for path in (*pages, "out/heatmap.svg", *(f"run/explain/attribution_{x}.svg" for x in ("by_class", "checks"))):
        assert "NOT clearly better than chance" in Path(path).read_text(), path


def learn(poses, labels, *overrides):
    rows = [{"pose": pose, "subject": f"p{n}", "label": labels[n]} for n, pose in enumerate(poses)]
    settings = [setting for setting in ONE if not setting.startswith("data.")]
    train(*settings, "folds.inner_k=4", "explain=attribution", *overrides, recordings=rows, output_dir="run")
    return load_model(shutil.copytree("run/model", "moved"))


def displaced(pose, joint, by):
    pose.keypoints[:, pose.joints.index(joint)] += by
    return pose


@pytest.mark.slow
def test_a_number_is_raised_or_lowered_by_the_joint_that_causes_it():
    def stooped(person, score):
        pose = simulated_walk(3 * person, passes=2).observed
        return displaced(pose, "nose", [0, 0.01 * score * body_height(pose)])

    scores = np.linspace(0, 10, 30)
    model = learn(map(stooped, range(30), scores), scores, "data.task=regression")
    low, high = (model.explain(stooped(40, score)) for score in (1, 9))
    assert low.attributions.abs().idxmax() == high.attributions.abs().idxmax() == "nose"
    # These scores are 4 from the mean of the thirds' middles, and 2.7 from that of their nearest members.
    assert 1.8 < high.attributions["nose"] < 5 and 1.8 < -low.attributions["nose"] < 5
    assert high.change - low.change == pytest.approx(high.prediction - low.prediction, rel=0.15)


@pytest.mark.slow
def test_a_hands_map_finds_the_finger():
    def hand(person):
        pose = simulated_hand(3 * person)
        shake = 0.01 * (person % 2) * np.sin(2 * np.pi * 6 * np.arange(len(pose)) / pose.fps)
        return displaced(pose, "pinky_tip", shake[:, None])

    model = learn(map(hand, range(24)), ["still", "tremor"] * 12, "preprocess=hand3d", "preprocess.max_windows=3")
    heatmap = model.explain(hand(31))
    assert heatmap.prediction == "tremor" and shares(heatmap.attributions)["pinky_tip"] > 0.8
    assert "pinky tip" in heatmap.save("out").with_suffix(".svg").read_text()


@pytest.mark.slow
def test_a_turn_is_explained_on_its_own_clock_wherever_it_is_filmed():
    cohort = ("data=simulated_motion", "data.turns=true", "data.people=10", "data.clips_each=2", "model=turn")
    quick = ("folds=fixed", "folds.inner_k=2", "folds.members=1", "trainer.max_epochs=2", "trainer.precision=fp32")
    pdnet("train", *cohort, *quick, "output_dir=run")
    assert set(table("run/explain/attributions.csv")["subject"]) == set(table("run/predictions.csv")["subject"])
    turns, model = SimulatedMotion(seed=99, people=1, turns=True), load_model(shutil.copytree("run/model", "moved"))
    pose = turns.read(turns.recordings()[0]).pose
    here, there = model.explain(pose), model.explain(replace(pose, keypoints=2 * pose.keypoints + 50))
    assert abs(here.change) > 0.1 and here.attributions.sum() == pytest.approx(here.change, rel=0.05)
    assert here.over_time.index[-1] == pytest.approx(len(pose) / pose.fps, rel=0.1)
    np.testing.assert_allclose(there.attributions, here.attributions, atol=0.02 * abs(here.change))


def test_the_overlay_colours_each_joint_at_its_moment():
    write_video("dark.mp4", [(frame / 10, np.zeros((480, 640, 3), np.uint8)) for frame in range(10)])
    places = np.array([(40 + 40 * joint, 200 + 100 * (joint % 2)) for joint in range(len(WALK.joints))])
    pose = PoseSequence(np.tile(places, (30, 1, 1)), WALK.joints, 30, "px")
    left, right, nose = map(WALK.joints.index, ("left_wrist", "right_wrist", "nose"))
    values = np.zeros((20, len(WALK.joints) + 1))
    values[10:, left], values[:10, right], values[:, nose] = 1, -1, np.nan
    line = Timeline({1: values}, np.zeros((20, len(WALK.joints), 2)), 0.05)
    write_attribution_overlay(Path("dark.mp4"), pose, line, WALK.layout, ["A title"], Path("out.mp4"))
    with av.open("out.mp4") as video:
        frames = np.array([frame.to_ndarray(format="rgb24") for frame in video.decode(video=0)], dtype=int)
    red, _, blue = frames[:, places[:, 1], places[:, 0]].T
    assert (red[left] > 2 * blue[left]).tolist() == [False] * 5 + [True] * 5
    assert (blue[right] > 2 * red[right]).tolist() == [True] * 5 + [False] * 5
    np.testing.assert_allclose([red[nose], blue[nose]], 199, atol=25)


@pytest.mark.slow
def test_folds_of_one_member_are_compared_with_each_other():
    pdnet("train", *TINY, "folds.members=1", "explain=attribution", "output_dir=run")
    assert -1 <= document("run/explain/summary.json")["attribution"]["agreement"] < 0.999
