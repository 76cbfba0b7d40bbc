"""The graph's preprocessing against pdnet's own, without a network."""

import numpy as np
import pytest

from pdnet.inference.synthetic import synthetic_recording
from pdnet.skeleton import PoseSequence
from pdnet.transforms.steps import RawStatus
from tests.raw import PIPELINES, damaged, twins


@pytest.mark.parametrize(
    "name", [name if name in ("walk", "turn") else pytest.param(name, marks=pytest.mark.slow) for name in PIPELINES]
)
def test_the_graph_prepares_a_recording_as_pdnet_does(name):
    pair, rng = twins(name), np.random.default_rng(0)
    whole = [pair.simulated(person) for person in range(2)]
    made_up = synthetic_recording(pair.recording.pose.joints, pair.recording.dimensions, 25, 6)
    assert {pair.compare(pose) for pose in (*whole, made_up)} == {RawStatus.OK}
    statuses = [pair.compare(damaged(whole[index % 2], rng)) for index in range(30)]
    assert 3 <= statuses.count(RawStatus.OK) < 30


@pytest.mark.parametrize("name", ["walk", "turn", pytest.param("passes in 3D", marks=pytest.mark.slow)])
def test_each_unusable_recording_has_its_status(name):
    pair = twins(name)
    pose = pair.simulated(0).select(pair.recording.pose.joints)
    points, flat = pose.keypoints, pair.recording.dimensions == 3
    for frames in (0, 1, 2, 10):
        assert pair.status(pose.frames(0, frames)) == RawStatus.TOO_SHORT
    glimpse = pose.confidence * (np.arange(len(pose)) // 5 == 10)[:, None]
    assert pair.status(pose, confidence=glimpse) == RawStatus.TOO_SHORT
    for fps in (0, -30, 0.5, 2001, np.nan, np.inf):
        assert pair.status(pose, fps=np.array(fps, float)) == RawStatus.BAD_INPUT
    assert pair.status(pose, confidence=pose.confidence[:1]) == RawStatus.BAD_INPUT
    for value in (np.nan, np.inf):
        assert pair.status(pose, keypoints=np.full_like(points, value)) == RawStatus.NOBODY
    for value in (0, np.nan):
        assert pair.status(pose, confidence=np.full_like(pose.confidence, value)) == RawStatus.NOBODY
    assert pair.status(pose, keypoints=np.zeros_like(points)) == RawStatus.NO_SIZE
    hours = PoseSequence(np.resize(points, (14_401, *points.shape[1:])), pose.joints, 30, "px")
    assert pair.status(hours, fps=np.array(1.0)) == RawStatus.TOO_LONG
    if name == "turn":
        assert pair.status(pose.select(pose.joints[:-2])) == RawStatus.JOINT_UNSEEN
        assert pair.status(hours.frames(0, 4200)) == RawStatus.TOO_LONG
    else:
        assert pair.status(pose, keypoints=points - pose.joint("pelvis")[:, None]) == RawStatus.NO_PASS
    if flat:
        assert pair.status(pose, keypoints=points * np.float32([1, 0, 1])) == RawStatus.FLAT
        sideless = [joint for joint in pose.joints if joint not in ("left_hip", "left_shoulder")]
        assert pair.status(pose.select(sideless)) == RawStatus.NO_ORIENTATION
