from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import pdnet as api
from pdnet.measures.tremor import Motion, measure_tremor
from tests.support import pdnet, refusal, simulated_body, simulated_hand, table
from tests.wrists import write_pads

UNITS = {"acc_unit": "m/s2", "gyro_unit": "deg/s"}


def wave(times, hz, amplitude, seed=0, noise=0.05):
    """[sample, 3], along a random direction."""
    rng = np.random.default_rng(seed)
    along = np.outer(np.sin(2 * np.pi * hz * times + seed), Rotation.random(random_state=seed).apply([1, 0, 0]))
    return amplitude * (along + noise * rng.normal(size=along.shape))


def write_sensor(times, **signals):
    columns = {f"{name}_{axis}": values[:, k] for name, values in signals.items() for k, axis in enumerate("xyz")}
    pd.DataFrame({"time_s": times} | columns).to_csv("wrist.csv", index=False)
    return "wrist.csv"


def standing(seconds=10, fps=30.0):
    body = simulated_body()
    points = np.repeat(body.keypoints[:1], round(seconds * fps), axis=0)
    points = points + np.random.default_rng(0).normal(0, 0.0003, points.shape)
    return api.PoseSequence(points, body.joints, fps, "m")


def shaking(pose, joints, hz, amplitude):
    shake = wave(np.arange(len(pose)) / pose.fps, hz, amplitude, noise=0)[:, None, : pose.keypoints.shape[2]]
    return replace(pose, keypoints=pose.keypoints + shake * np.isin(pose.joints, joints)[:, None])


@pytest.mark.parametrize("seed", range(40))
def test_a_known_frequency_and_amplitude_are_recovered(seed):
    rng = np.random.default_rng(seed)
    rate, hz, amplitude = rng.choice([30, 50, 100, 200]), rng.uniform(3, 12), 10 ** rng.uniform(-1, 2)
    times = np.arange(0, rng.uniform(4, 30), 1 / rate)
    values = wave(times, hz, amplitude, seed) + wave(times, 0.4, 2 * amplitude, seed + 1, 0) + 100
    found = measure_tremor([Motion("gyroscope", values, rate, "deg_s")]).values
    assert found["peak_frequency_hz"] == pytest.approx(hz, abs=0.1)
    assert found["amplitude_deg_s"] == pytest.approx(amplitude, rel=0.05)
    assert found["amplitude_deg"] == pytest.approx(amplitude / (2 * np.pi * hz), rel=0.05)
    assert found["regularity"] > 0.9 and found["amplitude_cv"] < 0.1


@pytest.mark.parametrize("integrated", [0, 1, 2])
def test_noise_has_no_tremor(integrated):
    rng, found = np.random.default_rng(integrated), []
    for _ in range(60):
        values = rng.normal(size=(int(50 * rng.uniform(2, 15)), rng.choice([1, 3])))
        for _ in range(integrated):
            values = values.cumsum(axis=0)
        found.append(measure_tremor([Motion("position", values, 50, "px")]))
    assert sum(not np.isnan(each.peak_hz) for each in found) <= 1
    assert all(np.isnan(each.values["amplitude_px"]) == ("no peak" in str(each.doubts)) for each in found)


def test_a_wandering_tremor_is_less_regular():
    times = np.arange(0, 20, 0.01)
    phase = 2 * np.pi * 6 * times + 5 * np.sin(2 * np.pi * 0.2 * times)  # 5 to 7 Hz
    values = ((1 + 0.5 * np.sin(times)) * np.sin(phase))[:, None]
    found = measure_tremor([Motion("position", values, 100, "mm")]).values
    assert found["regularity"] < 0.7 and found["amplitude_cv"] == pytest.approx(0.35, abs=0.06)


def test_two_wrists_give_units_band_powers_and_asymmetry():
    times, gravity = np.arange(0, 10, 0.01), [0, 0, 9.81]
    left = {"left_wrist_acc": wave(times, 5, 2) + gravity, "left_wrist_gyr": wave(times, 5, 30)}
    write_sensor(times, **left, right_wrist_acc=wave(times, 9, 1) + gravity, right_wrist_gyr=wave(times, 9, 10))
    pdnet("measure", "task=tremor", "input=wrist.csv", "output=out.csv", "acc_unit=m/s2", "gyro_unit=deg/s")
    found = table("out.csv").set_index("site")
    expected = {"peak_frequency_hz": [5, 9], "amplitude_m_s2": [2, 1], "amplitude_deg_s": [30, 10]}
    expected["amplitude_mm"] = [2000 / (10 * np.pi) ** 2, 1000 / (18 * np.pi) ** 2]
    np.testing.assert_allclose(found[list(expected)].T, list(expected.values()), rtol=0.02)
    assert found["power_3_7_hz_deg2_s2"]["left_wrist"] == pytest.approx(30**2 / 2, rel=0.02)
    assert found["power_7_12_hz_m2_s4"]["right_wrist"] == pytest.approx(0.5, rel=0.02)
    np.testing.assert_allclose(found["asymmetry"], 0.5, atol=0.01)
    assert found["doubts"].isna().all() and Path("out.png").stat().st_size > 5000


