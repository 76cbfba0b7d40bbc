"""Hands one by one, PARK's features and the shipped model. Every hand and every table here is simulated."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation
from sklearn.linear_model import Ridge

from pdnet import PdnetError, adapt, load_model, measure, train, write_keypoints
from pdnet.datasets.cache import load_samples
from pdnet.datasets.manifest import Manifest
from pdnet.datasets.park import Park
from pdnet.datasets.simulator.body import Taps, tap
from pdnet.datasets.simulator.exam import moving_hand
from pdnet.datasets.ucsf import UcsfHands
from pdnet.inference.inputs import estimator_for
from pdnet.io.model_folder import SHIPPED
from pdnet.measures.hands import find_hands, split_hands
from pdnet.measures.park import ParkFeatures, park_series
from pdnet.measures.tapping import TappingFeatures
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import HAND, limb
from pdnet.transforms.base import Bundle
from pdnet.web.assessment import assess, sample_recording
from tests.support import pdnet, preprocessing, refusal, simulated_body, table

BRISK = Taps(frequency_hz=4, amplitude_m=0.1, count=14, irregularity=0.03)
POOR = Taps(frequency_hz=2, amplitude_m=0.035, count=14, irregularity=0.2)


@pytest.fixture(scope="module")
def model():
    return load_model("park_tapping")


def in_3d(taps=BRISK, fps=30.0):
    """A right hand, whose palm faces the y axis's negative end."""
    return tap(taps, fps, np.random.default_rng(0))[0]


def filmed(taps=BRISK, side="right", x=500, fps=30.0):
    hand = in_3d(taps, fps)
    points = hand.keypoints[..., [0, 2]] * [1000 if side == "right" else -1000, -1000] + [x, 1700]
    return replace(hand, keypoints=points, units="px")


def in_turn(first, second):
    gap = np.full((15, *first.keypoints.shape[1:]), np.nan)
    return PoseSequence(np.concatenate([first.keypoints, gap, second.keypoints]), HAND, first.fps, first.units)


def write_tracks(path, *hands, start=(0, 0)):
    """As a hand detector's table, with a row for each joint of each hand that a frame shows."""
    rows = [
        (first + frame, number, joint, *point)
        for number, (hand, first) in enumerate(zip(hands, start, strict=True))
        for frame, points in enumerate(hand.keypoints)
        for joint, point in zip(HAND, points, strict=True)
    ]
    pd.DataFrame(rows, columns=["frame", "hand_index", "landmark", "x", "y"]).to_csv(path, index=False)


def park_table(people=20):
    rng = np.random.default_rng(0)
    count = 2 * people
    severity = rng.uniform(0, 3, count)
    usual = dict(zip(ParkFeatures.columns, (40, 30, 200, 350, 0.02), strict=True))
    trend = np.array([-0.3, -0.3, -0.3, -0.3, 0.5])
    rows = pd.DataFrame(np.exp(np.outer(severity, trend) + rng.normal(0, 0.2, (count, 5))), columns=list(usual)) * usual
    sides = ["Left", "Right"] * people
    names = [
        f"NIHX{n // 2}-task2-2019-01-01T00-00-00-000Z--{side}.webm"
        if n < people
        else f"2019-01-01T00-00-0{n % 2}-{n // 2}Z1-task2-{side}.webm"
        for n, side in enumerate(sides)
    ]
    ratings = {f"Rating{each}": severity.round() for each in ("", 1, 2, 3, 4, 5)}
    return rows.assign(hand=sides, filename=names, age=60 + severity, gender="male", diagnosed="yes", **ratings)


def test_the_features_of_a_sine_are_known():
    """The quartiles of a cosine's size are the sines of 22.5, 45 and 67.5 degrees."""
    times = np.arange(0, 5, 1 / 50)
    angle = np.radians(20 + 15 * np.sin(2 * np.pi * 3 * times))
    points = np.repeat(filmed().keypoints[:1] - filmed().joint("wrist")[0], len(times), axis=0)
    points[:, HAND.index("thumb_tip")] = 130 * np.array([np.sin(1), -np.cos(1)])
    points[:, HAND.index("index_finger_tip")] = 130 * np.c_[np.sin(1 - angle), -np.cos(1 - angle)]
    found = park_series(PoseSequence(points, HAND, 50, "px"))[0].mean()
    fastest = 2 * 15 * np.sin(np.pi * 3 / 30) * 30  # between two frames at 30 a second
    low, middle, high = fastest * np.sin(np.radians([22.5, 45, 67.5]))
    np.testing.assert_allclose(found, [35, 35, middle, high - low, np.sqrt(1 / 6) / 30], rtol=0.03)


