import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pdnet import PdnetError, PoseSequence, measure, write_keypoints
from pdnet.datasets.samples import prepare_samples
from pdnet.datasets.simulator.body import Gait, Taps, tap, walk
from pdnet.datasets.simulator.shuttle import SimulatedWalks
from pdnet.datasets.ucsf import Ucsf
from pdnet.doubts import EVERYTHING, Row
from pdnet.measures.gait_events import count_steps
from pdnet.measures.quality import step_doubts
from pdnet.measures.walker import side_view
from pdnet.skeleton import LAYOUTS
from pdnet.skeleton.anatomy import HAND, both, limb
from pdnet.transforms.base import doubts_of
from pdnet.transforms.plausible import doubts_of_view
from pdnet.transforms.size import body_height
from tests.measures.corrupt import FAULTS, TASKS, filmed, gaps, glitches, measured, nothing, outcome, swaps, unsure
from tests.support import ONE, WALK, pdnet, simulated_walk, table

CADENCE = "cadence_steps_per_min_mean"
USUAL = Gait(speed_m_s=1.2, step_length_m=0.66)


def straight(gait=USUAL, length_m=4.5, fps=30):
    frames = round(fps * length_m / gait.speed_m_s)
    return walk(gait, np.full(frames, gait.speed_m_s), np.zeros(frames), fps).sequence.to_layout("body25")


def joined(*parts):
    return PoseSequence(np.concatenate([part.keypoints for part in parts]), parts[0].joints, 30, "m")


def row_of(task, pose):
    (row,) = measured(task, pose)
    return row


@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 20), marks=pytest.mark.slow)])
@pytest.mark.parametrize("task", TASKS)
def test_a_corrupted_recording_is_measured_rightly_or_flagged(task, seeds):
    found = {(fault, seed): outcome(task, fault, seed) for fault in FAULTS for seed in seeds}
    assert not {key: text for key, text in found.items() if text.startswith("wrong")}
    # Flagging everything would pass the line above.
    assert all(found[nothing, seed] == "right" for seed in seeds)
    assert np.mean([found[fault, seed] == "right" for fault in (glitches, unsure, gaps, swaps) for seed in seeds]) > 0.7


@pytest.mark.parametrize("task", ["walk", "gait2d", "gait3d"])
@pytest.mark.parametrize(("step_m", "cadence"), [(0.15, 60), (0.15, 170), (0.25, 45)])
def test_slow_short_and_hurried_steps_are_not_flagged(task, step_m, cadence):
    gait = Gait(speed_m_s=step_m * cadence / 60, step_length_m=step_m, foot_lift_m=0.02, stoop_deg=30, arm_swing_deg=1)
    row = row_of(task, straight(gait) if task == "gait3d" else filmed(straight(gait)))
    assert not row["doubts"] and row[CADENCE] == pytest.approx(cadence, rel=0.03)


@pytest.mark.parametrize("layout", ["body25", "coco17"])
def test_a_treadmill_gives_the_speed_of_its_belt(layout):
    body = straight(length_m=10).to_layout(layout)
    body = replace(body, keypoints=body.keypoints - np.outer(np.arange(len(body)) / 30, [1.17, 0, 0])[:, None])
    row = row_of("gait3d", body)
    found = [row[f"{name}_mean"] for name in ("velocity_m_s", "left_step_length_m", "left_stance_time_s")]
    assert found == pytest.approx([1.2, 0.66, 0.66], rel=0.04) and "treadmill" in row["doubts"]


def test_a_lower_body_is_enough_for_gait():
    legs = straight().select(both("hip", "knee", "ankle"))
    row = row_of("gait3d", legs)
    assert [row[CADENCE], row["velocity_m_s_mean"]] == pytest.approx([109.1, 1.2], rel=0.01) and not row["doubts"]


def test_a_person_who_stands_while_the_camera_drifts_does_not_walk():
    still = straight().frames(0, 1)
    drift = np.outer(np.arange(200) / 30, [0.4, 0, 0])[:, None] + np.random.default_rng(0).normal(
        0, 0.004, (200, 25, 3)
    )
    with pytest.raises(PdnetError, match="no straight walking"):
        measured("gait3d", PoseSequence(still.keypoints + drift, still.joints, 30, "m"))


