import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdnet import load_model, train, write_keypoints
from pdnet.datasets.memory import InMemory
from pdnet.datasets.samples import prepare_samples
from pdnet.datasets.simulator.body import Gait, at_chair, smoothstep, walk
from pdnet.datasets.simulator.filming import Detector
from pdnet.errors import PdnetError
from pdnet.inference.events import events_of, leading_columns, samples_to_predict
from pdnet.measures.sit_to_stand import find_rises
from pdnet.pose.camera import Camera
from pdnet.transforms.gaps import hide
from pdnet.transforms.size import body_height
from tests.support import TINY, WALK, assert_same_samples, pdnet, refusal, simulated_walk, table

TWO_RISES = [(4.0, 5.6), (8.0, 9.5), (13.0, 14.8)]
predictor = cache(load_model)


def filmed(body, azimuth_deg=40.0, height_m=2.2):
    middle = body.joint("pelvis").mean(axis=0).astype(float)
    seen = Camera.looking_at(middle, 6.0, azimuth_deg, height_m).project(body)
    return Detector(swaps=0).observe(seen, np.random.default_rng(0))[0]


def turning(duration_s, *turns, speed_m_s=0.5):
    """Each turn is (start_s, end_s, degrees)."""
    times = np.arange(round(30 * duration_s)) / 30
    heading = sum((angle * smoothstep((times - start) / (end - start)) for start, end, angle in turns), 0 * times)
    return walk(Gait(speed_m_s=speed_m_s, step_length_m=speed_m_s * 0.6), 0 * times + speed_m_s, heading, 30).sequence


def noise():
    pose = filmed(at_chair(6, []))
    return replace(pose, keypoints=np.random.default_rng(0).uniform(0, 1000, pose.keypoints.shape))


def samples(model, find_events, **sources):
    model = predictor(model).model if isinstance(model, str) else model
    return samples_to_predict(model, InMemory(sources=sources), find_events)


def doubted(model, found):
    rows = predictor(model).predict_samples(found).table
    return rows[rows["doubts"] != ""].groupby("id")["doubts"].agg("; ".join).to_dict()


def reasons(found, action):
    return found.notes[found.notes["action"] == action].groupby("id")["reason"].agg("; ".join).to_dict()


@pytest.mark.parametrize(
    ("azimuth_deg", "height_m", "fps"), [(0, 1.0, 30), (90, 2.5, 30), (200, 2.2, 60), (270, 1.2, 12), (45, 2.5, 25)]
)
def test_rises_are_found_from_any_side_and_sitting_down_is_none(azimuth_deg, height_m, fps):
    rises = find_rises(filmed(at_chair(17, TWO_RISES, fps), azimuth_deg, height_m))
    np.testing.assert_allclose([(rise.start_s, rise.end_s) for rise in rises], TWO_RISES[::2], atol=0.5)


def test_a_slow_rise_is_one_rise():
    (rise,) = find_rises(filmed(at_chair(14, [(3, 10)])))
    assert 3 < rise.start_s < 7 < rise.end_s < 10.5


def test_each_of_five_quick_rises_is_found():
    transfers = [(2 + 0.9 * index, 2.9 + 0.9 * index) for index in range(10)]
    found = samples("remap_sts_v2", True, five=filmed(at_chair(15, transfers)))
    np.testing.assert_allclose(leading_columns(found)["start_s"], [start for start, _ in transfers[::2]], atol=0.5)
    assert "the next rise starts" in doubted("remap_sts_v2", found)["five"]


def test_a_rise_gets_the_same_answer_wherever_it_is():
    long, model = filmed(at_chair(17, TWO_RISES)), predictor("remap_sts_v2")
    found = model.predict(long, find_events=True).table
    assert list(found)[:5] == ["id", "event", "start_s", "end_s", "prediction"]
    assert found[["id", "event"]].to_numpy().tolist() == [["sequence", 1], ["sequence", 2]]
    for row in found.itertuples():
        trimmed = model.predict(long.frames(round(30 * (row.start_s - 2.2)), None))
        assert trimmed.table["p_0"][0] == pytest.approx(row.p_0, abs=1e-6)
        assert not trimmed.notes["reason"].str.contains("rise").any()


def test_a_rise_at_either_end_of_a_recording_is_answered_with_a_doubt():
    pose = filmed(at_chair(8, [(3, 4.6)]))
    found = samples("remap_sts_v2", True, early=pose.frames(105, None), late=pose.frames(0, 132), whole=pose)
    assert doubted("remap_sts_v2", found) == {
        "early": "the recording starts after the rise does",
        "late": "the recording ends before the person is seen to stand",
    }
    assert leading_columns(found)["start_s"][0] == 0


def test_a_model_of_3d_rises_finds_them_whichever_way_is_up():
    model, body = predictor("remap_sts_v2").model, at_chair(17, TWO_RISES)
    model = replace(model, preprocess=replace(model.preprocess, dimensions=3))
    found = samples(model, True, z_up=body, y_down=replace(body, keypoints=body.keypoints[..., [0, 2, 1]] * [1, -1, 1]))
    np.testing.assert_allclose(leading_columns(found)["start_s"], [4, 13, 4, 13], atol=0.5)


