"""Frames in which nobody is seen say nothing, wherever they lie."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pdnet import PoseSequence, measure
from pdnet.datasets.simulator.body import Taps, smoothstep, tap, walk
from tests.measures.corrupt import filmed, measured
from tests.measures.test_doubts import USUAL, straight


def spliced(*parts):
    """A number stands for so many empty frames."""
    first = next(part for part in parts if isinstance(part, PoseSequence))
    empty = np.full_like(first.keypoints[:1], np.nan)
    points = [part.keypoints if isinstance(part, PoseSequence) else empty.repeat(part, axis=0) for part in parts]
    return PoseSequence(np.concatenate(points), first.joints, first.fps, first.units)


def turning():
    return walk(USUAL, np.full(90, 0.6), 180 * smoothstep(np.arange(90) / 60 - 0.25), 30).sequence


def recording(task):
    rng = np.random.default_rng(0)
    if task in ("tapping", "tremor"):
        return tap(Taps(frequency_hz=4, count=24), 30, rng)[0]
    body = turning() if task == "turn" else straight(length_m=3.2)
    body = replace(body, keypoints=body.keypoints + rng.normal(0, 0.001, body.keypoints.shape))
    return filmed(body) if task in ("walk", "gait2d") else body


@pytest.mark.parametrize("task", ["walk", "gait2d", "gait3d", "tapping", "turn", "tremor"])
def test_empty_frames_before_and_after_change_no_measure(task):
    pose = recording(task)
    (plain,), (padded,) = measured(task, pose), measured(task, spliced(60, pose, 300))
    if task == "turn":
        plain |= {name: plain[name] + 2 for name in ("start_s", "end_s")}
    pd.testing.assert_frame_equal(pd.DataFrame([padded]), pd.DataFrame([plain]), rtol=0.005, atol=1e-4)


@pytest.mark.parametrize("film", [filmed, lambda body: body])
def test_empty_frames_do_not_slow_a_trimmed_turn(film):
    pose = film(turning())
    plain, padded = (measure(each, task="turn", trimmed=True) for each in (pose, spliced(60, pose, 60)))
    pd.testing.assert_frame_equal(*(table.drop(columns=["start_s", "end_s"]) for table in (plain, padded)))


@pytest.mark.parametrize("task", ["walk", "gait3d"])
@pytest.mark.parametrize("resumes_at", [60, 90, 135])
def test_a_walker_who_is_unseen_on_the_way_keeps_their_pace(task, resumes_at):
    """They come back further on, where they left, or further back."""
    body = straight(length_m=9)
    body = spliced(body.frames(0, 90), 45, body.frames(resumes_at, None))
    (row,) = measured(task, body if task == "gait3d" else filmed(body))
    speed = row["velocity_m_s_mean"] if task == "gait3d" else row["speed_body_heights_s_mean"] * USUAL.height_m
    assert speed == pytest.approx(1.2, rel=0.01 if task == "gait3d" else 0.03)
    assert row["cadence_steps_per_min_mean"] == pytest.approx(109.1, rel=0.01) and not row["doubts"]


def test_a_hand_that_is_unseen_for_a_while_does_not_freeze():
    hand = recording("tapping")
    (row,) = measured("tapping", spliced(hand.frames(0, 80), 90, hand.frames(80, None)))
    assert row["freezes"] == 0 and row["frequency_hz_mean"] == pytest.approx(4, rel=0.01)


@pytest.mark.parametrize("task", ["walk", "gait2d"])
def test_a_track_that_leaps_from_a_false_figure_to_the_walker_makes_no_pass(task):
    seen = filmed(straight())
    figure = replace(seen, keypoints=seen.keypoints[[-1] * 20], confidence=None)
    (plain,), (row,) = measured(task, seen), measured(task, spliced(figure, 3, seen))
    names = ["cadence_steps_per_min_mean", *(["passes", "speed_body_heights_s_mean"] if task == "walk" else ["bouts"])]
    assert [row[name] for name in names] == pytest.approx([plain[name] for name in names], rel=0.01)
