import json
import pickle
import sys
import zipfile
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdnet import PdnetError, read, write_keypoints
from pdnet.datasets.simulator.filming import Detector
from pdnet.io.pickles import read_pickle
from pdnet.transforms.resample import resample
from pdnet.transforms.steps import run_steps
from tests.support import WALK, pdnet, refusal, shell, simulated_walk

PERFECT = Detector(noise=0, dropout=0, swaps=0)
COCO = {"layout": "coco17", "fps": 30}
GAP = range(10, 13)


def walker(person=0, **options):
    return simulated_walk(person, **{"layout": "coco17", "passes": 1, "detector": PERFECT} | options).observed


def rows_of(pose):
    return np.dstack([pose.keypoints, pose.confidence]).astype(float)


def openpose(frames):
    Path("walk").mkdir()
    for number, people in enumerate(frames):
        content = {"people": [{"pose_keypoints_2d": person.ravel().tolist()} for person in people]}
        Path(f"walk/v2_{number}_keypoints.json").write_text(json.dumps(content))
    return "walk"


def alphapose(frames):
    entries = [
        {"image_id": f"{n}.jpg", "keypoints": p.ravel().tolist()} for n, people in enumerate(frames) for p in people
    ]
    Path("walk.json").write_text(json.dumps(entries))
    return "walk.json"


def mmpose(frames):
    invented = {"keypoints": [[5, 5]] * 17, "keypoint_scores": [0.1] * 17, "bbox": [[0, 0, 99, 99]], "bbox_score": 1.0}
    people = [[{"keypoints": p[:, :2].tolist(), "keypoint_scores": p[:, 2].tolist()} for p in seen] for seen in frames]
    Path("walk.json").write_text(
        json.dumps([{"frame_id": n + 1, "instances": p or [invented]} for n, p in enumerate(people)])
    )
    return "walk.json"


def dense(frames):
    return np.array([people[0] if people else np.full((17, 3), np.nan) for people in frames])


def deeplabcut(frames):
    columns = pd.MultiIndex.from_product([["net"], walker().joints, ["x", "y", "likelihood"]])
    pd.DataFrame(
        dense(frames).reshape(len(frames), -1), columns=columns.set_names(["scorer", "bodyparts", "coords"])
    ).to_csv("walk.csv")
    return "walk.csv"


def wide(frames):
    columns = [f"{joint.title()} {channel}" for joint in walker().joints for channel in ("X", "Y", "Score")]
    table = pd.DataFrame(dense(frames).reshape(len(frames), -1), columns=columns).dropna()
    table.to_csv("walk.csv", index_label="Frame", sep=";", decimal=",", encoding="utf-16")
    return "walk.csv"


def long(frames):
    joints = walker().joints
    rows = [
        (n, name, *point) for n, seen in enumerate(frames) for p in seen for name, point in zip(joints, p, strict=True)
    ]
    pd.DataFrame(rows, columns=["frame", "joint", "x", "y", "confidence"]).to_csv("walk.csv", index=False)
    return "walk.csv"


def bare_table(frames):
    np.savetxt("walk.txt", dense(frames).reshape(len(frames), -1), delimiter="\t")
    return "walk.txt"


def pandas_table(frames):
    Path("walk.csv").write_text(
        pd.DataFrame(dense(frames).reshape(len(frames), -1))
        .to_csv(index=False, lineterminator="\n")
        .replace("\n", ",\n")
    )
    return "walk.csv"


def array(frames):
    np.save("walk.npy", dense(frames))
    return "walk.npy"


def pyskl(frames):
    rows = np.nan_to_num(dense(frames))[None]
    entry = {"frame_dir": "a", "label": np.int64(1), "keypoint": rows[..., :2], "keypoint_score": rows[..., 2]}
    Path("walk.pkl").write_bytes(pickle.dumps({"split": {}, "annotations": [entry]}))
    return "walk.pkl"


@pytest.mark.parametrize(
    "write", [openpose, alphapose, mmpose, deeplabcut, wide, long, bare_table, pandas_table, array, pyskl]
)
def test_every_format_gives_the_same_walk_with_its_gap(write):
    true = rows_of(walker())
    path = write([[] if frame in GAP else [row] for frame, row in enumerate(true)])
    pose = read(path, **COCO)
    true[GAP] = [np.nan, np.nan, 0]
    assert (pose.layout.name, pose.fps, pose.units) == ("coco17", 30, "px")
    np.testing.assert_allclose(rows_of(pose), true, atol=1e-3)
    assert f"{path}: " in (message := refusal("convert", f"input={path}", "output=a.npz")) and "give fps=" in message