def test_recordings_without_a_rise_are_skipped_with_the_reason():
    chair = filmed(at_chair(17, TWO_RISES))
    none = {
        "still": chair.frames(0, 110),
        "down": chair.frames(190, 370),
        "across": filmed(turning(5), 0),
        "away": filmed(turning(5), 270),
        "towards": filmed(turning(5), 90, 0.5),
        "noise": noise(),
        "blink": chair.frames(0, 2),
    }
    kneeless = hide(chair, np.array(["knee" in joint for joint in chair.joints]))
    found = samples("remap_sts_v2", True, chair=chair, kneeless=kneeless, **none)
    skipped = reasons(found, "skipped")
    assert set(found.table["id"]) == {"chair"}
    assert "never seen together" in skipped.pop("kneeless")
    assert set(skipped) == set(none) and all("no rise" in skipped[name] for name in set(none) - {"noise"})


def test_a_rise_at_another_time_is_doubted_and_read_as_ever():
    chair = filmed(at_chair(9, [(4, 5.6)]))
    clips = {"fits": chair.frames(60, None), "late": chair.frames(10, None), "over": chair.frames(150, None)}
    found = samples("remap_sts_v2", False, **clips)
    warned = doubted("remap_sts_v2", found)
    assert set(warned) == {"late", "over"} and "nothing moves" in warned["over"]
    assert "starts at about 3." in warned["late"] and "find_events=true" in warned["late"]
    plain = prepare_samples(InMemory(sources=clips), predictor("remap_sts_v2").model.preprocess, labelled=False)
    assert_same_samples(found, plain)
    assert list(leading_columns(found)) == ["id"]


def test_a_rise_after_a_walk_is_read_where_it_is():
    chair = at_chair(14, [(9, 10.6)])
    walker = turning(5).select(chair.joints).keypoints
    points = chair.keypoints.copy()
    points[: len(walker)] = walker - walker[-1, 0] * [1, 1, 0]
    pose, model = filmed(replace(chair, keypoints=points), 0), predictor("remap_sts_v2")
    (whole,), (found,) = (model.predict(pose, find_events=each).table.itertuples() for each in (False, True))
    assert whole.p_0 == found.p_0 and "and is read from there" in whole.doubts


def test_a_turn_clip_that_does_not_fit_is_warned_of():
    clips = {
        "fits": turning(2.4, (0.2, 2.2, 180)),
        "several": turning(9, (1, 3, 180), (5.5, 7.5, 180)),
        "long": turning(12, (4, 6, 180)),
        "walk": turning(7),
        "still": at_chair(2, []),
        "idle": turning(6.5, (2.5, 4, 180), speed_m_s=0.2),
    }
    views = {name: filmed(body, 0 if name == "walk" else 80) for name, body in clips.items()}
    shake = np.random.default_rng(0).normal(0, 0.015 * body_height(views["still"]), views["still"].keypoints.shape)
    views["shaky"] = replace(views["still"], keypoints=views["still"].keypoints + shake)
    warned = doubted("remap_turns_v2", samples("remap_turns_v2", False, **views))
    expected = {"several": "find_events", "long": "find_events", "walk": "a walk", "still": "nothing moves"}
    expected |= {"shaky": "nothing moves", "idle": "before and after its turn"}
    assert set(warned) == set(expected) and all(text in warned[name] for name, text in expected.items())


def test_a_model_without_a_time_for_its_rise_has_no_events():
    model = predictor("remap_sts_v2").model
    own = replace(model, cohort=replace(model.cohort, name="manifest"))
    assert events_of(own) is None and events_of(replace(own, rise_s=1.5)).at_s == 1.5
    assert events_of(replace(own, rise_s=9.0)) is None
    walks = replace(model, preprocess=WALK)
    with pytest.raises(PdnetError, match="has no kind of event"):
        samples(walks, True, walk=filmed(turning(3)))


@pytest.mark.parametrize("first", [1, 300])
def test_a_file_that_starts_late_says_where_its_times_count_from(first):
    pose = filmed(at_chair(7, [(2, 3.6)])).to_layout("coco17", allow_missing=True)
    values = np.nan_to_num(np.dstack([pose.keypoints, pose.confidence]))
    frames, flat = dict(enumerate(values, first)), values.reshape(len(pose), -1)
    alphapose = [{"image_id": f"{at}.jpg", "keypoints": row.ravel().tolist()} for at, row in frames.items()]
    people = {
        at: {"keypoints": row[:, :2].tolist(), "keypoint_scores": row[:, 2].tolist()} for at, row in frames.items()
    }
    Path("alphapose.json").write_text(json.dumps(alphapose))
    Path("mmpose.json").write_text(json.dumps([{"frame_id": at, "instances": [one]} for at, one in people.items()]))
    headings = [f"{joint}_{axis}" for joint in pose.joints for axis in ("x", "y", "score")]
    pd.DataFrame(flat, list(frames), headings).to_csv("table.csv", index_label="frame")
    for file in ("alphapose.json", "mmpose.json", "table.csv"):
        found = predictor("remap_sts_v2").predict(file, layout="coco17", fps=30, find_events=True)
        assert found.table["start_s"][0] == pytest.approx(2, abs=0.5)
        assert found.notes["reason"].str.contains("number 300, which is 10.00 s").any() == (first == 300)


