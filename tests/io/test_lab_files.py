"""Motion capture: lost markers, flat files, marker names and C3D."""

import json
import struct
import warnings
from dataclasses import replace
from pathlib import Path

import c3d
import numpy as np
import pytest

from pdnet import PdnetError, read
from pdnet.io import read_keypoints, write_keypoints
from pdnet.io.trc import write_trc
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import both, standard_joint_names
from tests.support import pdnet, refusal, simulated_body, simulated_hand, simulated_walk

BODY = simulated_body().frames(0, 60)
PICTURE = simulated_walk(passes=1, layout="coco17").observed.frames(0, 40)


def trc(points, names=BODY.joints, units="m", path="walk.trc"):
    write_trc(Path(path), PoseSequence(points, names, 30, units))
    return path


def with_z(points, z=0.0):
    return np.dstack([points, np.zeros_like(points[..., 0]) + z])


def test_markers_at_zero_are_missing(caplog):
    points, hidden = BODY.keypoints + 1, np.zeros(BODY.visible.shape, bool)
    hidden[5:9, 3] = hidden[20] = hidden[:, BODY.joints.index("pelvis")] = True
    points[hidden] = 0
    np.testing.assert_array_equal(read(trc(points)).visible, ~hidden)
    assert f"{hidden.sum()} points at (0, 0, 0)" in caplog.text


@pytest.mark.parametrize(("pose", "root"), [(BODY, "pelvis"), (simulated_hand(), "wrist")])
def test_a_root_at_zero_is_kept(pose, root):
    points, hidden = pose.keypoints - pose.joint(root)[:, None], ~pose.visible
    hidden[7] = hidden[:, -1] = True
    points[hidden] = 0
    np.save("a.npy", points)
    np.testing.assert_array_equal(read("a.npy", layout=pose.joints, fps=30, channels="xyz").visible, ~hidden)


def test_an_own_archive_opens_unchanged(caplog):
    points = BODY.keypoints * [1, 1, 0]
    points[3, 4] = 0
    write_keypoints("a.npz", PoseSequence(points, ["L.Knee", *map(str, range(len(BODY.joints) - 1))], 30, "m"))
    for pose in (read("a.npz"), read_keypoints("a.npz")):
        np.testing.assert_array_equal(pose.keypoints, points.astype(np.float32))
        assert pose.joints[0] == "L.Knee" and pose.has("left_knee") and not caplog.text


@pytest.mark.parametrize("pose", [PICTURE, simulated_hand(dimensions=2)])
def test_2d_comes_back_from_trc(pose):
    pose = replace(pose, keypoints=pose.keypoints + 2000)
    write_trc(Path("a.trc"), pose)
    np.testing.assert_allclose(read("a.trc").keypoints, pose.keypoints, rtol=1e-6)
    assert read("a.trc").units == "px"


def test_sports2d_is_2d_with_y_down(caplog):
    pixels = trc(with_z(PICTURE.keypoints), PICTURE.joints)
    for pose in (read(pixels), read(pixels, units="px")):
        np.testing.assert_allclose(pose.keypoints, PICTURE.keypoints, rtol=1e-6)
        assert pose.units == "px"
    assert "so it is read as pixels" in caplog.text and "units=px is used, not the file's own (m)" in caplog.text
    metres = (PICTURE.keypoints - [0, 900]) / 250
    for name, z in (("a.trc", 0), ("a_Sports2D_m_person00.trc", np.linspace(-0.2, 0.2, 17))):
        pose = read(trc(with_z(metres * [1, -1], z), PICTURE.joints, path=name))
        np.testing.assert_allclose(pose.keypoints, metres, atol=1e-5)
        assert pose.units == "m"


