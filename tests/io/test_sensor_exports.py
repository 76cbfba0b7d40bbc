"""Phones' and loggers' tables. Each has its maker's headings over a known tremor of 5 Hz, 1.5 m/s² and 30 deg/s."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdnet as api
from pdnet.datasets.simulator.body import Gait
from pdnet.datasets.simulator.sensors import timed_up_and_go
from pdnet.errors import PdnetError
from pdnet.io.imu import read_imu
from pdnet.io.sensor_columns import Sensors
from tests.support import simulated_walk

TIMES = np.arange(400) / 100
WAVE = np.outer(np.sin(2 * np.pi * 5 * TIMES), [0.6, 0, 0.8])
SEATED = timed_up_and_go(Gait(), np.random.default_rng(0)).imu.signals["left_wrist"][:100]
ACC = np.tile(SEATED[:, :3], (4, 1)) + 1.5 * WAVE
FREE = ACC - ACC.mean(axis=0)
DEG = np.degrees(np.tile(SEATED[:, 3:], (4, 1))) + 30 * WAVE
G = ACC / 9.81
RAD = np.radians(DEG)
DATES = pd.Series(pd.Timestamp("2025-03-04 10:15:07") + pd.to_timedelta(TIMES, "s")).astype(str)
SECONDS = {"time": TIMES}


def frame(clock, signals):
    """`signals` maps a heading, with # for the axis in lower case or @ in upper case, to [sample, 3]."""
    named = {
        heading.replace("#", axis).replace("@", axis.upper()): values[:, k]
        for heading, values in signals.items()
        for k, axis in enumerate("xyz")
    }
    return pd.DataFrame(clock | named)


def write(clock, signals, above="", name="a.csv", **options):
    Path(name).write_text(above + frame(clock, signals).to_csv(index=False, **options), encoding="utf-8")
    return name


def check(path, kinds, **settings):
    found = api.measure(path, task="tremor", **settings).iloc[0]
    expected = {"amplitude_m_s2": 1.5} if "a" in kinds else {}
    expected |= {"amplitude_deg_s": 30} if "g" in kinds else {}
    assert found.filter(regex="^amplitude_(m_s2|deg_s)").to_dict() == pytest.approx(expected, rel=0.02)
    assert found["peak_frequency_hz"] == pytest.approx(5, abs=0.05) and not found["doubts"]


