"""Vicon Nexus, NTU RGB+D, Azure Kinect, MoveNet, and the faults of real TRC files."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from pdnet import PdnetError, read, write_keypoints
from pdnet.io.formats import detect_format
from pdnet.io.trc import write_trc
from pdnet.skeleton import LAYOUTS, PoseSequence
from pdnet.skeleton.anatomy import both, standard_joint_names
from pdnet.transforms.base import pose_of
from tests.io.test_lab_files import write_c3d
from tests.support import simulated_body, simulated_walk

BODY = simulated_body().frames(0, 40)
FRAMES = len(BODY)
LEGS = both("hip", "knee", "ankle", "big_toe")
LABELS = {
    side[0].upper() + label: f"{side}_{part}"
    for side in ("left", "right")
    for label, part in (("HJC", "hip"), ("KNE", "knee"), ("ANK", "ankle"), ("TOE", "big_toe"))
}
MARKERS = {label: 1000 * BODY.joint(joint) for label, joint in LABELS.items()}
ASIDE = np.array([0, 2.0, 0])


def assert_legs(pose, expected_m, units="mm"):
    assert (pose.units, len(pose)) == (units, FRAMES)
    np.testing.assert_allclose(pose.select(LEGS).keypoints / {"mm": 1000, "m": 1}[units], expected_m, atol=1e-4)


def legs():
    return BODY.select(LEGS).keypoints


def section(title, tracks, rate=120, unit="mm", axes="XYZ", first=1):
    """`tracks` are (label, [frame, 3]) pairs."""
    values = np.concatenate([track for _, track in tracks], axis=1)
    return [
        [title],
        [rate],
        ["", "", *(cell for label, _ in tracks for cell in (label, "", ""))],
        ["Frame", "Sub Frame", *list(axes) * len(tracks)],
        ["", "", *[unit] * values.shape[1]],
        *([first + i, 0, *("" if np.isnan(v) else round(float(v), 3) for v in row)] for i, row in enumerate(values)),
        [],
    ]


def of_subject(name, markers=MARKERS):
    return [(f"{name}:{label}", track) for label, track in markers.items()]


def write_rows(rows, path="walk.csv", separator=",", decimal=".", encoding="utf-8", padded=False):
    if path.endswith(".xlsx"):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        return path
    width = max(map(len, rows)) * padded
    lines = [separator.join([*map(str, row), *[""] * (width - len(row))]) for row in rows]
    Path(path).write_text("\n".join(lines).replace(".", decimal) + "\n", encoding=encoding)
    return path


def whole_export():
    """The hips are model outputs, as Plug-in Gait leaves them, and the left toe has a gap."""
    markers = {label: track.copy() for label, track in MARKERS.items() if "HJC" not in label}
    markers["LTOE"][10:13] = np.nan
    hips = {label: track for label, track in MARKERS.items() if "HJC" in label}
    other = np.ones((FRAMES, 3))
    events = [["Events"], [120], ["Subject", "Context", "Name", "Time (s)"], ["P 1", "Left", "Foot Strike", 0.2], []]
    return [
        *events,
        *section("Devices", [("Plate - Force", other)], 1200, "N", ["Fx", "Fy", "Fz"]),
        *section("Model Outputs", of_subject("P 1", hips | {"CentreOfMass": other})),
        *section("Trajectories", [*of_subject("P 1", markers), ("Stick:Top", other), ("*12", other)]),
    ]


@pytest.mark.parametrize(
    "saved",
    [
        {},
        {"padded": True, "encoding": "utf-8-sig"},
        {"padded": True, "separator": ";", "decimal": ","},
        {"path": "walk.txt", "separator": "\t", "encoding": "utf-16"},
        {"path": "walk.xlsx"},
    ],
)
def test_nexus_gives_its_markers_with_their_rate_and_unit(saved, caplog):
    pose = read(write_rows(whole_export(), **saved))
    expected = legs()
    expected[10:13, LEGS.index("left_big_toe")] = np.nan
    assert_legs(pose, expected)
    assert pose.fps == 120 and set(pose.joints) == set(LEGS)
    assert "no marker is named as a part of the body: Stick" in caplog.text


def test_nexus_keeps_absent_frames_and_leaves_out_speeds_and_unseen_markers(caplog):
    more = [("A:LKJC", np.nan * MARKERS["LKNE"]), ("A:LKNE", MARKERS["LKNE"] + 5)]
    rows = section("Trajectories", of_subject("A") + more, first=301)
    rows[3][-3:] = ["X'", "Y'", "Z'"]
    rows[4][-3:] = ["mm/s"] * 3
    del rows[5 + 20]
    expected = legs()
    expected[20] = np.nan
    assert_legs(read(write_rows([["Model Outputs"], [120], [], *rows])), expected)
    assert "never seen: LKJC" in caplog.text


def test_each_subject_of_nexus_is_a_person(caplog):
    smaller = {label: 0.8 * track + 1000 * ASIDE for label, track in MARKERS.items()}
    path = write_rows(section("Trajectories", of_subject("02", smaller) + of_subject("01")))
    people = sorted((read(path, person=number) for number in (1, 2)), key=lambda pose: pose.keypoints[..., 1].mean())
    assert_legs(people[0], legs())
    assert_legs(people[1], 0.8 * legs() + ASIDE)
    assert "subject 01" in caplog.text and "subject 02" in caplog.text


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (section("Model Outputs", of_subject("A")), "no section Trajectories, only Model Outputs"),
        (section("Trajectories", of_subject("A")) * 2, "the section Trajectories repeats"),
        (section("Trajectories", of_subject("A"), unit="deg"), "line 5: expected A:LHJC in one of mm, cm, m"),
        (section("Trajectories", of_subject("A"))[:5], "line 1: expected this title to be followed by a rate"),
        ([*section("Trajectories", of_subject("A")), [3, 0, 1, 2, 3]], "line 47: expected a frame number of its own"),
        ([*section("Trajectories", of_subject("A")), [10**9, 0, 1, 2, 3]], "the limits are"),
    ],
)
def test_a_faulty_nexus_export_is_refused(rows, cause):
    with pytest.raises(PdnetError, match=f"walk.csv: .*{cause}"):
        read(write_rows(rows))


def write_ntu(frames, declared=FRAMES):
    """Each frame maps a tracking id to [joint, x y z state]."""
    lines = [str(declared)]
    for bodies in frames:
        lines.append(str(len(bodies)))
        for tracking_id, joints in bodies.items():
            lines += [f"{tracking_id} 0 1 1 1 1 0 0.02 -0.05 2", "25"]
            lines += [f"{x:.6f} {y:.6f} {z:.6f} 250 200 990 510 0 0 0 1 {state:.0f}" for x, y, z, state in joints]
    Path("walk.skeleton").write_text("\n".join(lines) + "\n")
    return "walk.skeleton"


def kinect(scale=1.0, shift=0.0):
    points = scale * BODY.to_layout("kinect25", allow_missing=True).keypoints + shift
    return np.dstack([np.nan_to_num(points, nan=9), 2 * np.isfinite(points[..., 0])])


def test_ntu_follows_one_of_two_bodies_through_empty_frames():
    walker = kinect()
    walker[5, LAYOUTS["kinect25"].joints.index("left_knee"), 3] = 0
    walker[6, LAYOUTS["kinect25"].joints.index("left_knee"), 3] = 1
    # These two ids are the same float.
    frames = [{2**56 + 1: other, 2**56 + 2: own} for own, other in zip(walker, kinect(0.6, ASIDE), strict=True)]
    frames[0] = frames[20] = frames[-1] = {}
    expected = legs()
    expected[[0, 20, -1]] = expected[5, LEGS.index("left_knee")] = np.nan
    pose = read(write_ntu(frames), fps=30)
    assert_legs(pose, expected, "m")
    assert pose.layout.name == "kinect25" and list(pose.select(["left_knee"]).confidence[4:7, 0]) == [1, 0, 0.5]


def test_a_faulty_ntu_file_is_noted_or_refused(caplog):
    path = Path(write_ntu([{7: body} for body in kinect()]))
    text = path.read_text()
    for cut in (20, 200):
        path.write_text(text[:-cut])
        assert len(read(path, fps=30)) == FRAMES - 1
    assert f"it declares {FRAMES} frames and holds {FRAMES - 1}" in caplog.text
    lines = text.splitlines()
    for faulty, cause in (
        (lines[:6] + lines[7:], "line 29: expected 12 numbers, found 1"),
        ([lines[0], "5000", *lines[2:]], "line 2: a Kinect does not track 5000 bodies"),
        (["0"], "nobody is detected"),
        (["frames"], "line 1: expected the number of frames"),
    ):
        path.write_text("\n".join(faulty))
        with pytest.raises(PdnetError, match=f"walk.skeleton: {cause}"):
            read(path, fps=30)


def as_azure(points_m):
    """Millimetres, with y down and z away from the camera."""
    return points_m[..., [1, 2, 0]] * [-1000, -1000, 1000] + [0, 900, 2000]


def azure(shift_m=0.0):
    names = [f"{part}_{side}" for part in ("HIP", "KNEE", "ANKLE", "FOOT") for side in ("LEFT", "RIGHT")]
    frames = [
        {
            "frame_id": number,
            "timestamp_usec": 200_000 + round(number * 1e6 / 15),
            "bodies": [
                {"body_id": 2, "joint_positions": as_azure(0.6 * points + ASIDE).tolist()},
                {"body_id": 1, "joint_positions": as_azure(points).tolist()},
            ][:: (-1) ** number],
        }
        for number, points in enumerate(legs() + shift_m)
    ]
    return {"k4abt_sdk_version": "1.1.2", "joint_names": names, "frames": frames}


def write_json(content):
    Path("walk.json").write_text(json.dumps(content))
    return "walk.json"


def test_feet_are_toes_under_a_prefix_too():
    parts = ("HIP", "KNEE", "ANKLE", "FOOT")
    names = [f"K4ABT_JOINT_{part}_{side}" for part in parts for side in ("LEFT", "RIGHT")]
    np.testing.assert_array_equal(PoseSequence(legs(), names, 30, "m").select(LEGS).keypoints, legs())


def test_azure_kinect_needs_no_settings():
    content = azure()
    content["frames"][0]["bodies"] = []
    content["frames"][20] = content["frames"][19]
    expected = as_azure(legs()) / 1000
    expected[[0, 20]] = np.nan
    pose = read(write_json(content))
    assert_legs(pose, expected)
    assert pose.fps == 15 and pose.joints == LEGS


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda content: content["joint_names"].pop(), "each of its 7 joint_names"),
        (lambda content: content["frames"][3].pop("bodies"), "Azure Kinect's output .it lacks 'bodies'"),
        (
            lambda content: content["frames"].extend(azure(0.5)["frames"]),
            "frame 41: time runs backwards .* starts again",
        ),
        (lambda content: content["frames"].clear(), "nobody is detected"),
    ],
)
def test_a_faulty_azure_file_is_refused(change, cause):
    change(content := azure())
    with pytest.raises(PdnetError, match=f"walk.json: .*{cause}"):
        read(write_json(content))


@pytest.mark.parametrize("shape", [(17, 3), (1, 17, 3), (1, 1, 17, 3), (51,)])
def test_movenet_has_y_first(shape, caplog):
    picture = simulated_walk(passes=1, layout="coco17").observed.frames(0, 40)
    shares = np.dstack([picture.keypoints[..., ::-1] / [1080, 1920], picture.confidence])
    np.save("walk.npy", shares.reshape(-1, *shape))
    given = {"layout": "coco17", "fps": 30, "size_px": (1920, 1080)}
    pose = read("walk.npy", channels="yxc", **given)
    np.testing.assert_allclose(pose.keypoints, picture.keypoints, atol=1e-3)
    np.testing.assert_allclose(pose.confidence, picture.confidence)
    assert "MoveNet" not in caplog.text
    read("walk.npy", channels="xyc", **given)
    assert "if y comes first, as from MoveNet, give channels=yxc" in caplog.text


def trc_with(old="", new="", **more):
    tracks = MARKERS | more
    write_trc(Path("walk.trc"), PoseSequence(np.stack(list(tracks.values()), 1), list(tracks), 120, "mm"))
    Path("walk.trc").write_text(Path("walk.trc").read_text().replace(old, new, 1))
    return "walk.trc"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("120\t120\t", "  120.0\t\t  120.0\t\t"),
        ("CameraRate\t", "CameraRate\t\t"),
        ("Frame#\t", "Frame#\t\t"),
        ("120\t120\t", "120\t\t"),
    ],
)
def test_doubled_tabs_or_a_blank_in_a_trc_header(old, new):
    pose = read(trc_with(old, new))
    assert_legs(pose, legs())
    assert pose.fps == 120


def test_a_repeated_marker_that_is_not_needed_does_no_harm():
    assert_legs(read(trc_with("Other", "Thigh", Thigh=MARKERS["LKNE"] + 9, Other=MARKERS["RKNE"] + 9)), legs())


def test_no_joint_is_chosen_from_two_markers_of_one_name(caplog):
    path = trc_with("Other", "LKNE", Other=MARKERS["LKNE"] + 50)
    with pytest.raises(PdnetError, match=r"no left_knee. It has LKNE_copy1, LKNE_copy2.* \+joints.LKNE_copy1=left_kn"):
        read(path).joint("left_knee")
    assert "different markers share a name" in caplog.text
    pose = read(path, joints={"LKNE_copy2": "left_knee"})
    np.testing.assert_allclose(pose.joint("left_knee"), MARKERS["LKNE"] + 50, atol=1e-3)


def test_pieces_of_one_marker_are_joined():
    early, late = MARKERS["LKNE"].copy(), MARKERS["LKNE"].copy()
    early[25:] = np.nan
    late[:20] = 0
    assert_legs(read(trc_with("Other", "LKNE", LKNE=early, Other=late)), legs())


def test_c3d_does_not_choose_between_two_markers_either():
    path = Path(write_c3d("walk.c3d"))
    path.write_bytes(path.read_bytes().replace(b"left_heel", b"left_knee"))
    pose = read(path)
    assert not pose.has("left_knee") and {"Anna:left_knee_copy1", "Anna:left_knee_copy2"} <= set(pose.joints)


@pytest.mark.parametrize(
    ("names", "toe"),
    [
        ("ANKLE_LEFT FOOT_LEFT", "FOOT_LEFT"),
        ("left_ankle spine3 left_foot", "left_foot"),
        ("L_Ankle L_Foot", "L_Foot"),
        ("left_ankle left_foot left_big_toe", "left_big_toe"),
        ("mixamorig:LeftLeg mixamorig:LeftFoot mixamorig:LeftToeBase", None),
        ("right_ankle left_knee left_foot", None),
        ("LANK LFOOT", None),
        ("L.Ankle L.Foot L.MT2", None),
    ],
)
def test_a_foot_is_the_toes_only_beside_an_ankle(names, toe):
    assert dict(zip(standard_joint_names(names.split()), names.split(), strict=True)).get("left_big_toe") == toe


def test_what_was_stored_with_feet_for_toes_still_fits():
    stored = tuple(joint.replace("big_toe", "foot") for joint in LEGS)
    write_keypoints("old.npz", PoseSequence(legs(), stored, 30, "m"))
    assert_legs(read("old.npz"), legs(), "m")
    np.testing.assert_array_equal(pose_of(BODY, stored).select(stored).keypoints, legs())
    assert BODY.lacking(["left_knee", "left_foot"]) == ["left_foot"]  # that foot is an ankle


@pytest.mark.parametrize("bones", ["L_Knee L_Ankle L_Foot", "LeftLeg LeftFoot LeftToeBase"])
def test_the_ankle_and_toes_of_a_bvh_rig(bones):
    places = BODY.select(["left_hip", "left_knee", "left_ankle", "left_big_toe"]).keypoints[0]
    lines = ["HIERARCHY", "ROOT Hips", "{", "OFFSET 0 0 0", "CHANNELS 3 Xposition Yposition Zposition"]
    for bone, (x, y, z) in zip(bones.split(), np.diff(places, axis=0), strict=True):
        lines += [f"JOINT {bone}", "{", f"OFFSET {x} {y} {z}"]
    lines += ["}"] * 4 + ["MOTION", "Frames: 2", "Frame Time: 0.04"] + [" ".join(map(str, places[0]))] * 2
    Path("walk.bvh").write_text("\n".join(lines))
    pose = read("walk.bvh").select(["left_ankle", "left_big_toe"])
    np.testing.assert_allclose(pose.keypoints[0], places[2:], atol=1e-5)


def test_a_format_has_a_plain_name():
    write_keypoints("walk.npz", BODY)
    names = {
        write_rows(whole_export()): "Vicon Nexus CSV",
        write_rows([["frame", "subframe", "nose_x", "nose_y"], [0, 0, 1, 2]], "table.csv"): "a keypoint table",
        write_json(azure()): "Azure Kinect JSON",
        write_ntu([]): "NTU RGB+D skeleton",
        trc_with(): "TRC",
        "walk.npz": "pdnet's own .npz",
    }
    assert {path: detect_format(Path(path)).name for path in names} == names
