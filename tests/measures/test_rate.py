from dataclasses import replace

import numpy as np
import pytest

from pdnet import PoseSequence
from pdnet.datasets.simulator.body import Taps, tap
from pdnet.datasets.simulator.examples import example_turn, example_walk
from pdnet.measures.quality import frame_rate_doubts
from tests.measures.corrupt import measured
from tests.support import simulated_walk


@pytest.mark.parametrize("person", range(3))
def test_a_walk_bears_out_its_own_rate_and_no_other(person):
    for pose in (example_walk(person).frames(0, 400), simulated_walk(person, passes=1).motion.sequence):
        assert not frame_rate_doubts(pose)
        assert "too high" in frame_rate_doubts(replace(pose, fps=2 * pose.fps))[0].reason
        assert "too low" in frame_rate_doubts(replace(pose, fps=pose.fps / 2))[0].reason


@pytest.mark.parametrize("task", ["walk", "gait2d"])
@pytest.mark.parametrize("fps", [15, 60])
def test_the_sample_walk_at_a_wrong_rate_has_no_times(task, fps):
    (row,) = measured(task, replace(example_walk(1).frames(0, 400), fps=fps))
    knee = row["knee_angle_deg_mean" if task == "walk" else "left_knee_angle_deg_mean"]
    assert "frame rate" in row["doubts"] and np.isnan(row["cadence_steps_per_min_mean"]) and 130 < knee < 180


def test_what_is_no_walk_says_nothing_of_its_rate():
    rng = np.random.default_rng(0)
    body = example_walk(0).frames(0, 120)
    others = [example_turn(0), tap(Taps(), 30, rng)[0], body.frames(0, 1), body.select(["left_wrist", "neck"])]
    for dimensions in (2, 3):
        noise = rng.normal(0, 50, (120, len(body.joints), dimensions))
        once = np.where(np.arange(120)[:, None, None] == 7, noise, np.nan)
        for points in (noise, noise[[0] * 120], once, np.ones_like(noise)):
            others.append(PoseSequence(points, body.joints, 30, "px"))
    for pose in others:
        for fps in (15, 30, 60):
            assert frame_rate_doubts(replace(pose, fps=fps)) == []