@pytest.mark.parametrize("write", [openpose, alphapose, mmpose])
def test_people_in_alternating_order_give_the_lone_walker(write):
    true = rows_of(walker())
    bystander = true[len(true) // 2] * [0.9, 0.9, 1] + [100, 40, 0]
    path = write([[row, bystander][:: (-1) ** frame] for frame, row in enumerate(true)])
    np.testing.assert_allclose(rows_of(read(path, **COCO)), true, atol=1e-3)
    np.testing.assert_allclose(rows_of(read(path, person=2, **COCO)) - bystander, 0, atol=1e-3)
    with pytest.raises(PdnetError, match="no person=3; it shows person 1"):
        read(path, person=3, **COCO)


@pytest.mark.parametrize("write", [openpose, alphapose, mmpose, array, pyskl])
def test_no_detections_names_the_file(write):
    path = write([[]] * 5)
    with pytest.raises(PdnetError, match=f"^{path}: nobody is detected"):
        read(path, channels="xyc", **COCO)


def test_a_joint_never_seen_names_the_file():
    pose = walker()
    pose.keypoints[:, pose.joints.index("left_knee")] = np.nan
    write_keypoints("walk.npz", pose)
    assert "walk.npz: never seen: left_knee" in refusal("measure", "task=turn", "input=walk.npz", "output=a.csv")


def test_coco_and_human36m_agree_and_17_joints_must_be_declared():
    shared = [joint for joint in walker().joints if joint in walker(layout="h36m17").joints]
    for layout in ("coco17", "h36m17"):
        np.save(f"{layout}.npy", walker(layout=layout).keypoints)
    coco, h36m = (read(f"{layout}.npy", layout=layout, fps=30) for layout in ("coco17", "h36m17"))
    assert len(shared) == 13 and not np.allclose(coco.keypoints, h36m.keypoints)
    np.testing.assert_allclose(*(pose.select([*shared, "pelvis"]).keypoints for pose in (coco, h36m)), atol=1)
    with pytest.raises(PdnetError, match=r"coco17\.npy: .* layout=coco17 or layout=h36m17"):
        read("coco17.npy", fps=30)


def test_what_an_array_cannot_tell_is_asked_for():
    np.save("deep.npy", np.random.default_rng(0).random((9, 17, 3)))
    with pytest.raises(PdnetError, match="depth or confidence"):
        read("deep.npy", **COCO)
    with pytest.raises(PdnetError, match="shares of the image"):
        read("deep.npy", channels="xyc", **COCO)
    scaled = read("deep.npy", channels="xyc", size_px=(1000, 10), **COCO)
    np.testing.assert_allclose(rows_of(scaled), np.load("deep.npy") * [1000, 10, 1], rtol=1e-5)


def test_3_absent_frames_are_filled_and_40_masked():
    true = rows_of(walker(length_m=9))
    pose = read(alphapose([[] if n in GAP or 30 <= n < 70 else [row] for n, row in enumerate(true)]), **COCO)
    steps = dict(takewhile(lambda item: item[0] != "resample", WALK.pipeline().items()))
    assert np.flatnonzero(~run_steps(steps, pose).pose.visible[:, 0]).tolist() == list(range(30, 70))


@pytest.mark.parametrize(("fps", "jitter"), [(29.97, 0), (60, 0), (30, 0.25)])
def test_any_clock_gives_the_same_motion(fps, jitter):
    fine = walker(fps=600)
    times = (
        np.arange(int(2 * fps)) + jitter * np.r_[0, np.random.default_rng(0).uniform(-1, 1, int(2 * fps) - 1)]
    ) / fps
    columns = [f"{joint}_{axis}" for joint in fine.joints for axis in "xy"]
    points = fine.keypoints[np.rint(times * 600).astype(int)].reshape(len(times), -1)
    pd.DataFrame(points, pd.Index(1000 * times, name="time_ms"), columns).to_csv("walk.csv")
    found, true = (resample(pose, 20, 0.035).keypoints[2:36] for pose in (read("walk.csv"), fine))
    assert np.abs(found - true).max() < 4  # pixels, of a body 400 high


@pytest.mark.parametrize(("turn", "word"), [([[0, 1], [-1, 0]], "sideways"), ([[-1, 0], [0, -1]], "upside down")])
def test_a_body_that_is_not_upright_is_warned_of(turn, word):
    write_keypoints("walk.npz", replace(walker(), keypoints=walker().keypoints @ turn))
    pdnet("measure", "task=turn", "input=walk.npz", "output=a.csv", "plots=false")
    assert f"the body is {word}" in Path("a.notes.csv").read_text()


@pytest.mark.parametrize("suffix", ["trc", "pkl"])
def test_exports_read_back(suffix):
    body = simulated_walk(passes=1).motion.sequence
    body.keypoints[3, 2] = np.nan
    write_keypoints("body.npz", body)
    pdnet("convert", "input=body.npz", f"output=body.{suffix}")
    again = read(f"body.{suffix}")
    assert (again.joints, again.fps, again.units) == (body.joints, 30, "m")
    np.testing.assert_allclose(again.keypoints, body.keypoints, atol=1e-6)


def test_bvh_positions_follow_the_rotations():
    Path("a.bvh").write_text(
        "HIERARCHY\nROOT Hips\n{\nOFFSET 0 0 0\nCHANNELS 6 Xposition Yposition Zposition "
        "Zrotation Xrotation Yrotation\n"
        "JOINT LeftUpLeg\n{\nOFFSET 2 0 0\nCHANNELS 0\nEnd Site\n{\nOFFSET 0 1 0\n}\n}\n}\n"
        "MOTION\nFrames: 2\nFrame Time: 0.0333333\n1 1 1 90 0 0\n0 0 0 90 90 90\n"
    )
    body = read("a.bvh")
    assert body.fps == 30
    np.testing.assert_allclose(body.joint("left_hip"), [[1, 3, 1], [-2, 0, 0]], atol=1e-6)


class Touch:
    def __reduce__(self):
        return Path.touch, (Path("touched"),)


@pytest.mark.parametrize("protocol", [2, 4, 5])
def test_pickles_give_arrays_and_run_nothing(protocol):
    content = {"a": np.arange(6, dtype=">f2").reshape(2, 3).T, "b": [np.float32(2), np.array(["x", "yz"])]}
    Path("a.pkl").write_bytes(pickle.dumps(content, protocol))
    np.testing.assert_equal(read_pickle(Path("a.pkl")), content)
    Path("a.pkl").write_bytes(pickle.dumps([Touch()], protocol))
    assert "a.pkl: the pickle would run" in refusal("convert", "input=a.pkl", "output=a.npz")
    assert not Path("touched").exists()


def test_oversized_files_are_refused_under_a_memory_cap():
    for name in ("big.csv", "big.json", "big.pkl", "big.npy"):
        with Path(name).open("wb") as file:
            file.truncate(2**31)
    with (
        zipfile.ZipFile("bomb.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("a.npy", "w") as file,
    ):
        for _ in range(65):
            file.write(bytes(2**24))
    Path("far.json").write_text(json.dumps([{"image_id": n, "keypoints": [9] * 51} for n in (0, 10**9)]))
    code = """
import pathlib, resource, pdnet
pdnet.read
used = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**27,) * 2)
for path in pathlib.Path().iterdir():
    try:
        pdnet.read(path, layout="coco17", fps=30)
    except pdnet.PdnetError as error:
        print(error)
"""
    if sys.platform != "linux":
        pytest.skip("the cap is set through /proc")
    assert [("limit" in line) for line in shell(sys.executable, "-c", code).splitlines()] == [True] * 6


@pytest.mark.parametrize(
    ("name", "options", "frames", "fps", "joints", "first"),
    [
        ("alphapose-results.json", {"fps": 30}, 809, 30, 26, "nose"),
        ("deeplabcut_paw.csv", {"fps": 60}, 1000, 60, 2, "paw_l"),
        ("walk_free_01.trc", {}, 73, 60, 41, "R.ASIS"),
        ("dataWithBlanksForMissingMarkers.trc", {}, 464, 250, 40, "LTH3"),
        ("multicamera/cam1_json", {"layout": "body25b", "fps": 60}, 100, 60, 25, "nose"),
    ],
)
def test_real_files(real_data, name, options, frames, fps, joints, first):
    pose = read(real_data / "formats" / name, **options)
    assert (len(pose), pose.fps, len(pose.joints), pose.joints[0]) == (frames, fps, joints, first)
    if name.endswith(".csv"):
        cells = np.loadtxt(real_data / "formats" / name, delimiter=",", skiprows=3)[:, 1:]
        np.testing.assert_allclose(rows_of(pose).reshape(frames, -1), cells, rtol=1e-6)
    if name.endswith(".trc"):
        cells = pd.read_csv(
            real_data / "formats" / name, sep="\t", skiprows=5, header=None, usecols=range(2, 2 + 3 * joints)
        )
        np.testing.assert_allclose(
            pose.keypoints.reshape(frames, -1), cells.apply(pd.to_numeric, errors="coerce"), rtol=1e-6
        )
