from dataclasses import replace

import numpy as np
import pytest

from pdnet import read, write_keypoints
from pdnet.datasets.simulator.filming import Detector
from pdnet.measures.gait import GaitFeatures, measure_walk
from pdnet.measures.markers import measure_markers
from tests.support import pdnet, refusal, simulated_walk, table


@pytest.mark.parametrize("person", range(6))
def test_simulated_events_and_lengths(person):
    walk = simulated_walk(person)
    body, gait = walk.motion.sequence, walk.gait
    noisy = replace(body, keypoints=body.keypoints + np.random.default_rng(0).normal(0, 0.002, body.keypoints.shape))
    found = measure_walk(noisy)
    events = [event for bout in found.bouts for event in bout]
    truth = {"heel_strike": walk.motion.heel_strikes_s, "toe_off": walk.motion.toe_offs_s}
    assert len(found.bouts) == 4
    assert len(events) > 0.75 * 2 * sum(part.stop - part.start for part in walk.passes) / 30 / gait.step_time_s
    assert max(np.abs(truth[e.kind][e.side] - e.time_s).min() for e in events) <= 2 / 30
    expected = {
        "left_stride_length_m": 2 * gait.step_length_m,
        "left_step_length_m": gait.step_length_m * (1 - 0.2 * gait.asymmetry),
        "cadence_steps_per_min": 60 / gait.step_time_s,
        "velocity_m_s": gait.speed_m_s,
        "right_stride_time_s": 2 * gait.step_time_s,
        "step_width_m": gait.stance_width * gait.height_m,
    }
    assert {name: found.features()[f"{name}_median"] for name in expected} == pytest.approx(expected, rel=0.03)


def test_measure_writes_all_of_figure_13_and_asks_for_units():
    walk = simulated_walk()
    write_keypoints("walk.npz", walk.motion.sequence)
    pdnet("measure", "task=gait3d", "input=walk.npz", "output=a.csv")
    assert list(table("a.csv"))[2:-1] == [*GaitFeatures().names, "stops", "stopped_s", "longest_stop_s"]
    assert len(GaitFeatures().names) == 25 * 7
    assert table("a.csv").isna().sum().to_dict() == dict.fromkeys(table("a.csv"), 0) | {"doubts": 1}
    assert table("a.csv")["velocity_m_s_median"].item() == pytest.approx(walk.gait.speed_m_s, rel=0.03)
    write_keypoints("walk.npz", replace(walk.motion.sequence, units="unknown"))
    assert "give units=m" in refusal("measure", "task=gait3d", "input=walk.npz", "output=a.csv")


@pytest.mark.parametrize("person", range(6))
def test_simulated_markers_are_within_5_percent(person):
    walk = simulated_walk(person, detector=Detector(noise=0.002), camera_distance_m=10)
    gait, body = walk.gait, walk.motion.sequence
    swings = []
    for part in walk.passes:
        side = "right" if part.direction > 0 else "left"
        swings.append(np.ptp((body.joint(f"{side}_wrist") - body.joint(f"{side}_hip"))[part.start : part.stop, 0]))
    found = measure_markers(walk.observed, gait.height_m).summary()
    expected = {"speed_m_s": gait.speed_m_s, "step_length_m": gait.step_length_m, "arm_swing_m": np.mean(swings)}
    expected["cadence_steps_per_min"] = 60 / gait.step_time_s
    assert {name: found[f"{name}_mean"] for name in expected} == pytest.approx(expected, rel=0.05)
    relative = measure_markers(walk.observed).summary()["speed_body_heights_s_mean"]
    assert relative == pytest.approx(gait.speed_m_s / gait.height_m, rel=0.05)


def test_real_motion_capture_walks_are_physiological(real_data):
    paths = sorted(real_data.glob("bandai/dataset-1_walk_normal*.bvh")) + sorted(
        real_data.glob("bandai/*turn*normal_001.bvh")
    )
    assert len(paths) == 4
    stance_shares = []
    for found in (measure_walk(read(path, units="cm")).features() for path in paths):
        assert 80 < found["cadence_steps_per_min_mean"] < 135 and 0.4 < found["left_step_length_m_median"] < 0.85
        stance_shares.append(found["left_stance_time_s_median"] / found["left_stride_time_s_median"])
    assert 0.55 < np.nanmedian(stance_shares) < 0.75


def test_real_healthy_walkers_are_physiological(real_data):
    walks = [read(path) for path in sorted(real_data.glob("koa_pd_nm/NM/**/*_01_*.npz"))[::3]]
    events, markers = [measure_walk(w).features() for w in walks], [measure_markers(w).summary() for w in walks]
    cadence = np.array([[row["cadence_steps_per_min_mean"] for row in rows] for rows in (events, markers)])
    assert 90 < np.median(cadence) < 130 and np.median(np.abs(cadence[0] - cadence[1])) < 5
    assert (
        0.55
        < np.nanmedian([row["left_stance_time_s_median"] / row["left_stride_time_s_median"] for row in events])
        < 0.72
    )
    assert 0.3 < np.median([row["step_length_body_heights_mean"] for row in markers]) < 0.48
