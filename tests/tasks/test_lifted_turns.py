import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pdnet as api
from pdnet.datasets.remap_turns import RemapTurns
from pdnet.datasets.simulator.body import Gait, smoothstep, walk
from pdnet.datasets.simulator.filming import crop_by_image_edge, freeze_limbs, jitter_sides
from pdnet.measures.turning import Heading
from tests.support import ROOT, write_remap_turns

LIFTER = "simulated_lifter_v2"


def filmed(heading_deg, distance_m=4.5, speed_m_s=1.2):
    """A walk at 30 frames a second, which starts to the right, through a level camera."""
    body = walk(Gait(), np.full(len(heading_deg), speed_m_s), heading_deg, 30.0).sequence
    x, y, z = np.moveaxis(body.keypoints - [np.ptp(body.joint("pelvis")[:, 0]) / 2, 0, 1], -1, 0)
    return replace(body, keypoints=np.stack([x, -z], axis=-1) * 900 / (distance_m + y)[..., None] + 900, units="px")


def test_the_swing_leaves_out_a_margin_that_turns_back():
    heading = Heading(np.r_[np.linspace(0, 10, 20), np.linspace(10, -90, 100), np.linspace(-90, -60, 30)])
    assert (heading.whole().angle_deg, heading.swing().angle_deg) == (-60, -100)
    assert heading.swing().start_s == pytest.approx(19 / 60)


def test_a_straight_walk_across_the_picture_is_no_turn_and_a_turn_in_one_is():
    straight, times = filmed(np.zeros(130)), np.arange(130) / 30
    assert api.measure(straight, task="turn").empty
    assert api.load_model(LIFTER).predict(straight).table["prediction"][0] < 15
    turning = filmed(90 * smoothstep(times - 2.2))
    assert api.measure(turning, task="turn")["angle_deg"].tolist() == [pytest.approx(90, abs=22)]
    assert api.load_model(LIFTER).predict(turning).table["prediction"][0] == pytest.approx(90, abs=22)


def test_the_network_sizes_only_the_turns_that_it_knows_unless_a_lifter_is_named():
    times = np.arange(130) / 30
    quarter, whole = (filmed(degrees * smoothstep((times - 0.7) / 3), speed_m_s=0.25) for degrees in (-100, 330))
    (learnt,), (named,), (large,) = (
        api.measure(pose, task="turn", trimmed=True, **more).itertuples()
        for pose, more in ((quarter, {}), (quarter, {"lifter": LIFTER}), (whole, {}))
    )
    assert (learnt.angle_deg, learnt.method) == (-90, "remap_turns_v2 and lifter")
    assert learnt.mean_velocity_deg_s == pytest.approx(90 / learnt.duration_s)
    assert named.angle_deg == pytest.approx(-100, abs=25) and named.angle_deg % 45 and named.method == "lifter"
    assert large.angle_deg == pytest.approx(330, abs=30) and large.method == "lifter"


def test_the_network_shrinks_no_large_turn_and_an_upside_down_turn_has_no_angle():
    times = np.arange(130) / 30
    pose = filmed(225 * smoothstep((times - 0.7) / 3), speed_m_s=0.25)
    assert api.measure(pose, task="turn", trimmed=True)["angle_deg"][0] == pytest.approx(225, abs=20)
    (row,) = api.measure(replace(pose, keypoints=pose.keypoints * [1, -1]), task="turn", trimmed=True).itertuples()
    assert np.isnan(row.angle_deg) and "upside down" in row.doubts and row.method == "lifter"


def test_a_flipped_picture_and_a_very_slow_turn_are_doubted():
    pose = filmed(100 * smoothstep((np.arange(130) / 30 - 0.7) / 3), speed_m_s=0.25)
    flipped = replace(pose, keypoints=pose.keypoints * [-1, 1])
    assert "x is flipped" in api.measure(flipped, task="turn", trimmed=True)["doubts"][0]
    slow = walk(Gait(), np.full(480, 0.1), 180 * smoothstep(np.arange(480) / 450), 30.0).sequence
    assert "so slow" in api.measure(slow, task="turn")["doubts"][0]