def test_units_give_way_only_where_no_body_would_fit(caplog):
    assert read(trc(BODY.keypoints * 1000), units="mm").units == "mm"
    assert read(trc(BODY.keypoints * 1000, units="mm"), units="m").units == "mm"
    assert "the file's own units (mm) are used, not units=m" in caplog.text


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("left_knee", "L.Knee KNEE_LEFT LKNE KneeLeft knee_l l-knee Anna:LKNE LKJC PoseLandmark.LEFT_KNEE"),
        ("right_ankle", "RANK R_Ankle ankle.R RIGHTANKLE"),
        ("right_big_toe", "RTOE R.Toe.Tip RIGHT_FOOT_INDEX"),
        ("left_heel", "LHEE LCAL"),
        ("right_thumb_tip", "RightThumbTip right_hand_thumb_tip THUMB_TIP_R right_thumb4"),
        ("index_finger_tip", "index_tip HandLandmark.INDEX_FINGER_TIP forefinger4"),
        (None, "heel rear left_foot paw_l root R.ASIS L.Knee.Med"),
    ],
)
def test_spellings(ours, theirs):
    assert [standard_joint_names([name])[0] for name in theirs.split()] == [ours or name for name in theirs.split()]


def test_the_best_of_two_names_is_the_joint():
    assert standard_joint_names(["LKNE", "LKJC", "a:RKNE", "b:RKNE"]) == ("LKNE", "left_knee", "a:RKNE", "b:RKNE")


def marker_set():
    """Markers around the simulated joints, with the pelvis as Bell's regression has it."""
    markers, across = {}, BODY.joint("right_hip") - BODY.joint("left_hip")
    width = np.linalg.norm(across, axis=1, keepdims=True)
    right, width = across / width, width / 0.72
    forward = np.cross([0, 0, 1], right)
    front = BODY.joint("pelvis") + width * (0.19 * forward + 0.3 * np.cross(right, forward))
    for letter, side, outward in (("L", "left", -right), ("R", "right", right)):
        knee, ankle = BODY.joint(f"{side}_knee"), BODY.joint(f"{side}_ankle")
        markers |= {
            f"{letter}ASI": front + width * outward / 2,
            f"{letter}PSI": front - 0.15 * forward + 0.04 * outward,
        }
        markers |= {f"{letter}KNE": knee + 0.05 * outward, f"{letter}KNM": knee - 0.05 * outward}
        markers |= {f"{letter}.Ankle.Lat": ankle + 0.03 * outward, f"{letter}.Ankle.Med": ankle - 0.03 * outward}
    return markers | {"C7": BODY.joint("neck") - 0.06 * forward, "CLAV": BODY.joint("neck") + 0.06 * forward}


@pytest.mark.parametrize("axes", [[1, 1, 1], [1, -1, 1]])
def test_joints_are_estimated_from_markers(axes, caplog):
    markers, joints = marker_set(), ("neck", "pelvis", *both("hip", "knee", "ankle"))
    pose = read(trc(np.stack(list(markers.values()), 1) * axes, list(markers)))
    np.testing.assert_allclose(pose.select(joints).keypoints, BODY.select(joints).keypoints * axes, atol=3e-3)
    assert "left_hip by Bell's regression on LASI" in caplog.text and "midway between LKNE and LKNM" in caplog.text


def test_a_medial_marker_that_was_taken_off_is_done_without(caplog):
    markers = marker_set()
    markers["LKNM"] *= 0
    pose = read(trc(np.stack(list(markers.values()), 1), list(markers)))
    np.testing.assert_allclose(pose.joint("left_knee"), markers["LKNE"], atol=1e-5)
    assert "left_knee at LKNE" in caplog.text


def test_other_names_are_listed_and_can_be_mapped():
    theirs = {"left_ankle": "L.Foot", "right_ankle": "Knöchel"}
    path = trc(BODY.keypoints, [theirs.get(joint, joint) for joint in BODY.joints])
    with pytest.raises(PdnetError, match=r"It has .*Knöchel.* \+joints.L.Foot=left_ankle"):
        read(path).joint("left_ankle")
    assert read(path, joints={name: joint for joint, name in theirs.items()}).joints == BODY.joints
    pdnet("convert", f"input={path}", "output=a.npz", "+joints.l foot=left_ankle", "+joints.Knöchel=right_ankle")
    assert read("a.npz").joints == BODY.joints
    swapped = read("a.npz", joints={"left_knee": "right_knee", "right_knee": "left_knee"})
    np.testing.assert_allclose(swapped.joint("left_knee"), BODY.joint("right_knee"), atol=1e-5)