EXPORTS = {
    "bare": ({"time": DATES}, {"#": G}, "a", {"acc_unit": "g"}),
    "bare beside an index": ({"index": range(400)} | SECONDS, {"@": DEG}, "g", {"gyro_unit": "deg/s"}),
    "units after the axes": (SECONDS, {"acc_#_g": G, "gyro_#_dps": DEG}, "ag", {}),
    "milli-g": (SECONDS, {"acc_# (mg)": 1000 * G}, "a", {}),
    "phyphox": ({"Time (s)": TIMES}, {"Linear Acceleration # (m/s^2)": FREE + 0.57}, "a", {}),
    "linear by its name": (SECONDS, {"linear_acc_#": FREE + 0.57}, "a", {"acc_unit": "m/s2"}),
    "MetaWear": ({"time (01:00)": DATES, "elapsed (s)": TIMES}, {"#-axis (deg/s)": DEG}, "g", {}),
    "Physics Toolbox": (SECONDS, {"gF#": G, "a#": FREE, "w#": RAD, "B#": ACC}, "ag", {"gyro_unit": "rad/s"}),
    "SensorLog": (
        {"loggingTime(txt)": DATES + " +0100", "locationTimestamp_since1970(s)": 1.7e9 + TIMES // 1},
        {
            "motionUserAcceleration@(G)": 0.5 * FREE,
            "accelerometerAcceleration@(G)": G,
            "gyroRotation@(rad/s)": RAD,
            "motionRotationRate@(rad/s)": RAD,
            "motionGravity@(G)": G,
        },
        "ag",
        {},
    ),
    "Core Motion": (
        SECONDS,
        {"gravity.#": G, "rotationRate@": RAD, "userAcceleration.#": FREE / 9.81},
        "ag",
        {"acc_unit": "g", "gyro_unit": "rad/s"},
    ),
    "Axivity": ({"Time": DATES}, {"Accel-@ (g)": G, "Gyro-@ (d/s)": DEG}, "ag", {}),
    "WitMotion": (
        {"time": DATES, "DeviceName": "WT901", "ChipTime()": "null"},
        {"Acc@(g)": G, "As@(°/s)": DEG, "Angle@(°)": ACC},
        "ag",
        {},
    ),
    "Xsens": (
        {"PacketCounter": range(400), "SampleTimeFine": 10_000 * np.arange(400)},
        {"FreeAcc_@": 0.5 * FREE, "Acc_@": ACC, "Gyr_@": DEG},
        "ag",
        {"acc_unit": "m/s2", "gyro_unit": "deg/s"},
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_the_tremor(name):
    clock, signals, kinds, settings = EXPORTS[name]
    check(write(clock, signals), kinds, **settings)


def test_sensor_logger_names_the_sensor_in_the_file_and_writes_z_first():
    clock = {"time": 1_700_000_000_000_000_000 + 10_000_000 * np.arange(400), "seconds_elapsed": TIMES}
    for name, values in (("Accelerometer", FREE), ("Gyroscope", RAD), ("Magnetometer", ACC)):
        frame(clock, {"#": values})[[*clock, *"zyx"]].to_csv(f"{name}.csv", index=False)
    check("Gyroscope.csv", "g", acc_unit="m/s2")
    imu = read_imu(Path("Accelerometer.csv"), Sensors(), tremor=True)
    np.testing.assert_allclose(imu.signals["unknown"][:, :3], FREE, atol=1e-3)
    (axes,) = imu.columns["unknown"]
    assert (axes.kind, axes.headings, axes.unit) == ("accelerometer", ("x", "y", "z"), "m/s2")
    with pytest.raises(PdnetError, match="neither an accelerometer nor a gyroscope"):
        api.measure("Magnetometer.csv", task="tremor", acc_unit="m/s2")


def test_actigraph_states_its_rate_in_its_title():
    title = (
        "--- Data File Created By ActiGraph GT3X+ date format M/d/yyyy at 100 Hz  Filter Normal ---\nStart 10:15:07\n"
    )
    check(write({}, {"Accelerometer @": G}, title), "a", acc_unit="g")


def test_geneactiv_lists_its_columns_in_its_header():
    columns = [(f"MEMS accelerometer {axis}-axis", "g") for axis in "xyz"] + [("Lux Photodiode", "lux")]
    header = "Device Type,GENEActiv\nMeasurement Frequency,100 Hz\n" + "Notes,\n" * 45
    header += "".join(f"Sensor type,{name}\nRange,-8 to 8\nUnits,{unit}\n" for name, unit in columns)
    rows = frame({"time": DATES.str.replace(".", ":")}, {"#": G}).assign(lux=0)
    Path("a.csv").write_text(header + rows.to_csv(index=False, header=False))
    check("a.csv", "a")


def test_shimmer_has_its_units_in_a_row():
    signals = {"Shimmer_40AC_Accel_LN_@_CAL": ACC, "Shimmer_40AC_Accel_WR_@_CAL": ACC, "Shimmer_40AC_Gyro_@_CAL": DEG}
    rows = frame({"Shimmer_40AC_Timestamp_CAL": 1000 * TIMES}, signals)
    units = pd.DataFrame([["ms", *["m/(s^2)"] * 6, *["deg/s"] * 3]], columns=rows.columns)
    Path("a.csv").write_text('"sep=\t"\n' + pd.concat([units, rows]).to_csv(index=False, sep="\t"))
    check("a.csv", "ag")


@pytest.mark.parametrize("form", ["alternate", "blocks", "labelled", "no clock", "half rate"])
def test_sensors_that_take_turns_in_the_rows(form):
    acc = frame(SECONDS, {"acc_#": ACC})
    gyro = frame({"time": TIMES + 0.004}, {"gyr_#": DEG})
    rows = pd.concat([acc, gyro])
    if form == "labelled":
        parts = {"ACC": acc, "gyroscope": gyro, "magnet": 3 * acc}
        rows = pd.concat([part.set_axis(["time", *"xyz"], axis=1).assign(type=name) for name, part in parts.items()])
    if form == "half rate":
        rows = acc.join(gyro.drop(columns="time")[::2])
    rows = rows if form == "blocks" else rows.sort_index(kind="stable")
    rows.drop(columns=["time"] if form == "no clock" else []).to_csv("a.csv", index=False)
    check("a.csv", "ag", acc_unit="m/s2", gyro_unit="deg/s", fps=100)


def test_a_gap_in_one_sensor_costs_the_other_nothing():
    lost = np.where(TIMES[:, None] < 1.5, np.nan, G)
    found = api.measure(write(SECONDS, {"left_wrist_acc_# (g)": lost, "right_wrist_acc_# (g)": G}), task="tremor")
    assert found["measured_s"].tolist() == pytest.approx([2.5, 4], abs=0.02)
    assert found["amplitude_m_s2"].tolist() == pytest.approx([1.5, 1.5], rel=0.02)


def test_a_stated_unit_is_believed_and_doubted_if_gravity_looks_like_one():
    found = api.measure(write(SECONDS, {"acc_# (m/s2)": FREE + 0.57}), task="tremor").iloc[0]
    assert found["amplitude_m_s2"] == pytest.approx(1.5, rel=0.02) and "check its unit" in found["doubts"]


def test_sites_take_three_columns():
    write(SECONDS, {"p#": G, "q#": DEG})
    check("a.csv", "a", sites={"wrist": ["px", "py", "pz"]}, acc_unit="g")
    check("a.csv", "g", sites={"wrist": ["qx", "qy", "qz"]}, gyro_unit="deg/s")
    with pytest.raises(PdnetError, match="six different ones"):
        Sensors(sites={"wrist": [*"xyzxyz"]})


@pytest.mark.parametrize(
    ("signals", "options", "settings", "cause"),
    [
        ({"#": G}, {"header": False}, {"acc_unit": "g"}, "add a first line that names them"),
        ({"#": G}, {"header": False}, {}, "add a first line that names them"),
        ({"#": G}, {}, {}, "give either acc_unit= or gyro_unit="),
        ({"#": G}, {}, {"acc_unit": "g", "gyro_unit": "deg/s"}, "give either acc_unit= or gyro_unit="),
        ({"#-axis (T)": G}, {}, {"acc_unit": "g"}, "neither an accelerometer nor a gyroscope"),
        ({"signal_#": G}, {}, {"acc_unit": "g"}, r"\+sites.wrist=\[X,Y,Z\]"),
    ],
)
def test_what_is_unclear_is_refused_as_a_sensor_and_not_as_keypoints(signals, options, settings, cause):
    with pytest.raises(PdnetError, match=cause):
        api.measure(write(SECONDS, signals, **options), task="tremor", **settings)


def test_a_manifest_may_list_sensors_and_keypoints():
    walker = simulated_walk(passes=1, layout="coco17").observed
    names = [f"{joint}_{axis}" for joint in walker.joints for axis in "xy"]
    pd.DataFrame(walker.keypoints.reshape(len(walker), -1), columns=names).to_csv("b.csv", index=False)
    Path("m.csv").write_text(f"path,subject,fps\n{write(SECONDS, {'#': G})},a,\nb.csv,b,30\n")
    found = api.measure("m.csv", task="tremor", acc_unit="g").set_index("id")
    assert found.loc["a", "amplitude_m_s2"] == pytest.approx(1.5, rel=0.02)
    assert found.loc["b", "site"].tolist() == ["left_wrist", "right_wrist"]


@pytest.mark.parametrize("labels", [("A", "G"), (1, 4)])
@pytest.mark.parametrize("packet", [1, 10])
def test_two_sensors_in_turn_are_refused_under_any_heading(labels, packet):
    one, other = (
        frame(SECONDS, {"#": values}).assign(node=name) for name, values in zip(labels, (ACC, RAD), strict=True)
    )
    pd.concat([one, other]).sort_index(kind="stable", key=lambda rows: rows // packet).to_csv("a.csv", index=False)
    with pytest.raises(PdnetError, match="by the column 'node', its rows are of several sensors"):
        api.measure("a.csv", task="tremor", acc_unit="m/s2")


@pytest.mark.parametrize("flag", [np.arange(400) % 2, np.arange(400) % 4, WAVE[:, 0] > 0, np.arange(400) % 20 == 5])
def test_a_column_of_flags_is_no_second_sensor(flag):
    check(write(SECONDS | {"flag": flag}, {"acc_# (m/s2)": ACC}), "a")


def test_merged_cells_above_the_axes_name_their_sensors():
    rows = frame(SECONDS, {"a#": ACC, "g#": DEG}).to_csv(index=False, header=["time", *"xyzxyz"])
    Path("a.csv").write_text(",Accelerometer,,,Gyroscope,,\n" + rows)
    check("a.csv", "ag", acc_unit="m/s2", gyro_unit="deg/s")


def test_a_unit_that_pdnet_does_not_know_is_not_overruled_in_silence():
    check(write(SECONDS, {"gyro_# [mdps]": 1000 * DEG}), "g")
    found = api.measure(write(SECONDS, {"gyro_# (rpm)": DEG / 6}), task="tremor", gyro_unit="deg/s")
    assert found["doubts"].tolist() == ["gyro_unit=deg/s is used, although the headings say rpm"]