@pytest.mark.parametrize("sensor", ["acc", "gyr"])
@pytest.mark.parametrize("other", ["absent", "zero", "still"])
def test_one_sensor_and_one_moving_axis_will_do(sensor, other):
    times = np.arange(0, 8, 0.01)
    signals = {sensor: np.outer(3 * np.sin(2 * np.pi * 5 * times), [1, 0, 0])}
    if other != "absent":
        rest = [0, 0, 9.81 if sensor == "gyr" else 0.1]
        signals["gyr" if sensor == "acc" else "acc"] = np.tile(rest, (len(times), 1)) * (other == "still")
    found = api.measure(write_sensor(times, **signals), task="tremor", **UNITS).iloc[0]
    assert found["amplitude_m_s2" if sensor == "acc" else "amplitude_deg_s"] == pytest.approx(3, rel=0.02)


def test_an_uneven_clock_and_gaps_keep_the_amplitude():
    rng = np.random.default_rng(0)
    times = np.arange(0, 15, 0.02) + rng.uniform(0, 0.008, 750)
    times = times[(rng.random(750) > 0.02) & (np.abs(times - 7) > 0.2)]
    found = api.measure(write_sensor(times, gyr=wave(times, 9, 20)), task="tremor", gyro_unit="deg/s").iloc[0]
    assert found["amplitude_deg_s"] == pytest.approx(20, rel=0.05) and found["measured_s"] < 14.7