def test_a_small_turn_that_the_network_calls_a_quarter_is_doubted():
    times = np.arange(130) / 30
    small, quarter = (filmed(degrees * smoothstep((times - 0.7) / 3), speed_m_s=0.25) for degrees in (50, 100))
    assert "it may be smaller" in api.measure(small, task="turn", trimmed=True)["doubts"][0]
    assert api.measure(quarter, task="turn", trimmed=True)["doubts"][0] == ""


def test_real_straight_walks_give_no_turn_and_walks_there_and_back_a_half_turn(real_data):
    for path in sorted(real_data.glob("koa_pd_nm/NM/**/*.npz"))[:12]:
        half_turns = [180] * path.name.startswith(("002_NM_02", "004_NM_02"))  # their pelvis comes back
        assert api.measure(path, task="turn")["angle_deg"].abs().tolist() == pytest.approx(half_turns, abs=15)


def test_squeezed_frames_are_stretched_back_and_stay_known():
    path = next(write_remap_turns(Path("remap"), people=1).rglob("keypoints.csv"))
    true = np.loadtxt(path, delimiter=",").reshape(-1, 17, 2)
    np.savetxt(path, (true * [256 / 640, 256 / 480]).reshape(-1, 34), "%.4f", ",")
    plain, stretched = (RemapTurns(root=path, squeezed=squeezed) for squeezed in (False, True))
    (recording,) = plain.recordings(labelled=False)
    np.testing.assert_allclose(np.nan_to_num(stretched.read(recording).pose.keypoints), true, atol=0.01)
    assert stretched.read(recording).content == plain.read(recording).content

    def answer(model, source):
        return api.load_model(model).predict(source).table["prediction"][0]

    assert answer(LIFTER, path) == pytest.approx(answer(LIFTER, stretched.read(recording).pose), abs=0.1)
    of_file, of_pose = (
        api.measure(source, task="turn", trimmed=True, lifter=LIFTER)["angle_deg"].item()
        for source in (path, stretched.read(recording).pose)
    )
    assert of_file == pytest.approx(of_pose, abs=0.1)
    assert RemapTurns(root=path) == stretched
    np.savetxt(path, (true + 200 * (true != 0)).reshape(-1, 34), "%.4f", ",")
    assert "not stretched" in stretched.read(recording).notes[0]


@pytest.mark.slow
def test_an_older_model_is_scored_on_stretched_frames_unless_the_settings_say_otherwise():
    for path in write_remap_turns(Path("remap"), people=2).rglob("keypoints.csv"):
        np.savetxt(path, np.loadtxt(path, delimiter=",") * np.tile([256 / 640, 256 / 480], 17), "%.4f", ",")
    run = api.open_run(shutil.copytree(ROOT / "tests/stored/v1_tasks/lifted", "old"))
    usual, squeezed, stretched = (
        run.evaluate("data=remap_turns", "data.root=remap", *more).predictions["prediction"].tolist()
        for more in ([], ["data.squeezed=false"], ["data.squeezed=true"])
    )
    assert usual == stretched != squeezed


def test_the_real_keypoints_end_at_256_pixels_in_both_directions(real_data):
    cohort = RemapTurns(root=real_data / "remap", squeezed=False)
    points = np.concatenate([cohort.read(each).pose.keypoints for each in cohort.recordings(labelled=False)[::10]])
    assert ((points > 256).mean(axis=(0, 1)) < 0.005).all() and (np.nanmax(points, axis=(0, 1)) > 240).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_detectors_mistakes_touch_only_their_own_joints(seed):
    rng, pose = np.random.default_rng(seed), filmed(np.zeros(27))
    pose = pose.select(api.load_model(LIFTER).model.layout.joints)
    points = np.repeat(pose.keypoints[None].astype(float), 20, axis=0)

    def moved(changed):
        return {
            joint.rpartition("_")[2] for joint in np.array(pose.joints)[~np.isclose(changed, points).all((0, 1, 3))]
        }

    assert moved(freeze_limbs(points, pose.layout, 1, rng)) == {"nose", "elbow", "wrist", "knee", "ankle"}
    assert moved(crop_by_image_edge(points, pose.layout, 1, rng)) == {"nose", "shoulder", "elbow", "knee", "ankle"}
    assert moved(jitter_sides(points, pose.layout, 0.04, 15, rng)) == {"hip", "shoulder"}