def test_legs_that_are_mixed_up_for_whole_steps_are_put_back():
    seen = filmed(straight())
    legs = [joint.endswith(("knee", "ankle", "heel", "toe")) for joint in seen.joints]
    behind = (seen.joint("left_ankle") - seen.joint("right_ankle"))[:, 0] < 0
    points, mixed = seen.keypoints.copy(), behind & (np.arange(len(seen)) > 40) & (np.arange(len(seen)) < 95)
    points[mixed] = points[mixed][:, np.where(legs, seen.layout.mirror, range(25))]
    row = row_of("gait2d", replace(seen, keypoints=points))
    assert [row[CADENCE], row["right_stride_time_s_mean"]] == pytest.approx([109.1, 1.1], rel=0.02)


@pytest.mark.parametrize("azimuth", [-65, 50, 65])
def test_an_oblique_view_keeps_its_cadence_and_is_flagged(azimuth):
    row = row_of("walk", filmed(straight(replace(USUAL, stance_width=0.16), 5.5), azimuth))
    assert row[CADENCE] == pytest.approx(109, rel=0.04) and "no side view" in row["doubts"]
    assert np.isnan([row["speed_body_heights_s_mean"], row["knee_angle_deg_mean"]]).all()
    notes = prepare_samples(SimulatedWalks(people=1, camera_azimuth_deg=azimuth), WALK).notes
    assert notes["reason"].str.contains("no side view").any()


def test_a_body_that_faces_the_camera_and_then_away_is_no_side_view():
    front, back = (filmed(straight(), azimuth).keypoints[[56] * 30] for azimuth in (90, -90))
    seen = PoseSequence(np.concatenate([front, back]), LAYOUTS["body25"].joints, 30, "px")
    (doubt,) = doubts_of_view(seen, [(0, 60)], body_height(seen))
    assert "faces or nears the camera" in doubt.reason


@pytest.mark.parametrize("task", ["walk", "gait2d"])
def test_feet_that_slide_in_a_frontal_view_give_no_measures(task):
    seen = filmed(straight(length_m=6), 65)
    row = row_of(task, replace(seen, keypoints=seen.keypoints - seen.joint("pelvis")[:, None] * [1, 0] + [900, 0]))
    assert np.isnan(row[CADENCE]) and "needs a side view" in row["doubts"]


def test_a_track_that_jumps_across_the_image_has_no_speed():
    seen = filmed(straight().frames(56, 57))
    height = body_height(seen)
    points = seen.keypoints[[0] * 300]
    points[90:200, seen.joints.index("left_ankle"), 0] += 0.03 * height * np.sin(np.arange(110) / 5)
    points[..., 0] += height * np.interp(np.arange(300), [20, 65, 230, 275], [0, 0.6, 0.6, 1.2])[:, None]
    points[20:65] = points[230:275] = np.nan
    row = row_of("walk", PoseSequence(points, seen.joints, 30, "px"))
    assert np.isnan(row["speed_body_heights_s_mean"]) and "a jump of the track" in row["doubts"]


def test_a_walker_who_always_crosses_one_way_makes_no_pass_back():
    seen = filmed(straight())
    points = np.concatenate([seen.keypoints, np.full((90, 25, 2), np.nan), seen.keypoints])
    row = row_of("walk", PoseSequence(points, seen.joints, 30, "px"))
    assert row["passes"] == 2 and row[CADENCE] == pytest.approx(109, rel=0.02) and not row["doubts"]


@pytest.mark.parametrize(("fps", "words"), [(7.5, "slow motion"), (15, "slow motion"), (60, "check fps=")])
def test_a_wrong_rate_is_flagged(fps, words):
    assert words in row_of("gait3d", replace(straight(), fps=fps))["doubts"]


def test_wrong_units_blank_the_lengths_alone_and_only_in_their_own_row():
    write_keypoints("in/right.npz", straight())
    write_keypoints("in/wrong.npz", replace(straight(), keypoints=straight().keypoints * 1000))
    pdnet("measure", "task=gait3d", "input=in", "output=out.csv", "plots=false")
    right, wrong = (row for _, row in table("out.csv").iterrows())
    assert right.filter(like="_mean").notna().all() and np.isnan(right["doubts"])
    assert "units=mm would fit" in wrong["doubts"] and wrong[CADENCE] == pytest.approx(right[CADENCE])
    assert wrong.filter(regex="length|width|velocity").isna().all()
    assert "units=mm" in table("out.notes.csv")["reason"].item()


@pytest.mark.parametrize(("true", "given"), [("h36m17", "coco17"), ("coco17", "h36m17"), ("body25", "body25b")])
@pytest.mark.parametrize("film", [filmed, lambda body: body])
def test_the_layout_that_fits_is_named(true, given, film):
    frames = np.ones(90)
    pose = film(walk(USUAL, 1.2 * frames, 0 * frames, 30).sequence).to_layout(true)
    assert not doubts_of(pose)
    (doubt,) = doubts_of(replace(pose, joints=LAYOUTS[given].joints))
    assert f"give layout={true}" in doubt.reason and doubt.spoils == EVERYTHING


