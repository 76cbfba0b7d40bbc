"""A model gives no answer for a movement that it does not know, and one answer whichever way x points."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest

from benchmarks.doubts import CORRUPTIONS, clips_of, flipped, outcomes, poses_of, reordered
from pdnet import load_model, measure
from pdnet.datasets.koa_pd_nm import KoaPdNm
from pdnet.datasets.memory import InMemory
from pdnet.datasets.remap_sts import RemapSitToStand
from pdnet.datasets.remap_turns import RemapTurns
from pdnet.datasets.samples import prepare_samples
from pdnet.datasets.simulator.body import at_chair
from pdnet.datasets.simulator.examples import example_rise, example_turn, example_walk
from pdnet.inference.raw_export import RawExport, inputs_of
from pdnet.io import write_keypoints
from pdnet.models.base import Model
from pdnet.transforms.gaps import hide
from pdnet.transforms.sides import unmirrored
from pdnet.transforms.size import body_height
from pdnet.transforms.steps import RawStatus
from tests.inference.test_events import filmed, turning
from tests.inference.test_raw import untrained
from tests.support import pdnet, preprocessing, refusal, simulated_walk, table, write_koa

predictor = cache(load_model)
STATUSES = {
    "still": RawStatus.NO_MOVEMENT,
    "still, with jitter": RawStatus.NO_MOVEMENT,
    "noise": RawStatus.NOISE,
    "upside down": RawStatus.NOT_UPRIGHT,
    "joints shuffled": RawStatus.NOISE,
}


@cache
def movements():
    walk = simulated_walk(1, seed=3, passes=2).observed
    return {"rise": example_rise(1), "turn": filmed(turning(2.4, (0.2, 2.2, 180)), 80), "walk": walk}


def wrong_inputs(own):
    rng = np.random.default_rng(0)
    others = {name: pose for name, pose in movements().items() if name != own}
    return others | {name: change(movements()[own], rng) for name, change in CORRUPTIONS.items()}


def predicted(model, **poses):
    return model.predict_cohort(InMemory(sources=poses)).table.set_index("id")


@pytest.mark.parametrize(("name", "own"), [("remap_sts_v2", "rise"), ("remap_turns_v2", "turn"), ("tiny", "walk")])
def test_only_the_models_own_movement_is_answered(name, own, request):
    model = predictor(request.getfixturevalue("tiny_run") if name == "tiny" else name)
    wrong = wrong_inputs(own)
    rows = predicted(model, own=movements()[own], **wrong)
    assert list(rows.index) == ["own", *wrong] and list(rows)[-1] == "doubts"
    assert rows.loc["own"].notna().all() and rows.loc["own", "doubts"] == ""
    assert rows.iloc[1:, :-1].isna().all(axis=None) and (rows["doubts"].iloc[1:] != "").all()


@pytest.mark.parametrize(("name", "own"), [("remap_sts_v2", "rise"), ("remap_turns_v2", "turn")])
def test_the_raw_graph_refuses_the_same_and_says_why(name, own):
    raw = RawExport.of(Model.read(Path(name)))
    graph = raw.plan.recording.graph.model({"status": (raw.plan.recording.status, ())})
    session = onnxruntime.InferenceSession(graph.SerializeToString())
    poses = {own: movements()[own]} | wrong_inputs(own)
    found = {kind: session.run(None, inputs_of(pose.select(raw.joints)))[0] for kind, pose in poses.items()}
    assert found.pop(own) == RawStatus.OK and RawStatus.OK not in found.values()
    assert found["walk"] == RawStatus.OTHER_MOVEMENT
    assert {kind: found[kind] for kind in STATUSES} == STATUSES


@pytest.mark.parametrize("find_events", [False, True])
@pytest.mark.parametrize("name", ["remap_turns_v2"])
def test_a_turn_far_larger_than_any_in_training_gets_no_answer(name, find_events):
    poses = {str(angle): filmed(turning(3.4, (0.2, 3.2, angle), speed_m_s=0.3), 80) for angle in (180, 290, -360)}
    rows = predictor(name).predict_cohort(InMemory(sources=poses), find_events=find_events).table.set_index("id")
    assert rows.loc["180", ["prediction", "doubts"]].tolist() == [180, ""]
    assert rows.loc[["290", "-360"], "prediction"].isna().all()
    assert rows.loc[["290", "-360"], "doubts"].str.contains("much further .* 90 to 180 degrees").all()


@pytest.mark.parametrize(("angle", "text"), [(30, "may turn less"), (225, "may turn further")])
def test_a_turn_a_little_outside_training_is_doubted(angle, text):
    (row,) = predicted(predictor("remap_turns_v2"), turn=filmed(turning(2.4, (0.2, 2.2, angle)), 80)).itertuples()
    assert row.prediction in (90, 180) and text in row.doubts


@pytest.mark.parametrize(("azimuth_deg", "trimmed"), [(80, True), (200, True), (80, False)])
def test_a_full_turn_whose_middle_is_hidden_is_not_taken_for_a_smaller_one(azimuth_deg, trimmed):
    pose = filmed(turning(3.4, (0.2, 3.2, 360), speed_m_s=0.3), azimuth_deg)
    legs = np.array([joint.endswith(("knee", "ankle")) for joint in pose.joints])
    pose = hide(pose, (np.abs(np.arange(len(pose)) - 50) < 20)[:, None] & legs)
    rows = predictor("remap_turns_v2").predict(pose, find_events=not trimmed).table
    assert (rows["prediction"].isna() | rows["doubts"].str.contains("is lost for 1.3 s")).all()
    rows = measure(pose, task="turn", trimmed=trimmed)
    assert len(rows) and rows["angle_deg"].isna().all() and rows["doubts"].str.contains("is lost for 1.3 s").all()


def test_a_wild_value_in_any_column_of_a_feature_table_is_doubted():
    rng = np.random.default_rng(0)
    columns = {"cadence": rng.normal(110, 8, 24), "jerk_variance": rng.lognormal(-9, 0.5, 24), "constant": 1.0}
    rows = pd.DataFrame(columns | {"subject": [f"p{n}" for n in range(24)], "label": [0, 1] * 12})
    rows.to_csv("t.csv", index=False)
    quick = ("model=logistic", "model.inner_k=2", "folds.k=2", "explain=none")
    pdnet("train", "data=feature_table", "data.root=t.csv", *quick, "output_dir=run")
    usual = {"cadence": 111, "jerk_variance": 1e-4, "constant": 1}
    changes = [{}, {"cadence": 88}, {"constant": 2}]
    changes += [{"cadence": value} for value in (1110, 60, -99, np.inf, 1e39)] + [{"jerk_variance": 0.01}]
    pd.DataFrame([usual | change for change in changes]).to_csv("new.csv", index_label="subject")
    found = load_model("run").predict("new.csv").table
    assert found["prediction"].notna().all()
    named = found["doubts"].str.extract(r": (\w+)")[0].fillna("")
    assert named.tolist() == [""] * 3 + ["cadence"] * 5 + ["jerk_variance"]


def test_a_lifter_measures_any_movement_but_not_noise():
    rows = predicted(predictor("simulated_lifter_v2"), turn=movements()["turn"], **wrong_inputs("turn"))
    assert list(rows.index[rows["prediction"].isna()]) == list(CORRUPTIONS)


def test_somebody_who_is_very_slow_or_cannot_rise_keeps_an_answer():
    slow = filmed(at_chair(14, [(2, 11)]))
    failing = at_chair(8, [(2, 5)])
    frames = np.r_[:90, 90:30:-1]  # they lean forward, and sink back
    failing = filmed(replace(failing, keypoints=failing.keypoints[frames], confidence=failing.confidence[frames]))
    assert predicted(predictor("remap_sts_v2"), slow=slow, failing=failing)["prediction"].notna().all()
    shuffling = filmed(turning(14, (0.3, 13.7, 180), speed_m_s=0.03), 80)
    (row,) = predicted(predictor("remap_turns_v2"), slow=shuffling).itertuples()
    assert row.prediction > 0 and "lasts 14.0 s" in row.doubts


def test_a_model_of_any_movement_refuses_what_its_training_never_showed():
    model = untrained(preprocess=preprocessing("clip"), members=1, siamese=False)
    rises = {str(index): example_rise(index) for index in range(3)}
    upside_down = {name: replace(pose, keypoints=pose.keypoints * [1, -1]) for name, pose in rises.items()}
    poses = {"rise": filmed(at_chair(6, [(2, 4)])), "walk": movements()["walk"], "down": upside_down["1"]}

    def blank(training):
        samples = prepare_samples(InMemory(sources=training), model.preprocess, labelled=False)
        found = outcomes(replace(model, ranges=model.ranges_in(samples)), poses)
        return set(found.index[found == "blank"])

    assert blank(rises) == {"walk", "down"}
    assert blank(upside_down) == {"walk"}
    assert blank({str(index): filmed(turning(5, speed_m_s=0.6 + index / 4), 0) for index in range(3)}) == {
        "rise",
        "down",
    }


@pytest.mark.parametrize("seconds", [1.5, 6])
def test_from_the_front_a_rise_is_answered_and_a_walk_is_not(seconds):
    rise = at_chair(seconds + 5, [(2, 2 + seconds)])
    poses = {"rise": filmed(rise, 90, 0.9), "walk": filmed(turning(5, speed_m_s=0.9), 90, 2.0)}
    assert list(predicted(predictor("remap_sts_v2"), **poses)["prediction"].notna()) == [True, False]


def test_a_recording_with_no_answer_does_not_change_its_partners(tiny_run, tmp_path):
    model = predictor(tiny_run)
    write_koa(tmp_path / "koa", people=3)
    first, second = sorted((tmp_path / "koa").rglob("*.npz"))[:2]
    arrays = dict(np.load(second))
    arrays["keypoints"][..., 1] = np.where(arrays["keypoints"][..., 2] > 0, 2000 - arrays["keypoints"][..., 1], 0)
    np.savez(second, **arrays)
    paired = model.predict("koa").table.set_index("id")
    assert paired["prediction"].isna().sum() == 1
    second.unlink()
    alone = model.predict("koa").table.set_index("id")
    pd.testing.assert_frame_equal(paired.dropna(), alone, atol=1e-5)
    assert first.stem.removesuffix("_keypoints") in alone.index


@pytest.mark.parametrize(("fps", "text"), [(60, "given too high"), (15, "given too low")])
def test_a_walk_at_twice_or_half_its_rate_is_doubted(tiny_run, fps, text):
    rows = predicted(predictor(tiny_run), true=example_walk(1), wrong=replace(example_walk(1), fps=fps))
    assert rows["doubts"]["true"] == "" and text in rows["doubts"]["wrong"]


def test_the_commands_write_the_reason_in_the_row(capsys):
    write_keypoints("clips/rise.npz", movements()["rise"])
    write_keypoints("clips/walk.npz", movements()["walk"])
    pdnet("predict", "model=remap_sts_v2", "input=clips", "output=out.csv", "coverage=0.8")
    assert "1 prediction(s), and 1 row(s) left blank" in capsys.readouterr().out
    rise, walk = Path("out.csv").read_text().splitlines()[1:]
    assert rise.endswith(",") and ",," not in rise
    assert walk.startswith("walk" + "," * (len(list(table("out.csv"))) - 1) + '"it shows a walk')
    message = refusal("explain", "model=remap_sts_v2", "input=clips/walk.npz", "output=map")
    assert "walk.npz: there is no prediction to explain, since it shows a walk" in message
    assert not Path("map").exists()


@pytest.mark.parametrize(("name", "own"), [("remap_sts_v2", "rise"), ("remap_turns_v2", "turn"), ("tiny", "walk")])
def test_flipping_x_changes_no_answer(name, own, request):
    model = predictor(request.getfixturevalue("tiny_run") if name == "tiny" else name)
    rows = predicted(model, given=movements()[own], flipped=flipped(movements()[own])).filter(regex="^p_")
    np.testing.assert_allclose(rows.loc["flipped"], rows.loc["given"], atol=1e-5, equal_nan=False)


@pytest.mark.parametrize("index", range(3))
def test_a_picture_and_its_true_mirror_image_are_left_as_they_are(index):
    for pose in (example_turn(index), simulated_walk(index, passes=1).observed):
        height = body_height(pose)
        mirrored = reordered(flipped(pose), pose.layout.mirror)
        assert not unmirrored(pose, height)[1] and not unmirrored(mirrored, height)[1]
        np.testing.assert_array_equal(unmirrored(flipped(pose), height)[0].keypoints, pose.keypoints)


@pytest.mark.slow
def test_real_rises_turns_and_walks_are_told_apart(real_data):
    cohorts = {
        "remap_sts_v2": RemapSitToStand(root=real_data / "remap"),
        "remap_turns_v2": RemapTurns(root=real_data / "remap", squeezed=True),
        "walks": KoaPdNm(root=real_data / "koa_pd_nm"),
    }
    poses = {name: poses_of(clips_of(cohort), most=150) for name, cohort in cohorts.items()}
    for name in ("remap_sts_v2", "remap_turns_v2"):
        for kind, own in poses.items():
            answered = outcomes(Model.read(Path(name)), own).isin(["clean", "doubted"]).mean()
            assert answered > 0.92 if kind == name else answered < 0.1, (name, kind)