@pytest.mark.parametrize("packet", [2, 5, 10])
@pytest.mark.parametrize("apart_s", [0, 0.0001, 0.001])
def test_samples_stamped_on_arrival_keep_their_frequency_and_amplitude(packet, apart_s):
    sample = np.arange(2000)
    late = np.random.default_rng(0).uniform(0, 0.003, 2000)[sample // packet]
    write_sensor(sample // packet * packet / 100 + sample % packet * apart_s + late, gyr=wave(sample / 100, 5, 20))
    found = api.measure("wrist.csv", task="tremor", **UNITS).iloc[0]
    assert found["peak_frequency_hz"] == pytest.approx(5, abs=0.1)
    assert found["amplitude_deg_s"] == pytest.approx(20, rel=0.05)


TIMES = np.arange(2000) / 100


def test_an_accelerometers_clearer_overtone_is_not_the_tremor():
    write_sensor(
        TIMES, gyr=wave(TIMES, 4.5, 30, noise=0.1), acc=wave(TIMES, 4.5, 0.5, noise=0.01) + wave(TIMES, 9, 0.8, noise=0)
    )
    found = api.measure("wrist.csv", task="tremor", **UNITS).iloc[0]
    assert found[["peak_frequency_hz", "amplitude_deg_s"]].tolist() == pytest.approx([4.5, 30], rel=0.02)


@pytest.mark.parametrize(
    ("times", "signals", "text"),
    [
        (TIMES, {"gyr": wave(TIMES, 2.6, 40) + wave(TIMES, 5.2, 16)}, "a larger movement at 2.6 Hz"),
        (TIMES, {"acc": wave(TIMES, 4.5, 0.5) + wave(TIMES, 9, 0.8)}, "a larger movement at 4.5 Hz"),
        (TIMES, {"gyr": wave(TIMES, 5, 20, noise=0.01), "acc": wave(TIMES, 8, 1)}, "accelerometer peaks elsewhere"),
        (TIMES, {"gyr": wave(TIMES, 7, 20)[::10].repeat(10, axis=0)}, "90% of its samples repeat"),
        (TIMES, {"acc": wave(TIMES, 5, 1)[np.arange(2000).clip(max=999)]}, "50% of its samples repeat"),
        (TIMES, {"acc": wave(TIMES, 5, 50).clip(-19.6, 19.6)}, "end of its range, 2 g"),
        (np.sort(np.random.default_rng(0).uniform(0, 20, 2000)), {"gyr": wave(TIMES, 5, 20)}, "very uneven"),
    ],
)
def test_a_spoilt_signal_is_doubted(times, signals, text):
    assert text in api.measure(write_sensor(times, **signals), task="tremor", **UNITS)["doubts"].item()


def test_rows_of_two_wrists_in_turn_are_refused():
    rows = pd.read_csv(write_sensor(TIMES, gyr=wave(TIMES, 5, 20)))
    pd.concat([rows.assign(wrist=side) for side in ("left", "right")]).sort_index(kind="stable").to_csv(
        "long.csv", index=False
    )
    with pytest.raises(api.PdnetError, match="rows are of several sensors"):
        api.measure("long.csv", task="tremor", **UNITS)


def test_a_sensor_is_found_by_its_heading_and_unread_axes_are_named():
    write_sensor(TIMES, left_wrist_acc=wave(TIMES, 5, 1), left_ankle_acc=wave(TIMES, 7, 1), spin=wave(TIMES, 5, 9))
    pdnet("measure", "task=tremor", "input=wrist.csv", "output=out.csv", "acc_unit=m/s2", "at=ankle", "plots=false")
    assert table("out.csv")["peak_frequency_hz"].item() == pytest.approx(7, abs=0.1)
    assert "spin_x" in Path("out.notes.csv").read_text()


@pytest.mark.parametrize(
    ("scale", "settings", "text"),
    [
        (1, ["acc_unit=g", "gyro_unit=deg/s"], "measures gravity"),
        (1 / 9.81, ["acc_unit=m/s2", "gyro_unit=deg/s"], "measures gravity"),
        (1, ["acc_unit=m/s2", "gyro_unit=rad/s"], "check the unit"),
        (1, [], "does not state its units"),
        (1, ["acc_unit=m/s2", "gyro_unit=deg/s", "at=ankle"], "no sensor at=ankle"),
        (1, ["band_hz=[9,4]"], "rising pair"),
    ],
)
def test_wrong_settings_are_refused(scale, settings, text):
    times = np.arange(0, 5, 0.01)
    write_sensor(times, acc=scale * (wave(times, 5, 1) + np.array([0, 0, 9.81])), gyr=wave(times, 5, 60))
    assert text in refusal("measure", "task=tremor", "input=wrist.csv", "output=out.csv", *settings)


@pytest.mark.parametrize(("fps", "hz"), [(25, 4.3), (30, 6.1), (30, 11.0), (60, 8.7)])
def test_keypoints_give_the_shaking_wrists_tremor(fps, hz):
    pose = shaking(standing(fps=fps), ["right_wrist"], hz, 0.012)
    pose.keypoints[[40, 90, 91, 170], pose.joints.index("right_wrist")] = np.nan
    pose.keypoints[120, pose.joints.index("right_wrist")] += 1
    left, right = api.measure(pose, task="tremor").to_dict("records")
    assert right["peak_frequency_hz"] == pytest.approx(hz, abs=0.1)
    assert right["amplitude_mm"] == pytest.approx(12, rel=0.05) and not right["doubts"]
    assert right["amplitude_body_heights"] == pytest.approx(0.012 / 1.7, rel=0.15)
    assert np.isnan(left["peak_frequency_hz"]) and "no peak" in left["doubts"] and left["asymmetry"] < -0.85


def test_a_hand_is_measured_at_its_fingertip_in_pixels():
    hand = simulated_hand(dimensions=2)
    still = api.PoseSequence(np.repeat(hand.keypoints[:1], 200, axis=0), hand.joints, 30, "px")
    shake = np.outer(np.sin(2 * np.pi * 5.5 * np.arange(200) / 30), [3, 4])[:, None]
    found = api.measure(replace(still, keypoints=still.keypoints + shake), task="tremor").iloc[0]
    assert found["site"] == "index_finger_tip" and found["amplitude_px"] == pytest.approx(5, rel=0.02)


def test_what_only_looks_like_a_tremor_is_doubted_or_refused():
    pose = standing()
    assert "the camera" in api.measure(shaking(pose, pose.joints, 5, 0.01), task="tremor")["doubts"][0]
    waving = shaking(shaking(pose, ["left_wrist"], 1, 0.06), ["left_wrist"], 3, 0.005)
    assert "overtone" in api.measure(waving, task="tremor")["doubts"][0]
    slow = shaking(standing(fps=15.0), ["left_wrist"], 10, 0.01)
    assert "shows as a slower one" in api.measure(slow, task="tremor")["doubts"][0]
    fast = shaking(standing(fps=24.0), ["left_wrist"], 11.5, 0.01)
    assert "is missed" in api.measure(fast, task="tremor")["doubts"][0]
    shaken = shaking(pose, ["left_wrist"], 9, 0.01)
    doubled = replace(shaken, keypoints=shaken.keypoints[::2].repeat(2, axis=0))
    assert "repeat the one before" in api.measure(doubled, task="tremor")["doubts"][0]
    for bad, text in ((standing(fps=8.0), "too few"), (pose.frames(0, 40), "2 s of signal")):
        with pytest.raises(api.PdnetError, match=text):
            api.measure(bad, task="tremor")


def test_pads_gives_a_row_for_each_task_and_wrist():
    found = api.measure(write_pads("pads", 2, tasks=("Relaxed1", "StretchHold")), task="tremor")
    peaks = found.dropna(subset="peak_frequency_hz")
    assert len(found) == 8 and peaks[["id", "task", "site"]].to_numpy().tolist() == [
        ["002", "StretchHold", "left_wrist"]
    ]
    assert peaks["amplitude_deg_s"].item() == pytest.approx(np.degrees(0.5), rel=0.02)