def test_the_spread_of_periods_is_what_whole_frames_would_give():
    rng = np.random.default_rng(0)
    hand, times = tap(Taps(count=11, irregularity=0.05), 120, rng)
    by_frames = [np.diff(np.round(30 * times[1:-1] + phase) / 30).var() for phase in rng.random(200)]
    assert park_series(hand)[0]["period_stdev_trimmed"].item() == pytest.approx(np.sqrt(np.mean(by_frames)), rel=0.15)


@pytest.mark.parametrize("taps", [BRISK, POOR])
def test_features_survive_rate_size_place_mirror_and_dimensions(taps):
    hand, solid = filmed(taps), in_3d(taps)
    turned = solid.keypoints @ Rotation.from_euler("xyz", [20, 50, 70], degrees=True).as_matrix()
    others = [
        *(filmed(taps, fps=fps) for fps in (24, 60, 120)),
        filmed(taps, "left", x=1500),
        replace(hand, keypoints=hand.keypoints / 3 + 200),
        replace(solid, keypoints=turned),
        replace(solid, keypoints=solid.keypoints * 7, units="unknown"),
    ]
    wanted = ParkFeatures().prepare(hand).values
    for other in others:
        np.testing.assert_allclose(ParkFeatures().prepare(other).values, wanted, atol=0.04)


def test_hands_in_turn_are_told_apart_and_scored(model, caplog):
    both = in_turn(filmed(POOR, "left", 1300), filmed(BRISK, "right", 500))
    found = model.predict(both)
    rows = found.table
    assert list(rows["hand"]) == ["left", "right"] and not rows["doubts"].any()
    alone = [model.predict(filmed(taps)).table["prediction"].item() for taps in (POOR, BRISK)]
    np.testing.assert_allclose(rows["prediction"], alone, atol=0.01)
    assert alone[0] > alone[1] + 1
    assert (rows["low"] <= rows["prediction"]).all() and (rows["prediction"] <= rows["high"]).all()
    assert found.notes["reason"].str.contains("swapped if it is mirrored").sum() == 1
    measured = measure(both, task="tapping").set_index("hand")["frequency_hz_median"]
    assert "swapped if it is mirrored" in caplog.text
    np.testing.assert_allclose(measured[["left", "right"]], [2, 4], rtol=0.1)
    assert len(TappingFeatures(dimensions=2).prepare(both).values) == 1  # as its stored models were trained


@pytest.mark.parametrize("start", [(0, 0), (0, 150)], ids=["at once", "in turn"])
def test_each_track_of_a_detector_is_a_hand(model, start):
    write_tracks("hands.csv", filmed(BRISK, "right", 500), filmed(POOR, "left", 1300), start=start)
    found = model.predict("hands.csv", fps=30, units="px")
    scores = found.table.set_index("hand")["prediction"]
    assert scores["left"] > scores["right"] + 1
    assert not found.notes["reason"].str.contains("person=").any()
    assert len(model.predict("hands.csv", fps=30, units="px", person=2).table) == 1


def test_a_side_is_never_guessed(model):
    assert list(split_hands(filmed())) == [""]
    assert model.predict(filmed()).table["hand"].item() == ""
    # Their shapes and their places disagree, as when the backs of the hands face the camera.
    both = in_turn(filmed(BRISK, "right", 1300), filmed(POOR, "left", 500))
    rows = model.predict(both).table
    assert list(rows["hand"]) == ["", ""] and rows["prediction"].notna().all()
    assert "first of two hands" in measure(both, task="tapping").set_index("hand")["doubts"]["first"]
    assert "first of two hands" in rows["doubts"][0] and "second of two hands" in rows["doubts"][1]


def test_one_hand_that_moves_or_turns_over_stays_one():
    (moved,) = find_hands(in_turn(filmed(x=500), filmed(x=1300)))
    assert "both hands in turn" in moved.doubts[0].reason
    assert list(split_hands(in_turn(filmed(side="right"), filmed(side="left")))) == [""]


def test_sides_in_3d_follow_from_the_thumb():
    right = in_3d()
    right.keypoints[:, HAND.index("thumb_tip"), 1] -= 0.03  # in front of the palm
    left = replace(right, keypoints=right.keypoints * [-1, 1, 1] + [0.5, 0, 0])
    both = in_turn(left, right)
    turned = both.keypoints @ Rotation.from_euler("xyz", [100, 50, 170], degrees=True).as_matrix()
    assert list(split_hands(replace(both, keypoints=turned))) == ["left", "right"]


