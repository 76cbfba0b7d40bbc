import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pdnet.errors import PdnetError
from pdnet.skeleton import LAYOUTS, PoseSequence
from pdnet.skeleton.anatomy import canonical_name

# Joint counts and a few indices, from each format's own documentation.
KNOWN = {
    "coco17": (17, {5: "left_shoulder", 16: "right_ankle"}),
    "h36m17": (17, {1: "right_hip", 6: "left_ankle", 11: "left_shoulder", 16: "right_wrist"}),
    "body25": (25, {4: "right_wrist", 8: "pelvis", 19: "left_big_toe", 24: "right_heel"}),
    "body25b": (25, {5: "left_shoulder", 17: "neck", 21: "left_heel"}),
    "halpe26": (26, {19: "pelvis", 21: "right_big_toe", 24: "left_heel"}),
    "coco_wholebody": (133, {19: "left_heel", 91: "left_hand_root", 132: "right_pinky_tip"}),
    "mediapipe_pose": (33, {11: "left_shoulder", 24: "right_hip", 31: "left_big_toe"}),
    "mediapipe_hand": (21, {4: "thumb_tip", 8: "index_finger_tip"}),
    "openpose18": (18, {1: "neck", 8: "right_hip", 13: "left_ankle", 14: "right_eye", 17: "left_ear"}),
    "halpe136": (136, {19: "pelvis", 26: "face_0", 94: "left_hand_root", 135: "right_pinky_tip"}),
    "kinect25": (
        25,
        {0: "pelvis", 4: "left_shoulder", 10: "right_wrist", 14: "left_ankle", 20: "neck", 24: "right_thumb"},
    ),
}


def random_pose(name):
    joints = LAYOUTS[name].joints
    return PoseSequence(np.random.default_rng(0).normal(size=(4, len(joints), 2)), joints, 30, "px")


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout_matches_its_definition(name):
    layout, (count, known) = LAYOUTS[name], KNOWN[name]
    assert len(layout.joints) == count
    assert {index: layout.joints[index] for index in known} == known
    mirror = np.array(layout.mirror)
    assert (mirror[mirror] == np.arange(count)).all()
    lefts = [index for index, joint in enumerate(layout.joints) if joint.startswith("left_")]
    assert [layout.joints[i] for i in mirror[lefts]] == [layout.joints[i].replace("left", "right") for i in lefts]
    assert bool(lefts) == (name != "mediapipe_hand")
    assert {frozenset(mirror[list(edge)]) for edge in layout.edges} == set(map(frozenset, layout.edges))
    graph = coo_array((np.ones(len(layout.edges)), np.array(layout.edges).T), shape=(count, count))
    assert connected_components(graph)[0] == 1 + sum(joint.startswith("face") for joint in layout.joints)


def test_conversion_goes_by_name_and_derives_midpoints():
    coco = random_pose("coco17")
    h36m = coco.to_layout("h36m17", allow_missing=True)
    np.testing.assert_array_equal(h36m.keypoints[:, 6], coco.keypoints[:, 15])
    np.testing.assert_allclose(h36m.keypoints[:, 0], coco.keypoints[:, [11, 12]].mean(axis=1))
    assert not h36m.visible[:, 10].any()
    with pytest.raises(PdnetError, match="no head_top"):
        coco.to_layout("h36m17")


@pytest.mark.parametrize("fps", [0, -30, np.nan, 1e6])
def test_impossible_frame_rate_is_refused(fps):
    with pytest.raises(PdnetError, match="frame rate"):
        PoseSequence(np.zeros((2, 1, 2)), ["nose"], fps, "px")


def test_joint_spellings():
    names = ["LBigToe", "right ankle", "MidHip", "l_wrist", "Paw"]
    assert list(map(canonical_name, names)) == ["left_big_toe", "right_ankle", "pelvis", "left_wrist", "Paw"]
