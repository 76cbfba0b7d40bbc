"""One clock for keypoints and sensors. Each table is written from known samples, which must come back in time."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdnet as api
from pdnet.datasets.reading import read_recording
from pdnet.datasets.simulator.body import Gait
from pdnet.datasets.simulator.sensors import timed_up_and_go
from pdnet.errors import PdnetError
from pdnet.inference.inputs import _AsTrained
from pdnet.io.imu import read_imu
from pdnet.io.sensor_columns import Sensors
from pdnet.transforms.base import doubts_of
from pdnet.transforms.read_options import ReadOptions
from tests.support import simulated_walk

RATE = 30
ROWS = np.arange(120)
TIMES = ROWS / RATE
LATE = np.r_[:40, 50:60, 40:50, 60:120]
MIDNIGHT = pd.Series(pd.Timestamp("2025-03-04 23:59:58") + pd.to_timedelta(TIMES.round(3), "s"))


@cache
def walker():
    return (
        simulated_walk(passes=1, layout="coco17")
        .observed.frames(0, len(ROWS))
        .select([f"{side}_{part}" for side in ("left", "right") for part in ("shoulder", "hip", "ankle")])
    )


@cache
def samples(kind):
    if kind == "keypoints":
        names = [f"{joint}_{axis}" for joint in walker().joints for axis in "xy"]
        return pd.DataFrame(walker().keypoints.reshape(len(ROWS), -1), columns=names)
    values = timed_up_and_go(Gait(), np.random.default_rng(0)).imu.signals["waist"][: len(ROWS), :3]
    return pd.DataFrame(values, columns=["acc_x", "acc_y", "acc_z"])


def read(kind, columns, fps=None, rows=ROWS, above=""):
    Path("a.csv").write_text(above + pd.DataFrame(columns, ROWS).join(samples(kind)).iloc[rows].to_csv(index=False))
    return read_file(kind, fps)


def read_file(kind, fps):
    """The rate, the values [sample, column], and what was noted or doubted."""
    if kind == "sensors":
        imu = read_imu(Path("a.csv"), Sensors(acc_unit="m/s2"), fps, tremor=True)
        return imu.fps, imu.signals["unknown"][:, :3], " ".join((*imu.notes, *imu.doubts))
    found = read_recording(Path("a.csv"), ReadOptions(fps=fps))
    said = " ".join((*found.notes, *(doubt.reason for doubt in doubts_of(found))))
    return found.fps, found.pose.keypoints.reshape(len(found.pose), -1), said


def check(kind, found, seen=ROWS):
    rate, values, _ = found
    assert rate == pytest.approx(RATE, rel=0.002) and len(values) in (len(ROWS), len(ROWS) - 1)
    expected = samples(kind).where(pd.Series(np.isin(ROWS, seen)), axis=0).to_numpy()
    # An ankle moves by up to a pixel in the millisecond to which times are rounded.
    np.testing.assert_allclose(values, expected[: len(values)], atol=1 if kind == "keypoints" else 0.02)


both = pytest.mark.parametrize("kind", ["keypoints", "sensors"])


@both
@pytest.mark.parametrize(
    "columns",
    [
        {"time": TIMES},
        {"timestamp_usec": (1e6 * TIMES).round()},
        {"Time (ns)": (1e9 * TIMES).round()},
        {"timestamp": 1.7e9 + TIMES},
        {"timestamp": 1_700_000_000_000_000_000 + ROWS * 33_333_333},
        {"time": 45_720.5 + TIMES / 86_400},
        {"timestamp": MIDNIGHT.astype(str)},
        {"timestamp": MIDNIGHT.dt.strftime("%Y-%m-%dT%H:%M:%S.%f+01:00")},
        {"timestamp": MIDNIGHT.dt.strftime("%d/%m/%Y %H:%M:%S,%f")},
        {"timestamp": MIDNIGHT.dt.strftime("%m/%d/%Y %I:%M:%S.%f %p")},
        {"date": MIDNIGHT.dt.date, "time": MIDNIGHT.dt.strftime("%H:%M:%S:%f").str[:-3]},
        {"time": MIDNIGHT.dt.strftime("%M:%S.%f")},
        {"time": pd.to_timedelta(TIMES, "s").astype(str)},
        {"time_s": np.where(ROWS % 10 == 3, TIMES, np.nan)},
        {"time_s": np.floor(TIMES)},
        {"inference_time_ms": 20 + ROWS, "time_s": TIMES},
    ],
)
def test_a_clock_in_any_form_needs_no_rate(kind, columns):
    check(kind, read(kind, columns))


@both
@pytest.mark.parametrize(
    "columns",
    [
        {"frame": ROWS, "time_s": TIMES.round(1)},
        {"time_s": TIMES.round(1)},
        {"frame": ROWS, "time": MIDNIGHT.dt.strftime("%d/%m/%Y %H:%M")},
        {"time": MIDNIGHT.dt.strftime("%H:%M")},
        {"frame": ROWS, "time_s": ""},
        {"frame": ROWS, "timestamp": "1.70E+12"},
        {"frame": ROWS, "time": "morning"},
        {"timestamp": (32_768 * TIMES).round()},
    ],
)
def test_a_poor_clock_gives_way_to_the_frames_and_the_given_rate(kind, columns):
    check(kind, read(kind, columns, RATE))


@both
def test_a_coarse_clock_still_shows_a_gap_and_a_wrong_rate(kind):
    seen = np.r_[:45, 75:120]
    check(kind, read(kind, {"time_s": np.floor(10 * TIMES + 1e-9) / 10}, RATE, seen), seen)
    check(kind, found := read(kind, {"frame": ROWS, "time_s": TIMES.round(1)}, 60))
    assert "not fps=60" in found[2]


@both
@pytest.mark.parametrize("title", ["Frame rate: 30", "Walk 2, sampled at 30 Hz", "Exported at 30 fps"])
def test_a_rate_in_a_title_is_read_but_not_any_frequency(kind, title):
    check(kind, read(kind, {}, above=f"{title}\n"))
    check(kind, read(kind, {}, RATE, above="Stimulation on at 130 Hz\n"))


@both
@pytest.mark.parametrize(
    ("columns", "rows"),
    [
        ({"time_s": TIMES}, LATE),
        ({"frame": ROWS, "time_s": TIMES.round(1)}, LATE),
        ({"frame": ROWS}, LATE),
        ({"time_s": TIMES}, np.r_[:60, 55:120]),
        ({"time_s": TIMES}, ROWS[::-1]),
    ],
)
def test_rows_out_of_order_are_sorted(kind, columns, rows):
    check(kind, read(kind, columns, RATE, rows))


@both
def test_a_row_of_units_gives_the_clock_its_unit_and_a_total_is_no_sample(kind):
    rows = pd.DataFrame({"time": 1000 * TIMES}).join(samples(kind))
    headings, *lines = rows.to_csv(index=False).splitlines()
    total = ",".join(["Total", *samples(kind).sum().astype(str)])
    Path("a.csv").write_text("\n".join([headings, "ms" + "," * samples(kind).shape[1], *lines, total, "end of data"]))
    check(kind, read_file(kind, None))


@both
def test_a_cell_that_is_no_time_is_named(kind):
    with pytest.raises(PdnetError, match="line 9: expected a number, found '#DIV/0!'"):
        read(kind, {"time_s": np.where(ROWS == 7, "#DIV/0!", TIMES.astype(str))})


@both
def test_a_gap_stays_a_gap_and_is_noted(kind):
    seen = np.r_[:30, 66:120]
    check(kind, found := read(kind, {"time_s": TIMES}, rows=seen), seen)
    assert "a gap of 1.23 s, from 0.97 s" in found[2]


@both
def test_a_clock_that_is_set_after_the_start_costs_only_the_start(kind):
    rate, values, said = read(kind, {"time_s": TIMES + 1.7e9 * (ROWS >= 10)})
    np.testing.assert_allclose(values[:100], samples(kind)[10:110], atol=0.02)
    assert rate == pytest.approx(RATE) and "only the 3.63 s" in said


@both
def test_a_clock_that_starts_again_is_refused(kind):
    with pytest.raises(PdnetError, match="line 72: time runs backwards in the column 'time_s'"):
        read(kind, {"time_s": ROWS % 70 / RATE})


@both
@pytest.mark.parametrize("period", [2.0, 60.0])
def test_two_trials_of_a_round_length_are_no_clock_that_wraps(kind, period):
    with pytest.raises(PdnetError, match="starts again"):
        read(kind, {"time_s": ROWS % 60 / 60 * period})
    check(kind, read(kind, {"time_s": (58 + TIMES) % 60}))


@pytest.mark.parametrize(("draw", "scale_s"), [("normal", 0.006), ("exponential", 0.01)])
def test_stamps_that_jitter_out_of_order_do_not_shuffle_a_tremor(draw, scale_s):
    rng = np.random.default_rng(0)
    times = np.r_[np.arange(0, 5, 0.01), np.arange(7, 12, 0.01)]
    values = np.outer(1.5 * np.sin(2 * np.pi * 5 * times), [0.6, 0.8, 0]) + rng.normal([0, 0, 9.81], 0.02, (1000, 3))
    stamps = pd.Index(times + getattr(rng, draw)(scale=scale_s, size=len(times)), name="time_s")
    pd.DataFrame(values, stamps, ["acc_x", "acc_y", "acc_z"]).to_csv("a.csv")
    found = api.measure("a.csv", task="tremor", acc_unit="m/s2").iloc[0]
    measures = found[["peak_frequency_hz", "amplitude_m_s2", "measured_s"]].tolist()
    assert measures == pytest.approx([5, 1.5, 10], rel=0.01)


@both
def test_rows_that_often_swap_under_a_true_clock_are_sorted(kind):
    rows = ROWS.copy()
    rows[5::10], rows[6::10] = ROWS[6::10], ROWS[5::10]
    check(kind, read(kind, {"time_s": TIMES}, rows=rows))


@both
def test_a_clock_that_is_set_back_loses_no_sample(kind):
    check(kind, found := read(kind, {"time_s": TIMES - 0.3 * (ROWS >= 60)}))
    assert "line 62: time runs backwards in the column 'time_s', as when a clock is set" in found[2]


@both
@pytest.mark.parametrize("rows", [np.repeat(ROWS, 2), np.sort(np.r_[ROWS, 7:120:20])])
def test_rows_that_are_written_twice_count_once(kind, rows):
    check(kind, found := read(kind, {"time_s": TIMES}, rows=rows))
    assert f"{len(rows) - len(ROWS)} row(s) repeat an earlier one" in found[2]


@both
def test_one_lost_sample_does_not_make_a_short_clock_coarse(kind):
    assert read(kind, {"time_s": TIMES}, rows=np.r_[:35, 36:48, 49:75])[0] == pytest.approx(RATE)


@both
def test_samples_that_are_lost_under_a_coarse_clock_are_doubted(kind):
    seconds = {"time_s": np.floor(2 * TIMES + 1e-9) / 2}
    assert "may be wrong" not in read(kind, seconds, RATE)[2]
    assert "samples a second and not 30" in read(kind, seconds, RATE, ROWS[ROWS % 5 > 0])[2]
    assert "some stretches have too few samples" in read(kind, seconds, rows=np.r_[:48, 57:120])[2]


@both
def test_a_clock_in_milliseconds_is_not_bent_to_a_wrong_rate(kind):
    check(kind, found := read(kind, {"timestamp": (1000 * TIMES).round()}, 25))
    assert "not fps=25" in found[2]


@pytest.mark.parametrize("heading", ["date", "process_time", "elapsed", "epoch", "runtime_ms", "time_pct"])
def test_the_times_of_a_pose_program_are_not_those_of_its_frames(heading):
    rate, values, _ = read("keypoints", {"frame": ROWS, heading: 2.5 * TIMES}, RATE)
    assert rate == RATE
    np.testing.assert_allclose(values, samples("keypoints"), atol=1e-3)


@both
@pytest.mark.parametrize(
    "title", ["Synced to a camera of 60 fps", "Gyro FS = 250 dps", "EMG sample rate: 200\nACC sample rate: 30"]
)
def test_a_title_that_leaves_the_rate_open_gives_way_to_the_given_one(kind, title):
    check(kind, read(kind, {}, RATE, above=f"{title}\n"))
    with pytest.raises(PdnetError, match="fps="):
        read(kind, {}, above=f"{title}\n")


@pytest.mark.parametrize(("text", "rate"), [("1,000", 1000), ("29,97", 29.97)])
def test_a_stated_rate_may_hold_a_comma(text, rate):
    assert read("keypoints", {}, above=f"Frame rate: {text} Hz\n")[0] == rate


@both
def test_a_rate_that_changes_is_doubted(kind):
    assert "between 20 and 40 a second" in read(kind, {"time_s": np.cumsum(np.where(ROWS < 70, 1 / 40, 1 / 20))})[2]


def test_a_tremor_is_measured_where_the_rate_is_high_enough():
    times = np.r_[np.arange(0, 5, 1 / 200), np.arange(5, 20, 1 / 15)]
    noise = np.random.default_rng(0).normal(0, 0.02, (len(times), 3))
    values = np.outer(1.5 * np.sin(2 * np.pi * 6 * times), [0.6, 0.8, 0]) + noise + np.array([0, 0, 9.81])
    pd.DataFrame(values, pd.Index(times, name="time_s"), ["acc_x", "acc_y", "acc_z"]).to_csv("a.csv")
    found = api.measure("a.csv", task="tremor", acc_unit="m/s2").iloc[0]
    assert found[["peak_frequency_hz", "amplitude_m_s2", "measured_s"]].tolist() == pytest.approx([6, 1.5, 5], rel=0.01)


@pytest.mark.parametrize("named", [True, False])
def test_two_people_at_one_time_are_not_a_coarse_clock(named):
    one = samples("keypoints").assign(time_s=TIMES, person="a")
    other = (0.7 * samples("keypoints") + 300).assign(time_s=TIMES, person="b")
    rows = pd.concat([one, other]).sort_index(kind="stable")
    rows.drop(columns=[] if named else ["person"]).to_csv("a.csv", index=False)
    pose = api.read("a.csv")
    check("keypoints", (pose.fps, pose.keypoints.reshape(len(pose), -1), ""))


def test_each_frames_duration_is_no_clock():
    durations = np.random.default_rng(0).uniform(20, 40, len(ROWS))
    check("keypoints", read("keypoints", {"frame": ROWS, "time_ms": durations}, RATE))


def test_a_row_per_joint_goes_by_its_frames_whatever_its_clock():
    frame = np.repeat(ROWS, len(walker().joints))
    rows = pd.DataFrame(walker().keypoints.reshape(-1, 2), columns=["x", "y"])
    rows = rows.assign(frame=frame, joint=walker().joints * len(ROWS))
    for times in (TIMES.round(1)[frame], TIMES[frame] + 1e-5 * (rows.index % len(walker().joints))):
        rows.assign(time_s=times).to_csv("a.csv", index=False)
        pose = api.read("a.csv", fps=RATE)
        check("keypoints", (pose.fps, pose.keypoints.reshape(len(pose), -1), ""))


def test_a_model_gives_its_training_rate_to_a_table_whose_clock_has_none():
    read("keypoints", {"time": MIDNIGHT.dt.strftime("%H:%M")}, RATE)
    Path("m.csv").write_text("path,subject\na.csv,a\n")
    cohort = _AsTrained(manifest="m.csv", trained=ReadOptions(fps=RATE))
    assert cohort.read(cohort.recordings(labelled=False)[0]).fps == RATE
