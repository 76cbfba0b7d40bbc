"""Stops in simulated walks, and their absence from real healthy ones."""

from dataclasses import replace

import numpy as np
import pytest

from pdnet import read
from pdnet.datasets.simulator.body import Gait, smoothstep, walk
from tests.measures.corrupt import filmed, measured

FPS = 30
SLOW = Gait(speed_m_s=0.25, step_length_m=0.2)


def walked(duration_s, stops, gait=None, turn_s=None):
    """It stands during each (start, end) of `stops`, and turns round in the two seconds from `turn_s`."""
    gait = gait or Gait(speed_m_s=0.9, step_length_m=0.5)
    times = np.arange(duration_s * FPS) / FPS
    pace = np.ones(len(times))
    for start, end in stops:
        pace *= smoothstep((start + 0.1 - times) / 0.4) + smoothstep((times - end + 0.1) / 0.4)
    heading = 0 * times if turn_s is None else 180 * smoothstep((times - turn_s) / 2)
    body = walk(gait, gait.speed_m_s * pace, heading, FPS).sequence.to_layout("body25")
    return replace(body, keypoints=body.keypoints + np.random.default_rng(0).normal(0, 0.004, body.keypoints.shape))


def stops_of(task, body):
    (row,) = measured(task, filmed(body) if task == "walk" else body)
    return [row["stops"], row["stopped_s"], row["longest_stop_s"]]


@pytest.mark.parametrize("task", ["walk", "gait3d"])
def test_stops_are_counted_and_timed_without_the_standing_before_and_after(task):
    assert stops_of(task, walked(22, [(-1, 3), (6, 7.5), (10, 16), (19, 30)])) == pytest.approx([2, 7.5, 6], abs=0.3)
    assert stops_of(task, walked(18, [(7, 10)], SLOW)) == pytest.approx([1, 3, 3], abs=0.3)


@pytest.mark.parametrize("task", ["walk", "gait3d"])
def test_a_turn_a_brief_lull_and_a_gap_are_no_stops(task):
    assert stops_of(task, walked(14, [(2, 2.4), (5, 9)], turn_s=6)) == [0, 0, 0]
    body = walked(9, [])
    for lost in (np.nan, body.keypoints[119]):  # a tracker may also repeat the last pose that it saw
        points = body.keypoints.copy()
        points[120:165] = lost
        assert stops_of(task, replace(body, keypoints=points)) == [0, 0, 0]


def test_a_stop_in_a_short_pass_is_no_part_of_the_cadence():
    (row,) = measured("walk", filmed(walked(7, [(1.8, 4.8)])))
    assert row["stops"] == 1 and row["cadence_steps_per_min_mean"] == pytest.approx(60 * 0.9 / 0.5, rel=0.1)


def test_a_view_from_the_front_has_no_count_of_stops():
    (row,) = measured("gait3d", filmed(walked(9, [(3, 5)]), 70))
    assert np.isnan(row["stops"]) and "a stop looks like walking on" in row["doubts"]


@pytest.mark.slow
def test_real_healthy_walks_have_no_stops(real_data):
    paths = sorted(real_data.glob("koa_pd_nm/NM/**/*.npz"))[::4]
    assert {measured("walk", read(path))[0]["stops"] for path in paths} == {0}