def test_flat_3d_and_noise_are_no_bodies():
    body, rng = straight(), np.random.default_rng(0)
    assert "flat" in doubts_of(replace(body, keypoints=body.keypoints * [1, 0.001, 1]))[0].reason
    for dimensions in (2, 3):
        for joints in (body.joints, HAND):
            assert doubts_of(PoseSequence(rng.normal(0, 50, (90, len(joints), dimensions)), joints, 30, "px"))


def test_a_still_hand_does_not_tap():
    rng = np.random.default_rng(0)
    hand = tap(Taps(amplitude_m=0.0), 30, rng)[0]
    noisy = replace(hand, keypoints=hand.keypoints + rng.normal(0, 0.004, hand.keypoints.shape))
    row = row_of("tapping", noisy)
    assert "noise" in row["doubts"] and np.isnan(row["frequency_hz_median"]) and row["amplitude_mm_median"] < 30


def test_taps_that_shrink_out_of_count_are_flagged_and_single_wild_frames_are_not_taps():
    rng = np.random.default_rng(0)
    large, small = (tap(Taps(2, metres, 10), 30, rng)[0] for metres in (0.08, 0.016))
    assert "too small" in row_of("tapping", joined(large, small))["doubts"]
    points = large.keypoints.copy()
    points[[21, 51, 81], HAND.index("index_finger_tip")] += [-0.04, 0, 0.05]
    row = row_of("tapping", replace(large, keypoints=points))
    assert row["taps"] == 10 and not row["doubts"]


@pytest.mark.parametrize("task", ["walk", "gait3d"])
def test_a_long_stop_on_the_way_is_flagged(task):
    body = straight()
    stop = PoseSequence(body.keypoints[[55] * 150], body.joints, 30, "m")
    body = joined(body.frames(0, 55), stop, body.frames(55, None))
    assert "stops or slows" in row_of(task, body if task == "gait3d" else filmed(body))["doubts"]


def test_a_hand_that_is_held_open_first_hides_no_small_taps():
    rng = np.random.default_rng(0)
    wide, small = (tap(Taps(2, metres, 16), 30, rng)[0] for metres in (0.12, 0.025))
    held = replace(wide, keypoints=wide.keypoints[[13] * 60], confidence=None)
    closing = wide.frames(13, 21)
    taps = tap(Taps(2, 0.04, 12), 30, rng)[0]
    assert row_of("tapping", joined(held, closing, taps, small))["taps"] == 28


def test_a_foot_that_is_only_drawn_up_to_the_other_still_steps():
    body = straight(Gait(speed_m_s=0.3, step_length_m=0.2))
    lead = np.outer([name.startswith(("left_ankle", "left_heel")) for name in body.joints], [0.2, 0, 0])
    assert row_of("walk", filmed(replace(body, keypoints=body.keypoints + lead)))[CADENCE] == pytest.approx(
        90, rel=0.03
    )


@pytest.mark.parametrize("lead_m", [0.0, 0.25, 0.33])
def test_both_tasks_count_the_short_steps_of_a_limp(lead_m):
    body = straight(Gait(speed_m_s=0.6, step_length_m=0.4))
    lead = np.outer([name.startswith(("left_ankle", "left_heel", "left_big")) for name in body.joints], [lead_m, 0, 0])
    body = replace(body, keypoints=body.keypoints + lead)
    found = [row_of("walk", filmed(body)), row_of("gait2d", filmed(body)), row_of("gait3d", body)]
    assert [row[CADENCE] for row in found] == pytest.approx([90] * 3, rel=0.02)


def test_steps_that_do_not_add_up_are_blank_and_the_speed_stays():
    times = np.arange(300) / 30
    separation = 0.2 * np.sin(2 * np.pi * times)
    values = {CADENCE: 120.0, "left_step_time_s_mean": 0.5, "velocity_m_s_mean": 0.7, "left_knee_angle_deg_mean": 160.0}
    for speed, kept in ((0.4, list(values)), (1.2, list(values)[2:])):
        steps = count_steps(separation, speed * times[:, None], 30, slice(0, 300))
        row = Row(values, step_doubts(steps, 30, is_3d=False)).cells()
        assert steps.cadence == pytest.approx(120, rel=0.001)
        assert [name for name in values if np.isfinite(row[name])] == kept