def test_mmposes_3d_names_are_human36m():
    body = BODY.to_layout("h36m17", allow_missing=True)
    theirs = {"pelvis": "root", "neck": "thorax", "nose": "neck_base", "head_top": "head"}
    names = [theirs.get(joint, joint.replace("ankle", "foot")) for joint in body.joints]
    frames = [
        {"frame_id": number, "instances": [{"keypoints": points, "keypoint_scores": [1] * 17}]}
        for number, points in enumerate(body.keypoints.tolist())
    ]
    meta = {"keypoint_id2name": dict(enumerate(names))}
    Path("a.json").write_text(json.dumps({"meta_info": meta, "instance_info": frames}))
    pose = read("a.json", fps=30)
    assert pose.layout.name == "h36m17"
    np.testing.assert_array_equal(pose.select(names).keypoints, body.keypoints)


def write_c3d(path, scale=-1.0):
    """In mm, with a marker lost in frame 4, an unlabelled point, an angle and a force plate."""
    points = np.zeros((len(BODY), len(BODY.joints) + 2, 5), np.float32)
    points[:, :-2, :3], points[4, 2, 3] = BODY.keypoints * 1000, -1
    writer = c3d.Writer(point_rate=60, point_scale=scale, analog_rate=600)
    writer.add_frames([(frame, np.ones((2, 10))) for frame in points])
    writer.set_point_labels([*(f"Anna:{joint}" for joint in BODY.joints), "*31", "LKneeAngles"])
    writer.set_analog_labels(["Fx", "Fy"])
    writer.point_group.add_str("ANGLES", "", "LKneeAngles", 11, 1)
    with Path(path).open("wb") as file, warnings.catch_warnings(action="ignore"):
        writer.write(file)
    content = Path(path).read_bytes()
    for whole, rate in ((60, 59.94), (600, 599.4)):  # the library cannot write these rates
        content = content[:2048].replace(struct.pack("f", whole), struct.pack("f", rate)) + content[2048:]
    Path(path).write_bytes(content)
    return Path(path)


@pytest.mark.parametrize("scale", [-1.0, 0.5])
def test_c3d_gives_its_markers(scale):
    pose, true = read(write_c3d("a.c3d", scale)), BODY.keypoints * 1000
    true[4, 2] = np.nan
    assert (pose.joints, pose.fps, pose.units) == (BODY.joints, 59.94, "mm")
    np.testing.assert_allclose(pose.keypoints, true, atol=0.5)


def test_a_bad_c3d_names_its_file_and_cause(caplog):
    path = write_c3d("a.c3d")
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    assert len(read(path)) < 30 and "it declares 60 frames" in caplog.text
    for content, cause in (
        (whole[:600], "damaged"),
        (b"frame,x", "not a C3D"),
        (whole[:20] + struct.pack("f", 30) + whole[24:], "different rates"),
        (whole[:2] + struct.pack("H", 9), "dam"),
    ):
        path.write_bytes(content)
        with pytest.raises(PdnetError, match=f"^a.c3d: .*{cause}"):
            read(path)
    with path.open("wb") as file:
        file.truncate(2**30)
    assert "limit of 512 MiB" in refusal("convert", "input=a.c3d", "output=a.npz")


def test_estimates_are_near_a_real_labs_own_joint_centres(real_data):
    pose = read(real_data / "formats/dataWithBlanksForMissingMarkers.trc")
    joints = both("knee", "ankle")
    markers = pose.select([name for name in pose.joints if name not in joints])
    errors = np.linalg.norm(markers.select(joints).keypoints - pose.select(joints).keypoints, axis=-1)
    assert np.nanmedian(errors, axis=0).max() < 1  # mm


def test_a_subjects_prefix_and_qualisys_shoulders():
    markers = {"left_knee": "LKNE", "right_knee": "RKNE", "left_shoulder": "L_SAE", "right_heel": "R_FCC"}
    body = BODY.select(list(markers))
    for prefix in ("S01_", "Sub 2.b-"):
        names = [prefix + name for name in markers.values()]
        write_trc(Path("a.trc"), PoseSequence(body.keypoints, names, 30, "m"))
        np.testing.assert_allclose(read("a.trc").select(list(markers)).keypoints, body.keypoints, atol=1e-6)
    two = [prefix + name for prefix in ("S01_", "S02_") for name in markers.values()]
    assert not PoseSequence(np.tile(body.keypoints, (1, 2, 1)), two, 30, "m").has("left_knee")