def test_what_is_no_tapping_gets_a_blank_and_a_reason(model):
    hand = filmed()
    rng = np.random.default_rng(0)
    turning = hand.keypoints - hand.joint("wrist")[:, None]
    turning[..., 0] *= np.sin(np.arange(len(hand)) / 6)[:, None]
    apart = filmed(POOR).keypoints
    apart[:, HAND.index("thumb_tip")] += [60, 80]
    cases = {
        "lacks joints": simulated_body().frames(0, 30),
        "fewer than three taps": replace(hand, keypoints=hand.keypoints[:1] + rng.normal(0, 0.3, hand.keypoints.shape)),
        "fewer than 6 taps": filmed(replace(BRISK, count=4)),
        "may be hand opening": moving_hand(30, closed=np.sin(np.arange(150) / 5) ** 2),
        "turns over": replace(hand, keypoints=turning + 500),
        "may be no tapping": replace(filmed(POOR), keypoints=apart),
    }
    for reason, source in cases.items():
        row = model.predict(source).table.iloc[0]
        assert reason in row["doubts"]
        assert row.drop(["id", "hand", "doubts"]).isna().all()


def test_scores_stay_on_the_scale_and_contributions_add_up(model):
    rows = park_table(2)
    columns = list(ParkFeatures.columns)
    rows.loc[0, columns] = [170, 170, 2000, 3000, 0]
    rows.loc[1, columns] = [1, 1, 1, 1, 2]
    rows.loc[2, columns[0]] = np.nan
    rows[[*columns, "hand"]].to_csv("rows.csv", index=False)
    found = model.predict("rows.csv").table
    np.testing.assert_array_equal(found["prediction"][:3], [0, 4, np.nan])
    assert list(found["hand"]) == ["left", "right"] * 2 and "no log_amplitude" in found["doubts"][2]
    assert found["low"].min() == 0 and found["high"].max() == 4
    np.testing.assert_allclose(
        found.filter(regex="^(base|from_)").sum(axis=1, min_count=1), found["prediction"], atol=1e-5
    )
    rows.drop(columns=columns[1]).to_csv("rows.csv")
    with pytest.raises(PdnetError, match=f"no column {columns[1]}"):
        model.predict("rows.csv")


def test_the_shipped_model_reads_hands_and_keeps_its_notice(model):
    assert estimator_for(model.model, None).target == "hands"
    assert not model.model.holds_training_rows()
    assert max(value.size for member in model.model.members for value in member.values()) == len(ParkFeatures.columns)
    assert "Copyright (c) 2025 ROC-HCI" in (SHIPPED / "park_tapping/LICENSE").read_text()


def test_the_page_scores_one_hand(model):
    mild, severe = (
        assess(model, sample_recording(model, each), "sample", None).result["prediction"] for each in (0, 2)
    )
    assert mild < severe
    with pytest.raises(PdnetError, match="two hands"):
        assess(model, Bundle(in_turn(filmed(), filmed(POOR, "left", 1300))), "both", None)


def test_parks_people_experts_and_features():
    park_table(4).to_csv("fingertapping_features_severity_diagnosis_June13_2023.csv")
    cohort = Park(root=Path())
    recordings = cohort.recordings()
    assert cohort.feature_names == ParkFeatures.columns
    assert [each.subject for each in recordings] == list(np.repeat(["NIHX0", "NIHX1", "2Z1", "3Z1"], 2))
    assert [key for key in recordings[0].conditions if "rater" in key] == ["rater_1", "rater_3", "rater_4"]
    park_table(4).assign(Rating=7).to_csv("wrong.csv")
    with pytest.raises(PdnetError, match="line 2: Rating is 7"):
        Park(root=Path("wrong.csv")).recordings()


def write_ucsf_visit(root):
    both = in_turn(filmed(BRISK, "right", 500), filmed(POOR, "left", 1300))
    seen = both.visible[:, 0]
    shares = np.pad(both.keypoints / (1920, 1080), ((0, 0), (0, 0), (0, 1))).reshape(len(both), -1)
    rows = np.c_[np.arange(len(both)) * 33_333, np.ones(len(both)), shares][seen]
    np.savetxt(root / "google_1_off_fingertap.csv", rows, "%.8g", ",")
    scores = {
        f"updrs.{state}.3.4.{side}": [score] for state in ("on", "off") for side, score in (("rue", 0), ("lue", 3))
    }
    pd.DataFrame({"pidn": 1, "pd.meds": 1, "off.exam": 1} | scores).to_csv(root / "motor_scales_all.csv", index=False)


