"""Devices' clocks, counters and units."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdnet.datasets.simulator.body import Gait
from pdnet.datasets.simulator.sensors import timed_up_and_go
from pdnet.errors import PdnetError
from pdnet.io.imu import read_imu
from pdnet.io.sensor_columns import Sensors

HEADINGS = [f"{kind}_{axis}" for kind in ("Acc", "Gyr") for axis in "XYZ"]
WAIST = Sensors(site="waist", acc_unit="m/s2", gyro_unit="rad/s")
SAMPLES = np.arange(500)
KEPT = SAMPLES[(SAMPLES % 100 < 60) | (SAMPLES % 100 >= 80)]


@cache
def signal():
    return timed_up_and_go(Gait(), np.random.default_rng(0)).imu.signals["waist"][500:1000]


def read(columns, fps=None, above="", kept=KEPT, options=WAIST, values=None, headings=HEADINGS):
    rows = pd.DataFrame(columns | dict(zip(headings, (signal() if values is None else values).T, strict=True)))
    Path("imu.csv").write_text(above + rows.iloc[kept].to_csv(index=False), encoding="utf-8")
    return read_imu(Path("imu.csv"), options, fps)


@pytest.mark.parametrize(
    ("columns", "fps", "above"),
    [
        ({"SampleTimeFine": (2**32 - 2_000_000 + 10_000 * SAMPLES) % 2**32}, None, ""),
        ({"SampleTimeFine": 5000 + 100 * SAMPLES}, None, ""),
        ({"PacketCounter": (65_400 + SAMPLES) % 2**16, "SampleTimeFine": ""}, None, "// Update Rate: 100.0Hz\n"),
        ({"": SAMPLES}, 100, ""),
        ({"seq": SAMPLES % 256}, 100, ""),
        ({"packet": SAMPLES // 4}, 100, ""),
        ({"millis": 10 * SAMPLES + 7}, None, ""),
        ({"seconds_elapsed": SAMPLES / 100}, None, ""),
        ({"Device Timestamp (µs)": 10_000 * SAMPLES}, None, ""),
        ({"epoch": 1_700_000_000_000 + 10 * SAMPLES}, None, ""),
        ({"timestamp": (327.68 * SAMPLES).round() % 2**16}, 100, ""),
        ({"time": (pd.Timestamp("2020-01-01 23:59:58") + pd.to_timedelta(10 * SAMPLES, "ms")).astype(str)}, None, ""),
        ({"host_time_s": SAMPLES // 10 / 10, "sensor_time_ms": 10 * SAMPLES}, None, ""),
    ],
)
def test_lost_packets_do_not_shorten_time(columns, fps, above):
    imu = read(columns, fps, above)
    assert imu.fps == pytest.approx(100, rel=1e-3) and imu.duration_s == pytest.approx(5, abs=0.02)
    np.testing.assert_allclose(imu.signals["waist"][KEPT[:-1]], signal()[KEPT[:-1]], atol=0.06)
    *others, lost = imu.notes
    assert "20.0% of the samples were lost" in lost and len(imu.gaps_s) == 5
    assert ["the unit of the column" in note for note in others] == [True] * ("timestamp" in columns and bool(fps))


def test_a_setting_that_is_not_used_is_noted():
    assert read({"time_s": SAMPLES / 100}, 100, kept=SAMPLES).notes == ()
    assert read({"time_s": SAMPLES / 100}, 60).notes[0] == "the file's own rate of 100 is used, not fps=60"
    stated = read({}, 60, "Sampling frequency: 100 Hz\n")
    assert (stated.fps, stated.rate_source) == (100, "its header") and "not fps=60" in stated.notes[0]
    both = {f"{site}_{name}": signal()[:, k] for site in ("chest", "left_foot") for k, name in enumerate(HEADINGS)}
    assert "site=waist is not used" in read(both, 100, values=signal()[:, :0], headings=[]).notes[0]


@pytest.mark.parametrize(
    ("columns", "fps", "cause"),
    [
        ({"timestamp": 10 * SAMPLES}, None, "the unit of the column 'timestamp' is unclear"),
        ({"PacketCounter": SAMPLES}, None, "give its rate as fps="),
        ({"PacketCounter": SAMPLES % 330}, 100, "line 272: time runs backwards in the column 'PacketCounter'"),
        ({"PacketCounter": SAMPLES + 80 * (SAMPLES // 100)}, 100, "and no 2 s between its gaps"),
        ({"time": ["10:15"] * 200 + ["10:16"] * 300}, None, "too coarse to tell the rate: give its rate as fps="),
    ],
)
def test_a_clock_that_cannot_be_trusted_is_refused(columns, fps, cause):
    with pytest.raises(PdnetError, match=cause):
        read(columns, fps)


def test_a_clock_made_up_from_the_rows_is_doubted():
    assert "skips 100 samples" in read({"time_s": np.searchsorted(KEPT, SAMPLES) / 100, "counter": SAMPLES}).doubts[0]


def test_a_row_of_units_does_not_hide_the_counter():
    expected, (headings, *rows) = read({"PacketCounter": SAMPLES}, 100), Path("imu.csv").read_text().splitlines()
    Path("imu.csv").write_text("\n".join([headings, "no unit" + 3 * ",m/s2" + 3 * ",rad/s", *rows, "end of data"]))
    assert read_imu(Path("imu.csv"), WAIST, 100).content == expected.content
    assert "does not count in ones" in read({"PacketCounter": SAMPLES / 1000}, 100).notes[0]


def test_rows_of_zeros_are_lost_packets():
    imu = read({}, 100, kept=SAMPLES, values=signal() * np.isin(SAMPLES, KEPT)[:, None])
    assert imu.missing_share == pytest.approx(0.2) and len(imu.gaps_s) == 5


def test_a_moving_reading_that_is_repeated_is_a_gap():
    values = signal().copy()
    start = int(np.abs(values[:-100, 3:]).max(axis=1).argmax())
    values[start : start + 30] = values[start]
    assert read({}, 100, kept=SAMPLES, values=values).gaps_s == (pytest.approx((start / 100, start / 100 + 0.3)),)


def test_units_in_the_headings():
    headings = [f"{name} ({'g' if name < 'B' else '°/s'})" for name in HEADINGS]
    values = signal() / np.repeat([9.81, np.pi / 180], 3)
    imu = read({}, 100, kept=SAMPLES, options=Sensors(site="waist"), values=values, headings=headings)
    np.testing.assert_allclose(imu.signals["waist"], signal(), atol=1e-6)
    assert "acc_unit=m/s2 is used, although the headings say g" in read({}, 100, headings=headings).doubts


def test_a_gyroscope_at_the_end_of_its_range_is_doubted():
    values = np.c_[signal()[:, :3], (2 * signal()[:, 3:]).clip(-2, 2)]
    assert "end of its range, 115 degrees/s" in read({}, 100, values=values).doubts[0]
