from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pdnet.datasets.prepared import SHORTCUTS
from pdnet.datasets.simulator.hand import Taps, tap
from pdnet.preprocess.summary import summarise_pose, summarise_windows
from pdnet.tasks.classes.baselines import class_baselines
from pdnet.tasks.classes.scoring import ClassesScoring
from tests.support import simulated_walk


def test_a_joint_is_taken_from_the_root_which_keeps_its_path():
    path = np.c_[np.arange(4.0), np.zeros(4)]
    points = np.stack([path, path + np.c_[np.full(4, 2), [1, -1, 1, -1]]], axis=1)[None]
    found = summarise_windows(points, np.ones((1, 4, 2)), ["pelvis", "nose"], 0)
    expected = {"joint_mean_nose_x": 2, "joint_sd_nose_y": 1, "joint_sd_pelvis_x": np.arange(4).std()}
    assert found == pytest.approx(dict.fromkeys(found, 0) | expected) and len(found) == 8


@pytest.mark.parametrize("part", ["body", "hand"])
def test_place_and_size_in_the_picture_make_no_difference(part):
    pose = simulated_walk().observed if part == "body" else tap(Taps(3, 0.08, 4), 30, np.random.default_rng(0))[0]
    found = summarise_pose(pose)
    assert max(found.values()) > 0.1
    assert summarise_pose(replace(pose, keypoints=3 * pose.keypoints + 5)) == pytest.approx(found, abs=1e-3)


@pytest.mark.parametrize(
    ("column", "seeing"),
    [
        ("duration_s", {"shortcut"}),
        ("fps", {"shortcut", "shortcut_without_duration"}),
        ("joint_mean_nose_x", {"posture", "movement"}),
        ("joint_sd_nose_x", {"movement"}),
    ],
)
def test_each_baseline_sees_its_own_columns(column, seeing):
    rng, labels = np.random.default_rng(0), np.arange(200) % 2
    rows = pd.DataFrame(rng.normal(size=(200, 6)), columns=[*SHORTCUTS, "joint_mean_nose_x", "joint_sd_nose_x"])
    rows = rows.assign(id=range(200), subject=range(200), target=labels.astype(str))
    rows[column] += 6 * labels
    found = class_baselines(rows[:100], rows[100:], ClassesScoring(("0", "1"), False))
    accuracy = (found["prediction"] == found["target"]).groupby(found["baseline"]).mean()
    assert len(accuracy) == 5 and set(accuracy.index[accuracy > 0.95]) == set(accuracy.index[accuracy > 0.65]) == seeing


def test_ranks_undo_the_scale_of_each_folds_baseline():
    """A fit on many people is far surer than one on few."""
    rng, labels, scoring = np.random.default_rng(0), np.arange(200) % 2, ClassesScoring(("0", "1"), False)
    rows = pd.DataFrame(0.0, range(200), SHORTCUTS).assign(id=range(200), subject=range(200), target=labels.astype(str))
    rows["joint_mean_nose_x"] = rng.normal(size=200) + 2 * labels
    few, many = (class_baselines(rows[:count], rows[150:], scoring, ranked=True) for count in (16, 150))
    gaps = (few[["p_1", "rank_1"]] - many[["p_1", "rank_1"]])[few["baseline"] == "posture"].abs().mean()
    assert gaps["rank_1"] < 0.6 * gaps["p_1"]