def test_a_ucsf_hand_has_its_own_sides_score(model):
    write_ucsf_visit(Path())
    labels = {each.id: each.label for each in UcsfHands(root=Path()).recordings()}
    assert labels == {"1_off_left": "3", "1_off_right": "0"}
    scores = model.predict(".").table.set_index("id")["prediction"]
    assert scores["1_off_left"] > scores["1_off_right"] + 1


@pytest.mark.slow
def test_a_manifest_says_which_hand_a_label_is_of(model):
    rows = []
    for person in range(6):
        hands = {
            "Right": filmed(replace(BRISK, amplitude_m=0.09 - 0.005 * person), "right", 500),
            "L": filmed(replace(POOR, amplitude_m=0.07 + 0.005 * person), "left", 1300),
        }
        write_keypoints(f"{person}.npz", in_turn(*hands.values()))
        for side, hand in hands.items():  # this site rates one point higher
            rows.append((f"{person}.npz", f"p{person}", side, model.predict(hand).table["prediction"].item() + 1))
    rows = pd.DataFrame(rows, columns=["path", "subject", "hand", "label"])
    rows.to_csv("m.csv", index=False)
    adapted = load_model(adapt("park_tapping", input="m.csv", output="adapted").path)
    found = adapted.predict("0.npz").table
    np.testing.assert_allclose(found["prediction"], rows["label"][:2], atol=0.1)
    np.testing.assert_allclose(found.filter(regex="^(base|from_)").sum(axis=1), found["prediction"], atol=1e-5)
    rows.drop_duplicates("path").drop(columns="hand").to_csv("m.csv", index=False)
    assert "`hand` column" in refusal("adapt", "model=park_tapping", "input=m.csv", "output=other")
    rows.assign(label=rows["label"] + 4).to_csv("m.csv", index=False)
    assert "runs from 0 to 4" in refusal("adapt", "model=park_tapping", "input=m.csv", "output=other")


@pytest.mark.slow
@pytest.mark.usefixtures("quick_reports")
def test_the_additive_model_is_scikit_learns_ridge_and_exports():
    rows = park_table()
    rows.to_csv("park.csv")
    folds = ("folds=fixed", "folds.test_subjects=[NIHX0,NIHX1]", "~folds.k", "model.inner_k=2", "explain=none")
    run = train("experiment=park_tapping", "data.root=park.csv", "model.grid.alpha=[3]", *folds, output_dir="run")
    x = np.log(rows[list(ParkFeatures.columns)] + np.array([0, 0, 0, 0, 0.01])).to_numpy()
    x = (x - x[4:].mean(axis=0)) / x[4:].std(axis=0)
    ridge = Ridge(3).fit(x[4:], rows["Rating"][4:])
    pdnet("export", f"run={run.path}")
    for name in ("run", shutil.copy("run/model/model.onnx", "alone.onnx")):
        pdnet("predict", f"model={name}", "input=park.csv", "output=out.csv", "overwrite=true")
        found = table("out.csv")
        np.testing.assert_allclose(found["prediction"], ridge.predict(x).clip(0, 4), atol=1e-4)
        inside = found["prediction"] > 0
        np.testing.assert_allclose(found.filter(like="from_")[inside], (x * ridge.coef_)[inside], atol=1e-4)


@pytest.mark.slow
def test_the_shipped_model_is_of_parks_table(real_data, model):
    cohort = Park(root=real_data / "park")
    recordings = cohort.recordings()
    assert len({each.subject for each in recordings}) >= 193
    stored = "".join(path.read_text(errors="ignore") for path in (SHIPPED / "park_tapping").iterdir())
    assert not any(each.subject in stored for each in recordings)
    found = model.predict(real_data / "park").table["prediction"]
    assert np.abs(found - [float(each.label) for each in recordings]).mean() < 0.65


def swinging(degrees, rate_hz=3, fps=30):
    """A hand whose index finger leaves the thumb by each of these angles in turn."""
    cycle = (1 - np.cos(2 * np.pi * np.arange(round(fps / rate_hz)) * rate_hz / fps)) / 2
    angle = np.radians(2 + np.pad(np.outer(degrees, cycle).ravel(), fps))
    points = np.repeat(filmed().keypoints[:1] - filmed().joint("wrist")[0], len(angle), axis=0)
    points[:, HAND.index("thumb_tip")] = 130 * np.array([np.sin(1), -np.cos(1)])
    points[:, HAND.index("index_finger_tip")] = 130 * np.c_[np.sin(1 - angle), -np.cos(1 - angle)]
    return PoseSequence(points, HAND, fps, "px")


