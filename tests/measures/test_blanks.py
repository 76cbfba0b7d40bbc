"""A measure that is blank for want of a joint says so."""

from dataclasses import replace

import numpy as np
import pytest

import pdnet
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import HAND, both, limb
from tests.support import simulated_body, simulated_hand, simulated_walk


def without(pose, *joints):
    return pose.select([joint for joint in pose.joints if joint not in joints])


def hidden(pose, *joints):
    return replace(pose, keypoints=np.where(np.isin(pose.joints, joints)[:, None], np.nan, pose.keypoints))


@pytest.mark.parametrize(("lose", "cause"), [(without, "it has no"), (hidden, "it seldom or never shows")])
def test_gait3d_without_a_toe(lose, cause, caplog):
    row = pdnet.measure(lose(simulated_body(), "left_big_toe"), task="gait3d").iloc[0]
    assert np.isnan(row["left_ankle_angle_deg_mean"]) and 70 < row["right_ankle_angle_deg_mean"] < 110
    assert f": left_ankle_angle_deg cannot be measured, since {cause} left_big_toe" in caplog.text
    assert caplog.text.count("cannot be measured") == 1 and not row["doubts"]


def test_every_blank_of_a_walk_is_explained(caplog):
    walk = simulated_walk(passes=2, layout="body25").observed
    pdnet.measure(walk, task="walk")
    assert "cannot be measured" not in caplog.text
    row = pdnet.measure(without(walk, "nose", *both("wrist", "big_toe")), task="walk").iloc[0]
    blank = {name.removesuffix("_mean") for name in row.index[row.isna()] if name.endswith("_mean")}
    notes = [message.rpartition(": ")[2].partition(" cannot be measured, since ") for message in caplog.messages]
    causes = {name: cause for names, _, cause in notes if cause for name in names.split(", ")}
    assert set(causes) == blank
    assert causes["arm_swing_body_heights"] == "it has no left_wrist, right_wrist"
    assert causes["neck_angle_deg"] == "it has no nose"


def test_tremor_with_one_wrist(caplog):
    pdnet.measure(without(simulated_body(), "left_wrist"), task="tremor")
    assert "asymmetry cannot be measured, since it has no left_wrist" in caplog.text


def test_tapping_without_a_fingertip(caplog):
    hand = simulated_hand().select(HAND, allow_missing=True)
    points = np.concatenate([hand.keypoints, hand.keypoints + 0.3], axis=1)
    hands = PoseSequence(points, limb("left", *HAND) + limb("right", *HAND), hand.fps, hand.units)
    assert list(pdnet.measure(hidden(hands, "left_thumb_tip"), task="tapping")["hand"]) == ["right"]
    assert "the left hand cannot be measured, since it seldom or never shows left_thumb_tip" in caplog.text
    with pytest.raises(pdnet.PdnetError, match="seldom or never shows thumb_tip"):
        pdnet.measure(hidden(hand, "thumb_tip"), task="tapping")


def test_a_turn_without_shoulders_is_refused():
    with pytest.raises(pdnet.PdnetError, match="left_shoulder"):
        pdnet.measure(without(simulated_body(), *both("shoulder")), task="turn")