def test_somebody_who_enters_after_the_part_that_is_read_is_not_called_absent():
    pose = filmed(at_chair(9, [(6, 7.6)]))
    late = hide(pose, np.arange(len(pose))[:, None] < 150)
    assert (
        "in the part that is read, 1 s to 4.2 s"
        in reasons(samples("remap_sts_v2", False, a=pose, b=late), "skipped")["b"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("rises", [True, False])
def test_a_model_of_ones_own_expects_the_rise_where_its_clips_had_it(rises):
    def clip(person):
        return filmed(at_chair(7, [(4, 5.4 + person / 20)]) if rises else turning(7, speed_m_s=0.5 + person / 20))

    rows = [{"pose": clip(person), "subject": str(person), "label": str(person % 2)} for person in range(8)]
    settings = ("model=mlp", "preprocess=sit_to_stand", "preprocess.crop_s=[3,6.2]", "preprocess.repair_swaps=true")
    train(*TINY[2:], *settings, recordings=rows, output_dir="run")
    model = load_model("run").model
    if not rises:
        assert model.rise_s is None and events_of(model) is None
        return
    assert model.rise_s == pytest.approx(4, abs=0.4)
    warned = doubted(Path("run").absolute(), samples(model, False, alike=clip(9), early=clip(9).frames(60, None)))
    assert list(warned) == ["early"] and f"expects {model.rise_s:g} s" in warned["early"]
    np.testing.assert_allclose(
        leading_columns(samples(model, True, early=clip(9).frames(60, None)))["start_s"], 2, atol=0.5
    )


@pytest.mark.slow
@pytest.mark.parametrize("model", ["remap_turns_v2", "simulated_lifter_v2"])
def test_each_turn_gets_a_row_and_straight_walks_none(model):
    turns = [(2, 4, 180), (7, 8.5, -90)]
    recordings = {
        "turns": filmed(turning(11, *turns)),
        "across": filmed(turning(5, speed_m_s=1.1), 0),
        "towards": filmed(turning(5), 90),
        "sitting": filmed(at_chair(9, TWO_RISES[:2])),
        "noise": noise(),
    }
    for name, pose in recordings.items():
        write_keypoints(f"in/{name}.npz", pose)
    pdnet("predict", f"model={model}", "input=in", "output=out.csv", "find_events=true")
    found, notes = table("out.csv"), table("out.notes.csv")
    assert found[["id", "event"]].to_numpy().tolist() == [["turns", 1], ["turns", 2]]
    np.testing.assert_allclose(found[["start_s", "end_s"]], [turn[:2] for turn in turns], atol=0.6)
    np.testing.assert_allclose(found["prediction"], [180, 90], atol=25)
    assert set(notes["id"][notes["action"] == "skipped"]) == set(recordings) - {"turns"}


@pytest.mark.slow
def test_the_turns_of_a_shuttle_walk_lie_between_its_passes():
    truth = simulated_walk(passes=3)
    found = leading_columns(samples("remap_turns_v2", True, walk=truth.observed))
    between = pd.Series([(a.stop + b.start) / 2 for a, b in zip(truth.passes, truth.passes[1:], strict=False)])
    assert len(found) == 2 and (between / truth.observed.fps).between(found["start_s"], found["end_s"]).all()


@pytest.mark.slow
def test_a_lone_recording_without_an_event_is_an_error():
    write_keypoints("still.npz", filmed(at_chair(5, [])))
    assert "no rise" in refusal("predict", "model=remap_sts_v2", "input=still.npz", "output=o.csv", "find_events=true")


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", ["remap_sts_v2", "remap_turns_v2", "simulated_lifter_v2"])
def test_odd_recordings_are_skipped_and_never_stop_the_others(model):
    good = filmed(at_chair(7, [(2, 3.6)]) if model == "remap_sts_v2" else turning(5, (1, 3, 180)))
    frames = np.arange(len(good))[:, None]
    odd = {f"{count} frames": good.frames(0, count) for count in (1, 2, 4, 10, 35)} | {
        "empty": hide(good, frames >= 0),
        "one frame seen": hide(good, frames != 40),
        "unsure": replace(good, confidence=0 * good.confidence),
        "a dot": replace(good, keypoints=0 * good.keypoints + 5),
        "frozen": replace(good, keypoints=0 * good.keypoints + good.keypoints[:1]),
        "3D": at_chair(3, []),
        "one a second": replace(good.frames(0, 5), fps=1),
        "fast": replace(good, fps=2000),
    }
    assert set(reasons(samples(model, True, good=good, **odd), "skipped")) == set(odd)
    plain = prepare_samples(InMemory(sources=odd), predictor(model).model.preprocess, labelled=False)
    assert_same_samples(samples(model, False, **odd), plain)
