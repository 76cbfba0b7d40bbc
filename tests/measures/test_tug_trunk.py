"""The Timed Up and Go from one sensor on the trunk, and from corrupted recordings."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdnet.datasets.simulator.body import Gait
from pdnet.datasets.simulator.sensors import TugStyle, timed_up_and_go
from pdnet.doubts import Row
from pdnet.errors import PdnetError
from pdnet.io.imu import Imu, read_imu
from pdnet.io.sensor_columns import Sensors
from pdnet.measures.tug import TugFeatures, measure_tug
from tests.support import write_imu

SIX = ["stand_up", "walk", "turn", "walk", "turn", "sit_down"]
BRISK, SHUFFLE = Gait(speed_m_s=1.2, step_length_m=0.65), Gait(speed_m_s=0.4, step_length_m=0.2)


def simulated(gait=BRISK, turn_s=1.8, rise_s=1.4, **manner):
    return timed_up_and_go(gait, np.random.default_rng(0), turn_s, rise_s, TugStyle(**manner))


def measured(values, site="waist"):
    return measure_tug(Imu({site: values}, 100.0))


def names(tug):
    return [phase.phase for phase in tug.phases]


@pytest.mark.parametrize("angle", [120, 180, 220])
def test_a_turn_reads_its_own_angle(angle):
    signals = simulated(turn_deg=angle).imu.signals
    for site in ("waist", "chest", "left_thigh", "left_foot"):
        assert measured(signals[site], site).parameters["turn_angle_deg_mean"] == pytest.approx(angle, abs=4)


@pytest.mark.parametrize("step_phase", [0.0, 0.25, 0.5, 0.75])
def test_standing_up_ends_before_the_first_step(step_phase):
    test = simulated(step_phase=step_phase, bounce_m=0.03)
    tug = measured(test.imu.signals["waist"])
    assert names(tug) == SIX and not tug.doubts
    np.testing.assert_allclose([*(p.start_s for p in tug.phases), tug.phases[-1].end_s], test.edges_s, atol=0.25)


def test_a_rise_with_little_lean_is_found():
    assert names(measured(simulated(lean_deg=11).imu.signals["waist"])) == SIX


def test_severe_parkinsons_is_measured_and_not_flagged():
    signals = simulated(SHUFFLE, 13, 5, turn_steps=8, freeze_s=4, bounce_m=0.004).imu.signals
    for site in ("waist", "chest"):
        tug = measured(signals[site], site)
        assert names(tug) == SIX and not tug.doubts
        expected = {"turn_angle_deg": 180, "turn_duration_s": 13, "stand_up_duration_s": 5, "sit_down_duration_s": 5}
        assert {name: tug.parameters[f"{name}_mean"] for name in expected} == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("lean_deg", [0, 15, 45])
def test_standing_or_bowing_is_no_transfer(lean_deg):
    test = simulated(chair_m=0, lean_deg=lean_deg)
    tug = measured(test.imu.signals["waist"] + [0.1, -0.1, 0.1, 0, 0, 0])
    assert set(names(tug)) == {"walk", "turn"} and bool(tug.doubts) == (lean_deg == 45)
    assert tug.parameters["total_duration_s"] == pytest.approx(test.edges_s[5] - test.edges_s[1], abs=0.6)


@pytest.mark.parametrize("site", ["waist", "left_thigh"])
def test_sitting_down_does_not_swallow_the_walk_back(site):
    test = timed_up_and_go(BRISK, np.random.default_rng(0), manner=TugStyle(last_turn_share=0))
    tug = measured(test.imu.signals[site], site)
    assert names(tug) == [*SIX[:4], "sit_down"]
    assert tug.phases[-1].start_s == pytest.approx(test.edges_s[5], abs=0.5)


def test_a_gyroscopes_bias_is_taken_off_or_flagged():
    test = simulated()
    values = test.imu.signals["waist"]
    biased = values + np.r_[0, 0, 0, np.radians(8) * values[:100, :3].mean(axis=0) / 9.81]
    tug = measured(biased)
    assert tug.parameters["turn_angle_deg_mean"] == pytest.approx(180, abs=4) and not tug.doubts
    assert "bias" in str(measured(biased[300 : round(100 * test.edges_s[5])]).doubts)


def test_a_turn_that_the_recording_cuts_is_left_out():
    test = simulated()
    values, ends = test.imu.signals["waist"], (100 * (test.edges_s[[2, 4]] + 1.2)).astype(int)
    only, last = (measured(values[:end]) for end in ends)
    assert np.isnan(only.parameters["turn_angle_deg_mean"]) and "within its turn" in only.doubts[0].reason
    assert last.parameters["turn_angle_deg_mean"] == pytest.approx(180, abs=4)
    assert len(last.doubts) == 1 and "not that of a whole test" in last.doubts[0].reason


@pytest.mark.parametrize("site", ["waist", "left_thigh"])
def test_two_tests_in_one_file_are_flagged(site):
    values = simulated().imu.signals[site]
    assert "more than one test" in str(measured(np.r_[values, values], site).doubts)


def test_a_wrong_rate_is_flagged_for_training_too():
    assert "no half turn" in str(TugFeatures().prepare(replace(simulated().imu, fps=50.0)).doubts)
    row = Row((tug := measure_tug(replace(simulated().imu, fps=50.0))).parameters, tug.doubts).cells()
    assert np.isnan([row["total_duration_s"], row["turn_angle_deg_mean"]]).all()


def corrupted(rows, rng):
    """The table with a bias, an error of scale and one worse fault, and the units that the user states."""
    rows, units = rows.copy(), {"acc_unit": "m/s2", "gyro_unit": "rad/s"}
    rows.iloc[:, 1:] = rows.iloc[:, 1:] * rng.normal(1, 0.01, 6) + rng.normal(0, [0.05] * 3 + [0.03] * 3)
    fault = rng.choice(["none", "scattered", "bursts", "range", "unit"])
    if fault == "scattered":
        rows = rows[rng.random(len(rows)) > rng.uniform(0.05, 0.3)]
    elif fault == "bursts":
        rows = rows[(np.arange(len(rows)) + rng.integers(100)) % rng.integers(80, 400) > rng.integers(5, 60)]
    elif fault == "range":
        rows.iloc[:, 4:] = rows.iloc[:, 4:].clip(-1.8, 1.8)
    elif fault == "unit":
        if rng.random() < 0.5:
            rows.iloc[:, 4:] *= 180 / np.pi
        else:
            units |= [{"gyro_unit": "deg/s"}, {"acc_unit": "g"}][rng.integers(2)]
    return rows, units, fault


def check_corrupted(seed):
    """Whether it was measured with no flag; if so, it must be right."""
    rng = np.random.default_rng(seed)
    slow, chair_m, site = rng.random() < 0.3, rng.choice([0, 0.3, 0.45]), rng.choice(["waist", "chest"])
    turn_s, rise_s = rng.uniform([4, 2], [8, 4]) if slow else rng.uniform([1.2, 1], [3, 2])
    manner = TugStyle(
        turn_deg=rng.uniform(120, 210),
        turn_steps=int(rng.integers(3, 9)) if slow else 1,
        step_phase=rng.random(),
        bounce_m=0.005 if slow else rng.uniform(0.01, 0.03),
        lean_deg=rng.uniform(20, 45) if chair_m else rng.uniform(0, 12),
        chair_m=chair_m,
    )
    test = timed_up_and_go(SHUFFLE if slow else BRISK, rng, turn_s, rise_s, manner)
    rows, units, fault = corrupted(pd.read_csv(write_imu("imu.csv", test.imu, [site])), rng)
    rows.to_csv("imu.csv", index=False, float_format="%.4f")
    try:
        tug = measure_tug(read_imu(Path("imu.csv"), Sensors(**units)))
    except PdnetError:
        assert fault in ("bursts", "unit"), seed
        return False
    assert fault != "none" or not tug.doubts, seed
    if not tug.doubts:
        found, ends = tug.parameters, test.edges_s[[0, 6] if chair_m else [1, 5]]
        assert found["turn_angle_deg_mean"] == pytest.approx(manner.turn_deg, abs=10), seed
        assert found["turn_duration_s_mean"] == pytest.approx(turn_s, abs=0.4, rel=0.25), seed
        assert found["total_duration_s"] == pytest.approx(ends[1] - ends[0], abs=0.8, rel=0.05), seed
        for name in ("stand_up_duration_s_mean", "sit_down_duration_s_mean"):
            assert found[name] == pytest.approx(rise_s if chair_m else np.nan, abs=0.5, rel=0.25, nan_ok=True), seed
    return not tug.doubts


@pytest.mark.parametrize("seeds", [range(10), pytest.param(range(10, 80), marks=pytest.mark.slow)])
def test_a_corrupted_recording_is_right_or_flagged_or_refused(seeds):
    assert np.mean([check_corrupted(seed) for seed in seeds]) >= 0.25


def test_real_tests_at_twice_their_rate_are_doubted_or_refused(real_data):
    reasons = []
    for path in sorted(real_data.glob("imu/tug_phone/s*/*_01_*.csv")):
        imu = read_imu(path, Sensors(site="thigh"))
        with suppress(PdnetError):
            reasons.append(str(measure_tug(replace(imu, fps=2 * imu.fps, gaps_s=())).doubts))
    assert all("reason" in text for text in reasons) and sum("one turn" in text for text in reasons) > 3