def test_taps_that_fade_for_good_count_towards_the_score(model):
    fading = swinging([50, 50, 50, 35, 20, 12, 10, 8, 6, 6])
    assert park_series(fading)[0]["amplitude_min_trimmed"].item() == pytest.approx(8, abs=0.5)
    steady, faded = (model.predict(hand).table["prediction"].item() for hand in (swinging([50] * 10), fading))
    assert faded > steady + 1


def test_a_still_hand_with_smoothed_jitter_gets_no_score(model):
    still = swinging([0] * 30)
    jitter = lfilter([0.6], [1, -0.8], np.random.default_rng(0).normal(0, 4, still.keypoints.shape), axis=0)
    row = model.predict(replace(still, keypoints=still.keypoints + jitter)).table.iloc[0]
    assert np.isnan(row["prediction"])
    assert "detector's noise" in row["doubts"]


def test_a_title_and_retyped_headings_do_not_change_a_tables_scores(model, tmp_path):
    rows = park_table(2)
    rows.to_csv(tmp_path / "clean.csv", index=False)
    retyped = rows.rename(columns=lambda name: name.replace("_", " ").title()).to_csv(index=False)
    (tmp_path / "saved.csv").write_text(f"Our hands\n\n{retyped}")
    clean, saved = (model.predict(tmp_path / name).table for name in ("clean.csv", "saved.csv"))
    pd.testing.assert_frame_equal(saved, clean)


def test_a_manifest_that_speaks_of_trimming_is_no_table_of_features(model, tmp_path):
    write_keypoints(tmp_path / "hand.npz", filmed())
    (tmp_path / "list.csv").write_text("path,subject,is_trimmed,remark\nhand.npz,a,yes,video trimmed\n")
    assert model.predict(tmp_path / "list.csv").table["prediction"].notna().tolist() == [True]


def test_a_halt_that_a_long_recording_hides_is_doubted(model):
    steady, halting = (
        model.predict(swinging(sizes)).table.iloc[0] for sizes in ([50] * 40, [50] * 2 + [0] * 6 + [50] * 38)
    )
    assert not steady["doubts"]
    assert np.isfinite(halting["prediction"])
    assert "it halts" in halting["doubts"]


def test_gaps_are_named_as_the_cause_of_too_few_taps():
    hand = swinging([50] * 10)
    points = hand.keypoints.copy()
    points[77:84] = np.nan  # which also cuts the taps on both sides of it
    with pytest.raises(PdnetError, match="gaps in the tracking part its 8 taps"):
        park_series(replace(hand, keypoints=points))


def test_the_hand_follows_the_id_although_the_first_row_has_none(tmp_path):
    write_keypoints(tmp_path / "a.npz", filmed())
    write_keypoints(tmp_path / "b.npz", in_turn(filmed(), filmed(side="left", x=1200)))
    names = list(measure(tmp_path, task="tapping"))
    assert (names[:3], names[-1]) == (["id", "hand", "cycles"], "doubts")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tracks.csv", "named.npz"])
def test_other_models_of_a_hand_read_only_the_one_that_a_manifest_names(name, monkeypatch):
    monkeypatch.setenv("PDNET_CACHE", str(Path("cache").absolute()))
    right, left = filmed(replace(BRISK, count=28), "right", 500), filmed(POOR, "left", 1400)
    right, left = (hand.frames(0, min(len(right), len(left))) for hand in (right, left))
    write_tracks("tracks.csv", right, left)
    joints = (*limb("right", *HAND), *limb("left", *HAND))
    write_keypoints("named.npz", PoseSequence(np.hstack([right.keypoints, left.keypoints]), joints, 30.0, "px"))
    for options in (TappingFeatures(dimensions=2), preprocessing("hand")):
        for side, hand in (("right", right), ("left", left)):  # the second must not come from the cache
            Path("m.csv").write_text(f"path,subject,hand,fps,label\n{name},a,{side},30,0\nabsent.npz,b,,30,1")
            found = load_samples(Manifest(manifest=Path("m.csv")), options)
            np.testing.assert_allclose(found.rows[:], options.prepare(hand).values, rtol=1e-3, atol=1e-3)
