from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.references import gaitmap_errors, phone_errors, waist_errors
from pdnet.datasets.simulator.body import Gait
from pdnet.datasets.simulator.sensors import timed_up_and_go
from pdnet.io.imu import read_imu
from pdnet.io.sensor_columns import SITES, Sensors
from pdnet.measures.tug import TugFeatures, measure_tug
from tests.support import document, pdnet, probabilities, refusal, table, write_imu

SIX = ["stand_up", "walk", "turn", "walk", "turn", "sit_down"]
GAIT = Gait(speed_m_s=1.0, step_length_m=0.55, asymmetry=0.5)
UNITS = ("acc_unit=m/s2", "gyro_unit=rad/s")
MEASURE = ("measure", "task=tug", "input=imu.csv", "output=a.csv")


def simulated(seed=0):
    return timed_up_and_go(GAIT, np.random.default_rng(seed))


@pytest.mark.parametrize("seed", range(4))
def test_any_mounting_gives_the_simulated_parameters(seed):
    test = simulated(seed)
    tug = measure_tug(test.imu)
    assert [phase.phase for phase in tug.phases] == SIX and tug.missing == []
    np.testing.assert_allclose([phase.start_s for phase in tug.phases], test.edges_s[:6], atol=0.5)
    expected = {
        "stride_length_m": 1.1,
        "speed_m_s": 1.0,
        "cycle_s": 1.1,
        "arm_range_deg_left": 20,
        "arm_range_deg_right": 40,
    }
    assert {name: tug.parameters[f"walk_{name}_mean"] for name in expected} == pytest.approx(expected, rel=0.05)
    assert tug.parameters["walk_swing_pct_mean"] == pytest.approx(40, abs=4)
    assert tug.parameters["stand_up_trunk_max_lean_deg_mean"] == pytest.approx(30, abs=2)
    assert set(tug.parameters) == {"total_duration_s", *TugFeatures().names}


@pytest.mark.parametrize("site", SITES[:2] + SITES[2::2])
def test_any_lone_sensor_gives_what_it_can_and_names_the_rest(site):
    imu = simulated().imu
    tug = measure_tug(replace(imu, signals={site: imu.signals[site]}))
    assert [phase.phase for phase in tug.phases].count("turn") == 2
    assert ([phase.phase for phase in tug.phases] == SIX) == site.endswith(("chest", "waist", "thigh"))
    assert any("the gait cycle" in family for family in tug.missing) != site.endswith(("shank", "foot"))


def test_units_and_mapped_columns_give_the_same_result():
    rows = pd.read_csv(write_imu("imu.csv", simulated().imu, ["left_thigh"]))
    pdnet(*MEASURE, *UNITS, "phases=phases.csv")
    assert list(table("phases.csv")) == ["phase", "start_s", "end_s", "doubts"]
    assert table("phases.csv")["phase"].tolist() == SIX
    np.testing.assert_allclose(table("phases.csv")["start_s"], simulated().edges_s[:6], atol=0.5)
    (rows / [1e-3, *[9.81] * 3, *[np.pi / 180] * 3]).set_axis(["Time (ms)", *"abcdef"], axis=1).to_excel(
        "b.xlsx", index=False
    )
    pdnet(*MEASURE[:2], "input=b.xlsx", "output=b.csv", "acc_unit=g", "gyro_unit=deg/s", "+sites.thigh=[a,b,c,d,e,f]")
    np.testing.assert_allclose(*(table(name).select_dtypes("number") for name in ("b.csv", "a.csv")), rtol=1e-3)


@pytest.mark.parametrize(
    ("change", "units", "cause"),
    [
        (lambda rows: rows[:650], UNITS, "no turn of 90 degrees"),
        (lambda rows: rows.assign(waist_gyr_y=0), UNITS, "the waist sensor is flat"),
        (lambda rows: rows, ("acc_unit=g", UNITS[1]), "measures gravity as 96"),
        (lambda rows: rows, (UNITS[0], "gyro_unit=deg/s"), "with gyro_unit=deg/s"),
        (lambda rows: rows, (), "does not state its units"),
        (lambda rows: rows.drop(columns="time_s"), UNITS, "give its rate as fps="),
        (lambda rows: rows.filter(regex="time|acc"), UNITS, "three accelerometer and three gyroscope columns"),
    ],
)
def test_unusable_recordings_name_file_and_cause(change, units, cause):
    change(pd.read_csv(write_imu("imu.csv", simulated().imu, ["waist"]))).to_csv("imu.csv", index=False)
    assert "imu.csv: " in (message := refusal(*MEASURE, *units)) and cause in message


