from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pdnet import measure, read
from pdnet.datasets.simulator.body import Taps, tap
from pdnet.doubts import Row
from pdnet.measures.gait import GaitFeatures
from pdnet.measures.markers import measure_markers
from pdnet.measures.ranges import limits_of, range_doubts
from pdnet.measures.tapping import TappingFeatures
from pdnet.measures.tremor import Motion, measure_tremor
from pdnet.measures.tug import TugFeatures
from pdnet.measures.turning import Turn
from tests.measures.corrupt import filmed, measured
from tests.measures.test_doubts import CADENCE, straight


def guarded(**values):
    return Row(values, range_doubts(values)).cells()


def test_every_column_of_every_task_has_limits():
    features = (GaitFeatures(), TappingFeatures(), TappingFeatures(dimensions=2), TugFeatures())
    columns = {name for each in features for name in each.names} | {"total_duration_s", "bouts", "turn", "asymmetry"}
    columns |= {name for height in (None, 1.7) for name in measure_markers(filmed(straight()), height).summary()}
    columns |= set(Turn(0, 1, 90, 90).row()) - {"direction"}
    wave = np.sin(np.arange(300.0))[:, None]
    motions = [Motion("gyroscope", wave, 30, "deg_s"), Motion("accelerometer", wave, 30, "m_s2")]
    sizes = {"body_heights": 1.0, "hand_lengths": 1.0}
    motions += [Motion("position", wave, 30, unit, sizes) for unit in ("mm", "px", "units")]
    columns |= set(measure_tremor(motions).values)
    assert [name for name in columns if limits_of(name) is None] == []


def test_an_impossible_mean_blanks_its_own_quantity_alone():
    row = guarded(speed_body_heights_s_mean=12.9, speed_body_heights_s_variance=0.1, step_length_body_heights_mean=0.3)
    assert pd.isna(row["speed_body_heights_s_mean"]) and pd.isna(row["speed_body_heights_s_variance"])
    assert row["step_length_body_heights_mean"] == 0.3 and "speed_body_heights_s is not humanly" in row["doubts"]
    assert pd.isna(guarded(taps=np.inf)["taps"]) and not guarded(speed_m_s_mean=1e-4, taps=np.nan)["doubts"]


def test_one_wild_value_leaves_the_median_and_the_other_side():
    row = guarded(
        left_step_length_m_max=3, left_step_length_m_mean=0.9, left_step_length_m_median=0.6, right_step_length_m_max=1
    )
    assert pd.Series(row).dropna().index.tolist() == ["left_step_length_m_median", "right_step_length_m_max", "doubts"]


def test_the_guard_stands_behind_a_task_with_no_such_check_of_its_own():
    hand = tap(Taps(frequency_hz=3, count=12), 30, np.random.default_rng(0))[0]
    flung = replace(hand, keypoints=hand.keypoints + np.outer(np.arange(len(hand)) / 30, [9, 0, 0])[:, None])
    (row,) = measured("tapping", flung)
    assert pd.isna(row["wrist_mm_s_mean"]) and "wrist_mm_s is not humanly possible" in row["doubts"]
    assert row["frequency_hz_median"] == pytest.approx(3, rel=0.02)


def test_a_real_walk_with_a_stray_track_is_like_its_persons_other(real_data):
    first, second = (measure(next(real_data.glob(f"koa_pd_nm/**/001_KOA_0{n}_EL*")), task="walk") for n in (1, 2))
    speed = "speed_body_heights_s_mean"
    assert second[speed].item() == pytest.approx(first[speed].item(), rel=0.15) and not second["doubts"].item()


def test_real_severe_walkers_keep_their_speed_and_get_no_wild_cadence(real_data):
    for path in sorted(real_data.glob("koa_pd_nm/PD/SV/001*.npz")):
        (walk,), (gait,) = (measured(task, read(path)) for task in ("walk", "gait3d"))
        assert 0.1 < walk["speed_body_heights_s_mean"] < 0.2 and 40 < walk[CADENCE] < 65 and 40 < gait[CADENCE] < 65


@pytest.mark.slow
def test_real_recordings_are_possible_and_seldom_doubted(real_data):
    """`python -m benchmarks.measures` does the same for every recording."""
    from benchmarks.measures import real_recordings, shares, table_of, unguarded

    for real in real_recordings(real_data):
        settings = ["trimmed=true"] if real.name == "REMAP" else []  # each of its clips is cut to one turn
        step = 1 + len(real.sources) // 50 if len(real.sources) > 100 else 1
        table = table_of(real.task, dict(list(real.sources.items())[::step]), *settings)
        found = shares(table)
        assert not unguarded(table) and found["rows"] > 20, real.name
        assert found["doubted"] < 0.2 * found["rows"] and found["blanked"] < 0.07 * found["rows"], real.name