def test_a_backward_walk_is_on_still_ground():
    row = row_of("gait3d", replace(straight(), keypoints=straight().keypoints[::-1]))
    assert row["velocity_m_s_mean"] == pytest.approx(1.2, rel=0.01) and not row["doubts"]


def test_a_squeezed_picture_is_flagged():
    seen = filmed(straight())
    assert "squeezed" in row_of("walk", replace(seen, keypoints=seen.keypoints * [9 / 16, 1]))["doubts"]


def test_a_side_view_in_metres_gives_lengths():
    row = row_of("gait3d", side_view(straight()))
    assert [row["left_step_length_m_mean"], row["velocity_m_s_mean"]] == pytest.approx([0.66, 1.2], rel=0.01)
    assert np.isnan(row["step_width_m_mean"])


def test_a_turn_that_is_cut_flipped_or_too_slow_says_so():
    body = walk(USUAL, np.ones(180), np.clip(3.0 * np.arange(180) - 180, 0, 180), 30).sequence
    assert "out of sight" in row_of("turn", body.frames(0, 95))["doubts"]
    points = body.keypoints.copy()
    points[85:100] = points[85:100, body.layout.mirror]
    assert all("change places" in row["doubts"] for row in measured("turn", replace(body, keypoints=points)))
    slow = walk(USUAL, np.ones(600), np.linspace(0, 180, 600), 30).sequence
    assert measure(slow, task="turn", output="out.csv", plots=False).empty
    assert list(table("out.csv")) == list(measure(body, task="turn")) and list(table("out.csv"))[-1] == "doubts"
    assert table("out.notes.csv")["reason"].str.contains("too slowly").any()


def test_each_sided_hand_gets_a_row():
    rng = np.random.default_rng(0)
    left, right = (tap(Taps(frequency_hz=hz, count=5 * hz), 30, rng)[0].keypoints for hz in (2, 3))
    pose = PoseSequence(np.hstack([left, right]), (*limb("left", *HAND), *limb("right", *HAND)), 30, "m")
    found = measure(pose, task="tapping", output="out.csv").set_index("hand")["frequency_hz_median"]
    assert found.to_dict() == pytest.approx({"left": 2, "right": 3}, rel=0.02)


def test_left_handed_axes_are_flagged_in_a_turn():
    body = walk(USUAL, np.ones(150), np.clip(2.0 * np.arange(150) - 90, 0, 120), 30).sequence
    assert not row_of("turn", body)["doubts"]
    row = row_of("turn", replace(body, keypoints=body.keypoints * [1, -1, 1]))
    assert "left may be right" in row["doubts"] and np.isnan(row["direction"]) and row["bin_deg"] == 135


def test_a_setting_of_another_task_is_warned_of(caplog):
    with caplog.at_level(logging.WARNING):
        measure(straight(), task="gait3d", height_m=1.7, trimmed=True, site="waist")
    assert all(f"{name} does not apply to task=gait3d" in caplog.text for name in ("height_m", "trimmed", "site"))
    assert caplog.text.count("does not apply") == 3


@pytest.mark.slow
def test_train_prints_the_gates_warnings(capsys):
    rows = ["path,subject,label"]
    for person in range(8):
        seen = simulated_walk(person, passes=1).observed
        write_keypoints(f"{person}.npz", replace(seen, keypoints=seen.keypoints * [1, -1 if person == 5 else 1]))
        rows.append(f"{person}.npz,{person},{person % 2}")
    Path("cohort.csv").write_text("\n".join(rows))
    settings = [setting for setting in ONE if not setting.startswith("data.")]
    pdnet("train", *settings, "data=manifest", "data.manifest=cohort.csv", "output_dir=run")
    assert "5: the body is upside down" in capsys.readouterr().err


def test_real_walks_filmed_in_portrait_are_not_stretched(real_data):
    cohort = Ucsf(root=real_data / "ucsf")
    exams = [cohort.read(visit) for visit in cohort.recordings(False) if visit.subject in ("20756", "21987")]
    assert [any("portrait" in note for note in exam.notes) for exam in exams] == [True, True, False, False]
    assert not any(map(doubts_of, exams))


@pytest.mark.slow
def test_real_walks_agree_with_a_wearable(real_data):
    from benchmarks.measures import UF_READING, against_wearable, wearable

    found = measure(real_data / "uf_gait/keypoints", *UF_READING, task="gait3d")
    errors = wearable(*against_wearable(real_data, found))["held"]
    assert len(found) == 232 and found["doubts"].ne("").mean() < 0.05
    assert errors["stance_time_s"]["mae"] < 0.016 and errors["cadence_steps_per_min"]["mae"] < 0.55