def test_a_gap_before_the_test_changes_nothing_and_one_within_it_blanks_the_total():
    rows = pd.read_csv(write_imu("imu.csv", simulated().imu, ["waist"]))
    edges_s = simulated().edges_s
    pd.concat([rows[:100], rows.assign(time_s=rows["time_s"] + 30)]).to_csv("imu.csv", index=False)
    pdnet(*MEASURE, *UNITS, "phases=phases.csv", "plots=false")
    np.testing.assert_allclose(table("phases.csv")["start_s"], edges_s[:6] + 30, atol=0.5)
    assert table("a.csv")["total_duration_s"].item() == pytest.approx(edges_s[6] - edges_s[0], abs=0.5)
    assert table("a.csv")["doubts"].isna().all() and "a gap of 29.01 s" in Path("a.notes.csv").read_text()

    rows.drop(range(300, 400)).to_csv("imu.csv", index=False)
    pdnet(*MEASURE, *UNITS, "plots=false")
    found = table("a.csv").iloc[0]
    assert found["turn_angle_deg_mean"] == pytest.approx(180, abs=10) and "long gap" in found["doubts"]
    assert found[["total_duration_s", "walk_duration_s_mean", "stand_up_duration_s_mean"]].isna().all()


def test_a_manifest_of_tests_is_measured():
    write_imu("one.csv", simulated().imu, ["waist"])
    Path("imu.csv").write_text("path,subject\none.csv,a\n")
    pdnet(*MEASURE, *UNITS, "plots=false")
    assert table("a.csv")["turn_angle_deg_mean"].item() == pytest.approx(180, abs=10)


@pytest.mark.slow
def test_the_ensemble_on_a_manifest_and_on_its_feature_table():
    rows, quick = [], ("folds.k=2", "model.inner_k=2", "explain=none")
    Path("tests").mkdir()
    for person in range(12):
        test = timed_up_and_go(GAIT, np.random.default_rng(person), turn_s=1.6 + person % 2 + 0.02 * person)
        rows.append(
            (write_imu(f"tests/{person}.csv", test.imu, ["waist", "left_foot"]), person, ("ET", "PD")[person % 2])
        )
    manifest = pd.DataFrame(rows, columns=["path", "subject", "label"])
    manifest.to_csv("m.csv", index=False)
    cohort = ("data=tug_manifest", "data.manifest=m.csv", *(f"data.sensors.{unit}" for unit in UNITS))
    pdnet("train", "experiment=tug_ensemble", *cohort, *quick, "output_dir=run")
    assert {"kappa", "sensitivity", "specificity"} <= set(scores := document("run/metrics.json")["subject"])
    assert scores["auc"]["value"] > 0.9
    pdnet("predict", "model=run", "input=tests", "output=out.csv", *UNITS)
    assert (probabilities("out.csv")["p_PD"] > 0.5).to_dict() == {str(person): person % 2 == 1 for person in range(12)}

    pdnet("measure", "task=tug", "input=tests", "output=features.csv", "plots=false", *UNITS)
    features = pd.read_csv("features.csv").drop(columns="sites")
    features.merge(manifest, left_on="id", right_on="subject").to_csv("t.csv", index=False)
    pdnet("train", "experiment=tug_ensemble", "data=feature_table", "data.root=t.csv", *quick, "output_dir=table")
    assert document("table/metrics.json")["subject"]["auc"]["value"] > 0.9


def test_real_phones_of_people_who_set_no_threshold(real_data):
    errors_s, trials = phone_errors(real_data, "s1*")
    assert len(errors_s) >= 0.95 * trials > 80
    assert np.median(errors_s) <= 0.25


def test_real_u_turns_at_the_waist(real_data):
    people = waist_errors(real_data)
    assert len(people) == 9 and (abs(people["angle_deg"] - 180) < 10).all() and not people["transfers"].any()
    assert (people["walked"] + people["turned"]).sum() >= 0.95 * people["steps"].sum()


def test_real_test_at_the_waist(real_data):
    tug = measure_tug(read_imu(real_data / "waist/kiel_tug.csv", Sensors(acc_unit="g", gyro_unit="deg/s"), 200))
    assert [phase.phase for phase in tug.phases] == SIX and not tug.doubts
    assert 1 < tug.parameters["stand_up_duration_s_mean"] < 2


def test_real_contacts_and_stride_lengths(real_data):
    contacts_ms, lengths_m = gaitmap_errors(real_data)
    assert np.mean(contacts_ms < 100) >= 0.95 and np.median(contacts_ms) <= 30
    assert lengths_m.mean() < 0.06


def test_real_parkinsons_recording(real_data):
    imu = read_imu(next(real_data.glob("imu/stanford/*.xlsx")), Sensors(acc_unit="m/s2", gyro_unit="rad/s"))
    tug = measure_tug(imu)
    assert set(imu.signals) == set(SITES) and {phase.phase for phase in tug.phases} == {"walk", "turn"}
    assert [family.split(" (")[0] for family in tug.missing] == ["standing up", "sitting down"]
    assert 0.9 < tug.parameters["walk_cycle_s_mean"] < 1.3
