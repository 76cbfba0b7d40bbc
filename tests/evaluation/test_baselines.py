from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from pdnet.datasets.prepared import SHORTCUTS
from pdnet.datasets.simulator.body import Taps, tap
from pdnet.evaluation.baselines import tuned
from pdnet.tasks.baselines import class_baselines, value_baselines
from pdnet.tasks.classification import Classification
from pdnet.transforms.base import summarise_pose, summarise_windows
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
        ("joint_mean_nose_x", {"posture", "movement", "movement_forest"}),
        ("joint_sd_nose_x", {"movement", "movement_forest"}),
    ],
)
def test_each_baseline_sees_its_own_columns(column, seeing):
    rng, labels = np.random.default_rng(0), np.arange(200) % 2
    rows = pd.DataFrame(rng.normal(size=(200, 6)), columns=[*SHORTCUTS, "joint_mean_nose_x", "joint_sd_nose_x"])
    rows = rows.assign(id=range(200), subject=range(200), target=labels.astype(str))
    rows[column] += 6 * labels
    found = class_baselines(rows[:100], rows[100:], Classification(("0", "1"), False))
    accuracy = (found["prediction"] == found["target"]).groupby(found["baseline"]).mean()
    assert len(accuracy) == 6 and set(accuracy.index[accuracy > 0.95]) == set(accuracy.index[accuracy > 0.65]) == seeing


def test_ranks_undo_the_scale_of_each_folds_baseline():
    """A fit on many people is far surer than one on few."""
    rng, labels, scoring = np.random.default_rng(0), np.arange(200) % 2, Classification(("0", "1"), False)
    rows = pd.DataFrame(0.0, range(200), SHORTCUTS).assign(id=range(200), subject=range(200), target=labels.astype(str))
    rows["joint_mean_nose_x"] = rng.normal(size=200) + 2 * labels
    few, many = (class_baselines(rows[:count], rows[150:], scoring, ranked=True) for count in (16, 150))
    gaps = (few[["p_1", "rank_1"]] - many[["p_1", "rank_1"]])[few["baseline"] == "posture"].abs().mean()
    assert gaps["rank_1"] < 0.6 * gaps["p_1"]


def samples(x, targets, prefix="joint_sd_", each=1):
    rows = pd.DataFrame(x).add_prefix(prefix).assign(**dict.fromkeys(SHORTCUTS, 0.0))
    return rows.assign(id=range(len(x)), subject=np.arange(len(x)) // each, target=np.asarray(targets).astype(str))


def errors(found):
    return (found["prediction"].astype(float) - found["target"].astype(float)).abs().groupby(found["baseline"]).mean()


def baselines_of(task, train, test, ranked=False):
    if task == "values":
        return value_baselines(train, test, train)
    return class_baselines(train, test, Classification(("0", "1"), False), ranked=ranked)


@pytest.mark.parametrize("task", ["classes", "values"])
@pytest.mark.parametrize(("prefix", "name"), [("joint_sd_", "movement"), ("band_power_", "band_powers")])
def test_the_forest_finds_what_no_line_can(task, prefix, name):
    x = np.random.default_rng(0).normal(size=(300, 2))
    rows = samples(x, (x[:, 0] * x[:, 1] > 0).astype(int), prefix)
    found = errors(baselines_of(task, rows[:200], rows[200:]))
    assert found[f"{name}_forest"] < 0.2 and found[name] > 0.35


def test_the_penalty_follows_the_signal():
    """Without noise, the weakest penalty is the best."""
    x = np.random.default_rng(0).normal(size=(160, 20))
    rows = samples(x, x.sum(axis=1))
    assert errors(baselines_of("values", rows[:60], rows[60:]))["movement"] < 0.1
    rows = samples(x, (x[:, 0] > 0).astype(int))
    found = baselines_of("classes", rows[:60], rows[60:])
    sure = LogisticRegression(C=1, class_weight="balanced").fit(x[:60], x[:60, 0] > 0).predict_proba(x[60:])[:, 1]
    assert np.abs(found["p_1"][found["baseline"] == "movement"] - sure).mean() < 0.03


def test_tuning_holds_out_whole_people_and_each_once():
    subjects = pd.Series(np.random.default_rng(0).integers(9, size=80))

    def error(candidate, splits):
        assert sorted(np.concatenate([held for _, held in splits])) == list(range(80))
        assert all(set(subjects[fitted]).isdisjoint(subjects[held]) for fitted, held in splits)
        return np.full(80, abs(candidate - 2))

    assert tuned([1, 2, 3], error, subjects) == 2
    assert tuned([1, 2, 3], error, subjects % 5) == 1


def test_tuning_leaves_the_first_setting_only_for_a_clear_gain():
    subjects = pd.Series(range(8))
    losses = {"first": np.ones(8), "lucky": np.array([0, 0, 0, 0, 2, 2, 2, 1]), "better": np.full(8, 0.9)}
    assert tuned(["first", "lucky"], lambda name, _: losses[name], subjects) == "first"
    assert tuned(list(losses), lambda name, _: losses[name], subjects) == "better"


@pytest.mark.parametrize("task", ["classes", "values"])
@pytest.mark.parametrize("people", [2, 7])
def test_a_test_label_changes_no_baseline_even_with_a_class_of_one_person(task, people):
    x = np.random.default_rng(0).normal(size=(2 * people + 6, 3))
    rows = samples(x, [1, 1, *[0] * (len(x) - 2)], each=2)
    true, spoiled = (baselines_of(task, rows[:-6], rows[-6:].assign(target=label), True) for label in "01")
    assert not true.isna().any(axis=None)
    pd.testing.assert_frame_equal(true.drop(columns="target"), spoiled.drop(columns="target"), check_exact=True)
